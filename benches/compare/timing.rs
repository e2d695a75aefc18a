//! How long frames take from talker to listener, and how exactly they leave.

use crate::probe::Probes;
use crate::rig::{Kind, Rig, take_cores};
use crate::rounds::{Series, heading, interleave, rounds, row};
use crate::workload::{self, Stream};

const PERCENTILES: [f64; 3] = [0.5, 0.99, 0.999];

fn probed(kind: Kind, streams: &[Stream], core: usize) -> (Rig, Probes) {
    (Rig::new(kind, streams, core, false), Probes::open())
}

/// The percentiles of the latency in microseconds, and the percentage of `sent` that arrived.
fn summarise(times: &[[i64; 2]], sent: usize) -> [f64; 4] {
    let latencies = Series(times.iter().map(|[sent, arrived]| (arrived - sent) as f64 / 1e3).collect());
    let [p50, p99, p99_9] = PERCENTILES.map(|quantile| latencies.quantile(quantile));
    [p50, p99, p99_9, 100.0 * times.len() as f64 / sent as f64]
}

fn latency_table(title: &str, names: &[&str], results: &[[Series; 4]]) {
    heading(title, &["", "Median, us", "99th percentile, us", "99.9th percentile, us", "Delivered, %"]);
    for (name, [p50, p99, p99_9, delivered]) in names.iter().zip(results) {
        row(&[name, &p50.show(1), &p99.show(0), &p99_9.show(0), &format!("{:.2}", delivered.mean())]);
    }
}

pub fn latency() {
    const FRAMES: usize = 2000;
    let (core, streams) = (take_cores(), workload::streams(500, i64::MAX));
    let mut rigs =
        [Kind::Foodog(workload::config(&streams)), Kind::Testpmd].map(|kind| probed(kind, &streams, core));
    let results: [_; 2] = interleave(rounds(61), |contender| {
        let (rig, probes) = &mut rigs[contender];
        rig.running(|_| {
            probes.exchange(&streams, 20, 100_000, None);
            summarise(&probes.exchange(&streams, FRAMES, 100_000, None), FRAMES)
        })
    });
    latency_table("Latency at 10,000 frames/s", &["foodog", "DPDK testpmd on AF_XDP"], &results);
    println!("\nMedian over testpmd's: {}", results[0][0].over(&results[1][0]).at_most(1.0));
}

/// All streams share queue 7 of a 100 Mbit/s port. The babbler has 20 us in each millisecond.
pub fn babbler() {
    const FRAMES: usize = 1000;
    let mut streams: Vec<_> =
        workload::streams(6, i64::MAX).into_iter().map(|stream| Stream { queue: 7, ..stream }).collect();
    streams[5].close = streams[5].open + 20_000;
    let link = "speed = \"100Mbit\"\nschedule.entries = [{ open = [7], duration = \"1ms\" }]";
    let (core, policed) = (take_cores(), workload::config_with_egress(&streams, link));
    let unpoliced = policed.clone() + "observe = true";
    let mut rigs = [policed, unpoliced].map(|config| probed(Kind::Foodog(config), &streams, core));
    let results: [_; 3] = interleave(rounds(11), |contender| {
        let (rig, probes) = &mut rigs[contender / 2];
        let babbler = (contender > 0).then(|| &streams[5]);
        rig.running(|_| {
            probes.exchange(&streams, 5, 200_000, None);
            summarise(&probes.exchange(&streams[..5], FRAMES, 200_000, babbler), FRAMES)
        })
    });
    latency_table(
        "Five good streams beside a babbler",
        &["No babbler", "Babbler, policed", "Babbler, not policed"],
        &results,
    );
}

/// One queue opens at the start of each 2 ms cycle. Frames come at every phase of it.
pub fn egress_windows() {
    const CYCLE: i64 = 2_000_000;
    let (core, streams) = (take_cores(), workload::streams(1, i64::MAX));
    heading(
        "Frames that leave inside their egress window",
        &[
            "Window",
            "Busy polling: inside, %",
            "In their first window, %",
            "Sleeping: inside, %",
            "In their first window, %",
        ],
    );
    for width in [20_000, 50_000, 100_000, 200_000, 500_000, 1_000_000] {
        let schedule = format!(
            "speed = \"1Gbit\"\nschedule.entries = [{{ open = [6], duration = \"{width}ns\" }}, {{ open = [], duration = \"{}ns\" }}]",
            CYCLE - width
        );
        let config = |polling| {
            workload::config_with_egress(&streams, &schedule) + &format!("[workers]\npolling = \"{polling}\"")
        };
        let mut rigs = ["busy", "sleep"].map(|polling| probed(Kind::Foodog(config(polling)), &streams, core));
        let [busy, sleeping] = interleave(rounds(5), |contender| {
            let (rig, probes) = &mut rigs[contender];
            let times = rig.running(|_| {
                probes.exchange(&streams, 20, CYCLE, None);
                probes.exchange(&streams, 400, 1_013_000, None)
            });
            let inside = || times.iter().filter(|[_, arrived]| arrived % CYCLE < width);
            let prompt = inside().filter(|[sent, arrived]| arrived / CYCLE <= sent / CYCLE + 1);
            [inside().count(), prompt.count()].map(|count| 100.0 * count as f64 / times.len() as f64)
        });
        let [a, b, c, d] =
            [&busy[0], &busy[1], &sleeping[0], &sleeping[1]].map(|share| format!("{:.1}", share.mean()));
        row(&[&format!("{} us", width / 1000), &a, &b, &c, &d]);
    }
}
