//! The flags that fit recorded frames to the bench's network.

use std::net::IpAddr;

use busreel_cli::UsageError;
use busreel_wire::RewriteError;

pub(crate) use busreel_wire::Rewriter;

#[derive(Debug, Clone, Default, clap::Args)]
#[group(id = "rewrite")]
pub(crate) struct RewriteFlags {
    /// Replace a MAC address, in ARP too
    #[arg(long, value_name = "OLD=NEW", value_parser = mac_rule)]
    map_mac: Vec<RewriteRule<[u8; 6]>>,
    /// Replace an IP address, in ARP and Service Discovery too
    #[arg(long, value_name = "OLD=NEW", value_parser = ip_rule)]
    map_ip: Vec<RewriteRule<IpAddr>>,
    /// Replace a VLAN id; `none=5` tags untagged frames, and `5=none` strips the tag
    #[arg(long, value_name = "OLD=NEW", value_parser = vlan_rule)]
    map_vlan: Vec<RewriteRule<Option<u16>>>,
    /// Recompute the IPv4, UDP, TCP and ICMP checksums that offload left unfinished
    #[arg(long)]
    fix_checksums: bool,
}

impl RewriteFlags {
    /// `None` if frames go out as they were recorded.
    pub(crate) fn resolve(self) -> anyhow::Result<Option<Rewriter>> {
        let Self { map_mac, map_ip, map_vlan, fix_checksums } = self;
        let mut rewriter = Rewriter::default();
        add("--map-mac", &map_mac, |old, new| rewriter.map_mac(old, new))?;
        add("--map-ip", &map_ip, |old, new| rewriter.map_ip(old, new))?;
        add("--map-vlan", &map_vlan, |old, new| rewriter.map_vlan(old, new))?;
        if fix_checksums {
            rewriter.fix_checksums();
        }
        Ok((fix_checksums || map_mac.len() + map_ip.len() + map_vlan.len() > 0).then_some(rewriter))
    }
}

#[derive(Debug, Clone)]
struct RewriteRule<T> {
    text: String,
    old: T,
    new: T,
}

impl<T> RewriteRule<T> {
    fn parse(text: &str, expected: &str, value: fn(&str) -> Option<T>) -> Result<Self, String> {
        let (old, new) = text.split_once('=').ok_or("expected OLD=NEW")?;
        let value = |side| value(side).ok_or_else(|| format!("`{side}` is not {expected}"));
        Ok(Self { text: text.into(), old: value(old)?, new: value(new)? })
    }
}

fn add<T: Copy>(
    flag: &str,
    rules: &[RewriteRule<T>],
    mut map: impl FnMut(T, T) -> Result<(), RewriteError>,
) -> anyhow::Result<()> {
    rules.iter().try_for_each(|RewriteRule { text, old, new }| {
        map(*old, *new).map_err(|error| UsageError::of(format_args!("{flag} {text}: {error}")))
    })
}

fn mac_rule(text: &str) -> Result<RewriteRule<[u8; 6]>, String> {
    RewriteRule::parse(text, "a MAC address such as 02:00:00:00:00:01", |side| {
        let octet = |digits: &str| {
            let is_hex = digits.len() == 2 && digits.bytes().all(|it| it.is_ascii_hexdigit());
            u8::from_str_radix(digits, 16).ok().filter(|_| is_hex)
        };
        side.split([':', '-']).map(octet).collect::<Option<Vec<_>>>()?.try_into().ok()
    })
}

fn ip_rule(text: &str) -> Result<RewriteRule<IpAddr>, String> {
    RewriteRule::parse(text, "an IP address", |side| side.parse().ok())
}

fn vlan_rule(text: &str) -> Result<RewriteRule<Option<u16>>, String> {
    RewriteRule::parse(text, "a VLAN id or `none`", |side| match side {
        "none" => Some(None),
        _ => side.parse().ok().map(Some),
    })
}
