//! The lock-free code under loom, which tries every interleaving and every stale value that the memory model allows.
//!
//! These are the product's own files, compiled with loom's atomics in place of the standard ones.

#![allow(dead_code, reason = "the product uses the rest of these files")]

#[path = "../../src/cache.rs"]
mod cache;
mod gates;
mod swap;
#[path = "../../src/time.rs"]
mod time;
