//! The ways to a card's registers.

mod bar;
mod model;
mod serial;

use std::fmt;
use std::fs::{File, TryLockError};
use std::io;
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

pub use model::{Design, Model};

use crate::error::{Context, Result};
use crate::time::Nanos;

/// Reads and writes consecutive words, from an address in octets.
pub trait Bus: fmt::Debug {
    fn read(&mut self, address: u32, count: usize) -> io::Result<Vec<u32>>;

    fn write(&mut self, address: u32, words: &[u32]) -> io::Result<()>;

    /// About how long it takes to write a word and read it back.
    fn time_per_word(&self) -> Nanos;
}

impl<B: Bus + ?Sized> Bus for Box<B> {
    fn read(&mut self, address: u32, count: usize) -> io::Result<Vec<u32>> {
        (**self).read(address, count)
    }

    fn write(&mut self, address: u32, words: &[u32]) -> io::Result<()> {
        (**self).write(address, words)
    }

    fn time_per_word(&self) -> Nanos {
        (**self).time_per_word()
    }
}

/// A card as a user names it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Device {
    Simulated,
    /// A serial port, a PCI resource file, or Corundum's device.
    Path(PathBuf),
}

impl From<&str> for Device {
    fn from(text: &str) -> Self {
        let parts: Vec<_> = text.split([':', '.']).collect();
        let is_pci_address = parts.iter().map(|part| part.len()).eq([4, 2, 2, 1])
            && parts.concat().bytes().all(|digit| digit.is_ascii_hexdigit());
        match text {
            "sim" => Self::Simulated,
            _ if is_pci_address => {
                Self::Path(format!("/sys/bus/pci/devices/{}/resource2", text.to_lowercase()).into())
            }
            _ => Self::Path(text.into()),
        }
    }
}

impl fmt::Display for Device {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Simulated => f.write_str("the simulated card"),
            Self::Path(path) => path.display().fmt(f),
        }
    }
}

impl Device {
    pub fn open(&self) -> Result<Box<dyn Bus>> {
        match self {
            Self::Simulated => Ok(Box::new(Design::card().start()?)),
            Self::Path(path) => open_path(path).or_failed(format_args!("no card at {self}")),
        }
    }
}

fn open_path(path: &Path) -> io::Result<Box<dyn Bus>> {
    let flags = libc::O_NOCTTY | libc::O_NONBLOCK | libc::O_SYNC;
    let file = File::options().read(true).write(true).custom_flags(flags).open(path)?;
    file.try_lock().map_err(|error| match error {
        TryLockError::WouldBlock => {
            io::Error::other("another program has it; if that is a bridge, use foodog status")
        }
        TryLockError::Error(error) => error,
    })?;
    if io::IsTerminal::is_terminal(&file) {
        return Ok(Box::new(serial::Serial::new(file)?));
    }
    let kind = file.metadata()?.file_type();
    let is_corundum =
        path.canonicalize()?.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"mqnic"));
    match () {
        () if kind.is_file() => Ok(Box::new(bar::Bar::of_resource(file, path)?)),
        () if kind.is_char_device() && is_corundum => Ok(Box::new(bar::Bar::of_corundum(file, path)?)),
        () => Err(io::Error::other("it is not a serial port, a PCI resource file or an mqnic device")),
    }
}
