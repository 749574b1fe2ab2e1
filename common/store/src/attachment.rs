use mcap::records::Record as McapRecord;

use crate::layout::{Fields, op, parse, write_record};

/// A file that travels inside a recording, such as a description of its signals.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Attachment {
    /// A file name, without a directory.
    pub name: String,
    /// What it is, and how it is packed.
    pub media_type: String,
    /// Its contents.
    pub data: Vec<u8>,
}

impl Attachment {
    /// Appends the record to `out`, which starts the file, and its index record to `index`.
    pub(crate) fn write(&self, out: &mut Vec<u8>, index: &mut Vec<u8>) {
        let (start, size) = (out.len(), self.data.len() as u64);
        write_record(out, op::ATTACHMENT, |body| {
            body.u64(0)
                .u64(0)
                .bytes(&self.name)
                .bytes(&self.media_type)
                .u64(size)
                .raw(&self.data)
                .u32(0)
        });
        let crc_field = out.len() - 4;
        let crc = crc32fast::hash(&out[start + crate::layout::RECORD_HEAD..crc_field]);
        out[crc_field..].copy_from_slice(&crc.to_le_bytes());
        write_record(index, op::ATTACHMENT_INDEX, |body| {
            body.u64(start as u64).u64((out.len() - start) as u64).u64(0).u64(0).u64(size);
            body.bytes(&self.name).bytes(&self.media_type)
        });
    }

    /// The name and media type at the start of a record's body, for a scan that does not read the rest.
    pub(crate) fn parse_identity(body: &mut Fields<'_>) -> Option<(String, String)> {
        body.take(16)?;
        Some((body.string()?.into(), body.string()?.into()))
    }

    /// `None` if the record is damaged.
    pub(crate) fn parse(body: Fields<'_>) -> Option<Self> {
        let McapRecord::Attachment { header, data, .. } = parse(op::ATTACHMENT, body)? else {
            return None;
        };
        Some(Self { name: header.name, media_type: header.media_type, data: data.into() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::layout::RECORD_HEAD;

    #[test]
    fn fields_after_the_crc_are_ignored_and_damage_before_it_is_not() {
        let attachment =
            Attachment { name: "a.dbc".into(), media_type: "text/plain".into(), data: vec![7; 9] };
        let mut record = Vec::new();
        attachment.write(&mut record, &mut Vec::new());
        record.extend(b"a later field");
        assert_eq!(Attachment::parse(Fields(&record[RECORD_HEAD..])), Some(attachment));
        record[RECORD_HEAD] ^= 1;
        assert_eq!(Attachment::parse(Fields(&record[RECORD_HEAD..])), None);
    }
}
