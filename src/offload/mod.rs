//! The driver of the companion FPGA, whose design is under `fpga/`.
//!
//! ```text
//! Tables -> PortImage -> Card -> Bus: a mapped BAR, a serial port, or the RTL under Verilator
//! ```

mod bus;
mod card;
mod loading;
mod registers;
mod simulated;
mod status;
mod tables;
#[cfg(test)]
mod tests;

pub use bus::Device;
pub use card::Card;
pub use loading::{Load, PortMap, Source};
pub use simulated::{HEAD_OCTETS, SimulatedCard};
