//! Stands in for a card's registers, on the machine's real time. It judges no frames.
//!
//! The numbers here are those of docs/registers.md, written out again: they are an interface.

use std::collections::HashMap;
use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use nix::poll::{PollFd, PollFlags, poll};

use super::lab::now;

pub const VERSION: u32 = 4;
pub const LOCKED: u32 = 44;
const TIME: u32 = 48;
pub const CONTROL: u32 = 1 << 20;
pub const START: u32 = CONTROL + 8;
pub const GATE_CLOSED: u32 = CONTROL + 40;
pub const POLICING: u32 = 1;
pub const ARMED: u32 = 2;
const BANK: u32 = 4;
const IDENTITY: [u32; 12] = [0x464f_4f44, 1 << 16, 1, 500, 8, 9, 27, 8, 300, 0, 0, 1];

pub trait Memory: Send + Sync + 'static {
    fn peek(&self, address: u32) -> u32;
    fn poke(&self, address: u32, word: u32);

    fn peek_wide(&self, address: u32) -> i64 {
        i64::from(self.peek(address + 4)) << 32 | i64::from(self.peek(address))
    }

    fn power_up(&self) {
        (0..).step_by(4).zip(IDENTITY).for_each(|(address, word)| self.poke(address, word));
        self.poke(CONTROL, 0);
    }

    /// The address of a word in a region of the bank in use.
    fn in_use(&self, region: u32, word: u32) -> u32 {
        CONTROL | (self.peek(CONTROL) & BANK) << 17 | region << 16 | word << 2
    }
}

impl Memory for Mutex<HashMap<u32, u32>> {
    fn peek(&self, address: u32) -> u32 {
        self.lock().unwrap().get(&address).copied().unwrap_or(0)
    }

    fn poke(&self, address: u32, word: u32) {
        self.lock().unwrap().insert(address, word);
    }
}

impl Memory for File {
    fn peek(&self, address: u32) -> u32 {
        let mut word = [0; 4];
        self.read_exact_at(&mut word, address.into()).unwrap();
        u32::from_le_bytes(word)
    }

    fn poke(&self, address: u32, word: u32) {
        self.write_all_at(&word.to_le_bytes(), address.into()).unwrap();
    }
}

fn set_time(memory: &impl Memory, time: i64) {
    memory.poke(TIME, time as u32);
    memory.poke(TIME + 4, (time >> 32) as u32);
}

/// A file that is laid out as a card's BAR. Its clock stands still at `time`.
pub fn bar(path: &Path, time: i64) -> File {
    let file = File::options().read(true).write(true).create_new(true).open(path).unwrap();
    file.set_len(2 << 20).unwrap();
    file.power_up();
    set_time(&file, time);
    file
}

/// A card behind a pty.
pub struct SerialCard {
    pub path: PathBuf,
    pub registers: Arc<Mutex<HashMap<u32, u32>>>,
    pub deaf: Arc<AtomicBool>,
    _far_end: OwnedFd,
}

impl SerialCard {
    pub fn new() -> Self {
        let pty = nix::pty::openpty(None, None).unwrap();
        let (registers, deaf) = (Arc::<Mutex<_>>::default(), Arc::<AtomicBool>::default());
        registers.power_up();
        let card = Self {
            path: nix::unistd::ttyname(&pty.slave).unwrap(),
            registers: registers.clone(),
            deaf: deaf.clone(),
            _far_end: pty.slave,
        };
        std::thread::spawn(move || serve(pty.master.into(), &*registers, &deaf));
        card
    }
}

fn serve(mut line: File, registers: &impl Memory, deaf: &AtomicBool) -> std::io::Result<()> {
    loop {
        poll(&mut [PollFd::new(line.as_fd(), PollFlags::POLLIN)], None::<u16>)?;
        let mut head = [0; 6];
        line.read_exact(&mut head)?;
        let mut words = vec![[0; 4]; head[1].into()];
        if head[0] == 1 {
            line.read_exact(words.as_flattened_mut())?;
        }
        if deaf.load(Relaxed) {
            continue;
        }
        set_time(registers, now());
        let control = registers.peek(CONTROL);
        if control & ARMED != 0 && now() >= registers.peek_wide(START) {
            registers.poke(CONTROL, !control & BANK | POLICING);
        }
        let first = 4 * u32::from_be_bytes(head[2..].try_into().unwrap());
        for (address, word) in (first..).step_by(4).zip(&mut words) {
            let (held, written) = (registers.peek(address), u32::from_be_bytes(*word));
            match (head[0], address) {
                (1, CONTROL) => {
                    registers.poke(address, held & BANK | held & written & POLICING | written & ARMED)
                }
                (1, _) => registers.poke(address, written),
                _ => *word = held.to_be_bytes(),
            }
        }
        if head[0] == 2 {
            line.write_all(words.as_flattened())?;
        }
    }
}
