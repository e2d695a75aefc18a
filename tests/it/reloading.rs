//! Changing the tables of a running bridge.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use nix::sys::signal::Signal;

use crate::support::lab::{Lab, Tap, now};
use crate::support::*;

const CLOSED: &str = "gate = \"closed\"\n[[gate]]\nname = \"closed\"\ninitial-state = \"closed\"";

#[test]
fn a_hundred_reloads_under_traffic_lose_and_duplicate_nothing() {
    for workers in [1, 2] {
        let Some(lab) = Lab::new(2) else { return };
        // Each version puts the streams at other indices, and gives one of them another period.
        let version = |n: u64| {
            let period = format!("{}us", 500 + n);
            let padding: String =
                (0..n % 5).map(|n| stream(&format!("idle-{n}"), "p0", 100 + n, "")).collect();
            let steady = stream("steady", "p0", 1, &window("1ms", "0ms", "1ms"));
            let changing = stream("changing", "p0", 2, &window(&period, "0ms", &period));
            lab.config(&format!("count = {workers}\n{padding}{steady}{changing}"))
        };
        let (bridge, done) = (lab.bridge(&version(0)), AtomicBool::new(false));
        let (mut talker, mut listener) = (Tap::on("h0"), Tap::on("h1"));
        let sent = std::thread::scope(|scope| {
            let reloads = scope.spawn(|| {
                (1..=100).for_each(|n| _ = lab.reload(&version(n), "").success());
                done.store(true, Relaxed);
            });
            let mut sent = 0;
            while !reloads.is_finished() {
                let frames: Vec<_> = (sent..sent + 96).map(|n| numbered(1 + u64::from(n % 2), n)).collect();
                assert_eq!(talker.pump(&mut listener, &frames, |_| true), frames);
                sent += 96;
            }
            sent
        });
        let report = bridge.stop();
        assert!(done.load(Relaxed) && listener.rest().is_empty());
        assert_eq!(report["bridge"]["reloads"], 100);
        assert_eq!(report["ports"][1]["egress"]["sent"], sent);
        let steady = named(&report["streams"], "steady");
        assert_eq!([&steady["passed"], &steady["residence"]["count"]], [sent / 2; 2]);
    }
}

#[test]
fn a_bad_reload_says_why_and_changes_nothing() {
    let Some(lab) = Lab::new(3) else { return };
    let running = lab.config(&stream("s", "p0", 1, ""));
    let closed = lab.config(&stream("s", "p0", 1, CLOSED));
    let mut bridge = lab.bridge(&running);
    for (config, options, message) in [
        (closed.clone() + "\nnonsense = 1", "", "next.toml:14: unknown key `nonsense`"),
        (closed.replace(", { name = \"p2\" }", ""), "", "changing the ports or their order needs a restart"),
        (closed.replace("sleep", "busy"), "", "changing [workers] needs a restart"),
        (
            closed.replace("\"p1\"", "\"p1\", queue-depth = 9"),
            "",
            "next.toml:2: changing a port's queue-depth",
        ),
        (closed.clone(), "--at 1000", "has passed"),
    ] {
        lab.reload(&config, options).fails(2, message);
    }
    assert!(lab.reload(&closed, "--dry-run").success().contains("can replace"));
    lab.write("bridge.toml", "format = ");
    bridge.signal(Signal::SIGHUP);
    bridge.wait_for("error: not reloaded: bridge.toml:1:");

    let (mut talker, mut listener) = (Tap::on("h0"), Tap::on("h1"));
    talker.send(&numbered(1, 0));
    assert_eq!(listener.receive(), numbered(1, 0));
    assert_eq!(lab.status()["bridge"]["reloads"], 0);

    lab.write("bridge.toml", closed);
    bridge.signal(Signal::SIGHUP);
    bridge.wait_for("reloaded bridge.toml");
    talker.send(&numbered(1, 1));
    lab.status_after(2);
    assert_eq!(bridge.stop()["streams"][0]["dropped"]["gate-closed"], 1);
    lab.run("foodog status").fails(1, "no bridge is running at control.sock");
}

#[test]
fn a_timed_reload_divides_the_frames_by_their_arrival_even_if_the_bridge_sleeps_through_it() {
    let Some(lab) = Lab::new(2) else { return };
    let bridge = lab.bridge(&lab.config(&stream("s", "p0", 1, "")));
    let (mut talker, mut listener) = (Tap::on("h0"), Tap::on("h1"));
    let (mut change, mut lead) = (0, 250 * MS);
    wait_until("the reload is in time", || {
        lead *= 2;
        change = now() + lead;
        let reload =
            lab.reload(&lab.config(&stream("s", "p0", 1, CLOSED)), &format!("--at {}", seconds(change)));
        reload.stdout.contains(&format!("takes over at {}", seconds(change)))
    });
    let mut times = Vec::new();
    bridge.while_frozen(|| {
        while times.last().is_none_or(|&[before, _]: &[i64; 2]| before < change + 20 * MS) {
            times.push(talker.send_timed(&numbered(1, times.len() as u32)));
            std::thread::sleep(std::time::Duration::from_nanos(lead as u64 / 200));
        }
    });
    lab.status_after(times.len() as u64);
    bridge.stop();
    let passed: Vec<_> = listener.rest().iter().map(|frame| number_in(frame) as usize).collect();
    let surely = times.iter().filter(|[_, after]| *after < change).count();
    let perhaps = times.iter().filter(|[before, _]| *before < change).count();
    assert!((surely..=perhaps).contains(&passed.len()), "{surely} {perhaps} {passed:?}");
    assert!(passed.iter().copied().eq(0..passed.len()));
}

#[test]
fn latches_and_meters_outlive_a_reload_and_unblock_clears_the_latches() {
    let Some(lab) = Lab::new(2) else { return };
    let streams = stream("latched", "p0", 1, "max-sdu = 50\nblock-on-oversize = true")
        + &stream("metered", "p0", 2, "meter = \"m\"\n[[meter]]\nname = \"m\"\ncir = \"1bit\"\ncbs = 130");
    let bridge = lab.bridge(&lab.config(&streams));
    let (mut talker, mut listener) = (Tap::on("h0"), Tap::on("h1"));
    talker.send(&frame(1, 0x0200_0000_0001, &[&[0x88, 0xb5], &[0; 51]]));
    talker.send(&numbered(2, 0));
    lab.status_after(2);

    lab.reload(&lab.config(&(stream("new", "p0", 3, "") + &streams)), "").success();
    [numbered(1, 1), numbered(2, 2), numbered(2, 3)].iter().for_each(|frame| talker.send(frame));
    let status = lab.status_after(5);
    let latched = named(&status["streams"], "latched");
    assert_eq!(latched["latches"], serde_json::json!(["stream-blocked-due-to-oversize-frame"]));
    assert_eq!(latched["psfp"]["not_passing_sdu_count"], 2);
    assert_eq!(named(&status["streams"], "metered")["psfp"]["red_frames_count"], 1);

    lab.run("foodog unblock nobody").fails(2, "no stream is named \"nobody\"");
    assert_eq!(lab.run("foodog unblock metered").success(), "no latch was tripped\n");
    assert!(lab.run("foodog unblock").success().ends_with("oversize-frame of stream latched\n"));
    talker.send(&numbered(1, 4));
    assert_eq!([(); 3].map(|()| number_in(&listener.receive())), [0, 2, 4]);
    bridge.stop();
}

#[test]
fn an_observing_bridge_counts_what_it_would_drop_and_forwards_it() {
    let Some(lab) = Lab::new(2) else { return };
    let streams =
        stream("enforced", "p0", 2, "observe = false\nmax-sdu = 1") + &stream("tried", "p0", 1, CLOSED);
    let bridge = lab.bridge(&lab.config(&format!("[bridge]\nobserve = true\n{streams}")));
    let (mut talker, mut listener) = (Tap::on("h0"), Tap::on("h1"));
    [numbered(2, 0), numbered(1, 1)].iter().for_each(|frame| talker.send(frame));
    assert_eq!(listener.receive(), numbered(1, 1));
    assert!(lab.run("foodog status").success().contains("1 gate-closed, observed only: all forwarded"));
    assert_eq!(bridge.stop()["ports"][1]["egress"]["sent"], 1);
}
