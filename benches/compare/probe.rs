//! Frames that carry their send time from `h0` to `h1`, where the kernel stamps them.

use std::time::{Duration, SystemTime};

use pcap::{Active, Capture};

use crate::workload::Stream;

const PROBE_MARK: u8 = 0xa5;

/// The clock of the kernel's stamps. It is whole seconds from CLOCK_TAI.
fn now() -> i64 {
    SystemTime::UNIX_EPOCH.elapsed().expect("it is after 1970").as_nanos() as i64
}

pub struct Probes {
    talker: Capture<Active>,
    listener: Capture<Active>,
}

impl Probes {
    /// In this thread's namespace.
    pub fn open() -> Self {
        let open = |interface, filter: &str| {
            let capture =
                Capture::from_device(interface)?.immediate_mode(true).snaplen(128).buffer_size(8 << 20);
            let mut capture = capture.precision(pcap::Precision::Nano).open()?.setnonblock()?;
            capture.filter(filter, true).map(|()| capture)
        };
        let probes = format!("ether src 02:00:00:00:00:{PROBE_MARK:x}");
        Self {
            talker: open("h0", "less 1").expect("h0 can be opened"),
            listener: open("h1", &probes).expect("h1 can be opened"),
        }
    }

    /// Sends `count` probes of `streams` in turn, `gap` ns apart, and `filler` as fast as it can in
    /// between. Returns the send and arrival times of those that come through.
    pub fn exchange(
        &mut self,
        streams: &[Stream],
        count: usize,
        gap: i64,
        filler: Option<&Stream>,
    ) -> Vec<[i64; 2]> {
        let start = now();
        let mut due = start;
        for stream in streams.iter().cycle().take(count) {
            let mut frame = stream.frame();
            while now() < due {
                filler.iter().for_each(|filler| _ = self.talker.sendpacket(filler.frame()));
            }
            let sent = now();
            frame[11] = PROBE_MARK;
            frame[52..].copy_from_slice(&sent.to_le_bytes());
            self.talker.sendpacket(frame).expect("the link has room");
            // After a stall of this thread, the probes do not come in a burst.
            due = (due + gap).max(sent + gap / 2);
        }
        std::thread::sleep(Duration::from_millis(30));
        let arrival = || {
            let packet = self.listener.next_packet().ok()?;
            Some([
                i64::from_le_bytes(*packet.data.last_chunk()?),
                packet.header.ts.tv_sec * 1_000_000_000 + packet.header.ts.tv_usec,
            ])
        };
        std::iter::from_fn(arrival).filter(|&[sent, _]| sent >= start).collect()
    }
}
