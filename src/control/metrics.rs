//! The Prometheus endpoint: just enough HTTP to answer `GET /metrics`.

use std::io::{self, BufWriter, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::os::fd::OwnedFd;

use crossbeam::channel::Sender;

use super::server::{Call, Client, Server};
use super::{Reply, Request};
use crate::telemetry::prometheus;

const MAX_REQUEST_OCTETS: usize = 8192;

/// A port alone means loopback.
pub fn metrics_address(text: &str) -> Result<SocketAddr, String> {
    let on_loopback = text.trim_start_matches(':').parse().map(|port| (Ipv4Addr::LOCALHOST, port).into());
    on_loopback
        .or_else(|_| text.parse())
        .map_err(|_| "expected a port, or an address and a port such as 192.0.2.1:9802".into())
}

/// Also returns the address, which tells the port if 0 was asked for.
pub fn listen_for_scrapes(address: SocketAddr, calls: Sender<Call>) -> io::Result<(Server, SocketAddr)> {
    let listener = TcpListener::bind(address)?;
    let address = listener.local_addr()?;
    Ok((
        Server::start(
            listener.try_clone()?.into(),
            move || Ok(OwnedFd::from(listener.accept()?.0)),
            calls,
            serve,
        )?,
        address,
    ))
}

/// `Err` is the status line of the refusal.
fn read_request(client: &mut Client) -> io::Result<Result<(), &'static str>> {
    let (mut octets, mut filled) = ([0; MAX_REQUEST_OCTETS], 0);
    loop {
        let count = client.read(&mut octets[filled..])?;
        filled += count;
        let mut headers = [httparse::EMPTY_HEADER; 64];
        let mut request = httparse::Request::new(&mut headers);
        return Ok(match request.parse(&octets[..filled]) {
            Ok(httparse::Status::Partial) if count > 0 && filled < octets.len() => continue,
            Ok(httparse::Status::Partial) | Err(_) => Err("400 Bad Request"),
            _ if request.method != Some("GET") => Err("405 Method Not Allowed"),
            _ if request.path.and_then(|path| path.split('?').next()) != Some("/metrics") => {
                Err("404 Not Found")
            }
            _ => Ok(()),
        });
    }
}

fn serve(mut client: Client) -> io::Result<()> {
    let answer =
        read_request(&mut client)?.and_then(|()| match client.ask(Request::Status { buckets: false }) {
            Reply::Status(report) => Ok(report),
            _ => Err("503 Service Unavailable"),
        });
    let mut out = BufWriter::new(client);
    let status = answer.as_ref().err().unwrap_or(&"200 OK");
    write!(
        out,
        "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\nConnection: close\r\n\r\n"
    )?;
    match answer {
        Ok(report) => prometheus::write(&mut out, &report)?,
        Err(status) => writeln!(out, "{status}: the metrics are at GET /metrics")?,
    }
    out.flush()
}
