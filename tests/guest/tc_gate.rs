//! foodog beside the kernel's own 802.1Qci gate.

use std::time::Duration;

use crate::guest_lab;
use crate::support::lab::{Tap, now};
use crate::support::*;

const CYCLE: i64 = 5 * MS;
/// Times in a cycle, in microseconds, none near an edge.
const SLOTS: [i64; 11] = [200, 500, 800, 1200, 1800, 2200, 2400, 2600, 2800, 3500, 4800];
const CYCLES: i64 = 40;

#[test]
fn in_steady_state_foodog_and_tc_gate_pass_and_drop_the_same_frames() {
    let lab = guest_lab(4);
    let base = now() / CYCLE * CYCLE + 1_234_000;
    // Two 60-octet frames fit in 130 octets whether their headers count or not.
    let entries = r#"[{ state = "open", duration = "1ms" }, { state = "closed", duration = "1ms" },
        { state = "open", duration = "1ms", max-octets = 130 }, { state = "closed", duration = "2ms" }]"#;
    let gate = format!(
        "gate = \"g\"\n[[gate]]\nname = \"g\"\nbase-time = \"{}\"\nentries = {entries}",
        seconds(base)
    );
    let config =
        lab.config(&stream("s", "p0", 1, &gate)).replace(r#", { name = "p2" }, { name = "p3" }"#, "");
    let bridge = lab.bridge(&config);
    lab.run("tc qdisc add dev p2 ingress").success();
    lab.run(&format!(
        "tc filter add dev p2 ingress matchall skip_hw action gate base-time {base}ns clockid CLOCK_TAI \
         sched-entry open 1000000ns -1 -1 sched-entry close 1000000ns sched-entry open 1000000ns -1 130 \
         sched-entry close 2000000ns pipe action mirred egress redirect dev p3"
    ))
    .success();

    let [mut to_foodog, mut from_foodog, mut to_tc, mut from_tc] = ["h0", "h1", "h2", "h3"].map(Tap::on);
    let start = base + ((now() - base) / CYCLE + 20) * CYCLE;
    let slots = (0..CYCLES).flat_map(|cycle| SLOTS.map(|slot| start + cycle * CYCLE + slot * 1000));
    // A cycle in which any frame was sent late proves nothing, and is left out.
    let mut spoilt = Vec::new();
    for (number, due) in (0..).zip(slots) {
        std::thread::sleep(Duration::from_nanos((due - now()).max(0) as u64));
        to_foodog.send(&numbered(1, number));
        to_tc.send(&numbered(1, number));
        spoilt.extend(
            (now() - due > 180_000)
                .then(|| (number / 11)..=((now() - start) / CYCLE) as u32)
                .into_iter()
                .flatten(),
        );
    }
    lab.status_after((CYCLES * 11) as u64);
    bridge.stop();

    let [ours, theirs] = [&mut from_foodog, &mut from_tc].map(|tap| {
        tap.rest()
            .iter()
            .map(|frame| number_in(frame))
            .filter(|number| !spoilt.contains(&(number / 11)))
            .collect::<Vec<_>>()
    });
    assert_eq!(ours, theirs);
    assert!(
        ours.len() >= 100 && ours.iter().all(|number| [0, 1, 2, 5, 6].contains(&(number % 11))),
        "{ours:?}"
    );
    println!("{} passes and {} drops agree", ours.len(), ours.len() / 5 * 6);
}
