//! Forwarders between two veth pairs: `h0` -> `p0` [forwarder] `p1` -> `h1`, in a private namespace.

use std::fs::File;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use core_affinity::CoreId;
use nix::sched::{CloneFlags, unshare};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::generator::Generator;
use crate::rounds::{heading, interleave, rounds, row};
use crate::workload::{self, Stream};

const SPELL: Duration = Duration::from_millis(600);

fn run(line: &str) {
    let words: Vec<_> = line.split(' ').collect();
    assert!(Command::new(words[0]).args(&words[1..]).status().expect(line).success(), "{line}");
}

/// Frames that have reached an interface.
fn received(interface: &str) -> u64 {
    let table = std::fs::read_to_string("/proc/thread-self/net/dev").expect("/proc is mounted");
    let counts = table
        .lines()
        .find_map(|line| line.trim().strip_prefix(interface)?.strip_prefix(':'))
        .expect("it exists");
    counts.split_whitespace().nth(1).and_then(|frames| frames.parse().ok()).expect("a count")
}

/// Seconds that all cores together have spent on anything but idling.
fn busy_seconds() -> f64 {
    let stat = std::fs::read_to_string("/proc/stat").expect("/proc is mounted");
    let ticks: Vec<f64> =
        stat.split_whitespace().skip(1).take(7).map(|ticks| ticks.parse().expect("a count")).collect();
    (ticks.iter().sum::<f64>() - ticks[3] - ticks[4]) / 100.0
}

#[derive(Clone, Copy)]
enum Kind {
    Foodog,
    Testpmd,
    LinuxBridge,
    /// An XDP program that drops every frame. Nothing that uses XDP can receive faster.
    Ceiling,
}

impl Kind {
    fn delivered(self) -> u64 {
        received(if matches!(self, Self::Ceiling) { "p0" } else { "h1" })
    }
}

const DROP_PROGRAM: &str = r#"__attribute__((section("xdp"))) int drop(void *frame) { return 1; }"#;

/// A forwarder at work. Dropping it ends it.
enum Forwarder {
    Process(Child),
    /// With the command that removes it.
    InKernel(&'static str),
}

impl Drop for Forwarder {
    fn drop(&mut self) {
        match self {
            Self::Process(child) => {
                let _ = kill(Pid::from_raw(child.id() as i32), Signal::SIGINT);
                let _ = child.wait();
            }
            Self::InKernel(removal) => run(removal),
        }
    }
}

struct Rig {
    folder: tempfile::TempDir,
    /// The forwarder's core. This thread, which generates, is on another.
    core: usize,
}

impl Rig {
    fn new(streams: &[Stream]) -> Self {
        let cores = core_affinity::get_core_ids().expect("the cores are known");
        let [first, .., CoreId { id: core }] = cores[..] else {
            panic!("the live benchmark needs two cores")
        };
        assert!(core_affinity::set_for_current(first));
        unshare(CloneFlags::CLONE_NEWNET).expect("the live benchmark needs root");
        let _ = std::fs::write("/proc/sys/net/ipv6/conf/default/disable_ipv6", "1");
        for port in 0..2 {
            run(&format!(
                "ip link add p{port} up numrxqueues 1 numtxqueues 1 type veth peer name h{port} numrxqueues 1 numtxqueues 1"
            ));
            run(&format!("ip link set h{port} up"));
        }
        let folder = tempfile::tempdir().expect("a temporary folder");
        let entries: String =
            streams.iter().map(|stream| format!("fdb add {} dev p1 master static\n", stream.mac())).collect();
        std::fs::write(folder.path().join("bridge.toml"), workload::config(streams)).expect("it is writable");
        std::fs::write(folder.path().join("fdb"), entries).expect("it is writable");
        Self { folder, core }
    }

    /// Has `p0` deliver frames in batches, as a NIC under load does, to every forwarder alike.
    fn moderate_interrupts(&self) {
        // Without XDP, veth polls only for GRO, and only if its peer has no segmentation offload.
        run("ethtool -K p0 gro on");
        run("ethtool -K h0 tso off");
        // A namespace's settings are in a sysfs that is mounted from within it.
        let script = "mount -t sysfs sysfs /sys && cd /sys/class/net/p0 && echo 2 >napi_defer_hard_irqs && echo 100000 >gro_flush_timeout";
        assert!(
            Command::new("unshare")
                .args(["--mount", "sh", "-c", script])
                .status()
                .expect("unshare is installed")
                .success()
        );
    }

    /// Every thread of the program shares the forwarder's core.
    fn spawn(&self, program: &Path, arguments: &str) -> Forwarder {
        let log = File::create(self.folder.path().join("log")).expect("it is writable");
        let mut command = Command::new("taskset");
        command.args(["-c", &self.core.to_string()]).arg(program).args(arguments.split(' '));
        command.current_dir(&self.folder).env("RUNTIME_DIRECTORY", self.folder.path());
        command.stdin(Stdio::piped()).stderr(log.try_clone().expect("a descriptor")).stdout(log);
        Forwarder::Process(command.spawn().expect("taskset is installed"))
    }

    /// Returns once `nudge`, which sends frames, gets some through.
    fn start(&self, kind: Kind, mut nudge: impl FnMut()) -> Forwarder {
        let forwarder = match kind {
            Kind::Foodog => self.spawn(Path::new(env!("CARGO_BIN_EXE_foodog")), "run bridge.toml"),
            Kind::Testpmd => {
                let devices = "--vdev net_af_xdp0,iface=p0 --vdev net_af_xdp1,iface=p1";
                let dpdk = format!(
                    "--lcores (0,1)@{} --no-huge -m 512 --no-pci --no-shconf --no-telemetry {devices}",
                    self.core
                );
                self.spawn(
                    Path::new("dpdk-testpmd"),
                    &format!("{dpdk} -- --forward-mode=io --total-num-mbufs=16384"),
                )
            }
            Kind::LinuxBridge => {
                run("ip link add br0 up type bridge mcast_snooping 0");
                ["p0", "p1"].into_iter().for_each(|port| run(&format!("ip link set {port} master br0")));
                run(&format!("bridge -batch {}", self.folder.path().join("fdb").display()));
                Forwarder::InKernel("ip link delete br0")
            }
            Kind::Ceiling => {
                let [source, object] = ["drop.c", "drop.o"].map(|name| self.folder.path().join(name));
                std::fs::write(&source, DROP_PROGRAM).expect("it is writable");
                run(&format!(
                    "clang -target bpf -O2 -Wall -Werror -c {} -o {}",
                    source.display(),
                    object.display()
                ));
                run(&format!("ip link set p0 xdpdrv object {} section xdp", object.display()));
                Forwarder::InKernel("ip link set p0 xdpdrv off")
            }
        };
        let (before, start) = (kind.delivered(), Instant::now());
        while kind.delivered() == before {
            let log = || std::fs::read_to_string(self.folder.path().join("log")).unwrap_or_default();
            assert!(start.elapsed() < Duration::from_secs(60), "nothing is forwarded:\n{}", log());
            std::thread::sleep(Duration::from_millis(20));
            nudge();
        }
        forwarder
    }
}

/// Windows as wide as their periods cost what any do, and let every frame through to be counted.
fn open_streams(count: usize) -> Vec<Stream> {
    workload::streams(count, i64::MAX)
}

pub fn rate() {
    let streams = open_streams(500);
    compare_rates(&Rig::new(&streams), &streams, "frame by frame");
}

pub fn moderated_rate() {
    let streams = open_streams(500);
    let rig = Rig::new(&streams);
    rig.moderate_interrupts();
    compare_rates(&rig, &streams, "with interrupt moderation");
}

fn compare_rates(rig: &Rig, streams: &[Stream], manner: &str) {
    let (mut generator, title) =
        (Generator::new(streams), format!("Live rate, {} streams, {manner}", streams.len()));
    let [foodog, testpmd, bridge, ceiling] = interleave(rounds(11), |contender| {
        let kind = [Kind::Foodog, Kind::Testpmd, Kind::LinuxBridge, Kind::Ceiling][contender];
        let _forwarder = rig.start(kind, || generator.send_for(Duration::from_micros(100)));
        generator.send_for(SPELL / 4);
        let (frames, busy, start) = (kind.delivered(), busy_seconds(), Instant::now());
        generator.send_for(SPELL);
        let frames = (kind.delivered() - frames) as f64;
        [frames / start.elapsed().as_secs_f64() / 1e6, (busy_seconds() - busy) / frames * 1e9]
    });
    heading(
        &title,
        &["Forwarder", "Delivered, Mframes/s", "CPU of all cores, ns a frame", "foodog's rate over this"],
    );
    row(&["foodog, policing and measuring", &foodog[0].show(3), &foodog[1].show(0), ""]);
    row(&[
        "DPDK testpmd on AF_XDP",
        &testpmd[0].show(3),
        &testpmd[1].show(0),
        &foodog[0].over(&testpmd[0]).at_least(0.95),
    ]);
    row(&["Linux bridge", &bridge[0].show(3), &bridge[1].show(0), &foodog[0].over(&bridge[0]).at_least(1.4)]);
    let headroom = format!(
        "{}; its own over the Linux bridge: {}",
        foodog[0].over(&ceiling[0]).show(2),
        ceiling[0].over(&bridge[0]).show(2)
    );
    row(&["Ceiling: XDP that only drops", &ceiling[0].show(3), &ceiling[1].show(0), &headroom]);
}
