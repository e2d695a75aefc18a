//! `--report`.

use crate::support::lab::Lab;
use crate::support::*;

#[track_caller]
fn assert_self_contained(page: &str, parts: &[&str]) {
    assert!(parts.iter().all(|part| page.contains(part)), "{parts:?} in {page}");
    assert!(["<script", "src=", "href=", "url("].iter().all(|reference| !page.contains(reference)));
}

#[test]
fn a_replay_and_a_simulation_give_a_page_in_which_names_stay_text() {
    let workspace = Workspace::new();
    let name = |number: u64| if number == 7 { "<script>&".into() } else { format!("s{number}") };
    let streams: String =
        (0..500).map(|number| stream(&name(number), "a", number, &window("1ms", "100us", "200us"))).collect();
    workspace.write("bridge.toml", format!("format = 1\nport = [{{ name = \"a\" }}]\n{streams}"));
    let frames = (0..5000).map(|index| {
        (
            index * MS + if index % 500 == 7 { 250_000 } else { 100_000 + index * 17 },
            numbered(index as u64 % 500, 0),
        )
    });
    workspace.write("in.pcap", pcap(frames));
    workspace.run("foodog replay bridge.toml in.pcap --report page.html").success();
    let page = workspace.read("page.html");
    assert_self_contained(
        &page,
        &[
            "<b>5,000</b>frames",
            "<tbody>\n<tr><th>&lt;script&gt;&amp;<td>10<td class=\"lost\">10 gate-closed",
            "percentile",
        ],
    );
    assert_eq!(page.matches("class=\"window\"").count(), 500);
    workspace.run("foodog replay bridge.toml in.pcap --report absent/page.html").fails(2, "cannot create");

    workspace.run(&format!("foodog plan {ROOT}/configs/networks/aerospace.toml --out out")).success();
    workspace.run("foodog simulate out --late f0=5us --report page.html").success();
    assert_self_contained(
        &workspace.read("page.html"),
        &["Simulated delay", "120 gate-closed", "Slots on each link"],
    );
}

#[test]
fn a_bridge_and_a_listener_give_a_page_each() {
    let Some(lab) = Lab::new(2) else { return };
    let bridge = lab.bridge_with(
        &lab.config(&stream("always", "p0", 1, &window("1ms", "0", "1ms"))),
        "--json --report bridge.html",
    );
    let mut listener = lab.spawn("foodog listen bridge.toml -i h1 --report listener.html");
    listener.wait_for("listening");
    lab.run("foodog talk bridge.toml -i h0 --count 50").success();
    bridge.stop();
    listener.interrupt().success();
    assert_self_contained(&lab.read("bridge.html"), &["Time in the bridge", "<th>always<td>50<"]);
    assert_self_contained(&lab.read("listener.html"), &["Latency from the talker", "<th>always<td>50<"]);
}
