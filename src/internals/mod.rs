//! Entry points for foodog's own benchmark and fuzz targets. None of this is a stable interface.

pub mod fuzz;
mod in_memory;

pub use in_memory::{InMemory, Updater};
