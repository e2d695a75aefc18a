//! Actions: gate and police, and the few others that have a place in a stream.

use super::Importer;
use super::words::{self, Refusal, Words};
use crate::config::{Named, StreamGate};
use crate::ids::{PortSet, Queue};
use crate::psfp::{GateEntry, GateSpec, MeterSpec, YellowAction};
use crate::time::{Instant, Nanos, Period, Recurrence};
use crate::wire::HEADER_OCTETS;

/// What a filter's actions come to.
#[derive(Clone, Copy, Debug)]
pub struct Effects {
    pub gate: StreamGate,
    pub meter: Option<usize>,
    pub max_sdu: Option<u32>,
    pub priority: Option<Queue>,
    pub egress: Option<PortSet>,
}

/// The keys that the gate action and taprio share.
#[derive(Debug, Default)]
pub struct Timing {
    base: Instant,
    cycle: Option<Period>,
    pub extension: Nanos,
}

fn priority(word: &str) -> Option<Queue> {
    Queue::ALL.get(word.parse::<usize>().ok()?).copied()
}

impl Timing {
    pub fn cycles(&self, durations: impl Iterator<Item = Nanos>) -> Option<Recurrence> {
        Some(Recurrence {
            first: self.base,
            period: self
                .cycle
                .or(Period::from_ratio(durations.map(|duration| duration.0 as u128).sum(), 1))?,
        })
    }
}

impl Importer {
    /// Returns whether `key` was one of those.
    pub(super) fn timing(
        &mut self,
        timing: &mut Timing,
        key: &str,
        words: &mut Words,
    ) -> Result<bool, Refusal> {
        let what = "a time: whole nanoseconds, or a number with its unit";
        let duration = |word: &str| words::nanoseconds(word).map(Nanos).filter(|&time| time <= Nanos::MAX);
        match key {
            "base-time" => {
                timing.base = words.read(what, |word| Instant::checked(words::nanoseconds(word)?.into()))?
            }
            "cycle-time" => timing.cycle = Period::from_nanos(words.read(what, duration)?),
            "cycle-time-ext" | "cycle-time-extension" => timing.extension = words.read(what, duration)?,
            "clockid" => {
                let clock = words.word("a clock")?;
                if !["tai", "clock_tai", "11"].contains(&clock.as_str()) {
                    self.warn(words.line, format!("the base time is on {}, and foodog's is on TAI or a PHC; move it by their difference, which for UTC is 37 s", clock.to_uppercase()));
                }
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    pub(super) fn actions(&mut self, words: &mut Words) -> Result<Effects, Refusal> {
        let mut effects =
            Effects { gate: StreamGate::None, meter: None, max_sdu: None, priority: None, egress: None };
        let (mut is_policed, mut goes_on) = (false, true);
        while let Some(mut kind) = words.next() {
            while kind == "action" || kind == "gact" {
                kind = words.word("an action")?;
            }
            if !goes_on {
                self.warn(words.line, format!("the kernel never reaches this {kind}, since the action before does not end in pipe; foodog applies it"));
            }
            let is_gated = effects.gate != StreamGate::None;
            match kind.as_str() {
                "gate" | "drop" | "shot" if is_gated => return Err(words.refuse("a stream has one gate")),
                "police" if is_policed => return Err(words.refuse("a stream has one meter")),
                "gate" => {
                    self.warnings.extend(effects.meter.map(|_| (words.line, "foodog's meter comes after the gate, so it does not charge for frames that the gate drops".into())));
                    effects.gate = StreamGate::Shared(self.gate(words)?);
                }
                "police" => {
                    (is_policed, (effects.meter, effects.max_sdu, goes_on)) = (true, self.police(words)?)
                }
                "drop" | "shot" => {
                    let shut = self.config.gates.iter().position(|gate| gate.name == "drop");
                    effects.gate = StreamGate::Shared(shut.unwrap_or(self.config.gates.len()));
                    self.config.gates.extend(shut.is_none().then(|| Named {
                        name: "drop".into(),
                        line: 0,
                        spec: GateSpec::constant(false, None),
                    }));
                }
                "pass" | "ok" | "pipe" => {}
                "skbedit" => {
                    words.read("priority, which is all of skbedit that foodog has", |word| {
                        (word == "priority").then_some(())
                    })?;
                    effects.priority = Some(words.read("a priority from 0 to 7", priority)?);
                }
                "mirred" => {
                    for expected in ["egress", "redirect", "dev"] {
                        words
                            .read("egress redirect dev, which is all of mirred that foodog has", |word| {
                                (word == expected).then_some(())
                            })?;
                    }
                    effects.egress = Some(PortSet::only(self.port(words)?));
                }
                other => return Err(words.unknown(other, "a filter's actions")),
            }
        }
        Ok(effects)
    }

    fn gate(&mut self, words: &mut Words) -> Result<usize, Refusal> {
        let (line, mut timing, mut entries, mut index) = (words.line, Timing::default(), Vec::new(), None);
        while let Some(key) = words.optional(|word| (word != "action").then(|| word.to_owned())) {
            match key.as_str() {
                _ if self.timing(&mut timing, &key, words)? => {}
                "index" => index = Some(words.number("an index")?),
                "priority" => _ = words.word("a priority")?,
                "pipe" | "ok" | "pass" => {}
                "sched-entry" => {
                    let open = words.read("open or close", |word| {
                        ["close", "closed", "open"].contains(&word).then_some(word == "open")
                    })?;
                    let duration = words.read("an interval from 1ns to 4.29s", words::interval)?;
                    let is_value = |word: &str| {
                        (word == "-1" || word.starts_with(|c: char| c.is_ascii_digit()))
                            .then(|| word.to_owned())
                    };
                    let [queue, octets] =
                        [(); 2].map(|()| words.optional(is_value).filter(|word| word != "-1"));
                    let queue = queue
                        .map(|word| {
                            priority(&word)
                                .ok_or_else(|| words.refuse("an internal priority is from 0 to 7, or -1"))
                        })
                        .transpose()?;
                    let max_octets = octets
                        .map(|word| {
                            words::size(&word)
                                .ok_or_else(|| words.refuse("expected a number of octets, or -1"))
                        })
                        .transpose()?;
                    entries.push(GateEntry { open, duration, queue, max_octets });
                }
                other => return Err(words.unknown(other, "a gate")),
            }
        }
        let known = index.and_then(|index| self.gates.get(&index).copied());
        if entries.is_empty() {
            return known
                .ok_or((line, "this gate has no sched-entry, and no earlier gate has its index".into()));
        }
        let cycles = timing
            .cycles(entries.iter().map(|entry| entry.duration))
            .ok_or((line, "the entries last over 30 days".to_owned()))?;
        let listed = entries.iter().fold(Nanos::ZERO, |sum, entry| sum + entry.duration);
        let differences = [
            (
                listed > cycles.period.floor(),
                "the cycle cuts the list short, where the kernel loops at the list's length",
            ),
            (
                listed < cycles.period.floor(),
                "the last entry holds until the cycle ends, where the kernel loops at the list's length",
            ),
            (
                entries.iter().any(|entry| entry.queue.is_some()),
                "an internal priority picks the queue, where the kernel's software gate never applies it",
            ),
            (
                entries.iter().any(|entry| entry.max_octets.is_some()),
                "an octet limit counts the SDUs that pass, where the kernel also charges for frames that it drops",
            ),
        ];
        self.warnings.extend(
            differences.into_iter().filter(|(differs, _)| *differs).map(|(_, how)| (line, how.to_owned())),
        );
        // The kernel passes everything until the base time.
        let spec =
            GateSpec { cycles, extension: timing.extension, entries, ..GateSpec::constant(true, None) };
        let name = index.map_or(format!("gate-of-line-{line}-{}", self.config.gates.len() + 1), |index| {
            format!("gate-{index}")
        });
        let at = put(&mut self.config.gates, known, Named { name, line, spec });
        self.gates.extend(index.map(|index| (index, at)));
        Ok(at)
    }

    /// Returns its meter, its maximum SDU, and whether the kernel goes on to the next action.
    fn police(&mut self, words: &mut Words) -> Result<(Option<usize>, Option<u32>, bool), Refusal> {
        let (line, mut rate, mut burst, mut max_sdu, mut index, mut control) =
            (words.line, None, None, None, None, String::new());
        while let Some(key) = words.optional(|word| (word != "action").then(|| word.to_owned())) {
            match key.as_str() {
                "rate" => rate = Some(words.read("a rate such as 10mbit", words::rate)?),
                "burst" | "buffer" | "maxburst" => {
                    burst = Some(words.read("a size such as 6k", words::size)?)
                }
                // The kernel's limit is on the frame with its Ethernet header.
                "mtu" | "minburst" => {
                    max_sdu = Some(words.read("a size of over 14 octets", |word| {
                        words::size(word)?.checked_sub(HEADER_OCTETS as u32).filter(|&sdu| sdu > 0)
                    })?)
                }
                "index" => index = Some(words.number("an index")?),
                "conform-exceed" => control = words.word("what becomes of frames")?,
                "drop" | "shot" => control = key,
                other => return Err(words.unknown(other, "a policer")),
            }
        }
        let known = index.and_then(|index| self.policers.get(&index).copied());
        let (exceeding, conforming) = control.split_once('/').unwrap_or((&control, "ok"));
        let meter = match (rate, burst, max_sdu) {
            (None, None, None) => {
                return known
                    .map(|(meter, sdu)| (meter, sdu, true))
                    .ok_or((line, "this policer has no rate, and no earlier one has its index".into()));
            }
            _ if !["drop", "shot"].contains(&exceeding) || !["ok", "pass", "pipe"].contains(&conforming) => {
                return Err((line, "foodog drops what exceeds and passes the rest, which is conform-exceed drop; tc's default is to reclassify".into()));
            }
            (None, None, Some(_)) => None,
            (Some(cir), Some(cbs), _) => {
                self.warn(
                    line,
                    "the meter counts each frame with its padding, tags and FCS, which the kernel leaves out",
                );
                let name = index
                    .map_or(format!("meter-of-line-{line}-{}", self.config.meters.len() + 1), |index| {
                        format!("meter-{index}")
                    });
                let spec = MeterSpec { cir, cbs, yellow: YellowAction::Drop, ..MeterSpec::default() };
                Some(put(
                    &mut self.config.meters,
                    known.and_then(|known| known.0),
                    Named { name, line, spec },
                ))
            }
            _ => return Err((line, "a policer needs both a rate and a burst".into())),
        };
        self.policers.extend(index.map(|index| (index, (meter, max_sdu))));
        Ok((meter, max_sdu, conforming == "pipe"))
    }
}

/// Replaces the item at `known`, or adds one. Returns where it is.
fn put<T>(items: &mut Vec<T>, known: Option<usize>, item: T) -> usize {
    match known {
        Some(at) => items[at] = item,
        None => items.push(item),
    }
    known.unwrap_or(items.len() - 1)
}
