//! Finds the periodic streams among recorded frames, and the windows that hold them.

mod rhythm;
#[cfg(test)]
mod tests;

use std::collections::HashMap;

use crate::config::{Config, MAX_STREAMS, Port, Stream, StreamGate};
use crate::ids::{PortId, StreamId};
use crate::psfp::{Identifier, Match, VlanMatch};
use crate::time::{Instant, Nanos, Period};
use crate::wire::{self, Frame};
use rhythm::{Rhythm, shortest_arc};

/// Each takes eight octets of memory.
const MAX_FRAMES: u64 = 100_000_000;
/// A window is at most this share of its period, so that it stops a stream that is half a period off.
const MAX_WINDOW: f64 = 0.48;
/// Frames that would stretch a window past this share of its period are left outside it.
const MAX_SPREAD: f64 = 0.25;
const MIN_MARGIN: f64 = 2000.0;
/// A sender's own capture shows frames before they are padded.
const MIN_SDU: u32 = wire::MIN_FRAME_OCTETS - wire::HEADER_OCTETS as u32;

#[derive(Clone, Copy, Debug, Default)]
pub struct LearnOptions {
    /// On each side of the arrivals that were seen.
    pub margin: Option<Nanos>,
    /// Follow each talker's clock as it ran, rather than the period that it was meant to have.
    pub measured_periods: bool,
}

#[derive(Debug)]
struct Flow {
    rule: Match,
    times: Vec<Instant>,
    max_sdu: u32,
}

/// What a stream of the configuration was learnt from.
#[derive(Clone, Debug)]
pub struct Evidence {
    pub frames: usize,
    /// Those that its window would have dropped.
    pub outside: usize,
    /// How long it went on before it was steady.
    pub unsteady_for: Nanos,
    pub cycles_seen: usize,
    pub cycles: usize,
    pub spread: Nanos,
    pub margin: Nanos,
    /// The share of the time by which it falls behind its round period, if it has one, and the error of that.
    pub drift: Option<(f64, f64)>,
    pub follows_drift: bool,
}

#[derive(Debug)]
pub struct Learnt {
    pub config: Config,
    /// By stream.
    pub evidence: Vec<Evidence>,
    /// What is left unpoliced: its match, its frames and the reason, the busiest first.
    pub others: Vec<(Match, usize, &'static str)>,
}

#[derive(Debug, Default)]
pub struct Learner {
    flows: Vec<Flow>,
    by_rule: HashMap<Match, usize>,
    frames: u64,
}

impl Learner {
    /// Fails with the limit that has been reached.
    pub fn add(&mut self, time: Instant, data: &[u8], length: u32) -> Result<(), String> {
        let Some(frame) = Frame::parse(data, length) else { return Ok(()) };
        let ip = frame.ip(data);
        // A source port is left out, since it seldom survives a restart.
        let rule = Match {
            dst_mac: Some(frame.dst()),
            src_mac: Some(frame.src()),
            vlan: Some(if frame.is_tagged() { VlanMatch::Id(frame.vid()) } else { VlanMatch::Untagged }),
            ethertype: Some(frame.ethertype()).filter(|&ethertype| {
                ethertype >= wire::ETHERTYPE_MIN && !wire::is_tag_protocol(ethertype) && ip.is_none()
            }),
            src_ip: ip.map(|ip| ip.src),
            dst_ip: ip.map(|ip| ip.dst),
            protocol: ip.and_then(|ip| ip.protocol),
            dst_port: ip.and_then(|ip| Some(ip.ports?.1)),
            ..Match::default()
        };
        let index = *self.by_rule.entry(rule).or_insert(self.flows.len());
        self.frames += 1;
        if index == MAX_STREAMS || self.frames > MAX_FRAMES {
            return Err(format!(
                "learn takes at most {MAX_STREAMS} flows and {MAX_FRAMES} frames; filter the capture, or cut it"
            ));
        }
        self.flows.extend((index == self.flows.len()).then(|| Flow {
            rule,
            times: Vec::new(),
            max_sdu: MIN_SDU,
        }));
        let flow = &mut self.flows[index];
        flow.times.push(time);
        flow.max_sdu = flow.max_sdu.max(frame.sdu());
        Ok(())
    }

    pub fn finish(mut self, port: &str, options: LearnOptions) -> Learnt {
        // The narrower matches go first, so that they win.
        self.flows.sort_by_key(|flow| {
            (flow.rule.dst_port.is_none(), flow.rule.protocol.or(flow.rule.ethertype.map(|_| 0)).is_none())
        });
        let mut outcomes: Vec<_> = self.flows.iter_mut().map(|flow| flow.learn(options)).collect();
        let streams = (0..).map(StreamId).zip(&self.flows).filter(|(id, _)| outcomes[id.index()].is_ok());
        let identifier = Identifier::new(streams.map(|(id, flow)| (id, &flow.rule)));
        let swallowing = self
            .flows
            .iter()
            .zip(&outcomes)
            .filter(|(_, outcome)| outcome.is_err())
            .filter_map(|(flow, _)| identifier.first_covering(&flow.rule));
        for stream in swallowing.collect::<Vec<_>>() {
            outcomes[stream.index()] = Err("periodic, but no match tells it from other traffic");
        }

        let config = Config { ports: vec![Port::new(port)], ..Config::blank("") };
        let (mut learnt, mut kinds) =
            (Learnt { config, evidence: Vec::new(), others: Vec::new() }, HashMap::<_, u32>::new());
        for (flow, outcome) in self.flows.iter().zip(outcomes) {
            match outcome {
                Ok((stream, evidence)) => {
                    let count = kinds.entry(kind(&flow.rule)).or_default();
                    *count += 1;
                    learnt
                        .config
                        .streams
                        .push(Stream { name: format!("{}-{count}", kind(&flow.rule)), ..stream });
                    learnt.evidence.push(evidence);
                }
                Err(reason) => learnt.others.push((flow.rule, flow.times.len(), reason)),
            }
        }
        learnt.others.sort_by_key(|other| std::cmp::Reverse(other.1));
        learnt
    }
}

fn kind(rule: &Match) -> &'static str {
    match (rule.ethertype, rule.protocol) {
        (Some(0x8892), _) => "profinet",
        (Some(0x88ab), _) => "powerlink",
        (Some(0x88a4), _) => "ethercat",
        (Some(0x88b8), _) => "goose",
        (Some(0x88ba), _) => "sampled-values",
        (Some(0x22f0), _) => "avtp",
        (Some(wire::ETHERTYPE_PTP), _) => "ptp",
        (_, Some(wire::PROTOCOL_UDP)) => "udp",
        _ => "stream",
    }
}

impl Flow {
    fn learn(&mut self, options: LearnOptions) -> Result<(Stream, Evidence), &'static str> {
        if self.rule.dst_mac.is_some_and(|mac| mac.is_link_local()) {
            return Err("control frames, which go to the host");
        }
        self.times.sort_unstable();
        let (first, last) = (self.times[0], self.times[self.times.len() - 1]);
        let offsets: Vec<_> = self.times.iter().map(|&time| (time - first).0 as f64).collect();
        // Devices often keep another rhythm while they start up.
        let starts = [0.0, 0.25, 0.5]
            .map(|share| offsets.partition_point(|&time| time < share * (last - first).0 as f64));
        let (start, rhythm) = starts
            .into_iter()
            .find_map(|start| Some((start, Rhythm::of(&offsets[start..])?)))
            .ok_or("not periodic")?;
        let rhythm = rhythm.settled(Rhythm::of(&offsets[starts[2]..]));

        let (steady, nominal) = (&self.times[start..], rhythm.nominal());
        let round = nominal
            .filter(|_| !options.measured_periods)
            .and_then(|period| Fit::new(steady, period, rhythm.drift(period), options));
        let follows_drift = round.is_none();
        let fit = round
            .or_else(|| Fit::new(steady, rhythm.measured()?, 0.0, options))
            .ok_or("periodic, but its frames and margins take over half of its period")?;
        let stream = Stream {
            period: Some(fit.period),
            gate: StreamGate::Window { open: fit.open, close: fit.open + fit.width, initially_open: false },
            max_sdu: Some(self.max_sdu),
            ..Stream::new("", PortId(0), self.rule)
        };
        let is_outside = |&&time: &&Instant| {
            fit.period.phase(time - fit.open) / u64::from(fit.period.denominator()) >= fit.width.0 as u64
        };
        let evidence = Evidence {
            frames: self.times.len(),
            outside: self.times.iter().filter(is_outside).count(),
            unsteady_for: steady[0] - first,
            cycles_seen: rhythm.cycles_seen,
            cycles: rhythm.cycles,
            spread: fit.spread,
            margin: fit.margin,
            drift: nominal.map(|period| (rhythm.drift(period), rhythm.error)),
            follows_drift,
        };
        Ok((stream, evidence))
    }
}

/// A window around some arrivals.
struct Fit {
    period: Period,
    open: Nanos,
    width: Nanos,
    spread: Nanos,
    /// On the side that the arrivals drift towards.
    margin: Nanos,
}

impl Fit {
    /// The usual margin is half of the spread, and what the talker would drift in as long again.
    fn new(times: &[Instant], period: Period, drift: f64, options: LearnOptions) -> Option<Self> {
        let cycle = period.as_f64();
        let mut phases: Vec<_> =
            times.iter().map(|&time| period.phase(time) as f64 / f64::from(period.denominator())).collect();
        phases.sort_by(f64::total_cmp);
        let arcs = [1.0, 0.9999, 0.999, 0.99, 0.95].map(|share| shortest_arc(&phases, cycle, share));
        // Leaving frames out is worth it only if they are far from the rest.
        let (start, spread) = arcs
            .into_iter()
            .find(|arc| arc.1 <= (MAX_SPREAD * cycle).max(1.5 * arcs[4].1).min(MAX_WINDOW * cycle))?;
        let slip = options.margin.map_or(drift * (times[times.len() - 1] - times[0]).0 as f64, |_| 0.0);
        let room = (MAX_WINDOW * cycle - spread - slip.abs()) / 2.0;
        let margin =
            options.margin.map_or((spread / 2.0).max(MIN_MARGIN).min(room), |margin| margin.0 as f64);
        let (before, after) = (margin - slip.min(0.0), margin + slip.max(0.0));
        // Round figures read better, and cost a hundredth of the margin at most.
        let step = 10f64.powf((margin / 100.0).max(1.0).log10().floor());
        let open = ((start - before).rem_euclid(cycle) / step).floor() * step;
        let width = (((before + spread + after + step) / step).ceil() * step).min(cycle.floor());
        let [open, width, spread, margin] =
            [open, width, spread, before.max(after)].map(|nanos| Nanos(nanos as i64));
        (room >= 0.0).then_some(Self { period, open, width, spread, margin })
    }
}
