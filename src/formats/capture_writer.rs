//! Writes captures with nanosecond stamps.

use std::borrow::Cow;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use pcap_file::DataLink;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapTsResolution, PcapWriter};
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::EnhancedPacketBlock;
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption, InterfaceTsResolution,
};

use super::Record;
use crate::error::{Context, Result};

/// The most that Wireshark accepts of an Ethernet frame.
const SNAP_LENGTH: usize = 262_144;

enum Format {
    Pcap(PcapWriter<BufWriter<File>>),
    PcapNg(Box<PcapNgWriter<BufWriter<File>>>),
}

pub struct CaptureWriter {
    format: Format,
    failure: String,
}

impl CaptureWriter {
    /// Writes pcap if the name ends in `.pcap`, and pcapng otherwise.
    pub fn create(path: &Path, interface: &str) -> Result<Self> {
        let (file, failure) = (super::create(path)?, format!("cannot write {}", path.display()));
        let snaplen = SNAP_LENGTH as u32;
        let format = if path.extension().is_some_and(|extension| extension == "pcap") {
            let header =
                PcapHeader { snaplen, ts_resolution: PcapTsResolution::NanoSecond, ..PcapHeader::default() };
            Format::Pcap(PcapWriter::with_header(file, header).or_failed(&failure)?)
        } else {
            let mut writer = PcapNgWriter::new(file).or_failed(&failure)?;
            let options = vec![
                InterfaceDescriptionOption::IfName(interface.into()),
                InterfaceDescriptionOption::IfTsResol(InterfaceTsResolution::NANO),
            ];
            let description = InterfaceDescriptionBlock { linktype: DataLink::ETHERNET, snaplen, options };
            writer.write_pcapng_block(description).or_failed(&failure)?;
            Format::PcapNg(Box::new(writer))
        };
        Ok(Self { format, failure })
    }

    pub fn write(&mut self, record: Record) -> Result<()> {
        let (timestamp, data) =
            (record.time.since_epoch(), &record.data[..record.data.len().min(SNAP_LENGTH)]);
        match &mut self.format {
            Format::Pcap(writer) => {
                let packet = PcapPacket::new(timestamp, record.length, data).or_failed(&self.failure)?;
                writer.write_packet(&packet).or_failed(&self.failure)?;
            }
            Format::PcapNg(writer) => {
                let data = Cow::Borrowed(data);
                let block = EnhancedPacketBlock {
                    interface_id: 0,
                    timestamp,
                    original_len: record.length,
                    data,
                    options: Vec::new(),
                };
                writer.write_pcapng_block(block).or_failed(&self.failure)?;
            }
        }
        Ok(())
    }

    pub fn finish(self) -> Result<()> {
        let mut file = match self.format {
            Format::Pcap(writer) => writer.into_inner(),
            Format::PcapNg(writer) => writer.into_inner(),
        };
        file.flush().or_failed(self.failure)
    }
}
