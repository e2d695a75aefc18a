//! `foodog demo`

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use clap::Args;

use super::output;
use crate::config::{Config, Value};
use crate::error::{Context, Error, Result};
use crate::ids::{PortId, StreamId};
use crate::net::Netlink;
use crate::runtime::{self, Bridge, Listener, Replay, Schedule, Source, TalkOptions};
use crate::sim::Fault;
use crate::telemetry::render;
use crate::telemetry::report::Report;
use crate::time::{Instant, Nanos};
use crate::{clock, os};

const CONFIG: &str = include_str!("../../configs/demo.toml");
const TALKER: &str = "talker";
const LISTENER: &str = "listener";
/// The first stream falls this far behind by the end. It starts 120 us before its window closes, so
/// it leaves the window halfway through.
const TOTAL_DRIFT: Nanos = Nanos::micros(240);

#[derive(Args)]
pub struct Demo {
    /// How long the talker sends, from 100ms to 60s
    #[arg(long, value_name = "TIME", default_value = "3s", value_parser = duration)]
    duration: Nanos,
}

fn duration(text: &str) -> std::result::Result<Nanos, String> {
    let allowed = Nanos::millis(100)..=Nanos::millis(60_000);
    Some(Nanos::parse(text)?)
        .filter(|duration| allowed.contains(duration))
        .ok_or("expected 100ms to 60s".into())
}

impl Demo {
    pub fn execute(self) -> Result<()> {
        let config = Config::parse(CONFIG, "the demo's configuration")?;
        let (duration, ppm) = (self.duration, self.drift_ppm());
        output::note(format_args!(
            "Five streams, f0 to f4, share a 1 ms cycle for {duration}. The clock of f0's talker loses {ppm:.0} ppm,\nso f0 drifts out of its window and into f1's.\n"
        ));
        let report = match enter_namespace(&config) {
            Ok(netlink) => self.live(config, &netlink)?,
            Err(reason) => {
                output::note(format_args!(
                    "No live bridge: {reason}.\nReplaying generated traffic through the same engine instead; run as root for the real thing.\n"
                ));
                self.replayed(config)?
            }
        };
        output::print(conclusion(&report))
    }

    fn drift_ppm(&self) -> f64 {
        TOTAL_DRIFT.0 as f64 / self.duration.0 as f64 * 1e6
    }

    fn schedule(&self, config: &Config, start: Instant) -> Schedule {
        let drift = [Fault::Drift(self.drift_ppm())];
        let source = |id| Source::new(config, id, if id == StreamId(0) { &drift } else { &[] }, start);
        let frames = (self.duration.0 / Nanos::millis(1).0) as u64;
        Schedule::new(streams(config).into_iter().filter_map(source).collect(), start, None, Some(frames))
    }

    fn live(&self, config: Config, netlink: &Netlink) -> Result<Report> {
        let stop = output::stop_flag()?;
        let mut bridge = Bridge::start(config.clone(), &Default::default(), None, &stop)?;
        output::note(format_args!(
            "{TALKER} -> bridge-in [foodog] bridge-out -> {LISTENER}, over veth in a namespace of their own"
        ));
        output::warn(bridge.warnings());
        os::keep_off(&bridge.busy_cores());
        let (talker, listener) = (netlink.require(TALKER, "demo")?, netlink.require(LISTENER, "demo")?);

        let (sent, received) = runtime::with_clock(&config.clock.source, |timebase, _| {
            let mut listener = Listener::open(&config, &streams(&config), &listener, timebase.clone())?;
            let schedule = self.schedule(&config, timebase.now() + Nanos::millis(20));
            let done = AtomicBool::new(false);
            let (sent, listened) = std::thread::scope(|scope| {
                let listening = scope.spawn(|| {
                    // Arrivals carry the kernel's stamps. Reading them in bursts loses nothing, and
                    // spares the talker, which may share this core, a wake-up for every frame.
                    while !done.load(Relaxed) {
                        std::thread::sleep(Nanos::millis(500).to_std());
                        listener.catch_up()?;
                    }
                    Ok::<(), Error>(())
                });
                let sent = runtime::talk(
                    &config,
                    schedule,
                    &talker,
                    &timebase,
                    TalkOptions { sdu: 0, skip_late: true },
                    &stop,
                );
                done.store(true, Relaxed);
                (sent, listening.join())
            });
            listened.map_err(|_| Error::Failed("the listener failed; this is a bug in foodog".into()))??;
            // Long enough for the listener to know that the last frames are not coming.
            std::thread::sleep(Nanos::millis(150).to_std());
            Ok((sent?, listener.finish(None, false)?))
        })?;
        let report = bridge.stop(false)?;
        output::print(format_args!(
            "\n{}\n{}\n{}",
            sent.render(),
            render::report(&report),
            received.render()
        ))?;
        Ok(report)
    }

    fn replayed(&self, config: Config) -> Result<Report> {
        let mut schedule = self.schedule(&config, clock::tai());
        let (mut replay, mut frame) = (Replay::new(config), Vec::new());
        while let Some((due, index, _)) = schedule.take_slot(|_, _| true) {
            schedule.sources[index].build(&mut frame, due, 0);
            replay.judge(PortId(0), due, &frame, frame.len() as u32);
        }
        let report = replay.report(false);
        output::print(format_args!("Simulated traffic\n\n{}", render::report(&report)))?;
        Ok(report)
    }
}

fn streams(config: &Config) -> Vec<StreamId> {
    (0..config.streams.len() as u32).map(StreamId).collect()
}

/// Moves this thread into a new network namespace with the demo's links.
fn enter_namespace(config: &Config) -> Result<Netlink> {
    if let Some(missing) = os::missing_capabilities(&[os::CAP_SYS_ADMIN, os::CAP_NET_ADMIN, os::CAP_NET_RAW])
    {
        return Err(Error::Failed(format!("this process lacks the privileges ({missing})")));
    }
    crate::xdp::Program::load(Default::default()).or_failed("cannot load an XDP program")?;
    let netlink = Netlink::in_new_namespace()?;
    for (port, end) in config.ports.iter().zip([TALKER, LISTENER]) {
        netlink.add_veth_pair(&port.name, end).or_failed("cannot make veth links")?;
    }
    Ok(netlink)
}

fn conclusion(report: &Report) -> String {
    let Some((drifter, neighbours)) = report.streams.split_first() else { return String::new() };
    let (passed, matched) =
        neighbours.iter().fold((0, 0), |sums, stream| (sums.0 + stream.passed, sums.1 + stream.matched));
    let mut text = format!(
        "\nf0 drifted out of its window: {} of its {} frames were dropped, late by {} at the median.\nIts neighbours passed {passed} of {matched} frames.\n",
        drifter.dropped.total(),
        drifter.matched,
        render::time(drifter.late.p50_ns),
    );
    if passed < matched {
        text += "The rest came outside their own windows, because this machine stalled the talker as it sent them.\n";
    }
    text
}
