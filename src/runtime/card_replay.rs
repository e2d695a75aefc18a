//! A replay whose offloaded gates are the simulated card's.

use super::Replay;
use crate::error::{Error, Result};
use crate::formats::Record;
use crate::ids::{PortId, Queue, StreamId};
use crate::offload::{HEAD_OCTETS, SimulatedCard, Source};
use crate::psfp::{Ruling, Verdict};
use crate::telemetry::offload::{OffloadReport, OffloadStream};
use crate::telemetry::report::Report;
use crate::time::Instant;

/// Frames that go to the card together.
const BATCH: usize = 1024;

/// What the card did with a frame: the queue that it gave it, unless it dropped it.
#[derive(Clone, Copy, Debug)]
pub struct CardVerdict(Option<Queue>);

#[derive(Debug)]
pub struct CardReplay {
    simulated: SimulatedCard,
    /// Each record without its data, and that.
    batch: Vec<(Record<'static>, Vec<u8>)>,
    /// By stream: frames that the card passed and dropped under earlier tables.
    counts: Vec<[u64; 2]>,
}

impl CardReplay {
    pub fn start(replay: &Replay, port: PortId) -> Result<Self> {
        let counts = vec![[0; 2]; replay.config().streams.len()];
        Ok(Self { simulated: SimulatedCard::start(port)?, batch: Vec::new(), counts })
    }

    /// Takes a frame in. `each` gets it, and those before it, once the card has seen them.
    pub fn push(
        &mut self,
        replay: &mut Replay,
        record: Record,
        each: impl FnMut(&mut Replay, Record, CardVerdict) -> Result<()>,
    ) -> Result<()> {
        let is_stale = self.simulated.is_stale_at(record.time);
        if is_stale || self.batch.len() == BATCH {
            self.flush(replay, each)?;
        }
        if is_stale {
            self.load(replay, record.time)?;
        }
        self.batch.push((Record { data: &[], ..record }, record.data.to_vec()));
        Ok(())
    }

    pub fn flush(
        &mut self,
        replay: &mut Replay,
        mut each: impl FnMut(&mut Replay, Record, CardVerdict) -> Result<()>,
    ) -> Result<()> {
        // A bus has no way to carry an empty frame.
        let head = |data: &'_ [u8]| data.get(..data.len().clamp(1, HEAD_OCTETS)).unwrap_or(&[0]).to_vec();
        let heads: Vec<_> = self.batch.iter().map(|(record, data)| (record.time, head(data))).collect();
        let queues = self.simulated.judge(&heads)?;
        let mut frames = self.batch.drain(..).zip(queues);
        frames.try_for_each(|((record, data), queue)| {
            each(replay, Record { data: &data, ..record }, CardVerdict(queue))
        })
    }

    fn load(&mut self, replay: &Replay, start: Instant) -> Result<()> {
        self.count()?;
        let (config, tables) = (replay.config(), replay.tables());
        tables.filters.iter().for_each(|filter| filter.set_offloaded(false));
        let load = self.simulated.load(Source { config, tables }, start)?;
        load.streams().for_each(|stream| tables.filters[stream.index()].set_offloaded(true));
        Ok(())
    }

    /// Call once for each load, when it ends.
    fn count(&mut self) -> Result<()> {
        let SimulatedCard { card, load, .. } = &mut self.simulated;
        for port in load.iter().flat_map(|load| &load.ports) {
            let counts = card.gate_counts(port.card_port, port.bank, port.image.streams.len())?;
            for (stream, counts) in port.image.streams.iter().zip(counts) {
                (0..2).for_each(|kind| self.counts[stream.index()][kind] += u64::from(counts[kind]));
            }
        }
        Ok(())
    }

    /// Adds the card's part to the replay's report.
    pub fn complete(mut self, replay: &Replay, report: &mut Report) -> Result<()> {
        self.count()?;
        let (SimulatedCard { card, load, .. }, config) = (&mut self.simulated, replay.config());
        let Some(load) = load else { return Ok(()) };
        let placements = card.placements(load, config).into_iter().zip(self.counts);
        for (stream, (placement, [passed, dropped])) in report.streams.iter_mut().zip(placements) {
            stream.offload = Some(OffloadStream { passed, dropped, ..placement });
        }
        report.warnings.extend(load.warnings(config));
        report.offload = Some(OffloadReport {
            device: card.name.clone(),
            active: true,
            ports: card.port_reports(load, config)?,
        });
        Ok(())
    }
}

impl Replay {
    /// Judges a frame as a bridge behind the card would. One that the card dropped is judged too, with
    /// its gate closed, so that it has a row and is counted.
    pub fn judge_behind_card(
        &mut self,
        port: PortId,
        record: Record,
        card: CardVerdict,
    ) -> Result<(Option<StreamId>, Ruling)> {
        let (stream, mut ruling) =
            self.judge_after(card.0.is_none(), port, record.time, record.data, record.length);
        let is_offloaded = stream.is_some_and(|stream| self.tables().filters[stream.index()].is_offloaded());
        match card.0 {
            Some(queue) if is_offloaded => ruling.queue = queue,
            None if !is_offloaded && ruling.verdict != Verdict::Malformed => {
                return Err(Error::Failed(format!(
                    "the simulated card dropped frame {}, which is not its to judge; this is a bug in foodog",
                    record.number
                )));
            }
            _ => {}
        }
        Ok((stream, ruling))
    }
}
