//! A forwarder between two veth pairs, `h0` -> `p0` [forwarder] `p1` -> `h1`, in a namespace of its own.

use std::fs::File;
use std::io::{Read, Seek};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use core_affinity::CoreId;
use nix::sched::{CloneFlags, unshare};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;

use crate::generator::Generator;
use crate::workload::Stream;

const DROP_PROGRAM: &str = r#"__attribute__((section("xdp"))) int drop(void *frame) { return 1; }"#;

#[derive(PartialEq)]
pub enum Kind {
    /// With this configuration.
    Foodog(String),
    Testpmd,
    LinuxBridge,
    /// An XDP program that drops every frame. Nothing that uses XDP can receive faster.
    Ceiling,
}

/// Pins this thread, which generates, to the first core, and returns the last, for the forwarder.
pub fn take_cores() -> usize {
    let cores = core_affinity::get_core_ids().expect("the cores are known");
    let [first, .., CoreId { id: last }] = cores[..] else { panic!("the live benchmark needs two cores") };
    assert!(core_affinity::set_for_current(first));
    last
}

fn run(folder: &Path, line: &str) {
    let status = Command::new("sh").args(["-ec", line]).current_dir(folder).stdout(Stdio::null()).status();
    assert!(status.expect(line).success(), "{line}");
}

/// Its process is stopped except within [`Rig::running`], so that rigs can take turns on one core.
pub struct Rig {
    pub generator: Generator,
    process: Option<Child>,
    statistics: File,
    last_interface: &'static str,
    folder: TempDir,
}

impl Rig {
    /// Moves this thread to a new namespace. With `moderated`, `p0` delivers frames in batches, as a
    /// NIC under load does, rather than one by one.
    pub fn new(kind: Kind, streams: &[Stream], core: usize, moderated: bool) -> Self {
        unshare(CloneFlags::CLONE_NEWNET).expect("the live benchmark needs root");
        let _ = std::fs::write("/proc/sys/net/ipv6/conf/default/disable_ipv6", "1");
        let folder = tempfile::tempdir().expect("a temporary folder");
        let one_queue = "numrxqueues 1 numtxqueues 1";
        for n in 0..2 {
            run(
                folder.path(),
                &format!(
                    "ip link add p{n} up {one_queue} type veth peer name h{n} {one_queue}; ip link set h{n} up"
                ),
            );
        }
        if moderated {
            // Without XDP, veth polls only for GRO, and only if its peer has no segmentation offload.
            run(folder.path(), "ethtool -K p0 gro on; ethtool -K h0 tso off");
            let settings =
                "cd /sys/class/net/p0; echo 2 >napi_defer_hard_irqs; echo 100000 >gro_flush_timeout";
            run(folder.path(), &format!("unshare --mount sh -ec 'mount -t sysfs sysfs /sys; {settings}'"));
        }
        let mut rig = Self {
            generator: Generator::new(streams),
            process: start(&kind, streams, core, folder.path()),
            statistics: File::open("/proc/thread-self/net/dev").expect("/proc is mounted"),
            last_interface: if kind == Kind::Ceiling { "p0:" } else { "h1:" },
            folder,
        };
        rig.running(|rig| {
            let start = Instant::now();
            while rig.delivered() == 0 {
                let log = || std::fs::read_to_string(rig.folder.path().join("log")).unwrap_or_default();
                assert!(start.elapsed() < Duration::from_secs(60), "nothing is forwarded:\n{}", log());
                std::thread::sleep(Duration::from_millis(20));
                rig.generator.send_for(Duration::from_micros(100));
            }
            rig.generator.send_for(Duration::from_millis(300));
        });
        rig
    }

    fn signal(&self, signal: Signal) {
        if let Some(process) = &self.process {
            kill(Pid::from_raw(process.id() as i32), signal).expect("it has not been waited for");
        }
    }

    pub fn running<T>(&mut self, body: impl FnOnce(&mut Self) -> T) -> T {
        self.signal(Signal::SIGCONT);
        let outcome = body(self);
        self.signal(Signal::SIGSTOP);
        outcome
    }

    /// Frames that have come out so far.
    pub fn delivered(&mut self) -> u64 {
        let mut table = String::new();
        self.statistics
            .rewind()
            .and_then(|()| self.statistics.read_to_string(&mut table))
            .expect("it is readable");
        let counts = table.lines().find_map(|line| line.trim().strip_prefix(self.last_interface));
        counts.and_then(|counts| counts.split_whitespace().nth(1)?.parse().ok()).expect("a count")
    }
}

impl Drop for Rig {
    fn drop(&mut self) {
        self.signal(Signal::SIGKILL);
        self.process.iter_mut().for_each(|process| _ = process.wait());
    }
}

/// Every thread of a program shares the forwarder's core.
fn start(kind: &Kind, streams: &[Stream], core: usize, folder: &Path) -> Option<Child> {
    let write = |name, contents: &str| std::fs::write(folder.join(name), contents).expect("it is writable");
    let spawn = |program: &str, arguments: &str| {
        let log = File::create(folder.join("log")).expect("it is writable");
        let mut command = Command::new("taskset");
        command
            .args(["-c", &core.to_string(), program])
            .args(arguments.split(' '))
            .current_dir(folder)
            .env("RUNTIME_DIRECTORY", folder);
        command.stdin(Stdio::piped()).stderr(log.try_clone().expect("a descriptor")).stdout(log);
        command.spawn().expect("taskset is installed")
    };
    match kind {
        Kind::Foodog(config) => {
            write("bridge.toml", config);
            return Some(spawn(env!("CARGO_BIN_EXE_foodog"), "run bridge.toml --socket control.sock"));
        }
        Kind::Testpmd => {
            let devices = "--vdev net_af_xdp0,iface=p0 --vdev net_af_xdp1,iface=p1";
            let dpdk = format!(
                "--lcores (0,1)@{core} --no-huge -m 512 --no-pci --no-shconf --no-telemetry {devices}"
            );
            return Some(spawn(
                "dpdk-testpmd",
                &format!("{dpdk} -- --forward-mode=io --total-num-mbufs=16384"),
            ));
        }
        Kind::LinuxBridge => {
            write(
                "fdb",
                &streams
                    .iter()
                    .map(|stream| format!("fdb add {} dev p1 master static\n", stream.mac()))
                    .collect::<String>(),
            );
            run(
                folder,
                "ip link add br0 up type bridge mcast_snooping 0; ip link set p0 master br0; ip link set p1 master br0; bridge -batch fdb",
            );
        }
        Kind::Ceiling => {
            write("drop.c", DROP_PROGRAM);
            run(
                folder,
                "clang -target bpf -O2 -Wall -Werror -c drop.c; ip link set p0 xdpdrv object drop.o section xdp",
            );
        }
    }
    None
}
