//! Judges recorded frames on the RTL, which the driver programs as it would a board.
//!
//! A second of a capture is 125 million cycles, so the clock jumps over idle time. The gates then catch
//! up, and the last microsecond before each frame runs cycle by cycle.

use std::collections::HashMap;

use super::bus::{Design, Device, Model};
use super::card::Card;
use super::loading::{Load, PortMap, Source};
use super::registers::{CONTROL_SETTLED, PORT_CONTROL, REGION_CONTROL, port_address};
use crate::error::Result;
use crate::ids::{PortId, Queue};
use crate::time::{Instant, Nanos};

/// As much of a frame as the card looks at, and three beats of its bus.
pub const HEAD_OCTETS: usize = 24;
/// Frames that are closer than this would wait for each other, so the clock goes back for the second.
const MIN_SPACING: Nanos = Nanos(56);
const RUN_UP: Nanos = Nanos::micros(1);
/// From a frame's verdict until it has left.
const WAY_OUT: Nanos = Nanos(200);
/// Shorter gaps are cheaper to run through than to jump.
const MIN_JUMP: Nanos = Nanos::micros(3);
/// Finding every phase anew takes about as long as walking this many entries.
const STEP_COST: f64 = 4000.0;
/// The model's clock is this far ahead, so that it has time before a capture that starts at the epoch.
const HEADROOM: Nanos = Nanos::SECOND;

#[derive(Debug)]
pub struct SimulatedCard {
    pub card: Card<Model>,
    map: PortMap,
    pub load: Option<Load>,
}

impl SimulatedCard {
    /// The card stands before `port`.
    pub fn start(port: PortId) -> Result<Self> {
        let card = Card::on(Design::card().start()?, Device::Simulated.to_string())?;
        Ok(Self { card, map: PortMap(vec![(port, 0)]), load: None })
    }

    /// Whether the tables have to be loaded for a frame at `time`.
    pub fn is_stale_at(&self, time: Instant) -> bool {
        self.load.as_ref().is_none_or(|load| {
            time < load.valid_from() || load.next_change().is_some_and(|change| time >= change)
        })
    }

    pub fn load(&mut self, source: Source, start: Instant) -> Result<&Load> {
        let load = self.card.stage_for(source, &self.map, start)?;
        self.card.set_start(0, start + HEADROOM)?;
        self.card.bus.tell(format_args!("time {} 1", (start + HEADROOM - RUN_UP).0));
        self.card.arm(0)?;
        self.card.reach(|model| model.run_until(start + HEADROOM + RUN_UP))?;
        Ok(self.load.insert(load))
    }

    /// The queue of each frame that the card passes. The frames are the starts of real ones, and not empty.
    pub fn judge(&mut self, frames: &[(Instant, Vec<u8>)]) -> Result<Vec<Option<Queue>>> {
        let mut queues = Vec::with_capacity(frames.len());
        for run in frames.chunk_by(|a, b| (MIN_SPACING..MIN_JUMP).contains(&(b.0 - a.0))) {
            let [first, last] = [run[0].0, run[run.len() - 1].0].map(|time| time + HEADROOM);
            self.go_to(first - RUN_UP);
            for &(time, ref octets) in run {
                self.card.bus.tell(format_args!(
                    "frame {0} {0} {1}",
                    (time + HEADROOM).0,
                    hex::encode(octets)
                ));
            }
            let end = last + self.card.hold + WAY_OUT;
            self.card.reach(|model| model.run_until(end))?;
            let passed: HashMap<_, _> =
                self.card.bus.departures.drain(..).map(|frame| (frame.stamp, frame.queue)).collect();
            queues.extend(run.iter().map(|&(time, _)| passed.get(&((time + HEADROOM).0 as u32)).copied()));
        }
        Ok(queues)
    }

    /// Brings the clock to before the end of a run-up from `time`, with the gates settled.
    fn go_to(&mut self, time: Instant) {
        let gap = time - self.card.bus.now;
        if (Nanos::ZERO - RUN_UP..MIN_JUMP).contains(&gap) {
            return;
        }
        let rate = self.load.as_ref().map_or(0.0, |load| load.ports[0].image.entry_rate);
        let step = gap.0 as f64 * rate > STEP_COST;
        let (control, settled) =
            (port_address(0, false, REGION_CONTROL, PORT_CONTROL), CONTROL_SETTLED.put(true));
        self.card.bus.tell(format_args!("time {} {}", time.0, u8::from(step)));
        self.card.bus.tell(format_args!("pause {control} {settled}"));
    }
}
