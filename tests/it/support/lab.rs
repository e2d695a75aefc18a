//! A private network for one test: bridge ports `p0`, `p1`, ..., each wired to a host's end `h0`, `h1`, ....

use std::fs::File;
use std::ops::Deref;
use std::os::fd::AsRawFd;
use std::process::Child;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use nix::sched::{CloneFlags, setns, unshare};
use nix::sys::signal::{Signal, kill};
use nix::time::{ClockId, clock_gettime};
use nix::unistd::{Pid, geteuid};
use serde_json::Value;

use super::{Finished, Workspace, available, has_tool, number, total, wait_until};

pub fn now() -> i64 {
    let time = clock_gettime(ClockId::CLOCK_TAI).unwrap();
    time.tv_sec() * 1_000_000_000 + time.tv_nsec()
}

/// Moves this thread, and the programs that it starts, into a namespace that ends with them.
fn enter_namespace() {
    unshare(CloneFlags::CLONE_NEWNET).unwrap();
    let _ = std::fs::write("/proc/sys/net/ipv6/conf/default/disable_ipv6", "1");
}

pub struct Lab {
    workspace: Workspace,
    ports: usize,
    processes: AtomicUsize,
}

impl Deref for Lab {
    type Target = Workspace;

    fn deref(&self) -> &Workspace {
        &self.workspace
    }
}

impl Lab {
    pub fn new(ports: usize) -> Option<Self> {
        Self::with_queues(ports, 1)
    }

    pub fn with_queues(ports: usize, queues: usize) -> Option<Self> {
        if !(available(geteuid().is_root(), "root") && has_tool("ip") && has_tool("ethtool")) {
            return None;
        }
        enter_namespace();
        let lab = Self { workspace: Workspace::new(), ports, processes: AtomicUsize::new(0) };
        lab.run("ip link set lo up").success();
        for port in 0..ports {
            let queues = format!("numrxqueues {queues} numtxqueues {queues}");
            lab.run(&format!("ip link add p{port} up {queues} type veth peer name h{port} {queues}"))
                .success();
            lab.run(&format!("ip link set h{port} up")).success();
        }
        Some(lab)
    }

    /// A configuration for every port, with workers that sleep so that tests can share the cores.
    /// `rest` continues the `[workers]` table.
    pub fn config(&self, rest: &str) -> String {
        let ports: Vec<_> = (0..self.ports).map(|port| format!("{{ name = \"p{port}\" }}")).collect();
        format!("format = 1\nport = [{}]\n[workers]\npolling = \"sleep\"\n{rest}", ports.join(", "))
    }

    /// The same, with more keys for the port `p1`.
    pub fn config_with_egress(&self, keys: &str, rest: &str) -> String {
        self.config(rest).replacen("\"p1\"", &format!("\"p1\", {keys}"), 1)
    }

    pub fn spawn(&self, line: &str) -> Process<'_> {
        let name = format!("process-{}", self.processes.fetch_add(1, Relaxed));
        let file = |stream| File::create(self.path(&format!("{name}.{stream}"))).unwrap();
        let child = self.command(line).stdout(file("out")).stderr(file("err")).spawn().unwrap();
        Process { lab: self, child, name }
    }

    /// Starts `foodog run` on `config`, which it saves as `bridge.toml`, and waits until it is ready.
    pub fn bridge_with(&self, config: &str, options: &str) -> Process<'_> {
        self.write("bridge.toml", config);
        let mut bridge = self.spawn(&format!("foodog run bridge.toml {options}"));
        bridge.wait_for("ready");
        bridge
    }

    pub fn bridge(&self, config: &str) -> Process<'_> {
        self.bridge_with(config, "--json")
    }

    pub fn status(&self) -> Value {
        self.run("foodog status --json").json()
    }

    /// Waits until the running bridge's status satisfies `condition`, and returns it.
    #[track_caller]
    pub fn status_when(&self, what: &str, condition: impl Fn(&Value) -> bool) -> Value {
        let mut status = Value::Null;
        wait_until(what, || {
            status = self.status();
            condition(&status)
        });
        status
    }

    /// Waits until the running bridge has judged `frames` frames from its first port.
    #[track_caller]
    pub fn status_after(&self, frames: u64) -> Value {
        self.status_when("the frames are judged", |status| {
            let ingress = &status["ports"][0]["ingress"];
            ingress["received"] == frames && ingress["pending"] == 0
        });
        // A report reads the streams before the kernel's counts, so only the next is sure to be whole.
        self.status()
    }

    pub fn reload(&self, config: &str, options: &str) -> Finished {
        self.write("next.toml", config);
        self.run(&format!("foodog reload next.toml {options}"))
    }

    /// What a bridge might change about an interface.
    pub fn settings(&self, interface: &str) -> String {
        self.run(&format!("ip -details link show {interface}")).success()
            + &self.run(&format!("ethtool -k {interface}")).success()
    }

    /// Waits until the XDP program on `port` has seen `frames` frames.
    pub fn wait_for_xdp(&self, port: &str, frames: usize) {
        let line = format!("rx_queue_0_xdp_packets: {frames}\n");
        wait_until("the frames are through XDP", || {
            self.run(&format!("ethtool -S {port}")).success().contains(&line)
        });
    }

    /// Moves `h{port}` into a namespace of its own, with the address 192.0.2.{port + 1}.
    pub fn host(&self, port: usize) -> Host {
        let host = Host(
            std::thread::spawn(|| (enter_namespace(), File::open("/proc/thread-self/ns/net").unwrap()).1)
                .join()
                .unwrap(),
        );
        self.run(&format!(
            "ip link set h{port} netns /proc/{}/fd/{}",
            std::process::id(),
            host.0.as_raw_fd()
        ))
        .success();
        host.inside(|| {
            self.run(&format!("ip address add 192.0.2.{}/24 dev h{port}", port + 1)).success();
            self.run(&format!("ip link set h{port} up")).success();
        });
        host
    }
}

pub struct Host(File);

impl Host {
    pub fn inside<T: Send>(&self, body: impl FnOnce() -> T + Send) -> T {
        let enter_and_run = || {
            setns(&self.0, CloneFlags::CLONE_NEWNET).unwrap();
            body()
        };
        std::thread::scope(|scope| scope.spawn(enter_and_run).join().unwrap())
    }
}

/// A program that runs beside the test, and is killed if the test ends first.
pub struct Process<'a> {
    lab: &'a Lab,
    child: Child,
    name: String,
}

impl Process<'_> {
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Its standard output and standard error so far.
    pub fn output(&self) -> [String; 2] {
        ["out", "err"].map(|stream| self.lab.read(&format!("{}.{stream}", self.name)))
    }

    /// That of a bridge that was started with `--metrics`.
    pub fn metrics_address(&self) -> String {
        let [_, notes] = self.output();
        notes.split("metrics at http://").nth(1).unwrap().split('/').next().unwrap().into()
    }

    /// A field of its status in /proc, such as `VmRSS`, while it runs.
    pub fn kib(&self, field: &str) -> Option<u32> {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.id())).ok()?;
        status
            .lines()
            .find_map(|line| line.strip_prefix(field)?.trim_matches([':', 'k', 'B']).trim().parse().ok())
    }

    pub fn has_ended(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }

    /// Waits for a line that starts with `start`, on either stream.
    #[track_caller]
    pub fn wait_for(&mut self, start: &str) {
        wait_until(start, || {
            let (ended, output) = (self.has_ended(), self.output().join("\n"));
            let seen = output.lines().any(|line| line.starts_with(start));
            assert!(seen || !ended, "it ended before {start:?}: {output}");
            seen
        });
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.id() as i32), signal).unwrap();
    }

    /// Stops the process while `body` runs, so that frames pile up in a bridge's RX rings.
    pub fn while_frozen(&self, body: impl FnOnce()) {
        self.signal(Signal::SIGSTOP);
        wait_until("every thread has stopped", || {
            let mut threads = std::fs::read_dir(format!("/proc/{}/task", self.id())).unwrap();
            threads.all(|thread| {
                std::fs::read_to_string(thread.unwrap().path().join("status"))
                    .unwrap()
                    .contains("T (stopped)")
            })
        });
        body();
        self.signal(Signal::SIGCONT);
    }

    pub fn finish(mut self) -> Finished {
        wait_until("the program ends", || self.has_ended());
        let [stdout, stderr] = self.output();
        Finished { status: self.child.wait().unwrap().code(), stdout, stderr }
    }

    pub fn interrupt(self) -> Finished {
        self.signal(Signal::SIGINT);
        self.finish()
    }

    /// Stops a bridge and returns its report, in which every frame and buffer must be accounted for.
    #[track_caller]
    pub fn stop(self) -> Value {
        let report = self.interrupt().json();
        for port in report["ports"].as_array().unwrap() {
            let (ingress, egress) = (&port["ingress"], &port["egress"]);
            assert_eq!(
                number(&ingress["received"]),
                number(&ingress["forwarded"]) + number(&ingress["host"]) + total(&ingress["dropped"]),
                "{port}"
            );
            assert_eq!(
                number(&egress["offered"]),
                number(&egress["sent"]) + total(&egress["dropped"]),
                "{port}"
            );
            assert_eq!((number(&ingress["pending"]), number(&egress["pending"])), (0, 0), "{port}");
        }
        let buffers = &report["bridge"]["buffers"];
        assert_eq!(
            number(&buffers["free"]) + number(&buffers["in_rx_rings"]),
            number(&buffers["total"]),
            "{buffers}"
        );
        report
    }
}

impl Drop for Process<'_> {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// libpcap on one end of a link. It puts back the VLAN tags that the kernel takes off.
pub struct Tap(pcap::Capture<pcap::Active>);

impl Tap {
    pub fn on(interface: &str) -> Self {
        let capture = pcap::Capture::from_device(interface)
            .unwrap()
            .immediate_mode(true)
            .snaplen(4096)
            .buffer_size(16 << 20);
        let capture = capture.precision(pcap::Precision::Nano).open().unwrap().setnonblock().unwrap();
        capture.direction(pcap::Direction::In).unwrap();
        Self(capture)
    }

    /// Tries again while the link has no room, so that every frame is sent exactly once.
    #[track_caller]
    pub fn send(&mut self, frame: &[u8]) {
        wait_until("a frame is sent", || self.0.sendpacket(frame).is_ok());
    }

    /// Returns times between which the frame reached the other end.
    pub fn send_timed(&mut self, frame: &[u8]) -> [i64; 2] {
        let before = now();
        self.send(frame);
        [before, now()]
    }

    /// A frame that has already arrived.
    pub fn poll(&mut self) -> Option<Vec<u8>> {
        self.0.next_packet().ok().map(|packet| packet.data.to_vec())
    }

    #[track_caller]
    pub fn receive(&mut self) -> Vec<u8> {
        let mut frame = None;
        wait_until("a frame arrives", || {
            frame = self.poll();
            frame.is_some()
        });
        frame.unwrap()
    }

    /// Every frame that has arrived and has not been read.
    pub fn rest(&mut self) -> Vec<Vec<u8>> {
        std::iter::from_fn(|| self.poll()).collect()
    }

    /// Sends `frames` to `far`, never so many at once that a ring could overflow, and returns what
    /// arrives. `arrives` says which of them to wait for.
    pub fn pump(
        &mut self,
        far: &mut Self,
        frames: &[Vec<u8>],
        arrives: impl Fn(&[u8]) -> bool,
    ) -> Vec<Vec<u8>> {
        let mut received = Vec::new();
        for burst in frames.chunks(48) {
            burst.iter().for_each(|frame| self.send(frame));
            received.extend(burst.iter().filter(|frame| arrives(frame)).map(|_| far.receive()));
        }
        received
    }
}
