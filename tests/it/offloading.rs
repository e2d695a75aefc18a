//! The card's commands: on the RTL for verdicts, and on a stand-in for a live bridge.

use std::sync::atomic::Ordering::Relaxed;

use serde_json::Value;

use crate::support::card::{self, Memory, SerialCard};
use crate::support::lab::{Lab, Tap, now};
use crate::support::*;

const PORT: &str = "format = 1\nport = [{ name = \"p0\" }]\n";
const SHUT: u64 = 0x0200_0000_00aa;

/// Replays with and without the card, and returns the card's report and how many frames passed.
fn replay_both(workspace: &Workspace, capture: &std::path::Path) -> (Value, usize) {
    workspace.run_with("foodog replay bridge.toml --verdicts software.csv", [capture]).success();
    let report = workspace
        .run_with("foodog replay bridge.toml --verdicts card.csv --json --offload sim", [capture])
        .json();
    let rows = workspace.verdicts("card.csv");
    assert_eq!(rows, workspace.verdicts("software.csv"));
    (report, rows.iter().filter(|row| row[3] == "pass" && !row[2].is_empty()).count())
}

#[test]
fn the_simulated_card_agrees_with_software_on_real_captures() {
    let Some(captures) = shared_data("captures").filter(|_| has_tool("verilator")) else { return };
    let workspace = Workspace::new();
    // The captures' stamps are whole microseconds, so no frame is near these edges.
    let profinet =
        stream("rt", "p0", 0x606d_3c3d_a9a3, &(window("1001us", "200500ns", "700500ns") + "queue = 6"));
    workspace.write("bridge.toml", format!("{PORT}{profinet}"));
    let (report, passed) = replay_both(&workspace, &captures.join("profinet_plc4x.pcapng"));
    let on_card = &report["streams"][0]["offload"];
    assert!(on_card["passed"] == passed && passed > 50 && number(&on_card["dropped"]) > 50, "{on_card}");

    let powerlink = (1..=4).map(|kind| {
        stream(
            &format!("kind-{kind}"),
            "p0",
            0x0111_1e00_0000 + kind,
            &(window(&format!("{}ms", 3 + kind), "2000500ns", "4500500ns") + "max-sdu = 200"),
        )
    });
    workspace.write("bridge.toml", PORT.to_owned() + &powerlink.collect::<String>());
    let (report, passed) = replay_both(&workspace, &captures.join("powerlink_first10000.pcapng"));
    let port = &report["offload"]["ports"][0];
    assert!(
        port["streams"] == 4 && passed > 1000 && number(&port["dropped"]["gate-closed"]) > 1000,
        "{port}"
    );
}

#[test]
fn the_simulated_card_takes_streams_as_they_start_and_copes_with_any_stamps() {
    if !has_tool("verilator") {
        return;
    }
    let workspace = Workspace::new();
    let listed = "[[gate]]\nname = \"g\"\nentries = [{ state = \"open\", duration = \"300500ns\", queue = 2 }, { state = \"closed\", duration = \"699500ns\" }]\nbase-time = \"500ns\"\n";
    let streams = [
        stream("from-the-epoch", "p0", 1, &window("1ms", "900500ns", "1200500ns")),
        stream(
            "later",
            "p0",
            2,
            &(window("1ms", "500ns", "400500ns") + "base-time = \"0.02\"\ninitial-state = \"open\""),
        ),
        stream("listed", "p0", 3, "gate = \"g\""),
        stream("observed", "p0", 4, &(window("1ms", "500ns", "400500ns") + "observe = true")),
    ];
    workspace.write("bridge.toml", format!("{PORT}{}{listed}", streams.concat()));
    let mut rng = fastrand::Rng::with_seed(1);
    let frames = (0..1500).map(|index| {
        let micros = index / 2 * 60 - if index % 97 == 96 { 2500 } else { 0 };
        (
            micros.max(0) * 1000 + 200,
            numbered(rng.u64(1..6), 0)[..if index % 50 == 7 { rng.usize(..16) } else { 60 }].to_vec(),
        )
    });
    workspace.write("in.pcap", pcap(frames));
    let (report, _) = replay_both(&workspace, &workspace.path("in.pcap"));
    let on_card = |name| &named(&report["streams"], name)["offload"];
    for name in ["from-the-epoch", "later", "listed"] {
        assert!(number(&on_card(name)["dropped"]) > 50, "{name}: {}", on_card(name));
    }
    assert_eq!(on_card("observed")["reason"], "it is only observed");
}

/// A stream whose gate opens for a nanosecond every four seconds.
fn shut() -> String {
    stream("shut", "p0", SHUT, &window("4s", "0", "1ns"))
}

#[test]
fn tables_go_through_a_mapping_and_what_is_no_card_is_refused() {
    let workspace = Workspace::new();
    workspace.write("bridge.toml", format!("{PORT}{}{}", shut(), stream("plain", "p0", 7, "")));
    let bar = card::bar(&workspace.path("resource2"), 1000 * 1000 * MS);
    let load = |options: &str| {
        workspace.run(&format!("foodog offload load bridge.toml --device resource2 {options}"))
    };
    let loaded = load("--at 1005 --json").json();
    assert!(has_warning(&loaded, "from the configured clock"));
    assert_eq!(named(&loaded["streams"], "plain")["offload"]["reason"], "it has no gate");
    assert_eq!(
        (bar.peek_wide(card::START), bar.peek(card::CONTROL) & card::ARMED),
        (1005 * 1000 * MS, card::ARMED)
    );

    // As the card does when the time comes.
    bar.poke(card::CONTROL, card::POLICING | 4);
    bar.poke(bar.in_use(6, 1), 17);
    let status = workspace.run("foodog offload status bridge.toml --device resource2 --json").json();
    let held = named(&status["ports"][0]["streams"], "shut");
    assert_eq!((&held["match"], &held["dropped"]), (&"dst-mac 02:00:00:00:00:aa".into(), &17.into()));
    workspace.run("foodog offload stop --device resource2").success();
    assert_eq!(bar.peek(card::CONTROL), 0);

    load("--at 1000.01").fails(2, "too soon");
    load("--card-port p0=1").fails(2, "the card's last port is 0");
    bar.set_len(1 << 20).unwrap();
    load("").fails(1, "too few for the registers");
    bar.poke(card::VERSION, 2 << 16 | 1);
    load("").fails(1, "has version 2.1 of the registers, and this foodog drives version 1");
    bar.poke(0, u32::MAX);
    load("").fails(1, "its ID is 0xffffffff");
    workspace.run("foodog offload status --device absent").fails(1, "no card at absent: No such file");
    workspace.run("foodog run bridge.toml --offload absent").fails(1, "no card at absent");
    workspace.run("foodog run bridge.toml --offload sim").fails(2, "use it with foodog replay");
}

fn is_active(status: &Value) -> bool {
    status["offload"]["active"] == true
}

#[test]
fn a_bridge_leaves_a_gate_to_the_card_and_takes_it_back_when_the_card_fails() {
    let Some(lab) = Lab::new(2) else { return };
    let card = SerialCard::new();
    let bridge = lab.bridge_with(&lab.config(&shut()), &format!("--json --offload {}", card.path.display()));
    let (mut near, mut sent) = (Tap::on("h0"), 0);
    // The stand-in drops nothing, so a frame gets through exactly when software leaves its gate alone.
    let mut passed = || {
        near.send(&numbered(SHUT, 0));
        sent += 1;
        number(&lab.status_after(sent)["streams"][0]["passed"])
    };
    lab.status_when("the card polices", is_active);
    assert_eq!(passed(), 1);
    lab.run_with("foodog offload status --device", [&card.path]).fails(1, "another program has it");

    card.registers.poke(card::GATE_CLOSED, 9);
    card.registers.poke(card.registers.in_use(6, 1), 9);
    let status = lab.status();
    assert_eq!(status["offload"]["ports"][0]["dropped"]["gate-closed"], 9);
    assert_eq!(status["streams"][0]["offload"]["dropped"], 9);

    let faults: [(&str, &dyn Fn(bool)); 3] = [
        ("has been reset", &|broken| _ = broken.then(|| card.registers.power_up())),
        ("has not locked", &|broken| card.registers.poke(card::LOCKED, (!broken).into())),
        ("the serial line is silent", &|broken| card.deaf.store(broken, Relaxed)),
    ];
    for (round, (warning, fault)) in (1..).zip(faults) {
        fault(true);
        let status = lab.status_when(warning, |status| has_warning(status, warning));
        // So that the bridge cannot go back to the card before it has been checked.
        card.registers.poke(card::LOCKED, 0);
        assert!(!is_active(&status) && has_warning(&status, "software polices every stream"));
        lab.status_when("software polices", |status| !is_active(status));
        assert_eq!(passed(), round);
        fault(false);
        card.registers.poke(card::LOCKED, 1);
        lab.status_when("the card is back", is_active);
        assert_eq!(passed(), round + 1);
    }
    assert_eq!(bridge.stop()["streams"][0]["offload"]["dropped"], 9);
    assert_eq!(card.registers.peek(card::CONTROL) & card::POLICING, 0);
}

#[test]
fn the_card_changes_its_tables_with_the_bridge() {
    let Some(lab) = Lab::new(2) else { return };
    let card = SerialCard::new();
    let bridge = lab.bridge_with(&lab.config(&shut()), &format!("--json --offload {}", card.path.display()));
    let holds = |streams: u64| {
        move |status: &Value| is_active(status) && status["offload"]["ports"][0]["streams"] == streams
    };
    lab.status_when("the card polices", holds(1));
    let more = shut() + &stream("more", "p0", 8, &window("1ms", "0", "1us"));
    lab.reload(&lab.config(&more), "").success();
    lab.status_when("the card has the new tables", holds(2));

    let at = now() + 3_600_000 * MS;
    lab.reload(&lab.config(&shut()), &format!("--at {}", seconds(at))).success();
    wait_until("the card is armed", || {
        card.registers.peek_wide(card::START) == at && card.registers.peek(card::CONTROL) & card::ARMED != 0
    });
    assert!(holds(2)(&lab.status()));
    lab.reload(&lab.config(&shut()), "--at +4s").success();
    lab.status_when("both have changed", |status| holds(1)(status) && status["bridge"]["reloads"] == 2);
    bridge.stop();
}
