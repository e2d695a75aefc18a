//! Holds the workers to their promise of allocating nothing.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use super::Bridge;
use crate::config::Config;
use crate::net::PacketSocket;
use crate::testing;

static WORKER_CALLS: AtomicU64 = AtomicU64::new(0);

thread_local! {
    pub(super) static ON_FRAME_PATH: Cell<bool> = const { Cell::new(false) };
}

struct Counting;

// SAFETY: every call goes to the system's allocator unchanged, and counting does not allocate.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        WORKER_CALLS.fetch_add(ON_FRAME_PATH.get().into(), Relaxed);
        // SAFETY: the caller's promises are the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        WORKER_CALLS.fetch_add(ON_FRAME_PATH.get().into(), Relaxed);
        // SAFETY: the caller's promises are the same.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

const CONFIG: &str = r#"
format = 1
workers = { count = 2, polling = "sleep" }
port = [{ name = "a" }, { name = "b", queue-depth = 2048 }, { name = "c", schedule = { entries = [{ open = [0], duration = "1ms" }] }, queue-depth = 2048 }]
gate = [{ name = "g", entries = [{ state = "open", duration = "1ms", max-octets = 500 }] }]
meter = [{ name = "m", cir = "1Mbit", cbs = 200, ebs = 200, coupling = true }]
stream = [
    { name = "window", port = "a", match = { src-mac = "000000000000" }, period = "1/4800s", window = { open = 0, close = "100us" } },
    { name = "general", port = "a", match = { src-mac = "020202020202" }, gate = "g", meter = "m" },
    { name = "ip", port = "a", match = { dst-port = 9 } },
]
"#;

#[test]
fn workers_neither_allocate_nor_free() {
    let Some(netlink) = testing::enter_namespace(&[("a", "pa"), ("b", "pb"), ("c", "pc")]) else { return };
    let mut bridge = Bridge::start(
        Config::parse(CONFIG, "test").unwrap(),
        &Default::default(),
        None,
        &AtomicBool::new(false),
    )
    .unwrap();
    let socket = PacketSocket::for_sending(&netlink.require("pa", "test").unwrap()).unwrap();
    for number in 0..1500u32 {
        let mut frame = [(number % 3) as u8 * 2; 60];
        frame[..6].fill(0xff);
        testing::wait_until(|| socket.send(&frame).unwrap());
        if number % 50 == 0 {
            bridge.reload(Config::parse(CONFIG, "test").unwrap(), None, false).unwrap();
        }
    }
    testing::wait_until(|| bridge.report(false).unwrap().ports[0].ingress.received == 1500);
    let report = bridge.stop(false).unwrap();
    assert!(report.streams[..2].iter().all(|stream| stream.matched == 500));
    assert!(report.ports[1..].iter().all(|port| port.egress.sent >= 500));
    assert_eq!(WORKER_CALLS.load(Relaxed), 0);
}
