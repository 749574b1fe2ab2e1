//! Gives each of a file's interfaces a dense index and a name of its own.

use std::collections::{BTreeMap, HashSet};

use busreel_wire::Bus;

pub(super) const MAX_INTERFACES: usize = 1024;
const MAX_NAME_CHARS: usize = 128;

/// What tells one interface from another.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct InterfaceKey {
    /// The format's own number for the capture point.
    pub(super) port: usize,
    /// The kernel's number, where a capture point covers several interfaces.
    pub(super) ifindex: Option<u32>,
    pub(super) bus: Bus,
}

#[derive(Default)]
pub(super) struct Interfaces {
    indexes: BTreeMap<InterfaceKey, usize>,
    /// The one asked for last, which is mostly the next too.
    last: Option<(InterfaceKey, usize)>,
    names: Vec<String>,
    in_use: HashSet<String>,
    reserved: HashSet<String>,
}

impl Interfaces {
    /// Keeps made-up names clear of one that the file declares and has yet to use.
    pub(super) fn reserve(&mut self, name: &str) {
        self.reserved.insert(name.into());
    }

    /// `name` is the file's own, and is empty if it has none.
    #[inline(always)]
    pub(super) fn get(&mut self, key: InterfaceKey, name: &str) -> Result<Interface<'_>, String> {
        let index = match self.last {
            Some((last, index)) if last == key => index,
            _ => self.look_up(key, name)?,
        };
        Ok(Interface { index, name: &self.names[index], bus: key.bus })
    }

    #[inline(never)]
    fn look_up(&mut self, key: InterfaceKey, name: &str) -> Result<usize, String> {
        let index = self.indexes.get(&key).copied().map_or_else(|| self.add(key, name), Ok)?;
        Ok(self.last.insert((key, index)).1)
    }

    fn add(&mut self, key: InterfaceKey, name: &str) -> Result<usize, String> {
        let index = self.names.len();
        if index == MAX_INTERFACES {
            return Err(too_many());
        }
        let name = match (name, key.ifindex, key.bus) {
            ("", _, Bus::Ethernet) => self.numbered("eth", 0),
            ("", _, Bus::Can) => self.numbered("can", 0),
            (_, Some(ifindex), _) => self.unique(format!("{name}-{ifindex}")),
            (_, None, _) => self.unique(name.into()),
        };
        self.in_use.insert(name.clone());
        self.names.push(name);
        self.indexes.insert(key, index);
        Ok(index)
    }

    fn unique(&self, name: String) -> String {
        if self.in_use.contains(&name) { self.numbered(&format!("{name}-"), 2) } else { name }
    }

    fn numbered(&self, stem: &str, mut number: usize) -> String {
        loop {
            let name = format!("{stem}{number}");
            if !self.in_use.contains(&name) && !self.reserved.contains(&name) {
                return name;
            }
            number += 1;
        }
    }
}

pub(super) fn too_many() -> String {
    format!("the file has more than {MAX_INTERFACES} interfaces")
}

/// A name from a file, made safe to print.
pub(super) fn printable_name(bytes: &[u8]) -> String {
    let text = String::from_utf8_lossy(bytes);
    text.trim().chars().filter(|c| !c.is_control()).take(MAX_NAME_CHARS).collect()
}

/// Where a frame was captured.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Interface<'a> {
    /// Counts from zero in order of appearance. An interface that carries both buses has two.
    pub index: usize,
    /// The file's own name, else `eth0`, `eth1`, `can0` and so on. Unique within a reader.
    pub name: &'a str,
    pub bus: Bus,
}
