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
    let mut engine = Engine::new(tables, PortId(0), &verdicts);
    (engine.police(data, data.len() as u32, Instant(arrival)).ruling, engine.stale_lookups() > 0)
}

#[test]
fn a_filter_fits_one_cache_line() {
    assert_eq!(size_of::<Filter>(), 64);
}
