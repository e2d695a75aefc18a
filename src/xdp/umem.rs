//! The memory that frames live in, which every socket of a bridge shares.

use std::io::{self, Write};
use std::num::NonZeroU32;

use xsk_rs::FrameDesc;
use xsk_rs::config::{FrameSize, QueueSize, UmemConfig};

use super::STAMP_OCTETS;
use crate::clock::Stamp;
use crate::wire::{HEADER_OCTETS, TAG_OCTETS};

/// The kernel keeps this much free at the start of every UMEM frame.
const XDP_HEADROOM: usize = 256;
/// What a UMEM frame holds besides an SDU.
const OVERHEAD: usize = XDP_HEADROOM + STAMP_OCTETS + HEADER_OCTETS + 2 * TAG_OCTETS;
const SMALL_FRAME: usize = 2048;
const LARGE_FRAME: usize = 4096;

/// The sole right to one UMEM frame. Only this module's parent makes one, when a frame leaves a ring.
///
/// A buffer is used only with the [`Umem`] that it came from: a bridge has one for its whole life.
#[derive(Debug)]
#[must_use = "a dropped buffer is lost to the bridge"]
pub struct Buffer(pub(super) FrameDesc);

impl Buffer {
    pub fn length(&self) -> usize {
        self.0.lengths().data()
    }
}

#[derive(Debug)]
pub struct Umem {
    pub(super) inner: xsk_rs::Umem,
    frame_shift: u32,
    /// For each UMEM frame, descriptors of the two places where an Ethernet frame starts once its
    /// stamp is taken off: at the usual offset in zero-copy mode, and a stamp further in copy mode.
    starts: Box<[[FrameDesc; 2]]>,
}

#[allow(unsafe_code)]
impl Umem {
    /// The largest MTU whose frames fit in one UMEM frame, which cannot be larger than a page.
    pub const MAX_MTU: u32 = (LARGE_FRAME - OVERHEAD) as u32;

    /// Returns the memory and all of its buffers. The ring sizes apply to every socket.
    pub fn new(
        frames: usize,
        mtu: u32,
        fill_ring: usize,
        completion_ring: usize,
    ) -> io::Result<(Self, Vec<Buffer>)> {
        let frame_size = if mtu as usize + OVERHEAD <= SMALL_FRAME { SMALL_FRAME } else { LARGE_FRAME };
        let create = |headroom: usize| {
            let config = UmemConfig::builder()
                .frame_size(FrameSize::new(frame_size as u32).map_err(io::Error::other)?)
                .fill_queue_size(QueueSize::new(fill_ring as u32).map_err(io::Error::other)?)
                .comp_queue_size(QueueSize::new(completion_ring as u32).map_err(io::Error::other)?)
                .frame_headroom(headroom as u32)
                .build()
                .map_err(io::Error::other)?;
            let frames = NonZeroU32::new(frames as u32).ok_or(io::ErrorKind::InvalidInput)?;
            xsk_rs::Umem::new(config, frames, false).map_err(|error| super::socket::os_error(&error))
        };
        // xsk-rs cannot change a descriptor's address, so stripping a stamp would mean moving the
        // frame. A short-lived UMEM with a stamp's worth of headroom supplies the addresses instead.
        let (_, shifted) = create(STAMP_OCTETS)?;
        let (inner, plain) = create(0)?;
        let starts = plain.iter().zip(shifted).map(|(&plain, shifted)| [plain, shifted]).collect();
        let umem = Self { inner, frame_shift: frame_size.ilog2(), starts };
        Ok((umem, plain.into_iter().map(Buffer).collect()))
    }

    /// A buffer's position among those that [`Umem::new`] returned.
    #[inline]
    pub fn index(&self, buffer: &Buffer) -> usize {
        buffer.0.addr() >> self.frame_shift
    }

    #[inline]
    pub fn data<'a>(&'a self, buffer: &'a Buffer) -> &'a [u8] {
        // SAFETY: the frame is in this UMEM and in no ring, and borrowing its buffer keeps it so.
        unsafe { self.inner.data(&buffer.0) }.contents()
    }

    pub fn edit(&self, buffer: &mut Buffer, change: impl FnOnce(&mut [u8])) {
        // SAFETY: the frame is in this UMEM, and its only buffer is borrowed exclusively.
        change(unsafe { self.inner.data_mut(&mut buffer.0) }.contents_mut());
    }

    /// Replaces a buffer's contents, with as much of `frame` as fits.
    pub fn fill(&self, buffer: &mut Buffer, frame: &[u8]) {
        buffer.0 = self.starts[self.index(buffer)][0];
        // SAFETY: the new descriptor is of the same frame, whose only buffer is borrowed exclusively.
        let mut data = unsafe { self.inner.data_mut(&mut buffer.0) };
        // Writing to memory cannot fail, and no MTU that the bridge accepts makes it stop short.
        let _ = data.cursor().write(frame);
    }

    /// Splits what the XDP program redirected into its stamp and the frame.
    #[inline]
    pub(super) fn unstamp(&self, mut buffer: Buffer) -> (Stamp, Buffer) {
        let Some((stamp, frame)) = self.data(&buffer).split_first_chunk::<STAMP_OCTETS>() else {
            return (Stamp(0), buffer);
        };
        let (stamp, length) = (Stamp(u64::from_ne_bytes(*stamp)), frame.len());
        let start = buffer.0.addr() + STAMP_OCTETS;
        match self.starts[self.index(&buffer)].iter().find(|known| known.addr() == start) {
            Some(&known) => buffer.0 = known,
            // Some drivers put their own data first, which moves the frame along.
            None => self.edit(&mut buffer, |data| data.copy_within(STAMP_OCTETS.., 0)),
        }
        // SAFETY: either descriptor is of the same frame, whose only buffer this function owns.
        unsafe { self.inner.data_mut(&mut buffer.0) }.cursor().set_pos(length);
        (stamp, buffer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stamp_comes_off_wherever_the_driver_left_the_frame() {
        if !crate::testing::is_privileged() {
            return;
        }
        let (umem, buffers) = Umem::new(2, 1500, 64, 64).unwrap();
        let stamped: Vec<u8> = 77u64.to_ne_bytes().into_iter().chain(0..60).collect();
        // From the second start, the frame begins at neither known place and has to be moved.
        for (start, mut buffer) in buffers.into_iter().enumerate() {
            umem.fill(&mut buffer, &[&[0; STAMP_OCTETS][..start * STAMP_OCTETS], &stamped].concat());
            if start == 1 {
                buffer = umem.unstamp(buffer).1;
            }
            let (stamp, buffer) = umem.unstamp(buffer);
            assert_eq!((stamp, umem.data(&buffer)), (Stamp(77), &stamped[STAMP_OCTETS..]));
            assert_eq!(umem.index(&buffer), start);
        }
    }
}
