//! Where an arrival falls relative to the nearest window.

use crate::time::Nanos;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Position {
    /// From the opening of the nearest window to the arrival. Negative before it opens.
    pub offset: Nanos,
    /// That window's width. Zero for a frame that has no window.
    pub width: Nanos,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Zone {
    /// Measured back from the opening.
    Early,
    /// Measured from the opening.
    Inside,
    /// Measured from the closing.
    Late,
}

impl Position {
    pub const NONE: Self = Self { offset: Nanos::ZERO, width: Nanos::ZERO };

    #[inline(always)]
    pub fn is_inside(self) -> bool {
        (self.offset.0 as u64) < self.width.0 as u64
    }

    #[inline(always)]
    pub fn zone(self) -> Option<(Zone, Nanos)> {
        if self.is_inside() {
            Some((Zone::Inside, self.offset))
        } else if self.width == Nanos::ZERO {
            None
        } else if self.offset < Nanos::ZERO {
            Some((Zone::Early, Nanos::ZERO - self.offset))
        } else {
            Some((Zone::Late, self.offset - self.width))
        }
    }
}
