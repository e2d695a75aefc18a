//! The paper's two memory equations, for `foodog check`. The bridge itself never takes an LCM.

use std::collections::BTreeMap;

use num_bigint::BigUint;
use num_integer::Integer;

use super::Config;
use crate::ids::PortId;
use crate::time::Period;

// The field widths of the paper's prototype, in bits.
const TIME_BITS: u64 = 32;
const STATE_BITS: u64 = 1;
const QUEUE_BITS: u64 = 3;
/// Enough for the prototype's 500 gates. A port with more than 512 takes a wider field.
const MIN_GATE_ID_BITS: u32 = 9;

/// The figure stops here, where JSON readers that use doubles still cope.
const MAX_DECIMAL_DIGITS: u32 = 300;

/// What the streams with a `window` would take in hardware, summed over the ports.
#[derive(Debug)]
pub struct MemoryComparison {
    /// With one list for each stream, as long as the hyperperiod of all of them.
    pub standard_bits: BigUint,
    /// Whether `standard_bits` is only a lower bound, 10^300.
    pub saturated: bool,
    pub foodog_bits: u64,
}

impl Config {
    pub(crate) fn memory(&self) -> MemoryComparison {
        let mut streams_by_period = BTreeMap::new();
        let mut foodog_bits = 0;
        for port in PortId::all(self.ports.len()) {
            let mut streams = 0u64;
            for window in self.streams_on(port).filter_map(|(_, stream)| stream.window()) {
                *streams_by_period.entry(window.openings.period).or_default() += 1;
                streams += 1;
            }
            let gate_id_bits = u64::from(streams.next_power_of_two().ilog2().max(MIN_GATE_ID_BITS));
            let period_wise = (TIME_BITS + gate_id_bits + STATE_BITS + QUEUE_BITS) * 2 * streams;
            foodog_bits += period_wise + (STATE_BITS + QUEUE_BITS) * streams;
        }
        let limit = BigUint::from(10u8).pow(MAX_DECIMAL_DIGITS);
        let standard = standard_bits(&streams_by_period, &limit).filter(|bits| *bits <= limit);
        MemoryComparison {
            saturated: standard.is_none(),
            standard_bits: standard.unwrap_or(limit),
            foodog_bits,
        }
    }
}

/// `None` as soon as the result is known to pass `limit`.
fn standard_bits(streams_by_period: &BTreeMap<Period, u64>, limit: &BigUint) -> Option<BigUint> {
    // The LCM of ratios in lowest terms is the LCM of the numerators over the GCD of the denominators.
    let (mut numerator, mut denominator) = (BigUint::from(1u8), 0u32);
    for period in streams_by_period.keys() {
        numerator = numerator.lcm(&period.numerator().into());
        denominator = denominator.gcd(&period.denominator());
        if numerator.bits() > limit.bits() + u64::from(u64::BITS) {
            return None;
        }
    }
    let entries = streams_by_period.iter().map(|(period, &streams)| {
        let frames = &numerator / period.numerator() * (period.denominator() / denominator);
        (frames * 2u8 + 1u8) * streams
    });
    Some(entries.sum::<BigUint>() * (TIME_BITS + STATE_BITS + QUEUE_BITS))
}
