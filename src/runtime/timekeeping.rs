//! The threads that sleep: the one that polls the clock, and those that run GateUpdate.

use std::sync::{Arc, Mutex, PoisonError};
use std::thread::JoinHandle;

use crossbeam::channel::{Receiver, RecvTimeoutError, Sender, unbounded};

use super::shared::Generation;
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
    threads: Vec<(Sender<Arc<Generation>>, JoinHandle<()>)>,
    doubt: Arc<Mutex<Option<String>>>,
}

impl Timekeeping {
    /// The threads keep off `busy_cores` where there are others.
    pub fn start(
        keeper: ClockKeeper,
        timebase: &Arc<Timebase>,
        generation: &Arc<Generation>,
        busy_cores: &[usize],
    ) -> Result<Self> {
        let mut this = Self { threads: Vec::new(), doubt: Arc::new(Mutex::new(keeper.doubt())) };
        let (time, doubt) = (timebase.clone(), this.doubt.clone());
        this.spawn("clock".into(), generation, busy_cores, move |generations| {
            poll_clock(keeper, &time, &doubt, &generations)
        })?;
        let count = generation.config.workers.gate_update_threads;
        for index in 0..count {
            let time = timebase.clone();
            let body = move |generations| update_gates(index, count, &time, &generations);
            this.spawn(format!("gate-update-{index}"), generation, busy_cores, body)?;
        }
        Ok(this)
    }

    fn spawn(
        &mut self,
        name: String,
        generation: &Arc<Generation>,
        busy_cores: &[usize],
        body: impl FnOnce(Receiver<Arc<Generation>>) + Send + 'static,
    ) -> Result<()> {
        let (sender, receiver) = unbounded();
        let _ = sender.send(generation.clone());
        let busy_cores = busy_cores.to_vec();
        let thread = super::spawn(name, move || {
            os::keep_off(&busy_cores);
            body(receiver);
        })?;
        self.threads.push((sender, thread));
        Ok(())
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
    generations: &Receiver<Arc<Generation>>,
) {
    let Ok(mut generation) = generations.recv() else { return };
    let mut doubted_at = clock::monotonic();
    loop {
        match generations.recv_timeout(POLL_INTERVAL.to_std()) {
            Ok(next) => generation = next,
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return,
        }
        if keeper.poll(timebase) {
            generation.tables.follow_clock_step();
        }
        if clock::monotonic() - doubted_at > DOUBT_INTERVAL {
            doubted_at = clock::monotonic();
            *doubt.lock().unwrap_or_else(PoisonError::into_inner) = keeper.doubt();
        }
    }
}

fn update_gates(index: usize, count: usize, timebase: &Timebase, generations: &Receiver<Arc<Generation>>) {
    let mut next = generations.recv().ok();
    while let Some(generation) = next.take() {
        let gates = &generation.tables.gates;
        let mut update = GateUpdate::new(gates, index, count);
        while next.is_none() {
            let now = timebase.now();
            // Sleeps are relative and short, so that a clock step cannot strand the thread. They are
            // plain sleeps, because a channel's timed wait spins and yields first.
            let wait = update.advance(gates, now).map_or(POLL_INTERVAL, |due| (due - now).min(POLL_INTERVAL));
            std::thread::sleep(wait.to_std());
            match generations.try_recv() {
                Err(error) if error.is_disconnected() => return,
                received => next = received.ok(),
            }
        }
    }
}
