//! The stream filter (IEEE 802.1Q, 8.6.5.3): maximum SDU, then the gate, then the meter.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::Latch;
use super::gate_list::GateList;
use super::gate_switch::GateSwitch;
use super::gcl::{GateHandle, GateTables, Window};
use super::meter::{Color, Meter, YellowAction};
use super::position::Position;
use super::verdict::Verdict;
use crate::cache::prefetch;
use crate::counter::{Counters, Event, Writers};
use crate::ids::{PortSet, Queue};
use crate::time::{Instant, Nanos};
use crate::wire::Frame;

/// What a stream counts.
#[derive(Clone, Copy, Debug)]
pub enum StreamEvent {
    /// Octets in frames that passed.
    PassedOctets,
    /// A frame with this verdict, from `Pass` to `Blocked`.
    Judged(Verdict),
    /// A frame that passed as yellow.
    Yellow,
    /// Of the blocked frames, one that the stream's own latch stopped.
    BlockedBySize,
    /// Of the blocked frames, one that a latch of the gate stopped.
    BlockedByGate,
}

impl Event for StreamEvent {
    #[inline(always)]
    fn index(self) -> usize {
        match self {
            Self::PassedOctets => 0,
            Self::Judged(verdict) => 1 + verdict.index(),
            Self::Yellow => 7,
            Self::BlockedBySize => 8,
            Self::BlockedByGate => 9,
        }
    }
}

/// What a stream has seen so far.
#[derive(Debug)]
#[repr(C, align(32))]
pub struct StreamState {
    pub counters: Counters<StreamEvent, 10>,
    pub oversize: Latch,
}

impl StreamState {
    pub fn new(block_on_oversize: bool) -> Self {
        Self { counters: Counters::default(), oversize: Latch::new(block_on_oversize) }
    }
}

/// A filter's findings on one frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ruling {
    pub verdict: Verdict,
    /// Whether the frame goes on: it passed, or its stream is only observed.
    pub forward: bool,
    /// Whether to set the frame's DEI.
    pub mark_dei: bool,
    pub queue: Queue,
    pub position: Position,
}

impl Ruling {
    /// A verdict that involves no gate.
    pub fn plain(verdict: Verdict, queue: Queue) -> Self {
        Self { verdict, forward: verdict == Verdict::Pass, mark_dei: false, queue, position: Position::NONE }
    }
}

#[derive(Debug)]
pub enum Gating {
    None,
    /// One window, which also stands open until `open_until`.
    Window {
        handle: GateHandle,
        open_until: Instant,
    },
    List {
        handle: GateHandle,
        list: Arc<GateList>,
    },
}

/// Everything that the FooDog fast path leaves out.
#[derive(Debug)]
pub struct Extras {
    pub gating: Gating,
    pub meter: Option<Arc<Meter>>,
    /// Count what would be dropped or marked, and forward it as it is.
    pub observe: bool,
}

#[derive(Debug)]
enum Policy {
    /// One window and nothing else.
    Window(GateHandle),
    General(Box<Extras>),
}

/// One stream's policy and state, in one cache line.
#[derive(Debug)]
#[repr(align(64))]
pub struct Filter {
    policy: Policy,
    pub state: Arc<StreamState>,
    /// An `Option` would not fit in the line.
    egress: PortSet,
    names_egress: bool,
    max_sdu: u32,
    queue: Option<Queue>,
    /// A card before the port has judged the gate.
    offloaded: AtomicBool,
}

const _: () = assert!(size_of::<Filter>() == 64);

/// A gate that does no more than open once a period, which is what a card can hold.
#[derive(Clone, Copy, Debug)]
pub struct SimpleGate {
    /// Its width is 0 if it never opens.
    pub window: Window,
    /// The gate is as if its windows had always recurred, from this time on.
    pub from: Instant,
    pub queue: Option<Queue>,
}

impl Filter {
    pub fn new(
        extras: Extras,
        max_sdu: Option<u32>,
        queue: Option<Queue>,
        egress: Option<PortSet>,
        state: Arc<StreamState>,
    ) -> Self {
        let policy = match extras {
            Extras {
                gating: Gating::Window { handle, open_until: Instant(0) },
                meter: None,
                observe: false,
            } if !state.oversize.enabled => Policy::Window(handle),
            extras => Policy::General(Box::new(extras)),
        };
        Self {
            policy,
            state,
            egress: egress.unwrap_or(PortSet::EMPTY),
            names_egress: egress.is_some(),
            max_sdu: max_sdu.unwrap_or(u32::MAX),
            queue,
            offloaded: false.into(),
        }
    }

    /// The ports that the stream leaves by, if it names them.
    #[inline(always)]
    pub fn egress(&self) -> Option<PortSet> {
        self.names_egress.then_some(self.egress)
    }

    /// The latches that can block this stream, by the standard's names.
    pub fn latches(&self) -> impl Iterator<Item = (&'static str, &Latch)> {
        let mut latches = vec![("stream-blocked-due-to-oversize-frame", &self.state.oversize)];
        if let Policy::General(extras) = &self.policy {
            if let Gating::List { list, .. } = &extras.gating {
                latches.push(("gate-closed-due-to-invalid-rx", &list.invalid_rx));
                latches.push(("gate-closed-due-to-octets-exceeded", &list.octets_exceeded));
            }
            latches.extend(extras.meter.as_ref().map(|meter| ("mark-all-frames-red", &meter.all_red)));
        }
        latches.into_iter()
    }

    /// The stream's gate, or why it takes more than a [`SimpleGate`] to judge it.
    pub fn simple_gate(&self, tables: &GateTables) -> Result<SimpleGate, &'static str> {
        let own = |handle, open_until: Instant| {
            let window = *tables.window(handle);
            let closed = window.openings.period.floor() - window.width;
            SimpleGate {
                window,
                from: (window.openings.first - closed.max(Nanos::ZERO)).max(open_until),
                queue: self.queue,
            }
        };
        match &self.policy {
            Policy::Window(handle) => Ok(own(handle, Instant(0))),
            Policy::General(extras) => match &extras.gating {
                Gating::None => Err("it has no gate"),
                _ if extras.observe => Err("it is only observed"),
                _ if self.state.oversize.enabled => Err("block-on-oversize has to see every frame"),
                Gating::Window { handle, open_until } => Ok(own(handle, *open_until)),
                Gating::List { list, .. } => {
                    list.simple().map(|gate| SimpleGate { queue: gate.queue.or(self.queue), ..gate })
                }
            },
        }
    }

    /// Leaves the [`Filter::simple_gate`] to a card, or takes it back.
    pub fn set_offloaded(&self, offloaded: bool) {
        self.offloaded.store(offloaded, Relaxed);
    }

    #[inline(always)]
    pub fn is_offloaded(&self) -> bool {
        self.offloaded.load(Relaxed)
    }

    pub fn is_on_fast_path(&self) -> bool {
        matches!(self.policy, Policy::Window(_))
    }

    /// Asks for what [`Filter::judge`] will read next.
    #[inline(always)]
    pub fn prefetch(&self, tables: &GateTables) {
        prefetch(&*self.state);
        match &self.policy {
            Policy::Window(handle) => tables.stream_gcl.prefetch(handle.gate as usize),
            Policy::General(extras) => prefetch(&**extras),
        }
    }

    /// Judges and counts a frame. `queue` is the one that its priority gives.
    ///
    /// The ruling is written in place. Returned, it would be put together from single octets on the
    /// stack and read back as words, which stalls the processor for as long as all the rest takes.
    #[inline(always)]
    pub fn judge(
        &self,
        switch: &mut GateSwitch,
        frame: &Frame,
        arrival: Instant,
        queue: Queue,
        writers: Writers,
        ruling: &mut Ruling,
    ) {
        let queue = self.queue.unwrap_or(queue);
        match &self.policy {
            Policy::Window(handle) if switch.is_overruled() => {
                *ruling = Ruling::plain(Verdict::Pass, queue);
                let extras = Extras {
                    gating: Gating::Window { handle: *handle, open_until: Instant(0) },
                    meter: None,
                    observe: false,
                };
                self.judge_in_full(&extras, switch, frame, arrival, writers, ruling);
            }
            Policy::Window(gate) => {
                let position = switch.locate(gate, arrival);
                if frame.sdu() <= self.max_sdu && (position.is_inside() || self.is_offloaded()) {
                    *ruling = Ruling { position, ..Ruling::plain(Verdict::Pass, queue) };
                    return self.count(Verdict::Pass, frame, writers);
                }
                let verdict =
                    if frame.sdu() > self.max_sdu { Verdict::Oversize } else { Verdict::GateClosed };
                *ruling = Ruling { position, ..Ruling::plain(verdict, queue) };
            }
            Policy::General(extras) => {
                *ruling = Ruling::plain(Verdict::Pass, queue);
                self.judge_in_full(extras, switch, frame, arrival, writers, ruling);
            }
        }
        self.count(ruling.verdict, frame, writers);
    }

    #[inline(always)]
    fn count(&self, verdict: Verdict, frame: &Frame, writers: Writers) {
        self.state.counters.add(StreamEvent::Judged(verdict), 1, writers);
        if verdict == Verdict::Pass {
            self.state.counters.add(StreamEvent::PassedOctets, frame.length.into(), writers);
        }
    }

    #[inline(never)]
    fn judge_in_full(
        &self,
        extras: &Extras,
        switch: &mut GateSwitch,
        frame: &Frame,
        arrival: Instant,
        writers: Writers,
        ruling: &mut Ruling,
    ) {
        let count = |event| self.state.counters.add(event, 1, writers);
        if self.state.oversize.is_tripped() {
            ruling.verdict = Verdict::Blocked;
            count(StreamEvent::BlockedBySize);
        } else if frame.sdu() > self.max_sdu {
            ruling.verdict = Verdict::Oversize;
            self.state.oversize.trip();
        }

        // A frame that is already dropped still has a position, but must leave the gate untouched.
        let alive = ruling.verdict == Verdict::Pass;
        match &extras.gating {
            Gating::None => {}
            _ if switch.forced.is_some() => {
                if alive && switch.forced == Some(false) {
                    ruling.verdict = Verdict::GateClosed;
                }
            }
            Gating::Window { handle, .. } if self.is_offloaded() => {
                ruling.position = switch.locate(handle, arrival);
                if alive && switch.dropped_by_card {
                    ruling.verdict = Verdict::GateClosed;
                }
            }
            Gating::List { handle, list } if self.is_offloaded() => {
                ruling.position = list.position(switch.locate(handle, arrival).offset);
                ruling.queue = list.open_queue().unwrap_or(ruling.queue);
                if alive && switch.dropped_by_card {
                    ruling.verdict = Verdict::GateClosed;
                }
            }
            Gating::Window { handle, open_until } if arrival >= *open_until => {
                ruling.position = switch.locate(handle, arrival);
                if alive && !ruling.position.is_inside() {
                    ruling.verdict = Verdict::GateClosed;
                }
            }
            Gating::Window { .. } => {}
            Gating::List { handle, list } => {
                let offset = list.extended(arrival, switch.locate(handle, arrival).offset);
                ruling.position = list.position(offset);
                if alive {
                    let (verdict, internal_priority) = list.admit(arrival, offset, frame.sdu());
                    ruling.verdict = verdict;
                    ruling.queue = internal_priority.unwrap_or(ruling.queue);
                    if verdict == Verdict::Blocked {
                        count(StreamEvent::BlockedByGate);
                    }
                }
            }
        }

        if let (Verdict::Pass, Some(meter)) = (ruling.verdict, &extras.meter) {
            let color = (!meter.all_red.is_tripped()).then(|| meter.color(arrival, frame));
            match (color, meter.spec.yellow) {
                (None, _) => ruling.verdict = Verdict::Blocked,
                (Some(Color::Green), _) => {}
                (Some(Color::Yellow), YellowAction::MarkDei) => {
                    ruling.mark_dei = !extras.observe;
                    count(StreamEvent::Yellow);
                }
                (Some(Color::Yellow), YellowAction::Drop) | (Some(Color::Red), _) => {
                    ruling.verdict = Verdict::MeterRed;
                    meter.all_red.trip();
                }
            }
        }
        ruling.forward = ruling.verdict == Verdict::Pass || extras.observe;
    }
}
