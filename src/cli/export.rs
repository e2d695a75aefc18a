//! `foodog export`

use std::path::PathBuf;

use clap::{Subcommand, ValueEnum};

use super::output;
use crate::error::{Error, Result};
use crate::formats::{self, yang};

#[derive(Clone, Copy, ValueEnum)]
pub enum Format {
    Xml,
    Json,
}

#[derive(Subcommand)]
pub enum Export {
    /// Write instance data of the IEEE's modules
    Yang {
        /// The configuration file
        config: PathBuf,
        #[arg(long, value_enum, default_value_t = Format::Xml)]
        format: Format,
        /// Write the nearest that the modules have, even where that changes verdicts
        #[arg(long)]
        approximate: bool,
    },
}

impl Export {
    pub fn execute(self) -> Result<()> {
        let Self::Yang { config, format, approximate } = self;
        let export = yang::export(&formats::load_config(&config)?)?;
        if let Some(loss) = export.losses.first().filter(|_| !approximate) {
            return Err(Error::Input(format!(
                "{loss}; --approximate writes the nearest, and lists all that differs"
            )));
        }
        output::warn(export.losses.iter().chain(&export.warnings));
        output::print(match format {
            Format::Xml => yang::to_xml(&export.tree),
            Format::Json => yang::to_json(&export.tree),
        })
    }
}
