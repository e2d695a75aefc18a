//! The planner: from a network and its streams to offsets, queues and every node's configuration.
//!
//! ```text
//! Network -> Search, or Z3 on an Encoding -> Plan -> verify -> configurations
//! ```

mod configs;
mod description;
mod diagnosis;
mod document;
mod gate_list;
mod network;
mod route;
mod search;
mod smt;
#[cfg(test)]
mod tests;
mod verify;

pub use configs::{Deployment, NodeConfig};
pub use diagnosis::{describe_unplanned, prove_infeasible, prove_routes_too_long};
pub use document::Plan;
pub use network::{Flow, Link, Network, Node, Place, Role};
pub use route::{Placement, Route, Router};
pub use search::Search;
pub use smt::{Encoding, Finding};
pub use verify::verify;

/// The largest plan that foodog reads.
pub const MAX_FILE_OCTETS: usize = 128 << 20;
