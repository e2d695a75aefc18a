//! The paper's workload: nine streams in ten at 1 ms, and the rest at 100 ms.

use std::fmt::Write;

pub const HYPERPERIOD: i64 = 100_000_000;
pub const VLAN: u16 = 100;

#[derive(Clone, Copy, Debug)]
pub struct Stream {
    pub dst: [u8; 6],
    pub period: i64,
    pub open: i64,
    pub close: i64,
    pub queue: usize,
}

impl Stream {
    pub fn mac(&self) -> String {
        self.dst.map(|octet| format!("{octet:02x}")).join(":")
    }

    pub fn frame(&self) -> [u8; 60] {
        let mut frame = [0; 60];
        frame[..6].copy_from_slice(&self.dst);
        frame[6..18].copy_from_slice(&[2, 0, 0, 0, 0, 1, 0x81, 0x00, 0, VLAN as u8, 0x88, 0xb5]);
        frame
    }
}

/// Windows open at random phases, and are `width` ns wide or a whole period if that is less.
pub fn streams(count: usize, width: i64) -> Vec<Stream> {
    let mut random = fastrand::Rng::with_seed(count as u64);
    let stream = |index: usize| {
        let period = if index % 10 == 9 { HYPERPERIOD } else { 1_000_000 };
        let open = random.i64(0..period);
        let [_, _, _, _, _, high, middle, low] = index.to_be_bytes();
        Stream {
            dst: [2, 0xfd, 0, high, middle, low],
            period,
            open,
            close: open + width.min(period),
            queue: 6 + index % 2,
        }
    };
    (0..count).map(stream).collect()
}

/// A bridge from `p0` to `p1`.
pub fn config(streams: &[Stream]) -> String {
    config_with_egress(streams, "")
}

/// The same, with more keys for `p1`.
pub fn config_with_egress(streams: &[Stream], keys: &str) -> String {
    let mut text = format!("format = 1\n[[port]]\nname = \"p0\"\n[[port]]\nname = \"p1\"\n{keys}\n");
    for (index, stream @ Stream { period, open, close, queue, .. }) in streams.iter().enumerate() {
        let mac = stream.mac();
        let _ = write!(
            text,
            "[[stream]]\nname = \"s{index}\"\nport = \"p0\"\nmatch = {{ dst-mac = \"{mac}\", vlan = {VLAN} }}\nperiod = \"{period}ns\"\n\
             window = {{ open = \"{open}ns\", close = \"{close}ns\" }}\nqueue = {queue}\negress = [\"p1\"]\n"
        );
    }
    text
}
