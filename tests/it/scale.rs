//! The bridge at its stated size.

use nix::sys::signal::Signal;

use crate::support::lab::{Lab, Tap};
use crate::support::*;

const STREAMS: u32 = 16_384;
const FIRST: u64 = 0x0100_5e00_0000;

/// The process's peak, through parsing, traffic on every stream, an interval log and the final
/// report. The rings are small, so that the UMEM, which is in the figure, is only a megabyte of it.
#[test]
fn sixteen_thousand_streams_fit_in_128_mib() {
    let Some(lab) = Lab::new(2) else { return };
    let (mut talker, mut listener) = (Tap::on("h0"), Tap::on("h1"));
    let one = |n: u32| {
        let (period, close) =
            [("1ms", "1ms"), ("100ms", "100ms"), ("1/4800s", "208us"), ("999983ns", "1us")][n as usize % 4];
        stream(
            &format!("stream-{n}"),
            "p0",
            FIRST + u64::from(n),
            &format!("{}queue = 0\negress = [\"p1\"]", window(period, "0", close)),
        )
    };
    let config = lab.config(&format!(
        "[xdp]\nrx-ring = 128\ntx-ring = 32\n{}",
        (0..STREAMS).map(one).collect::<String>()
    ));
    let mut bridge = lab.bridge_with(
        &config.replace("\" }]", "\", queue-depth = 32 }]").replacen("\"p0\"", "\"p0\", queue-depth = 1", 1),
        "--json --hlog log --hlog-interval 2s",
    );

    for burst in (0..STREAMS).collect::<Vec<_>>().chunks(30) {
        burst.iter().for_each(|&n| talker.send(&numbered(FIRST + u64::from(n), n)));
        talker.send(&numbered(2, 0));
        while listener.receive() != numbered(2, 0) {}
    }
    bridge.signal(Signal::SIGINT);
    let mut peak_kib = 0;
    wait_until("the bridge ends", || {
        peak_kib = bridge.kib("VmHWM").unwrap_or(peak_kib);
        bridge.has_ended()
    });
    let report = bridge.finish().json();
    assert!(report["streams"].as_array().unwrap().iter().all(|stream| stream["matched"] == 1));
    println!("peak resident memory: {:.1} MiB", f64::from(peak_kib) / 1024.0);
    assert!((1..=128 * 1024).contains(&peak_kib), "{peak_kib} KiB");
}
