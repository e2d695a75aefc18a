//! The folder that `foodog plan` writes.

use std::fs;
use std::io::Read;
use std::path::{Path, PathBuf};

use super::{read_text, write_file};
use crate::error::{Context, Error, Result};
use crate::plan::{Deployment, MAX_FILE_OCTETS, Plan, verify};

/// Starts each configuration, and marks it as one that a later plan may remove.
const HEADING: &str = "Written by foodog plan";
const VIOLATIONS_SHOWN: usize = 20;

/// `path` is a plan, or the folder that has one.
pub fn plan_path(path: &Path) -> PathBuf {
    if path.is_dir() { path.join("plan.json") } else { path.to_owned() }
}

pub fn load_plan(path: &Path) -> Result<Plan> {
    let path = plan_path(path);
    Ok(Plan::parse(&read_text(&path, MAX_FILE_OCTETS)?, &path.display().to_string())?)
}

pub fn load_verified_plan(path: &Path) -> Result<Plan> {
    let plan = load_plan(path)?;
    let violations: String =
        verify(&plan).iter().take(VIOLATIONS_SHOWN).map(|violation| format!("\n  {violation}")).collect();
    match violations.is_empty() {
        true => Ok(plan),
        false => {
            Err(Error::Unschedulable(format!("{} fails verification{violations}", plan.network.place.origin)))
        }
    }
}

pub fn write_plan(folder: &Path, plan: &Plan, deployment: Option<&Deployment>) -> Result<()> {
    fs::create_dir_all(folder).or_input(format_args!("cannot create {}", folder.display()))?;
    let kinds = deployment
        .map_or([&[][..]; 3], |all| [&all.bridges, &all.talkers, &all.listeners].map(Vec::as_slice));
    for ((kind, command), configs) in
        [("bridges", "run"), ("talkers", "talk"), ("listeners", "listen")].into_iter().zip(kinds)
    {
        let folder = folder.join(kind);
        remove_earlier(&folder).or_failed(format_args!("cannot clear {}", folder.display()))?;
        for node in configs {
            fs::create_dir_all(&folder).or_input(format_args!("cannot create {}", folder.display()))?;
            let name = &plan.network.nodes[node.node].name;
            let text = node
                .config
                .to_toml(&format!("{HEADING}, for `foodog {command}` on {name}."), |_| String::new());
            write_file(&folder.join(format!("{name}.toml")), &text)?;
        }
    }
    write_file(&folder.join("plan.json"), &plan.to_json().or_failed("cannot write the plan")?)
}

/// Removes the configurations of an earlier plan, so that none is left for a node that has gone.
fn remove_earlier(folder: &Path) -> std::io::Result<()> {
    for entry in fs::read_dir(folder).into_iter().flatten() {
        let (path, mut start) = (entry?.path(), [0; HEADING.len() + 2]);
        let is_ours = path.extension().is_some_and(|extension| extension == "toml")
            && fs::File::open(&path).and_then(|mut file| file.read_exact(&mut start)).is_ok();
        if is_ours && start.ends_with(HEADING.as_bytes()) {
            fs::remove_file(path)?;
        }
    }
    Ok(())
}
