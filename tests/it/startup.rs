//! Starting and stopping: refusals, fallbacks, and leaving the interfaces as they were.

use nix::sys::signal::Signal;

use crate::support::lab::{Lab, Tap};
use crate::support::*;

#[test]
fn a_bridge_that_cannot_start_says_why_once_and_changes_nothing() {
    let Some(lab) = Lab::new(3).filter(|_| has_tool("setpriv")) else { return };
    lab.run("ip link set p2 mtu 9000").success();
    let before = [lab.settings("p0"), lab.settings("p1")];
    let config = |second: &str, rest: &str| {
        format!("format = 1\n[[port]]\nname = \"p0\"\n[[port]]\nname = \"{second}\"\n{rest}")
    };
    for (config, status, message) in [
        (config("p1", "nonsense = 1"), 2, "error: c.toml:6: unknown key `nonsense`"),
        (config("eth9", ""), 2, "c.toml:5: there is no interface \"eth9\""),
        (config("a-name-that-is-too-long", ""), 2, "there is no interface"),
        (config("lo", ""), 2, "lo is not an Ethernet interface"),
        (config("p2", ""), 2, "p2 has an MTU of 9000"),
        ("format = 1\n[[port]]\nname = \"p0\"".into(), 2, "a bridge needs two ports or more"),
        (config("p1", "[clock]\nsource = \"p1\""), 2, "has no PTP hardware clock"),
        (
            config("p1", "[clock]\nsource = \"/dev/null\""),
            2,
            "cannot use /dev/null as the clock: it is not a PTP hardware clock",
        ),
        (config("p1", "[clock]\nsource = \"./ptp99\""), 2, "No such file"),
        (config("p1", "hardware-stamps = \"require\""), 1, "p1: hardware stamps are required"),
        (config("p1", "[xdp]\nzero-copy = \"require\""), 1, "zero-copy is required"),
    ] {
        lab.write("c.toml", config);
        lab.run("foodog run c.toml").fails(status, message);
    }
    lab.write("c.toml", config("p1", ""));
    lab.run("foodog run c.toml --hlog missing/log").fails(2, "cannot create missing/log");
    lab.run("setpriv --bounding-set=-all foodog run c.toml")
        .fails(1, "lacks (CAP_NET_ADMIN, CAP_NET_RAW, CAP_BPF, CAP_PERFMON)");
    assert_eq!([lab.settings("p0"), lab.settings("p1")], before);
}

#[test]
fn fallbacks_are_announced_and_either_signal_gives_a_summary_and_restores_the_ports() {
    let Some(lab) = Lab::new(2) else { return };
    let before = lab.settings("p0");
    assert!(before.contains("rx-vlan-offload: on") && before.contains("promiscuity 0"));
    for signal in [Signal::SIGINT, Signal::SIGTERM] {
        let bridge = lab.bridge_with(&lab.config("cores = [1000]"), "");
        let during = lab.settings("p0");
        assert!(
            ["rx-vlan-offload: off", "promiscuity 1", "prog/xdp"].iter().all(|sign| during.contains(sign)),
            "{during}"
        );
        bridge.signal(signal);
        let finished = bridge.finish();
        for fallback in ["p0: software stamps", "copy mode", "worker 0 is not pinned"] {
            assert!(finished.stderr.contains(&format!("warning: {fallback}")), "{}", finished.stderr);
        }
        let summary = finished.success();
        assert!(summary.starts_with("ready") && summary.contains("\nPorts\n"), "{summary}");
        assert_eq!(lab.settings("p0"), before);
    }
}

#[test]
fn another_program_on_a_port_is_never_replaced() {
    let Some(lab) = Lab::new(2) else { return };
    let (mut talker, mut listener) = (Tap::on("h0"), Tap::on("h1"));
    let first = lab.bridge(&lab.config(""));
    lab.run("foodog run bridge.toml").fails(1, "p0 already has an XDP program");
    talker.send(&numbered(9, 1));
    assert_eq!(listener.receive(), numbered(9, 1));
    first.stop();
}

#[test]
fn the_worker_gets_the_last_core_its_priority_and_locked_memory() {
    let Some(lab) = Lab::new(2) else { return };
    let bridge = lab.bridge(&lab.config("realtime-priority = 1\nlock-memory = true"));
    let threads = std::fs::read_dir(format!("/proc/{}/task", bridge.id()))
        .unwrap()
        .map(|thread| thread.unwrap().path());
    let [worker] = &threads
        .filter(|thread| std::fs::read_to_string(thread.join("comm")).unwrap() == "worker-0\n")
        .collect::<Vec<_>>()[..]
    else {
        panic!("there should be one worker");
    };
    let [status, stat] = ["status", "stat"].map(|file| std::fs::read_to_string(worker.join(file)).unwrap());
    let last_core = core_affinity::get_core_ids().unwrap().last().unwrap().id;
    assert!(status.contains(&format!("Cpus_allowed_list:\t{last_core}\n")), "{status}");
    assert!(!status.lines().any(|line| line.split_whitespace().eq(["VmLck:", "0", "kB"])), "{status}");
    // Fields 40 and 41 are the real-time priority and the policy, of which 1 is SCHED_FIFO.
    assert_eq!(stat.split(' ').skip(39).take(2).collect::<Vec<_>>(), ["1", "1"]);
    assert_eq!(
        bridge.stop()["bridge"]["workers"],
        serde_json::json!([{ "core": last_core, "realtime": true }])
    );
}
