//! Input that is past each stated limit, mostly by as much as a file has room for.

use std::path::Path;

const MIB: usize = 1 << 20;

/// `item` with each number in turn for its `#`, until there are `octets`.
fn fill(head: &str, item: &str, tail: &str, octets: usize) -> Vec<u8> {
    let (before, after) = item.split_once('#').map_or((item, None), |(before, after)| (before, Some(after)));
    let Some(after) = after else { return [head, &item.repeat(octets / item.len()), tail].concat().into() };
    let (mut text, mut number) = (head.to_owned(), 0);
    while text.len() < octets {
        text.extend([before, &number.to_string(), after]);
        number += 1;
    }
    (text + tail).into()
}

fn capture(records: impl Iterator<Item = (u32, u32)>) -> Vec<u8> {
    let records = records.flat_map(|(length, station)| [1, 0, length, length, 2, 0, station, 0xb588]);
    [0xa1b2_3c4d, 0x0004_0002, 0, 0, u32::MAX, 1]
        .into_iter()
        .chain(records)
        .flat_map(u32::to_le_bytes)
        .collect()
}

/// Writes each input in `folder`, and calls `check` with its name, the command that reads it under a memory
/// cap, and what that must say.
pub fn for_each(folder: &Path, mut check: impl FnMut(&str, &str, &str)) {
    let write = |name, contents: &[u8]| std::fs::write(folder.join(name), contents).unwrap();
    let mut case = |name: &str, command: &str, input: Vec<u8>, message: &str| {
        write("input", &input);
        check(name, &format!("prlimit --as={} --cpu=30 {command}", 1024 * MIB), message);
    };
    let toml =
        |head: &str, item: &str, tail: &str| fill(&format!("format = 1\n{head}"), item, tail, 31 * MIB);
    let (config, port) = ("foodog check input", "port = [{ name = 'a' }]\n");
    write("bridge.toml", format!("format = 1\n{port}").as_bytes());
    case("An endless configuration", "foodog check /dev/zero", Vec::new(), "limit, 32 MiB");
    case("Streams", config, toml(port, "[[ stream ]]\nname = 's#'\n", ""), "limit, 65536");
    case("Meters, in one list", config, toml("meter = [", "{name='#'},", "]"), "limit, 65536");
    case(
        "Entries of a gate",
        config,
        toml("[[gate]]\nname = 'g'\n", "[[gate.entries]]\n", ""),
        "limit, 65536",
    );
    case("Ports", config, fill("format = 1\n", "[[port]]\nname = 'p#'\n", "", MIB), "limit is 64");
    case("A name", config, toml("port = [{ name = '", "n", "' }]"), "1 to 128 characters");
    case("Nesting in TOML", config, toml("x = ", "[", ""), "limit, 64 levels");
    case("Nesting by dotted keys", config, toml("", "a.", "a = 1"), "limit, 64 levels");
    case("A duration", config, toml("bridge.ageing-time = '", "9", "s'"), "expected a duration");

    let plan = "foodog plan input --out plan";
    case("Nodes of a network", plan, toml("", "[[station]]\nname = 's#'\n", ""), "limit");
    case("Streams of a network", plan, toml("stream = [", "{},", "]"), "limit");
    case("An endless plan", "foodog verify /dev/zero", Vec::new(), "limit, 128 MiB");
    let links = fill("link,q_num,rate,t_proc,t_prop\n", "\"(0, #)\",8,1,0,0\n", "", 31 * MIB);
    case("Rows of CSV", "foodog plan --streams input --topology input --out plan", links, "limit, 262144");

    let tc = "foodog import tc input";
    case("Words of tc", tc, fill("", "a;", "", 31 * MIB), "4000000 words");
    case("Devices of tc", tc, fill("", "tc qdisc add dev d# clsact\n", "", 15 * MIB), "limit of 64 devices");
    case(
        "Filters of tc",
        tc,
        fill("", "tc filter add dev a ingress flower action gate sched-entry open 1ms\n", "", 20 * MIB),
        "65536 filters",
    );

    let yang = "foodog import yang input";
    case("Endless YANG data", "foodog import yang /dev/zero", Vec::new(), "limit, 64 MiB");
    case("Nesting in XML", yang, fill("", "<a>", "", 63 * MIB), "64 levels");
    case("Attributes in XML", yang, fill("<a", " a#=''", "/>", 63 * MIB), "as many attributes");
    case("Nodes in XML", yang, fill("", "<a/>", "", 63 * MIB), "limit, 4000000");
    case("Nesting in JSON", yang, fill("", "{\"a\":", "", 15 * MIB), "recursion limit");
    case("Nodes in JSON", yang, fill("{\"a\":[", "1,", "1]}", 63 * MIB), "limit, 4000000");
    write("netconf.sh", b"exec \"$1\" netconf bridge.toml <input");
    case("A NETCONF message", "sh netconf.sh foodog", fill("", "<a>", "", 65 * MIB), "limit, 64 MiB");

    let long = [capture([(5 << 20, 0)].into_iter()), vec![0; 5 * MIB]].concat();
    case("A record of a capture", "foodog replay bridge.toml input --port a", long, "limit, 4 MiB");
    case(
        "Flows to learn from",
        "foodog learn input",
        capture((0..500_000).map(|flow| (16, flow))),
        "at most 65536 flows",
    );
}
