//! Little-endian CDR, as ROS 2 uses it. A value is aligned to its size, counted from after the
//! four-byte header.

pub(crate) const HEADER: [u8; 4] = [0, 1, 0, 0];

/// A message's bytes do not fit its type.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DecodeError {
    /// Its header names another encoding.
    #[error("the message is not little-endian CDR")]
    NotCdr,
    /// It ends within a field.
    #[error("the message needs {needed} bytes and has {found}")]
    TooShort {
        /// The bytes that its fields take.
        needed: usize,
        /// The bytes that are there.
        found: usize,
    },
    /// A string is malformed.
    #[error("the message has a string that is not UTF-8")]
    NotUtf8,
    /// An endpoint is malformed.
    #[error("the message has an IP address that is neither 4 nor 16 bytes")]
    NotAnAddress,
}

pub(crate) struct CdrWriter<'a> {
    out: &'a mut Vec<u8>,
    origin: usize,
}

impl<'a> CdrWriter<'a> {
    pub(crate) fn new(out: &'a mut Vec<u8>) -> Self {
        out.extend_from_slice(&HEADER);
        Self { origin: out.len(), out }
    }

    pub(crate) fn number<const SIZE: usize>(&mut self, bytes: [u8; SIZE]) {
        let aligned = (self.out.len() - self.origin).next_multiple_of(SIZE);
        self.out.resize(self.origin + aligned, 0);
        self.out.extend_from_slice(&bytes);
    }

    pub(crate) fn string(&mut self, text: &str) {
        self.number((text.len() as u32 + 1).to_le_bytes());
        self.out.extend_from_slice(text.as_bytes());
        self.out.push(0);
    }
}

pub(crate) struct CdrReader<'a> {
    body: &'a [u8],
    position: usize,
}

impl<'a> CdrReader<'a> {
    #[inline(always)]
    pub(crate) fn new(message: &'a [u8]) -> Result<Self, DecodeError> {
        match message {
            [0, 1, _, _, body @ ..] => Ok(Self { body, position: 0 }),
            _ => Err(DecodeError::NotCdr),
        }
    }

    #[inline(always)]
    fn take(&mut self, len: usize) -> Result<&'a [u8], DecodeError> {
        let end = self.position.saturating_add(len);
        let bytes = self.body.get(self.position..end).ok_or(DecodeError::TooShort {
            needed: end.saturating_add(HEADER.len()),
            found: self.body.len() + HEADER.len(),
        })?;
        self.position = end;
        Ok(bytes)
    }

    /// So many one-byte fields in a row.
    #[inline(always)]
    pub(crate) fn octets<const COUNT: usize>(&mut self) -> Result<[u8; COUNT], DecodeError> {
        let mut octets = [0; COUNT];
        octets.copy_from_slice(self.take(COUNT)?);
        Ok(octets)
    }

    #[inline(always)]
    pub(crate) fn number<const SIZE: usize>(&mut self) -> Result<[u8; SIZE], DecodeError> {
        self.position = self.position.next_multiple_of(SIZE);
        self.octets()
    }

    #[inline(always)]
    pub(crate) fn bytes(&mut self) -> Result<&'a [u8], DecodeError> {
        let len = u32::from_le_bytes(self.number()?);
        self.take(len as usize)
    }

    pub(crate) fn string(&mut self) -> Result<&'a str, DecodeError> {
        let bytes = self.bytes()?;
        str::from_utf8(bytes.strip_suffix(&[0]).unwrap_or(bytes)).map_err(|_| DecodeError::NotUtf8)
    }
}
