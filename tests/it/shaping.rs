//! Egress gates and shapers on a live bridge, and a babbler beside good streams.

use crate::support::lab::{Lab, Tap, now};
use crate::support::*;

fn queued(name: &str, dst: u64, queue: u8) -> String {
    stream(name, "p0", dst, &format!("queue = {queue}"))
}

#[test]
fn frames_wait_for_their_gate_and_a_full_closed_queue_starves_no_other() {
    let Some(lab) = Lab::new(2) else { return };
    let config = |opens: i64| {
        let schedule = format!(
            r#"queue-depth = 64, schedule = {{ base-time = "{}", initially-open = [0], entries = [{{ open = [0, 5], duration = "1s" }}] }}"#,
            seconds(opens)
        );
        // The smallest ring with room for a burst of 48 while a stalled worker has not refilled the last, nor 31 more.
        lab.config_with_egress(
            &schedule,
            &format!("[xdp]\nrx-ring = 128\n{}{}", queued("held", 1, 5), queued("free", 2, 0)),
        )
    };
    let bridge = lab.bridge(&config(now() + 3_600_000 * MS));
    let (mut talker, mut listener) = (Tap::on("h0"), Tap::on("h1"));
    // Several times the whole UMEM.
    let frames: Vec<_> = (0..9600).map(|n| numbered(if n % 8 == 7 { 2 } else { 1 }, n)).collect();
    assert_eq!(talker.pump(&mut listener, &frames, |frame| frame[5] == 2).len(), 1200);
    let egress = &lab.status_after(9600)["ports"][1]["egress"];
    assert_eq!(
        [&egress["sent"], &egress["pending"], &egress["dropped"]["queue-full"]],
        [1200, 64, 8400 - 64]
    );

    let opens = now() + 300 * MS;
    lab.reload(&config(opens), "").success();
    let first = listener.receive();
    assert!(now() >= opens);
    let held: Vec<_> = [first].into_iter().chain((1..64).map(|_| listener.receive())).collect();
    assert!(held.iter().eq(frames.iter().filter(|frame| frame[5] == 1).take(64)));
    bridge.stop();
}

#[test]
fn a_frame_that_can_never_fit_or_is_over_its_queues_maximum_is_dropped_and_counted() {
    let Some(lab) = Lab::new(2) else { return };
    // At this speed the shortest frame takes 6.72 ms, and one of 1000 octets 82 ms.
    let keys = r#"speed = "100kbit", queue = [{ number = 3, max-sdu = 100 }], schedule = { entries = [{ open = [2, 3], duration = "60ms" }, { open = [], duration = "10ms" }] }"#;
    let bridge = lab.bridge(&lab.config_with_egress(keys, &(queued("a", 2, 2) + &queued("b", 3, 3))));
    let (mut talker, mut listener) = (Tap::on("h0"), Tap::on("h1"));
    let long = |dst, sdu| frame(dst, 0x0200_0000_0001, &[&[0x88, 0xb5], &vec![0; sdu]]);
    [long(2, 1000), long(3, 101), long(2, 46)].iter().for_each(|frame| talker.send(frame));
    assert_eq!(listener.receive(), long(2, 46));
    let dropped = &bridge.stop()["ports"][1]["egress"]["dropped"];
    assert_eq!([&dropped["never-fits"], &dropped["queue-max-sdu"]], [1, 1]);
}

#[test]
fn the_credit_based_shaper_spreads_a_burst() {
    let Some(lab) = Lab::new(2) else { return };
    // One shortest frame, 672 bits on the wire, every 10 ms.
    let keys = r#"speed = "100Mbit", queue = [{ number = 4, idle-slope = "67200bit" }]"#;
    let bridge = lab.bridge(&lab.config_with_egress(keys, &queued("s", 1, 4)));
    let (mut talker, mut listener, start) = (Tap::on("h0"), Tap::on("h1"), now());
    (0..20).for_each(|n| talker.send(&numbered(1, n)));
    for n in 0..20 {
        assert_eq!(listener.receive(), numbered(1, n));
        assert!(now() - start >= i64::from(n) * 10 * MS - 20_000, "frame {n} came too soon");
    }
    bridge.stop();
}

#[test]
fn beside_a_babbler_good_streams_lose_no_frame_that_arrived_in_its_window() {
    let Some(lab) = Lab::new(2) else { return };
    let windows = [("0us", "3000us"), ("3100us", "6100us"), ("6200us", "9200us")];
    let good = (0..).zip(windows).map(|(n, (open, close))| {
        stream(&format!("good-{n}"), "p0", 10 + n, &(window("10ms", open, close) + "queue = 7"))
    });
    let babbler = stream("babbler", "p0", 1, &(window("10ms", "9500us", "9520us") + "queue = 7"));
    // The ring holds all of the traffic, so that the result does not depend on when the worker runs.
    let rest = format!("[xdp]\nrx-ring = 32768\n{babbler}{}", good.collect::<String>());
    let bridge = lab.bridge(&lab.config_with_egress("queue-depth = 4096", &rest));
    let mut listener = Tap::on("h1");
    let talker = lab.spawn(
        "foodog talk bridge.toml -i h0 --json --count 30 --stream good-0 --stream good-1 --stream good-2",
    );
    lab.status_when("the good streams have started", |status| status["streams"][1]["matched"] != 0);
    let babbled = lab
        .run("foodog talk bridge.toml -i h0 --json --count 32000 --stream babbler --babble babbler")
        .json();
    let talked = talker.finish().json();
    let sent = |report: &serde_json::Value| {
        report["streams"].as_array().unwrap().iter().map(|stream| number(&stream["sent"])).sum::<u64>()
    };
    lab.status_after(sent(&talked) + sent(&babbled));

    let (report, arrived) = (bridge.stop(), listener.rest());
    for n in 0..3 {
        let name = format!("good-{n}");
        let stream = named(&report["streams"], &name);
        assert_eq!(stream["matched"], named(&talked["streams"], &name)["sent"]);
        assert_eq!(stream["in_window"]["count"], arrived.iter().filter(|frame| frame[5] == 10 + n).count());
    }
    assert!(number(&report["streams"][0]["dropped"]["gate-closed"]) > sent(&babbled) / 2);
}
