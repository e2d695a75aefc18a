//! Binds a socket to every RX queue of every port, over one UMEM, and deals them out to the workers.

use std::io;

use super::interfaces::{Interface, is_busy, retry_while_busy};
use super::mail::HANDOFF_FRAMES;
use crate::config::{Config, Use};
use crate::error::{Error, Result};
use crate::ids::{PortId, Queue};
use crate::xdp::{self, BATCH, Buffer, RxSocket, SocketOptions, SocketStatistics, TxSocket, Umem};

#[derive(Debug)]
pub struct BoundQueue {
    pub port: PortId,
    pub queue: u32,
    pub worker: usize,
    pub rx: RxSocket,
}

#[derive(Debug)]
pub struct Sockets {
    pub umem: Umem,
    pub buffers: Vec<Buffer>,
    pub queues: Vec<BoundQueue>,
    /// By port: the socket of its first queue, which sends all of its frames.
    pub senders: Vec<TxSocket>,
    pub zero_copy: bool,
}

/// The worker that serves an RX queue. The one that serves queue 0 also sends on the port.
pub fn worker_of(port: PortId, queue: u32, workers: usize) -> usize {
    (port.index() + queue as usize) % workers
}

fn rx_queues(interfaces: &[Interface]) -> impl Iterator<Item = (PortId, u32)> {
    let ports = PortId::all(interfaces.len()).zip(interfaces);
    ports.flat_map(|(port, interface)| (0..interface.rx_queues).map(move |queue| (port, queue)))
}

/// Enough for a worker to keep its fill rings full while its frames fill every queue of every port.
/// So no queue, however long it stays closed or flooded, takes buffers from other traffic.
fn frames_per_worker(config: &Config, interfaces: &[Interface]) -> usize {
    let workers = config.workers.count;
    let sockets_of = |worker| {
        rx_queues(interfaces).filter(|&(port, queue)| worker_of(port, queue, workers) == worker).count()
    };
    let receiving = (0..workers).map(sockets_of).max().unwrap_or(0) * config.xdp.rx_ring;
    let sending: usize =
        config.ports.iter().map(|port| Queue::COUNT * port.queue_depth + config.xdp.tx_ring).sum();
    receiving + sending + (workers - 1) * HANDOFF_FRAMES + 2 * BATCH
}

impl Sockets {
    pub fn bind(config: &Config, interfaces: &[Interface], warnings: &mut Vec<String>) -> Result<Self> {
        let attempt = |zero_copy| {
            retry_while_busy(|| Self::bind_once(config, interfaces, zero_copy), |(_, cause)| cause)
        };
        let why_copy = match config.xdp.zero_copy {
            Use::Off => "the configuration turns zero-copy off".to_owned(),
            wanted => {
                let generic = interfaces.iter().find(|interface| !interface.native);
                let generic = generic
                    .map(|interface| (interface.link.name.clone(), io::Error::other("generic XDP has none")));
                match generic.map_or_else(|| attempt(true), Err) {
                    Ok(sockets) => return Ok(sockets),
                    Err(failure) if is_busy(&failure.1) => return Err(explain(failure)),
                    Err((what, cause)) if wanted == Use::Require => {
                        return Err(Error::Failed(format!("zero-copy is required: {what}: {cause}")));
                    }
                    Err((what, cause)) => format!("no zero-copy: {what}: {cause}"),
                }
            }
        };
        warnings.push(format!("copy mode on every port, since they share their buffers; {why_copy}"));
        attempt(false).map_err(explain)
    }

    /// By port.
    pub fn statistics(&self) -> io::Result<Vec<Vec<SocketStatistics>>> {
        let ports = self.queues.chunk_by(|a, b| a.port == b.port);
        ports.map(|queues| queues.iter().map(|bound| bound.rx.statistics()).collect()).collect()
    }

    /// Starts from a fresh UMEM, because one that a bind has failed on cannot be used again.
    fn bind_once(
        config: &Config,
        interfaces: &[Interface],
        zero_copy: bool,
    ) -> std::result::Result<Self, (String, io::Error)> {
        let options = SocketOptions { zero_copy, rx_ring: config.xdp.rx_ring, tx_ring: config.xdp.tx_ring };
        let frames = frames_per_worker(config, interfaces) * config.workers.count;
        let mtu = interfaces.iter().map(|interface| interface.link.mtu).max().unwrap_or(0);
        let (umem, buffers) = Umem::new(frames, mtu, options.rx_ring, options.tx_ring)
            .map_err(|cause| (format!("cannot set up {frames} AF_XDP buffers"), cause))?;
        let mut sockets = Self { umem, buffers, queues: Vec::new(), senders: Vec::new(), zero_copy };
        for (port, queue) in rx_queues(interfaces) {
            let link = &interfaces[port.index()].link;
            let (rx, tx) = xdp::bind(&sockets.umem, &link.name, queue, options).map_err(|cause| {
                (format!("cannot bind to queue {queue} of {} (MTU {})", link.name, link.mtu), cause)
            })?;
            sockets.queues.push(BoundQueue {
                port,
                queue,
                worker: worker_of(port, queue, config.workers.count),
                rx,
            });
            sockets.senders.extend((queue == 0).then_some(tx));
        }
        Ok(sockets)
    }
}

fn explain((what, cause): (String, io::Error)) -> Error {
    let advice = match cause.raw_os_error() {
        Some(libc::EBUSY) => "; another program has an AF_XDP socket there",
        Some(libc::ENOBUFS | libc::ENOMEM) => {
            "; raise `ulimit -l`, grant CAP_IPC_LOCK, or lower rx-ring and queue-depth"
        }
        Some(libc::EAFNOSUPPORT) => "; this kernel was built without CONFIG_XDP_SOCKETS",
        _ => "",
    };
    Error::Failed(format!("{what}: {cause}{advice}"))
}
