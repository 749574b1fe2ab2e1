pub(crate) mod check;
pub(crate) mod ctl;
pub(crate) mod import;
pub(crate) mod run;
