//! The control socket, which only its owner and root can use.

use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::fs::{DirBuilderExt, FileTypeExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;
use std::time::Duration;

use crossbeam::channel::Sender;
use nix::sys::socket::{self, AddressFamily, Backlog, SockFlag, SockType, UnixAddr, sockopt};
use nix::sys::stat::{Mode, fchmod};

use super::server::{Call, Client, Server};
use super::{Reply, Request};
use crate::config::MAX_CONFIG_OCTETS;
use crate::error::{Context, Error, Result};

pub const DEFAULT_SOCKET: &str = "/run/foodog/control.sock";
/// Room for the largest configuration, with JSON's escapes.
const MAX_REQUEST_OCTETS: u64 = 2 * MAX_CONFIG_OCTETS as u64;
const CLIENT_PATIENCE: Duration = Duration::from_secs(60);

/// Takes over a socket that a killed bridge left behind, but never one in use, or another kind of file.
pub fn listen_for_commands(path: &Path, calls: Sender<Call>) -> io::Result<Server> {
    match path.symlink_metadata() {
        Ok(file) if !file.file_type().is_socket() => {
            return Err(io::Error::other("it exists, and is not a socket"));
        }
        Ok(_) => match UnixStream::connect(path) {
            Ok(_) => return Err(io::Error::other("another bridge is using it")),
            Err(error) if error.kind() == io::ErrorKind::ConnectionRefused => std::fs::remove_file(path)?,
            Err(error) => return Err(error),
        },
        Err(_) => {
            std::fs::DirBuilder::new().recursive(true).mode(0o700).create(path.parent().unwrap_or(path))?
        }
    }
    let listener = socket::socket(AddressFamily::Unix, SockType::Stream, SockFlag::SOCK_CLOEXEC, None)?;
    // The file takes its mode from the socket, so there is no moment at which others could connect.
    fchmod(&listener, Mode::S_IRUSR | Mode::S_IWUSR)?;
    socket::bind(listener.as_raw_fd(), &UnixAddr::new(path)?)?;
    socket::listen(&listener, Backlog::MAXCONN)?;
    let accepting = UnixListener::from(listener.try_clone()?);
    let mut server = Server::start(listener, move || Ok(OwnedFd::from(accepting.accept()?.0)), calls, serve)?;
    server.file = Some(path.into());
    Ok(server)
}

fn serve(mut client: Client) -> io::Result<()> {
    let peer = socket::getsockopt(&client.socket, sockopt::PeerCredentials)?.uid();
    let mut line = Vec::new();
    let allowed = peer == 0 || peer == nix::unistd::geteuid().as_raw();
    if allowed {
        BufReader::new((&mut client).take(MAX_REQUEST_OCTETS)).read_until(b'\n', &mut line)?;
    }
    let reply = match serde_json::from_slice(&line) {
        _ if !allowed => Reply::Failed("only the bridge's owner may use its socket".into()),
        Ok(request) => client.ask(request),
        Err(error) => Reply::BadInput(format!(
            "the bridge does not understand the request; is it another release? ({error})"
        )),
    };
    send_line(client, &reply)
}

fn send_line(stream: impl Write, message: &impl serde::Serialize) -> io::Result<()> {
    let mut stream = BufWriter::new(stream);
    serde_json::to_writer(&mut stream, message)?;
    stream.write_all(b"\n")?;
    stream.flush()
}

/// Asks the bridge at `path`. Its refusals come back as errors.
pub fn call(path: &Path, request: &Request) -> Result<Reply> {
    let name = path.display();
    let stream = UnixStream::connect(path).map_err(|error| {
        Error::Failed(match error.kind() {
            io::ErrorKind::NotFound | io::ErrorKind::ConnectionRefused => {
                format!("no bridge is running at {name}; start one, or give its --socket")
            }
            io::ErrorKind::PermissionDenied => format!("only the bridge's owner may use {name}"),
            _ => format!("cannot connect to {name}: {error}"),
        })
    })?;
    let exchange = || {
        stream.set_read_timeout(Some(CLIENT_PATIENCE))?;
        stream.set_write_timeout(Some(CLIENT_PATIENCE))?;
        // A bridge that turns the request away may close before reading it, and its reply says why.
        let sent = send_line(&stream, request);
        let mut line = Vec::new();
        BufReader::new(&stream).read_until(b'\n', &mut line)?;
        serde_json::from_slice(&line).map_err(|error| sent.err().unwrap_or(error.into()))
    };
    match exchange().or_failed(format_args!("the bridge at {name} gave no answer"))? {
        Reply::Failed(message) => Err(Error::Failed(message)),
        Reply::BadInput(message) => Err(Error::Input(message)),
        reply => Ok(reply),
    }
}
