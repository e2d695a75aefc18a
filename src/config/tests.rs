//! Reading configurations: what values mean, and what users are told when one is wrong.

use super::*;
use crate::counter::Writers;
use crate::psfp::Rate;
use crate::wire::Mac;

const PORTS: &str = "format = 1\n[[port]]\nname = \"a\"\n[[port]]\nname = \"b\"\n";
/// Its last line is line 9.
const STREAM: &str = "[[stream]]\nname = \"s\"\nport = \"a\"\nmatch = { vlan = 1 }\n";

fn parse(rest: &str) -> Result<Config, ConfigError> {
    Config::parse(&format!("{PORTS}{rest}"), "bridge.toml")
}

#[track_caller]
fn assert_refused(outcome: Result<Config, ConfigError>, start: &str) {
    let message = outcome.map(drop).unwrap_err().to_string();
    assert!(message.starts_with(start) && !message.contains('\n'), "{message}");
}

#[test]
fn values_are_read_exactly_however_they_are_spelt() {
    for text in ["1.5ms", "1500us", " 1500 µs ", "1_500_000NS", "0.0015s", "3/2ms", ".0015 s"] {
        assert_eq!(Nanos::parse(text), Ok(Nanos(1_500_000)), "{text}");
    }
    for text in ["1/4800s", "4800Hz", "4.8 kHz", "625/3us"] {
        assert_eq!(Period::parse(text).ok(), Period::from_ratio(625_000, 3), "{text}");
    }
    for text in ["01:00:5e:00:00:AB", "01-00-5E-00-00-ab", "0100.5e00.00ab", "01005e0000ab"] {
        assert_eq!(Mac::parse(text), Ok(Mac(0x0100_5e00_00ab)), "{text}");
    }
    assert_eq!(Instant::parse("1700000000.000250001"), Ok(Instant(1_700_000_000_000_250_001)));
    assert_eq!(Rate::parse("2.5 Gbit/s"), Ok(Rate(2_500_000_000)));
}

#[test]
fn values_that_are_ambiguous_or_out_of_range_are_refused() {
    let nines = "9".repeat(29);
    for text in [
        "",
        "5",
        "-1ms",
        "1,5ms",
        "1 500us",
        "1.2.3ms",
        "1/0s",
        "0.5ns",
        "1e3us",
        "ms",
        "2592001s",
        &format!("{nines}s"),
        &format!("9{nines}s"),
    ] {
        assert!(Nanos::parse(text).is_err(), "{text}");
    }
    for text in ["0", "0Hz", "0.5ns", &format!("1/.{}s", &nines[1..]), &format!(".{}Hz", &nines[1..])] {
        assert!(Period::parse(text).is_err(), "{text}");
    }
    for text in ["01:00:5e:00:00", "1:00:5e:00:00:007", "+1005e0000ab", "01:00:5e:00:00:é"] {
        assert!(Mac::parse(text).is_err(), "{text}");
    }
    assert!(Rate::parse("20Mbps").unwrap_err().contains("octets to tc"));
    assert!(Instant::parse("1700000000000000000").unwrap_err().contains("the unit is seconds"));
}

#[test]
fn a_wrong_stream_is_refused_with_its_line_and_the_cause() {
    let window =
        |open, close| format!("period = \"1ms\"\nwindow = {{ open = \"{open}\", close = \"{close}\" }}");
    for (rest, start) in [
        (&*window("200us", "2.3ms"), "11: window closes at 2.3ms, more than one period (1ms) after it opens"),
        (&window("900us", "100us"), "11: window closes at 100us, which is not after it opens (900us)"),
        (&window("1ms", "1.1ms"), "11: window opens at 1ms, which is not within the period"),
        (&window("1xs", "2us"), "11: open: expected a duration"),
        (&(window("0", "1us") + "\ngate = \"g\""), "12: a stream has a window or a gate, not both"),
        ("window = { open = \"0\", close = \"1us\" }", "10: a window needs a period"),
        ("period = \"1ms\"\nbase-time = 1700000000.00025", "11: base-time: invalid type: floating point"),
        ("perod = \"1ms\"", "10: unknown key `perod`"),
        ("queue = 8", "10: queue: expected a queue from 0 to 7, found \"8\""),
        ("egress = [\"c\"]", "10: no port is named \"c\"; the ports are \"a\", \"b\""),
        ("egress = [\"b\", \"a\"]", "10: a stream cannot leave by the port that it arrives on"),
        ("meter = \"m\"", "10: no meter is named \"m\"; add a [[meter]]"),
        (STREAM, "11: the stream on line 7 is already named \"s\""),
        ("queue = ", "10: "),
    ] {
        assert_refused(parse(&format!("{STREAM}{rest}")), &format!("bridge.toml:{start}"));
    }
}

#[test]
fn a_match_that_no_frame_can_meet_is_refused() {
    for (rule, start) in [
        ("vlan = \"untagged\", pcp = 3", "an untagged frame has no pcp"),
        ("src-ip = \"::1\", dst-ip = \"192.0.2.1\"", "src-ip and dst-ip must both"),
        ("ethertype = 0x8892, dscp = 1", "no frame with this ethertype"),
        ("ethertype = \"ipv6\", dst-ip = \"192.0.2.1\"", "no frame with this ethertype"),
        ("protocol = \"icmp\", dst-port = 1", "this protocol has no ports"),
        ("ethertype = \"0x8100\"", "ethertype: \"0x8100\" starts a VLAN tag"),
        ("dst-ip = \"10.0.0.0/8\"", "dst-ip: expected one IPv4 or IPv6 address"),
    ] {
        assert_refused(parse(&STREAM.replace("vlan = 1", rule)), &format!("bridge.toml:9: {start}"));
    }
}

#[test]
fn a_wrong_file_is_refused_as_a_whole() {
    assert_refused(Config::parse("", "f"), "f: does not say its format");
    assert_refused(Config::parse("format = 1", "f"), "f: has no ports");
    assert_refused(
        Config::parse("format = 2\nnew-key = 1", "f"),
        "f:1: this foodog reads format 1, not format 2",
    );
    assert_refused(
        Config::parse("format = 1\n[port]\nname = \"a\"", "f"),
        "f:2: expected a list; a table that can repeat",
    );
    assert_refused(
        parse("[workers]\ncount = 2\ncores = [1]"),
        "bridge.toml:8: cores needs one core for each worker",
    );
    assert_refused(parse("[[gate]]\nname = \"g\""), "bridge.toml:7: a gate needs entries");
    assert_refused(
        parse("[[port]]\nname = \"x\\u001b[2J\""),
        "bridge.toml:7: a port's name has 1 to 128 characters",
    );
    assert_refused(
        parse(&"[[stream]]\n".repeat(65_537)),
        "bridge.toml:65542: there are more [[stream]] tables than the limit, 65536",
    );
    assert_refused(parse(&format!("x = {}", "[".repeat(100_000))), "bridge.toml:6: ");
}

#[test]
fn what_pasting_from_a_page_leaves_behind_is_named() {
    for (text, cause) in [
        ("```toml", "Markdown fence"),
        ("format =\u{a0}1", "no-break space"),
        ("a = \u{201c}b\u{201d}", "curly quotes"),
    ] {
        assert!(Config::parse(text, "f").unwrap_err().to_string().contains(cause), "{text}");
    }
}

#[test]
fn a_stream_that_an_earlier_one_hides_gets_a_warning() {
    let narrower = STREAM.replace("\"s\"", "\"t\"").replace("vlan = 1", "vlan = 1, dst-port = 9");
    let warnings = |text: String| {
        let config = parse(&text).unwrap();
        config.warnings(&config.compile(Writers::One)).iter().map(ToString::to_string).collect::<Vec<_>>()
    };
    assert_eq!(
        warnings(format!("{STREAM}{narrower}")),
        ["bridge.toml:11: stream \"t\" gets no frames: \"s\" comes first and matches them all"]
    );
    assert_eq!(warnings(format!("{narrower}{STREAM}")), [""; 0]);
}

#[test]
fn the_hyperperiod_of_rational_and_coprime_periods_is_exact_until_it_saturates() {
    let memory = |periods: &[String]| {
        let stream = |(n, period)| {
            format!(
                "{}period = \"{period}\"\nwindow = {{ open = 0, close = \"1us\" }}\n",
                STREAM.replace("\"s\"", &format!("\"{n}\""))
            )
        };
        parse(&periods.iter().enumerate().map(stream).collect::<String>()).unwrap().memory()
    };
    // 1/4800 s and 1 ms repeat together after 5 ms: 24 frames and 5.
    let mixed = memory(&["1/4800s".into(), "1ms".into()]);
    assert_eq!((mixed.standard_bits, mixed.foodog_bits), ((36u32 * (49 + 11)).into(), 2 * 94));
    let coprime = memory(&(0..600).map(|n| format!("{}ns", 1_000_000 + n)).collect::<Vec<_>>());
    assert_eq!((coprime.saturated, coprime.foodog_bits), (true, 600 * 96));
}

#[test]
fn a_configuration_is_written_as_it_reads_back() {
    let everything = r#"format = 1
        clock = { source = "/dev/ptp1", on-loss = "close" }
        bridge = { learning = false, ageing-time = "1s", max-stations = 64 }
        workers = { cores = [1, 2], polling = "sleep", realtime-priority = 3, lock-memory = true, gate-update-threads = 2 }
        xdp = { mode = "native", zero-copy = "require", rx-ring = 64, tx-ring = 32 }
        route = [{ dst-mac = "020000000001", vlan = 3, egress = ["a"] }]
        meter = [{ name = "m", cir = "1.000000001Gbit", cbs = 1, eir = "2kbit", ebs = 3, coupling = true, color-aware = true, yellow = "drop", length = "sdu", block-on-red = true }]
        gate = [{ name = "g", base-time = "1.5", cycle-time = "4800Hz", cycle-time-extension = "1us", initial-state = "open", initial-queue = 2, block-on-invalid-rx = true, block-on-octets-exceeded = true, entries = [{ state = "open", duration = "1us", queue = 1, max-octets = 0 }] }]
        [[port]]
        name = "a"
        unmatched = "drop"
        ptp = "host"
        priority-map = [1, 0, 2, 3, 4, 5, 6, 7]
        hardware-stamps = "off"
        allow-vlan-offloads = true
        queue-depth = 5
        speed = "1Gbit"
        guard-band = "1us"
        schedule = { base-time = "2", cycle-time = "1ms", cycle-time-extension = "2us", initially-open = [], entries = [{ open = [1, 7], duration = "1us" }] }
        queue = [{ number = 3, max-sdu = 100, idle-slope = "1Mbit" }]
        [[stream]]
        name = 'a "quoted" \ name'
        port = "a"
        match = { dst-mac = "020000000001", src-mac = "020000000002", vlan = 0, pcp = 1, ethertype = "ipv6", src-ip = "::1", dst-ip = "::2", dscp = 3, protocol = "sctp", src-port = 4, dst-port = 5 }
        period = "1/3s"
        base-time = "3"
        window = { open = "1us", close = "2us" }
        initial-state = "open"
        queue = 1
        egress = []
        max-sdu = 9
        block-on-oversize = true
        meter = "m"
        observe = true
        [[stream]]
        name = "b"
        port = "a"
        match = { vlan = "untagged" }
        gate = "g"
    "#;
    let without_lines = |config: &Config| {
        format!("{config:#?}").lines().filter(|line| !line.contains(" line: ")).collect::<Vec<_>>().join("\n")
    };
    let config = Config::parse(everything, "test").unwrap();
    let written = config.to_toml("A\nheading", |_| "A note".into());
    assert_eq!(without_lines(&Config::parse(&written, "test").unwrap()), without_lines(&config));
}
