//! The PHC code on e1000e's device, and a system clock that steps and loses its master.
//!
//! QEMU's e1000e answers every PHC request but never ticks, so a thread here ticks it by setting it.

#![allow(unsafe_code)]

use std::fs::File;
use std::os::fd::AsRawFd;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::time::Duration;

use nix::sys::time::TimeSpec;
use nix::time::{ClockId, clock_settime};

use crate::support::lab::{Lab, Tap, now};
use crate::support::*;
use crate::{assert_guest, guest_lab};

const HOUR: i64 = 3_600_000 * MS;

fn set(clock: ClockId, nanos: i64) {
    assert_guest();
    clock_settime(clock, TimeSpec::from_duration(Duration::from_nanos(nanos as u64))).unwrap();
}

/// Tells the kernel whether something keeps the system clock right, as phc2sys does.
fn set_synchronised(synchronised: bool) {
    assert_guest();
    // SAFETY: `timex` is plain integers, so zero is valid, and it outlives the call.
    let status = unsafe {
        let mut request: libc::timex = std::mem::zeroed();
        request.modes = libc::ADJ_STATUS | libc::ADJ_MAXERROR;
        request.status = if synchronised { 0 } else { libc::STA_UNSYNC };
        libc::adjtimex(&raw mut request)
    };
    assert!(status >= 0);
}

/// Whether a frame of the first stream passes now.
fn passes(lab: &Lab) -> bool {
    let before = lab.status();
    Tap::on("h0").send(&numbered(1, 0));
    let after = lab.status_after(number(&before["ports"][0]["ingress"]["received"]) + 1);
    after["streams"][0]["passed"] != before["streams"][0]["passed"]
}

/// A gate that is open in the first hour after `base`, and closed in the second.
fn hourly(lab: &Lab, base: i64, clock: &str) -> String {
    let gate = format!("{}base-time = \"{}\"", window("7200s", "0s", "3600s"), seconds(base));
    lab.config(&format!("[clock]\n{clock}\n{}", stream("s", "p0", 1, &gate)))
}

#[test]
fn e1000e_runs_in_generic_mode_and_its_stopped_phc_is_refused() {
    assert_guest();
    let workspace = Workspace::new();
    workspace.run("ip link set eth0 up").success();
    workspace.run("ip link add other up type veth peer name far").success();
    let config = |source: &str| {
        format!(
            "format = 1\nclock.source = {source:?}\nworkers.polling = \"sleep\"\nport = [{{ name = \"eth0\", allow-vlan-offloads = true }}, {{ name = \"other\" }}]"
        )
    };
    for source in ["eth0", "/dev/ptp0"] {
        workspace.write("c.toml", config(source));
        workspace.run("foodog run c.toml").fails(2, "as the clock: it does not advance");
    }
    assert!(
        workspace
            .run("foodog doctor")
            .success()
            .contains("eth0: cannot use /dev/ptp0 as the clock: it does not advance")
    );
    workspace.write("c.toml", config("tai"));
    let report = workspace.run("foodog run c.toml --json --duration 50ms").json();
    assert_eq!(report["ports"][0]["interface"]["xdp_mode"], "generic");
    assert!(has_warning(&report, "eth0: generic XDP"), "{}", report["warnings"]);
}

#[test]
fn gates_run_on_the_phc_follow_its_step_and_close_when_it_stops() {
    let lab = guest_lab(2);
    let device = File::options().write(true).open("/dev/ptp0").unwrap();
    let phc = ClockId::from_raw(!device.as_raw_fd() << 3 | 3);
    // How far the PHC is ahead of the system clock. Zero stops it.
    let (base, ahead) = (now() + 100 * HOUR, AtomicI64::new(100 * HOUR + HOUR / 2));
    struct Stop<'a>(&'a AtomicI64);
    impl Drop for Stop<'_> {
        fn drop(&mut self) {
            self.0.store(0, Relaxed);
        }
    }
    std::thread::scope(|scope| {
        let ticking = Stop(&ahead);
        scope.spawn(|| {
            while let ahead @ 1.. = ahead.load(Relaxed) {
                set(phc, now() + ahead);
                std::thread::sleep(Duration::from_micros(500));
            }
        });
        let bridge = lab.bridge(&hourly(&lab, base, "source = \"/dev/ptp0\"\non-loss = \"close\""));
        let clock_is = |hours: i64| {
            move |status: &serde_json::Value| {
                (status["bridge"]["clock"]["now_ns"].as_i64().unwrap() - base).div_euclid(HOUR) == hours
            }
        };
        assert!(has_warning(&lab.status_when("the PHC is read", clock_is(0)), "s from CLOCK_TAI"));
        wait_until("the open gate passes a frame", || passes(&lab));

        ahead.fetch_add(HOUR, Relaxed);
        assert_ne!(lab.status_when("the step is followed", clock_is(1))["bridge"]["clock"]["steps"], 0);
        assert!(!passes(&lab));

        ahead.fetch_sub(HOUR, Relaxed);
        lab.status_when("the step back is followed", clock_is(0));
        wait_until("the gate is open again", || passes(&lab));
        drop(ticking);
        assert!(has_warning(
            &lab.status_when("the clock is lost", |status| status["bridge"]["clock"]["lost"] == true),
            "gates stay closed"
        ));
        assert!(!passes(&lab));
        bridge.stop();
    });
}

#[test]
fn gates_follow_a_step_of_clock_tai_and_do_as_configured_when_it_is_lost() {
    let (lab, base) = (guest_lab(2), now());
    set_synchronised(true);
    let bridge = lab.bridge(&hourly(&lab, base, "on-loss = \"carry-on\""));
    assert!(passes(&lab));
    // The kernel takes a step to mean that the clock is no longer synchronised.
    set(ClockId::CLOCK_REALTIME, now() + HOUR);
    assert!(!passes(&lab));
    let status = lab.status_when("the clock is lost", |status| status["bridge"]["clock"]["lost"] == true);
    assert_eq!(status["bridge"]["clock"]["steps"], 1);

    lab.reload(&hourly(&lab, base, "on-loss = \"open\""), "").success();
    assert!(passes(&lab));
    set_synchronised(true);
    lab.status_when("the clock is back", |status| status["bridge"]["clock"]["lost"] == false);
    assert!(!passes(&lab));
    bridge.stop();
}
