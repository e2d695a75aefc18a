//! The RTL under Verilator, as a child process. `fpga/sim/protocol.h` says how it is spoken to.

use std::fmt::Write as _;
use std::fs::{self, File};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdout, Command, Stdio};

use super::Bus;
use crate::error::{Context, Error, Result};
use crate::ids::Queue;
use crate::time::{Instant, Nanos};

const RTL: &[(&str, &str)] = &include!(concat!(env!("OUT_DIR"), "/rtl.rs"));
const PROTOCOL: &str = include_str!("../../../fpga/sim/protocol.h");
const CARD_HARNESS: &str = include_str!("../../../fpga/sim/card.cpp");

/// What Verilator is to build, on top of the RTL.
#[derive(Debug, Hash)]
pub struct Design {
    pub options: String,
    /// Names and texts.
    pub files: Vec<(String, String)>,
}

impl Design {
    /// A card with one port, on the Versa's clock, and with a bus that is wide enough to be quick.
    pub fn card() -> Self {
        Self::on_card_harness(
            "--top-module FoodogCard -GPORTS=1 -GDATA_BITS=64 -GUSER_BITS=32 -GHOLD_NS=200 -CFLAGS -DCLOCK_NS=8",
        )
    }

    pub fn on_card_harness(options: &str) -> Self {
        Self { options: options.into(), files: vec![("card.cpp".into(), CARD_HARNESS.into())] }
    }

    /// Builds the model, unless the user's cache has it, and starts it.
    pub fn start(&self) -> Result<Model> {
        let mut hasher = DefaultHasher::new();
        (self, RTL, PROTOCOL).hash(&mut hasher);
        let cache = dirs::cache_dir()
            .ok_or(Error::Failed("the simulated card needs HOME or XDG_CACHE_HOME set".into()))?;
        let program = cache.join(format!("foodog/model-{:016x}", hasher.finish()));
        if !program.exists() {
            self.build(&program)
                .or_failed(format_args!("cannot build the simulated card in {}", cache.display()))?;
        }
        let child = Command::new(&program).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
        let mut child = child.or_failed(format_args!("cannot start {}", program.display()))?;
        let answers = BufReader::new(child.stdout.take().expect("its output is piped"));
        Ok(Model { child, answers, commands: String::new(), now: Instant(0), departures: Vec::new() })
    }

    fn build(&self, program: &Path) -> io::Result<()> {
        let folder = program.with_extension("build");
        fs::create_dir_all(program.parent().unwrap_or(program))?;
        let lock = File::create(program.with_extension("lock"))?;
        lock.lock()?;
        if program.exists() {
            return Ok(());
        }
        let _ = writeln!(io::stderr(), "building the simulated card with Verilator; this is done once");
        let mut sources: Vec<PathBuf> = Vec::new();
        let own = self.files.iter().map(|(name, text)| (name.as_str(), text.as_str()));
        for (name, text) in RTL.iter().copied().chain(own) {
            sources.push(name.into());
            fs::create_dir_all(folder.join(name).parent().unwrap_or(&folder))?;
            fs::write(folder.join(name), text)?;
        }
        fs::write(folder.join("protocol.h"), PROTOCOL)?;
        let common = "--cc --exe --build -j 2 -O3 -Wno-fatal --prefix Vmodel -CFLAGS -std=c++17 -MAKEFLAGS OPT_FAST=-O2";
        let mut verilator = Command::new("verilator");
        verilator.args(common.split(' ').chain(self.options.split(' '))).args(sources).current_dir(&folder);
        let output = verilator.stdin(Stdio::null()).output().map_err(|cause| {
            io::Error::other(format!("verilator: {cause}; on Debian, apt-get install verilator g++ make"))
        })?;
        if !output.status.success() {
            let log = folder.join("build.log");
            fs::write(&log, [output.stdout, output.stderr].concat())?;
            return Err(io::Error::other(format!(
                "Verilator 5, g++ and make are needed; see {}",
                log.display()
            )));
        }
        fs::rename(folder.join("obj_dir/Vmodel"), program)?;
        fs::remove_dir_all(folder)
    }
}

/// A frame that the model has sent on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Departure {
    pub port: u32,
    pub time: Instant,
    /// The low bits of its arrival stamp.
    pub stamp: u32,
    pub queue: Queue,
    pub octets: Vec<u8>,
}

impl Departure {
    fn parse(line: &str) -> Option<Self> {
        let mut words = line.strip_prefix("frame ")?.split_whitespace();
        Some(Self {
            port: words.next()?.parse().ok()?,
            time: Instant(words.next()?.parse().ok()?),
            stamp: words.next()?.parse().ok()?,
            queue: *Queue::ALL.get(words.next()?.parse::<usize>().ok()?)?,
            octets: hex::decode(words.next()?).ok()?,
        })
    }
}

#[derive(Debug)]
pub struct Model {
    child: Child,
    answers: BufReader<ChildStdout>,
    commands: String,
    /// The model's time at its last answer.
    pub now: Instant,
    pub departures: Vec<Departure>,
}

impl Model {
    /// Adds a command that lets no frame out, to go before the next that is asked.
    pub fn tell(&mut self, command: std::fmt::Arguments) {
        let _ = writeln!(self.commands, "+{command}");
    }

    pub fn ask(&mut self, command: std::fmt::Arguments) -> io::Result<Vec<u32>> {
        let _ = writeln!(self.commands, "{command}");
        self.child.stdin.as_ref().expect("its input is piped").write_all(self.commands.as_bytes())?;
        self.commands.clear();
        let broken = || io::Error::other("the model has stopped");
        loop {
            let mut line = String::new();
            self.answers.read_line(&mut line)?;
            let Some(answer) = line.strip_prefix("= ") else {
                self.departures.push(Departure::parse(&line).ok_or_else(broken)?);
                continue;
            };
            let mut words = answer.split_whitespace();
            self.now = Instant(words.next().and_then(|time| time.parse().ok()).ok_or_else(broken)?);
            return words.map(|word| word.parse().map_err(|_| broken())).collect();
        }
    }

    pub fn run_until(&mut self, time: Instant) -> io::Result<()> {
        self.ask(format_args!("run {}", time.0)).map(drop)
    }
}

impl Bus for Model {
    fn read(&mut self, address: u32, count: usize) -> io::Result<Vec<u32>> {
        self.ask(format_args!("read {address} {count}"))
    }

    fn write(&mut self, address: u32, words: &[u32]) -> io::Result<()> {
        let words: Vec<_> = words.iter().map(u32::to_string).collect();
        self.ask(format_args!("write {address} {}", words.join(" "))).map(drop)
    }

    fn time_per_word(&self) -> Nanos {
        Nanos(500)
    }
}

impl Drop for Model {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
