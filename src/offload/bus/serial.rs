//! Registers behind LiteX's UART bridge: a command, a count, a word address and words, all big-endian.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::AsFd;
use std::time::Duration;

use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::termios::{self, BaudRate, ControlFlags, FlushArg, SetArg};

use super::Bus;
use crate::time::Nanos;

const WRITE: u8 = 1;
const READ: u8 = 2;
const MAX_BURST: usize = 255;
/// How long the line may be silent before it counts as dead.
const PATIENCE_MS: u16 = 1000;
/// The bridge forgets a half-received command after 100 ms.
const RESYNCHRONISE: Duration = Duration::from_millis(120);

#[derive(Debug)]
pub struct Serial(File);

impl Serial {
    /// `port` must not block.
    pub fn new(port: File) -> io::Result<Self> {
        let mut settings = termios::tcgetattr(&port)?;
        termios::cfmakeraw(&mut settings);
        termios::cfsetspeed(&mut settings, BaudRate::B1000000)?;
        settings.control_flags.insert(ControlFlags::CLOCAL | ControlFlags::CREAD);
        settings.control_flags.remove(ControlFlags::CRTSCTS | ControlFlags::CSTOPB);
        termios::tcsetattr(&port, SetArg::TCSANOW, &settings)?;
        std::thread::sleep(RESYNCHRONISE);
        termios::tcflush(&port, FlushArg::TCIFLUSH)?;
        Ok(Self(port))
    }

    /// Repeats `step` on what is left of `length` octets, whenever the port is ready for `event`.
    fn transfer(
        &self,
        event: PollFlags,
        length: usize,
        mut step: impl FnMut(&File, usize) -> io::Result<usize>,
    ) -> io::Result<()> {
        let mut done = 0;
        while done < length {
            let ready = poll(&mut [PollFd::new(self.0.as_fd(), event)], PATIENCE_MS).map_err(io::Error::from);
            if matches!(ready, Ok(0)) {
                return Err(io::Error::new(io::ErrorKind::TimedOut, "the serial line is silent"));
            }
            match ready.and_then(|_| step(&self.0, done)) {
                Ok(0) => return Err(io::Error::other("the serial port has gone")),
                Ok(count) => done += count,
                Err(error)
                    if matches!(error.kind(), io::ErrorKind::Interrupted | io::ErrorKind::WouldBlock) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    fn send(&self, command: u8, count: usize, word_address: u32, words: &[u32]) -> io::Result<()> {
        let mut octets = vec![command, count as u8];
        octets.extend([word_address].iter().chain(words).flat_map(|word| word.to_be_bytes()));
        self.transfer(PollFlags::POLLOUT, octets.len(), |mut port, done| port.write(&octets[done..]))
    }
}

impl Bus for Serial {
    fn read(&mut self, address: u32, count: usize) -> io::Result<Vec<u32>> {
        let mut words = vec![[0; 4]; count];
        // The bridge does not listen while it answers, so each burst waits for the one before.
        for (at, burst) in (address / 4..).step_by(MAX_BURST).zip(words.chunks_mut(MAX_BURST)) {
            self.send(READ, burst.len(), at, &[])?;
            let octets = burst.as_flattened_mut();
            self.transfer(PollFlags::POLLIN, octets.len(), |mut port, done| port.read(&mut octets[done..]))?;
        }
        Ok(words.into_iter().map(u32::from_be_bytes).collect())
    }

    fn write(&mut self, address: u32, words: &[u32]) -> io::Result<()> {
        let mut bursts = (address / 4..).step_by(MAX_BURST).zip(words.chunks(MAX_BURST));
        bursts.try_for_each(|(at, burst)| self.send(WRITE, burst.len(), at, burst))
    }

    /// Eight octets at 1 Mbaud, and a share of the 16 ms that a USB adapter may hold an answer for.
    fn time_per_word(&self) -> Nanos {
        Nanos::micros(200)
    }
}
