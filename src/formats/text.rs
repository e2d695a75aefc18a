//! The one place where files that people type become text.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use crate::error::{Context, Error, Result};

/// Reads UTF-8 or UTF-16, with or without a byte-order mark, and gives lines that end in `\n`.
pub fn read_text(path: &Path, limit: usize) -> Result<String> {
    let name = path.display();
    let mut octets = Vec::new();
    let read = File::open(path).and_then(|file| file.take(limit as u64 + 1).read_to_end(&mut octets));
    read.or_input(format_args!("cannot read {name}"))?;
    if octets.len() > limit {
        return Err(Error::Input(format!("{name}: is larger than the limit, {} MiB", limit >> 20)));
    }
    decode(octets).map_err(|line| {
        Error::Input(format!("{name}:{line}: is neither UTF-8 nor UTF-16; save the file as UTF-8"))
    })
}

/// Fails with the line of the first octet that makes no sense.
pub fn decode(octets: Vec<u8>) -> std::result::Result<String, usize> {
    let mut text = match octets[..] {
        [0xff, 0xfe, ..] | [1..=0xff, 0, ..] => decode_utf16(&octets, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=0xff, ..] => decode_utf16(&octets, u16::from_be_bytes)?,
        _ => String::from_utf8(octets)
            .map_err(|error| last_line(&error.as_bytes()[..error.utf8_error().valid_up_to()]))?,
    };
    if text.starts_with('\u{feff}') {
        text.remove(0);
    }
    if text.contains('\r') {
        text = text.replace("\r\n", "\n").replace('\r', "\n");
    }
    Ok(text)
}

fn decode_utf16(octets: &[u8], unit: fn([u8; 2]) -> u16) -> std::result::Result<String, usize> {
    let (units, rest) = octets.as_chunks();
    let mut text = String::with_capacity(units.len());
    for character in char::decode_utf16(units.iter().copied().map(unit)) {
        text.push(character.map_err(|_| last_line(text.as_bytes()))?);
    }
    if rest.is_empty() { Ok(text) } else { Err(last_line(text.as_bytes())) }
}

fn last_line(text: &[u8]) -> usize {
    memchr::memchr_iter(b'\n', text).count() + 1
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_of_saving_gives_the_same_text() {
        for saved in ["a = \"5µs\"\nb", "\u{feff}a = \"5µs\"\r\nb", "a = \"5µs\"\rb"] {
            let little = saved.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big = saved.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for octets in [saved.into(), little, big] {
                assert_eq!(decode(octets).unwrap(), "a = \"5µs\"\nb");
            }
        }
    }

    #[test]
    fn a_legacy_code_page_is_refused_at_its_line() {
        assert_eq!(decode(b"a\nb = \"5\xb5s\"".into()), Err(2));
    }
}
