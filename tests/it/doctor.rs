//! `foodog doctor`, on interfaces with known faults.

use crate::support::lab::Lab;
use crate::support::*;

#[test]
fn the_doctor_changes_nothing_and_its_fixes_work() {
    let Some(lab) = Lab::with_queues(2, 2).filter(|_| has_tool("setpriv")) else { return };
    lab.run("ip link set p0 mtu 9000").success();
    lab.run("ip link set p1 down").success();
    lab.write("c.toml", lab.config(""));
    let before = [lab.settings("p0"), lab.settings("p1")];
    let findings = |line: &str, status| {
        let finished = lab.run(line);
        assert_eq!(finished.status, Some(status), "{}", finished.stderr);
        let diagnosis: serde_json::Value = serde_json::from_str(&finished.stdout).unwrap();
        let text = |finding: &serde_json::Value, key: &str| finding[key].as_str().unwrap().to_owned();
        let findings = diagnosis["findings"].as_array().unwrap().iter();
        findings.map(|finding| (text(finding, "check"), text(finding, "fix"))).collect::<Vec<_>>()
    };
    let mendable =
        |(check, _): &&(String, String)| ["mtu", "link", "checksum-offload"].contains(&check.as_str());

    let found = findings("setpriv --bounding-set=-all foodog doctor c.toml --json", 1);
    for check in ["privileges", "mtu", "link", "checksum-offload", "zero-copy", "queues", "hardware-stamps"] {
        assert!(found.iter().any(|(name, _)| name == check), "no {check} in {found:?}");
    }
    assert!(lab.run("foodog doctor").success().contains("fix: ip link set p0 mtu 1500\n"));
    assert_eq!([lab.settings("p0"), lab.settings("p1")], before);

    found.iter().filter(mendable).for_each(|(_, fix)| _ = lab.run(fix).success());
    wait_until("the fixes have worked", || {
        findings("foodog doctor c.toml --json", 0).iter().filter(mendable).count() == 0
    });
}
