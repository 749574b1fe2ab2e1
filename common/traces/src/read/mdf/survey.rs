//! Follows the file's links to every group of bus events, and sets each up for reading.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::blocks::{MdfBlock, MdfBlocks};
use super::data::Data;
use super::group::{ChannelGroup, Current, GroupContent};
use super::layout::{Bytes, RecordLayout};
use super::records::{ChannelValues, Framing, Records, Store};

/// What an unfinalised file says is still to be written.
const OPEN_COUNTS: u16 = 0x01;
const OPEN_LAST_BLOCK: u16 = 0x04;
const OPEN_OFFSETS: u16 = 0x40;

const VARIABLE_LENGTH_GROUP: u16 = 1;
const BUS_EVENT_GROUP: u16 = 2;

const MAX_GROUPS: usize = 8192;
const MAX_RECORD: u64 = 16 * 1024;
/// For the windows of all groups, which are read side by side.
const MAX_MEMORY: u64 = 512 << 20;

#[derive(Default)]
pub(super) struct MdfSurvey {
    pub(super) groups: Vec<ChannelGroup>,
    /// How many groups hold measured signals, and no traffic.
    pub(super) signal_groups: usize,
    memory: u64,
}

type FrameMembers = Vec<(MdfBlock, Option<RecordLayout>)>;

impl MdfSurvey {
    pub(super) fn of(blocks: &mut MdfBlocks, header: &MdfBlock, open: u16) -> Result<Self, String> {
        // Descriptions come first, since they bound a data block whose length is open.
        let mut described = Vec::new();
        for data_group in blocks.chain(header.link(0), b"DG")? {
            let mut members = FrameMembers::new();
            for group in blocks.chain(data_group.link(1), b"CG")? {
                let layout = RecordLayout::of(blocks, &group)?;
                members.push((group, layout));
            }
            described.push((data_group, members));
        }
        // For the same reason, data is taken from the end of the file backwards.
        described.sort_by_key(|(data_group, _)| std::cmp::Reverse(data_group.link(2)));
        let mut survey = Self::default();
        for (data_group, members) in described {
            survey.add(blocks, &data_group, members, open)?;
        }
        survey.groups.sort_by_key(|group| group.at);
        Ok(survey)
    }

    fn add(
        &mut self,
        blocks: &mut MdfBlocks,
        data_group: &MdfBlock,
        members: FrameMembers,
        open: u16,
    ) -> Result<(), String> {
        let framing = Arc::new(framing(data_group, &members)?);
        let data = Data::new(blocks, data_group.link(2), open & OPEN_LAST_BLOCK != 0);
        let footprint = data.footprint();
        let records = |id| Records::new(data.clone(), framing.clone(), id);
        let value_groups: BTreeMap<u64, u64> = (members.iter().map(|(group, _)| group))
            .filter(|group| size(group).is_none())
            .map(|group| (group.at, group.fields().u64(0)))
            .collect();
        for (group, layout) in members {
            let Some(size) = size(&group) else { continue };
            let content = match layout {
                Some(layout) => {
                    let store = match layout.bytes {
                        Some(Bytes::Elsewhere { link, .. }) => {
                            Some(match value_groups.get(&link) {
                                Some(&id) => Store::Group(records(id)),
                                None => Store::SignalData(Data::new(blocks, link, false)),
                            })
                        }
                        _ => None,
                    };
                    self.memory += store.as_ref().map_or(0, |store| match store {
                        Store::Group(_) => footprint,
                        Store::SignalData(data) => data.footprint(),
                    });
                    let has_offsets = open & OPEN_OFFSETS == 0;
                    let values = store.map(|store| ChannelValues { store, has_offsets, next: 0 });
                    GroupContent::Can(Box::new(layout), values)
                }
                None if group.fields().u16(16) & BUS_EVENT_GROUP != 0 => {
                    let name = blocks.text(group.link(2))?;
                    GroupContent::Other(if name.is_empty() {
                        "of another bus".into()
                    } else {
                        name
                    })
                }
                None => {
                    self.signal_groups += 1;
                    continue;
                }
            };
            if size == 0 || (size > MAX_RECORD && matches!(content, GroupContent::Can(..))) {
                return Err(format!("the group at byte {} has records of {size} bytes", group.at));
            }
            self.memory += footprint;
            if self.memory > MAX_MEMORY || self.groups.len() == MAX_GROUPS {
                return Err(format!(
                    "it has more than {MAX_GROUPS} groups, or they need over {} MiB to merge",
                    MAX_MEMORY >> 20
                ));
            }
            self.groups.push(ChannelGroup {
                at: group.at,
                data_group_at: data_group.at,
                source_at: group.link(3),
                records: records(group.fields().u64(0)),
                content,
                promised: if open & OPEN_COUNTS == 0 { group.fields().u64(8) } else { 0 },
                current: Current::default(),
            });
        }
        Ok(())
    }
}

/// Of a group's records with their invalidation bytes, unless it varies.
fn size(group: &MdfBlock) -> Option<u64> {
    let fields = group.fields();
    let is_fixed = fields.u16(16) & VARIABLE_LENGTH_GROUP == 0;
    is_fixed.then(|| u64::from(fields.u32(24)) + u64::from(fields.u32(28)))
}

fn framing(data_group: &MdfBlock, members: &FrameMembers) -> Result<Framing, String> {
    let id_size = data_group.fields().bytes[0].into();
    let sizes: BTreeMap<_, _> =
        members.iter().map(|(group, _)| (group.fields().u64(0), size(group))).collect();
    let has_ids = matches!(id_size, 1 | 2 | 4 | 8) && sizes.len() == members.len();
    if has_ids || (id_size == 0 && members.len() <= 1) {
        Ok(Framing { id_size, sizes })
    } else {
        Err(format!("the records of the data group at byte {} cannot be told apart", data_group.at))
    }
}
