//! `foodog import`

use std::path::PathBuf;

use clap::Subcommand;

use super::output;
use crate::config::{Config, MAX_CONFIG_OCTETS};
use crate::counter::Writers;
use crate::error::{Error, Result};
use crate::formats::{self, Imported, tc, yang};

#[derive(Subcommand)]
pub enum Import {
    /// Read flower filters with gate and police actions, and taprio, mqprio and cbs qdiscs
    Tc {
        /// A script, or commands as they were pasted. Nothing in it is executed
        file: PathBuf,
    },
    /// Read instance data of the IEEE's modules, in XML or JSON
    Yang {
        /// Files that make one datastore together
        #[arg(required = true)]
        files: Vec<PathBuf>,
    },
}

impl Import {
    pub fn execute(self) -> Result<()> {
        let read = |path: &PathBuf, limit| Ok((formats::read_text(path, limit)?, path.display().to_string()));
        let Imported { config, warnings } = match &self {
            Self::Tc { file } => {
                let (text, origin) = read(file, MAX_CONFIG_OCTETS)?;
                let refusals = |errors: Vec<_>| {
                    Error::Input(errors.iter().map(ToString::to_string).collect::<Vec<_>>().join("\nerror: "))
                };
                tc::import(&text, &origin).map_err(refusals)?
            }
            Self::Yang { files } => yang::import_files(
                &files.iter().map(|path| read(path, yang::MAX_OCTETS)).collect::<Result<Vec<_>>>()?,
            )?,
        };
        let text = config.to_toml("Written by foodog import.", |_| String::new());
        // What is printed is what `run` will read, so it is that which is checked.
        let read_back = Config::parse(&text, "")
            .map_err(|error| Error::Input(format!("{}: {}", config.origin, error.message())))?;
        let doubts = read_back.warnings(&read_back.compile(Writers::One));
        output::warn(
            warnings
                .iter()
                .map(ToString::to_string)
                .chain(doubts.iter().map(|doubt| doubt.message().to_owned())),
        );
        output::print(text)
    }
}
