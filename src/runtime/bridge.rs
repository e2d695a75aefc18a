//! A live bridge, from start to stop.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::crew::{self, Crew};
use super::drops::DropCapture;
use super::generation::Generation;
use super::interfaces::{Takeover, find_links};
use super::offload::{Offload, OffloadOptions};
use super::sockets::Sockets;
use super::succession::Succession;
use super::timekeeping::Timekeeping;
use super::watch::Watch;
use crate::clock::{self, ClockKeeper};
use crate::config::{ClockLoss, Config};
use crate::counter::Writers;
use crate::error::{Context, Error, Result};
use crate::ids::{PortId, StreamId};
use crate::net::Netlink;
use crate::os;
use crate::psfp::Rate;
use crate::telemetry::report::{BridgeReport, ClockReport, Report, Sources};
use crate::telemetry::{IntervalLog, Latencies, LatencyIntervals, PortCounters, PortEvent};
use crate::time::{Instant, Nanos};

/// Attaching makes some NICs renegotiate their link, which has been seen to take 20 s.
const CARRIER_PATIENCE: Nanos = Nanos::millis(30_000);

/// The files that a bridge writes as it runs.
#[derive(Debug, Default)]
pub struct Recording {
    /// An interval log, and the length of its intervals.
    pub histograms: Option<(PathBuf, Nanos)>,
    /// A capture of dropped frames, and the most that it takes.
    pub drops: Option<(PathBuf, u64)>,
}

/// Says when a chore is due again, on the monotonic clock.
struct Every(Nanos, Nanos);

impl Every {
    fn new(interval: Nanos) -> Self {
        Self(interval, clock::monotonic() + interval)
    }

    fn is_due(&mut self, now: Nanos) -> bool {
        let due = now >= self.1;
        if due {
            self.1 = (self.1 + self.0).max(now);
        }
        due
    }
}

pub struct Bridge {
    // Fields drop in this order: the workers and their sockets go before the interfaces are restored.
    crew: Crew,
    timekeeping: Timekeeping,
    /// By port.
    watches: Vec<Watch>,
    succession: Succession,
    offload: Option<Offload>,
    netlink: Netlink,
    intervals: Option<(LatencyIntervals, Every)>,
    drops: Option<DropCapture>,
    warnings: Vec<String>,
    started: Nanos,
    link_look: Every,
    driver_look: Every,
    overflow_look: Every,
    frames_at_last_look: u64,
}

/// A port that is shaped must know how long its frames take.
fn check_speeds(generation: &Generation, known: impl Iterator<Item = (bool, Option<Rate>)>) -> Result<()> {
    let Generation { config, tables, .. } = generation;
    let mut ports = config.ports.iter().zip(&tables.ports).zip(known);
    match ports.find(|((port, table), (carrier, speed))| {
        table.egress.is_timed() && *carrier && port.egress.speed.or(*speed).is_none()
    }) {
        None => Ok(()),
        Some(((port, _), _)) => Err(Error::Input(format!(
            r#"{}:{}: {} does not report its speed, which shaping needs; add one, such as speed = "1Gbit""#,
            config.origin, port.line, port.name
        ))),
    }
}

impl Bridge {
    /// How often to call [`Bridge::tend`].
    pub const TEND_INTERVAL: Nanos = Nanos::millis(50);

    /// Returns once frames are being forwarded, or waiting for links has been `interrupted`.
    pub fn start(
        config: Config,
        recording: &Recording,
        offload: Option<&OffloadOptions>,
        interrupted: &AtomicBool,
    ) -> Result<Self> {
        let offload = offload.map(|options| Offload::open(options, &config)).transpose()?;
        let netlink = Netlink::open()?;
        let links = find_links(&config, &netlink)?;
        let mut keeper = ClockKeeper::open(&config.clock.source, links.len())?;
        os::release_free_memory();
        let writers = if config.workers.count == 1 { Writers::One } else { Writers::Many };
        let mut succession = Succession::new(Generation::first(config, writers));
        let first = succession.current.clone();
        let (config, mut warnings) = (&first.config, Vec::new());

        let mut takeover = Takeover { config, keeper: &mut keeper, warnings: &mut warnings };
        let interfaces = PortId::all(links.len())
            .zip(links)
            .map(|(port, link)| takeover.take(port, link))
            .collect::<Result<Vec<_>>>()?;
        check_speeds(&first, interfaces.iter().map(|interface| (interface.link.carrier, interface.speed)))?;
        let sockets = Sockets::bind(config, &interfaces, &mut warnings)?;
        let (statistics, zero_copy) =
            (sockets.statistics().or_failed("cannot share a socket")?, sockets.zero_copy);
        if config.workers.lock_memory
            && let Err(cause) = os::lock_memory()
        {
            warnings.push(format!("memory is not locked, which needs CAP_IPC_LOCK: {cause}"));
        }

        // Only now, so that a bridge that cannot start overwrites no earlier results.
        let timebase = keeper.timebase();
        let mut drops = recording
            .drops
            .as_ref()
            .map(|(path, limit)| DropCapture::create(path, config, *limit))
            .transpose()?;
        let intervals = recording.histograms.as_ref().map(|(path, interval)| {
            let mut log = IntervalLog::create(path)?;
            log.begin(timebase.now()).map(|()| (LatencyIntervals::new(log), Every::new(*interval)))
        });
        let mut bridge = Self {
            intervals: intervals.transpose()?,
            timekeeping: Timekeeping::start(
                keeper,
                &timebase,
                succession.timeline(),
                &crew::cores(&config.workers),
            )?,
            crew: Crew::start(
                sockets,
                &interfaces,
                timebase,
                &mut succession,
                drops.as_mut(),
                &mut warnings,
            )?,
            watches: interfaces
                .into_iter()
                .zip(statistics)
                .map(|(interface, sockets)| Watch::new(interface, sockets, zero_copy))
                .collect(),
            succession,
            offload,
            netlink,
            drops,
            warnings,
            started: clock::monotonic(),
            link_look: Every(Self::TEND_INTERVAL, Nanos::ZERO),
            driver_look: Every::new(Nanos::SECOND),
            overflow_look: Every::new(Nanos::SECOND),
            frames_at_last_look: 0,
        };
        bridge.tend()?;
        while (bridge.watches.iter().any(Watch::is_renegotiating)
            || !bridge.offload.iter().all(Offload::is_steady))
            && !interrupted.load(Relaxed)
            && clock::monotonic() - bridge.started < CARRIER_PATIENCE
        {
            std::thread::sleep(Self::TEND_INTERVAL.to_std());
            bridge.tend()?;
        }
        Ok(bridge)
    }

    pub fn config(&self) -> &Config {
        &self.succession.current.config
    }

    pub fn now(&self) -> Instant {
        self.crew.shared.timebase.now()
    }

    /// The cores that workers are pinned to.
    pub fn busy_cores(&self) -> Vec<usize> {
        self.crew.reports.iter().filter_map(|worker| worker.core).collect()
    }

    /// Reading every histogram empties the caches, so it waits until one could be near overflowing.
    fn note_overflows(&mut self) {
        let frames = self.crew.shared.counters.iter().flatten().map(PortCounters::judged_and_sent).sum();
        if frames - self.frames_at_last_look >= Latencies::FRAMES_BETWEEN_LOOKS {
            self.succession.current.latencies.note_overflows();
            self.frames_at_last_look = frames;
        }
    }

    /// Follows the links and the timeline, writes the files, and checks on the threads.
    pub fn tend(&mut self) -> Result<()> {
        if self.crew.has_failed() || self.timekeeping.has_failed() {
            return Err(Error::Failed("a thread of the bridge failed; this is a bug in foodog".into()));
        }
        let monotonic = clock::monotonic();
        if self.link_look.is_due(monotonic) {
            let thorough = self.driver_look.is_due(monotonic);
            for (watch, state) in self.watches.iter_mut().zip(&self.crew.shared.links) {
                let refreshed = watch.refresh(&self.netlink, state, thorough);
                refreshed.or_failed(format_args!("cannot look up {}", watch.interface.link.name))?;
            }
        }
        self.advance();
        self.offload
            .iter_mut()
            .for_each(|offload| offload.tend(&self.succession, &self.crew.shared.timebase));
        if self.overflow_look.is_due(monotonic) {
            self.note_overflows();
        }
        let interval_ends = self.intervals.as_mut().is_some_and(|(_, every)| every.is_due(monotonic));
        self.write_files(interval_ends.then(|| self.succession.current.clone()).as_deref());
        Ok(())
    }

    /// Ends an interval of the log with `generation`, if given. A file that cannot be written, as on
    /// a full disk, is given up with a warning: that is no reason to stop a network.
    fn write_files(&mut self, generation: Option<&Generation>) {
        let now = self.now();
        if let (Some((intervals, _)), Some(Generation { config, latencies, .. })) =
            (&mut self.intervals, generation)
            && let Err(error) = intervals.end_interval(config, latencies, now)
        {
            self.warnings.push(format!("the histogram log has stopped: {error}"));
            self.intervals = None;
        }
        if let Some(Err(error)) = self.drops.as_mut().map(|drops| drops.write_out(self.succession.timeline()))
        {
            self.warnings.push(format!("the capture of dropped frames has stopped: {error}"));
            self.drops = None;
        }
    }

    fn advance(&mut self) {
        if let Some(ended) = self.succession.advance(self.now(), clock::monotonic()) {
            self.write_files(Some(&ended));
        }
        if self.timekeeping.follow(self.succession.timeline()) {
            self.crew.wake_all();
        }
    }

    /// Swaps the tables whole, at once or at a time on the clock. After an error nothing has changed.
    pub fn reload(&mut self, config: Config, at: Option<Instant>, only_check: bool) -> Result<Vec<String>> {
        self.advance();
        let next = self.succession.prepare(config, at, self.now())?;
        check_speeds(
            &next,
            self.watches
                .iter()
                .map(|watch| (watch.link.as_ref().is_some_and(|link| link.carrier), watch.speed)),
        )?;
        let warnings = next.warnings.clone();
        if !only_check {
            let now = self.now();
            self.offload.iter_mut().for_each(|offload| offload.prepare_for(next.starts, now));
            self.succession.commit(next, self.now())?;
            self.advance();
        }
        os::release_free_memory();
        Ok(warnings)
    }

    pub fn cancel_reload(&mut self) -> Result<()> {
        self.advance();
        let now = self.now();
        self.succession.cancel(now)?;
        self.offload.iter_mut().for_each(|offload| offload.prepare_for(Instant::MAX, now));
        self.advance();
        Ok(())
    }

    /// Clears the latches that block these streams, or with no names all. Returns those that were tripped.
    pub fn unblock(&self, names: &[String]) -> Result<Vec<String>> {
        let Generation { config, tables, .. } = &*self.succession.current;
        let mut streams =
            names.iter().map(|name| config.stream_named(name)).collect::<std::result::Result<Vec<_>, _>>()?;
        if names.is_empty() {
            streams.extend((0..config.streams.len() as u32).map(StreamId));
        }
        let cleared = |id: StreamId| {
            let tripped = tables.filters[id.index()].latches().filter(|(_, latch)| latch.clear());
            tripped.map(move |(latch, _)| format!("{latch} of stream {}", config.streams[id.index()].name))
        };
        Ok(streams.into_iter().flat_map(cleared).collect())
    }

    /// Everything that is less than it could be, as of now.
    pub fn warnings(&self) -> Vec<String> {
        let (shared, current) = (&self.crew.shared, &self.succession.current);
        let mut warnings = [&current.warnings[..], &self.warnings].concat();
        warnings.extend(self.timekeeping.doubt());
        warnings.extend(self.offload.iter().flat_map(Offload::warnings));
        if shared.timebase.is_lost() {
            let gates = match current.config.clock.on_loss {
                ClockLoss::CarryOn => "carry on at its last known rate",
                ClockLoss::Open => "stand open",
                ClockLoss::Close => "stay closed",
            };
            warnings.push(format!(
                "the clock, {}, is lost; gates {gates} until it is back",
                shared.timebase.name
            ));
        }
        if let Some(start) = current.latest_start.filter(|&start| start - self.now() > Nanos::SECOND) {
            warnings.push(format!("some gates stay in their initial state until their base time, as late as {start}; the status shows how long"));
        }
        for (port, watch) in self.watches.iter().enumerate() {
            warnings.extend(watch.warnings(
                shared.counters.iter().any(|worker| worker[port].events.get(PortEvent::PartialChecksum) > 0),
            ));
        }
        warnings.extend(
            self.drops
                .as_ref()
                .filter(|drops| drops.is_full())
                .map(|_| "the capture of dropped frames has reached its limit".into()),
        );
        warnings
    }

    pub fn report(&mut self, all_buckets: bool) -> Result<Report> {
        self.offload.iter_mut().for_each(Offload::refresh);
        let Generation { config, tables, latencies, .. } = &*self.succession.current;
        let (shared, now) = (&self.crew.shared, self.now());
        let mut report =
            Sources { config, tables, latencies, counters: &shared.counters, now }.report(all_buckets);
        for (watch, port) in self.watches.iter().zip(&mut report.ports) {
            watch.complete(port).or_failed(format_args!("{}: cannot read the kernel's counts", port.name))?;
        }
        let timebase = &shared.timebase;
        self.offload.iter().for_each(|offload| offload.complete(&mut report, &self.succession.current));
        report.warnings = self.warnings();
        report.bridge = Some(BridgeReport {
            uptime_ns: (clock::monotonic() - self.started).0 as u64,
            clock: ClockReport {
                source: timebase.name.clone(),
                now_ns: now.0,
                synchronised: self.timekeeping.doubt().is_none() && !timebase.is_lost(),
                lost: timebase.is_lost(),
                steps: timebase.steps(),
            },
            workers: self.crew.reports.clone(),
            stations: shared.fdb.stations(now) as u64,
            reloads: self.succession.reloads,
            reload_at_ns: self.succession.waiting.as_ref().map(|waiting| waiting.starts.0),
            buffers: None,
        });
        Ok(report)
    }

    /// Some drivers crash if sockets close while frames are still being redirected to them.
    fn detach(&mut self) {
        self.watches.iter_mut().for_each(|watch| watch.interface.attachment = None);
    }

    /// Forwards what has already arrived, finishes the files, and gives the final report.
    pub fn stop(&mut self, all_buckets: bool) -> Result<Report> {
        self.detach();
        let census = self.crew.stop()?;
        self.advance();
        self.write_files(Some(&self.succession.current.clone()));
        // The log's memory is better spent on the report.
        self.intervals = None;
        let mut report = self.report(all_buckets)?;
        report.bridge.iter_mut().for_each(|bridge| bridge.buffers = Some(census));
        Ok(report)
    }
}

impl Drop for Bridge {
    fn drop(&mut self) {
        self.detach();
    }
}
