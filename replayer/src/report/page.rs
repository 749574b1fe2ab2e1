//! What a page is drawn from.

use busreel_analysis::diff::Verdict;

use super::axis::Axis;
use super::survey::PageSurvey;
use super::tracks::Wish;

pub(super) struct Golden<'a> {
    pub(super) title: &'a str,
    pub(super) survey: PageSurvey<'a>,
    pub(super) verdict: &'a Verdict,
}

pub(super) struct Page<'a> {
    pub(super) axis: Axis,
    pub(super) wishes: &'a [Wish],
    pub(super) run: PageSurvey<'a>,
    pub(super) golden: Option<Golden<'a>>,
}
