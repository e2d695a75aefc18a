//! The rate at which forwarders deliver 60-octet frames.

use std::time::{Duration, Instant};

use crate::rig::{Kind, Rig, take_cores};
use crate::rounds::{CpuTime, heading, interleave, rounds, row};
use crate::workload;

/// Turns are short, because a shared machine's speed changes by a third from one second to the next.
const TURN: Duration = Duration::from_millis(40);
const WARM_UP: Duration = Duration::from_millis(15);

/// Millions of frames a second, and nanoseconds of CPU time a frame.
fn take_turn(rig: &mut Rig) -> [f64; 2] {
    rig.running(|rig| {
        rig.generator.send_for(WARM_UP);
        let (busy, before, start) = (CpuTime::now().busy, rig.delivered(), Instant::now());
        rig.generator.send_for(TURN);
        let frames = (rig.delivered() - before) as f64;
        [frames / start.elapsed().as_secs_f64() / 1e6, (CpuTime::now().busy - busy) / frames.max(1.0) * 1e9]
    })
}

pub fn rate() {
    compare(16_384, false, take_cores());
}

pub fn rate_of_500() {
    compare(500, false, take_cores());
}

pub fn moderated_rate() {
    compare(16_384, true, take_cores());
}

fn compare(streams: usize, moderated: bool, core: usize) {
    // Windows as wide as their periods cost what any do, and let every frame through to be counted.
    let streams = workload::streams(streams, i64::MAX);
    let mut rigs = [
        Kind::Foodog(workload::config(&streams)),
        Kind::Foodog(workload::config(&streams) + "[xdp]\nrx-ring = 128"),
        Kind::Testpmd,
        Kind::LinuxBridge,
        Kind::Ceiling,
    ]
    .map(|kind| Rig::new(kind, &streams, core, moderated));
    let [foodog, short_ring, testpmd, bridge, ceiling] =
        interleave(rounds(81), |contender| take_turn(&mut rigs[contender]));

    let title = format!(
        "Live rate, {} streams{}",
        streams.len(),
        if moderated { ", with interrupt moderation" } else { "" }
    );
    heading(
        &title,
        &[
            "Forwarder",
            "Delivered, Mframes/s",
            "CPU of all cores, ns a frame",
            "Over testpmd",
            "Over the Linux bridge",
        ],
    );
    let names = [
        "foodog",
        "foodog, `rx-ring = 128`",
        "DPDK testpmd on AF_XDP",
        "Linux bridge",
        "Ceiling: XDP that only drops",
    ];
    for (name, [rate, cpu]) in names.into_iter().zip([&foodog, &short_ring, &testpmd, &bridge, &ceiling]) {
        row(&[
            name,
            &rate.show(3),
            &cpu.show(0),
            &rate.over(&testpmd[0]).show(2),
            &rate.over(&bridge[0]).show(2),
        ]);
    }
    println!("\nOver testpmd: {}", foodog[0].over(&testpmd[0]).at_least(0.95));
    println!("Over the Linux bridge: {}", foodog[0].over(&bridge[0]).at_least(1.4));
}
