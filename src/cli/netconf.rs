//! `foodog netconf`

use std::io;
use std::path::PathBuf;

use clap::Args;

use super::remote::Remote;
use crate::error::Result;
use crate::netconf::{self, Store};

#[derive(Args)]
pub struct Netconf {
    /// The file that the bridge starts from, which edits are saved to
    #[arg(default_value = "/etc/foodog/bridge.toml")]
    config: PathBuf,
    #[command(flatten)]
    remote: Remote,
}

impl Netconf {
    pub fn execute(self) -> Result<()> {
        netconf::serve(
            &Store::new(&self.config, &self.remote.socket)?,
            io::stdin().lock(),
            io::stdout().lock(),
        )
    }
}
