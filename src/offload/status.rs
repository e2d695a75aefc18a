//! What a card holds and has counted, read from the card alone.

use std::collections::HashMap;

use serde::Serialize;

use super::bus::Bus;
use super::card::Card;
use super::loading::PortMap;
use super::registers::{REGION_SLOTS, port_address};
use super::tables::Key;
use crate::config::Config;
use crate::error::Result;
use crate::telemetry::render::{self, table};
use crate::telemetry::report::{Drops, JSON_FORMAT};
use crate::time::Instant;

#[derive(Debug, Serialize)]
pub struct CardStatus {
    format: u32,
    device: String,
    version: String,
    max_streams: usize,
    max_periods: usize,
    hold_ns: i64,
    now_ns: i64,
    locked: bool,
    steps: u32,
    /// On a card with a PPS input.
    pps_error_ns: Option<i64>,
    ports: Vec<PortStatus>,
}

#[derive(Debug, Serialize)]
struct PortStatus {
    card_port: u32,
    policing: bool,
    next_tables_at_ns: Option<i64>,
    passed: u64,
    dropped: Drops,
    streams: Vec<StreamStatus>,
}

#[derive(Debug, Serialize)]
struct StreamStatus {
    name: Option<String>,
    #[serde(rename = "match")]
    key: String,
    passed: u32,
    dropped: u32,
}

impl<B: Bus> Card<B> {
    /// Streams get their names from a configuration, if one is given.
    pub fn status(&mut self, names: Option<(&Config, &PortMap)>) -> Result<CardStatus> {
        let mut named = HashMap::new();
        for (config, map) in names.iter() {
            for &(port, card_port) in &map.0 {
                for (_, stream) in config.streams_on(port) {
                    named.entry((card_port, Key::of(&stream.rule))).or_insert(&stream.name);
                }
            }
        }
        let (clock, gates, mut ports) = (self.clock()?, self.capacity.gates(), Vec::new());
        for card_port in 0..self.ports {
            let (state, mut streams) = (self.port_state(card_port)?, Vec::new());
            if state.policing {
                let slots = self.read(port_address(card_port, state.bank, REGION_SLOTS, 0), 4 * gates)?;
                let counts = self.gate_counts(card_port, state.bank, gates)?;
                let mut held: Vec<_> = Key::all_in(&slots).collect();
                held.sort_by_key(|&(rank, ..)| rank);
                streams.extend(held.into_iter().map(|(_, gate, key)| {
                    let [passed, dropped] = counts[gate as usize % gates];
                    let name = named.get(&(card_port, Some(key))).map(|name| (*name).clone());
                    StreamStatus { name, key: key.to_string(), passed, dropped }
                }));
            }
            ports.push(PortStatus {
                card_port,
                policing: state.policing,
                next_tables_at_ns: state.armed_for.map(|time| time.0),
                passed: state.passed,
                dropped: state.dropped.into_iter().collect(),
                streams,
            });
        }
        Ok(CardStatus {
            format: JSON_FORMAT,
            device: self.name.clone(),
            version: self.version.clone(),
            max_streams: self.capacity.streams,
            max_periods: self.capacity.periods,
            hold_ns: self.hold.0,
            now_ns: clock.time.0,
            locked: clock.locked,
            steps: clock.steps,
            pps_error_ns: self.has_pps.then_some(clock.pps_error.0),
            ports,
        })
    }
}

impl CardStatus {
    pub fn render(&self) -> String {
        let Self { device, version, max_streams, max_periods, steps, .. } = self;
        let lock = if self.locked { "locked" } else { "not locked" };
        let pulse =
            self.pps_error_ns.map(|error| format!(", {error:+} ns at the last pulse")).unwrap_or_default();
        let mut text = format!(
            "{device}: version {version}, for {max_streams} streams and {max_periods} periods a port\nClock {}, {lock}{pulse}, {steps} steps\n\n",
            Instant(self.now_ns)
        );
        let port = |port: &PortStatus| {
            let next = port.next_tables_at_ns.map(|time| format!(", new tables at {}", Instant(time)));
            let state =
                if port.policing { "policing" } else { "passing all" }.to_owned() + &next.unwrap_or_default();
            let [streams, passed, dropped] =
                [port.streams.len() as u64, port.passed, port.dropped.total()].map(|count| count.to_string());
            [
                port.card_port.to_string(),
                state,
                streams,
                passed,
                dropped,
                render::reasons(&port.dropped, "").join(", "),
            ]
        };
        text +=
            &table([">port", "state", ">streams", ">passed", ">dropped", ""], self.ports.iter().map(port));
        let streams: Vec<_> = self
            .ports
            .iter()
            .flat_map(|port| port.streams.iter().map(|stream| (port.card_port, stream)))
            .collect();
        let row = |&(port, stream): &(u32, &StreamStatus)| {
            let name = stream.name.clone().unwrap_or("-".into());
            [
                port.to_string(),
                name,
                stream.key.clone(),
                stream.passed.to_string(),
                stream.dropped.to_string(),
            ]
        };
        if !streams.is_empty() {
            text += &format!(
                "\n{}",
                table([">port", "stream", "match", ">passed", ">dropped"], streams.iter().map(row))
            );
        }
        text
    }
}
