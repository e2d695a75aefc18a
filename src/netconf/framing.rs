//! Where one message ends and the next begins (RFC 6242, 4).

use std::io::{self, BufRead, Read, Write};

use crate::formats::yang::MAX_OCTETS;

const END: &[u8] = b"]]>]]>";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Framing {
    /// A marker after each message, for NETCONF 1.0 and for every hello.
    Delimited,
    Chunked,
}

fn broken(what: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, what.into())
}

fn too_long() -> io::Error {
    broken(format!("a message is longer than the limit, {} MiB", MAX_OCTETS >> 20))
}

impl Framing {
    /// `None` if the input ends between messages.
    pub fn read(self, input: &mut impl BufRead) -> io::Result<Option<Vec<u8>>> {
        let mut message = Vec::new();
        let cut_short = |message: &[u8]| {
            if message.trim_ascii().is_empty() {
                Ok(None)
            } else {
                Err(broken("the input ends in the middle of a message"))
            }
        };
        if self == Self::Delimited {
            while !message.ends_with(END) {
                let room = (MAX_OCTETS + END.len())
                    .checked_sub(message.len())
                    .filter(|&room| room > 0)
                    .ok_or_else(too_long)?;
                if input.by_ref().take(room as u64).read_until(b'>', &mut message)? == 0 {
                    return cut_short(&message);
                }
            }
            message.truncate(message.len() - END.len());
            return Ok(Some(message));
        }
        loop {
            let mut header = Vec::new();
            // A header is a line of its own. Some clients put more line breaks before it.
            for _ in 0..4 {
                if header.trim_ascii().is_empty() {
                    input.by_ref().take(16).read_until(b'\n', &mut header)?;
                }
            }
            let size = match header.trim_ascii() {
                b"" => return cut_short(&message),
                b"##" if !message.is_empty() => return Ok(Some(message)),
                [b'#', digits @ ..] if matches!(digits.first(), Some(b'1'..=b'9')) => {
                    str::from_utf8(digits).ok().and_then(|digits| digits.parse::<u64>().ok())
                }
                _ => None,
            };
            let size = size.ok_or_else(|| broken("a chunk does not start with # and its size"))?;
            if size > (MAX_OCTETS - message.len()) as u64 {
                return Err(too_long());
            } else if input.by_ref().take(size).read_to_end(&mut message)? as u64 != size {
                return cut_short(b"-");
            }
        }
    }

    pub fn write(self, output: &mut impl Write, message: &str) -> io::Result<()> {
        let framed = match self {
            Self::Delimited => format!("{message}]]>]]>"),
            Self::Chunked => format!("\n#{}\n{message}\n##\n", message.len()),
        };
        output.write_all(framed.as_bytes()).and_then(|()| output.flush())
    }
}
