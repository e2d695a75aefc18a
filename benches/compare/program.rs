//! The `foodog` program, run in a scratch folder.

use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::time::Instant;

use serde_json::Value;

pub const ROOT: &str = env!("CARGO_MANIFEST_DIR");

pub struct Scratch(tempfile::TempDir);

impl Scratch {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), contents).unwrap();
    }

    /// Returns the seconds that it took too. `foodog` in `line` is the program that is measured.
    pub fn run(&self, line: &str) -> (Output, f64) {
        let mut words =
            line.split(' ').map(|word| if word == "foodog" { env!("CARGO_BIN_EXE_foodog") } else { word });
        let started = Instant::now();
        let output =
            Command::new(words.next().unwrap()).args(words).current_dir(self.0.path()).output().unwrap();
        (output, started.elapsed().as_secs_f64())
    }

    pub fn json(&self, line: &str) -> (Value, f64) {
        let (output, seconds) = self.run(line);
        let json = serde_json::from_slice(&output.stdout);
        (json.unwrap_or_else(|_| panic!("{line}: {}", String::from_utf8_lossy(&output.stderr))), seconds)
    }
}

/// Third-party data, which lies beside the checkout unless FOODOG_DATA says where.
pub fn data(name: &str) -> PathBuf {
    let path = std::env::var_os("FOODOG_DATA")
        .map_or(Path::new(ROOT).join("../shared/data"), PathBuf::from)
        .join(name);
    assert!(path.exists(), "this section needs {}", path.display());
    path
}
