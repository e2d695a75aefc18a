//! The verdicts file of `foodog replay`: CSV with a row for each frame.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use super::Record;
use crate::config::Config;
use crate::error::{Context, Result};
use crate::ids::{Queue, StreamId};
use crate::psfp::{Ruling, Verdict};
use crate::time::Instant;

#[derive(Clone, Copy, Debug)]
pub struct VerdictRow {
    frame: u64,
    time: Instant,
    stream: Option<StreamId>,
    verdict: Verdict,
    /// If the frame is forwarded.
    queue: Option<Queue>,
}

impl VerdictRow {
    #[inline]
    pub fn new(record: &Record, stream: Option<StreamId>, ruling: &Ruling) -> Self {
        let (verdict, queue) = (ruling.verdict, ruling.forward.then_some(ruling.queue));
        Self { frame: record.number, time: record.time, stream, verdict, queue }
    }
}

/// Only a stream's name can need quoting, and doing that once halves the time of a replay.
pub struct VerdictsWriter {
    file: BufWriter<File>,
    /// By stream.
    cells: Vec<Vec<u8>>,
    failure: String,
}

impl VerdictsWriter {
    pub fn create(path: &Path, config: &Config) -> Result<Self> {
        let (mut file, failure) = (super::create(path)?, format!("cannot write {}", path.display()));
        file.write_all(b"frame,time_ns,stream,verdict,queue\n").or_failed(&failure)?;
        let cells = config.streams.iter().map(|stream| cell(&stream.name)).collect();
        Ok(Self { file, cells, failure })
    }

    pub fn write(&mut self, VerdictRow { frame, time, stream, verdict, queue }: VerdictRow) -> Result<()> {
        let mut digits = itoa::Buffer::new();
        let mut put = |octets: &[u8]| self.file.write_all(octets);
        let mut row = || {
            put(digits.format(frame).as_bytes())?;
            put(b",")?;
            put(digits.format(time.0).as_bytes())?;
            put(stream.map_or(b",,", |stream| &self.cells[stream.index()]))?;
            put(verdict.name().as_bytes())?;
            match queue {
                Some(queue) => put(&[b',', b'0' + queue.index() as u8, b'\n']),
                None => put(b",\n"),
            }
        };
        row().or_failed(&self.failure)
    }

    pub fn finish(mut self) -> Result<()> {
        self.file.flush().or_failed(self.failure)
    }
}

/// With the commas on both sides. A name that a spreadsheet would run as a formula gets an apostrophe before it.
fn cell(name: &str) -> Vec<u8> {
    let text = if name.starts_with(['=', '+', '-', '@']) { format!("'{name}") } else { name.into() };
    if text.contains([',', '"']) {
        format!(",\"{}\",", text.replace('"', "\"\""))
    } else {
        format!(",{text},")
    }
    .into()
}
