//! Per-stream filtering and policing (IEEE 802.1Q, 8.6.5), on FooDog's tables.
//!
//! ```text
//! frame -> Identifier -> Filter: maximum SDU -> GateSwitch -> Meter -> verdict
//!                                                   ^ lock-free load
//!          time -> GateUpdate -> PeriodGcl ---> StreamGcl
//! ```

mod filter;
mod gate_list;
mod gate_switch;
mod gate_update;
mod gcl;
mod identify;
mod meter;
mod perfect_hash;
mod position;
mod verdict;

pub use filter::{Extras, Filter, Gating, Ruling, SimpleGate, StreamEvent, StreamState};
pub use gate_list::{GateEntry, GateList, GateSpec};
pub use gate_switch::GateSwitch;
pub use gate_update::GateUpdate;
pub use gcl::{GateTables, Window};
pub use identify::{Identifier, Lookup, Match, VlanMatch};
pub use meter::{Meter, MeterSpec, MeteredLength, Rate, YellowAction};
pub use position::{Position, Zone};
pub use verdict::Verdict;

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use crate::time::Nanos;

/// Stamps reach a shared meter or octet budget out of order when one worker runs behind another.
/// A stamp further back than this is taken for a clock step instead, and starts them afresh.
const REORDER_HORIZON: Nanos = Nanos::SECOND;

/// One of the standard's four flags that, once enabled and tripped, block every later frame.
#[derive(Debug)]
pub struct Latch {
    enabled: bool,
    tripped: AtomicBool,
}

impl Latch {
    fn new(enabled: bool) -> Self {
        Self { enabled, tripped: AtomicBool::new(false) }
    }

    fn trip(&self) {
        if self.enabled {
            self.tripped.store(true, Relaxed);
        }
    }

    pub fn is_tripped(&self) -> bool {
        self.tripped.load(Relaxed)
    }

    /// Returns whether it was tripped.
    pub fn clear(&self) -> bool {
        self.tripped.swap(false, Relaxed)
    }
}
