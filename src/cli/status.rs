//! `foodog status`

use clap::Args;

use super::output;
use super::remote::Remote;
use crate::error::Result;
use crate::telemetry::render;

#[derive(Args)]
pub struct Status {
    /// Print JSON, with every histogram, instead of text
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    remote: Remote,
}

impl Status {
    pub fn execute(self) -> Result<()> {
        let report = self.remote.status(self.json)?;
        if self.json {
            output::print_json(&report)
        } else {
            output::print(render::report(&report) + &render::warnings(&report))
        }
    }
}
