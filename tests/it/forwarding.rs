//! The live bridge over veth: what crosses it, what does not, and what it counts.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::time::Duration;

use crate::support::lab::{Lab, Tap, now};
use crate::support::*;

const SENSOR: u64 = 0x0100_5e00_0007;
const MARKER: u64 = 0x0100_5e00_00ff;

/// Each frame is judged by the times between which it must have arrived: before it was sent, and
/// when a best-effort frame sent after it came out. Frames whose span has an edge in it prove nothing.
fn check_window_edges(lab: &Lab, config: &str) -> serde_json::Value {
    let (mut talker, mut listener) = (Tap::on("h0"), Tap::on("h1"));
    let bridge =
        lab.bridge(&format!("{config}{}", stream("sensor", "p0", SENSOR, &window("40ms", "30ms", "50ms"))));
    let (mut proven, mut sent, mut arrived) = ([0, 0], 0, 0);
    let mut random = fastrand::Rng::with_seed(1);
    wait_until("enough frames are clear of the edges", || {
        let payload: Vec<_> = (0..random.usize(46..=1500)).map(|_| random.u8(..)).collect();
        let data = frame(SENSOR, 2, &[&[0x88, 0xb5], &payload]);
        let earliest = now();
        talker.send(&data);
        talker.send(&numbered(MARKER, sent));
        let first = listener.receive();
        let passed = first == data;
        assert_eq!(if passed { listener.receive() } else { first }, numbered(MARKER, sent));
        let [from, to] = [earliest, now()].map(|time| (time - 30 * MS) / (20 * MS));
        if from == to {
            assert_eq!(passed, from % 2 == 0, "sent at {earliest}");
            proven[usize::from(passed)] += 1;
        }
        (sent, arrived) = (sent + 1, arrived + u32::from(passed));
        proven.iter().all(|&count| count >= 60)
    });
    let report = bridge.stop();
    let (sensor, ingress) = (&report["streams"][0], &report["ports"][0]["ingress"]);
    assert_eq!(
        [&sensor["passed"], &sensor["in_window"]["count"], &sensor["residence"]["count"]],
        [arrived; 3]
    );
    assert_eq!([&sensor["dropped"]["gate-closed"], &ingress["dropped"]["gate-closed"]], [sent - arrived; 2]);
    assert_eq!(
        number(&sensor["early"]["count"]) + number(&sensor["late"]["count"]),
        u64::from(sent - arrived)
    );
    assert_eq!([&ingress["received"], &report["ports"][1]["egress"]["sent"]], [2 * sent, sent + arrived]);
    report
}

#[test]
fn frames_in_the_window_arrive_byte_for_byte_and_frames_outside_do_not() {
    let Some(lab) = Lab::new(2) else { return };
    let report = check_window_edges(&lab, &lab.config("").replace("sleep", "busy"));
    assert_eq!(report["ports"][0]["interface"]["xdp_mode"], "native");
}

#[test]
fn generic_xdp_polices_alike_and_says_that_it_is_in_use() {
    let Some(lab) = Lab::new(2) else { return };
    let report =
        check_window_edges(&lab, &lab.config("gate-update-threads = 2\n[xdp]\nmode = \"generic\"\n"));
    assert_eq!(report["ports"][0]["interface"]["xdp_mode"], "generic");
    assert!(report["warnings"].to_string().contains("p0: generic XDP"));
}

#[test]
fn vlan_tags_and_frames_of_every_size_survive() {
    let Some(lab) = Lab::new(2) else { return };
    for end in ["p0", "p1", "h0", "h1"] {
        lab.run(&format!("ip link set {end} mtu 3000")).success();
    }
    let (mut talker, mut listener) = (Tap::on("h0"), Tap::on("h1"));
    let bridge = lab
        .bridge(&lab.config("[[stream]]\nname = \"tagged\"\nport = \"p0\"\nmatch = { vlan = 100, pcp = 5 }"));
    let (customer, service) = ([0x81, 0x00, 0xb0, 100], [0x88, 0xa8, 0xa0, 100]);
    let frames = [
        frame(SENSOR, 2, &[&customer, &[0x88, 0xb5], &[1; 3000]]),
        frame(SENSOR, 2, &[&service, &[0x81, 0x00, 0x07, 0xd1, 0x08, 0x06]]),
        frame(SENSOR, 2, &[&[0x81, 0x00, 0xc0, 0, 0x88, 0x92]]),
        frame(SENSOR, 2, &[&[0x00, 0x2e, 0x42, 0x42, 0x03]]),
        numbered(SENSOR, 0)[..20].to_vec(),
    ];
    for data in &frames {
        talker.send(data);
        assert_eq!(&listener.receive(), data);
    }
    assert_eq!(bridge.stop()["streams"][0]["passed"], 2);
}

#[test]
fn ping_and_tcp_cross_three_ports_and_learning_keeps_them_off_the_third() {
    let Some(lab) = Lab::new(3).filter(|_| has_tool("ping")) else { return };
    let hosts = [0, 1, 2].map(|port| lab.host(port));
    for (port, host) in hosts.iter().enumerate() {
        host.inside(|| lab.run(&format!("ethtool -K h{port} tx off")).success());
    }
    let bridge = lab.bridge(&lab.config(""));
    for (from, to) in [(0, 1), (1, 2), (2, 0)] {
        hosts[from].inside(|| lab.run(&format!("ping -c 2 -i 0.05 -w 30 192.0.2.{}", to + 1)).success());
    }
    let data: Vec<u8> = (0..2_000_000u32).map(|n| (n % 251) as u8).collect();
    for (from, to) in [(0, 1), (1, 2), (2, 0)] {
        let mut bystander = hosts[3 - from - to].inside(|| Tap::on(&format!("h{}", 3 - from - to)));
        let server = hosts[to].inside(|| TcpListener::bind((format!("192.0.2.{}", to + 1), 0)).unwrap());
        let address = server.local_addr().unwrap();
        let mut client =
            hosts[from].inside(|| TcpStream::connect_timeout(&address, Duration::from_secs(30)).unwrap());
        let (mut accepted, mut received) = (server.accept().unwrap().0, vec![0; data.len()]);
        accepted.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        std::thread::scope(|scope| {
            scope.spawn(|| client.write_all(&data).unwrap());
            accepted.read_exact(&mut received).unwrap();
        });
        assert!(received == data);
        let port = address.port().to_be_bytes();
        assert!(!bystander.rest().iter().any(|frame| frame[12..14] == [8, 0] && frame[36..38] == port));
    }
    assert_eq!(bridge.stop()["bridge"]["stations"], 3);
}

#[test]
fn four_rx_queues_with_two_workers_lose_nothing_and_keep_each_flow_in_order() {
    let Some(lab) = Lab::with_queues(2, 4) else { return };
    let mut taps = [Tap::on("h0"), Tap::on("h1")];
    let everything = "[[stream]]\nname = \"udp\"\nport = \"p0\"\nmatch = { dst-port = 9 }\n";
    let bridge = lab.bridge(&lab.config(&format!("count = 2\n{everything}{}", window("1ms", "0", "1ms"))));
    let udp = |number: u32| {
        let ip = [0x08, 0x00, 0x45, 0, 0, 46, 0, 0, 0, 0, 64, 17, 0, 0, 192, 0, 2, 1, 192, 0, 2, 2];
        frame(SENSOR, 2, &[&ip, &[4, (number % 128) as u8, 0, 9, 0, 26, 0, 0], &number.to_be_bytes()])
    };
    let sent: Vec<_> = (0..10_000).map(udp).collect();
    let by_flow = |mut frames: Vec<Vec<u8>>| (frames.sort_by_key(|frame| frame[35]), frames).1;
    for port in ["p0", "p1"] {
        let [near, far] = &mut taps;
        assert!(by_flow(near.pump(far, &sent, |_| true)) == by_flow(sent.clone()));
        let statistics = lab.run(&format!("ethtool -S {port}")).success();
        let busy = statistics.lines().filter(|line| {
            line.contains("rx_queue") && line.contains("xdp_redirect") && !line.ends_with(": 0")
        });
        assert_eq!(busy.count(), 4, "{statistics}");
        taps.swap(0, 1);
    }
    let report = bridge.stop();
    for port in report["ports"].as_array().unwrap() {
        assert_eq!(
            [&port["ingress"]["received"], &port["egress"]["sent"], &port["interface"]["rx_queues"]],
            [10_000, 10_000, 4]
        );
    }
    let stream = &report["streams"][0];
    assert_eq!(
        [&stream["passed"], &stream["in_window"]["count"], &stream["residence"]["count"]],
        [10_000; 3]
    );
    assert!(taps.iter_mut().all(|tap| tap.rest().is_empty()));
}

#[test]
fn gptp_and_lldp_reach_a_host_socket_while_bpdus_and_other_ptp_are_bridged() {
    let Some(lab) = Lab::new(2) else { return };
    let (mut ends, mut sockets) = ([Tap::on("h0"), Tap::on("h1")], [Tap::on("p0"), Tap::on("p1")]);
    let bridge = lab.bridge(&lab.config("").replace("\"p1\"", "\"p1\", ptp = \"host\""));
    let [gptp, lldp, bpdu, ptp] = [
        (0x0180_c200_000e, [0x88, 0xf7]),
        (0x0180_c200_000e, [0x88, 0xcc]),
        (0x0180_c200_0000, [0, 46]),
        (0x011b_1900_0000, [0x88, 0xf7]),
    ]
    .map(|(dst, ethertype)| frame(dst, 2, &[&ethertype, &[0x10, 0x02, 0, 44]]));

    [&gptp, &lldp, &bpdu, &ptp].into_iter().for_each(|data| ends[0].send(data));
    assert_eq!([sockets[0].receive(), sockets[0].receive()], [gptp, lldp]);
    assert_eq!([ends[1].receive(), ends[1].receive()], [bpdu, ptp.clone()]);
    ends[1].send(&ptp);
    assert_eq!(sockets[1].receive(), ptp);

    let report = bridge.stop();
    assert_eq!([0, 1].map(|port| number(&report["ports"][port]["ingress"]["host"])), [2, 1]);
    assert!(ends.iter_mut().chain(&mut sockets).all(|tap| tap.rest().is_empty()));
}

#[test]
fn static_egress_routes_and_flooding_choose_the_ports() {
    let Some(lab) = Lab::new(4) else { return };
    let mut taps = ["h0", "h1", "h2", "h3"].map(Tap::on);
    let route = "[[route]]\ndst-mac = \"010000000002\"\negress = [\"p0\", \"p3\"]\n";
    let config =
        format!("count = 2\n{}{route}", stream("fixed", "p0", 0x0100_0000_0001, "egress = [\"p1\", \"p2\"]"));
    let bridge = lab.bridge(&lab.config(&config));
    let [fixed, routed, flooded] = [1, 2, 3].map(|last| numbered(0x0100_0000_0000 + last, 7));
    [&fixed, &routed, &flooded].into_iter().for_each(|data| taps[0].send(data));
    for (tap, first) in taps[1..].iter_mut().zip([&fixed, &fixed, &routed]) {
        assert_eq!([&tap.receive(), &tap.receive()], [first, &flooded]);
    }
    bridge.stop();
    assert!(taps.iter_mut().all(|tap| tap.rest().is_empty()));
}

#[test]
fn frames_that_wait_together_leave_in_strict_priority() {
    let Some(lab) = Lab::new(2) else { return };
    let (mut talker, mut listener) = (Tap::on("h0"), Tap::on("h1"));
    let bridge = lab.bridge(&lab.config(&stream("urgent", "p0", SENSOR, "queue = 7")));
    let tagged = |pcp: u8, number: u8| frame(MARKER, 2, &[&[0x81, 0, pcp << 5, 1, 0x88, 0xb5, number]]);
    let sent = [tagged(0, 0), tagged(3, 1), numbered(SENSOR, 2), tagged(0, 3), tagged(6, 4), tagged(3, 5)];
    bridge.while_frozen(|| {
        sent.iter().for_each(|data| talker.send(data));
        lab.wait_for_xdp("p0", sent.len());
    });
    assert_eq!([(); 6].map(|()| listener.receive()), [2, 4, 1, 5, 0, 3].map(|index| sent[index].clone()));
    bridge.stop();
}

#[test]
fn the_counters_add_up_to_the_frames_sent_whatever_drops_them() {
    let Some(lab) = Lab::new(3) else { return };
    lab.run("ip link set p1 mtu 1000").success();
    lab.run("ip link set h2 down").success();
    let (mut talker, mut listener) = (Tap::on("h0"), Tap::on("h1"));
    let never = format!("{}base-time = \"4000000000\"", window("1ms", "0", "1ms"));
    let streams = [
        (1, "max-sdu = 10"),
        (2, &never),
        (3, "egress = []"),
        (4, "egress = [\"p1\"]"),
        (5, "egress = [\"p2\"]"),
    ];
    let streams: String = streams.map(|(dst, rest)| stream(&format!("s{dst}"), "p0", dst, rest)).concat();
    let config = lab.config(&format!("[xdp]\nrx-ring = 64\n{streams}")).replacen(
        "\"p0\"",
        "\"p0\", unmatched = \"drop\"",
        1,
    );
    let bridge = lab.bridge(&config);

    let mut sent: Vec<_> = [1, 2, 2, 3, 5, 6, 6, 6, 0x0180_c200_000e].map(|dst| numbered(dst, 0)).into();
    sent.push(frame(4, 2, &[&[0x88, 0xb5], &[0; 1001]]));
    sent.push(numbered(4, 0));
    sent.iter().for_each(|data| talker.send(data));
    assert_eq!(listener.receive(), numbered(4, 0));
    bridge.while_frozen(|| {
        (0..500).for_each(|number| talker.send(&numbered(4, number)));
        lab.wait_for_xdp("p0", 511);
    });

    let report = bridge.stop();
    let (ingress, dropped) = (&report["ports"][0]["ingress"], &report["ports"][0]["ingress"]["dropped"]);
    assert_eq!([&ingress["received"], &ingress["host"]], [511, 1]);
    assert_eq!(
        ["oversize", "gate-closed", "no-egress", "unmatched"].map(|reason| number(&dropped[reason])),
        [1, 2, 1, 3]
    );
    let in_kernel = number(&dropped["rx-no-buffer"]) + number(&dropped["rx-ring-full"]);
    assert!(in_kernel >= 500 - 64, "{dropped}");
    assert_eq!(listener.rest().len() as u64 + in_kernel, 500);
    assert_eq!(
        [
            &report["ports"][1]["egress"]["dropped"]["too-big"],
            &report["ports"][2]["egress"]["dropped"]["link-down"]
        ],
        [1, 1]
    );
    assert!(number(&named(&report["streams"], "s2")["starts_in_ns"]) > 0);
}
