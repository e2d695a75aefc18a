//! Sends a schedule on an interface.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use serde::Serialize;

use super::schedule::{Schedule, Source};
use crate::clock::Timebase;
use crate::config::Config;
use crate::error::{Context, Result};
use crate::net::{Link, PacketSocket};
use crate::os;
use crate::telemetry::render::{percentiles, table};
use crate::telemetry::report::JSON_FORMAT;
use crate::telemetry::{Distribution, Tally};
use crate::time::{Instant, Nanos};

/// A sleeping thread wakes tens of microseconds late, so the talker spins for the last stretch.
const SPIN: Nanos = Nanos::micros(300);
const LONGEST_SLEEP: Nanos = Nanos::millis(20);
/// A babbler that never waits holds off this long before a timed frame, about as long as a send takes.
const BABBLE_GUARD: Nanos = Nanos::micros(10);
/// Slots further behind than this are the result of a clock step or a suspension, and are skipped.
const HOPELESSLY_LATE: Nanos = Nanos::SECOND;

#[derive(Clone, Copy, Debug, Default)]
pub struct TalkOptions {
    /// The SDU of each frame, where its headers and probe leave the choice.
    pub sdu: usize,
    /// Leave out a frame that the talker is too late to get into its window.
    pub skip_late: bool,
}

#[derive(Debug, Serialize)]
pub struct TalkReport {
    pub format: u32,
    pub streams: Vec<SentStream>,
}

#[derive(Debug, Default, Serialize)]
pub struct SentStream {
    pub name: String,
    pub sent: u64,
    /// Slots that the talker was too late for.
    pub skipped: u64,
    /// Frames that the driver had no room for.
    pub refused: u64,
    /// From each frame's slot until it was sent.
    pub delay: Distribution,
}

struct Talker<'a> {
    schedule: Schedule,
    socket: PacketSocket,
    link: &'a Link,
    options: TalkOptions,
    frame: Vec<u8>,
    streams: Vec<(SentStream, Tally)>,
}

impl Talker<'_> {
    fn send(&mut self, index: usize, now: Instant) -> Result<()> {
        let (source, (counts, _)) = (&mut self.schedule.sources[index], &mut self.streams[index]);
        source.build(&mut self.frame, now, self.options.sdu);
        let Link { name, mtu, .. } = self.link;
        if self
            .socket
            .send(&self.frame)
            .or_failed(format_args!("cannot send {} octets on {name} (MTU {mtu})", self.frame.len()))?
        {
            source.mark_sent();
            counts.sent += 1;
        } else {
            counts.refused += 1;
        }
        Ok(())
    }

    fn send_due(&mut self, now: Instant) -> Result<()> {
        let in_time = |due, source: &Source| {
            now - due <= source.slack.filter(|_| self.options.skip_late).unwrap_or(HOPELESSLY_LATE)
        };
        let Some((due, index, in_time)) = self.schedule.take_slot(in_time) else { return Ok(()) };
        if !in_time {
            self.streams[index].0.skipped += 1;
            return Ok(());
        }
        self.send(index, now)?;
        self.streams[index].1.record(now - due);
        Ok(())
    }
}

/// Sends until the schedule ends or `stop` is set.
pub fn talk(
    config: &Config,
    schedule: Schedule,
    link: &Link,
    timebase: &Timebase,
    options: TalkOptions,
    stop: &AtomicBool,
) -> Result<TalkReport> {
    let socket = PacketSocket::for_sending(link).or_failed(format_args!("cannot send on {}", link.name))?;
    let named = |name: &String| {
        (SentStream { name: name.clone(), ..SentStream::default() }, Tally::among(schedule.sources.len()))
    };
    let streams =
        schedule.sources.iter().map(|source| named(&config.streams[source.stream.index()].name)).collect();
    let mut babblers: Vec<_> =
        (0..schedule.sources.len()).filter(|&index| !schedule.sources[index].is_timed()).collect();
    let mut talker = Talker { schedule, socket, link, options, frame: Vec::new(), streams };
    os::sharpen_timers();

    while !stop.load(Relaxed) {
        let now = timebase.now();
        let ended = talker.schedule.end.is_some_and(|end| now >= end);
        babblers.retain(|&index| !ended && talker.schedule.sources[index].remaining > 0);
        let wait = talker.schedule.next_due().map(|due| due - now);
        match (wait, babblers.first().copied()) {
            (None, None) => break,
            (Some(wait), _) if wait <= Nanos::ZERO => talker.send_due(now)?,
            (_, Some(index)) if wait.is_none_or(|wait| wait > BABBLE_GUARD) => {
                talker.schedule.sources[index].remaining -= 1;
                talker.send(index, now)?;
                babblers.rotate_left(1);
            }
            (Some(wait), None) if wait > SPIN => {
                std::thread::sleep((wait - SPIN).min(LONGEST_SLEEP).to_std())
            }
            _ => std::hint::spin_loop(),
        }
    }
    let finish = |(counts, delay): (SentStream, Tally)| SentStream {
        delay: Distribution::new(&delay.0, false),
        ..counts
    };
    Ok(TalkReport { format: JSON_FORMAT, streams: talker.streams.into_iter().map(finish).collect() })
}

impl TalkReport {
    pub fn render(&self) -> String {
        let row = |stream: &SentStream| {
            let [sent, skipped, refused] =
                [stream.sent, stream.skipped, stream.refused].map(|count| count.to_string());
            let [p50, p99, p99_9, max] = percentiles(&stream.delay);
            [stream.name.clone(), sent, skipped, refused, p50, p99, p99_9, max]
        };
        let headings =
            ["stream", ">sent", ">skipped", ">refused", ">after slot p50", ">p99", ">p99.9", ">max"];
        format!("Talker\n{}", table(headings, self.streams.iter().map(row)))
    }
}
