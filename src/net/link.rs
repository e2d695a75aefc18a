//! Interfaces as rtnetlink shows them. Unlike sysfs, it follows the thread's network namespace.

use std::io;

use netlink_packet_core::{
    NLM_F_ACK, NLM_F_CREATE, NLM_F_EXCL, NLM_F_REQUEST, NetlinkMessage, NetlinkPayload,
};
use netlink_packet_route::RouteNetlinkMessage as Route;
use netlink_packet_route::link::{
    InfoData, InfoKind, InfoVeth, LinkAttribute, LinkFlags, LinkInfo, LinkLayerType, LinkMessage, LinkXdp,
};
use netlink_sys::{Socket, SocketAddr, protocols::NETLINK_ROUTE};
use nix::sched::{CloneFlags, unshare};

use crate::error::{Context, Error};

#[derive(Clone, Debug, Default)]
pub struct Link {
    pub name: String,
    pub index: u32,
    pub mtu: u32,
    pub is_ethernet: bool,
    pub is_veth: bool,
    /// The index of a veth's other end, if that is in this namespace.
    pub veth_peer: Option<u32>,
    /// Administratively up.
    pub up: bool,
    pub carrier: bool,
    /// The ID of the XDP program that is attached.
    pub xdp_program: Option<u32>,
    /// Frames that the NIC had no buffer or no room for.
    pub rx_missed: u64,
}

impl From<LinkMessage> for Link {
    fn from(message: LinkMessage) -> Self {
        let header = message.header;
        let mut link = Self {
            index: header.index,
            is_ethernet: header.link_layer_type == LinkLayerType::Ether,
            up: header.flags.contains(LinkFlags::Up),
            carrier: header.flags.contains(LinkFlags::LowerUp),
            ..Self::default()
        };
        let peer_is_here =
            !message.attributes.iter().any(|attribute| matches!(attribute, LinkAttribute::LinkNetNsId(_)));
        for attribute in message.attributes {
            match attribute {
                LinkAttribute::IfName(name) => link.name = name,
                LinkAttribute::Link(peer) if peer_is_here => link.veth_peer = Some(peer),
                LinkAttribute::Mtu(mtu) => link.mtu = mtu,
                LinkAttribute::LinkInfo(info) => {
                    link.is_veth = info.contains(&LinkInfo::Kind(InfoKind::Veth))
                }
                LinkAttribute::Stats64(stats) => {
                    link.rx_missed = stats.rx_missed_errors + stats.rx_fifo_errors
                }
                LinkAttribute::Xdp(xdp) => {
                    link.xdp_program = xdp.iter().find_map(|part| match part {
                        LinkXdp::ProgId(id) | LinkXdp::DrvProgId(id) | LinkXdp::SkbProgId(id) => Some(*id),
                        _ => None,
                    });
                }
                _ => {}
            }
        }
        link.veth_peer = link.veth_peer.filter(|_| link.is_veth);
        link
    }
}

#[derive(Debug)]
pub struct Netlink(Socket);

impl Netlink {
    pub fn open() -> crate::error::Result<Self> {
        let open = || {
            let mut socket = Socket::new(NETLINK_ROUTE)?;
            socket.bind_auto()?;
            socket.connect(&SocketAddr::new(0, 0))?;
            io::Result::Ok(Self(socket))
        };
        open().or_failed("cannot open a netlink socket")
    }

    /// Moves this thread into a new network namespace. It has no name, so the kernel removes it and
    /// all that is in it when the process ends, however it ends.
    pub fn in_new_namespace() -> crate::error::Result<Self> {
        unshare(CloneFlags::CLONE_NEWNET).or_failed("cannot make a network namespace")?;
        // Keeps new links from announcing themselves. A kernel without IPv6 has no such file, and no need.
        let _ = std::fs::write("/proc/sys/net/ipv6/conf/default/disable_ipv6", "1");
        Self::open()
    }

    /// Sends one request and returns the link in its answer, if it has one.
    fn ask(&self, request: Route, flags: u16) -> io::Result<Option<Link>> {
        let mut message = NetlinkMessage::from(request);
        message.header.flags = NLM_F_REQUEST | flags;
        message.finalize();
        let mut octets = vec![0; message.buffer_len()];
        message.serialize(&mut octets);
        self.0.send(&octets, 0)?;
        let (octets, _) = self.0.recv_from_full()?;
        match NetlinkMessage::<Route>::deserialize(&octets).map_err(io::Error::other)?.payload {
            NetlinkPayload::InnerMessage(Route::NewLink(link)) => Ok(Some(link.into())),
            NetlinkPayload::Error(error) if error.code.is_some() && error.raw_code() != -libc::ENODEV => {
                Err(error.to_io())
            }
            _ => Ok(None),
        }
    }

    /// The interface that a user named. `place` is where they did, for the error.
    pub fn require(&self, name: &str, place: &str) -> crate::error::Result<Link> {
        let fits = name.len() < libc::IFNAMSIZ && !name.contains('\0');
        let link = if fits { self.ask(Route::GetLink(named(name)), 0) } else { Ok(None) };
        let link = link.or_failed(format_args!("cannot look up interface {name:?}"))?;
        link.ok_or_else(|| {
            Error::Input(format!("{place}: there is no interface {name:?}; `ip link` lists them"))
        })
    }

    pub fn ethernet_interfaces(&self) -> crate::error::Result<Vec<String>> {
        let all = nix::net::if_::if_nameindex().or_failed("cannot list the interfaces")?;
        let links = all.iter().filter_map(|interface| self.by_index(interface.index()).ok()?);
        Ok(links.filter(|link| link.is_ethernet).map(|link| link.name).collect())
    }

    /// `None` once the interface is gone.
    pub fn by_index(&self, index: u32) -> io::Result<Option<Link>> {
        let mut message = LinkMessage::default();
        message.header.index = index;
        self.ask(Route::GetLink(message), 0)
    }

    /// Makes a pair of linked virtual interfaces and brings both up.
    pub fn add_veth_pair(&self, name: &str, peer: &str) -> io::Result<()> {
        let mut message = named(name);
        let peer_info = LinkInfo::Data(InfoData::Veth(InfoVeth::Peer(named(peer))));
        message.attributes.push(LinkAttribute::LinkInfo(vec![LinkInfo::Kind(InfoKind::Veth), peer_info]));
        self.ask(Route::NewLink(message), NLM_F_ACK | NLM_F_CREATE | NLM_F_EXCL)?;
        for end in [name, peer] {
            let mut message = named(end);
            (message.header.flags, message.header.change_mask) = (LinkFlags::Up, LinkFlags::Up);
            self.ask(Route::SetLink(message), NLM_F_ACK)?;
        }
        Ok(())
    }
}

fn named(name: &str) -> LinkMessage {
    let mut message = LinkMessage::default();
    message.attributes.push(LinkAttribute::IfName(name.into()));
    message
}
