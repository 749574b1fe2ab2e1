use std::fmt::{self, Display, Formatter};

/// Bytes in hexadecimal, with this between them.
pub struct Hex<'a>(pub &'a [u8], pub &'static str);

impl Display for Hex<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let mut text = String::with_capacity(self.0.len() * 3);
        for byte in self.0 {
            if !text.is_empty() {
                text.push_str(self.1);
            }
            text.extend(
                [byte >> 4, byte & 0xf]
                    .map(|digit| char::from(b"0123456789abcdef"[usize::from(digit)])),
            );
        }
        f.write_str(&text)
    }
}
