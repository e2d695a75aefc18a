//! Reads pcap and pcapng, plain or gzipped, a record at a time.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use flate2::bufread::MultiGzDecoder;
use pcap_parser::pcapng::{Block, InterfaceDescriptionBlock, OptionCode, SHB_MAGIC};
use pcap_parser::{Linktype, PcapBlockOwned, PcapError, PcapHeader};

use crate::error::{Context, Error, Result};
use crate::time::{Instant, NANOS_PER_SECOND};

/// The longest record, which is also all the memory that reading takes.
const BUFFER_OCTETS: usize = 4 << 20;
const MAX_INTERFACES: usize = 65_536;
const MIN_BLOCK_OCTETS: u32 = 12;
const GZIP_MAGIC: [u8; 2] = [0x1f, 0x8b];
/// The Packet Block, which the Enhanced Packet Block replaced.
const OBSOLETE_PACKET_BLOCK: u32 = 2;

#[derive(Clone, Copy, Debug)]
pub struct Record<'a> {
    /// Counted from 1, as in Wireshark.
    pub number: u64,
    pub time: Instant,
    /// The start of the frame, or all of it.
    pub data: &'a [u8],
    /// The whole frame's length, without its FCS.
    pub length: u32,
}

#[derive(Debug, Default)]
pub struct CaptureEnd {
    pub frames: u64,
    /// Whether the file ends in the middle of a record, as it does when the capturing tool is killed.
    pub cut_short: bool,
}

/// How to read the records of one interface.
#[derive(Clone, Copy)]
struct Interface {
    link: Linktype,
    ticks_per_second: u128,
    offset_seconds: i64,
    fcs_octets: u32,
}

impl Interface {
    fn of_pcap(header: &PcapHeader) -> Self {
        // The link type's top bits can give the length of an FCS, in pairs of octets.
        let field = header.network.0 as u32;
        Self {
            link: Linktype((field & 0xffff) as i32),
            ticks_per_second: if header.is_nanosecond_precision() { 1_000_000_000 } else { 1_000_000 },
            offset_seconds: 0,
            fcs_octets: if field & 1 << 26 == 0 { 0 } else { (field >> 28) * 2 },
        }
    }

    fn of_pcapng(block: &InterfaceDescriptionBlock, big_endian: bool) -> Self {
        let option =
            |code| block.options.iter().find(|option| option.code == code).map(|option| option.value());
        let resolution = option(OptionCode::IfTsresol).and_then(<[u8]>::first).copied().unwrap_or(6);
        let base: u128 = if resolution & 0x80 == 0 { 10 } else { 2 };
        let read = if big_endian { i64::from_be_bytes } else { i64::from_le_bytes };
        let fcs = option(OptionCode(13)).and_then(<[u8]>::first);
        Self {
            link: block.linktype,
            ticks_per_second: base.saturating_pow(u32::from(resolution & 0x7f)),
            offset_seconds: option(OptionCode::IfTsoffset)
                .and_then(<[u8]>::first_chunk)
                .map_or(0, |octets| read(*octets)),
            // The specification says bits and its example says octets; writers have followed both.
            fcs_octets: if matches!(fcs, Some(4 | 32)) { 4 } else { 0 },
        }
    }

    fn time(&self, seconds: u32, ticks: u64) -> Option<Instant> {
        let nanos = match self.ticks_per_second {
            1_000_000_000 => i128::from(ticks),
            1_000_000 => i128::from(ticks) * 1_000,
            rate => (u128::from(ticks) * NANOS_PER_SECOND as u128 / rate) as i128,
        };
        Instant::checked(
            (i128::from(seconds) + i128::from(self.offset_seconds)) * i128::from(NANOS_PER_SECOND) + nanos,
        )
    }
}

/// What the blocks so far have said.
#[derive(Default)]
struct Decoder {
    interfaces: Vec<Interface>,
    is_pcapng: bool,
    big_endian: bool,
    frames: u64,
}

impl Decoder {
    fn decode<'a>(&mut self, block: &PcapBlockOwned<'a>) -> std::result::Result<Option<Record<'a>>, String> {
        let (interface, seconds, ticks, data, length) = match block {
            PcapBlockOwned::Legacy(frame) => {
                (0, frame.ts_sec, frame.ts_usec.into(), frame.data, frame.origlen)
            }
            PcapBlockOwned::NG(Block::EnhancedPacket(frame)) => {
                let ticks = u64::from(frame.ts_high) << 32 | u64::from(frame.ts_low);
                (
                    frame.if_id,
                    0,
                    ticks,
                    frame.data.get(..frame.caplen as usize).unwrap_or(frame.data),
                    frame.origlen,
                )
            }
            other => return self.describe(other).map(|()| None),
        };
        let interface = self
            .interfaces
            .get(interface as usize)
            .ok_or("names an interface that the file does not describe")?;
        if interface.link != Linktype::ETHERNET {
            return Err(format!(
                "has link type {}, not Ethernet; capture on one Ethernet interface, not on \"any\"",
                interface.link.0
            ));
        }
        let time = interface.time(seconds, ticks).ok_or("has a time before 1970 or after 2116")?;
        let length = length.max(data.len() as u32).saturating_sub(interface.fcs_octets);
        self.frames += 1;
        Ok(Some(Record { number: self.frames, time, data: &data[..data.len().min(length as usize)], length }))
    }

    /// Whether `rest` starts with a block that claims to be shorter than any can be. The parser subtracts
    /// from that length unchecked, for some kinds. A section's header has a byte order of its own, and is checked.
    fn is_at_runt(&self, rest: &[u8]) -> bool {
        let read = if self.big_endian { u32::from_be_bytes } else { u32::from_le_bytes };
        matches!(rest.as_chunks().0, &[kind, length, ..] if self.is_pcapng && read(kind) != SHB_MAGIC && read(length) < MIN_BLOCK_OCTETS)
    }

    fn describe(&mut self, block: &PcapBlockOwned) -> std::result::Result<(), String> {
        match block {
            PcapBlockOwned::LegacyHeader(header) => self.interfaces = vec![Interface::of_pcap(header)],
            PcapBlockOwned::NG(Block::SectionHeader(section)) => {
                self.interfaces.clear();
                (self.is_pcapng, self.big_endian) = (true, section.big_endian());
            }
            PcapBlockOwned::NG(Block::InterfaceDescription(block)) => {
                if self.interfaces.len() == MAX_INTERFACES {
                    return Err(format!("follows more interfaces than the limit, {MAX_INTERFACES}"));
                }
                self.interfaces.push(Interface::of_pcapng(block, self.big_endian));
            }
            PcapBlockOwned::NG(Block::SimplePacket(_)) => {
                return Err("has no time stamp, so no gate can judge it".into());
            }
            PcapBlockOwned::NG(Block::Unknown(block))
                if [block.block_type, block.block_type.swap_bytes()].contains(&OBSOLETE_PACKET_BLOCK) =>
            {
                return Err("is in an obsolete kind of block; rewrite the file with editcap".into());
            }
            _ => {}
        }
        Ok(())
    }
}

/// Fills each buffer that it is given, and keeps the error that the parser would discard.
struct Input<'a> {
    reader: Box<dyn Read + Send>,
    error: &'a mut Option<io::Error>,
}

impl Read for Input<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut filled = 0;
        while filled < buffer.len() && self.error.is_none() {
            match self.reader.read(&mut buffer[filled..]) {
                Ok(0) => break,
                Ok(count) => filled += count,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => *self.error = Some(error),
            }
        }
        Ok(filled)
    }
}

fn open(path: &Path) -> io::Result<Box<dyn Read + Send>> {
    let mut file = BufReader::new(File::open(path)?);
    Ok(if file.fill_buf()?.starts_with(&GZIP_MAGIC) {
        Box::new(MultiGzDecoder::new(file))
    } else {
        Box::new(file)
    })
}

/// Calls `each` with every frame of a capture, in the order of the file.
pub fn read_capture(path: &Path, each: impl FnMut(Record) -> Result<()>) -> Result<CaptureEnd> {
    let unreadable = format!("cannot read {}", path.display());
    let mut error = None;
    let end = parse(Input { reader: open(path).or_input(&unreadable)?, error: &mut error }, path, each);
    match error {
        Some(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
            Ok(CaptureEnd { cut_short: true, ..end? })
        }
        Some(error) => Err(error).or_input(unreadable),
        None => end,
    }
}

fn parse(input: Input, path: &Path, mut each: impl FnMut(Record) -> Result<()>) -> Result<CaptureEnd> {
    let name = path.display();
    let mut reader = pcap_parser::create_reader(BUFFER_OCTETS, input)
        .map_err(|_| Error::Input(format!("{name}: is not a pcap or pcapng capture")))?;
    let mut decoder = Decoder::default();
    loop {
        let frames = decoder.frames;
        let bad = |cause: &str| Error::Input(format!("{name}: frame {} {cause}", frames + 1));
        if decoder.is_at_runt(reader.data()) {
            return Err(bad("is damaged"));
        }
        match reader.next() {
            Ok((octets, block)) => {
                if let Some(record) = decoder.decode(&block).map_err(|cause| bad(&cause))? {
                    each(record)?;
                }
                reader.consume_noshift(octets);
            }
            Err(PcapError::Incomplete(_)) => reader.refill().map_err(|_| bad("cannot be read"))?,
            Err(PcapError::Eof | PcapError::UnexpectedEof) => {
                return Ok(CaptureEnd { frames, cut_short: !reader.data().is_empty() });
            }
            Err(PcapError::BufferTooSmall) => return Err(bad("is damaged, or longer than the limit, 4 MiB")),
            Err(_) => return Err(bad("is damaged")),
        }
    }
}
