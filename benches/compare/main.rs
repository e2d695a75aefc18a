//! foodog beside its peers, in one run. `scripts/bench` starts it, and docs/performance.md has the method.
//!
//! Arguments pick sections by name. With none, all run.

#[path = "../../tests/it/support/excess.rs"]
mod excess;
mod files;
mod generator;
mod in_memory;
mod live;
#[path = "../../tests/it/support/networks.rs"]
mod networks;
mod paper;
mod planning;
mod probe;
mod program;
mod rig;
mod rounds;
mod timing;
mod workload;

const SECTIONS: [(&str, fn()); 15] = [
    ("engine", in_memory::engine),
    ("scaling", in_memory::scaling),
    ("pipeline", in_memory::pipeline),
    ("rate", live::rate),
    ("rate-500", live::rate_of_500),
    ("moderated-rate", live::moderated_rate),
    ("latency", timing::latency),
    ("babbler", timing::babbler),
    ("egress-windows", timing::egress_windows),
    ("replay", files::replay),
    ("loading", files::loading),
    ("limits", files::limits),
    ("paper", paper::all),
    ("plant", planning::large_plant),
    ("tsnkit", planning::tsnkit),
];

fn main() {
    let wanted: Vec<_> = std::env::args().skip(1).filter(|argument| argument != "--bench").collect();
    if let Some(unknown) = wanted.iter().find(|name| !SECTIONS.iter().any(|(known, _)| known == name)) {
        eprintln!("no section is named {unknown:?}; they are {}", SECTIONS.map(|(name, _)| name).join(", "));
        std::process::exit(2);
    }
    for (name, section) in SECTIONS {
        if wanted.is_empty() || wanted.iter().any(|wanted| wanted == name) {
            let before = rounds::CpuTime::now();
            // A thread each, so that one section's namespace and pinning do not reach the next.
            std::thread::spawn(section).join().expect("the section failed");
            let after = rounds::CpuTime::now();
            let stolen = after.stolen - before.stolen;
            println!(
                "\nThe host withheld {:.0}% of the CPU time asked for.",
                100.0 * stolen / (stolen + after.busy - before.busy)
            );
        }
    }
}
