//! The experiments of the FooDog paper.

use serde_json::Value;

use crate::networks::orion;
use crate::program::{ROOT, Scratch, data};
use crate::rounds::{Series, heading, row};

pub fn all() {
    let (scratch, edges) =
        (Scratch::new(), std::fs::read_to_string(data("plans/orion_cev_edges.csv")).unwrap());
    memory(&scratch);
    runtime(&scratch, &edges);
    comp(&scratch, &edges);
    aerospace(&scratch);
}

fn memory(scratch: &Scratch) {
    heading(
        "Memory of four ports, by the paper's equations",
        &["Streams a port", "FooDog, Mb", "Standard, Mb, at 10% to 90% of 1 ms streams", "Saving"],
    );
    for streams in (100..=500).step_by(50) {
        let bits = |percent: usize| {
            let stream = |number: usize| {
                let period = if number / 4 * 100 < streams * percent { "1ms" } else { "100ms" };
                format!(
                    "[[stream]]\nname = 's{number}'\nport = 'p{}'\nmatch = {{ dst-mac = '{number:012x}' }}\nperiod = '{period}'\nwindow = {{ open = '0', close = '1us' }}\n",
                    number % 4
                )
            };
            let ports: String = (0..4).map(|port| format!("[[port]]\nname = 'p{port}'\n")).collect();
            scratch.write(
                "bridge.toml",
                format!("format = 1\n{ports}{}", (0..4 * streams).map(stream).collect::<String>()),
            );
            let memory = scratch.json("foodog check bridge.toml --json").0["memory"].take();
            ["foodog_bits", "standard_bits"].map(|key| memory[key].as_f64().unwrap() / 1e6)
        };
        let grid: Vec<_> = (10..=90).step_by(5).map(bits).collect();
        let ([foodog, least], [same, most]) = (grid[0], grid[grid.len() - 1]);
        assert!(grid.iter().all(|cell| cell[0] == same));
        let saving =
            format!("{:.1}% to {:.1}%", 100.0 * (1.0 - foodog / least), 100.0 * (1.0 - foodog / most));
        row(&[&streams.to_string(), &format!("{foodog:.3}"), &format!("{least:.2} to {most:.2}"), &saving]);
    }
}

fn runtime(scratch: &Scratch, edges: &str) {
    heading(
        "Orion, 20 seeds",
        &[
            "Streams",
            "At 1 ms",
            "Planned and verified",
            "Whole run, median ms",
            "Slowest, ms",
            "Mean delay, us",
        ],
    );
    for (streams, percent) in (100..=500).step_by(50).flat_map(|streams| [(streams, 10), (streams, 90)]) {
        let (mut planned, mut times, mut delays) = (0, Series(Vec::new()), Series(Vec::new()));
        for seed in 0..20 {
            scratch.write("network.toml", orion(edges, streams, percent, "100ms", seed));
            let (summary, seconds) = scratch.json("foodog plan network.toml --out out --json");
            planned += u32::from(
                summary["result"] == "planned" && scratch.run("foodog verify out").0.status.success(),
            );
            times.0.push(1e3 * seconds);
            delays.0.push(summary["mean_delay_ns"].as_f64().unwrap() / 1e3);
        }
        let [median, slowest, delay] =
            [times.quantile(0.5), times.quantile(1.0), delays.mean()].map(|figure| format!("{figure:.1}"));
        row(&[&streams.to_string(), &format!("{percent}%"), &planned.to_string(), &median, &slowest, &delay]);
    }
}

fn comp(scratch: &Scratch, edges: &str) {
    heading(
        "FooDog against Comp, both on Z3",
        &["Streams", "At 1 ms", "Solver", "Variables", "Constraints", "Solving, s", "Mean delay, us"],
    );
    for (streams, percent) in [(10, 10), (20, 10), (40, 10), (10, 90), (20, 90)] {
        scratch.write("network.toml", orion(edges, streams, percent, "100ms", 0));
        for solver in ["z3", "comp"] {
            let summary = scratch
                .json(&format!(
                    "foodog plan network.toml --out out --json --solver {solver} --time-limit 30s"
                ))
                .0;
            let figure = |key: &str, unit: f64| {
                if summary["result"] == "planned" {
                    format!("{:.2}", summary[key].as_f64().unwrap() / unit)
                } else {
                    "unfinished".into()
                }
            };
            let [variables, constraints] = ["variables", "constraints"].map(|key| summary[key].to_string());
            let name = if solver == "z3" { "FooDog" } else { "Comp" };
            row(&[
                &streams.to_string(),
                &format!("{percent}%"),
                name,
                &variables,
                &constraints,
                &figure("solve_ns", 1e9),
                &figure("mean_delay_ns", 1e3),
            ]);
        }
    }
}

fn aerospace(scratch: &Scratch) {
    let plots = format!("{ROOT}/target/paper");
    std::fs::create_dir_all(&plots).unwrap();
    scratch.json(&format!(
        "foodog plan {ROOT}/configs/networks/aerospace.toml --out out --json --plot {plots}/schedule.svg"
    ));
    heading(
        "Aerospace, simulated: f0 sends every 301 us from 24 ms on",
        &["Policing", "f0 delivered", "Jitter of f1, us", "f2", "f3", "f4"],
    );
    for (policing, option) in [("off", " --no-policing"), ("on", "")] {
        let report = scratch.json(&format!("foodog simulate out --json --babble f0=301us --faults-at 24ms --plot {plots}/policing-{policing}.svg{option}")).0;
        let (f0, listener) =
            (&report["streams"][0], |stream: usize| -> &Value { &report["streams"][stream]["listeners"][0] });
        let [f1, f2, f3, f4] = [1, 2, 3, 4]
            .map(|stream| format!("{:.3}", listener(stream)["jitter_ns"].as_f64().unwrap() / 1e3));
        row(&[policing, &format!("{} of {}", listener(0)["received"], f0["sent"]), &f1, &f2, &f3, &f4]);
    }
    println!("\nThe plots are in target/paper.");
}
