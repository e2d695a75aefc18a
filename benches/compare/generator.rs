//! Sends the workload's frames on `h0` as fast as one core can, from an AF_XDP socket.

#![allow(unsafe_code)]

use std::io::Write;
use std::time::{Duration, Instant};

use xsk_rs::config::{BindFlags, LibxdpFlags, SocketConfig, UmemConfig};
use xsk_rs::{CompQueue, FrameDesc, Socket, TxQueue, Umem};

use crate::workload::Stream;

/// What one system call sends in copy mode.
const BURST: usize = 32;

pub struct Generator {
    tx: TxQueue,
    completion: CompQueue,
    frames: Vec<FrameDesc>,
}

impl Generator {
    pub fn new(streams: &[Stream]) -> Self {
        let contents: Vec<_> = streams.iter().map(Stream::frame).collect();
        let count = contents.len().next_multiple_of(BURST) as u32;
        let (umem, mut frames) =
            Umem::new(UmemConfig::default(), count.try_into().expect("there are frames"), false)
                .expect("a UMEM");
        for (frame, data) in frames.iter_mut().zip(contents.iter().cycle()) {
            // SAFETY: the frame is this UMEM's, and the kernel has not been given it yet.
            unsafe { umem.data_mut(frame) }.cursor().write_all(data).expect("it fits");
        }
        let config = SocketConfig::builder()
            .libxdp_flags(LibxdpFlags::XSK_LIBXDP_FLAGS_INHIBIT_PROG_LOAD)
            .bind_flags(BindFlags::XDP_COPY)
            .build();
        // SAFETY: this is the UMEM's only socket, and libxdp loads no program for it.
        let (tx, _, rings) = unsafe { Socket::new(config, &umem, &"h0".parse().expect("a name"), 0) }
            .expect("an AF_XDP socket");
        Self { tx, completion: rings.expect("the first socket has them").1, frames }
    }

    pub fn send_for(&mut self, duration: Duration) {
        let (start, mut done) = (Instant::now(), [FrameDesc::default(); 4 * BURST]);
        for burst in self.frames.chunks(BURST).cycle().take_while(|_| start.elapsed() < duration) {
            // SAFETY: the frames are this UMEM's, and nothing writes to them again, so it does no
            // harm if one is in the ring twice. Completed descriptors are never used.
            unsafe {
                self.tx.produce(burst);
                self.tx.wakeup().expect("the link is up");
                self.completion.consume(&mut done);
            }
        }
    }
}
