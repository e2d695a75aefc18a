//! `foodog run`

use std::collections::HashSet;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::Relaxed;

use clap::Args;
use crossbeam::channel::{Sender, unbounded};
use sd_notify::NotifyState;
use signal_hook::consts::SIGHUP;

use super::offload::{self, CardPorts};
use super::output::{self, Results};
use crate::config::{Config, Value};
use crate::control::{self, Call, Reply, Request, Server};
use crate::error::{Context, Result};
use crate::offload::Device;
use crate::runtime::{Bridge, OffloadOptions, Recording};
use crate::telemetry::page::Page;
use crate::telemetry::render;
use crate::time::Nanos;
use crate::{clock, formats, os};

#[derive(Args)]
pub struct Run {
    /// The configuration file, which SIGHUP reads again
    config: PathBuf,
    /// The control socket [default: /run/foodog/control.sock]
    #[arg(long, value_name = "PATH", env = "FOODOG_SOCKET")]
    socket: Option<PathBuf>,
    /// Serve Prometheus metrics. A port alone is on loopback [default: 9802]
    #[arg(long, value_name = "[ADDRESS:]PORT", num_args = 0..=1, default_missing_value = "9802", value_parser = control::metrics_address)]
    metrics: Option<SocketAddr>,
    /// Write the start of each dropped frame to a pcapng file, with its reason as a comment
    #[arg(long, value_name = "FILE")]
    drops: Option<PathBuf>,
    /// The most frames that this file takes
    #[arg(long, value_name = "N", default_value_t = 10_000, requires = "drops")]
    drops_limit: u64,
    /// Leave gates to an FPGA card: a serial port, a PCI address or resource file, or an mqnic device
    #[arg(long, value_name = "DEVICE", value_parser = offload::device)]
    offload: Option<Device>,
    #[command(flatten)]
    card_ports: CardPorts,
    /// Stop after this long, rather than at SIGINT or SIGTERM
    #[arg(long, value_name = "TIME", value_parser = Nanos::parse)]
    duration: Option<Nanos>,
    #[command(flatten)]
    results: Results,
}

impl Run {
    pub fn execute(self) -> Result<()> {
        os::keep_heap_compact();
        self.results.check_paths(&[&self.config], &[self.drops.as_deref()])?;
        let (stop, hangup) = (output::stop_flag()?, output::signal_flag(&[SIGHUP])?);
        let config = formats::load_config(&self.config)?;
        let recording = Recording {
            histograms: self.results.hlog.clone().map(|path| (path, self.results.hlog_interval)),
            drops: self.drops.clone().map(|path| (path, self.drops_limit)),
        };
        let offload = self
            .offload
            .clone()
            .map(|device| OffloadOptions { device, ports: self.card_ports.pairs.clone() });
        let mut bridge = Bridge::start(config, &recording, offload.as_ref(), &stop)?;
        os::keep_off(&bridge.busy_cores());
        let (callers, calls) = unbounded();
        let _servers = self.listen(&callers)?;

        let mut warnings = Warnings::default();
        warnings.update(bridge.warnings());
        let Config { ports, streams, workers, .. } = bridge.config();
        output::print(format_args!(
            "ready: ports {}, streams {}, workers {}\n",
            ports.len(),
            streams.len(),
            workers.count
        ))?;
        notify(NotifyState::Ready);

        let (started, watchdog) = (clock::monotonic(), sd_notify::watchdog_enabled().is_some());
        while !stop.load(Relaxed)
            && self.duration.is_none_or(|duration| clock::monotonic() - started < duration)
        {
            let call = calls.recv_timeout(Bridge::TEND_INTERVAL.min(self.results.hlog_interval).to_std());
            bridge.tend()?;
            if let Ok(Call { request, reply }) = call {
                // The client may have gone.
                let _ = reply.send(answer(&mut bridge, request).unwrap_or_else(Reply::from));
            }
            if hangup.swap(false, Relaxed) {
                match formats::load_config(&self.config).and_then(|config| bridge.reload(config, None, false))
                {
                    Ok(_) => output::note(format_args!("reloaded {}", self.config.display())),
                    Err(error) => output::note(format_args!("error: not reloaded: {error}")),
                }
            }
            warnings.update(bridge.warnings());
            if watchdog {
                notify(NotifyState::Watchdog);
            }
        }
        notify(NotifyState::Stopping);
        let report = bridge.stop(self.results.needs_buckets())?;
        warnings.update(bridge.warnings());
        self.results.show(&report, render::report, |report| {
            Page::of_bridge(format!("Bridge {}", self.config.display()), report)
        })
    }

    fn listen(&self, calls: &Sender<Call>) -> Result<Vec<Server>> {
        let mut servers = Vec::new();
        let path = self.socket.as_deref().unwrap_or(Path::new(control::DEFAULT_SOCKET));
        match control::listen_for_commands(path, calls.clone()) {
            Ok(server) => servers.push(server),
            // A second bridge on one machine is no mistake.
            Err(cause) if self.socket.is_none() => {
                output::warn([format!(
                    "no control socket, so no status or reload: {}: {cause}; choose one with --socket",
                    path.display()
                )]);
            }
            Err(cause) => return Err(cause).or_input(format_args!("cannot listen at {}", path.display())),
        }
        if let Some(address) = self.metrics {
            let (server, address) = control::listen_for_scrapes(address, calls.clone())
                .or_failed(format_args!("cannot listen on {address}"))?;
            output::note(format_args!("metrics at http://{address}/metrics"));
            servers.push(server);
        }
        Ok(servers)
    }
}

/// Tells systemd, if that started the bridge. There is nothing to be done if it does not listen.
fn notify(state: NotifyState) {
    let _ = sd_notify::notify(&[state]);
}

fn answer(bridge: &mut Bridge, request: Request) -> Result<Reply> {
    match request {
        Request::Status { buckets } => Ok(Reply::Status(Box::new(bridge.report(buckets)?))),
        Request::CancelReload => bridge
            .cancel_reload()
            .map(|()| Reply::Done { lines: vec!["the reload is called off".into()], warnings: Vec::new() }),
        Request::Unblock { streams } => {
            let cleared = bridge.unblock(&streams)?;
            let mut lines: Vec<_> = cleared.iter().map(|latch| format!("cleared {latch}")).collect();
            lines.extend(cleared.is_empty().then(|| "no latch was tripped".into()));
            Ok(Reply::Done { lines, warnings: Vec::new() })
        }
        Request::Reload { text, origin, at, only_check } => {
            let config = Config::parse(&text, &origin)?;
            let at = at.map(|when| when.resolve(bridge.now())).transpose()?;
            let warnings = bridge.reload(config, at, only_check)?;
            let line = match at {
                _ if only_check => format!("{origin} can replace the running configuration"),
                Some(at) => format!(
                    "{origin} takes over at {at}, in {}",
                    render::time((at - bridge.now()).0.max(0) as u64)
                ),
                None => format!("reloaded {origin}"),
            };
            Ok(Reply::Done { lines: vec![line], warnings })
        }
    }
}

/// Tells the user of each warning when it starts to hold, and when it stops.
#[derive(Default)]
struct Warnings(HashSet<String>);

impl Warnings {
    fn update(&mut self, current: Vec<String>) {
        output::warn(current.iter().filter(|warning| !self.0.contains(*warning)));
        let earlier = std::mem::replace(&mut self.0, current.into_iter().collect());
        earlier.difference(&self.0).for_each(|warning| output::note(format_args!("no longer so: {warning}")));
    }
}
