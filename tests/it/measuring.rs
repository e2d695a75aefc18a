//! Histograms, their logs, and the talker and listener.

use std::collections::BTreeMap;

use crate::support::lab::{Lab, Tap};
use crate::support::*;

/// Adds up an interval log with HdrHistogram's own Java library, and prints each tag's count and median.
const LOG_READER: &str = r#"
import org.HdrHistogram.*;
public class Read {
    public static void main(String[] arguments) throws Exception {
        var totals = new java.util.TreeMap<String, Histogram>();
        var log = new HistogramLogReader(arguments[0]);
        for (EncodableHistogram next; (next = log.nextIntervalHistogram()) != null; )
            totals.computeIfAbsent(next.getTag(), tag -> new Histogram(2)).add((Histogram) next);
        totals.forEach((tag, all) -> System.out.println(tag + " " + all.getTotalCount() + " " + all.getValueAtPercentile(50)));
    }
}
"#;
const HDRHISTOGRAM_JAR: &str = "/usr/share/java/hdrhistogram.jar";

fn has_log_reader() -> bool {
    has_tool("java") && available(std::path::Path::new(HDRHISTOGRAM_JAR).exists(), "libhdrhistogram-java")
}

fn read_log(workspace: &Workspace, log: &str) -> BTreeMap<String, [u64; 2]> {
    workspace.write("Read.java", LOG_READER);
    let listing = workspace.run(&format!("java -cp {HDRHISTOGRAM_JAR} Read.java {log}")).success();
    let entry = |line: &str| {
        let words: Vec<_> = line.split(' ').collect();
        (words[0].to_owned(), [1, 2].map(|index| words[index].parse().unwrap()))
    };
    listing.lines().map(entry).collect()
}

fn count_and_median(distribution: &serde_json::Value) -> [u64; 2] {
    [number(&distribution["count"]), number(&distribution["p50_ns"])]
}

#[test]
fn a_talker_that_is_12_us_late_shows_as_such_in_text_json_and_the_log() {
    if !has_log_reader() {
        return;
    }
    let workspace = Workspace::new();
    workspace.write(
        "c.toml",
        format!(
            "format = 1\n[[port]]\nname = \"p\"\n{}",
            stream("pitch, left", "p", 7, &window("1ms", "200us", "260us"))
        ),
    );
    // Three and a half seconds of frames, then one more an hour later.
    let times = (0..3500)
        .map(|n| n * MS + if n < 1000 { 210_000 } else { 272_000 })
        .chain([3_600_000 * MS + 199_000]);
    workspace.write("in.pcap", pcap(times.map(|time| (1_700_000_000_000 * MS + time, numbered(7, 0)))));

    let text = workspace.run("foodog replay c.toml in.pcap").success();
    assert!(text.contains("2500 by 12.0us") && text.contains("1000 at 10.0us"), "{text}");
    let report = workspace.run("foodog replay c.toml in.pcap --json --hlog out.hlog").json();
    let stream = &report["streams"][0];
    assert_eq!(stream["late"]["buckets"], serde_json::json!([[12_031, 2500]]));
    let zones = [("early", "early"), ("in-window", "in_window"), ("late", "late")];
    let expected =
        zones.map(|(tag, field)| (format!("stream/pitch%2C%20left/{tag}"), count_and_median(&stream[field])));
    assert_eq!(read_log(&workspace, "out.hlog"), expected.into());
    let log = workspace.read("out.hlog");
    let starts: Vec<_> =
        log.lines().filter_map(|line| line.strip_prefix("Tag=")?.split(',').nth(1)).collect();
    assert_eq!(starts, ["0.000", "1.000", "2.000", "3.000", "3599.000"]);
}

#[test]
fn talk_and_listen_measure_each_fault_through_a_bridge() {
    let Some(lab) = Lab::new(2).filter(|_| has_log_reader()) else { return };
    let names = ["good", "early", "late", "drifting", "babbling"];
    let streams: String = (0..)
        .zip(names)
        .map(|(n, name)| stream(name, "p0", 0x0100_5e00_0000 + n, &window("40ms", "10ms", "30ms")))
        .collect();
    let bridge = lab.bridge_with(&lab.config(&streams), "--json --hlog bridge.hlog --hlog-interval 200ms");
    let mut listener =
        lab.spawn("foodog listen bridge.toml -i h1 --json --hlog listener.hlog --hlog-interval 200ms");
    listener.wait_for("listening on h1");
    let mut tap = Tap::on("h1");
    let faults = "--early early=8ms --late late=1ms --drift drifting=20000 --babble babbling=15ms";
    let sent = lab.run(&format!("foodog talk bridge.toml -i h0 --count 50 --json {faults}")).json();
    lab.wait_for_xdp("p0", 250);
    let (bridge, heard) = (bridge.stop(), listener.interrupt().json());
    let (bridge_log, listener_log, arrived) =
        (read_log(&lab, "bridge.hlog"), read_log(&lab, "listener.hlog"), tap.rest());

    for (n, name) in (0..).zip(names) {
        let (policed, heard) = (named(&bridge["streams"], name), named(&heard["streams"], name));
        assert_eq!([&named(&sent["streams"], name)["sent"], &policed["matched"]], [50, 50]);
        let passed = number(&policed["passed"]);
        assert_eq!(arrived.iter().filter(|frame| frame[5] == n).count() as u64, passed);
        assert_eq!(
            [&heard["received"], &heard["reordered"], &heard["duplicates"], &heard["negative_latency"]],
            [passed, 0, 0, 0]
        );
        if passed > 0 {
            assert_eq!(
                bridge_log[&format!("stream/{name}/residence")],
                count_and_median(&policed["residence"])
            );
            assert_eq!(listener_log[&format!("stream/{name}/latency")], count_and_median(&heard["latency"]));
            assert!(number(&heard["latency"]["p50_ns"]) >= number(&policed["residence"]["p50_ns"]));
        }
    }
    assert!(number(&named(&bridge["streams"], "good")["passed"]) > 0);
}

#[test]
fn the_talkers_frames_match_their_streams_and_tshark_finds_their_checksums_good() {
    let Some(lab) = Lab::new(1).filter(|_| has_tool("tshark")) else { return };
    let rules = [
        "dst-ip = \"198.51.100.7\", protocol = \"udp\", dst-port = 5004, vlan = 7, pcp = 4, dscp = 46",
        "src-ip = \"2001:db8::77\", protocol = \"tcp\", src-port = 102",
        "ethertype = \"ipv6\", dst-port = 4840",
        "src-mac = \"020000000009\", ethertype = 0x88ba",
    ];
    let streams = (0..).zip(rules).map(|(n, rule)| {
        format!("[[stream]]\nname = \"{n}\"\nport = \"p0\"\nperiod = \"1ms\"\nmatch = {{ {rule} }}\n")
    });
    lab.write("c.toml", lab.config(&streams.collect::<String>()));
    let mut tap = Tap::on("p0");
    lab.run("foodog talk c.toml -i h0 --count 3 --size 301").success();
    lab.write("sent.pcap", pcap((0..12).map(|_| (0, tap.receive()))));

    let report = lab.run("foodog replay c.toml sent.pcap --json").json();
    assert!(report["streams"].as_array().unwrap().iter().all(|stream| stream["matched"] == 3), "{report}");
    let checks = "-o ip.check_checksum:TRUE -o udp.check_checksum:TRUE -o tcp.check_checksum:TRUE";
    let fields = "-e frame.len -e ip.checksum.status -e udp.checksum.status -e tcp.checksum.status";
    let listing =
        lab.run(&format!("tshark -n -r sent.pcap {checks} -T fields -E separator=, {fields}")).success();
    assert_eq!(listing, "319,1,1,\n315,,,1\n315,,1,\n315,,,\n".repeat(3));

    lab.run("foodog talk c.toml -i h0 --late x=1us").fails(2, "no stream is named \"x\"");
    lab.run("foodog listen c.toml -i h9").fails(2, "there is no interface \"h9\"");
    lab.run("foodog talk c.toml -i h0 --size 2000").fails(1, "(MTU 1500)");
}
