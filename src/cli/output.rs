//! What commands share in talking to the user: streams, report files and signals.

use std::fmt::Display;
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use clap::Args;
use serde::Serialize;
use signal_hook::consts::{SIGINT, SIGTERM};

use crate::config::Value;
use crate::error::{Context, Error, Result};
use crate::formats;
use crate::telemetry::IntervalLog;
use crate::telemetry::page::Page;
use crate::time::Nanos;

/// More warnings than this about one file hide the rest of the output.
const MAX_WARNINGS: usize = 50;

/// Writes a result, and returns whether anyone is reading. One that has gone, as `head` does, is no error.
fn to_stdout(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<bool> {
    let mut stdout = io::BufWriter::new(io::stdout().lock());
    match write(&mut stdout).and_then(|()| stdout.flush()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(false),
        outcome => outcome.map(|()| true).or_failed("cannot write to standard output"),
    }
}

pub fn print(text: impl Display) -> Result<()> {
    print_while_read(text).map(drop)
}

pub fn print_while_read(text: impl Display) -> Result<bool> {
    to_stdout(|out| write!(out, "{text}"))
}

fn write_json(out: &mut dyn Write, value: &impl Serialize) -> io::Result<()> {
    serde_json::to_writer(&mut *out, value)?;
    writeln!(out)
}

pub fn print_json(value: &impl Serialize) -> Result<()> {
    to_stdout(|out| write_json(out, value)).map(drop)
}

/// Writes a line of progress. There is nowhere to report a failure to.
pub fn note(text: impl Display) {
    let _ = writeln!(io::stderr(), "{text}");
}

pub fn warn(warnings: impl IntoIterator<Item = impl Display>) {
    let mut warnings = warnings.into_iter();
    warnings.by_ref().take(MAX_WARNINGS).for_each(|warning| note(format_args!("warning: {warning}")));
    match warnings.count() {
        0 => {}
        more => note(format_args!("warning: and {more} more; the JSON output lists them all")),
    }
}

/// A flag that SIGINT and SIGTERM set.
pub fn stop_flag() -> Result<Arc<AtomicBool>> {
    signal_flag(&[SIGINT, SIGTERM])
}

pub fn signal_flag(signals: &[i32]) -> Result<Arc<AtomicBool>> {
    let flag = Arc::new(AtomicBool::new(false));
    for &signal in signals {
        signal_hook::flag::register(signal, flag.clone()).or_failed("cannot handle signals")?;
    }
    Ok(flag)
}

/// Refuses to write over an input, or to write two outputs to one file.
pub fn check_distinct(inputs: &[&Path], outputs: &[Option<&Path>]) -> Result<()> {
    let identity = |path: &Path| match path.metadata() {
        Ok(file) => file.is_file().then(|| Ok((file.dev(), file.ino()))),
        Err(_) => Some(Err(std::path::absolute(path).unwrap_or_default())),
    };
    let mut taken: Vec<_> = inputs.iter().filter_map(|path| identity(path)).collect();
    for path in outputs.iter().flatten() {
        let Some(identity) = identity(path) else { continue };
        if taken.contains(&identity) {
            return Err(Error::Input(format!(
                "{} is already an input or another output; choose another name",
                path.display()
            )));
        }
        taken.push(identity);
    }
    Ok(())
}

fn log_interval(text: &str) -> std::result::Result<Nanos, String> {
    Some(Nanos::parse(text)?)
        .filter(|&interval| interval >= Nanos::millis(1))
        .ok_or("the shortest interval is 1ms".into())
}

/// The options of the commands that measure.
#[derive(Args)]
#[command(next_help_heading = "Results")]
pub struct Results {
    /// Print the results as JSON, with every histogram, instead of as text
    #[arg(long)]
    pub json: bool,
    /// Write a page with the results and their charts
    #[arg(long, value_name = "FILE.html")]
    pub report: Option<PathBuf>,
    /// Write the histograms to an HdrHistogram interval log
    #[arg(long, value_name = "FILE")]
    pub hlog: Option<PathBuf>,
    /// The length of an interval in that log
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = log_interval)]
    pub hlog_interval: Nanos,
}

impl Results {
    pub fn log(&self) -> Result<Option<IntervalLog>> {
        self.hlog.as_deref().map(IntervalLog::create).transpose()
    }

    pub fn needs_buckets(&self) -> bool {
        self.json || self.report.is_some()
    }

    /// Refuses now what would otherwise fail only after a long run. `others` are the command's other outputs.
    pub fn check_paths(&self, inputs: &[&Path], others: &[Option<&Path>]) -> Result<()> {
        check_distinct(inputs, &[others, &[self.hlog.as_deref(), self.report.as_deref()]].concat())?;
        match self.report.as_deref().filter(|path| {
            path.is_dir() || !std::path::absolute(path).is_ok_and(|path| path.with_file_name(".").is_dir())
        }) {
            Some(path) => Err(Error::Input(format!(
                "cannot create {}: it is a folder, or its folder does not exist",
                path.display()
            ))),
            None => Ok(()),
        }
    }

    pub fn show<'a, T: Serialize>(
        &self,
        report: &'a T,
        as_text: impl FnOnce(&T) -> String,
        as_page: impl FnOnce(&'a T) -> Page<'a>,
    ) -> Result<()> {
        if self.json { print_json(report) } else { print(as_text(report)) }?;
        self.report.as_ref().map_or(Ok(()), |path| formats::write_file(path, &as_page(report).to_html()?))
    }
}
