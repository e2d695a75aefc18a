//! `foodog doctor`

use std::fmt::Write;
use std::path::PathBuf;

use clap::Args;

use super::output;
use crate::doctor::{self, Diagnosis, Finding, Severity};
use crate::error::{Error, Result};
use crate::formats;

#[derive(Args)]
pub struct Doctor {
    /// The configuration to check the machine for [default: every Ethernet interface]
    config: Option<PathBuf>,
    /// Print JSON instead of text
    #[arg(long)]
    json: bool,
}

impl Doctor {
    pub fn execute(self) -> Result<()> {
        let config = self.config.as_deref().map(formats::load_config).transpose()?;
        let diagnosis = doctor::examine(config.as_ref())?;
        if self.json { output::print_json(&diagnosis) } else { output::print(render(&diagnosis)) }?;
        // With no configuration, a problem may be on an interface that no bridge is going to use.
        match config
            .filter(|_| diagnosis.findings.iter().any(|finding| finding.severity == Severity::Problem))
        {
            Some(config) => Err(Error::Failed(format!("{} will not run here as it is", config.origin))),
            None => Ok(()),
        }
    }
}

fn render(Diagnosis { interfaces, findings, .. }: &Diagnosis) -> String {
    let mut text = String::new();
    for Finding { severity, subject, finding, fix, .. } in findings {
        let severity = if *severity == Severity::Problem { "problem" } else { "warning" };
        let _ = writeln!(text, "{severity}: {subject}: {finding}\n    fix: {fix}");
    }
    let problems = findings.iter().filter(|finding| finding.severity == Severity::Problem).count();
    let subjects: Vec<_> = ["the machine"].into_iter().chain(interfaces.iter().map(String::as_str)).collect();
    text + &format!(
        "\nLooked at {}. Problems: {problems}. Warnings: {}.\n",
        subjects.join(", "),
        findings.len() - problems
    )
}
