//! The kernel's own clocks.

use std::io;

use nix::time::{ClockId, clock_gettime};

use super::tracker::{CrossStamp, ReferenceClock};
use crate::time::{Instant, NANOS_PER_SECOND, Nanos};

#[inline]
fn read(clock: ClockId) -> i64 {
    // These clocks exist on every kernel that has AF_XDP, so the call has no way to fail.
    clock_gettime(clock).map_or(0, |time| time.tv_sec() * NANOS_PER_SECOND + time.tv_nsec())
}

#[inline]
pub fn tai() -> Instant {
    Instant(read(ClockId::CLOCK_TAI))
}

/// The time since boot, which never steps.
#[inline]
pub fn monotonic() -> Nanos {
    Nanos(read(ClockId::CLOCK_MONOTONIC))
}

/// TAI minus UTC as the kernel has it: 37 s once something has set it, and 0 until then.
pub fn tai_offset() -> Nanos {
    let difference = read(ClockId::CLOCK_TAI) - read(ClockId::CLOCK_REALTIME);
    Nanos((difference + NANOS_PER_SECOND / 2).div_euclid(NANOS_PER_SECOND) * NANOS_PER_SECOND)
}

/// What CLOCK_MONOTONIC read at a time on CLOCK_TAI. The two are slewed alike, and differ by steps only.
pub(super) fn monotonic_at(time: Instant) -> Nanos {
    let now = SystemTai::cross_stamp_now();
    now.monotonic - (now.time - time)
}

/// The kernel's record of how a clock is being steered.
#[derive(Clone, Copy, Debug)]
pub(super) struct Discipline {
    pub unsynchronised: bool,
    pub frequency_adjusted: bool,
}

#[allow(unsafe_code)]
pub(super) fn discipline(clock: libc::clockid_t) -> io::Result<Discipline> {
    // SAFETY: `timex` is plain integers, so zero is valid. With `modes` zero the call changes no
    // clock and only fills in the structure, which outlives it.
    let (status, state) = unsafe {
        let mut state: libc::timex = std::mem::zeroed();
        (libc::clock_adjtime(clock, &raw mut state), state)
    };
    nix::errno::Errno::result(status)?;
    Ok(Discipline {
        unsynchronised: state.status & libc::STA_UNSYNC != 0,
        frequency_adjusted: state.freq != 0,
    })
}

fn is_unsynchronised() -> bool {
    !discipline(libc::CLOCK_REALTIME).is_ok_and(|state| !state.unsynchronised)
}

#[derive(Default)]
pub(super) struct SystemTai {
    was_synchronised: bool,
}

impl SystemTai {
    /// The tightest of a few tries, since the thread can be preempted within any one.
    fn cross_stamp_now() -> CrossStamp {
        let try_once = || {
            let (before, time, after) = (monotonic(), tai(), monotonic());
            CrossStamp::between(before, time, after)
        };
        try_once().tighter(try_once()).tighter(try_once())
    }
}

impl ReferenceClock for SystemTai {
    fn cross_stamp(&mut self) -> io::Result<CrossStamp> {
        Ok(Self::cross_stamp_now())
    }

    fn has_lost_synchronisation(&mut self) -> bool {
        let unsynchronised = is_unsynchronised();
        self.was_synchronised |= !unsynchronised;
        self.was_synchronised && unsynchronised
    }

    fn doubt(&self, _: CrossStamp) -> Option<String> {
        match (is_unsynchronised(), tai_offset() == Nanos::ZERO) {
            (true, true) => Some(
                "is not synchronised, and reads UTC because the kernel's TAI offset is unset; run phc2sys"
                    .into(),
            ),
            (true, false) => Some("is not synchronised; run phc2sys".into()),
            (false, true) => {
                Some("reads UTC, 37 s behind PTP time, because the kernel's TAI offset is unset".into())
            }
            (false, false) => None,
        }
    }
}
