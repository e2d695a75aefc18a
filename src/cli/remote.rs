//! What the commands that talk to a running bridge share.

use std::path::PathBuf;

use clap::Args;

use super::output;
use crate::control::{self, Reply, Request};
use crate::error::{Error, Result};
use crate::telemetry::report::Report;

#[derive(Args)]
pub struct Remote {
    /// The bridge's control socket
    #[arg(long, value_name = "PATH", env = "FOODOG_SOCKET", default_value = control::DEFAULT_SOCKET)]
    pub socket: PathBuf,
}

fn unexpected<T>() -> Result<T> {
    Err(Error::Failed("the bridge answered another question; is it another release?".into()))
}

impl Remote {
    pub fn status(&self, buckets: bool) -> Result<Report> {
        match control::call(&self.socket, &Request::Status { buckets })? {
            Reply::Status(report) => Ok(*report),
            _ => unexpected(),
        }
    }

    /// Has the bridge do something, and prints what it says to that.
    pub fn command(&self, request: &Request) -> Result<()> {
        let Reply::Done { lines, warnings } = control::call(&self.socket, request)? else {
            return unexpected();
        };
        output::warn(warnings);
        output::print(lines.join("\n") + "\n")
    }
}
