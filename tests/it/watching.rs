//! The control socket, `top`, Prometheus and the capture of dropped frames.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;

use crate::support::lab::{Lab, Process, Tap};
use crate::support::*;

const ODD_NAME: &str = r#"a "b" \ {c}, é"#;

/// Reads the page with Prometheus's own client library, and prints each sample as JSON.
const PARSER: &str = "
import json, sys
from prometheus_client.parser import text_string_to_metric_families
families = list(text_string_to_metric_families(open('page', encoding='utf-8').read()))
assert all(family.type != 'unknown' and family.documentation for family in families)
print(json.dumps([[s.name, s.labels, s.value] for family in families for s in family.samples]))
";

fn bridge_with_traffic<'a>(lab: &'a Lab, options: &str) -> Process<'a> {
    let bridge = lab.bridge_with(&lab.config(&stream(ODD_NAME, "p0", 1, "max-sdu = 46")), options);
    let mut talker = Tap::on("h0");
    talker.send(&frame(1, 2, &[&[0x88, 0xb5], &[0; 400]]));
    (0..3).for_each(|n| talker.send(&numbered(1, n)));
    lab.status_when("three frames are out", |status| {
        status["streams"][0]["residence"]["count"] == 3 && status["ports"][1]["egress"]["sent"] == 3
    });
    bridge
}

#[test]
fn prometheus_parses_the_metrics_which_are_on_loopback() {
    let Some(lab) = Lab::new(2) else { return };
    if !available(
        lab.run_with("/usr/bin/python3 -c", ["import prometheus_client"]).status == Some(0),
        "python3-prometheus-client",
    ) {
        return;
    }
    let bridge = bridge_with_traffic(&lab, "--json --metrics");
    let address = bridge.metrics_address();
    assert_eq!(address, "127.0.0.1:9802");
    assert!(http(&address, "GET / HTTP/1.1\r\n\r\n").starts_with("HTTP/1.1 404"));
    assert!(http(&address, "\u{1}\r\n\r\n").starts_with("HTTP/1.1 400"));
    lab.write(
        "page",
        http(&address, "GET /metrics HTTP/1.1\r\nHost: x\r\n\r\n").split_once("\r\n\r\n").unwrap().1,
    );
    let samples = lab.run_with("/usr/bin/python3 -c", [PARSER]).json();
    for sample in [
        serde_json::json!(["foodog_stream_passed_frames_total", { "stream": ODD_NAME, "port": "p0" }, 3.0]),
        serde_json::json!(["foodog_stream_residence_seconds_count", { "stream": ODD_NAME, "port": "p0" }, 3.0]),
        serde_json::json!(["foodog_port_ingress_dropped_frames_total", { "port": "p0", "reason": "oversize" }, 1.0]),
    ] {
        assert!(samples.as_array().unwrap().contains(&sample), "{sample} is not in {samples}");
    }
    bridge.stop();
}

#[test]
fn only_the_owner_can_use_the_socket_and_stuck_clients_hold_nothing_up() {
    let Some(lab) = Lab::new(2).filter(|_| has_tool("setpriv")) else { return };
    let bridge = bridge_with_traffic(&lab, "--json --metrics 0");
    let socket = lab.path("control.sock");
    assert_eq!(socket.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    std::fs::copy(FOODOG, lab.path("copy")).unwrap();
    std::fs::set_permissions(lab.path(""), PermissionsExt::from_mode(0o755)).unwrap();
    for mode in [0o600, 0o666] {
        std::fs::set_permissions(&socket, PermissionsExt::from_mode(mode)).unwrap();
        lab.run("setpriv --reuid 65534 ./copy status").fails(1, "only the bridge's owner may use");
    }

    let mut silent: Vec<_> = (0..8).map(|_| UnixStream::connect(&socket).unwrap()).collect();
    silent[0].write_all(b"{\"status\":").unwrap();
    silent[1].write_all(b"{\"status\":{\"buckets\":true}}\n").unwrap();
    let _scraper = TcpStream::connect(bridge.metrics_address()).unwrap();
    let (mut talker, mut listener) = (Tap::on("h0"), Tap::on("h1"));
    talker.send(&numbered(1, 9));
    assert_eq!(listener.receive(), numbered(1, 9));
    assert_eq!(lab.status_after(5)["streams"][0]["passed"], 4);

    let mut answer = String::new();
    let mut confused = UnixStream::connect(&socket).unwrap();
    confused.write_all(b"\xff[[[\n").unwrap();
    confused.read_to_string(&mut answer).unwrap();
    assert!(answer.contains("does not understand the request"), "{answer}");
    bridge.stop();
    assert!(!socket.exists());
}

#[test]
fn tshark_reads_each_dropped_frames_reason_up_to_the_limit() {
    let Some(lab) = Lab::new(2).filter(|_| has_tool("tshark")) else { return };
    let mut bridge = bridge_with_traffic(&lab, "--json --drops drops.pcapng --drops-limit 3");
    lab.run("ip link set p1 mtu 500").success();
    let mut talker = Tap::on("h0");
    lab.status_when("frames are too big for p1", |status| {
        Tap::on("h0").send(&frame(2, 4, &[&[0x88, 0xb5], &[0; 600]]));
        number(&status["ports"][1]["egress"]["dropped"]["too-big"]) > 3
    });
    talker.send(&numbered(1, 0));
    bridge.wait_for("warning: the capture of dropped frames has reached its limit");
    bridge.stop();
    let listing = lab.run("tshark -r drops.pcapng -T fields -e frame.interface_name -e frame.len -e frame.cap_len -e frame.comment").success();
    let lines: Vec<_> = listing.lines().collect();
    assert!(
        matches!(lines[..], [first, _, "p0\t614\t256\ttoo-big; leaving p1"] if first.starts_with("p0\t414\t256\toversize; stream a \"b\"")),
        "{listing}"
    );
}

#[test]
fn top_draws_in_a_terminal_leaves_at_q_and_prints_to_a_pipe() {
    let Some(lab) = Lab::new(2).filter(|_| has_tool("tmux")) else { return };
    let bridge = bridge_with_traffic(&lab, "--json");
    assert_eq!(lab.run("foodog top --count 2 --interval 10ms").success().matches(ODD_NAME).count(), 2);
    let tmux = |arguments: &str| lab.run(&format!("tmux -u -f /dev/null -S tmux.sock {arguments}"));
    tmux("new-session -d -x 120 -y 30 foodog top").success();
    wait_until("the stream is on the screen", || tmux("capture-pane -p").stdout.contains("1 oversize"));
    tmux("send-keys q").success();
    wait_until("top has ended", || tmux("has-session").status != Some(0));
    bridge.stop();
}
