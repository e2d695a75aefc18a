//! `foodog replay`: its files, and every form that a capture comes in.

use crate::support::*;

const SENSOR: u64 = 0x0100_5e00_0007;
const START: i64 = 1_700_000_000_000_000_000;

fn workspace() -> Workspace {
    let workspace = Workspace::new();
    let sensor = stream(
        "sensor",
        "in",
        SENSOR,
        &format!("{}queue = 5\nmax-sdu = 100", window("1ms", "200us", "260us")),
    );
    let ports = "format = 1\n[[port]]\nname = \"other\"\nunmatched = \"drop\"\n[[port]]\nname = \"in\"\n";
    workspace.write("c.toml", format!("{ports}{sensor}{}", stream("=SUM(1,\"2\")", "in", 8, "")));
    workspace
}

/// One frame for each verdict, at whole microseconds. The stamps repeat and run backwards.
fn frames() -> Vec<(i64, Vec<u8>)> {
    let large = frame(SENSOR, 2, &[&[0x88, 0xb5], &[0; 101]]);
    let priority_3 = frame(9, 2, &[&[0x81, 0, 0x60, 1, 0x88, 0xb5]]);
    let [sensor, formula, gptp] = [SENSOR, 8, 0x0180_c200_000e].map(|dst| numbered(dst, 0));
    [
        (1200, &sensor),
        (1260, &sensor),
        (199, &sensor),
        (259, &large),
        (259, &priority_3),
        (300, &gptp),
        (300, &formula),
        (301, &vec![0; 13]),
    ]
    .map(|(micros, frame)| (START + micros * 1000, frame.clone()))
    .into()
}

const VERDICTS: &str = "\
frame,time_ns,stream,verdict,queue
1,1700000000001200000,sensor,pass,5
2,1700000000001260000,sensor,gate-closed,
3,1700000000000199000,sensor,gate-closed,
4,1700000000000259000,sensor,oversize,
5,1700000000000259000,,pass,3
6,1700000000000300000,,host,
7,1700000000000300000,\"'=SUM(1,\"\"2\"\")\",pass,0
8,1700000000000301000,,malformed,
";

#[test]
fn every_frame_gets_its_row_and_those_that_pass_are_written_out() {
    let workspace = workspace();
    workspace.write("in.pcap", pcap(frames()));
    for passed in ["out.pcap", "out.pcapng"] {
        let summary = workspace
            .run(&format!("foodog replay c.toml in.pcap --port in --verdicts v.csv --passed {passed}"))
            .success();
        assert!(summary.contains("2 gate-closed, 1 oversize"), "{summary}");
        assert_eq!(workspace.read("v.csv"), VERDICTS);
        assert_eq!(read_pcap(&workspace.path(passed)), [0, 4, 6].map(|index| frames()[index].clone()));
    }
    workspace.run("foodog replay c.toml in.pcap --port other --verdicts v.csv").success();
    assert_eq!(workspace.verdicts("v.csv")[0][2..], ["", "unmatched", ""]);
}

fn big_endian_pcap() -> Vec<u8> {
    let mut file = [0xa1b2_c3d4, 0x0002_0004, 0, 0, 65_535, 1].map(u32::to_be_bytes).concat();
    for (time, frame) in frames() {
        let header =
            [time / 1_000_000_000, time % 1_000_000_000 / 1000, frame.len() as i64, frame.len() as i64];
        file.extend(header.map(|word| (word as u32).to_be_bytes()).concat().into_iter().chain(frame));
    }
    file
}

/// Alternates between an interface that counts picoseconds from an offset, and one with binary
/// fractions of a second that keeps the FCS.
fn exotic_pcapng(big_endian: bool) -> Vec<u8> {
    let int = |value: u64, octets: usize| match big_endian {
        true => value.to_be_bytes()[8 - octets..].to_vec(),
        false => value.to_le_bytes()[..octets].to_vec(),
    };
    let padded = |mut octets: Vec<u8>| (octets.resize(octets.len().next_multiple_of(4), 0), octets).1;
    let block = |kind, body: Vec<u8>| {
        [int(kind, 4), int(body.len() as u64 + 12, 4), body.clone(), int(body.len() as u64 + 12, 4)].concat()
    };
    let option = |code, value: Vec<u8>| [int(code, 2), int(value.len() as u64, 2), padded(value)].concat();
    let interface = |options: [Vec<u8>; 2]| {
        block(1, [int(1, 2), int(0, 2), int(0, 4), options.concat(), int(0, 4)].concat())
    };
    let mut file = block(0x0a0d_0d0a, [int(0x1a2b_3c4d, 4), int(1, 2), int(0, 2), int(u64::MAX, 8)].concat());
    file.extend(interface([option(9, vec![12]), option(14, int(1_700_000_000, 8))]));
    file.extend(interface([option(9, vec![0x80 | 32]), option(13, vec![4])]));
    for (index, (time, mut frame)) in (0..).zip(frames()) {
        let ticks = if index % 2 == 0 {
            (time - START) as u64 * 1000
        } else {
            ((time as u128) << 32).div_ceil(1_000_000_000) as u64
        };
        frame.extend(vec![0xfc; index as usize % 2 * 4]);
        let header = [index % 2, ticks >> 32, ticks & 0xffff_ffff, frame.len() as u64, frame.len() as u64];
        file.extend(block(6, [header.map(|word| int(word, 4)).concat(), padded(frame)].concat()));
    }
    file
}

#[test]
fn every_form_of_capture_gives_the_same_verdicts() {
    if !has_tool("editcap") {
        return;
    }
    let workspace = workspace();
    workspace.write("nano", pcap(frames()));
    workspace.write("swapped", big_endian_pcap());
    workspace.write("little", exotic_pcapng(false));
    workspace.write("big", exotic_pcapng(true));
    for conversion in [
        "editcap -F pcap nano micro",
        "editcap -F modpcap nano modified",
        "editcap -F pcapng nano ng",
        "editcap -s 18 nano snapped",
        "gzip -k ng",
    ] {
        workspace.run(conversion).success();
    }
    for capture in ["swapped", "little", "big", "micro", "modified", "ng", "snapped", "ng.gz"] {
        let finished = workspace.run(&format!("foodog replay c.toml {capture} --port in --verdicts v.csv"));
        assert_eq!((finished.status, finished.stderr.as_str()), (Some(0), ""), "{capture}");
        assert_eq!(workspace.read("v.csv"), VERDICTS, "{capture}");
    }
}

#[test]
fn a_capture_cut_anywhere_gives_its_whole_frames_and_a_warning() {
    let workspace = workspace();
    for whole in [pcap(frames()), exotic_pcapng(false)] {
        for missing in [1, 13, 20] {
            workspace.write("cut", &whole[..whole.len() - missing]);
            let finished = workspace.run("foodog replay c.toml cut --port in --verdicts v.csv");
            assert_eq!(finished.stderr, "warning: cut: ends in the middle of a record, after frame 7\n");
            assert_eq!((finished.status, workspace.verdicts("v.csv").len()), (Some(0), 7));
        }
    }
    workspace.write("empty", pcap([]));
    workspace.run("foodog replay c.toml empty --verdicts v.csv").success();
    assert!(workspace.verdicts("v.csv").is_empty());
}

#[test]
fn a_capture_that_cannot_be_used_gives_one_message_and_overwrites_nothing() {
    let workspace = workspace();
    let good = pcap(frames());
    let changed = |at: usize, value: u32| [&good[..at], &value.to_le_bytes(), &good[at + 4..]].concat();
    workspace.write("v.csv", "earlier results");
    for (contents, message) in [
        (Vec::new(), "bad: is not a pcap or pcapng capture"),
        (b"frame,time\n1,2\n".repeat(9), "bad: is not a pcap or pcapng capture"),
        (changed(20, 113), "bad: frame 1 has link type 113, not Ethernet"),
        (changed(32, 0xfff0_0000), "bad: frame 1 is damaged"),
        ([&[0x1f, 0x8b][..], &good].concat(), "cannot read bad"),
    ] {
        workspace.write("bad", contents);
        workspace.run("foodog replay c.toml bad --verdicts v.csv").fails(2, message);
    }
    workspace.write("good", &good);
    workspace.run("foodog replay c.toml missing --verdicts v.csv").fails(2, "cannot read missing");
    workspace.run("foodog replay c.toml good --port x --verdicts v.csv").fails(2, "no port is named \"x\"");
    workspace.run("foodog replay c.toml good --passed ./good").fails(2, "is already an input");
    workspace.run("foodog replay c.toml good --verdicts /dev/full").fails(1, "cannot write /dev/full");
    assert_eq!(
        (workspace.read("v.csv").as_str(), std::fs::read(workspace.path("good")).unwrap()),
        ("earlier results", good)
    );
}

#[test]
fn a_long_replay_that_fails_keeps_the_verdicts_so_far() {
    let workspace = workspace();
    let good = pcap((0..100_001).map(|n| (START + n * 1000, numbered(SENSOR, 0))).collect::<Vec<_>>());
    workspace.write("damaged", [&good[..], &[0xf0; 100]].concat());
    workspace
        .run("foodog replay c.toml damaged --port in --verdicts v.csv")
        .fails(2, "frame 100002 is damaged");
    let verdicts = workspace.read("v.csv");
    let numbers = verdicts.lines().skip(1).map(|row| row.split(',').next().unwrap().parse::<u32>().unwrap());
    assert!(numbers.eq(1..=100_001));
    workspace.run("foodog replay c.toml damaged --verdicts /dev/full").fails(1, "cannot write /dev/full");
}
