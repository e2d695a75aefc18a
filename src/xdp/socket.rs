//! AF_XDP sockets, split into their receiving and sending halves.

#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};

use nix::errno::Errno;
use nix::sys::socket::{MsgFlags, recv, send};
use xsk_rs::config::{BindFlags, LibxdpFlags, QueueSize, SocketConfig};
use xsk_rs::{CompQueue, FillQueue, FrameDesc, RxQueue, Socket, TxQueue};

use super::umem::{Buffer, Umem};
use crate::clock::Stamp;
use crate::net::{get_option, set_option};

/// The most frames that move between a ring and a worker at once.
pub const BATCH: usize = 64;

/// Lets one kick in copy mode send more than 32 frames. Linux has it from 6.17.
const XDP_MAX_TX_SKB_BUDGET: i32 = 9;

#[derive(Clone, Copy, Debug)]
pub struct SocketOptions {
    /// Only the first socket of a UMEM chooses. The kernel binds the rest the same way, or refuses.
    pub zero_copy: bool,
    pub rx_ring: usize,
    pub tx_ring: usize,
}

/// The system's error behind one of xsk-rs's, whose own text names no cause.
pub(super) fn os_error(error: &dyn std::error::Error) -> io::Error {
    let code = error.source().and_then(|cause| cause.downcast_ref::<io::Error>()?.raw_os_error());
    code.map_or_else(|| io::Error::other(error.to_string()), io::Error::from_raw_os_error)
}

/// Binds a socket to one queue of an interface. After a failure the UMEM is of no further use.
pub fn bind(
    umem: &Umem,
    interface: &str,
    queue: u32,
    options: SocketOptions,
) -> io::Result<(RxSocket, TxSocket)> {
    let mode = if options.zero_copy { BindFlags::XDP_ZEROCOPY } else { BindFlags::XDP_COPY };
    let config = SocketConfig::builder()
        .rx_queue_size(QueueSize::new(options.rx_ring as u32).map_err(io::Error::other)?)
        .tx_queue_size(QueueSize::new(options.tx_ring as u32).map_err(io::Error::other)?)
        .libxdp_flags(LibxdpFlags::XSK_LIBXDP_FLAGS_INHIBIT_PROG_LOAD)
        .bind_flags(mode | BindFlags::XDP_USE_NEED_WAKEUP)
        .build();
    // SAFETY: what makes this call unsafe is libxdp loading and unloading a program of its own for
    // sockets that share a queue, and the flag above stops it from loading one.
    let (tx, rx, rings) = unsafe { Socket::new(config, &umem.inner, &interface.parse()?, queue) }
        .map_err(|error| os_error(&error))?;
    let (fill, completion) = rings.ok_or_else(|| io::Error::other("the queue is bound twice"))?;
    let scratch = [FrameDesc::default(); BATCH];
    let rx = RxSocket { rx, fill, capacity: options.rx_ring, lent: 0, scratch };
    // Older kernels refuse this, and then a batch takes two kicks.
    let _ = set_option(rx.as_fd(), libc::SOL_XDP, XDP_MAX_TX_SKB_BUDGET, BATCH.min(options.tx_ring) as u32);
    let tx = TxSocket {
        tx,
        completion,
        capacity: options.tx_ring,
        lent: 0,
        zero_copy: options.zero_copy,
        scratch,
    };
    Ok((rx, tx))
}

/// Gives up at most `limit` buffers, and returns their descriptors.
fn surrender(
    scratch: &mut [FrameDesc; BATCH],
    buffers: impl Iterator<Item = Buffer>,
    limit: usize,
) -> &[FrameDesc] {
    let count = scratch.iter_mut().take(limit).zip(buffers).map(|(slot, buffer)| *slot = buffer.0).count();
    &scratch[..count]
}

#[derive(Debug)]
pub struct Received {
    pub stamp: Stamp,
    pub buffer: Buffer,
}

#[derive(Debug)]
pub struct RxSocket {
    rx: RxQueue,
    fill: FillQueue,
    capacity: usize,
    /// Buffers in the fill ring, the driver or the RX ring. Never more than either ring holds.
    lent: usize,
    scratch: [FrameDesc; BATCH],
}

impl RxSocket {
    pub fn lent(&self) -> usize {
        self.lent
    }

    /// Tops up the fill ring from `pool`, once a good part of a batch is missing. Frame by frame,
    /// the kernel's core would take a cache miss on the ring for each.
    #[inline]
    pub fn refill(&mut self, pool: &mut Vec<Buffer>) {
        let wanted = self.capacity - self.lent;
        if wanted >= BATCH / 2 {
            // The kernel may be slow to publish what it has taken, so ask the ring too.
            let room = wanted.min(self.fill.nb_free(wanted as u32) as usize);
            // Buffers go round in the order that they came back in, which is mostly the order of
            // their addresses. The kernel's records of them can then be prefetched.
            let mut buffers = pool.drain(pool.len().saturating_sub(room)..);
            while buffers.len() > 0 {
                let frames = surrender(&mut self.scratch, buffers.by_ref(), BATCH);
                // SAFETY: the frames are of this socket's UMEM, and their buffers have been given up.
                self.lent += unsafe { self.fill.produce(frames) };
            }
        }
        // A driver that ran out of buffers stops until it is told that there are more.
        if self.fill.needs_wakeup() {
            let _ = recv(self.rx.fd().as_raw_fd(), &mut [], MsgFlags::MSG_DONTWAIT);
        }
    }

    /// Adds up to [`BATCH`] frames to `batch`.
    #[inline]
    pub fn receive(&mut self, umem: &Umem, batch: &mut Vec<Received>) {
        // SAFETY: the call overwrites descriptors that no buffer stands for. The kernel has given
        // up the frames that it returns, so each gets its one buffer here.
        let count = unsafe { self.rx.consume(&mut self.scratch) };
        self.lent -= count;
        batch.extend(self.scratch[..count].iter().map(|&frame| {
            let (stamp, buffer) = umem.unstamp(Buffer(frame));
            Received { stamp, buffer }
        }));
    }

    pub fn statistics(&self) -> io::Result<SocketStatistics> {
        self.as_fd().try_clone_to_owned().map(SocketStatistics)
    }
}

impl AsFd for RxSocket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        // SAFETY: the RX queue keeps its socket open for as long as it is borrowed.
        unsafe { BorrowedFd::borrow_raw(self.rx.fd().as_raw_fd()) }
    }
}

/// Reads a socket's drop counts from any thread. It keeps the socket bound.
#[derive(Debug)]
pub struct SocketStatistics(OwnedFd);

impl SocketStatistics {
    /// Frames that the kernel dropped for want of a buffer, and for want of room in the RX ring.
    pub fn dropped(&self) -> io::Result<(u64, u64)> {
        // `struct xdp_statistics` is six 64-bit counts, of which these are the first and the fourth.
        let words: [u32; 12] = get_option(self.0.as_fd(), libc::SOL_XDP, libc::XDP_STATISTICS)?;
        let low = usize::from(cfg!(target_endian = "big"));
        let count =
            |index: usize| u64::from(words[2 * index + low]) | u64::from(words[2 * index + 1 - low]) << 32;
        Ok((count(0), count(3)))
    }
}

/// What came of telling the kernel to send.
#[derive(Clone, Copy, Debug, Default)]
pub struct Kick {
    /// Frames that the driver dropped.
    pub refused: u64,
}

#[derive(Debug)]
pub struct TxSocket {
    tx: TxQueue,
    completion: CompQueue,
    capacity: usize,
    /// Buffers in the TX ring, the driver or the completion ring. Never more than either ring holds.
    lent: usize,
    zero_copy: bool,
    scratch: [FrameDesc; BATCH],
}

impl TxSocket {
    pub fn lent(&self) -> usize {
        self.lent
    }

    /// Puts frames in the TX ring, taking only as many as there is room for. Returns how many.
    #[inline]
    pub fn submit(&mut self, frames: impl Iterator<Item = Buffer>) -> usize {
        let room = (self.tx.nb_free(BATCH as u32) as usize).min(self.capacity - self.lent);
        let frames = surrender(&mut self.scratch, frames, room);
        // SAFETY: the frames are of this socket's UMEM, and their buffers have been given up.
        let submitted = unsafe { self.tx.produce(frames) };
        self.lent += submitted;
        submitted
    }

    /// Has the kernel send what is in the TX ring.
    ///
    /// In copy mode one call sends one batch and stops at the first frame that the driver drops, so
    /// this calls again for as long as the ring shrinks, which bounds it. xsk-rs's own `wakeup`
    /// would hide those drops.
    #[inline]
    pub fn kick(&mut self) -> Kick {
        let mut kick = Kick::default();
        let mut free = self.tx.nb_free_exact() as usize;
        while free < self.capacity && self.tx.needs_wakeup() {
            let outcome = send(self.tx.fd().as_raw_fd(), &[], MsgFlags::MSG_DONTWAIT);
            let before = std::mem::replace(&mut free, self.tx.nb_free_exact() as usize);
            if self.zero_copy || free == before {
                break;
            }
            kick.refused += u64::from(outcome == Err(Errno::EBUSY));
        }
        kick
    }

    /// Takes back the buffers of frames that have left.
    #[inline]
    pub fn reap(&mut self, mut each: impl FnMut(Buffer)) {
        while self.lent > 0 {
            // SAFETY: as in `RxSocket::receive`.
            let count = unsafe { self.completion.consume(&mut self.scratch) };
            self.lent -= count;
            self.scratch[..count].iter().for_each(|&frame| each(Buffer(frame)));
            if count < BATCH {
                break;
            }
        }
    }
}
