//! Compiled configurations, and which of them applies when.

use std::sync::Arc;

use crate::config::Config;
use crate::counter::Writers;
use crate::engine::Tables;
use crate::telemetry::Latencies;
use crate::time::Instant;

/// One configuration, compiled, with its histograms.
#[derive(Debug)]
pub struct Generation {
    pub number: u32,
    /// It judges the frames that arrive from this time on. The epoch stands for "at once".
    pub starts: Instant,
    pub config: Config,
    pub tables: Tables,
    pub latencies: Latencies,
    pub warnings: Vec<String>,
    /// When the last of its gates and schedules starts.
    pub latest_start: Option<Instant>,
}

impl Generation {
    pub fn first(config: Config, writers: Writers) -> Self {
        let (tables, latencies) = (config.compile(writers), Latencies::new(&config, |_| None, None));
        Self::assemble(0, Instant(0), config, tables, latencies)
    }

    /// Shares with this one the state of everything that `config` leaves unchanged.
    pub fn successor(&self, config: Config, number: u32, starts: Instant) -> Self {
        let kept = config.kept_from(&self.config);
        let tables = config.compile_after(Some((&self.config, &self.tables, &kept)), self.tables.writers);
        // A histogram's range follows from the cycle of its stream's gate.
        let cycle = |config: &Config, stream: usize| {
            config.window_of(&config.streams[stream]).map(|window| window.width)
        };
        let histograms = |new: usize| {
            let old = kept.streams[new].filter(|&old| cycle(&self.config, old) == cycle(&config, new));
            old.map(|old| self.latencies.streams[old].clone())
        };
        let latencies = Latencies::new(&config, histograms, Some(&self.latencies));
        Self::assemble(number, starts, config, tables, latencies)
    }

    fn assemble(number: u32, starts: Instant, config: Config, tables: Tables, latencies: Latencies) -> Self {
        let warnings = config.warnings(&tables).iter().map(ToString::to_string).collect();
        let gates = config.streams.iter().filter_map(|stream| Some(config.window_of(stream)?.openings.first));
        let latest_start = gates
            .chain(config.ports.iter().filter_map(|port| Some(port.egress.schedule.as_ref()?.cycles.first)))
            .max();
        Self { number, starts, config, tables, latencies, warnings, latest_start }
    }
}

/// The generations that frames may still belong to, or soon will. Workers swap it whole.
#[derive(Debug)]
pub struct Timeline {
    /// Oldest first, and never empty.
    pub generations: Box<[Arc<Generation>]>,
}

impl Timeline {
    #[inline]
    pub fn at(&self, time: Instant) -> &Generation {
        self.generations.iter().rfind(|generation| generation.starts <= time).unwrap_or(&self.generations[0])
    }

    /// The generation, if one alone applies at all times.
    #[inline]
    pub fn settled(&self) -> Option<&Generation> {
        let newest = self
            .generations
            .last()
            .filter(|newest| newest.starts == Instant(0) || self.generations.len() == 1);
        newest.map(|newest| &**newest)
    }

    #[inline]
    pub fn numbered(&self, number: u32) -> Option<&Generation> {
        self.generations
            .iter()
            .rfind(|generation| generation.number == number)
            .map(|generation| &**generation)
    }
}
