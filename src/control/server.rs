//! Accepts clients, a bounded number at a time and each for a bounded time.

use std::io::{self, Read, Write};
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam::channel::{Sender, bounded};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::socket::{self, MsgFlags, Shutdown};

use super::{Reply, Request};

const MAX_CLIENTS: usize = 32;
/// How long a client has to send its request, and again to take its reply.
const PATIENCE: Duration = Duration::from_secs(10);

/// A request for the bridge's main thread, with the way back.
#[derive(Debug)]
pub struct Call {
    pub request: Request,
    pub reply: Sender<Reply>,
}

/// A connection that gives up at a deadline, however slowly its peer drips.
pub(super) struct Client {
    pub socket: OwnedFd,
    deadline: Instant,
    calls: Sender<Call>,
}

impl Client {
    pub fn ask(&mut self, request: Request) -> Reply {
        let (reply, answer) = bounded(1);
        let answer = self.calls.send(Call { request, reply }).ok().and_then(|()| answer.recv().ok());
        self.deadline = Instant::now() + PATIENCE;
        answer.unwrap_or_else(|| Reply::Failed("the bridge is stopping".into()))
    }

    fn wait(&self, event: PollFlags) -> io::Result<()> {
        let left = self.deadline.checked_duration_since(Instant::now()).ok_or(io::ErrorKind::TimedOut)?;
        let ready = poll(
            &mut [PollFd::new(self.socket.as_fd(), event)],
            PollTimeout::try_from(left).map_err(io::Error::other)?,
        )?;
        if ready == 0 { Err(io::ErrorKind::TimedOut.into()) } else { Ok(()) }
    }
}

impl Read for Client {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.wait(PollFlags::POLLIN)?;
        Ok(socket::recv(self.socket.as_raw_fd(), buffer, MsgFlags::MSG_DONTWAIT)?)
    }
}

impl Write for Client {
    fn write(&mut self, buffer: &[u8]) -> io::Result<usize> {
        self.wait(PollFlags::POLLOUT)?;
        Ok(socket::send(self.socket.as_raw_fd(), buffer, MsgFlags::MSG_DONTWAIT | MsgFlags::MSG_NOSIGNAL)?)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Dropping this stops the listening, and removes the socket's file if it has one.
#[derive(Debug)]
pub struct Server {
    listener: OwnedFd,
    pub(super) file: Option<PathBuf>,
}

impl Server {
    /// `accept` waits on `listener` for the next client.
    pub(super) fn start(
        listener: OwnedFd,
        accept: impl Fn() -> io::Result<OwnedFd> + Send + 'static,
        calls: Sender<Call>,
        serve: fn(Client) -> io::Result<()>,
    ) -> io::Result<Self> {
        let seats = Arc::new(());
        std::thread::Builder::new().name("listener".into()).spawn(move || {
            loop {
                match accept() {
                    Ok(socket) if Arc::strong_count(&seats) <= MAX_CLIENTS => {
                        let (seat, client) = (
                            seats.clone(),
                            Client { socket, deadline: Instant::now() + PATIENCE, calls: calls.clone() },
                        );
                        // A client that fails, or gets no thread, sees its connection close.
                        let _ = std::thread::Builder::new()
                            .name("client".into())
                            .spawn(move || (serve(client), seat));
                    }
                    Ok(_) => {}
                    // What a listener says once it has been shut down.
                    Err(error) if error.kind() == io::ErrorKind::InvalidInput => return,
                    Err(_) => std::thread::sleep(Duration::from_millis(100)),
                }
            }
        })?;
        Ok(Self { listener, file: None })
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.file.iter().for_each(|file| _ = std::fs::remove_file(file));
        let _ = socket::shutdown(self.listener.as_raw_fd(), Shutdown::Both);
    }
}
