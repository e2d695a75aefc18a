//! The record that `foodog talk` puts in a frame and `foodog listen` reads.

use crate::time::Instant;

/// The last octet is the layout's version.
const MAGIC: [u8; 4] = *b"fdg\x01";

/// Big-endian, in the order of the fields, after [`MAGIC`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Probe {
    /// [`Probe::stream_key`] of the stream's name.
    pub stream: u32,
    /// Differs each time a talker starts, so that a restart is not taken for reordering.
    pub run: u32,
    /// Frames of the stream sent before this one. It wraps.
    pub sequence: u32,
    /// Frames that the talker plans to send after this one, or 0 if it has no planned end.
    pub remaining: u32,
    pub sent: Instant,
}

impl Probe {
    pub const OCTETS: usize = 28;

    /// The 32-bit FNV-1a hash of a name.
    pub fn stream_key(name: &str) -> u32 {
        name.bytes().fold(0x811c_9dc5, |hash, octet| (hash ^ u32::from(octet)).wrapping_mul(0x0100_0193))
    }

    pub fn to_octets(self) -> [u8; Self::OCTETS] {
        let mut octets = [0; Self::OCTETS];
        let words = [self.stream, self.run, self.sequence, self.remaining].map(u32::to_be_bytes);
        octets[..4].copy_from_slice(&MAGIC);
        octets[4..20].copy_from_slice(words.as_flattened());
        octets[20..].copy_from_slice(&self.sent.0.to_be_bytes());
        octets
    }

    /// Searches rather than parses, since bridges on the way may have added or removed tags.
    pub fn find(frame: &[u8]) -> Option<Self> {
        let start = memchr::memmem::find(frame, &MAGIC)?;
        let octets: &[u8; Self::OCTETS] = frame[start..].first_chunk()?;
        let word = |at: usize| octets[at..].first_chunk().copied().map(u32::from_be_bytes);
        Some(Self {
            stream: word(4)?,
            run: word(8)?,
            sequence: word(12)?,
            remaining: word(16)?,
            sent: Instant::checked(i64::from_be_bytes(*octets.last_chunk()?).into())?,
        })
    }
}
