//! The verdicts file of `foodog replay`: CSV with a row for each frame.

use std::borrow::Cow;
use std::fs::File;
use std::io::BufWriter;
use std::path::Path;

use super::Record;
use crate::error::{Context, Result};
use crate::psfp::Ruling;

pub struct VerdictsWriter {
    rows: csv::Writer<BufWriter<File>>,
    failure: String,
}

impl VerdictsWriter {
    pub fn create(path: &Path) -> Result<Self> {
        let failure = format!("cannot write {}", path.display());
        let mut rows = csv::Writer::from_writer(super::create(path)?);
        rows.write_record(["frame", "time_ns", "stream", "verdict", "queue"]).or_failed(&failure)?;
        Ok(Self { rows, failure })
    }

    pub fn write(&mut self, record: &Record, stream: Option<&str>, ruling: &Ruling) -> Result<()> {
        let queue = ruling.forward.then(|| ruling.queue.index());
        let row = (record.number, record.time.0, stream.map(as_text), ruling.verdict.name(), queue);
        self.rows.serialize(row).or_failed(&self.failure)
    }

    pub fn finish(mut self) -> Result<()> {
        self.rows.flush().or_failed(self.failure)
    }
}

/// Puts an apostrophe before a name that a spreadsheet would run as a formula.
fn as_text(name: &str) -> Cow<'_, str> {
    if name.starts_with(['=', '+', '-', '@']) { format!("'{name}").into() } else { name.into() }
}
