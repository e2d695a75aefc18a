//! foodog is a software TSN bridge. It polices streams as IEEE 802.1Qci asks, on FooDog's
//! memory-efficient gate tables, and measures the latency of every frame.
//!
//! Most people want the `foodog` program. The library lets a program of your own check a
//! configuration and judge frames with the bridge's engine:
//!
//! ```
//! use foodog::{Config, Policer, Verdict};
//!
//! let text = r#"
//!     format = 1
//!     port = [{ name = "eth0" }]
//!
//!     [[stream]]
//!     name = "pitch-sensor"
//!     port = "eth0"
//!     match = { dst-mac = "01:00:5e:00:00:07" }
//!     period = "1ms"
//!     window = { open = "200us", close = "260us" }
//! "#;
//! let mut policer = Policer::new(Config::parse(text, "example")?, "eth0")?;
//! let mut frame = [0; 60];
//! frame[..6].copy_from_slice(&[0x01, 0x00, 0x5e, 0x00, 0x00, 0x07]);
//!
//! assert_eq!(policer.judge(7_259_999, &frame).verdict, Verdict::Pass);
//! assert_eq!(policer.judge(7_260_000, &frame).verdict, Verdict::GateClosed);
//! # Ok::<(), foodog::ConfigError>(())
//! ```
//!
//! # Layers
//!
//! A module imports only from its own layer and those above it.
//!
//! | Layer | Modules | Rule |
//! |---|---|---|
//! | Core | `time`, `ids`, `counter`, `cache`, `wire`, `psfp`, `relay`, `shaper`, `engine` | No I/O, clock, threads or `unsafe`. Time is an argument. |
//! | Models | `config`, `plan`, `sim`, `learn` | Values in, values out. |
//! | Edges | `error`, `os`, `net`, `xdp`, `clock`, `formats`, `telemetry`, `control`, `netconf`, `offload`, `doctor` | System calls, files and devices. |
//! | Top | `runtime`, `policer`, `cli` | Wires the rest together. |

mod cache;
mod counter;
mod engine;
mod ids;
mod psfp;
mod relay;
mod shaper;
mod time;
mod wire;

mod config;
mod learn;
mod plan;
mod sim;

mod clock;
mod control;
mod doctor;
mod error;
mod formats;
mod net;
mod netconf;
mod offload;
mod os;
mod telemetry;
mod xdp;

mod cli;
#[cfg(any(test, feature = "internals"))]
#[doc(hidden)]
pub mod internals;
mod policer;
mod runtime;

#[cfg(test)]
mod testing;

#[doc(hidden)]
pub use cli::main;
pub use config::{Config, ConfigError};
pub use policer::{Judgement, Policer};
pub use psfp::Verdict;
