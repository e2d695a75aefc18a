//! A PTP hardware clock, `/dev/ptpN`. foodog only ever reads it.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::path::Path;

use super::system;
use super::tracker::{CrossStamp, ReferenceClock};
use crate::time::{Instant, NANOS_PER_SECOND, Nanos};

/// Readings in one request. The one that the system clock brackets most tightly is used.
const READINGS: usize = 5;
/// Clocks closer than this are taken to show the same time.
const AGREEMENT: Nanos = Nanos::millis(100);

#[derive(Clone, Copy, Debug)]
enum Method {
    /// The hardware latches both clocks at once (PCIe PTM, or Intel's ART).
    Precise,
    /// The driver reads the system clock around the register read.
    Extended,
    /// The kernel reads it around the whole driver call.
    Basic,
}

#[derive(Debug)]
pub(super) struct Phc {
    device: File,
    method: Method,
}

/// The requests of `linux/ptp_clock.h` that read a PHC together with CLOCK_REALTIME.
#[allow(unsafe_code)]
mod request {
    use super::*;

    /// # Safety
    ///
    /// `T` must be the structure that `request` takes, and consist of integers.
    unsafe fn call<T>(device: &File, request: libc::Ioctl, prepare: fn(&mut T)) -> io::Result<T> {
        // SAFETY: by the contract above zero is a valid `T`, and the kernel stays within it.
        let (status, answer) = unsafe {
            let mut answer: T = std::mem::zeroed();
            prepare(&mut answer);
            (libc::ioctl(device.as_raw_fd(), request, &raw mut answer), answer)
        };
        nix::errno::Errno::result(status)?;
        Ok(answer)
    }

    pub fn precise(device: &File) -> io::Result<libc::ptp_sys_offset_precise> {
        // SAFETY: this is the request's own structure.
        unsafe { call(device, libc::PTP_SYS_OFFSET_PRECISE, |_| ()) }
    }

    pub fn extended(device: &File) -> io::Result<libc::ptp_sys_offset_extended> {
        let prepare = |ask: &mut libc::ptp_sys_offset_extended| ask.n_samples = READINGS as u32;
        // SAFETY: this is the request's own structure.
        unsafe { call(device, libc::PTP_SYS_OFFSET_EXTENDED, prepare) }
    }

    pub fn basic(device: &File) -> io::Result<libc::ptp_sys_offset> {
        let prepare = |ask: &mut libc::ptp_sys_offset| ask.n_samples = READINGS as u32;
        // SAFETY: this is the request's own structure.
        unsafe { call(device, libc::PTP_SYS_OFFSET, prepare) }
    }
}

impl Phc {
    /// Opens the device and picks the best way of reading it that its driver has.
    pub fn open(path: &Path) -> io::Result<Self> {
        let mut phc = Self { device: File::open(path)?, method: Method::Basic };
        let mut failure = io::ErrorKind::Unsupported.into();
        for method in [Method::Precise, Method::Extended, Method::Basic] {
            phc.method = method;
            match phc.cross_stamp() {
                Ok(_) => return Ok(phc),
                Err(error) => failure = error,
            }
        }
        match failure.raw_os_error() {
            Some(libc::ENOTTY | libc::EINVAL) => Err(io::Error::other("it is not a PTP hardware clock")),
            _ => Err(failure),
        }
    }

    /// Readings of the system clock, the PHC and the system clock again.
    fn readings(&self) -> io::Result<Vec<[libc::ptp_clock_time; 3]>> {
        Ok(match self.method {
            Method::Precise => {
                let both = request::precise(&self.device)?;
                vec![[both.sys_realtime, both.device, both.sys_realtime]]
            }
            Method::Extended => request::extended(&self.device)?.ts[..READINGS].to_vec(),
            Method::Basic => {
                let times = request::basic(&self.device)?.ts;
                (0..READINGS).map(|reading| std::array::from_fn(|at| times[2 * reading + at])).collect()
            }
        })
    }
}

impl ReferenceClock for Phc {
    fn cross_stamp(&mut self) -> io::Result<CrossStamp> {
        let instant = |time: libc::ptp_clock_time| {
            Instant::checked(i128::from(time.sec) * i128::from(NANOS_PER_SECOND) + i128::from(time.nsec))
        };
        let monotonic_at_epoch = || system::monotonic_at(Instant(0) + system::tai_offset());
        let (mut epoch, mut readings) = (monotonic_at_epoch(), self.readings()?);
        // The readings are on CLOCK_REALTIME. If that has just stepped, they must be taken again.
        let later = monotonic_at_epoch();
        if (later - epoch).0.abs() > Nanos::micros(5).0 {
            (epoch, readings) = (later, self.readings()?);
        }
        let stamps = readings.into_iter().filter_map(|[before, time, after]| {
            Some(CrossStamp::between(
                epoch + Nanos(instant(before)?.0),
                instant(time)?,
                epoch + Nanos(instant(after)?.0),
            ))
        });
        stamps
            .reduce(CrossStamp::tighter)
            .ok_or_else(|| io::Error::other("its time is before 1970 or after 2116"))
    }

    fn doubt(&self, stamp: CrossStamp) -> Option<String> {
        // A descriptor's clock ID, as clock_gettime(2) defines it.
        let steered =
            system::discipline(!self.device.as_raw_fd() << 3 | 3).map(|state| state.frequency_adjusted);
        let tai = system::tai() - (system::monotonic() - stamp.monotonic);
        describe_doubt(stamp.time - tai, system::tai_offset(), steered.ok())
    }
}

/// What is suspicious about a PHC that is `ahead` of CLOCK_TAI. Reading a PHC's frequency takes
/// write access, so whether it is `steered` may be unknown.
fn describe_doubt(ahead: Nanos, tai_offset: Nanos, steered: Option<bool>) -> Option<String> {
    let near = |expected: Nanos| (ahead - expected).0.abs() < AGREEMENT.0;
    if near(Nanos::ZERO - tai_offset) {
        Some("shows the system's UTC, 37 s behind PTP time; check that ptp4l is steering it".into())
    } else if tai_offset == Nanos::ZERO && near(Nanos::millis(37_000)) {
        Some("is 37 s ahead of CLOCK_TAI, because the kernel's TAI offset is unset; programs on the two will disagree".into())
    } else if !near(Nanos::ZERO) {
        Some(format!("is {:+.3} s from CLOCK_TAI; check that ptp4l is steering it", ahead.0 as f64 / 1e9))
    } else {
        (steered == Some(false))
            .then(|| "is not being steered; unless it is the grandmaster, run ptp4l".into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_phc_on_the_wrong_timescale_is_named_as_such() {
        let (leap, none) = (Nanos::millis(37_000), Nanos::ZERO);
        assert_eq!(describe_doubt(Nanos(80), leap, Some(true)), None);
        assert!(describe_doubt(none - leap, leap, None).unwrap().contains("shows the system's UTC"));
        assert!(describe_doubt(leap, none, None).unwrap().contains("TAI offset is unset"));
        assert!(
            describe_doubt(Nanos::millis(-5000), leap, None).unwrap().contains("-5.000 s from CLOCK_TAI")
        );
        assert!(describe_doubt(none, leap, Some(false)).unwrap().contains("not being steered"));
    }

    #[test]
    fn a_device_that_is_no_clock_is_refused() {
        assert_eq!(
            Phc::open(Path::new("/dev/null")).unwrap_err().to_string(),
            "it is not a PTP hardware clock"
        );
    }
}
