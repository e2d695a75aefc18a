//! Files that foodog reads and writes.

mod capture_reader;
mod capture_writer;
mod plan_folder;
mod table;
pub mod tc;
pub mod text;
pub mod tsnkit;
mod verdicts;
pub mod yang;

pub use capture_reader::{Record, read_capture};
pub use capture_writer::CaptureWriter;
pub use plan_folder::{load_plan, load_verified_plan, plan_path, write_plan};
pub use text::read_text;
pub use verdicts::{VerdictRow, VerdictsWriter};

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use crate::config::{Config, ConfigError, MAX_CONFIG_OCTETS};
use crate::error::{Context, Result};

/// A configuration that was made from another tool's, and what its user should know.
#[derive(Debug)]
pub struct Imported {
    pub config: Config,
    pub warnings: Vec<ConfigError>,
}

pub fn load_config(path: &Path) -> Result<Config> {
    Ok(Config::parse(&read_text(path, MAX_CONFIG_OCTETS)?, &path.display().to_string())?)
}

pub fn create(path: &Path) -> Result<BufWriter<File>> {
    let file = File::create(path).or_input(format_args!("cannot create {}", path.display()))?;
    Ok(BufWriter::with_capacity(1 << 16, file))
}

pub fn write_file(path: &Path, text: &str) -> Result<()> {
    create(path)?
        .get_mut()
        .write_all(text.as_bytes())
        .or_failed(format_args!("cannot write {}", path.display()))
}
