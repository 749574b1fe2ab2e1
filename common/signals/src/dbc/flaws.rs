/// Lines, and what is wrong on them.
pub(super) type Flaws = Vec<(usize, String)>;
