//! The planner at scale, and beside TSNKit.

use crate::networks::plant;
use crate::program::{ROOT, Scratch, data};
use crate::rounds::{Series, heading, row};

/// TSNKit's list scheduler, timed without Python's start or the writing of its files.
const LIST_SCHEDULER: &str = "import sys, time
from tsnkit.algorithms.ls import ls
start, solver = time.perf_counter(), ls()
solver.init(sys.argv[1], sys.argv[2])
print(solver.solve().result.name, time.perf_counter() - start)";

pub fn large_plant() {
    let scratch = Scratch::new();
    heading(
        "1,000 bridges and 10,000 streams",
        &["Seed", "Solving, s", "With reading, verifying and writing, s"],
    );
    for seed in 0..3 {
        scratch.write("network.toml", plant(1000, 10_000, seed));
        let (summary, seconds) = scratch.json("foodog plan network.toml --out out --json");
        assert_eq!(summary["result"], "planned");
        row(&[
            &seed.to_string(),
            &format!("{:.2}", summary["solve_ns"].as_f64().unwrap() / 1e9),
            &format!("{seconds:.2}"),
        ]);
    }
}

pub fn tsnkit() {
    let (scratch, folder) = (Scratch::new(), data("plans"));
    scratch.write("list.py", LIST_SCHEDULER);
    let names = std::fs::read_dir(&folder)
        .unwrap()
        .filter_map(|entry| Some(entry.ok()?.file_name().to_str()?.strip_suffix("_task.csv")?.to_owned()));
    let mut names: Vec<_> = names.collect();
    names.sort();
    heading(
        "TSNKit's problems",
        &["Problem", "foodog", "Whole run, s", "TSNKit's simulator", "TSNKit's list scheduler, s", "Ratio"],
    );
    for name in names {
        let [streams, topology] =
            ["task", "topo"].map(|kind| folder.join(format!("{name}_{kind}.csv")).display().to_string());
        let plan = || {
            scratch.json(&format!("foodog plan --streams {streams} --topology {topology} --out out --export tsnkit --time-limit 10s --json"))
        };
        let (summary, first) = plan();
        let result = format!(
            "{}, {} of {}",
            summary["result"].as_str().unwrap(),
            summary["planned"],
            summary["streams"]
        );
        if summary["result"] != "planned" {
            row(&[&name, &result, &format!("{first:.3}"), "", "", ""]);
            continue;
        }
        let python = |rest: String| {
            String::from_utf8(scratch.run(&format!("timeout 300 {ROOT}/scripts/tsnkit {rest}")).0.stdout)
                .unwrap()
        };
        let accepted = python(format!("-m tsnkit.simulation.tas {streams} out/plan- --no-draw --iter 2"))
            .contains("[Potential Errors]: []\n");
        let peer = python(format!("list.py {streams} {topology}"));
        let seconds = Series(vec![first, plan().1, plan().1]).quantile(0.5);
        let peer = peer.trim().strip_prefix("schedulable ").and_then(|time| time.parse::<f64>().ok());
        let [peer, ratio] = peer.map_or(["fails".into(), String::new()], |peer| {
            [format!("{peer:.2}"), format!("{:.0}", peer / seconds)]
        });
        row(&[
            &name,
            &result,
            &format!("{seconds:.3}"),
            if accepted { "accepts" } else { "REJECTS" },
            &peer,
            &ratio,
        ]);
    }
}
