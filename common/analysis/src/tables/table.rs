use std::io;

use busreel_signals::{Datum, Shape};
use busreel_store::{Timestamp, Topic};

use super::columns::TableColumn;
use super::spool::Spool;

pub(super) struct SignalTable<'a> {
    pub(super) topic: &'a Topic,
    pub(super) columns: Vec<TableColumn>,
    pub(super) shape: Shape,
    pub(super) spool: &'a Spool,
}

impl SignalTable<'_> {
    pub(super) fn for_each_row(
        &self,
        mut visit: impl FnMut(Timestamp, &Datum<'_>) -> io::Result<()>,
    ) -> io::Result<()> {
        self.spool.for_each(self.topic.index, |time, data| {
            visit(time, &self.shape.read(data).map_err(io::Error::other)?)
        })
    }
}
