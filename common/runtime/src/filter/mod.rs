//! Filters as the programs use them: their flags, and their verdicts on a source or a recording.

mod gate;
mod probe;
mod sieve;
mod topics;

use busreel_expr::Filter;
use busreel_signals::Descriptions;

pub use gate::Gate;
pub use probe::Probe;
pub use sieve::Sieve;

use crate::config_file::list_or;

#[derive(Debug, Clone, Default, clap::Args)]
pub struct FilterFlags {
    /// Keep only what passes, such as 'someip.service == 0x1234 || can.id in (0x100..0x1ff)'
    #[arg(long, value_name = "EXPR")]
    filter: Option<String>,
    /// Keep only topics that match, such as '/can*/frames'; repeat it for more
    #[arg(long, value_name = "GLOB")]
    topic: Vec<String>,
}

impl FilterFlags {
    /// Fills in what no flag gave from a configuration file's keys.
    pub fn or(self, filter: Option<&str>, topic: &[String]) -> Self {
        Self { filter: self.filter.or(filter.map(Into::into)), topic: list_or(self.topic, topic) }
    }

    pub fn resolve(&self, descriptions: &Descriptions) -> anyhow::Result<Option<Filter>> {
        let filter = self.filter.as_deref().map(|it| parse_filter(it, descriptions)).transpose()?;
        Ok(Filter::of_topics(&self.topic, descriptions)?
            .into_iter()
            .chain(filter)
            .reduce(Filter::and))
    }
}

/// A mistake ends the program as wrong usage, with a caret under it.
pub fn parse_filter(text: &str, descriptions: &Descriptions) -> anyhow::Result<Filter> {
    Ok(Filter::parse(text, descriptions)?)
}
