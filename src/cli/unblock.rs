//! `foodog unblock`

use clap::Args;

use super::remote::Remote;
use crate::control::Request;
use crate::error::Result;

#[derive(Args)]
pub struct Unblock {
    /// The streams whose latches to clear, with those of their gates and meters [default: all]
    #[arg(value_name = "STREAM")]
    streams: Vec<String>,
    #[command(flatten)]
    remote: Remote,
}

impl Unblock {
    pub fn execute(self) -> Result<()> {
        self.remote.command(&Request::Unblock { streams: self.streams })
    }
}
