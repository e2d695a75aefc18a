//! Packet sockets: promiscuous mode for the bridge, and raw frames for the talker and the listener.

use std::io::{self, IoSliceMut};
use std::os::fd::{AsFd, AsRawFd, OwnedFd};

use nix::errno::Errno;
use nix::sys::socket::{self, AddressFamily, ControlMessageOwned, MsgFlags, SockFlag, SockType, sockopt};
use nix::sys::time::{TimeSpec, TimeVal, TimeValLike};

use super::{Link, get_option, set_option};
use crate::time::Nanos;

/// Holds an interface in promiscuous mode. The kernel lets go however the process ends.
#[derive(Debug)]
pub struct Promiscuous {
    _socket: OwnedFd,
}

impl Promiscuous {
    pub fn hold(link: &Link) -> io::Result<Self> {
        let socket = open()?;
        let membership = libc::packet_mreq {
            mr_ifindex: link.index as i32,
            mr_type: libc::PACKET_MR_PROMISC as u16,
            mr_alen: 0,
            mr_address: [0; 8],
        };
        set_option(socket.as_fd(), libc::SOL_PACKET, libc::PACKET_ADD_MEMBERSHIP, membership)?;
        Ok(Self { _socket: socket })
    }
}

/// With no protocol, it receives nothing until it is bound to one.
fn open() -> io::Result<OwnedFd> {
    Ok(socket::socket(AddressFamily::Packet, SockType::Raw, SockFlag::SOCK_CLOEXEC, None)?)
}

#[allow(unsafe_code)]
fn bind(socket: &OwnedFd, link: &Link, protocol: u16) -> io::Result<()> {
    let address = libc::sockaddr_ll {
        sll_family: libc::AF_PACKET as u16,
        sll_protocol: protocol.to_be(),
        sll_ifindex: link.index as i32,
        sll_hatype: 0,
        sll_pkttype: 0,
        sll_halen: 0,
        sll_addr: [0; 8],
    };
    // SAFETY: the kernel reads no more than the size of `address`, which outlives the call.
    Errno::result(unsafe {
        libc::bind(socket.as_raw_fd(), (&raw const address).cast(), size_of_val(&address) as u32)
    })?;
    Ok(())
}

#[derive(Debug)]
pub struct PacketSocket {
    socket: OwnedFd,
    control: Vec<u8>,
}

impl PacketSocket {
    /// Sends straight to the driver, past the interface's queueing discipline.
    pub fn for_sending(link: &Link) -> io::Result<Self> {
        let socket = open()?;
        set_option(socket.as_fd(), libc::SOL_PACKET, libc::PACKET_QDISC_BYPASS, 1)?;
        bind(&socket, link, 0)?;
        Ok(Self { socket, control: Vec::new() })
    }

    /// Receives every frame that arrives, and waits at most `patience` for one.
    pub fn for_receiving(link: &Link, patience: Nanos) -> io::Result<Self> {
        const BUFFER_OCTETS: usize = 32 << 20;
        let socket = open()?;
        set_option(socket.as_fd(), libc::SOL_PACKET, libc::PACKET_IGNORE_OUTGOING, 1)?;
        socket::setsockopt(&socket, sockopt::ReceiveTimestampns, &true)?;
        socket::setsockopt(&socket, sockopt::ReceiveTimeout, &TimeVal::nanoseconds(patience.0))?;
        socket::setsockopt(&socket, sockopt::RcvBufForce, &BUFFER_OCTETS)
            .or_else(|_| socket::setsockopt(&socket, sockopt::RcvBuf, &BUFFER_OCTETS))?;
        bind(&socket, link, libc::ETH_P_ALL as u16)?;
        Ok(Self { socket, control: nix::cmsg_space!(TimeSpec) })
    }

    /// Returns whether the driver took the frame.
    pub fn send(&self, frame: &[u8]) -> io::Result<bool> {
        match socket::send(self.socket.as_raw_fd(), frame, MsgFlags::MSG_DONTWAIT) {
            Ok(_) => Ok(true),
            Err(Errno::ENOBUFS | Errno::EAGAIN | Errno::EINTR) => Ok(false),
            Err(error) => Err(error.into()),
        }
    }

    /// The octets read into `buffer` and the kernel's stamp on CLOCK_REALTIME, or `None` if no frame came.
    pub fn receive(&mut self, buffer: &mut [u8]) -> io::Result<Option<(usize, Nanos)>> {
        let mut parts = [IoSliceMut::new(buffer)];
        let message = match socket::recvmsg::<()>(
            self.socket.as_raw_fd(),
            &mut parts,
            Some(&mut self.control),
            MsgFlags::empty(),
        ) {
            Err(Errno::EAGAIN | Errno::EINTR | Errno::ENETDOWN) => return Ok(None),
            other => other?,
        };
        Ok(message.cmsgs()?.find_map(|control| match control {
            ControlMessageOwned::ScmTimestampns(time) => Some((message.bytes, Nanos(time.num_nanoseconds()))),
            _ => None,
        }))
    }

    /// Frames that the socket had no room for since the last call.
    pub fn overruns(&self) -> io::Result<u32> {
        get_option(self.socket.as_fd(), libc::SOL_PACKET, libc::PACKET_STATISTICS).map(|[_, dropped]| dropped)
    }
}
