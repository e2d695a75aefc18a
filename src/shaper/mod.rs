//! Transmission selection (IEEE 802.1Q, 8.6.8): eight bounded queues in strict priority, each behind
//! an optional gate (802.1Qbv) and an optional credit-based shaper (802.1Qav).

mod schedule;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;

pub use schedule::{GateSchedule, Queues, ScheduleSpec};

use crate::ids::Queue;
use crate::psfp::Rate;
use crate::time::{Instant, NANOS_PER_SECOND, Nanos};
use crate::wire;
use schedule::{NEVER, Stretch};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct QueueSpec {
    pub max_sdu: Option<u32>,
    /// The rate that the credit-based shaper holds the queue to, on the wire.
    pub idle_slope: Option<Rate>,
}

/// How one port sends.
#[derive(Debug, Default)]
pub struct EgressTable {
    pub schedule: Option<GateSchedule>,
    pub queues: [QueueSpec; Queue::COUNT],
    /// A frame must end this long before its gate closes, to allow for the driver's delay.
    pub guard_band: Nanos,
    /// By queue: the idle slope while the gate is open, in bit/s.
    slopes: [Option<i128>; Queue::COUNT],
    timed: bool,
}

impl EgressTable {
    pub fn new(schedule: Option<GateSchedule>, queues: [QueueSpec; Queue::COUNT], guard_band: Nanos) -> Self {
        // Credit stands still while the gate is closed, so 8.6.8.2 scales the slope up to make up for it.
        let slopes = Queue::ALL.map(|queue| {
            let share = |schedule: &GateSchedule| {
                (schedule.spec.cycles.period.floor().0, schedule.open_per_cycle(queue).0.max(1))
            };
            let (cycle, open) = schedule.as_ref().map_or((1, 1), share);
            queues[queue.index()]
                .idle_slope
                .map(|rate| i128::from(rate.0) * i128::from(cycle) / i128::from(open))
        });
        Self {
            timed: schedule.is_some() || slopes.iter().any(Option::is_some),
            schedule,
            queues,
            guard_band,
            slopes,
        }
    }

    /// Whether time plays a part. If not, the port is plain strict priority and needs no link speed.
    #[inline]
    pub fn is_timed(&self) -> bool {
        self.timed
    }
}

/// Everything about a port that decides when frames can leave.
#[derive(Clone, Copy, Debug)]
pub struct Line<'a> {
    pub table: &'a EgressTable,
    pub speed: Rate,
    /// Every gate is held open, or closed, whatever the schedule says.
    pub forced: Option<bool>,
    /// How long before the link is free the next frame may be chosen, so that it follows without a gap.
    pub lookahead: Nanos,
}

impl Line<'_> {
    fn transmission_time(&self, length: u32) -> Nanos {
        let nanobits = u128::from(wire::wire_octets(length)) * 8 * NANOS_PER_SECOND as u128;
        Nanos(nanobits.div_ceil(self.speed.0.max(1).into()).min(Nanos::MAX.0 as u128) as i64)
    }

    fn stretch_from(&self, queue: Queue, time: Instant) -> Option<Stretch> {
        match (&self.table.schedule, self.forced) {
            (Some(schedule), None) => schedule.stretch_from(queue, time),
            (Some(_), Some(false)) => None,
            _ => Some(Stretch::ALWAYS),
        }
    }

    fn open_between(&self, queue: Queue, from: Instant, to: Instant) -> Nanos {
        match (&self.table.schedule, self.forced) {
            (Some(schedule), None) => schedule.open_time(queue, to) - schedule.open_time(queue, from),
            (Some(_), Some(false)) => Nanos::ZERO,
            _ => to - from,
        }
    }

    fn slope(&self, queue: Queue) -> Option<i128> {
        self.table.slopes[queue.index()].map(|slope| slope.min(self.speed.0.into()).max(1))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    QueueFull,
    /// It is longer than its queue's maximum SDU.
    Oversize,
}

/// What a port is to do next.
#[derive(Debug, PartialEq, Eq)]
pub enum Selection<T> {
    /// Send this. It would still end before its gate closes if it were `slack` later.
    Send {
        frame: T,
        slack: Nanos,
    },
    /// Drop this: its gate is never open for as long as it takes.
    NeverFits(T),
    /// Nothing can be sent before this time, unless a frame comes or the line changes.
    WaitUntil(Instant),
    Empty,
}

#[derive(Debug)]
struct Class<T> {
    /// With their lengths.
    frames: VecDeque<(T, u32)>,
    /// In nanobits, as of `credit_time`.
    credit: i128,
    credit_time: Instant,
}

impl<T> Class<T> {
    /// Credit grows while the gate is open: without bound while frames wait, and else only up to zero.
    fn earn(&mut self, line: &Line, queue: Queue, time: Instant) {
        let Some(slope) = line.slope(queue).filter(|_| time > self.credit_time) else { return };
        self.credit += slope * i128::from(line.open_between(queue, self.credit_time, time).0);
        self.credit_time = time;
        if self.frames.is_empty() {
            self.credit = self.credit.min(0);
        }
    }
}

/// One port's egress queues, holding frames of type `T`. It allocates only when it is made.
#[derive(Debug)]
pub struct Shaper<T> {
    classes: [Class<T>; Queue::COUNT],
    /// A bit for each queue that holds a frame.
    occupied: u8,
    depth: usize,
    /// When the link will have sent what it has been given.
    free_at: Instant,
    latest: Instant,
}

impl<T> Shaper<T> {
    /// Each queue has its own `depth`, so that a full one takes nothing from the others.
    pub fn new(depth: usize) -> Self {
        let class = |_| Class { frames: VecDeque::with_capacity(depth), credit: 0, credit_time: Instant(0) };
        Self {
            classes: std::array::from_fn(class),
            occupied: 0,
            depth,
            free_at: Instant(0),
            latest: Instant(0),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.occupied == 0
    }

    /// Starts the credits afresh, when the port's table has changed.
    pub fn restart(&mut self, now: Instant) {
        self.follow_clock(now);
        self.classes.iter_mut().for_each(|class| (class.credit, class.credit_time) = (0, now));
    }

    /// If the clock has gone back, so does everything that was timed by it.
    fn follow_clock(&mut self, now: Instant) {
        let step = (now - std::mem::replace(&mut self.latest, now)).min(Nanos::ZERO);
        if step < Nanos::ZERO {
            self.free_at = self.free_at + step;
            self.classes.iter_mut().for_each(|class| class.credit_time = class.credit_time + step);
        }
    }

    /// Queues a frame of `length` octets with an SDU of `sdu`. Only a shaped queue asks for the time.
    #[inline]
    pub fn enqueue(
        &mut self,
        line: &Line,
        queue: Queue,
        frame: T,
        [length, sdu]: [u32; 2],
        now: impl FnOnce() -> Instant,
    ) -> Result<(), (T, Refusal)> {
        let spec = &line.table.queues[queue.index()];
        if spec.max_sdu.is_some_and(|limit| sdu > limit) {
            return Err((frame, Refusal::Oversize));
        }
        if self.classes[queue.index()].frames.len() >= self.depth {
            return Err((frame, Refusal::QueueFull));
        }
        if spec.idle_slope.is_some() && self.classes[queue.index()].frames.is_empty() {
            let now = now();
            self.follow_clock(now);
            self.classes[queue.index()].earn(line, queue, now);
        }
        self.classes[queue.index()].frames.push_back((frame, length));
        self.occupied |= 1 << queue.index();
        Ok(())
    }

    #[inline]
    fn pop(&mut self, index: usize) -> Option<T> {
        let frames = &mut self.classes[index].frames;
        let (frame, _) = frames.pop_front()?;
        if frames.is_empty() {
            self.occupied &= !(1 << index);
        }
        Some(frame)
    }

    /// The oldest frame of the highest queue that holds one, whatever the gates and credits.
    #[inline]
    pub fn pop_highest(&mut self) -> Option<T> {
        self.pop(self.occupied.checked_ilog2()? as usize)
    }

    /// Chooses the highest queue whose gate is open, whose credit is not negative, and whose next
    /// frame would end before the gate closes.
    pub fn select(&mut self, line: &Line, now: Instant) -> Selection<T> {
        self.follow_clock(now);
        if self.is_empty() {
            return Selection::Empty;
        }
        let start = now.max(self.free_at);
        if start - now > line.lookahead {
            return Selection::WaitUntil(start - line.lookahead);
        }
        let mut next = NEVER;
        for queue in Queue::ALL.into_iter().rev() {
            let class = &mut self.classes[queue.index()];
            let Some(&(_, length)) = class.frames.front() else { continue };
            class.earn(line, queue, start);
            let duration = line.transmission_time(length);
            let needed = duration + line.table.guard_band;
            let stretch = line.stretch_from(queue, start);
            let fitting = stretch.filter(|stretch| stretch.close - stretch.open.max(start) >= needed);
            let schedule = line.table.schedule.as_ref().filter(|_| line.forced.is_none());
            match fitting {
                None if schedule.is_some_and(|schedule| schedule.longest_open(queue) < needed) => {
                    return self.pop(queue.index()).map_or(Selection::Empty, Selection::NeverFits);
                }
                None => next = next.min(stretch.map_or(NEVER, |stretch| stretch.close)),
                Some(stretch) if stretch.open > start => next = next.min(stretch.open),
                Some(_) if class.credit < 0 => {
                    let slope = line.slope(queue).unwrap_or(1);
                    next = next.min(
                        start + Nanos(((slope - 1 - class.credit) / slope).min(Nanos::MAX.0.into()) as i64),
                    );
                }
                // A link that is faster than it is said to be would send at once, before the gate opens.
                Some(stretch) if stretch.open > now => return Selection::WaitUntil(stretch.open),
                Some(stretch) => {
                    self.free_at = start + duration;
                    if let Some(slope) = line.slope(queue) {
                        class.credit += (slope - i128::from(line.speed.0)) * i128::from(duration.0);
                        class.credit_time = self.free_at;
                    }
                    let slack = stretch.close - self.free_at;
                    return self
                        .pop(queue.index())
                        .map_or(Selection::Empty, |frame| Selection::Send { frame, slack });
                }
            }
        }
        Selection::WaitUntil(next)
    }
}
