//! How programs talk to a running bridge: its control socket, and its Prometheus endpoint.
//!
//! Each client gets a thread of its own, which asks the bridge's main thread through a channel. No
//! client is ever waited for by that thread, let alone by a worker.

mod metrics;
mod server;
mod socket;

use serde::{Deserialize, Serialize};

pub use metrics::{listen_for_scrapes, metrics_address};
pub use server::{Call, Server};
pub use socket::{DEFAULT_SOCKET, call, listen_for_commands};

use crate::error::Error;
use crate::telemetry::report::Report;
use crate::time::Instant;

/// A connection carries one request and one reply, each a line of JSON. The protocol is private to
/// one release of foodog; programs use `foodog status --json`.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub enum Request {
    Status {
        buckets: bool,
    },
    /// The client reads the file, so the bridge opens no path on anyone's say-so.
    Reload {
        text: String,
        origin: String,
        at: Option<When>,
        only_check: bool,
    },
    /// Calls off a reload that is waiting for its time.
    CancelReload,
    Unblock {
        streams: Vec<String>,
    },
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum When {
    /// Nanoseconds on the bridge's clock.
    At(u64),
    /// Nanoseconds from now.
    After(u64),
}

impl When {
    pub fn resolve(self, now: Instant) -> Result<Instant, Error> {
        let time = match self {
            Self::At(time) => time.into(),
            Self::After(wait) => i128::from(now.0) + i128::from(wait),
        };
        Instant::checked(time).ok_or(Error::Input("that time is after the year 2116".into()))
    }
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Reply {
    Status(Box<Report>),
    Done { lines: Vec<String>, warnings: Vec<String> },
    Failed(String),
    BadInput(String),
}

impl From<Error> for Reply {
    fn from(error: Error) -> Self {
        match error {
            Error::Failed(message) | Error::Unschedulable(message) => Self::Failed(message),
            Error::Input(message) => Self::BadInput(message),
        }
    }
}
