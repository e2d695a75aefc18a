//! Tests that set clocks and use a NIC of their machine's. `scripts/test-guest` runs them in QEMU.

mod clocks;
#[allow(dead_code, reason = "shared with the other tests")]
#[path = "../it/support/mod.rs"]
mod support;
mod tc_gate;

/// A lab in the guest. It refuses to exist anywhere else.
fn guest_lab(ports: usize) -> support::lab::Lab {
    assert_guest();
    support::lab::Lab::new(ports).unwrap()
}

fn assert_guest() {
    let arguments = std::fs::read_to_string("/proc/cmdline").unwrap();
    assert!(arguments.contains("foodog-guest=1"), "run these tests with scripts/test-guest");
}
