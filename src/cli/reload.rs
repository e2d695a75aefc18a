//! `foodog reload`

use std::path::PathBuf;

use clap::Args;

use super::remote::Remote;
use crate::config::{Config, MAX_CONFIG_OCTETS, Value};
use crate::control::{Request, When};
use crate::error::Result;
use crate::formats;
use crate::time::{Instant, Nanos};

#[derive(Args)]
pub struct Reload {
    /// The new configuration
    config: PathBuf,
    /// Switch at these seconds on the bridge's clock, or with + after this long, rather than now
    #[arg(long, value_name = "TIME|+WAIT", value_parser = when)]
    at: Option<When>,
    /// Only ask whether the bridge would take it
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    remote: Remote,
}

pub fn when(text: &str) -> std::result::Result<When, String> {
    match text.strip_prefix('+') {
        Some(wait) => Nanos::parse(wait).map(|wait| When::After(wait.0 as u64)),
        None => Instant::parse(text).map(|time| When::At(time.0 as u64)),
    }
}

impl Reload {
    pub fn execute(self) -> Result<()> {
        let (text, origin) =
            (formats::read_text(&self.config, MAX_CONFIG_OCTETS)?, self.config.display().to_string());
        // Checked here first, so that a bad file costs the bridge nothing.
        Config::parse(&text, &origin)?;
        self.remote.command(&Request::Reload { text, origin, at: self.at, only_check: self.dry_run })
    }
}
