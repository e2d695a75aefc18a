//! Threads and life cycles: the live bridge, replay, and the test talker and listener.

mod bridge;
mod card_replay;
mod crew;
mod doorbell;
mod drops;
mod egress;
mod generation;
mod interfaces;
mod listener;
mod mail;
mod offload;
mod planner;
mod replay;
mod schedule;
mod scribe;
mod shared;
mod sockets;
mod succession;
mod talker;
#[cfg(test)]
mod tests;
mod timekeeping;
mod watch;
mod worker;
mod z3;

pub use bridge::{Bridge, Recording};
pub use card_replay::{CardReplay, CardVerdict};
pub use listener::Listener;
pub use offload::OffloadOptions;
pub use planner::{PlanOptions, Solution, Solver, solve};
pub use replay::Replay;
pub use schedule::{Schedule, Source};
pub use scribe::Scribe;
pub use talker::{TalkOptions, talk};
pub use timekeeping::with_clock;

use std::thread::JoinHandle;

use crate::error::{Context, Result};

fn spawn<T: Send + 'static>(
    name: String,
    body: impl FnOnce() -> T + Send + 'static,
) -> Result<JoinHandle<T>> {
    std::thread::Builder::new().name(name).spawn(body).or_failed("cannot start a thread")
}
