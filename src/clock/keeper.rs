//! Polls the configured clock and the ports' PHCs, and keeps the [`Timebase`] current.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::Timebase;
use super::mapping::{Mapping, SharedMapping};
use super::phc::Phc;
use super::system::SystemTai;
use super::tracker::{Change, ReferenceClock, Tracker};
use crate::config::ClockSource;
use crate::error::{Context, Error, Result};
use crate::ids::PortId;
use crate::net::Ethtool;
use crate::time::{Instant, Nanos};

/// How often to call [`ClockKeeper::poll`]. Mapped stamps follow a step within this time.
pub const POLL_INTERVAL: Nanos = Nanos::millis(10);

struct Followed {
    /// The device with its links resolved, so that one clock under two names is followed once.
    path: Option<PathBuf>,
    clock: Box<dyn ReferenceClock>,
    tracker: Tracker,
    reading: Instant,
}

impl Followed {
    fn start(path: Option<PathBuf>, mut clock: Box<dyn ReferenceClock>) -> std::io::Result<Self> {
        let first = clock.cross_stamp()?;
        let mut followed = Self { path, clock, tracker: Tracker::new(first), reading: first.time };
        std::thread::sleep(POLL_INTERVAL.to_std());
        if followed.poll() == Change::Stopped {
            let stuck = format!(
                "it does not advance (it stays at {}); some NICs run it only while the link is up",
                first.time
            );
            return Err(std::io::Error::other(stuck));
        }
        Ok(followed)
    }

    fn open(path: &Path) -> std::io::Result<Self> {
        Self::start(Some(path.canonicalize()?), Box::new(Phc::open(path)?))
    }

    fn poll(&mut self) -> Change {
        let Ok(stamp) = self.clock.cross_stamp() else { return Change::Stopped };
        self.tracker.observe(stamp, std::mem::replace(&mut self.reading, stamp.time))
    }
}

pub struct ClockKeeper {
    name: String,
    /// The configured clock comes first.
    clocks: Vec<Followed>,
    /// By port: which of `clocks` takes its hardware stamps.
    port_clocks: Vec<Option<usize>>,
}

impl ClockKeeper {
    /// Opens the configured clock, and refuses one that does not advance.
    pub fn open(source: &ClockSource, ports: usize) -> Result<Self> {
        let (name, path) = match source {
            ClockSource::Tai => ("CLOCK_TAI".to_owned(), None),
            ClockSource::Device(path) => (path.display().to_string(), Some(path.clone())),
            ClockSource::Interface(interface) => {
                let stamping = Ethtool::open(interface).and_then(|ethtool| ethtool.timestamping());
                let path = stamping.or_input(format_args!("clock source {interface:?}"))?.phc.ok_or_else(|| {
                    Error::Input(format!(r#"clock source {interface:?}: the interface has no PTP hardware clock; use source = "tai""#))
                })?;
                (format!("{} of {interface}", path.display()), Some(path))
            }
        };
        let clock = match path {
            Some(path) => Followed::open(&path),
            None => Followed::start(None, Box::<SystemTai>::default()),
        };
        let clock = clock.or_input(format_args!("cannot use {name} as the clock"))?;
        Ok(Self { name, clocks: vec![clock], port_clocks: vec![None; ports] })
    }

    /// Follows the PHC that stamps a port's frames.
    pub fn add_port_clock(&mut self, port: PortId, path: &Path) -> std::io::Result<()> {
        let real = Some(path.canonicalize()?);
        let known = self.clocks.iter().position(|clock| clock.path == real);
        if known.is_none() {
            self.clocks.push(Followed::open(path)?);
        }
        self.port_clocks[port.index()] = known.or(Some(self.clocks.len() - 1));
        Ok(())
    }

    /// A timebase for the clocks so far, which [`ClockKeeper::poll`] then keeps current.
    pub fn timebase(&mut self) -> Arc<Timebase> {
        let timebase = Timebase {
            name: self.name.clone(),
            from_monotonic: self.clocks[0].path.as_ref().map(|_| SharedMapping::default()),
            from_port: self.port_clocks.iter().map(|clock| clock.map(|_| SharedMapping::default())).collect(),
            steps: 0.into(),
            lost: false.into(),
        };
        self.poll(&timebase);
        Arc::new(timebase)
    }

    /// Takes new cross-timestamps. Returns whether the configured clock has stepped.
    pub fn poll(&mut self, timebase: &Timebase) -> bool {
        let change = self.clocks[0].poll();
        for clock in &mut self.clocks[1..] {
            clock.poll();
        }
        let main = self.clocks[0].tracker.mapping();
        if let Some(shared) = &timebase.from_monotonic {
            shared.store(main);
        }
        for (shared, clock) in timebase.from_port.iter().zip(&self.port_clocks) {
            match (shared, *clock) {
                (Some(shared), Some(0)) => shared.store(Mapping::IDENTITY),
                (Some(shared), Some(other)) => {
                    shared.store(self.clocks[other].tracker.mapping().towards(&main))
                }
                _ => {}
            }
        }
        let unsynchronised = self.clocks[0].clock.has_lost_synchronisation();
        timebase.lost.store(change == Change::Stopped || unsynchronised, Relaxed);
        timebase.steps.fetch_add((change == Change::Stepped).into(), Relaxed);
        change == Change::Stepped
    }

    /// Why the configured clock may not be on the network's time.
    pub fn doubt(&self) -> Option<String> {
        let main = &self.clocks[0];
        main.clock.doubt(main.tracker.latest).map(|doubt| format!("{} {doubt}", self.name))
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Mutex;

    use super::super::Stamp;
    use super::super::tracker::CrossStamp;
    use super::*;

    /// A PHC on virtual time, whose readings are up to 300 ns off.
    #[derive(Clone)]
    struct Simulated(Arc<Mutex<Oscillator>>);

    struct Oscillator {
        monotonic: i64,
        time: f64,
        ppm: f64,
        running: bool,
        noise: fastrand::Rng,
    }

    impl Simulated {
        fn new(time: f64, ppm: f64, running: bool) -> Self {
            Self(Arc::new(Mutex::new(Oscillator {
                monotonic: 0,
                time,
                ppm,
                running,
                noise: fastrand::Rng::with_seed(1),
            })))
        }

        fn state(&self) -> std::sync::MutexGuard<'_, Oscillator> {
            self.0.lock().unwrap()
        }

        fn follow(&self) -> std::io::Result<Followed> {
            Followed::start(Some("simulated".into()), Box::new(self.clone()))
        }

        /// Its reading 5 ms after the last poll.
        fn soon(&self) -> i64 {
            let state = self.state();
            (state.time + 5e6 * (1.0 + state.ppm / 1e6)) as i64
        }
    }

    impl ReferenceClock for Simulated {
        fn cross_stamp(&mut self) -> std::io::Result<CrossStamp> {
            let mut state = self.state();
            state.monotonic += POLL_INTERVAL.0;
            state.time += f64::from(state.running) * POLL_INTERVAL.0 as f64 * (1.0 + state.ppm / 1e6);
            let monotonic = Nanos(state.monotonic + state.noise.i64(-300..=300));
            Ok(CrossStamp { monotonic, time: Instant(state.time as i64), uncertainty: Nanos(300) })
        }

        fn doubt(&self, _: CrossStamp) -> Option<String> {
            None
        }
    }

    fn two_phcs() -> (Simulated, Simulated, ClockKeeper, Arc<Timebase>) {
        let (main, other) = (Simulated::new(9e12, 150.0, true), Simulated::new(4e11, -200.0, true));
        let clocks = vec![main.follow().unwrap(), other.follow().unwrap()];
        let mut keeper =
            ClockKeeper { name: "simulated".into(), clocks, port_clocks: vec![Some(0), Some(1)] };
        let timebase = keeper.timebase();
        (0..200).for_each(|_| assert!(!keeper.poll(&timebase)));
        (main, other, keeper, timebase)
    }

    /// How far off a software stamp, and hardware stamps of each port, come out 5 ms after a poll.
    fn errors(main: &Simulated, other: &Simulated, timebase: &Timebase) -> [i64; 3] {
        let software = Stamp((main.state().monotonic + 5_000_000) as u64);
        let hardware = |clock: &Simulated| Stamp(clock.soon() as u64 | Stamp::HARDWARE);
        [(0, software), (0, hardware(main)), (1, hardware(other))]
            .map(|(port, stamp)| (timebase.stamp_reader(PortId(port)).arrival(stamp).0 - main.soon()).abs())
    }

    #[test]
    fn stamps_of_every_source_land_on_the_configured_clock_even_just_after_a_step() {
        let (main, other, mut keeper, timebase) = two_phcs();
        for step in [0.0, 37e9, -37e9, -1e5] {
            main.state().time += step;
            assert_eq!(keeper.poll(&timebase), step != 0.0);
            let [software, own, foreign] = errors(&main, &other, &timebase);
            assert!(software <= 320 && own == 0 && foreign <= 640, "{software} {own} {foreign}");
        }
        assert_eq!(timebase.steps(), 3);
    }

    #[test]
    fn a_clock_that_stops_is_lost_and_time_runs_on_until_it_is_back() {
        let (main, _, mut keeper, timebase) = two_phcs();
        let stopped_at = main.state().time as i64;
        main.state().running = false;
        (0..100).for_each(|_| assert!(!keeper.poll(&timebase)));
        assert!(timebase.is_lost());
        let held = timebase.stamp_reader(PortId(0)).arrival(Stamp(main.state().monotonic as u64));
        assert!((held.0 - stopped_at - 1_000_150_000).abs() < 1000);
        main.state().running = true;
        assert!(keeper.poll(&timebase) && !timebase.is_lost());
    }

    #[test]
    fn a_clock_that_never_advances_is_refused() {
        let refusal = Simulated::new(5e9, 0.0, false).follow().err().unwrap();
        assert!(refusal.to_string().starts_with("it does not advance (it stays at 5.000000000)"));
    }
}
