//! Real captures, with tshark as the second opinion.

use std::collections::BTreeMap;
use std::path::Path;

use crate::support::lab::{Lab, Tap};
use crate::support::*;

const FIELDS: [&str; 9] = [
    "frame.time_epoch",
    "eth.dst",
    "eth.src",
    "ieee8021ad.id",
    "vlan.id",
    "eth.type",
    "vlan.etype",
    "ip.dst",
    "udp.dstport",
];

/// For each frame: its time, and the `match` that tshark's reading of it gives, unless it is for the host.
fn dissect(workspace: &Workspace, capture: &Path) -> Vec<(String, Option<String>)> {
    let fields: String = FIELDS.map(|field| format!(" -e {field}")).concat();
    let listing =
        workspace.run_with(&format!("tshark -n -T fields -E occurrence=f{fields} -r"), [capture]).success();
    let read = |line: &str| {
        let [time, dst, src, service_vid, vid, outer_type, inner_type, dst_ip, dst_port] =
            line.split('\t').collect::<Vec<_>>()[..]
        else {
            panic!("{line}");
        };
        let vid = [service_vid, vid, "untagged"].into_iter().find(|vid| !vid.is_empty()).unwrap();
        let ethertype = if vid == "untagged" { outer_type } else { inner_type };
        let keys = [
            ("dst-mac", dst),
            ("src-mac", src),
            ("vlan", vid),
            ("ethertype", ethertype),
            ("dst-ip", dst_ip),
            ("dst-port", dst_port),
        ];
        let rule: Vec<_> = keys
            .iter()
            .filter(|(_, value)| !value.is_empty())
            .map(|(key, value)| format!("{key} = {value:?}"))
            .collect();
        let for_host = dst.starts_with("01:80:c2:00:00:0") && !dst.ends_with("00");
        (time.replace('.', "").parse::<u64>().unwrap().to_string(), (!for_host).then(|| rule.join(", ")))
    };
    listing.lines().map(read).collect()
}

#[test]
fn every_capture_replays_with_the_streams_and_times_that_tshark_sees() {
    let Some(folder) = shared_data("captures").filter(|_| has_tool("tshark")) else { return };
    let workspace = Workspace::new();
    let captures: Vec<_> = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    assert!(captures.len() >= 6);
    for capture in captures {
        let frames = dissect(&workspace, &capture);
        let mut counts = BTreeMap::<&str, u64>::new();
        frames
            .iter()
            .filter_map(|(_, rule)| rule.as_deref())
            .for_each(|rule| *counts.entry(rule).or_default() += 1);
        // The most specific first, since the first match wins.
        let mut rules: Vec<_> = counts.keys().copied().collect();
        rules.sort_by_key(|rule| std::cmp::Reverse(rule.matches('=').count()));
        let streams: String = rules
            .iter()
            .enumerate()
            .map(|(n, rule)| format!("[[stream]]\nname = \"{n}\"\nport = \"p\"\nmatch = {{ {rule} }}\n"))
            .collect();
        workspace.write("c.toml", format!("format = 1\n[[port]]\nname = \"p\"\n{streams}"));

        let report =
            workspace.run_with("foodog replay --port p --verdicts v.csv --json c.toml", [&capture]).json();
        let matched: Vec<_> =
            report["streams"].as_array().unwrap().iter().map(|stream| number(&stream["matched"])).collect();
        assert_eq!(matched, rules.iter().map(|rule| counts[rule]).collect::<Vec<_>>(), "{capture:?}");
        let rows = workspace.verdicts("v.csv");
        assert_eq!(rows.len(), frames.len(), "{capture:?}");
        for (number, (row, (time, rule))) in (1..).zip(rows.iter().zip(&frames)) {
            let stream = rule
                .as_deref()
                .map(|rule| rules.iter().position(|known| *known == rule).unwrap().to_string());
            let verdict = if rule.is_some() { "pass" } else { "host" };
            assert_eq!(
                row[..4],
                [number.to_string(), time.clone(), stream.unwrap_or_default(), verdict.into()],
                "{capture:?}"
            );
        }
    }
}

#[test]
fn the_profinet_and_powerlink_captures_cross_the_live_bridge_unchanged() {
    let Some((folder, lab)) = shared_data("captures").zip(Lab::new(2)) else { return };
    let (mut talker, mut listener) = (Tap::on("h0"), Tap::on("h1"));
    let cyclic = |name, ethertype, period| {
        format!(
            "[[stream]]\nname = \"{name}\"\nport = \"p0\"\nmatch = {{ ethertype = {ethertype} }}\nqueue = 0\n{}",
            window(period, "0", period)
        )
    };
    // Both ends of each conversation are in the capture, so learning would rightly filter them.
    let streams = format!(
        "[bridge]\nlearning = false\n{}{}",
        cyclic("profinet", "0x8892", "32ms"),
        cyclic("powerlink", "0x88ab", "20ms")
    );
    let config =
        lab.config(&streams).replacen("\"p0\"", "\"p0\", priority-map = [0, 0, 0, 0, 0, 0, 0, 0]", 1);
    for (name, file) in [("profinet", "profinet_plc4x.pcapng"), ("powerlink", "powerlink_first10000.pcapng")]
    {
        let bridge = lab.bridge(&config);
        let frames: Vec<_> = read_pcap(&folder.join(file)).into_iter().map(|(_, frame)| frame).collect();
        let bridged = |frame: &[u8]| frame[..6] != [0x01, 0x80, 0xc2, 0, 0, 0x0e];
        assert!(
            talker
                .pump(&mut listener, &frames, bridged)
                .iter()
                .eq(frames.iter().filter(|frame| bridged(frame)))
        );
        lab.wait_for_xdp("p0", if name == "profinet" { frames.len() } else { 277 + frames.len() });

        let (live, replayed) =
            (bridge.stop(), lab.run_with("foodog replay --json bridge.toml", [folder.join(file)]).json());
        assert!(number(&named(&live["streams"], name)["passed"]) >= 218);
        assert_eq!(
            named(&live["streams"], name)["passed_octets"],
            named(&replayed["streams"], name)["passed_octets"]
        );
        for count in ["received", "forwarded", "host"] {
            assert_eq!(live["ports"][0]["ingress"][count], replayed["ports"][0]["ingress"][count]);
        }
    }
}
