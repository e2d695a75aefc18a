//! `foodog verify`

use std::path::PathBuf;

use clap::Args;
use serde_json::json;

use super::output;
use crate::error::{Error, Result};
use crate::telemetry::report::JSON_FORMAT;
use crate::{formats, plan};

#[derive(Args)]
pub struct Verify {
    /// A plan.json, or the folder that has it
    plan: PathBuf,
    /// Print JSON instead of text
    #[arg(long)]
    json: bool,
}

impl Verify {
    pub fn execute(self) -> Result<()> {
        let plan = formats::load_plan(&self.plan)?;
        let (violations, origin) = (plan::verify(&plan), &plan.network.place.origin);
        output::warn(
            (!plan.unplanned.is_empty())
                .then(|| format!("{origin} is partial, and leaves out {} streams", plan.unplanned.len())),
        );
        if self.json {
            output::print_json(
                &json!({ "format": JSON_FORMAT, "streams": plan.schedule.len(), "unplanned": plan.unplanned, "violations": violations }),
            )?;
        } else if violations.is_empty() {
            output::print(format_args!("{origin}: {} streams meet every constraint\n", plan.schedule.len()))?;
        } else {
            output::print(violations.iter().map(|violation| format!("{violation}\n")).collect::<String>())?;
        }
        if violations.is_empty() {
            Ok(())
        } else {
            Err(Error::Unschedulable(format!("{origin} fails verification")))
        }
    }
}
