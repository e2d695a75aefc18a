//! Looks at a machine, changes nothing, and says what would hold a bridge back and how to fix it.

mod machine;
mod port;

use serde::Serialize;

use crate::config::{ClockSource, Config};
use crate::error::Result;
use crate::net::Netlink;
use crate::telemetry::report::JSON_FORMAT;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Severity {
    /// A bridge will not start, or will not pass some traffic.
    Problem,
    /// It will work, but less exactly or less fast.
    Warning,
}

#[derive(Clone, Debug, Serialize)]
pub struct Finding {
    pub severity: Severity,
    /// An interface's name, or `machine`.
    pub subject: String,
    /// What was looked at, such as `mtu`.
    pub check: &'static str,
    pub finding: String,
    pub fix: String,
}

#[derive(Debug, Serialize)]
pub struct Diagnosis {
    pub format: u32,
    pub interfaces: Vec<String>,
    pub findings: Vec<Finding>,
}

/// The findings on one subject.
struct Notes {
    subject: String,
    findings: Vec<Finding>,
}

impl Notes {
    fn on(subject: &str) -> Self {
        Self { subject: subject.into(), findings: Vec::new() }
    }

    fn add(
        &mut self,
        severity: Severity,
        check: &'static str,
        finding: impl Into<String>,
        fix: impl Into<String>,
    ) {
        self.findings.push(Finding {
            severity,
            subject: self.subject.clone(),
            check,
            finding: finding.into(),
            fix: fix.into(),
        });
    }
}

/// Without a configuration, it looks at every Ethernet interface with the default settings.
pub fn examine(config: Option<&Config>) -> Result<Diagnosis> {
    let netlink = Netlink::open()?;
    let interfaces = match config {
        Some(config) => config.ports.iter().map(|port| port.name.clone()).collect(),
        None => netlink.ethernet_interfaces()?,
    };
    let mut findings = machine::examine(
        config.map_or(&ClockSource::Tai, |config| &config.clock.source),
        config.map(|config| &config.workers),
    );
    for (index, name) in interfaces.iter().enumerate() {
        findings.extend(match netlink.require(name, "port") {
            Ok(link) => port::Facts::gather(&netlink, link)
                .diagnose(config.map(|config| (config, &config.ports[index]))),
            Err(_) => {
                let mut notes = Notes::on(name);
                notes.add(
                    Severity::Problem,
                    "interface",
                    "there is no such interface",
                    "use a name that `ip link` lists",
                );
                notes.findings
            }
        });
    }
    findings.sort_by_key(|finding| finding.severity);
    Ok(Diagnosis { format: JSON_FORMAT, interfaces, findings })
}
