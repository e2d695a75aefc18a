//! What a listener makes of one stream's probes: latency, jitter, loss, reordering and duplicates.

use serde::Serialize;

use super::{Distribution, Tally};
use crate::time::{Instant, Nanos, Period};
use crate::wire::Probe;

/// A repeat of one of the last this many frames is known for a duplicate. An older one counts as reordered.
const MEMORY: u64 = 1024;
/// Frames that were due this long before the listener stops, and have not come, are lost.
const GRACE: Nanos = Nanos::millis(100);

#[derive(Clone, Debug, Default, Serialize)]
pub struct ReceivedStream {
    pub name: String,
    /// Not counting duplicates.
    pub received: u64,
    pub lost: u64,
    /// Frames that came after one with a higher number.
    pub reordered: u64,
    pub duplicates: u64,
    /// Frames that arrived before they were sent, which shows that the two clocks disagree. Their latency counts as zero.
    pub negative_latency: u64,
    pub latency: Distribution,
    /// The change in latency from each frame to the next.
    pub jitter: Distribution,
}

/// The frames of one start of a talker.
#[derive(Debug)]
struct Run {
    /// The one with the highest number so far.
    newest: Probe,
    /// Sequence numbers, widened so that they do not wrap.
    lowest: u64,
    highest: u64,
    received: u64,
    seen: [u64; MEMORY as usize / 64],
}

impl Run {
    fn set_seen(&mut self, number: u64, seen: bool) -> bool {
        let (word, bit) = (&mut self.seen[(number % MEMORY / 64) as usize], 1 << (number % 64));
        let was = *word & bit != 0;
        *word = if seen { *word | bit } else { *word & !bit };
        was
    }

    fn gaps(&self) -> u64 {
        (self.highest - self.lowest + 1).saturating_sub(self.received)
    }
}

#[derive(Debug)]
pub struct Reception {
    counts: ReceivedStream,
    period: Option<Period>,
    listening_since: Instant,
    run: Option<Run>,
    previous_latency: Option<Nanos>,
    /// Latency and jitter in the current interval.
    pub interval: [Tally; 2],
    /// The same for all earlier intervals.
    pub totals: [Tally; 2],
}

impl Reception {
    /// For one of `peers` streams.
    pub fn new(name: &str, period: Option<Period>, listening_since: Instant, peers: usize) -> Self {
        let tallies = || [Tally::among(peers), Tally::among(peers)];
        let counts = ReceivedStream { name: name.into(), ..ReceivedStream::default() };
        Self {
            counts,
            period,
            listening_since,
            run: None,
            previous_latency: None,
            interval: tallies(),
            totals: tallies(),
        }
    }

    pub fn name(&self) -> &str {
        &self.counts.name
    }

    pub fn record(&mut self, probe: Probe, arrival: Instant) {
        if !self.sequence(probe) {
            self.counts.duplicates += 1;
            return;
        }
        let latency = arrival - probe.sent;
        self.counts.received += 1;
        self.counts.negative_latency += u64::from(latency < Nanos::ZERO);
        self.interval[0].record(latency);
        if let Some(previous) = self.previous_latency.replace(latency) {
            self.interval[1].record(Nanos(latency.0.saturating_sub(previous.0).saturating_abs()));
        }
    }

    /// Returns whether the frame is new.
    fn sequence(&mut self, probe: Probe) -> bool {
        if let Some(ended) = self.run.take_if(|run| run.newest.run != probe.run) {
            self.counts.lost += ended.gaps();
        }
        let run = self.run.get_or_insert_with(|| {
            // Frames before the first one seen are lost only if they were sent while this listened.
            let heard_for =
                self.period.map_or(0, |period| period.count_in(probe.sent - self.listening_since));
            let highest = (1 << 32) + u64::from(probe.sequence);
            Run {
                newest: probe,
                lowest: highest - heard_for.min(probe.sequence.into()),
                highest,
                received: 0,
                seen: Default::default(),
            }
        });
        let number = run
            .highest
            .saturating_add_signed((probe.sequence.wrapping_sub(run.newest.sequence) as i32).into());
        if number > run.highest {
            (run.highest + 1..=number)
                .take(MEMORY as usize)
                .for_each(|skipped| _ = run.set_seen(skipped, false));
            (run.highest, run.newest) = (number, probe);
        }
        if run.highest - number < MEMORY && run.set_seen(number, true) {
            return false;
        }
        self.counts.reordered += u64::from(number < run.highest);
        run.lowest = run.lowest.min(number);
        run.received += 1;
        true
    }

    pub fn end_interval(&mut self) {
        for (total, interval) in self.totals.iter_mut().zip(&mut self.interval) {
            total.add(&interval.0);
            interval.0.reset();
        }
    }

    /// The figures up to the last [`Reception::end_interval`].
    pub fn report(&self, now: Instant, with_buckets: bool) -> ReceivedStream {
        let unaccounted = self.run.as_ref().map_or(0, |run| {
            let overdue = self.period.map_or(0, |period| period.count_in(now - GRACE - run.newest.sent));
            run.gaps() + overdue.min(run.newest.remaining.into())
        });
        let [latency, jitter] = self.totals.each_ref().map(|total| Distribution::new(&total.0, with_buckets));
        ReceivedStream { lost: self.counts.lost + unaccounted, latency, jitter, ..self.counts.clone() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MS: i64 = 1_000_000;

    /// Frames of a run of `total`, sent 1 ms apart from 1 s on, that each take 5 us and their number in ns.
    fn hear(listening_since: i64, total: u32, runs: &[&[u32]]) -> ReceivedStream {
        let mut reception = Reception::new("s", Period::from_nanos(Nanos(MS)), Instant(listening_since), 1);
        for (run, numbers) in (0..).zip(runs) {
            for &sequence in *numbers {
                let sent = Instant(1000 * MS + i64::from(sequence % 1000) * MS);
                let probe = Probe {
                    stream: 0,
                    run,
                    sequence,
                    remaining: total.saturating_sub(sequence.saturating_add(1)),
                    sent,
                };
                reception.record(probe, sent + Nanos(5000 + i64::from(sequence % 1000)));
            }
        }
        reception.end_interval();
        reception.report(Instant(9000 * MS), false)
    }

    fn counts(stream: &ReceivedStream) -> [u64; 4] {
        [stream.received, stream.lost, stream.reordered, stream.duplicates]
    }

    #[test]
    fn loss_reordering_and_duplicates_are_told_apart() {
        let stream = hear(0, 7, &[&[0, 1, 3, 2, 2, 6]]);
        assert_eq!(counts(&stream), [5, 2, 1, 1]);
        assert_eq!((stream.latency.min_ns, stream.jitter.max_ns), (4992, 4));
    }

    #[test]
    fn frames_lost_at_either_end_count_unless_they_were_sent_before_listening() {
        assert_eq!(counts(&hear(0, 10, &[&[3, 4]])), [2, 8, 0, 0]);
        assert_eq!(counts(&hear(1002 * MS + 1, 5, &[&[3, 4]])), [2, 0, 0, 0]);
    }

    #[test]
    fn a_restart_or_a_wrap_of_the_numbers_is_not_reordering() {
        assert_eq!(counts(&hear(0, 3, &[&[0, 2], &[0, 1, 2]])), [5, 1, 0, 0]);
        assert_eq!(counts(&hear(5000 * MS, 0, &[&[u32::MAX - 1, u32::MAX, 0, 1]])), [4, 0, 0, 0]);
    }
}
