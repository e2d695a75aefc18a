//! The Versa's design from its MACs inwards, which the serial driver reaches through a pty.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::AsFd;
use std::process::Command;
use std::sync::Mutex;

use nix::poll::{PollFd, PollFlags, poll};

use super::*;
use crate::ids::PortId;
use crate::offload::bus::{Design, Model};
use crate::offload::{Card, Device, PortMap};
use crate::testing::{fpga_file, has_tool};
use crate::time::Nanos;

const PULSE: i64 = 1_000_000_000 / 512;
const PREAMBLE: [u8; 8] = [0x55, 0x55, 0x55, 0x55, 0x55, 0x55, 0x55, 0xd5];
/// The bench's UART takes 16 cycles a bit.
const OCTET_TIME: i64 = 10 * 16 * 8;

fn board() -> Model {
    let generated = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/fpga"))
        .arg("bench-verilog")
        .output()
        .unwrap();
    assert!(generated.status.success(), "{}", String::from_utf8_lossy(&generated.stderr));
    let mut files = Vec::from(["versa/PpsClock.sv", "versa/FoodogInline.sv", "sim/versa.cpp"].map(fpga_file));
    files.push(("bench.v".into(), String::from_utf8(generated.stdout).unwrap()));
    Design { options: "--top-module VersaBench --no-timing -CFLAGS -I..".into(), files }.start().unwrap()
}

/// Carries octets between the pty and the model's pins until the driver closes its end. Virtual time
/// passes only while the line is busy.
fn wire(mut pty: File, model: &Mutex<Model>) {
    let mut octets = [0; 4096];
    while poll(&mut [PollFd::new(pty.as_fd(), PollFlags::POLLIN)], None::<u16>).is_ok() {
        let mut model = model.lock().unwrap();
        let Ok(count @ 1..) = pty.read(&mut octets) else { return };
        model.ask(format_args!("send {}", hex::encode(&octets[..count]))).unwrap();
        let mut wait = count as i64 + 3;
        loop {
            let until = model.now + Nanos(wait * OCTET_TIME);
            model.run_until(until).unwrap();
            let answer: Vec<_> =
                model.ask(format_args!("receive")).unwrap().into_iter().map(|octet| octet as u8).collect();
            if answer.is_empty() {
                break;
            }
            pty.write_all(&answer).unwrap();
            wait = 8;
        }
    }
}

#[test]
fn the_board_locks_to_a_drifting_pps_and_polices_both_directions_at_line_rate() {
    if !has_tool("verilator") {
        return;
    }
    let model = Mutex::new(board());
    let pty = nix::pty::openpty(None, None).unwrap();
    let device = Device::Path(nix::unistd::ttyname(&pty.slave).unwrap());
    std::thread::scope(|scope| {
        scope.spawn(|| wire(pty.master.into(), &model));
        let card = Card::open(&device).unwrap();
        drop(pty.slave);
        exercise(card, &model);
    });
}

fn exercise(mut card: Card, model: &Mutex<Model>) {
    let model = || model.lock().unwrap();
    let now = || model().now;
    let pass = |pulses: i64| {
        let until = now() + Nanos(pulses * PULSE);
        model().run_until(until).unwrap();
    };
    assert!(card.is_inline && card.has_pps && card.ports == 2);

    // The host knows the time to 400 us, and the oscillator is 50 ppm fast and warming up.
    let second = START.0 / 1_000_000_000 * 1_000_000_000;
    model().ask(format_args!("+drift 50000\ntime {}", second + 500_000)).unwrap();
    assert!(card.follow(|| now() + Nanos::micros(400)).unwrap().1.is_some());
    for pulse in 0..20 {
        model().tell(format_args!("drift {}", 50_000 + 500 * pulse));
        pass(1);
    }
    let (clock, doubt) = card.follow(now).unwrap();
    assert_eq!((doubt, clock.steps), (None, 2), "{clock:?}");
    assert!(clock.pps_error.0.abs() <= 16, "{clock:?}");

    let gates: Vec<_> =
        (0..6).map(|number| Gate::new(number, 10_000 + 1001 * number as i64, 1000, 6000)).collect();
    let compiled = Compiled::of(&gates);
    let start = now() + Nanos::millis(75);
    let load =
        card.stage_for(compiled.source(), &PortMap(vec![(PortId(0), 0), (PortId(0), 1)]), start).unwrap();
    card.arm_all(&load).unwrap();
    assert!(now() < start);

    // Frames of 64 octets with their FCS, back to back on each sender's own clock.
    let (count, mut rng) = (6000u32, Rng::with_seed(8));
    // The start of the tables is an edge too.
    let first = start + Nanos(64);
    let stranger = Gate::new(99, 1, 0, 1);
    let mut sent = [Vec::new(), Vec::new()];
    for (port, octet_time) in [(0, 7.9992), (1, 8.0008)] {
        for number in 0..count {
            // In the second half nothing is dropped, so the way out runs at line rate too.
            let gate = if number < count / 2 { &gates[rng.usize(..6)] } else { &stranger };
            let (time, mut frame) =
                (first + Nanos((f64::from(number) * 84.0 * octet_time) as i64), gate.frame(60));
            frame.extend(number.to_be_bytes());
            model().tell(format_args!("frame {port} {} {}", time.0, hex::encode(&frame)));
            sent[port].push((time, gate, [&PREAMBLE[..], &frame].concat()));
        }
    }
    model().run_until(start + Nanos::millis(5)).unwrap();
    let departures = std::mem::take(&mut model().departures);
    for (port, sent) in (0..).zip(sent) {
        let mut out = departures.iter().filter(|departure| departure.port == 1 - port).peekable();
        let (mut delays, mut worst) = (Vec::new(), 0);
        for (time, gate, octets) in sent {
            let departure = out.next_if(|departure| departure.octets == octets);
            let (truth, distance) = gate.truth(time);
            if truth.is_some() != departure.is_some() {
                assert_ne!(gate.mac, stranger.mac, "a frame was lost at line rate");
                worst = worst.max(distance);
            }
            delays.extend(
                departure
                    .filter(|_| gate.mac != stranger.mac)
                    .map(|departure| (departure.time - time).0 + 64),
            );
        }
        let (least, most) = (delays.iter().min().unwrap(), delays.iter().max().unwrap());
        println!("port {port}: misjudged up to {worst} ns from an edge; delay {least} to {most} ns");
        assert!(out.next().is_none() && worst <= 64 && most - least <= 24);
        let state = card.port_state(port).unwrap();
        assert_eq!((state.passed, state.passed + state.dropped[0].1), (delays.len() as u64 + 3000, 6000));
    }

    model().tell(format_args!("pps 0"));
    pass(5);
    assert_eq!(card.follow(now).unwrap().1.unwrap(), "has not locked to its PPS input");
}
