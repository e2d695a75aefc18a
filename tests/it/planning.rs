//! `plan`, `verify` and `simulate`.

use serde_json::{Value, json};

use crate::support::lab::Lab;
use crate::support::networks::{orion, plant};
use crate::support::*;

const AEROSPACE: &str = include_str!("../../configs/networks/aerospace.toml");
/// Two talkers and a listener on one bridge.
const STAR: &str = r#"format = 1
precision = "100ns"
bridge = [{ name = "B" }]
station = [{ name = "T1" }, { name = "T2" }, { name = "L" }, { name = "Lost" }]
link = [{ ends = ["T1", "B"] }, { ends = ["T2", "B"] }, { ends = ["B", "L"] }]
link-defaults = { granularity = "100ns", queues = 2 }
"#;

/// A stream to `L` whose frames take `micros` on a link.
fn flow(name: &str, talker: &str, micros: u32, period: &str, rest: &str) -> String {
    format!(
        "[[stream]]\nname = {name:?}\ntalker = {talker:?}\nlisteners = [\"L\"]\nsize = {}\nperiod = {period:?}\n{rest}\n",
        125 * micros - 20
    )
}

fn plan(workspace: &Workspace, network: &str, options: &str) -> Finished {
    workspace.write("network.toml", network);
    workspace.run(&format!("foodog plan network.toml --out out {options}"))
}

fn read_plan(workspace: &Workspace) -> Value {
    serde_json::from_str(&workspace.read("out/plan.json")).unwrap()
}

#[track_caller]
fn unschedulable(finished: Finished, words: &[&str]) {
    assert!(
        finished.status == Some(3) && words.iter().all(|word| finished.stderr.contains(word)),
        "{:?}: {}",
        finished.status,
        finished.stderr
    );
}

#[test]
fn the_papers_workload_and_a_large_plant_are_planned_for_bridges_that_can_run_them() {
    let Some(edges) = shared_data("plans/orion_cev_edges.csv") else { return };
    let (workspace, edges) = (Workspace::new(), std::fs::read_to_string(edges).unwrap());
    for network in
        [orion(&edges, 500, 10, "100ms", 1), plant(100, 2000, 1), orion(&edges, 500, 90, "100ms", 2)]
    {
        assert_eq!(plan(&workspace, &network, "--json --solver heuristic").json()["result"], "planned");
        workspace.run("foodog verify out").success();
    }
    let bridges: Vec<_> = std::fs::read_dir(workspace.path("out/bridges"))
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .collect();
    assert_eq!(bridges.len(), 15);
    for bridge in bridges {
        assert_eq!(workspace.run_with("foodog check --json", [bridge]).json()["warnings"], json!([]));
    }
    let report = workspace.run("foodog simulate out --load 20 --json").json();
    for stream in report["streams"].as_array().unwrap() {
        assert!(
            stream["listeners"][0]["received"] == stream["sent"]
                && number(&stream["listeners"][0]["jitter_ns"]) <= 900 + 96,
            "{stream}"
        );
    }
}

#[test]
fn tsnkits_problems_are_solved_and_its_simulator_accepts_the_schedules() {
    let Some(plans) = shared_data("plans") else { return };
    let workspace = Workspace::new();
    let solve = |name: &str| {
        let [streams, topology] = ["task", "topo"].map(|kind| plans.join(format!("{name}_{kind}.csv")));
        let files = ["--streams".as_ref(), streams.as_os_str(), "--topology".as_ref(), topology.as_os_str()];
        (workspace.run_with("foodog plan --out out --export tsnkit", files), streams)
    };
    for name in ["o040_line8_p4s3d3", "o100_ring8_p4s3d2", "o200_mesh8_p4s2d4"] {
        let (finished, streams) = solve(name);
        finished.success();
        let simulator = format!(
            "{ROOT}/scripts/tsnkit -m tsnkit.simulation.tas {} out/plan- --no-draw --iter 2",
            streams.display()
        );
        assert!(workspace.run(&simulator).success().contains("[Potential Errors]: []\n"), "{name}");
    }
    let infeasible = solve("o040_tree8_p6s3d1").0;
    assert_eq!(infeasible.stderr.matches("its quickest route takes").count(), 3);
    unschedulable(infeasible, &["infeasible", "o040_tree8_p6s3d1_task.csv:"]);
}

#[test]
fn verify_rejects_a_violation_of_each_constraint() {
    let workspace = Workspace::new();
    let network = format!(
        "{STAR}{}{}",
        flow("a", "T1", 1, "100us", "deadline = \"20us\""),
        flow("b", "T2", 1, "200us", "deadline = \"1ms\"")
    );
    plan(&workspace, &network, "").success();
    // Both come in at 0, and leave by different queues at 5 and 8 us.
    let mut sound = read_plan(&workspace);
    for (stream, offset) in [(0, 5000), (1, 8000)] {
        sound["schedule"][stream]["hops"][0]["offsets_ns"] = json!([0]);
        sound["schedule"][stream]["hops"][1] =
            json!({ "from": "B", "to": "L", "offsets_ns": [offset], "queues": [stream] });
    }
    let cases = [
        ("", "/unplanned", json!([])),
        ("period", "/schedule/1/hops/1/offsets_ns/0", json!(199_100)),
        ("granularity", "/schedule/1/hops/1/offsets_ns/0", json!(8050)),
        ("contention", "/schedule/1/hops/1/offsets_ns/0", json!(105_900)),
        ("sequence", "/schedule/0/hops/1/offsets_ns/0", json!(1000)),
        ("deadline", "/schedule/0/hops/1/offsets_ns/0", json!(19_000)),
        ("isolation", "/schedule/1/hops/1/queues/0", json!(0)),
        ("queue", "/schedule/1/hops/1/queues/0", json!(2)),
        ("route", "/schedule/1/hops/1/to", json!("T1")),
        ("coverage", "/unplanned", json!(["a"])),
        ("jitter", "/network/streams/0/jitter_ns", json!(199)),
    ];
    sound["network"]["streams"][0]["jitter_ns"] = json!(200);
    for (constraint, place, value) in cases {
        let mut planted = sound.clone();
        *planted.pointer_mut(place).unwrap() = value;
        workspace.write("planted.json", planted.to_string());
        let finished = workspace.run("foodog verify planted.json");
        if constraint.is_empty() {
            finished.success();
            continue;
        }
        assert!(
            finished.stdout.starts_with(constraint) && finished.stdout.lines().count() == 1,
            "{constraint}: {}",
            finished.stdout
        );
        unschedulable(finished, &["fails verification"]);
        unschedulable(workspace.run("foodog simulate planted.json"), &[constraint]);
    }
}

#[test]
fn what_is_infeasible_is_told_from_what_was_not_found() {
    if !has_tool("z3") {
        return;
    }
    let workspace = Workspace::new();
    let pair = |one: &str, other: &str, micros| {
        STAR.to_owned() + &flow("a", "T1", micros, one, "") + &flow("b", "T2", micros, other, "")
    };
    unschedulable(
        plan(&workspace, &pair("100us", "101us", 1), ""),
        &["infeasible", "network.toml:5: link B -> L", "must collide"],
    );
    let crowd: String = (0..11)
        .map(|number| flow(&format!("s{number}"), ["T1", "T2"][number % 2], 10, "100us", ""))
        .collect();
    unschedulable(plan(&workspace, &format!("{STAR}{crowd}"), ""), &["infeasible", "110.0% of its time"]);
    assert!(!workspace.path("out").exists());

    // Neither can leave the bridge before 10.3 us, which leaves room for one.
    let tight = pair("30.2us", "30.2us", 10);
    unschedulable(
        plan(&workspace, &tight, ""),
        &["infeasible", "Z3 shows that streams \"a\", \"b\"", "B -> L"],
    );
    unschedulable(
        plan(&workspace, &tight, "--solver heuristic --time-limit 2s --partial"),
        &["one may exist", "1 of 2", "no room within its deadline", "B -> L"],
    );
    assert_eq!(read_plan(&workspace)["unplanned"].as_array().unwrap().len(), 1);
    assert!(workspace.run("foodog verify out").stderr.contains("is partial"));
    plan(&workspace, &pair("30.3us", "30.3us", 10), "").success();
}

#[test]
fn z3_plans_too_and_comp_takes_more_to_do_it() {
    let Some(edges) = shared_data("plans/orion_cev_edges.csv").filter(|_| has_tool("z3")) else { return };
    let (workspace, edges) = (Workspace::new(), std::fs::read_to_string(edges).unwrap());
    let [foodog, comp] = ["z3", "comp"].map(|solver| {
        let summary =
            plan(&workspace, &orion(&edges, 12, 50, "4ms", 3), &format!("--json --solver {solver}")).json();
        workspace.run("foodog verify out").success();
        assert_eq!(summary["solver"], solver);
        [number(&summary["variables"]), number(&summary["constraints"])]
    });
    assert!(comp[0] > 2 * foodog[0] && comp[1] > foodog[1]);
    plan(&workspace, &orion(&edges, 12, 50, "100ms", 3), "--solver z3").success();
    // No two offsets keep these apart, but frames with offsets of their own can dodge each other.
    let awkward = STAR.to_owned() + &flow("a", "T1", 6, "40us", "") + &flow("b", "T2", 6, "50us", "");
    unschedulable(plan(&workspace, &awkward, "--solver z3"), &["must collide"]);
    plan(&workspace, &awkward, "--solver comp").success();
}

#[test]
fn streams_are_added_without_moving_the_old_ones() {
    let workspace = Workspace::new();
    let old = STAR.to_owned() + &flow("slow", "T1", 5, "1ms", "") + &flow("gone", "T1", 5, "1ms", "");
    plan(&workspace, &old, "").success();
    let before = read_plan(&workspace);
    let new = STAR.to_owned() + &flow("quick", "T1", 5, "100us", "") + &flow("slow", "T1", 5, "1ms", "");
    plan(&workspace, &new, "--extend out").success();
    let after = read_plan(&workspace);
    assert_eq!(
        (&after["schedule"][1], &after["network"]["streams"][1]),
        (&before["schedule"][0], &before["network"]["streams"][0])
    );
    plan(&workspace, &new.replace("605", "1200"), "--extend out").fails(2, "cannot stay as they are");
}

#[test]
fn bad_input_gets_its_file_line_and_cause() {
    let workspace = Workspace::new();
    let good = STAR.to_owned() + &flow("a", "T1", 1, "1ms", "");
    let cases = [
        ("[\"L\"]", "[\"Lost\"]", "network.toml:8: no links through bridges lead from T1 to Lost"),
        ("[\"L\"]", "[\"M\"]", "network.toml:8: no node is named \"M\""),
        ("[\"L\"]", "[\"T1\"]", "network.toml:8: T1 is named twice"),
        (
            "[\"L\"]",
            "[\"L\"]\nroute = [\"T1\", \"L\"]",
            "network.toml:8: the route needs a link from T1 to L",
        ),
        ("\"1ms\"", "\"4800Hz\"", "network.toml:8: the planner needs a period of whole nanoseconds"),
        ("size", "length", "network.toml:11: unknown key `length`"),
        ("\"Lost\"", "\"../x\"", "network.toml:4: a node's name becomes a file's"),
        (
            "queues = 2",
            "min-delay = \"2us\", max-delay = \"1us\"",
            "network.toml:5: min-delay (2us) is more than max-delay",
        ),
        (
            "name = \"B\"",
            "name = \"B\", profile = \"software\"",
            "network.toml:3: a software bridge needs a jitter",
        ),
        (
            "name = \"B\"",
            "name = \"B\", settings = { workers = { count = 0 } }",
            "network.toml:3: settings: count",
        ),
    ];
    for (from, to, message) in cases {
        plan(&workspace, &good.replace(from, to), "").fails(2, message);
    }

    let tsnkit = |streams: &str| {
        workspace.write("task.csv", streams);
        workspace.run("foodog plan --streams task.csv --topology topo.csv --out out")
    };
    workspace
        .write("topo.csv", "link,q_num,rate,t_proc,t_prop\n\"(0, 1)\",8,1,2000,0\n\"(1, 2)\",8,1,2000.0,0\n");
    let header = "stream,src,dst,size,period,deadline,jitter\n";
    tsnkit(&format!("{header}0,0,[2],100,100000,100000,100000\n")).success();
    let clean = workspace.read("out/plan.json");
    tsnkit("\u{feff}My streams;;\r\n\r\nStream; Src ;DST;size;period;deadline;jitter;note\r\n0; 0;[2];100;1e5;100000;100000;x\r\n;;;\r\n").success();
    assert_eq!(workspace.read("out/plan.json"), clean);
    tsnkit(&format!("{header}\n\n0,0,[2],100,100.000,1,1\n"))
        .fails(2, "task.csv:4: period: expected a whole number");
    tsnkit(&format!("{header}0,2,[0],100,100000,100000,0\n"))
        .fails(2, "task.csv:2: no links through bridges lead from 2 to 0");
    tsnkit("stream,src,dst\n").fails(2, "task.csv:1: there is no column \"size\"");
}

#[test]
fn policing_keeps_a_faulty_stream_from_the_others_in_the_papers_aerospace_network() {
    let workspace = Workspace::new();
    plan(&workspace, &AEROSPACE.replace("\"f4\"", "\"<f4&>\""), "--plot schedule.svg").success();
    let jitters = |report: &Value| {
        (1..5)
            .map(|stream| number(&report["streams"][stream]["listeners"][0]["jitter_ns"]))
            .collect::<Vec<_>>()
    };
    for fault in ["--early f0=300us", "--late f0=5us", "--drift f0=2000", "--babble f0=1/3001s"] {
        let report = workspace
            .run(&format!("foodog simulate out --json --faults-at 24ms --load 50 {fault} --plot delay.svg"))
            .json();
        let f0 = &report["streams"][0];
        assert!(
            number(&f0["listeners"][0]["received"]) <= 26 && number(&f0["dropped"]["gate-closed"]) >= 94,
            "{fault}: {f0}"
        );
        assert!(
            jitters(&report).iter().all(|&jitter| (1..150).contains(&jitter)),
            "{fault}: {:?}",
            jitters(&report)
        );
    }
    let unpoliced =
        workspace.run("foodog simulate out --json --faults-at 24ms --babble f0=1/3001s --no-policing").json();
    assert!(jitters(&unpoliced).iter().all(|&jitter| jitter > 50_000), "{:?}", jitters(&unpoliced));
    assert!(
        workspace.read("delay.svg").contains("&lt;f4&amp;&gt;")
            && workspace.read("schedule.svg").contains("SW1 -&gt; SW2")
    );
}

#[test]
fn a_planned_network_of_two_software_bridges_runs_as_it_was_written() {
    let Some(lab) = Lab::new(3) else { return };
    plan(&lab, include_str!("../../configs/networks/lab.toml"), "").success();
    let bridges = ["near", "far"].map(|name| {
        let mut bridge =
            lab.spawn(&format!("foodog run out/bridges/{name}.toml --json --socket {name}.sock"));
        bridge.wait_for("ready");
        bridge
    });
    let mut listener = lab.spawn("foodog listen out/listeners/controller.toml -i h2 --json");
    listener.wait_for("listening");
    lab.run("foodog talk out/talkers/sensor.toml -i h0 --count 200 --skip-late").success();
    let [near, far] = bridges.map(|bridge| bridge.stop());
    let heard = listener.interrupt().json();
    // A machine that stalls makes frames late, and those are dropped as planned. None may go missing.
    for name in ["pitch", "roll"] {
        let [near, far, heard] = [&near, &far, &heard].map(|report| named(&report["streams"], name));
        assert!(near["matched"] == 200 && number(&heard["received"]) > 0, "{near} {heard}");
        assert!(
            number(&far["matched"]) <= number(&near["passed"])
                && number(&heard["received"]) <= number(&far["passed"])
        );
    }
    let streams_total = |report: &Value, key: &str| {
        report["streams"].as_array().unwrap().iter().map(|stream| number(&stream[key])).sum::<u64>()
    };
    assert_eq!(named(&near["ports"], "p1")["egress"]["sent"], streams_total(&far, "matched"));
    assert_eq!(named(&far["ports"], "p2")["egress"]["sent"], streams_total(&heard, "received"));
}
