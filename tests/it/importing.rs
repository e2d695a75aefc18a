//! `learn`, `import` and `export`.

use std::path::Path;

use crate::support::*;

fn toml(text: &str) -> toml::Table {
    text.parse().unwrap()
}

#[test]
fn learn_finds_profinet_and_powerlink() {
    let Some(captures) = shared_data("captures") else { return };
    let workspace = Workspace::new();
    for (capture, period, streams, least) in
        [("profinet_plc4x.pcapng", "32ms", 1, 218), ("powerlink_first10000.pcapng", "20ms", 6, 8800)]
    {
        let capture = captures.join(capture);
        let learnt = workspace.run_with("foodog learn --port p0", [&capture]).success();
        let periods: Vec<_> = toml(&learnt)["stream"]
            .as_array()
            .unwrap()
            .iter()
            .map(|stream| stream["period"].as_str().unwrap().to_owned())
            .collect();
        assert_eq!(periods, vec![period; streams], "{learnt}");
        assert!(learnt.contains("not periodic") && learnt.contains("its window"), "{learnt}");
        workspace.write("learnt.toml", &learnt);
        let report = workspace.run_with("foodog replay learnt.toml --json", [&capture]).json();
        assert!(
            report["streams"].as_array().unwrap().iter().map(|stream| number(&stream["passed"])).sum::<u64>()
                >= least,
            "{learnt}"
        );
    }
}

#[test]
fn tc_files_read_as_their_comments_say() {
    let Some(files) = shared_data("tc") else { return };
    let workspace = Workspace::new();
    let import = |name: &str| workspace.run_with("foodog import tc", [files.join(name)]);
    let shared = import("shared-gate.txt");
    assert!(
        shared.stderr.contains("shared-gate.txt:3: an internal priority picks the queue"),
        "{}",
        shared.stderr
    );
    let expected = r#"
        format = 1
        port = [{ name = "lan1" }]
        gate = [{ name = "gate-7", initial-state = "open", entries = [{ state = "open", duration = "3ms", queue = 4, max-octets = 2097152 }, { state = "closed", duration = "17ms" }] }]
        meter = [{ name = "meter-of-line-9-1", cir = "10Mbit", cbs = 6144, yellow = "drop" }]
        [[stream]]
        name = "lan1-pref-1-2"
        port = "lan1"
        match = { vlan = "untagged", ethertype = 0x0800, src-ip = "192.0.2.44", protocol = "udp", dst-port = 4840 }
        gate = "gate-7"
        max-sdu = 586
        meter = "meter-of-line-9-1"
        [[stream]]
        name = "lan1-pref-2-1"
        port = "lan1"
        match = { dst-mac = "02:00:00:00:01:0a", vlan = 30 }
        gate = "gate-7""#;
    assert_eq!(toml(&shared.success()), toml(expected));

    let expected = r#"
        format = 1
        [[port]]
        name = "lan2"
        priority-map = [0, 1, 2, 3, 4, 4, 4, 4]
        queue = [{ number = 4, max-sdu = 300 }]
        schedule.base-time = "1500000000.000000000"
        schedule.entries = [{ open = [4], duration = "131.072us" }, { open = [0, 1, 2, 3], duration = "500us" }, { open = [], duration = "250us" }]"#;
    assert_eq!(toml(&import("taprio.txt").success()), toml(expected));

    let mistakes = import("mistakes.txt");
    let causes = [
        ":3: ${START} is an unexpanded variable",
        ":7: \"flags\" does not start a tc command",
        ":9: foodog cannot express \"ip_ttl\"",
    ];
    assert!(
        mistakes.stderr.lines().count() == 3 && causes.iter().all(|cause| mistakes.stderr.contains(cause)),
        "{}",
        mistakes.stderr
    );
    assert_eq!((mistakes.status, mistakes.stdout.as_str()), (Some(2), ""));
}

#[test]
fn tc_commands_read_the_same_however_they_are_pasted() {
    let workspace = Workspace::new();
    let import = |text: &[u8]| {
        workspace.write("tc.txt", text);
        workspace.run("foodog import tc tc.txt")
    };
    let clean = "tc qdisc add dev eth0 handle 100: root mqprio num_tc 3 map 0 0 1 2 queues 2@0 1@2 1@3 hw 0
tc qdisc add dev eth0 parent 100:3 cbs idleslope 20000 sendslope -980000 hicredit 30 locredit -1470
tc filter add dev eth1 ingress protocol 802.1Q flower dst_mac 02:00:00:00:00:0a \\
  vlan_id 5 action gate index 1 sched-entry open 200us 3 sched-entry close 800us
";
    let expected = import(clean.as_bytes()).success();
    assert!(
        expected.contains("speed = \"1Gbit\"")
            && expected.contains("number = 1\nidle-slope = \"20Mbit\"")
            && expected.contains("duration = \"200us\", queue = 2"),
        "{expected}"
    );
    let pasted = [
        clean.replace("tc q", "\x1b[01;32mme@lab\x1b[00m:~$ \x1b[?2004htc q"),
        clean.replace("tc q", "# tc q").replace("tc f", "# tc f"),
        clean.replace("tc q", "root@lab:~# /sbin/tc q").replace("tc f", "$ sudo -E tc f").replace("\n  vlan", "\n> vlan"),
        format!("#!/bin/sh\nset -e\ntc qdisc del dev eth0 root 2>/dev/null || true\n{clean}# tc filter add dev eth9 ingress\n").replace('\n', " \r\n\r\n"),
        clean.replace("02:00:00:00:00:0a", "0200.0000.000A").replace("200us", "200\u{b5}s").replace("open", "OPEN").replace("hw 0", "hw 0 # software"),
    ];
    for text in pasted {
        assert_eq!(import(text.as_bytes()).success(), expected, "{text}");
    }
    assert_eq!(
        import(
            &"\u{feff}"
                .encode_utf16()
                .chain(clean.encode_utf16())
                .flat_map(u16::to_le_bytes)
                .collect::<Vec<_>>()
        )
        .success(),
        expected
    );
    let refused = [
        ("00:0a", "00:0a/ff:ff:ff:00:00:00", ":3: dst_mac: foodog matches one value"),
        ("eth1 ingress", "eth1 egress", ":3: foodog polices at ingress"),
        ("100:3", "100:9", ":2: the parent of cbs"),
        (" sched-entry open 200us 3 sched-entry close 800us", "", ":4: this gate has no sched-entry"),
        ("800us", "800us action police rate 1mbit burst 1k", "tc's default is to reclassify"),
        ("800us", "`touch executed`", "nothing is executed"),
    ];
    for (from, to, message) in refused {
        import(clean.replace(from, to).as_bytes()).fails(2, message);
    }
}

#[test]
fn a_vendors_yang_files_import_or_are_refused_with_the_cause() {
    let Some(folder) = shared_data("yang/instances") else { return };
    let workspace = Workspace::new();
    let import = |names: &str| {
        workspace
            .run_with("foodog import yang", names.split(' ').map(|name| folder.join(format!("{name}.xml"))))
    };
    import("qbu-swp0").fails(2, "foodog has no frame preemption");
    for alone in ["switch_qci_enable", "stream-filters-swp0-enable"] {
        import(alone).fails(2, "no stream-identity has its stream-handle, 1");
    }
    let cases = [
        (
            "flow-meters-swp0-enable",
            "cir = \"100Mbit\"\ncbs = 4000\neir = \"100Mbit\"\nebs = 4000\ncoupling = true",
            "flow-meter-enabled of ieee802-dot1q-qci-augment",
        ),
        (
            "stream-gates-swp0-enable",
            "base-time = \"0.000005000\"\ncycle-time = \"8us\"\ncycle-time-extension = \"1us\"",
            "no stream uses gate",
        ),
        (
            "qbv-swp0-enable",
            "cycle-time = \"100us\"\ninitially-open = [0, 1, 2, 3, 4, 5, 6]",
            "longer than its cycle",
        ),
        ("streamid-swp0-enable", "match = { dst-mac = \"74:d0:2b:08:22:64\", vlan = 5 }", ""),
        (
            "streamid-swp0-enable switch_qci_enable",
            "vlan = 5, pcp = 4 }\ngate = \"gate-1\"\nmax-sdu = 800\nmeter = \"meter-68\"",
            "stream-filter-enabled",
        ),
        (
            "stream-filters-swp0-enable stream-gates-swp0-enable streamid-swp0-enable",
            "{ state = \"closed\", duration = \"8us\", queue = 3 }",
            "nanoseconds is 5000 here, which replaces the 0",
        ),
    ];
    for (names, part, warning) in cases {
        let finished = import(names);
        assert!(
            finished.stdout.contains(part) && finished.stderr.contains(warning),
            "{names}: {}{}",
            finished.stdout,
            finished.stderr
        );
        finished.success();
    }
}

const EXPORTED: &str = r#"format = 1
[[port]]
name = "in<&>"
priority-map = [1, 0, 2, 3, 4, 5, 7, 6]
[[port]]
name = "out"
speed = "1Gbit"
schedule = { base-time = "5", entries = [{ open = [7], duration = "100us" }, { open = [0, 1], duration = "6s" }] }
queue = [{ number = 1, max-sdu = 500, idle-slope = "10Mbit" }]
[[gate]]
name = "shared"
cycle-time = "700us"
base-time = "0.001"
initial-state = "open"
entries = [{ state = "open", duration = "200us", max-octets = 300 }, { state = "closed", duration = "100us" }, { state = "open", duration = "1ms", queue = 2 }]
[[meter]]
name = "m"
cir = "1Mbit"
cbs = 200
eir = "500kbit"
ebs = 100
yellow = "drop"
"#;

pub fn yanglint(workspace: &Workspace, modules: &Path, kind: &str, file: &str) {
    let modules = std::fs::read_dir(modules).unwrap().map(|entry| entry.unwrap().path());
    let finished = workspace.run_with(&format!("yanglint --type {kind}"), modules.chain([file.into()]));
    assert!(finished.status == Some(0) && !finished.stderr.contains("err"), "{}", finished.stderr);
}

#[test]
fn exports_pass_yanglint_and_give_the_same_verdicts_when_imported_again() {
    let Some(modules) = shared_data("yang/modules").filter(|_| has_tool("yanglint")) else { return };
    let workspace = Workspace::new();
    let streams = [
        (
            "dst-mac = \"020000000001\", vlan = 5, pcp = 6",
            window("1ms", "200us", "600us") + "queue = 3\nmax-sdu = 60",
        ),
        ("dst-mac = \"020000000001\", vlan = 5", window("4800Hz", "150us", "300us")),
        (
            "dst-mac = \"020000000002\"",
            window("1/3000s", "0", "333333ns") + "base-time = \"0.02\"\ninitial-state = \"open\"\nqueue = 1",
        ),
        ("dst-mac = \"020000000003\"", "gate = \"shared\"\nqueue = 4".into()),
        ("src-mac = \"020000000004\", vlan = 6", "gate = \"shared\"\nqueue = 4\nmeter = \"m\"".into()),
        (
            "dst-mac = \"020000000005\", dst-ip = \"192.0.2.9\", protocol = \"udp\", dst-port = 5004",
            "queue = 6\nmeter = \"m\"".into(),
        ),
    ];
    let streams: String = (0..)
        .zip(streams)
        .map(|(name, (rule, rest))| {
            format!("[[stream]]\nname = \"s{name}\"\nport = \"in<&>\"\nmatch = {{ {rule} }}\n{rest}\n")
        })
        .collect();
    let original = format!("{EXPORTED}{streams}");
    workspace.write("original.toml", &original);
    let mut rng = fastrand::Rng::with_seed(1);
    let udp = [
        &[8, 0, 0x45, 0, 0, 46, 0, 0, 0, 0, 64, 17, 0, 0, 192, 0, 2, 1, 192, 0, 2, 9, 0, 9][..],
        &5004u16.to_be_bytes(),
    ]
    .concat();
    let frames = (0..6000).map(|index| {
        let tag = [0x81, 0, [0, 6, 7][rng.usize(..3)] << 5, rng.u8(5..7)];
        let mut frame =
            frame((2 << 40) + rng.u64(1..7), (2 << 40) + rng.u64(3..5), &[&tag[..4 * rng.usize(..2)], &udp]);
        frame.resize(rng.usize(60..100), 0);
        (index * 9973, frame)
    });
    workspace.write("in.pcap", pcap(frames));
    let verdicts = |config: &str| {
        workspace.run(&format!("foodog replay {config} in.pcap --verdicts verdicts.csv")).success();
        workspace
            .verdicts("verdicts.csv")
            .into_iter()
            .map(|row| [row[3].clone(), row[4].clone()])
            .collect::<Vec<_>>()
    };
    let expected = verdicts("original.toml");
    assert!(
        ["pass", "gate-closed", "oversize", "octets-exceeded", "meter-red"]
            .iter()
            .all(|verdict| expected.iter().any(|row| row[0] == *verdict))
    );
    for format in ["xml", "json"] {
        let file = format!("export.{format}");
        workspace.write(
            &file,
            workspace.run(&format!("foodog export yang original.toml --format {format}")).success(),
        );
        yanglint(&workspace, &modules, "config", &file);
        let imported = workspace.run(&format!("foodog import yang {file}")).success();
        workspace.write("imported.toml", &imported);
        assert!(verdicts("imported.toml") == expected, "{imported}");
        assert!(
            imported.contains("window = { open = \"200us\", close = \"600us\" }")
                && imported.contains("idle-slope = \"10Mbit\""),
            "{imported}"
        );
    }

    for (from, to) in
        [("dst-mac = \"020000000003\"", "ethertype = 0x88b5"), ("dst-mac = \"020000000002\"", "vlan = 5")]
    {
        workspace.write("wider.toml", original.replace(from, to));
        workspace.run("foodog export yang wider.toml").fails(2, "--approximate writes the nearest");
        workspace.run("foodog export yang wider.toml --approximate").success();
    }
    let xml = workspace.read("export.xml");
    let refused = [
        (xml.replace("<vlan>5<", "<vlan>5000<"), "vlan: expected a whole number up to 4095"),
        (
            xml.replace("<stream-gate-ref>2<", "<stream-gate-ref>99<"),
            "stream-filter-instance-table 1: its stream-gate-ref, 99, leads nowhere",
        ),
        (xml.replace("psfp-bridge", "stream-filters-gates"), "laid out as in a draft"),
        (xml.replace("</bridges>", ""), "<bridges> is never closed"),
        ("<a>".repeat(100_000), "64 levels"),
        ("<!DOCTYPE a [<!ENTITY b \"c\">]><a/>".into(), "document type declarations"),
        ("[".repeat(100_000), "is not JSON"),
    ];
    for (text, message) in refused {
        workspace.write("bad.xml", text);
        workspace.run("foodog import yang bad.xml").fails(2, message);
    }
}
