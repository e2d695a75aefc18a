//! Running programs, making files and frames, and reading reports.

pub mod card;
pub mod excess;
pub mod lab;
pub mod networks;

use std::ffi::OsStr;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::time::{Duration, Instant};

use serde_json::Value;

pub const FOODOG: &str = env!("CARGO_BIN_EXE_foodog");
pub const ROOT: &str = env!("CARGO_MANIFEST_DIR");
pub const MS: i64 = 1_000_000;

/// A test that lacks something fails in CI, and elsewhere is skipped aloud.
pub fn available(present: bool, what: &str) -> bool {
    if !present {
        assert!(std::env::var("CI").as_deref() != Ok("true"), "this test needs {what}");
        // Straight to the descriptor, which the test harness does not capture.
        nix::unistd::write(std::io::stderr(), format!("SKIPPED: needs {what}\n").as_bytes()).unwrap();
    }
    present
}

pub fn has_tool(name: &str) -> bool {
    let path = std::env::var_os("PATH").unwrap_or_default();
    available(std::env::split_paths(&path).any(|folder| folder.join(name).exists()), name)
}

/// A file or folder of third-party data, which lies beside the checkout.
pub fn shared_data(name: &str) -> Option<PathBuf> {
    let path = Path::new(ROOT).join("../shared/data").join(name);
    available(path.exists(), &format!("../shared/data/{name}")).then_some(path)
}

/// Waits generously, since a test machine can stall for a long time.
#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < Duration::from_secs(60), "timed out waiting until {what}");
        std::thread::sleep(Duration::from_millis(1));
    }
}

pub struct Finished {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl From<Output> for Finished {
    fn from(output: Output) -> Self {
        let text = |octets| String::from_utf8(octets).unwrap();
        Self { status: output.status.code(), stdout: text(output.stdout), stderr: text(output.stderr) }
    }
}

impl Finished {
    #[track_caller]
    pub fn success(self) -> String {
        assert_eq!(self.status, Some(0), "{}{}", self.stdout, self.stderr);
        self.stdout
    }

    /// The last line of a successful command's output.
    #[track_caller]
    pub fn json(self) -> Value {
        serde_json::from_str(self.success().lines().last().unwrap()).unwrap()
    }

    /// The command gave no result and one error, which says `message`.
    #[track_caller]
    pub fn fails(self, status: i32, message: &str) {
        let errors: Vec<_> = self.stderr.lines().filter(|line| !line.starts_with("warning: ")).collect();
        assert!(
            matches!(errors[..], [only] if only.contains(message)),
            "expected {message:?} in {:?}",
            self.stderr
        );
        assert_eq!((self.status, self.stdout.as_str()), (Some(status), ""), "{}", self.stderr);
    }
}

/// A folder for a test's files, which commands run in.
pub struct Workspace(tempfile::TempDir);

impl Workspace {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// `line` is split at spaces, and `foodog` in it is the program under test.
    pub fn command(&self, line: &str) -> Command {
        let mut words = line.split_whitespace().map(|word| if word == "foodog" { FOODOG } else { word });
        let mut command = Command::new(words.next().unwrap());
        command.args(words).current_dir(self.0.path()).env("FOODOG_SOCKET", "control.sock");
        command
    }

    pub fn run(&self, line: &str) -> Finished {
        self.run_with(line, [""; 0])
    }

    pub fn run_with(&self, line: &str, more: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Finished {
        self.command(line).args(more).output().unwrap().into()
    }

    /// The rows of a verdicts file, without its header.
    pub fn verdicts(&self, name: &str) -> Vec<Vec<String>> {
        let mut reader = csv::Reader::from_path(self.path(name)).unwrap();
        assert_eq!(reader.headers().unwrap(), vec!["frame", "time_ns", "stream", "verdict", "queue"]);
        reader.records().map(|row| row.unwrap().iter().map(String::from).collect()).collect()
    }
}

pub fn http(address: &str, request: &str) -> String {
    let (mut stream, mut answer) = (TcpStream::connect(address).unwrap(), String::new());
    stream.write_all(request.as_bytes()).unwrap();
    stream.read_to_string(&mut answer).unwrap();
    answer
}

pub fn number(value: &Value) -> u64 {
    value.as_u64().unwrap_or_else(|| panic!("{value} is not a count"))
}

/// The sum of an object's values.
pub fn total(counts: &Value) -> u64 {
    counts.as_object().unwrap().values().map(number).sum()
}

pub fn named<'a>(list: &'a Value, name: &str) -> &'a Value {
    list.as_array()
        .unwrap()
        .iter()
        .find(|item| item["name"] == name)
        .unwrap_or_else(|| panic!("no {name} in {list}"))
}

/// A frame of at least 60 octets. `rest` starts with its first tag or its EtherType.
pub fn frame(dst: u64, src: u64, rest: &[&[u8]]) -> Vec<u8> {
    let mut frame = [&dst.to_be_bytes()[2..], &src.to_be_bytes()[2..], &rest.concat()].concat();
    frame.resize(frame.len().max(60), 0);
    frame
}

/// A frame with a number in it, from the station 02:00:00:00:00:01.
pub fn numbered(dst: u64, number: u32) -> Vec<u8> {
    frame(dst, 0x0200_0000_0001, &[&[0x88, 0xb5], &number.to_be_bytes()])
}

/// The number in a frame that [`numbered`] made.
pub fn number_in(frame: &[u8]) -> u32 {
    u32::from_be_bytes(frame[14..18].try_into().unwrap())
}

/// A time as configurations and options write it.
pub fn seconds(nanos: i64) -> String {
    format!("{}.{:09}", nanos / 1_000_000_000, nanos % 1_000_000_000)
}

pub fn has_warning(status: &Value, text: &str) -> bool {
    status["warnings"].as_array().unwrap().iter().any(|warning| warning.as_str().unwrap().contains(text))
}

/// The configuration of a stream that takes the frames for `dst` on `port`.
pub fn stream(name: &str, port: &str, dst: u64, rest: &str) -> String {
    format!("[[stream]]\nname = {name:?}\nport = {port:?}\nmatch = {{ dst-mac = \"{dst:012x}\" }}\n{rest}\n")
}

pub fn window(period: &str, open: &str, close: &str) -> String {
    format!("period = {period:?}\nwindow = {{ open = {open:?}, close = {close:?} }}\n")
}

/// A little-endian pcap file with nanosecond stamps.
pub fn pcap(frames: impl IntoIterator<Item = (i64, Vec<u8>)>) -> Vec<u8> {
    let mut file = [0xa1b2_3c4d, 0x0004_0002, 0, 0, 65_535, 1].map(u32::to_le_bytes).concat();
    for (time, frame) in frames {
        let header = [time / 1_000_000_000, time % 1_000_000_000, frame.len() as i64, frame.len() as i64];
        file.extend(header.map(|word| (word as u32).to_le_bytes()).concat());
        file.extend(frame);
    }
    file
}

/// The times and frames of a capture, as libpcap reads them.
pub fn read_pcap(path: &Path) -> Vec<(i64, Vec<u8>)> {
    let mut capture = pcap::Capture::from_file_with_precision(path, pcap::Precision::Nano).unwrap();
    std::iter::from_fn(|| {
        let packet = capture.next_packet().ok()?;
        Some((packet.header.ts.tv_sec * 1_000_000_000 + packet.header.ts.tv_usec, packet.data.to_vec()))
    })
    .collect()
}
