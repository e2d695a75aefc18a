//! What `scripts/fuzz` runs: each parser, and whatever goes on to use its result. A panic is a fault.

use std::fmt::Display;
use std::path::Path;
use std::sync::LazyLock;

use crate::config::{Config, Value};
use crate::control::Request;
use crate::formats::{self, Imported, tc, text, tsnkit, yang};
use crate::ids::PortId;
use crate::learn::{LearnOptions, Learner};
use crate::netconf::{self, Store};
use crate::plan::{self, Deployment, Network, Plan, Search};
use crate::psfp::Rate;
use crate::runtime::Replay;
use crate::telemetry::prometheus;
use crate::time::{Instant, Nanos, Period};
use crate::wire::{self, Frame, Mac, Probe};

/// Takes the input, and a folder of its own for files.
pub type Target = fn(&[u8], &Path);

/// By name, which is also that of its folder under `fuzz/`.
pub const TARGETS: [(&str, Target); 10] = [
    ("frames", frames),
    ("captures", captures),
    ("values", |input, _| with_text(input, values)),
    ("config", |input, _| with_text(input, config)),
    ("tc", |input, _| with_text(input, |text| tc::import(text, "").into_iter().for_each(imported))),
    ("yang", |input, _| with_text(input, yang)),
    ("netconf", netconf),
    ("csv", |input, _| with_text(input, csv)),
    ("plans", |input, _| with_text(input, plans)),
    ("control", control),
];

const BRIDGE: &str = include_str!("../../fuzz/config/everything.toml");
/// Parts one input into several files.
const NEXT_FILE: &str = "\n%%\n";
const NOW: Instant = Instant(1_800_000_000_000_000_000);

fn with_text(input: &[u8], target: impl Fn(&str)) {
    text::decode(input.into()).iter().for_each(|text| target(text));
}

fn frames(input: &[u8], _: &Path) {
    static CONFIG: LazyLock<Config> = LazyLock::new(|| Config::parse(BRIDGE, "").expect("it is valid"));
    thread_local!(static REPLAY: std::cell::RefCell<Replay> = Replay::new(CONFIG.clone()).into());
    let Some((&[spare, time], data)) = input.split_first_chunk() else { return };
    let (length, time) =
        (data.len() as u32 + u32::from(spare) * 9, NOW + Nanos::micros(i64::from(time) * 50));
    let stream_of =
        |data: &[u8]| REPLAY.with_borrow_mut(|replay| replay.judge(PortId(0), time, data, length).0);
    let mut marked = data.to_vec();
    wire::set_drop_eligible(&mut marked);
    assert_eq!(stream_of(data), stream_of(&marked), "no match looks at the DEI");
    let _ =
        (Probe::find(data), Frame::parse(data, length).map(|frame| wire::has_partial_checksum(&frame, data)));
}

fn captures(input: &[u8], folder: &Path) {
    let (path, mut learner) = (folder.join("capture"), Learner::default());
    std::fs::write(&path, input).expect("the folder is writable");
    let _ = formats::read_capture(&path, |record| {
        let _ = learner.add(record.time, record.data, record.length);
        Ok(())
    });
    let learnt = learner.finish("a", LearnOptions::default()).config;
    Config::parse(&learnt.to_toml("", |_| String::new()), "").expect("what is learnt is valid");
}

fn values(text: &str) {
    fn reads_back<T: Value + Display + PartialEq>(text: &str) {
        assert!(T::parse(text).iter().all(|value| T::parse(&value.to_string()).as_ref() == Ok(value)));
    }
    [reads_back::<Nanos>, reads_back::<Period>, reads_back::<Instant>, reads_back::<Rate>, reads_back::<Mac>]
        .iter()
        .for_each(|check| check(text));
}

fn config(text: &str) {
    let Ok(config) = Config::parse(text, "") else { return };
    let write = |config: &Config| config.to_toml("", |_| String::new());
    assert_eq!(write(&Config::parse(&write(&config), "").expect("what is written is valid")), write(&config));
    if let Ok(export) = yang::export(&config) {
        [yang::to_xml(&export.tree), yang::to_json(&export.tree)].iter().for_each(|text| yang(text));
    }
    run(config);
}

/// Sends a frame of each stream through a bridge, at the ends of time too.
fn run(config: Config) {
    let (streams, _) = (config.streams.clone(), config.memory());
    let mut replay = Replay::new(config);
    for stream in streams.iter().take(8) {
        let headers = wire::Headers {
            dst: stream.rule.dst_mac.unwrap_or_default(),
            src: stream.rule.src_mac.unwrap_or_default(),
            tag: stream.rule.tag(),
            ethertype: stream.rule.ethertype.unwrap_or(0x88b5),
            ip: None,
        };
        let mut frame = Vec::new();
        wire::build_frame(&mut frame, &headers, &[], 0);
        for time in [Instant(0), stream.base_time, NOW, Instant::MAX] {
            replay.judge(stream.port, time, &frame, 1514);
        }
    }
    prometheus::write(&mut std::io::sink(), &replay.report(false)).expect("a sink takes anything");
}

fn imported(Imported { config, .. }: Imported) {
    Config::parse(&config.to_toml("", |_| String::new()), "").into_iter().for_each(run);
}

fn yang(text: &str) {
    let files: Vec<_> = text.split(NEXT_FILE).map(|file| (file.to_owned(), String::new())).collect();
    yang::import_files(&files).into_iter().for_each(imported);
}

/// No bridge is running, so an edit gets as far as asking one.
fn netconf(input: &[u8], folder: &Path) {
    let path = folder.join("bridge.toml");
    if !path.exists() {
        std::fs::write(&path, BRIDGE).expect("the folder is writable");
    }
    let _ = netconf::serve(
        &Store::new(&path, &folder.join("no-socket")).expect("the file is there"),
        input,
        std::io::sink(),
    );
}

fn csv(text: &str) {
    let Some((streams, links)) = text.split_once(NEXT_FILE) else { return };
    tsnkit::parse([streams, ""], [links, ""]).into_iter().for_each(solve);
}

fn plans(text: &str) {
    Network::parse(text, "").into_iter().for_each(solve);
    for plan in
        Plan::parse(text, "").iter().filter(|plan| is_small(&plan.network) && plan::verify(plan).is_empty())
    {
        let _ = Deployment::new(plan);
    }
}

/// Verifying goes through every frame of a hyperperiod.
fn is_small(network: &Network) -> bool {
    let periods = || network.streams.iter().map(|stream| stream.period_ns.0);
    periods().max().unwrap_or(0) <= 200 * periods().fold(0, num_integer::gcd)
}

fn solve(network: Network) {
    if !is_small(&network) {
        return;
    }
    let mut search = Search::new(&network, vec![None; network.streams.len()], 0);
    while search.step() && search.stalled < 5 {}
    let best = search.best().to_vec();
    let plan = Plan::parse(&Plan::new(network, &best).to_json().expect("it is plain data"), "")
        .expect("what is written is valid");
    assert!(plan::verify(&plan).is_empty(), "{}", plan::verify(&plan)[0]);
    for node in Deployment::new(&plan).iter().flat_map(|deployment| &deployment.bridges) {
        Config::parse(&node.config.to_toml("", |_| String::new()), "").expect("what is planned is valid");
    }
}

fn control(input: &[u8], _: &Path) {
    let Ok(Request::Reload { text, origin, at, .. }) = serde_json::from_slice(input) else { return };
    let (Ok(new), Ok(old)) = (Config::parse(&text, &origin), Config::parse(BRIDGE, "")) else { return };
    let Ok(at) = at.map_or(Ok(NOW), |when| when.resolve(NOW)) else { return };
    if new.check_replaces(&old).is_ok() {
        let running = old.compile(crate::counter::Writers::One);
        let next = new.compile_after(Some((&old, &running, &new.kept_from(&old))), running.writers);
        running.prepare_for(Some((&next, at)), NOW);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The folders hold the fuzzer's seeds, and each input that has ever shown a fault.
    #[test]
    fn no_kept_input_nor_any_start_of_one_shows_a_fault() {
        for (name, target) in TARGETS {
            let scratch = tempfile::tempdir().unwrap();
            let kept =
                std::fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("fuzz").join(name)).unwrap();
            for path in kept.map(|entry| entry.unwrap().path()) {
                let input = std::fs::read(&path).unwrap();
                println!("{}", path.display());
                (1..=16).for_each(|part| target(&input[..input.len() * part / 16], scratch.path()));
            }
        }
    }
}
