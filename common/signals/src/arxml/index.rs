//! References between elements, across files, in both directions.

use std::collections::HashMap;
use std::ptr;
use std::rc::Rc;

use super::element::{ArxmlElement, ArxmlResult};

/// Elements that say something about what they refer to, and so are found from their targets.
const MAPPINGS: [&str; 11] = [
    "CLIENT-SERVER-TO-SIGNAL-MAPPING",
    "DATA-TYPE-MAP",
    "END-2-END-EVENT-PROTECTION-PROPS",
    "END-2-END-METHOD-PROTECTION-PROPS",
    "PROVIDED-SOMEIP-SERVICE-INSTANCE",
    "REQUIRED-SOMEIP-SERVICE-INSTANCE",
    "SENDER-RECEIVER-TO-SIGNAL-MAPPING",
    "SOMEIP-DATA-PROTOTYPE-TRANSFORMATION-PROPS",
    "SOMEIP-TP-CONNECTION",
    "TRANSFORMATION-PROPS-TO-SERVICE-INTERFACE-ELEMENT-MAPPING",
    "TRIGGER-TO-SIGNAL-MAPPING",
];

#[derive(Default)]
pub(super) struct ArxmlIndex<'a> {
    /// A file could not be read, so that nothing is said of something proves nothing.
    pub(super) lacks_a_file: bool,
    source: Option<&'a str>,
    by_path: HashMap<Rc<str>, Vec<ArxmlElement<'a>>>,
    by_tag: HashMap<&'a str, Vec<ArxmlElement<'a>>>,
    mentions: HashMap<&'a str, Vec<Mention<'a>>>,
}

pub(super) struct Mention<'a> {
    pub(super) mapping: ArxmlElement<'a>,
    pub(super) reference: ArxmlElement<'a>,
}

impl<'a> ArxmlIndex<'a> {
    pub(super) fn new(
        source: Option<&'a str>,
        roots: impl Iterator<Item = ArxmlElement<'a>>,
    ) -> Self {
        let mut index = Self { source, ..Self::default() };
        for element in roots.flat_map(|root| root.walk()) {
            if MAPPINGS.contains(&element.tag()) {
                for reference in element.walk().filter(ArxmlElement::is_reference) {
                    let mentions = index.mentions.entry(reference.text()).or_default();
                    mentions.push(Mention { mapping: element.clone(), reference });
                }
            }
            if !element.name().is_empty() {
                index.by_path.entry(element.path.clone()).or_default().push(element.clone());
            }
            if element.text().is_empty() && element.file.source.as_deref() == source {
                index.by_tag.entry(element.tag()).or_default().push(element);
            }
        }
        index
    }

    pub(super) fn source(&self) -> Option<String> {
        self.source.map(str::to_owned)
    }

    /// The elements with this tag in the files of this index's own source.
    pub(super) fn own(&self, tag: &str) -> impl Iterator<Item = &ArxmlElement<'a>> {
        self.by_tag.get(tag).into_iter().flatten()
    }

    /// Where several files define a path, the reference's own file wins.
    pub(super) fn resolve(&self, reference: &ArxmlElement<'a>) -> ArxmlResult<ArxmlElement<'a>> {
        let path = reference.text();
        let targets = self.by_path.get(path).map_or(&[][..], Vec::as_slice);
        let target =
            targets.iter().find(|target| ptr::eq(target.file, reference.file)).or(targets.first());
        target.cloned().ok_or_else(|| {
            reference.flaw(if path.starts_with('/') {
                format!("{path} is not defined; add the file that holds it")
            } else {
                format!("the relative reference \"{path}\" is not supported")
            })
        })
    }

    pub(super) fn follow(
        &self,
        from: &ArxmlElement<'a>,
        route: &str,
    ) -> ArxmlResult<ArxmlElement<'a>> {
        self.resolve(&from.require(route)?)
    }

    /// The references to `target` from mappings whose tag ends in `kind`.
    pub(super) fn mentions(&self, target: &ArxmlElement<'a>, kind: &str) -> Vec<&Mention<'a>> {
        let is_meant = |mention: &&Mention<'a>| {
            mention.mapping.tag().ends_with(kind)
                && self
                    .resolve(&mention.reference)
                    .is_ok_and(|meant| ptr::eq(meant.file, target.file))
        };
        self.mentions.get(&*target.path).into_iter().flatten().filter(is_meant).collect()
    }
}
