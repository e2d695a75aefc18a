//! A bridge under everything at once. It runs for a few seconds, or for longer from `scripts/soak`.

use std::os::unix::net::UnixStream;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use crate::support::lab::{Lab, Tap, now};
use crate::support::*;

const GOOD_STREAMS: u32 = 8;
const BABBLER: u64 = 50;
const FENCE: u64 = 60;
/// Good streams have the first half of each period.
const PERIOD: i64 = 20 * MS;

fn config(lab: &Lab, version: u64) -> String {
    let gated = |close| window("20ms", "0ms", close) + "queue = 0\negress = [\"p1\", \"p2\"]";
    let changing = (0..20 + version % 2).map(|n| {
        stream(
            &format!("idle-{n}"),
            "p0",
            100 + n,
            &window(&format!("{}us", 500 + version % 100), "0", "9us"),
        )
    });
    let good = (0..GOOD_STREAMS).map(|n| stream(&format!("good-{n}"), "p0", n.into(), &gated("10ms")));
    let babbler = stream("babbler", "p0", BABBLER, &gated("200us"));
    lab.config(&format!("count = 2\n{}{babbler}", changing.chain(good).collect::<String>()))
}

struct Traffic {
    talker: Tap,
    listener: Tap,
    fences: u32,
}

impl Traffic {
    /// Also waits until the links carry frames.
    fn start() -> Self {
        let mut this = Self { talker: Tap::on("h0"), listener: Tap::on("h1"), fences: 0 };
        wait_until("a frame gets through", || {
            this.talker.send(&numbered(FENCE, 0));
            this.listener.poll().is_some()
        });
        this.round();
        this
    }

    /// Sends a frame of each good stream amid babble, and then a fence behind them in the same queue. Returns
    /// how many came through, and whether their gates were open if that is certain: they arrived between the
    /// first send and the fence's return.
    fn round(&mut self) -> (u32, Option<bool>) {
        let (start, babble) = (now(), numbered(BABBLER, 0));
        self.fences += 1;
        for stream in 0..GOOD_STREAMS {
            (0..20).for_each(|_| self.talker.send(&babble));
            self.talker.send(&numbered(stream.into(), self.fences));
        }
        let fence = numbered(FENCE, self.fences);
        self.talker.send(&fence);
        let through = std::iter::repeat_with(|| self.listener.receive()).take_while(|frame| *frame != fence);
        let passed = through.filter(|frame| u32::from(frame[5]) < GOOD_STREAMS).count() as u32;
        let [first, last] = [start, now()].map(|time| time / (PERIOD / 2));
        (passed, (first == last).then_some(first % 2 == 0))
    }
}

fn flap(lab: &Lab, interface: &str) {
    for state in ["down", "up"] {
        lab.run(&format!("ip link set {interface} {state}")).success();
        let port: usize = interface[1..].parse().unwrap();
        lab.status_when("the link's state is seen", |status| {
            status["ports"][port]["interface"]["link"] == state
        });
    }
}

/// Calls `step` with a rising number until `done`, and returns how many times.
fn repeat(done: &AtomicBool, pause_ms: u64, step: impl Fn(u64)) -> u64 {
    let steps = (1..).take_while(|_| !done.load(Relaxed));
    steps
        .inspect(|&number| step(number))
        .inspect(|_| std::thread::sleep(Duration::from_millis(pause_ms)))
        .count() as u64
}

/// Ends the other threads even if this one fails.
struct Finish<'a>(&'a AtomicBool);

impl Drop for Finish<'_> {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

#[test]
fn every_frame_is_accounted_for_and_judged_rightly_amid_reloads_flaps_and_clients() {
    let Some(lab) = Lab::new(3) else { return };
    let length =
        Duration::from_secs(std::env::var("SOAK_SECONDS").map_or(8, |seconds| seconds.parse().unwrap()));
    let bridge = lab.bridge_with(&config(&lab, 0), "--json --metrics 0 --hlog log --drops drops.pcapng");
    let (address, done) = (bridge.metrics_address(), AtomicBool::new(false));
    let (mut open, mut closed, mut passed, mut memory) = (0, 0, 0, Vec::new());
    let stretches = ["h1", "p1", "h0", "p0"].repeat(2 + length.as_secs() as usize / 60);

    let [reloads, flaps, clients] = std::thread::scope(|scope| {
        let reload = |version| {
            lab.reload("format = 2", "").fails(2, "not format 2");
            lab.reload(&config(&lab, version), if version % 5 == 0 { "--at +20ms" } else { "" }).success();
            lab.status_when("the reload takes effect", |status| status["bridge"]["reloads"] == version);
        };
        let client = |_| {
            let _silent = UnixStream::connect(lab.path("control.sock")).unwrap();
            assert!(lab.run("foodog status").success().contains("babbler"));
            assert!(http(&address, "GET /metrics HTTP/1.1\r\n\r\n").contains("stream=\"good-0\""));
        };
        let (done, lab) = (&done, &lab);
        let helpers = [
            scope.spawn(move || repeat(done, 200, reload)),
            scope.spawn(move || repeat(done, 500, |number| flap(lab, ["p2", "h2"][number as usize % 2]))),
            scope.spawn(move || repeat(done, 100, client)),
        ];
        let finish = Finish(done);
        for interface in &stretches {
            let (mut traffic, start) = (Traffic::start(), Instant::now());
            while traffic.fences == 1
                || start.elapsed() < length / stretches.len() as u32
                || open == 0
                || closed == 0
            {
                let (through, was_open) = traffic.round();
                assert!(
                    was_open.is_none_or(|open| through == u32::from(open) * GOOD_STREAMS),
                    "{through} passed; open: {was_open:?}"
                );
                open += u64::from(was_open == Some(true));
                closed += u64::from(was_open == Some(false));
                passed += u64::from(through);
                memory.extend((traffic.fences % 16 == 2).then(|| bridge.kib("VmRSS").unwrap()));
            }
            flap(lab, interface);
        }
        drop(finish);
        helpers.map(|helper| helper.join().unwrap())
    });

    let report = bridge.stop();
    let links = lab.run("ip -statistics -json link show h0").json();
    let (ingress, sent) = (&report["ports"][0]["ingress"], &links[0]["stats64"]["tx"]["packets"]);
    assert_eq!(&ingress["received"], sent);
    let good = (0..GOOD_STREAMS).map(|n| number(&named(&report["streams"], &format!("good-{n}"))["passed"]));
    // The round after each flap is not in `passed`.
    assert!((passed..=passed + u64::from(GOOD_STREAMS) * stretches.len() as u64).contains(&good.sum()));
    assert_eq!(report["bridge"]["reloads"], reloads);
    let median = |samples: &mut [u32]| *samples.select_nth_unstable(samples.len() / 2).1;
    let length_of_each = memory.len() / 4;
    let quarters: Vec<_> = memory.chunks_exact_mut(length_of_each).map(median).collect();
    println!(
        "{sent} frames, of which {} were sure to conform and {} sure not to; {reloads} reloads, {} flaps, {} clients\n\
         median resident KiB in each quarter: {quarters:?}",
        open * u64::from(GOOD_STREAMS),
        closed * u64::from(GOOD_STREAMS),
        flaps + stretches.len() as u64,
        3 * clients
    );
    // In a short run, the allocator is still settling.
    assert!(
        quarters[3] <= quarters[1] + if length.as_secs() < 120 { 32 << 10 } else { 2 << 10 },
        "memory grows"
    );
}
