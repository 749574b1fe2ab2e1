use std::time::Duration;

use busreel_derive::Layers;
use busreel_wire::Timestamp;

use crate::layout::Metadata;

/// The version this build writes, and the newest it reads.
pub const FORMAT_VERSION: u32 = 1;
const METADATA_NAME: &str = "busreel";
const LAYERS_NAME: &str = "busreel.layers";

/// Who wrote a file, and when. It is the first record after the header.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Origin {
    /// At most [`FORMAT_VERSION`].
    pub format_version: u32,
    /// The recorder's host name.
    pub host: String,
    /// The kernel's id for that boot of the host.
    pub boot_id: String,
    /// The file's number in its directory.
    pub sequence: u64,
    /// Whether the times in the file come from this host's clock. Imported ones do not.
    pub is_live: bool,
    /// The wall clock and the time since boot, read at the same instant.
    pub clock_utc: Timestamp,
    /// The time since boot at [`clock_utc`](Self::clock_utc).
    pub clock_boot: Duration,
    /// The layers that it holds in full. Not stated where a filter chose, nor by earlier releases.
    #[doc(hidden)]
    pub layers: Option<Layers>,
    /// The ports that were said to carry SOME/IP.
    #[doc(hidden)]
    pub someip_ports: Vec<u16>,
    /// Whether it was cut out of a longer recording.
    #[doc(hidden)]
    pub is_excerpt: bool,
}

impl Origin {
    #[doc(hidden)]
    pub fn new(host: &str) -> Self {
        Self { format_version: FORMAT_VERSION, host: host.into(), ..Self::default() }
    }

    pub(crate) fn to_metadata(&self) -> [Metadata; 2] {
        let entries = [
            ("format_version", self.format_version.to_string()),
            ("host", self.host.clone()),
            ("boot_id", self.boot_id.clone()),
            ("sequence", self.sequence.to_string()),
            ("live", self.is_live.to_string()),
            ("clock_utc_ns", self.clock_utc.as_nanos().to_string()),
            ("clock_boot_ns", self.clock_boot.as_nanos().to_string()),
        ];
        let ports = Vec::from_iter(self.someip_ports.iter().map(u16::to_string));
        let of_layers = [
            self.layers.map(|it| ("layers", Vec::from_iter(it.names()).join(","))),
            (!ports.is_empty()).then(|| ("someip_ports", ports.join(","))),
            self.is_excerpt.then(|| ("excerpt", "true".into())),
        ];
        let record = |name: &str, entries: Vec<(&str, String)>| Metadata {
            name: name.into(),
            metadata: entries.into_iter().map(|(key, value)| (key.into(), value)).collect(),
        };
        let of_layers = of_layers.into_iter().flatten().collect();
        [record(METADATA_NAME, entries.into()), record(LAYERS_NAME, of_layers)]
    }

    pub(crate) fn from_metadata(records: &[Metadata]) -> Option<Self> {
        let entries = &records.iter().find(|record| record.name == METADATA_NAME)?.metadata;
        let text = |key| entries.get(key).cloned().unwrap_or_default();
        let number = |key| text(key).parse().unwrap_or(0);
        // A file that was merged from several states them several times, each for a part.
        let mut of_layers = records.iter().filter(|record| record.name == LAYERS_NAME);
        let of_layers = of_layers.next().filter(|_| of_layers.next().is_none());
        let stated = |key| Some(of_layers?.metadata.get(key)?.split(','));
        Some(Self {
            format_version: text("format_version").parse().ok()?,
            host: text("host"),
            boot_id: text("boot_id"),
            sequence: number("sequence"),
            is_live: text("live") == "true",
            clock_utc: Timestamp::from_nanos(number("clock_utc_ns")),
            clock_boot: Duration::from_nanos(number("clock_boot_ns")),
            layers: stated("layers").map(Layers::named),
            someip_ports: stated("someip_ports")
                .into_iter()
                .flatten()
                .filter_map(|it| it.parse().ok())
                .collect(),
            is_excerpt: stated("excerpt").is_some(),
        })
    }
}
