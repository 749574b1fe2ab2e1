use std::io;

use busreel_signals::{Datum, Shape};
use busreel_store::{Timestamp, Topic};

use super::columns::Column;
use super::spool::Spool;

pub(super) struct Table<'a> {
    pub(super) topic: &'a Topic,
    pub(super) columns: Vec<Column>,
    pub(super) shape: Shape,
    pub(super) spool: &'a Spool,
}

impl Table<'_> {
    pub(super) fn for_each_row(
        &self,
        mut visit: impl FnMut(Timestamp, &Datum<'_>) -> io::Result<()>,
    ) -> io::Result<()> {
        self.spool.for_each(self.topic.index, |time, data| {
            visit(time, &self.shape.read(data).map_err(io::Error::other)?)
        })
    }
}
