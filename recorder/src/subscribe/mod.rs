//! The source that subscribes to SOME/IP events as a client. It needs no privileges.

mod client;
mod driver;
mod settings;
mod sockets;

use std::io;
use std::net::{IpAddr, SocketAddr};

use busreel_cli::UsageError;
use busreel_net::ip;
use busreel_runtime::{Shutdown, Worker, spawn};
use busreel_store::Event;
use driver::SubscriberDriver;
use sockets::Sockets;

use crate::input::Intake;
use crate::input::live_feed::IDLE_WAIT;
use crate::journal::Journal;
use crate::tap::classify;

pub(crate) use self::driver::Subscriber;
pub(crate) use self::settings::SOURCE;
pub(crate) use settings::{SubscribeFlags, SubscribeSettings, Timings};

/// What `busrec check` says. It leaves the SD port alone, which a running recorder may have.
pub(crate) fn check(settings: &SubscribeSettings) -> anyhow::Result<String> {
    let group = settings.group;
    let joined = own_address(settings).and_then(|address| {
        ip::join_multicast(address, group).map_err(classify)?;
        Ok(address)
    });
    match joined {
        Ok(address) => {
            let remark =
                rivalry(address, group).map(|text| format!("; {text}")).unwrap_or_default();
            Ok(format!("from {address}, with Service Discovery on {group}{remark}"))
        }
        Err(error) if may_wait(settings, &error) => {
            Ok("no address yet; it will be waited for".into())
        }
        Err(error) => Err(error),
    }
}

impl Subscriber {
    /// Sends nothing yet.
    pub(crate) fn open(
        settings: &SubscribeSettings,
        intake: &Intake,
        journal: &Journal,
    ) -> anyhow::Result<Self> {
        let sockets = match open_sockets(settings) {
            Err(error) if may_wait(settings, &error) => {
                journal.report(Event::new(
                    Event::LINK_DOWN,
                    SOURCE,
                    format_args!("waiting for an address: {error}"),
                ));
                None
            }
            sockets => Some(sockets?),
        };
        let (source, _) = intake.sources.add(SOURCE, None);
        Ok(Self {
            settings: settings.clone(),
            sockets,
            source,
            intake: intake.clone(),
            journal: journal.clone(),
        })
    }

    /// The thread returns whether every subscription came about.
    pub(crate) fn start(mut self, shutdown: Shutdown) -> io::Result<Worker<bool>> {
        spawn("subscribe", move || {
            let sockets = self.sockets.take().or_else(|| self.wait_for_address(&shutdown));
            sockets.is_some_and(|sockets| SubscriberDriver::new(&self, sockets).run(&shutdown))
        })
    }

    fn wait_for_address(&self, shutdown: &Shutdown) -> Option<Sockets> {
        while !shutdown.wait(IDLE_WAIT) {
            if let Ok(sockets) = open_sockets(&self.settings) {
                self.journal.report(Event::new(Event::LINK_UP, SOURCE, sockets.address()));
                return Some(sockets);
            }
        }
        None
    }
}

fn open_sockets(settings: &SubscribeSettings) -> anyhow::Result<Sockets> {
    let address = own_address(settings)?;
    let rivalry = rivalry(address, settings.group);
    let sockets = Sockets::open(address, settings.group).map_err(classify)?;
    if let Some(text) = rivalry {
        tracing::warn!("{text}");
    }
    Ok(sockets)
}

fn own_address(settings: &SubscribeSettings) -> anyhow::Result<IpAddr> {
    settings.address.or_else(|| ip::address_towards(settings.group)).ok_or_else(|| {
        let group = settings.group.ip();
        UsageError::of(format_args!(
            "this host has no route to the SD group {group}; give --address IP"
        ))
    })
}

/// Providers tell clients apart by address, and the kernel gives their answers to one socket only.
fn rivalry(address: IpAddr, group: SocketAddr) -> Option<String> {
    let local = SocketAddr::new(address, group.port());
    ip::is_udp_port_taken(local).then(|| {
        format!(
            "another program has the SD port {local}; if it speaks SOME/IP from that address, \
             the two disturb each other: give the recorder an --address of its own"
        )
    })
}

/// With valid settings, the only usage errors left are an address or a route that is missing.
fn may_wait(settings: &SubscribeSettings, error: &anyhow::Error) -> bool {
    settings.waits_for_address && error.is::<UsageError>()
}
