//! A card, through its registers.

use std::io;

use super::bus::{Bus, Device};
use super::registers::*;
use super::tables::{Block, Capacity, PortImage};
use crate::error::{Error, Result};
use crate::time::{Instant, NANOS_PER_SECOND, Nanos};

/// Words that are written before they are read back, so that a slow line never has much under way.
const BURST: usize = 255;
const CARD_WORDS: usize = CARD_PPS_ERROR as usize + 1;

#[derive(Clone, Copy, Debug)]
pub struct CardClock {
    pub time: Instant,
    pub locked: bool,
    pub steps: u32,
    pub pps_error: Nanos,
}

#[derive(Clone, Copy, Debug)]
pub struct PortState {
    pub policing: bool,
    /// When the spare bank is to start, if it is.
    pub armed_for: Option<Instant>,
    pub bank: bool,
    pub passed: u64,
    pub dropped: [(&'static str, u64); 4],
}

#[derive(Debug)]
pub struct Card<B = Box<dyn Bus>> {
    pub(super) bus: B,
    pub name: String,
    pub version: String,
    pub ports: u32,
    pub capacity: Capacity,
    pub hold: Nanos,
    pub is_inline: bool,
    pub has_pps: bool,
    /// What this driver has marked the card with.
    token: Option<u32>,
}

impl Card {
    pub fn open(device: &Device) -> Result<Self> {
        Self::on(device.open()?, device.to_string())
    }
}

impl<B: Bus> Card<B> {
    pub fn on(mut bus: B, name: String) -> Result<Self> {
        let refuse = |why: String| Error::Failed(format!("no card at {name}: {why}"));
        let words = bus.read(card_address(0), CARD_WORDS).map_err(|cause| refuse(cause.to_string()))?;
        let word = |at: u32| words[at as usize];
        if word(CARD_ID) != MAGIC {
            return Err(refuse(format!(
                "its ID is {:#010x}, not foodog's; is the bitstream loaded?",
                word(CARD_ID)
            )));
        }
        let major = VERSION_MAJOR.get(word(CARD_VERSION));
        let version = format!("{major}.{}", VERSION_MINOR.get(word(CARD_VERSION)));
        if major != MAJOR {
            return Err(Error::Failed(format!(
                "the card at {name} has version {version} of the registers, and this foodog drives version {MAJOR}; build the bitstream from the same release"
            )));
        }
        let capacity = Capacity {
            streams: word(CARD_STREAMS) as usize,
            periods: word(CARD_PERIODS) as usize,
            gate_bits: word(CARD_GATE_BITS),
            entry_bits: word(CARD_ENTRY_BITS),
            clock: Nanos(word(CARD_CLOCK_NS).into()),
        };
        let ranges = [
            (CARD_PORTS, 1..=15),
            (CARD_PERIODS, 1..=32),
            (CARD_GATE_BITS, 3..=12),
            (CARD_ENTRY_BITS, 24..=31),
            (CARD_CLOCK_NS, 1..=8),
        ];
        if !ranges.iter().all(|(at, range)| range.contains(&word(*at)))
            || capacity.streams >= capacity.gates()
        {
            return Err(refuse("it states capacities that no foodog card has".into()));
        }
        let (is_inline, has_pps) =
            (FEATURE_INLINE.is_set(word(CARD_FEATURES)), FEATURE_PPS.is_set(word(CARD_FEATURES)));
        let (ports, hold) = (word(CARD_PORTS), Nanos(word(CARD_HOLD_NS).into()));
        Ok(Self { bus, name, version, ports, capacity, hold, is_inline, has_pps, token: None })
    }

    pub(super) fn fault(&self, what: impl std::fmt::Display) -> Error {
        let prefix = if self.name == Device::Simulated.to_string() { "" } else { "the card at " };
        Error::Failed(format!("{prefix}{} {what}", self.name))
    }

    pub(super) fn reach<T>(&mut self, access: impl FnOnce(&mut B) -> io::Result<T>) -> Result<T> {
        access(&mut self.bus).map_err(|cause| self.fault(format_args!("does not answer: {cause}")))
    }

    pub(super) fn read(&mut self, address: u32, count: usize) -> Result<Vec<u32>> {
        self.reach(|bus| bus.read(address, count))
    }

    fn write(&mut self, address: u32, words: &[u32]) -> Result<()> {
        self.reach(|bus| bus.write(address, words))
    }

    fn write_checked(&mut self, address: u32, words: &[u32]) -> Result<()> {
        for (address, burst) in (address..).step_by(4 * BURST).zip(words.chunks(BURST)) {
            self.write(address, burst)?;
            let found = self.read(address, burst.len())?;
            if let Some(index) = found.iter().zip(burst).position(|(found, written)| found != written) {
                let (address, found, written) = (address as usize + 4 * index, found[index], burst[index]);
                return Err(self.fault(format_args!(
                    "reads back {found:#x} at {address:#x}, where {written:#x} was written"
                )));
            }
        }
        Ok(())
    }

    /// Marks the card, so that [`Card::clock`] notices if it resets or another driver takes it.
    pub fn claim(&mut self) -> Result<()> {
        let token = self.read(card_address(CARD_TOKEN), 1)?[0].wrapping_add(1).max(1);
        self.write_checked(card_address(CARD_TOKEN), &[token])?;
        self.token = Some(token);
        Ok(())
    }

    pub fn is_claimed(&self) -> bool {
        self.token.is_some()
    }

    /// Also checks that the card is still as this driver left it.
    pub fn clock(&mut self) -> Result<CardClock> {
        let words = self.read(card_address(0), CARD_WORDS)?;
        let word = |at: u32| words[at as usize];
        if word(CARD_ID) != MAGIC {
            return Err(self.fault(format_args!("does not answer: its ID now reads {:#010x}", word(CARD_ID))));
        }
        if self.token.is_some_and(|token| token != word(CARD_TOKEN)) {
            return Err(self.fault(if word(CARD_TOKEN) == 0 {
                "has been reset"
            } else {
                "has been loaded by another program"
            }));
        }
        Ok(CardClock {
            time: Instant::checked(join(&words, CARD_TIME).into()).unwrap_or(Instant::MAX),
            locked: word(CARD_LOCKED) != 0,
            steps: word(CARD_STEPS),
            pps_error: Nanos((word(CARD_PPS_ERROR) as i32).into()),
        })
    }

    /// Sets the clock of a card that `has_pps`, nearly enough for its next pulse to do the rest.
    pub fn set_clock(&mut self, now: Instant) -> Result<()> {
        let ns = now.0.rem_euclid(NANOS_PER_SECOND);
        self.write(card_address(CARD_SET_SECOND), &split((now.0 - ns) as u64))?;
        self.write(card_address(CARD_SET_NS), &[ns as u32])
    }

    pub fn port_state(&mut self, port: u32) -> Result<PortState> {
        let words = self.read(port_address(port, false, REGION_CONTROL, 0), PORT_OVERRUN as usize + 2)?;
        let control = words[PORT_CONTROL as usize];
        let start = Instant::checked(join(&words, PORT_START).into());
        let drops = [
            ("gate-closed", PORT_GATE_CLOSED),
            ("unjudged", PORT_UNJUDGED),
            ("malformed", PORT_MALFORMED),
            ("overrun", PORT_OVERRUN),
        ];
        Ok(PortState {
            policing: CONTROL_POLICING.is_set(control),
            armed_for: start.filter(|_| CONTROL_ARMED.is_set(control)),
            bank: CONTROL_BANK.is_set(control),

            passed: join(&words, PORT_PASSED),
            dropped: drops.map(|(name, at)| (name, join(&words, at))),
        })
    }

    /// Frames passed and dropped at each of the first `gates` gates, modulo 2^32.
    pub fn gate_counts(&mut self, port: u32, bank: bool, gates: usize) -> Result<Vec<[u32; 2]>> {
        Ok(self.read(port_address(port, bank, REGION_COUNTS, 0), 2 * gates)?.as_chunks().0.to_vec())
    }

    fn control(&mut self, port: u32, policing: bool, armed: bool) -> Result<()> {
        let control = CONTROL_POLICING.put(policing) | CONTROL_ARMED.put(armed);
        self.write(port_address(port, false, REGION_CONTROL, PORT_CONTROL), &[control])
    }

    /// Lets every frame pass. It returns once the card has taken that in.
    pub fn stop(&mut self, port: u32) -> Result<()> {
        self.control(port, false, false)?;
        self.port_state(port).map(drop)
    }

    /// Calls off tables that are waiting to start.
    pub fn disarm(&mut self, port: u32) -> Result<()> {
        self.control(port, true, false)
    }

    /// Writes an image to the spare bank, reads it back, and returns which bank that is.
    pub fn stage(&mut self, port: u32, image: &PortImage, start: Instant) -> Result<bool> {
        let state = self.port_state(port)?;
        let bank = match state.armed_for {
            Some(_) => self.disarm(port).and_then(|()| self.port_state(port))?.bank,
            None => state.bank,
        };
        for Block { region, word, words } in &image.blocks {
            self.write_checked(port_address(port, !bank, *region, *word), words)?;
        }
        self.set_start(port, start)?;
        Ok(!bank)
    }

    pub(super) fn set_start(&mut self, port: u32, start: Instant) -> Result<()> {
        self.write_checked(port_address(port, false, REGION_CONTROL, PORT_START), &split(start.0 as u64))
    }

    /// Has the staged image start at its time.
    pub fn arm(&mut self, port: u32) -> Result<()> {
        self.control(port, true, true)
    }

    /// About how long it takes to stage an image for each of `ports` ports.
    pub fn staging_time(&self, ports: usize) -> Nanos {
        Nanos(self.bus.time_per_word().0 * (10 * self.capacity.gates() * ports) as i64)
    }
}
