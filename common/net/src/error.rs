use std::io;
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;

use busreel_wire::Bus;

/// Why a link or an address cannot be used. Each prints as one line, with the cause and the cure.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum NetError {
    #[error("there is no interface {name:?}; {}", choices(*.bus, .existing))]
    NoSuchInterface { name: String, bus: Bus, existing: Vec<String> },
    #[error("{name} is {}, not {wanted}; {}", kind(*.found), choices(*.wanted, .existing))]
    WrongKind { name: String, wanted: Bus, found: Option<Bus>, existing: Vec<String> },
    #[error(
        "raw access to {name} needs CAP_NET_RAW; grant it with `sudo setcap cap_net_raw+ep {}`",
        shell_word(&.program.to_string_lossy())
    )]
    NoPermission { name: String, program: PathBuf },
    #[error("this kernel has no SocketCAN; load it with `sudo modprobe can-raw`")]
    NoSocketCan,
    #[error("{name} is down; bring it up with `sudo ip link set {name} up`")]
    Down { name: String },
    #[error("{address} is not an address of this host; choose from: {}", .existing.join(", "))]
    NoSuchAddress { address: IpAddr, existing: Vec<String> },
    #[error(
        "{group} is not a multicast group that {address} can join; choose one in {}",
        if .address.is_ipv4() { "224.0.0.0/4" } else { "ff00::/8" }
    )]
    NotAGroup { group: IpAddr, address: IpAddr },
    #[error("{endpoint} is in use; stop the program that has it, or choose another address")]
    PortTaken { endpoint: SocketAddr },
    #[error("cannot {action} {name}: {cause}")]
    Io { name: String, action: &'static str, cause: io::Error },
}

impl NetError {
    /// Whether the name given is at fault, and not the state of the machine.
    pub fn is_misnamed(&self) -> bool {
        matches!(
            self,
            Self::NoSuchInterface { .. }
                | Self::WrongKind { .. }
                | Self::NoSuchAddress { .. }
                | Self::NotAGroup { .. }
        )
    }

    pub(crate) fn io(action: &'static str, name: &str) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::Io { name: name.to_owned(), action, cause }
    }

    /// Explains why the kernel gave no raw socket for `bus`.
    pub(crate) fn no_socket(name: &str, bus: Bus, cause: io::Error) -> Self {
        match (bus, cause.raw_os_error()) {
            (Bus::Ethernet, Some(libc::EPERM | libc::EACCES)) => Self::NoPermission {
                name: name.to_owned(),
                program: std::env::current_exe().unwrap_or_else(|_| "PROGRAM".into()),
            },
            (Bus::Can, Some(libc::EAFNOSUPPORT | libc::EPROTONOSUPPORT)) => Self::NoSocketCan,
            _ => Self::io("open a raw socket for", name)(cause),
        }
    }
}

fn kind(bus: Option<Bus>) -> String {
    bus.map_or_else(|| "another kind of interface".to_owned(), |bus| bus.to_string())
}

fn choices(bus: Bus, existing: &[String]) -> String {
    if existing.is_empty() {
        format!("this host has no {bus} interface: connect one, or add one with `ip link add`")
    } else {
        format!("choose from the {bus} interfaces: {}", existing.join(", "))
    }
}

/// Quoted if need be, so that the cure can be pasted into a shell.
fn shell_word(text: &str) -> String {
    if text.chars().all(|c| c.is_alphanumeric() || "/._-+".contains(c)) {
        text.to_owned()
    } else {
        format!("'{}'", text.replace('\'', r"'\''"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn refused(bus: Bus, errno: i32) -> NetError {
        NetError::no_socket("x0", bus, io::Error::from_raw_os_error(errno))
    }

    #[test]
    fn a_wrong_name_lists_the_right_ones() {
        let existing = vec!["can0".to_owned(), "can1".to_owned()];
        let found = Some(Bus::Ethernet);
        let error = NetError::WrongKind { name: "lo".into(), wanted: Bus::Can, found, existing };
        assert!(error.is_misnamed());
        assert_eq!(
            error.to_string(),
            "lo is Ethernet, not CAN; choose from the CAN interfaces: can0, can1"
        );
        let error =
            NetError::NoSuchInterface { name: "a\n".into(), bus: Bus::Can, existing: vec![] };
        assert!(error.to_string().starts_with(r#"there is no interface "a\n"; this host has no"#));
    }

    #[test]
    fn a_refused_socket_names_the_cure() {
        let program = std::env::current_exe().unwrap();
        let cure = format!("setcap cap_net_raw+ep {}`", shell_word(program.to_str().unwrap()));
        assert!(refused(Bus::Ethernet, libc::EPERM).to_string().ends_with(&cure));
        assert!(refused(Bus::Can, libc::EAFNOSUPPORT).to_string().contains("modprobe can-raw"));
        assert!(matches!(refused(Bus::Can, libc::EMFILE), NetError::Io { .. }));
        assert!(!refused(Bus::Ethernet, libc::EPERM).is_misnamed());
    }

    #[test]
    fn odd_paths_are_quoted() {
        assert_eq!(shell_word("/usr/bin/busrec"), "/usr/bin/busrec");
        assert_eq!(shell_word("/it's here"), r"'/it'\''s here'");
    }
}
