//! Z3, as an outside program that works beside this one.

use std::io::{self, Read, Write};
use std::process::{Child, Command, Stdio};

use crossbeam::channel::{Receiver, bounded};

use crate::time::Nanos;

const MAX_MEGABYTES: u32 = 4096;
/// The older of its two arithmetic solvers is several times as fast on these problems.
const OPTIONS: [&str; 3] = ["-in", "-smt2", "smt.arith.solver=2"];

/// Dropping it ends the process.
#[derive(Debug)]
pub struct Z3 {
    child: Child,
    answer: Receiver<String>,
}

impl Z3 {
    /// It gives up by itself soon after `limit`, in case foodog is killed.
    pub fn start(script: String, limit: Nanos) -> io::Result<Self> {
        let limits = [format!("-T:{}", limit.to_std().as_secs() + 2), format!("-memory:{MAX_MEGABYTES}")];
        let mut child = Command::new("z3")
            .args(OPTIONS)
            .args(limits)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()?;
        let (mut input, mut output) = child.stdin.take().zip(child.stdout.take()).expect("both are piped");
        let (sender, answer) = bounded(1);
        let z3 = Self { child, answer };
        // A Z3 that stops early gives no answer, which is all that there is to know of a failure here.
        std::thread::Builder::new().spawn(move || input.write_all(script.as_bytes()))?;
        std::thread::Builder::new().spawn(move || {
            let mut text = String::new();
            let _ = output.read_to_string(&mut text);
            sender.send(text)
        })?;
        Ok(z3)
    }

    /// What it printed, if it ends within `patience`.
    pub fn answer(&self, patience: Nanos) -> Option<String> {
        if patience == Nanos::ZERO {
            self.answer.try_recv().ok()
        } else {
            self.answer.recv_timeout(patience.to_std()).ok()
        }
    }
}

impl Drop for Z3 {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
