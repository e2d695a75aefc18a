//! The systemd unit.

use std::os::unix::net::UnixDatagram;

use crate::support::lab::{Lab, Tap};
use crate::support::*;

const UNIT: &str = include_str!("../../packaging/foodog.service");

#[test]
fn systemd_accepts_the_unit() {
    if !has_tool("systemd-analyze") {
        return;
    }
    let workspace = Workspace::new();
    workspace.write("foodog.service", UNIT.replace("/usr/bin/foodog", FOODOG));
    let verified = workspace.run("systemd-analyze verify --man=no ./foodog.service");
    assert!(!verified.stderr.contains("foodog"), "{}", verified.stderr);
    verified.success();
}

#[test]
fn the_units_capabilities_are_enough_and_the_bridge_says_when_it_is_ready() {
    let Some(lab) = Lab::new(2).filter(|_| has_tool("setpriv")) else { return };
    let listed = UNIT.lines().find_map(|line| line.strip_prefix("CapabilityBoundingSet=")).unwrap();
    let capabilities = listed.to_lowercase().replace("cap_", ",+").replace(' ', "");
    let systemd = UnixDatagram::bind(lab.path("notify")).unwrap();
    systemd.set_read_timeout(Some(std::time::Duration::from_secs(60))).unwrap();
    let hear = || {
        let mut message = [0; 64];
        let length = systemd.recv(&mut message).unwrap();
        String::from_utf8_lossy(&message[..length]).trim().to_owned()
    };
    lab.write("c.toml", lab.config("lock-memory = true\nrealtime-priority = 1"));
    let notify = lab.path("notify");
    let bridge = lab.spawn(&format!(
        "env NOTIFY_SOCKET={} setpriv --no-new-privs --bounding-set=-all{capabilities} foodog run c.toml --json",
        notify.display()
    ));
    assert_eq!(hear(), "READY=1");
    let (mut talker, mut listener) = (Tap::on("h0"), Tap::on("h1"));
    talker.send(&numbered(1, 0));
    assert_eq!(listener.receive(), numbered(1, 0));
    assert!(!has_warning(&bridge.stop(), "CAP_"));
    assert_eq!(hear(), "STOPPING=1");
}
