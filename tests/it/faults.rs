//! What happens to a bridge that is left running. Stopping one also counts its buffers.

use std::time::Duration;

use nix::sys::signal::Signal;

use crate::support::lab::{Lab, Tap, now};
use crate::support::*;

const PERIOD: i64 = 20 * MS;

fn half_open(lab: &Lab) -> String {
    lab.config(&stream("s", "p0", 1, &window("20ms", "0ms", "10ms")))
}

/// Sends frames until twenty have surely met each state of the gate.
fn send_across_the_window(talker: &mut Tap, expected: &mut Vec<Option<bool>>) {
    let start = expected.len();
    let count =
        |expected: &[Option<bool>], open| expected[start..].iter().filter(|&&e| e == Some(open)).count();
    while count(expected, true) < 20 || count(expected, false) < 20 {
        let times = talker.send_timed(&numbered(1, expected.len() as u32));
        let [first, last] = times.map(|time| time / (PERIOD / 2));
        expected.push((first == last).then_some(first % 2 == 0));
        std::thread::sleep(Duration::from_micros(700));
    }
}

#[track_caller]
fn assert_in_phase(listener: &mut Tap, expected: &[Option<bool>]) {
    let passed: Vec<_> = listener.rest().iter().map(|frame| number_in(frame)).collect();
    for (number, expected) in (0..).zip(expected) {
        assert!(expected.is_none_or(|open| open == passed.contains(&number)), "frame {number}");
    }
}

#[test]
fn after_kill_9_no_program_is_left_and_a_restart_works_at_once() {
    let Some(lab) = Lab::new(2) else { return };
    let (mut talker, mut listener) = (Tap::on("h0"), Tap::on("h1"));
    for number in 0..3 {
        let bridge = lab.bridge(&lab.config(""));
        talker.send(&numbered(1, number));
        assert_eq!(listener.receive(), numbered(1, number));
        assert_eq!(lab.status()["ports"][0]["ingress"]["received"], 1);
        bridge.signal(Signal::SIGKILL);
        assert_eq!(bridge.finish().status, None);
        for port in ["p0", "p1"] {
            let link = lab.run(&format!("ip -details link show {port}")).success();
            assert!(!link.contains("prog/xdp") && link.contains("promiscuity 0"), "{link}");
        }
    }
}

#[test]
fn the_schedule_is_still_in_phase_during_and_after_a_stop_of_half_a_second() {
    let Some(lab) = Lab::new(2) else { return };
    let bridge = lab.bridge(&half_open(&lab));
    let (mut talker, mut listener, mut expected) = (Tap::on("h0"), Tap::on("h1"), Vec::new());
    bridge.while_frozen(|| {
        send_across_the_window(&mut talker, &mut expected);
        std::thread::sleep(Duration::from_millis(507));
    });
    send_across_the_window(&mut talker, &mut expected);
    lab.status_after(expected.len() as u64);
    bridge.stop();
    assert_in_phase(&mut listener, &expected);
}

#[test]
fn traffic_resumes_in_phase_after_either_end_of_either_link_flaps() {
    let Some(lab) = Lab::new(2) else { return };
    let bridge = lab.bridge(&half_open(&lab));
    for (interface, port) in [("h1", 1), ("p1", 1), ("h0", 0), ("p0", 0)] {
        let link_is = |state: &'static str| {
            move |status: &serde_json::Value| status["ports"][port]["interface"]["link"] == state
        };
        lab.run(&format!("ip link set {interface} down")).success();
        let status = lab.status_when("the link is seen to be down", link_is("down"));
        assert!(has_warning(&status, if interface.starts_with('p') { "is down" } else { "has no carrier" }));
        if port == 1 {
            let dropped = number(&status["ports"][1]["egress"]["dropped"]["link-down"]);
            Tap::on("h0").send(&numbered(2, 0));
            lab.status_when("the frame is counted", |status| {
                status["ports"][1]["egress"]["dropped"]["link-down"] == dropped + 1
            });
        }
        lab.run(&format!("ip link set {interface} up")).success();
        lab.status_when("the link is seen to be up", link_is("up"));

        let (mut talker, mut listener, mut expected) = (Tap::on("h0"), Tap::on("h1"), Vec::new());
        let before = number(&lab.status()["ports"][0]["ingress"]["received"]);
        send_across_the_window(&mut talker, &mut expected);
        lab.status_after(before + expected.len() as u64);
        lab.status_when("all are sent", |status| status["ports"][1]["egress"]["pending"] == 0);
        assert_in_phase(&mut listener, &expected);
    }
    bridge.stop();
}

#[test]
fn a_deleted_interface_is_reported_and_the_other_ports_go_on() {
    let Some(lab) = Lab::new(3) else { return };
    let mut bridge = lab.bridge(&lab.config(""));
    lab.run("ip link delete p2").success();
    bridge.wait_for("warning: p2 has been deleted");
    let (mut talker, mut listener) = (Tap::on("h0"), Tap::on("h1"));
    talker.send(&numbered(1, 7));
    assert_eq!(listener.receive(), numbered(1, 7));
    let deleted = &bridge.stop()["ports"][2];
    assert_eq!(deleted["interface"]["link"], "deleted");
    assert_eq!(deleted["egress"]["dropped"]["link-down"], 1);
}

#[test]
fn a_far_base_time_and_a_new_rx_queue_are_explained() {
    let Some(lab) = Lab::with_queues(2, 2) else { return };
    lab.run("ethtool -L h0 tx 1").success();
    lab.run("ethtool -L p0 rx 1").success();
    let later = format!("{}base-time = \"{}\"", window("1ms", "0ms", "1ms"), seconds(now() + 3_600_000 * MS));
    let mut bridge = lab.bridge(&lab.config(&stream("s", "p0", 1, &later)));
    bridge.wait_for("warning: some gates stay in their initial state until their base time");
    assert!(lab.run("foodog status").success().contains("starts in 3"));
    lab.run("ethtool -L p0 rx 2").success();
    bridge.wait_for("warning: p0 now has 2 RX queues");
    bridge.stop();
}

#[test]
fn a_sender_that_leaves_its_checksums_unfinished_is_diagnosed() {
    let Some(lab) = Lab::new(2) else { return };
    let (sender, _receiver) = (lab.host(0), lab.host(1));
    let mut bridge = lab.bridge(&lab.config(""));
    sender.inside(|| {
        let socket = std::net::UdpSocket::bind("192.0.2.1:0").unwrap();
        wait_until("the bridge notices", || {
            socket.send_to(b"unfinished", "192.0.2.2:9").unwrap();
            has_warning(&lab.status(), "unfinished checksums")
        });
    });
    bridge.wait_for("warning: p0 gets TCP or UDP with unfinished checksums, which receivers discard; run `ethtool -K PEER tx off`");
    bridge.stop();
}
