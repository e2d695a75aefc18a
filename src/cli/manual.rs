//! `foodog completions` and `foodog manual`

use std::path::PathBuf;

use clap::{Args, CommandFactory};
use clap_complete::Shell;

use super::{Arguments, output};
use crate::error::{Context, Result};

#[derive(Args)]
pub struct Completions {
    shell: Shell,
}

impl Completions {
    pub fn execute(self) -> Result<()> {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Arguments::command(), "foodog", &mut script);
        output::print(String::from_utf8_lossy(&script))
    }
}

#[derive(Args)]
pub struct Manual {
    /// The folder for the pages
    folder: PathBuf,
}

impl Manual {
    pub fn execute(self) -> Result<()> {
        let written = std::fs::create_dir_all(&self.folder)
            .and_then(|()| clap_mangen::generate_to(Arguments::command(), &self.folder));
        written.or_failed(format_args!("cannot write in {}", self.folder.display()))
    }
}
