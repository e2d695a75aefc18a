//! The threads that sleep: the one that polls the clock, and those that run GateUpdate.

use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::thread::JoinHandle;

use crossbeam::channel::{Receiver, RecvTimeoutError, Sender, unbounded};

use super::generation::Timeline;
use crate::clock::{self, ClockKeeper, POLL_INTERVAL, Timebase};
use crate::config::ClockSource;
use crate::error::Result;
use crate::os;
use crate::psfp::GateUpdate;
use crate::time::Nanos;

const DOUBT_INTERVAL: Nanos = Nanos::SECOND;

/// Runs `body` with the configured clock kept current, for a command that is not a bridge.
pub fn with_clock<T>(
    source: &ClockSource,
    body: impl FnOnce(Arc<Timebase>, Option<String>) -> Result<T>,
) -> Result<T> {
    let mut keeper = ClockKeeper::open(source, 0)?;
    let (timebase, doubt) = (keeper.timebase(), keeper.doubt());
    let (running, stopped) = unbounded::<()>();
    std::thread::scope(|scope| {
        // CLOCK_TAI is read directly, and polling it would only disturb a talker.
        if !timebase.is_tai() {
            scope.spawn(|| {
                while stopped.recv_timeout(POLL_INTERVAL.to_std()) == Err(RecvTimeoutError::Timeout) {
                    keeper.poll(&timebase);
                }
            });
        }
        let _running = running;
        body(timebase.clone(), doubt)
    })
}

/// Dropping this ends the threads.
pub struct Timekeeping {
    threads: Vec<(Sender<Arc<Timeline>>, JoinHandle<()>)>,
    doubt: Arc<Mutex<Option<String>>>,
    /// The one that the threads were last given.
    given: Weak<Timeline>,
}

impl Timekeeping {
    /// The threads keep off `busy_cores` where there are others.
    pub fn start(
        keeper: ClockKeeper,
        timebase: &Arc<Timebase>,
        timeline: &Arc<Timeline>,
        busy_cores: &[usize],
    ) -> Result<Self> {
        let mut this = Self {
            threads: Vec::new(),
            given: Arc::downgrade(timeline),
            doubt: Arc::new(Mutex::new(keeper.doubt())),
        };
        let (time, doubt) = (timebase.clone(), this.doubt.clone());
        this.spawn("clock".into(), timeline, busy_cores, move |timelines| {
            poll_clock(keeper, &time, &doubt, &timelines)
        })?;
        let count = timeline.generations[0].config.workers.gate_update_threads;
        for index in 0..count {
            let time = timebase.clone();
            let body = move |timelines| update_gates(index, count, &time, &timelines);
            this.spawn(format!("gate-update-{index}"), timeline, busy_cores, body)?;
        }
        Ok(this)
    }

    fn spawn(
        &mut self,
        name: String,
        timeline: &Arc<Timeline>,
        busy_cores: &[usize],
        body: impl FnOnce(Receiver<Arc<Timeline>>) + Send + 'static,
    ) -> Result<()> {
        let (sender, receiver) = unbounded();
        let _ = sender.send(timeline.clone());
        let busy_cores = busy_cores.to_vec();
        let thread = super::spawn(name, move || {
            os::keep_off(&busy_cores);
            body(receiver);
        })?;
        self.threads.push((sender, thread));
        Ok(())
    }

    /// Passes `timeline` on to the threads if it is new to them, and returns whether it was.
    pub fn follow(&mut self, timeline: &Arc<Timeline>) -> bool {
        let is_new = !std::mem::replace(&mut self.given, Arc::downgrade(timeline)).ptr_eq(&self.given);
        self.threads.iter().filter(|_| is_new).for_each(|(sender, _)| _ = sender.send(timeline.clone()));
        is_new
    }

    /// Why the clock may not be on the network's time.
    pub fn doubt(&self) -> Option<String> {
        self.doubt.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub fn has_failed(&self) -> bool {
        self.threads.iter().any(|(_, thread)| thread.is_finished())
    }
}

impl Drop for Timekeeping {
    fn drop(&mut self) {
        for (sender, thread) in self.threads.drain(..) {
            drop(sender);
            let _ = thread.join();
        }
    }
}

fn poll_clock(
    mut keeper: ClockKeeper,
    timebase: &Timebase,
    doubt: &Mutex<Option<String>>,
    timelines: &Receiver<Arc<Timeline>>,
) {
    let Ok(mut timeline) = timelines.recv() else { return };
    let mut doubted_at = clock::monotonic();
    loop {
        match timelines.recv_timeout(POLL_INTERVAL.to_std()) {
            Ok(next) => timeline = next,
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return,
        }
        if keeper.poll(timebase) {
            timeline.generations.iter().for_each(|generation| generation.tables.follow_clock_step());
        }
        if clock::monotonic() - doubted_at > DOUBT_INTERVAL {
            doubted_at = clock::monotonic();
            *doubt.lock().unwrap_or_else(PoisonError::into_inner) = keeper.doubt();
        }
    }
}

fn update_gates(index: usize, count: usize, timebase: &Timebase, timelines: &Receiver<Arc<Timeline>>) {
    let mut next = timelines.recv().ok();
    while let Some(timeline) = next.take() {
        // The newest, which may still be waiting, and the one before it.
        let in_use = timeline.generations.iter().rev().take(if timeline.settled().is_some() { 1 } else { 2 });
        let gates = in_use.map(|generation| &generation.tables.gates);
        let mut updates: Vec<_> = gates.map(|gates| (gates, GateUpdate::new(gates, index, count))).collect();
        while next.is_none() {
            let now = timebase.now();
            let due = updates.iter_mut().filter_map(|(gates, update)| update.advance(gates, now)).min();
            // Sleeps are relative and short, so that a clock step cannot strand the thread. They are
            // plain sleeps, because a channel's timed wait spins and yields first.
            let wait = due.map_or(POLL_INTERVAL, |due| (due - now).min(POLL_INTERVAL));
            std::thread::sleep(wait.to_std());
            match timelines.try_recv() {
                Err(error) if error.is_disconnected() => return,
                received => next = received.into_iter().chain(timelines.try_iter()).last(),
            }
        }
    }
}
