//! What a driver says that it can do for XDP, from the `netdev` family of generic netlink (Linux 6.3).

use std::io;

use netlink_packet_core::{NLM_F_REQUEST, NlasIterator};
use netlink_sys::{Socket, SocketAddr, protocols::NETLINK_GENERIC};

/// A netlink header and a generic netlink header.
const HEADER_OCTETS: usize = 16 + 4;
const NETDEV_CMD_DEV_GET: u8 = 1;
const NETDEV_A_DEV_IFINDEX: u16 = 1;
const NETDEV_A_DEV_XDP_FEATURES: u16 = 3;

#[derive(Clone, Copy, Debug)]
pub struct XdpFeatures {
    /// It runs XDP itself, and can redirect.
    pub native: bool,
    pub zero_copy: bool,
}

/// Sends a command with one attribute, and returns the value of one attribute of the answer.
fn ask<const N: usize>(
    socket: &Socket,
    family: u16,
    command: u8,
    (kind, value): (u16, &[u8]),
    wanted: u16,
) -> io::Result<[u8; N]> {
    let length = HEADER_OCTETS + 4 + value.len().next_multiple_of(4);
    let header = [
        &(length as u32).to_ne_bytes()[..],
        &family.to_ne_bytes(),
        &NLM_F_REQUEST.to_ne_bytes(),
        &[0; 8],
        &[command, 1, 0, 0],
    ];
    let mut message =
        [&header.concat(), &(4 + value.len() as u16).to_ne_bytes()[..], &kind.to_ne_bytes(), value].concat();
    message.resize(length, 0);
    socket.send_to(&message, &SocketAddr::new(0, 0), 0)?;
    let (answer, _) = socket.recv_from_full()?;
    let attributes =
        answer.get(HEADER_OCTETS..).filter(|_| answer[4..6] == family.to_ne_bytes()).unwrap_or_default();
    let found =
        NlasIterator::new(attributes).map_while(Result::ok).find(|attribute| attribute.kind() == wanted);
    found.and_then(|attribute| attribute.value().try_into().ok()).ok_or(io::ErrorKind::Unsupported.into())
}

impl XdpFeatures {
    pub fn of(interface: u32) -> io::Result<Self> {
        let socket = Socket::new(NETLINK_GENERIC)?;
        let name = (libc::CTRL_ATTR_FAMILY_NAME as u16, &b"netdev\0"[..]);
        let family = ask(
            &socket,
            libc::GENL_ID_CTRL as u16,
            libc::CTRL_CMD_GETFAMILY as u8,
            name,
            libc::CTRL_ATTR_FAMILY_ID as u16,
        )?;
        let index = (NETDEV_A_DEV_IFINDEX, &interface.to_ne_bytes()[..]);
        let bits = u64::from_ne_bytes(ask(
            &socket,
            u16::from_ne_bytes(family),
            NETDEV_CMD_DEV_GET,
            index,
            NETDEV_A_DEV_XDP_FEATURES,
        )?);
        Ok(Self { native: bits & 0b11 == 0b11, zero_copy: bits & 0b1000 != 0 })
    }
}
