//! Writes captures with nanosecond stamps.

use std::borrow::Cow;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use pcap_file::DataLink;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapTsResolution, PcapWriter};
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption, InterfaceTsResolution,
};
use pcap_file::pcapng::blocks::opt_common::CommonOption;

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
        if path.extension().is_none_or(|extension| extension != "pcap") {
            return Self::annotated(path, &[interface]);
        }
        let (file, failure) = (super::create(path)?, format!("cannot write {}", path.display()));
        let header = PcapHeader {
            snaplen: SNAP_LENGTH as u32,
            ts_resolution: PcapTsResolution::NanoSecond,
            ..PcapHeader::default()
        };
        Ok(Self { format: Format::Pcap(PcapWriter::with_header(file, header).or_failed(&failure)?), failure })
    }

    /// Writes pcapng, whose frames can have an interface and a comment.
    pub fn annotated(path: &Path, interfaces: &[&str]) -> Result<Self> {
        let (file, failure) = (super::create(path)?, format!("cannot write {}", path.display()));
        let mut writer = PcapNgWriter::new(file).or_failed(&failure)?;
        for &name in interfaces {
            let options = vec![
                InterfaceDescriptionOption::IfName(name.into()),
                InterfaceDescriptionOption::IfTsResol(InterfaceTsResolution::NANO),
            ];
            let description = InterfaceDescriptionBlock {
                linktype: DataLink::ETHERNET,
                snaplen: SNAP_LENGTH as u32,
                options,
            };
            writer.write_pcapng_block(description).or_failed(&failure)?;
        }
        Ok(Self { format: Format::PcapNg(Box::new(writer)), failure })
    }

    pub fn write(&mut self, record: Record) -> Result<()> {
        self.write_annotated(record, 0, None)
    }

    pub fn write_annotated(
        &mut self,
        record: Record,
        interface_id: u32,
        comment: Option<String>,
    ) -> Result<()> {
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
                    interface_id,
                    timestamp,
                    original_len: record.length,
                    data,
                    options: comment
                        .map(|text| EnhancedPacketOption::Common(CommonOption::Comment(text.into())))
                        .into_iter()
                        .collect(),
                };
                writer.write_pcapng_block(block).or_failed(&self.failure)?;
            }
        }
        Ok(())
    }

    pub fn flush(&mut self) -> Result<()> {
        match &mut self.format {
            Format::Pcap(writer) => writer.flush().or_failed(&self.failure),
            Format::PcapNg(writer) => writer.get_mut().flush().or_failed(&self.failure),
        }
    }
}
