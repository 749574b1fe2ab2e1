pub(crate) mod cat;
pub(crate) mod ctl;
pub(crate) mod diff;
pub(crate) mod export;
pub(crate) mod info;
pub(crate) mod play;
pub(crate) mod report;
pub(crate) mod verify;
