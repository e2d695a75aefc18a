//! A session with a bridge, through the user's own `ssh`, for deploying whole configurations.

use std::io::{self, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use crossbeam::channel::{Receiver, bounded};

use super::framing::Framing;
use super::{BASE, BASE_1_0, DEPLOY, hello, offers, parse};
use crate::formats::yang::{Element, escape};
use crate::time::Instant;

const PATIENCE: Duration = Duration::from_secs(60);

/// Errors are in words for the user. Dropping it ends the session, and anything that is not confirmed.
#[derive(Debug)]
pub struct Client {
    ssh: Child,
    replies: Receiver<io::Result<Vec<u8>>>,
}

impl Client {
    /// Starts connecting. What ssh has to say goes to standard error.
    pub fn connect(destination: &str, ssh_config: Option<&Path>) -> Result<Self, String> {
        let mut command = Command::new("ssh");
        command.args(ssh_config.into_iter().flat_map(|path| ["-F".as_ref(), path.as_os_str()]));
        command.args(["-o", "BatchMode=yes", "-o", "ConnectTimeout=15", "-s", "--", destination, "netconf"]);
        let mut ssh = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .map_err(|cause| format!("cannot run ssh: {cause}"))?;
        let (mut output, (sender, replies)) =
            (BufReader::new(ssh.stdout.take().expect("it is piped")), bounded(1));
        let client = Self { ssh, replies };
        let listen = move || {
            std::iter::from_fn(|| Framing::Delimited.read(&mut output).transpose())
                .try_for_each(|reply| sender.send(reply))
        };
        std::thread::Builder::new().spawn(listen).map(|_| client).map_err(|cause| cause.to_string())
    }

    fn send(&mut self, message: &str) -> Result<(), String> {
        Framing::Delimited
            .write(self.ssh.stdin.as_mut().expect("it is piped"), message)
            .or(Err("the connection has ended".into()))
    }

    fn receive(&mut self) -> Result<Element, String> {
        let reply = self.replies.recv_timeout(PATIENCE).map_err(|error| {
            if error.is_timeout() { "it does not answer" } else { "ssh has ended without an answer" }
        })?;
        parse(&reply.map_err(|cause| cause.to_string())?)
            .map_err(|problem| format!("its answer {}", problem.message))
    }

    fn call(&mut self, namespace: &str, operation: &str, body: &str) -> Result<Element, String> {
        self.send(&format!("<rpc message-id=\"1\" xmlns=\"{BASE}\"><{operation} xmlns=\"{namespace}\">{body}</{operation}></rpc>"))?;
        let reply = self.receive()?;
        reply
            .child("rpc-error")
            .map(|error| error.get("error-message").unwrap_or("it refuses".into()))
            .map_or(Ok(reply), Err)
    }

    /// Locks the bridge, and asks whether it would take `config`. Returns the time on its clock.
    pub fn check(&mut self, config: &str) -> Result<Instant, String> {
        if !offers(&self.receive()?, DEPLOY) {
            return Err("its NETCONF server is not foodog's".into());
        }
        self.send(&hello([BASE_1_0.to_owned()], ""))?;
        self.call(BASE, "lock", "<target><running/></target>")?;
        let reply = self.call(DEPLOY, "check", &format!("<config>{}</config>", escape(config)))?;
        reply.get("time").and_then(Instant::checked).ok_or("it does not say its time".into())
    }

    pub fn schedule(&mut self, config: &str, time: Instant) -> Result<(), String> {
        self.call(DEPLOY, "schedule", &format!("<time>{}</time><config>{}</config>", time.0, escape(config)))
            .map(drop)
    }

    pub fn confirm(&mut self) -> Result<(), String> {
        self.call(DEPLOY, "confirm", "").map(drop)
    }

    /// Also calls off what is scheduled and not confirmed, and lets go of the lock.
    pub fn close(&mut self) -> Result<(), String> {
        self.call(BASE, "close-session", "").map(drop)
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        let _ = self.ssh.kill();
        let _ = self.ssh.wait();
    }
}
