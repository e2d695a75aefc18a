//! Generated networks, for the tests and the benchmark.

use std::collections::BTreeSet;
use std::fmt::Write;

use fastrand::Rng;

/// The paper's links and clocks, on a topology of named pairs.
fn paper_network(
    edges: &[[String; 2]],
    is_bridge: impl Fn(&str) -> bool,
    top: &str,
) -> (String, Vec<String>) {
    let mut text = format!(
        "format = 1\nprecision = \"48ns\"\n{top}[link-defaults]\nmin-delay = \"300ns\"\nmax-delay = \"1.2us\"\nqueues = 2\n"
    );
    let nodes: BTreeSet<_> = edges.iter().flatten().collect();
    for node in &nodes {
        let _ = writeln!(text, "[[{}]]\nname = {node:?}", if is_bridge(node) { "bridge" } else { "station" });
    }
    edges.iter().for_each(|ends| _ = writeln!(text, "[[link]]\nends = {ends:?}"));
    (text, nodes.into_iter().filter(|node| !is_bridge(node)).cloned().collect())
}

fn add_stream(text: &mut String, rng: &mut Rng, stations: &[String], number: usize, rest: &str) {
    let talker = rng.usize(..stations.len());
    let (talker, listener) =
        (&stations[talker], &stations[(talker + rng.usize(1..stations.len())) % stations.len()]);
    let _ = writeln!(
        text,
        "[[stream]]\nname = \"f{number}\"\ntalker = {talker:?}\nlisteners = [{listener:?}]\n{rest}"
    );
}

/// The paper's workload on Orion, whose `edges` are CSV: `percent` of the streams at 1 ms and the rest at `slow`.
pub fn orion(edges: &str, streams: usize, percent: usize, slow: &str, seed: u64) -> String {
    let edges: Vec<_> = edges
        .lines()
        .skip(1)
        .filter_map(|line| line.trim().split_once(','))
        .map(|(a, b)| [a.into(), b.into()])
        .collect();
    let ((mut text, stations), mut rng) =
        (paper_network(&edges, |name| name.starts_with("NS"), "max-hops = 7\n"), Rng::with_seed(seed));
    for number in 0..streams {
        let period = if number * 100 < streams * percent { "1ms" } else { slow };
        let (deadline, jitter) = ([100, 1000][rng.usize(..2)], [10, 100][rng.usize(..2)]);
        let rest =
            format!("size = 100\nperiod = {period:?}\ndeadline = \"{deadline}us\"\njitter = \"{jitter}us\"");
        add_stream(&mut text, &mut rng, &stations, number, &rest);
    }
    text
}

/// Bridges in a random tree with half as many links again, two stations on each, and streams between any two.
pub fn plant(bridges: usize, streams: usize, seed: u64) -> String {
    let (mut rng, mut pairs) = (Rng::with_seed(seed), BTreeSet::new());
    for bridge in 1..bridges {
        pairs.extend((0..1 + bridge % 2).map(|_| [rng.usize(..bridge), bridge]));
    }
    let trunks = pairs.into_iter().map(|pair| pair.map(|bridge| format!("B{bridge}")));
    let edges: Vec<_> = trunks
        .chain((0..2 * bridges).map(|station| [format!("S{station}"), format!("B{}", station / 2)]))
        .collect();
    let (mut text, stations) = paper_network(&edges, |name| name.starts_with('B'), "");
    for number in 0..streams {
        let rest = format!(
            "size = {}\nperiod = \"{}ms\"\ndeadline = \"1ms\"",
            rng.u32(64..=500),
            [1, 2, 4, 8][rng.usize(..4)]
        );
        add_stream(&mut text, &mut rng, &stations, number, &rest);
    }
    text
}
