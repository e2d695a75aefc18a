//! Keeps a card's tables in step with a running bridge's.
//!
//! Software judges a gate until the card is seen to, and again before the card is told to stop, so
//! that no gate goes unjudged. Only a card that fails leaves a gap, until the next look at it.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::generation::Generation;
use super::succession::Succession;
use crate::clock::{self, Timebase};
use crate::config::Config;
use crate::error::{Error, Result};
use crate::offload::{Card, Device, Load, PortMap, Source};
use crate::telemetry::offload::{OffloadPort, OffloadReport};
use crate::telemetry::report::Report;
use crate::time::{Instant, Nanos};

const LOOK_INTERVAL: Nanos = Nanos::millis(50);
/// A gate's counter takes 29 s to wrap at 100 Gb/s.
const COUNT_INTERVAL: Nanos = Nanos::millis(5000);
const RETRY_INTERVAL: Nanos = Nanos::millis(3000);

/// The card that a bridge is to use, and any ports that the user has paired.
#[derive(Clone, Debug)]
pub struct OffloadOptions {
    pub device: Device,
    pub ports: Vec<(String, u32)>,
}

/// A generation on the card, or staged there.
#[derive(Debug)]
struct Held {
    generation: Arc<Generation>,
    load: Load,
    /// The last reading of each gate's counters, in the order of [`Load::streams`].
    counts: Vec<[u32; 2]>,
}

impl Held {
    fn is(&self, generation: &Arc<Generation>) -> bool {
        Arc::ptr_eq(&self.generation, generation)
    }

    fn mark(&self, offloaded: bool) {
        self.load
            .streams()
            .for_each(|stream| self.generation.tables.filters[stream.index()].set_offloaded(offloaded));
    }
}

#[derive(Debug)]
pub struct Offload {
    options: OffloadOptions,
    map: PortMap,
    card: Option<Card>,
    active: Option<Held>,
    staged: Option<Held>,
    /// Why software is policing instead.
    trouble: Option<String>,
    steps: u32,
    ports: Vec<OffloadPort>,
    /// By the stream's name: frames passed and dropped on the card.
    totals: HashMap<String, [u64; 2]>,
    next_look: Nanos,
    next_count: Nanos,
}

impl Offload {
    pub fn open(options: &OffloadOptions, config: &Config) -> Result<Self> {
        if options.device == Device::Simulated {
            return Err(Error::Input(
                "live frames do not pass through the simulated card; use it with foodog replay".into(),
            ));
        }
        let mut this = Self {
            options: options.clone(),
            map: PortMap(Vec::new()),
            card: None,
            active: None,
            staged: None,
            trouble: None,
            steps: 0,
            ports: Vec::new(),
            totals: HashMap::new(),
            next_look: Nanos::ZERO,
            next_count: Nanos::ZERO,
        };
        this.card = Some(this.connect(config)?);
        Ok(this)
    }

    fn connect(&mut self, config: &Config) -> Result<Card> {
        let card = Card::open(&self.options.device)?;
        self.map = PortMap::new(&self.options.ports, config, &card, true)?;
        Ok(card)
    }

    /// Runs `body` on the card. If that fails, software takes over until the card is back.
    fn with_card(&mut self, body: impl FnOnce(&mut Self, &mut Card) -> Result<()>) {
        let Some(mut card) = self.card.take() else { return };
        match body(self, &mut card) {
            Ok(()) => self.card = Some(card),
            Err(error) => {
                self.forget();
                let stopped = self.map.0.iter().try_for_each(|&(_, port)| card.stop(port)).is_ok();
                let caveat = if stopped { "" } else { ", though the card may still apply its last tables" };
                self.trouble = Some(format!("{error}; software polices every stream{caveat}"));
                self.next_look = clock::monotonic() + RETRY_INTERVAL;
            }
        }
    }

    fn forget(&mut self) {
        [self.active.take(), self.staged.take()].iter().flatten().for_each(|held| held.mark(false));
    }

    fn withdraw(&mut self, card: &mut Card) -> Result<()> {
        if self.active.is_none() && self.staged.is_none() {
            return Ok(());
        }
        let counted = self.count(card);
        self.forget();
        counted?;
        self.map.0.iter().try_for_each(|&(_, port)| card.stop(port))
    }

    fn count(&mut self, card: &mut Card) -> Result<()> {
        self.next_count = clock::monotonic() + COUNT_INTERVAL;
        let Some(Held { generation, load, counts }) = &mut self.active else { return Ok(()) };
        let mut latest = Vec::new();
        for port in &load.ports {
            latest.extend(card.gate_counts(port.card_port, port.bank, port.image.streams.len())?);
        }
        let ports = card.port_reports(load, &generation.config)?;
        // What a card that has been reset gives is not its counts.
        card.clock()?;
        for ((stream, now), before) in load.streams().zip(&latest).zip(&*counts) {
            let total =
                self.totals.entry(generation.config.streams[stream.index()].name.clone()).or_default();
            (0..2).for_each(|kind| total[kind] += u64::from(now[kind].wrapping_sub(before[kind])));
        }
        (*counts, self.ports) = (latest, ports);
        Ok(())
    }

    /// Call before a reload is committed. The card stops unless there is time to change it in step.
    pub fn prepare_for(&mut self, starts: Instant, now: Instant) {
        self.with_card(|this, card| {
            if this.staged.is_some() || starts - now < card.lead(&this.map) + LOOK_INTERVAL {
                this.withdraw(card)?;
            }
            Ok(())
        });
        self.next_look = self.next_look.min(clock::monotonic());
    }

    pub fn tend(&mut self, succession: &Succession, timebase: &Timebase) {
        if clock::monotonic() < self.next_look {
            return;
        }
        if self.card.is_none() {
            self.card = self.connect(&succession.current.config).ok();
        }
        self.next_look =
            clock::monotonic() + if self.card.is_some() { LOOK_INTERVAL } else { RETRY_INTERVAL };
        self.with_card(|this, card| this.look(card, succession, timebase));
    }

    fn look(&mut self, card: &mut Card, succession: &Succession, timebase: &Timebase) -> Result<()> {
        if !card.is_claimed() {
            card.claim()?;
            self.map.0.iter().try_for_each(|&(_, port)| card.stop(port))?;
        }
        let (clock, doubt) = card.follow(|| timebase.now())?;
        let doubt = doubt
            .map(|doubt| format!("the card's clock {doubt}"))
            .or(timebase.is_lost().then(|| "the clock is lost".into()));
        self.trouble = doubt.map(|doubt| format!("{doubt}; software polices every stream"));
        // The card finds its phases again by itself, but it knows nothing of base times.
        let stepped = std::mem::replace(&mut self.steps, clock.steps) != clock.steps;
        let too_early = self.active.as_ref().is_some_and(|active| clock.time < active.load.valid_from());
        if self.trouble.is_some() || too_early || stepped && self.staged.is_some() {
            return self.withdraw(card);
        }
        if let Some(staged) = &self.staged {
            let mut started = true;
            for port in &staged.load.ports {
                started &= card.port_state(port.card_port)?.bank == port.bank;
            }
            if !started {
                return Ok(());
            }
            self.promote(card)?;
        }
        if clock::monotonic() >= self.next_count {
            self.count(card)?;
        }
        self.plan(card, succession, clock.time)
    }

    fn promote(&mut self, card: &mut Card) -> Result<()> {
        self.count(card)?;
        self.active = self.staged.take();
        if let Some(active) = &self.active {
            active.mark(true);
            let names: HashSet<_> =
                active.generation.config.streams.iter().map(|stream| &stream.name).collect();
            self.totals.retain(|name, _| names.contains(name));
        }
        self.count(card)
    }

    /// Stages whatever the card should hold next. Nothing is staged yet.
    fn plan(&mut self, card: &mut Card, succession: &Succession, now: Instant) -> Result<()> {
        let (current, waiting) = (&succession.current, succession.waiting.as_ref());
        let (active, lead) = (self.active.as_ref(), card.lead(&self.map));
        if active.zip(waiting).is_some_and(|(active, waiting)| active.is(waiting)) {
            return Ok(());
        }
        let is_complete =
            |active: &Held| active.is(current) && active.load.next_change().is_none_or(|change| change > now);
        let time_left = waiting.map_or(Nanos::MAX, |waiting| waiting.starts - now);
        if active.is_some_and(|active| !active.is(current)) || time_left < lead {
            self.withdraw(card)
        } else if !active.is_some_and(is_complete) && time_left.0 > 8 * lead.0 {
            self.stage(card, current, None)
        } else {
            waiting.map_or(Ok(()), |waiting| self.stage(card, waiting, Some(waiting.starts)))
        }
    }

    fn stage(&mut self, card: &mut Card, generation: &Arc<Generation>, at: Option<Instant>) -> Result<()> {
        let source = Source { config: &generation.config, tables: &generation.tables };
        let Some(load) = card.stage_all(source, &self.map, at)? else { return self.withdraw(card) };
        let staged =
            Held { generation: generation.clone(), counts: vec![[0; 2]; load.streams().count()], load };
        if let Some(active) = self.active.as_ref().filter(|active| active.is(generation)) {
            let kept: HashSet<_> = staged.load.streams().collect();
            let leaving = active.load.streams().filter(|stream| !kept.contains(stream));
            leaving.for_each(|stream| generation.tables.filters[stream.index()].set_offloaded(false));
        }
        // A generation that starts with the card's tables has no frames to judge before them.
        if at.is_some() {
            staged.mark(true);
        }
        card.arm_all(&self.staged.insert(staged).load)
    }

    /// Whether the card has nothing more to do for now.
    pub fn is_steady(&self) -> bool {
        self.staged.is_none() || self.active.is_some()
    }

    pub fn refresh(&mut self) {
        self.with_card(Self::count);
    }

    pub fn warnings(&self) -> impl Iterator<Item = String> {
        let crowded = self.active.iter().flat_map(|active| active.load.warnings(&active.generation.config));
        self.trouble.clone().into_iter().chain(crowded)
    }

    /// Adds to a report on `generation`.
    pub fn complete(&self, report: &mut Report, generation: &Arc<Generation>) {
        let active = self.card.as_ref().zip(self.active.as_ref().filter(|active| active.is(generation)));
        let mut placements =
            active.map(|(card, active)| card.placements(&active.load, &generation.config).into_iter());
        for stream in &mut report.streams {
            let offload =
                stream.offload.insert(placements.as_mut().and_then(Iterator::next).unwrap_or_default());
            [offload.passed, offload.dropped] = self.totals.get(&stream.name).copied().unwrap_or_default();
        }
        let device = self.options.device.to_string();
        report.offload = Some(OffloadReport { device, active: active.is_some(), ports: self.ports.clone() });
    }
}

/// Leaves the card passing every frame.
impl Drop for Offload {
    fn drop(&mut self) {
        self.with_card(Self::withdraw);
    }
}
