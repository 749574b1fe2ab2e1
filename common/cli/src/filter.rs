//! The flags that give a filter, and the warnings about one.

use std::collections::BTreeSet;

use busreel_expr::Filter;
use busreel_signals::Descriptions;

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
        let filter =
            self.filter.as_deref().map(|it| Filter::parse(it, descriptions)).transpose()?;
        warn_if_futile("the filter", filter.as_ref().and_then(Filter::futility));
        Ok(Filter::of_topics(&self.topic, descriptions)?
            .into_iter()
            .chain(filter)
            .reduce(Filter::and))
    }

    pub fn is_empty(&self) -> bool {
        self.filter.is_none() && self.topic.is_empty()
    }
}

pub fn warn_if_futile(what: &str, futility: Option<String>) {
    if let Some(why) = futility {
        tracing::warn!("{what} can never match: {why}");
    }
}

/// Any word parses as a source, so a misspelt one shows only against those that are `known`.
/// `named` has who names a source, such as a description or a trigger, and the source.
///
/// Returns the warnings, for a caller whose user does not see the log.
pub fn warn_of_unknown_sources<'a>(
    named: impl IntoIterator<Item = (&'a str, &'a str)>,
    known: impl IntoIterator<Item = &'a str>,
) -> Vec<String> {
    let known = BTreeSet::from_iter(known);
    let listed = Vec::from_iter(known.iter().copied()).join(", ");
    let unknown = BTreeSet::from_iter(named.into_iter().filter(|it| !known.contains(it.1)));
    let warnings = unknown.into_iter().map(|(who, source)| {
        format!("there is no source `{source}`, which {who} names; the sources are: {listed}")
    });
    warnings.inspect(|warning| tracing::warn!("{warning}")).collect()
}
