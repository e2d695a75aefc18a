//! The engine against naive models, on virtual time. Every case starts from configuration text.

mod budgets;
mod identification;
mod windows;

use proptest::test_runner::{Config as Cases, RngSeed};

use super::*;
use crate::config::Config;
use crate::wire::{Headers, Mac, Tag, build_frame};

fn cases(cases: u32) -> Cases {
    Cases { cases, rng_seed: RngSeed::Fixed(0xf00d06), failure_persistence: None, ..Cases::default() }
}

fn compile(body: &str, writers: Writers) -> Tables {
    let text = format!("format = 1\n[[port]]\nname = \"p\"\n{body}");
    Config::parse(&text, "test").unwrap_or_else(|error| panic!("{error}\n{text}")).compile(writers)
}

/// The start of a stream that takes the frames of [`frame`] with the same number.
fn stream(number: usize) -> String {
    format!(
        "[[stream]]\nname = \"s{number}\"\nport = \"p\"\nmatch = {{ dst-mac = \"{}\" }}\n",
        Mac(number as u64)
    )
}

/// A tagged frame with priority 2.
fn frame(stream: usize, sdu: usize, dei: bool) -> Vec<u8> {
    let tag = Some(Tag(Tag::new(1, 2).0 | if dei { Tag::DEI } else { 0 }));
    let mut data = Vec::new();
    build_frame(
        &mut data,
        &Headers { dst: Mac(stream as u64), src: Mac(2), tag, ethertype: 0x88b5, ip: None },
        &[],
        sdu,
    );
    data.truncate(18 + sdu);
    data
}

/// The ruling on one frame, and whether it took a stale lookup.
fn police(tables: &Tables, data: &[u8], arrival: i64) -> (Ruling, bool) {
    let verdicts = VerdictCounters::default();
    let (frame, mut decisions) = (Arrival::whole(Instant(arrival), data), [Decision::default()]);
    let stale_lookups = Engine::new(tables, PortId(0), &verdicts).police([frame].into_iter(), &mut decisions);
    (decisions[0].ruling, stale_lookups > 0)
}

#[test]
fn a_filter_fits_one_cache_line() {
    assert_eq!(size_of::<Filter>(), 64);
}

#[test]
fn a_batch_gives_what_its_frames_give_one_by_one_whatever_its_slots_held_before() {
    let window = "period = \"10ns\"\nwindow = { open = 0, close = \"5ns\" }\n";
    let meter = "meter = \"m\"\n[[meter]]\nname = \"m\"\ncir = \"20Gbit\"\ncbs = 100\nebs = 100\n";
    let body = format!("unmatched = \"drop\"\n{}{window}{}{meter}", stream(0), stream(1));
    let [batched, single] = [(); 2].map(|()| compile(&body, Writers::One));
    let kinds = [
        frame(0, 46, false),
        frame(1, 46, false),
        frame(2, 46, false),
        frame(0x0180_c200_000e, 46, false),
        vec![0; 13],
    ];
    let (mut random, mut decisions, verdicts) =
        (fastrand::Rng::with_seed(5), [Decision::default(); 16], VerdictCounters::default());
    for start in (0..8000).step_by(16) {
        let frames: Vec<_> = (start..start + 16)
            .map(|time| Arrival::whole(Instant(time), &kinds[random.usize(..5)]))
            .collect();
        Engine::new(&batched, PortId(0), &verdicts).police(frames.iter().copied(), &mut decisions);
        for (frame, decision) in frames.iter().zip(&decisions) {
            assert_eq!(decision.ruling, police(&single, frame.data, frame.time.0).0);
        }
    }
    assert_eq!(Verdict::ALL.map(|verdict| verdicts.get(verdict)).iter().sum::<u64>(), 8000);
}
