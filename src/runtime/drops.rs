//! A bounded capture of dropped frames, each with its reason.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use rtrb::{Consumer, Producer, RingBuffer};

use super::egress::Ticket;
use super::generation::Timeline;
use crate::config::Config;
use crate::error::Result;
use crate::formats::{CaptureWriter, Record};
use crate::ids::PortId;
use crate::psfp::{Position, Zone};

/// How much of each frame is kept.
const SNAP_OCTETS: usize = 256;
/// Frames that a worker can note between two visits of the writer.
const RING_FRAMES: usize = 2048;

#[derive(Clone, Copy, Debug)]
pub enum Why {
    Ingress { reason: &'static str, position: Position, only_observed: bool },
    Egress { reason: &'static str, port: PortId },
}

#[derive(Debug)]
struct Dropped {
    ticket: Ticket,
    why: Why,
    length: usize,
    data: [u8; SNAP_OCTETS],
}

/// A worker's end.
#[derive(Debug)]
pub struct DropTap {
    ring: Producer<Dropped>,
    full: Arc<AtomicBool>,
}

impl DropTap {
    /// Leaves the frame out if the writer is behind, or the capture has reached its limit.
    #[cold]
    pub fn note(&mut self, ticket: Ticket, why: Why, frame: &[u8]) {
        if !self.full.load(Relaxed) && !self.ring.is_full() {
            let (mut data, kept) = ([0; SNAP_OCTETS], frame.len().min(SNAP_OCTETS));
            data[..kept].copy_from_slice(&frame[..kept]);
            let _ = self.ring.push(Dropped { ticket, why, length: frame.len(), data });
        }
    }
}

pub struct DropCapture {
    writer: CaptureWriter,
    rings: Vec<Consumer<Dropped>>,
    room: u64,
    full: Arc<AtomicBool>,
}

impl DropCapture {
    /// It stops at `limit` frames.
    pub fn create(path: &Path, config: &Config, limit: u64) -> Result<Self> {
        let ports: Vec<_> = config.ports.iter().map(|port| port.name.as_str()).collect();
        Ok(Self {
            writer: CaptureWriter::annotated(path, &ports)?,
            rings: Vec::new(),
            room: limit,
            full: Arc::default(),
        })
    }

    pub fn tap(&mut self) -> DropTap {
        let (ring, consumer) = RingBuffer::new(RING_FRAMES);
        self.rings.push(consumer);
        DropTap { ring, full: self.full.clone() }
    }

    pub fn is_full(&self) -> bool {
        self.room == 0
    }

    pub fn write_out(&mut self, timeline: &Timeline) -> Result<()> {
        for ring in &mut self.rings {
            for dropped in std::iter::from_fn(|| ring.pop().ok()).take(RING_FRAMES.min(self.room as usize)) {
                let Dropped { ticket, length, .. } = dropped;
                let record = Record {
                    number: 0,
                    time: ticket.arrival,
                    data: &dropped.data[..length.min(SNAP_OCTETS)],
                    length: length as u32,
                };
                self.writer.write_annotated(
                    record,
                    ticket.ingress.0.into(),
                    Some(comment(&dropped, timeline)),
                )?;
                self.room -= 1;
            }
        }
        self.full.store(self.is_full(), Relaxed);
        self.writer.flush()
    }
}

/// The reason first, so that a display filter can find it: `gate-closed; stream f0; 12us late`.
fn comment(Dropped { ticket, why, .. }: &Dropped, timeline: &Timeline) -> String {
    let (Why::Ingress { reason, .. } | Why::Egress { reason, .. }) = *why;
    let mut parts = vec![reason.to_owned()];
    let stream = timeline.numbered(ticket.generation).zip(ticket.stream);
    parts
        .extend(stream.map(|(generation, stream)| {
            format!("stream {}", generation.config.streams[stream.index()].name)
        }));
    match *why {
        Why::Egress { port, .. } => {
            parts.push(format!("leaving {}", timeline.generations[0].config.ports[port.index()].name))
        }
        Why::Ingress { position, only_observed, .. } => {
            parts.extend(position.zone().and_then(|(zone, distance)| match zone {
                Zone::Early => Some(format!("{distance} early")),
                Zone::Inside => None,
                Zone::Late => Some(format!("{distance} late")),
            }));
            parts.extend(only_observed.then(|| "observed only, and forwarded".into()));
        }
    }
    parts.join("; ")
}
