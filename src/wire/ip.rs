//! The fields of IPv4, IPv6 and their transports that identify a stream (IEEE 802.1CB, 6.7).

use std::net::IpAddr;

use super::{ETHERTYPE_IPV4, ETHERTYPE_IPV6, has_ports, u16_at};

const HOP_BY_HOP: u8 = 0;
const ROUTING: u8 = 43;
const FRAGMENT: u8 = 44;
const AUTHENTICATION: u8 = 51;
const DESTINATION_OPTIONS: u8 = 60;
/// Bounds the work that one frame can ask for.
const MAX_EXTENSION_HEADERS: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct IpFields {
    pub src: IpAddr,
    pub dst: IpAddr,
    pub dscp: u8,
    /// `None` where IPv6 extension headers run past the end of the frame.
    pub protocol: Option<u8>,
    /// Source and destination. A later fragment has none.
    pub ports: Option<(u16, u16)>,
    /// Whether IPv6 extension headers precede the transport.
    pub extended: bool,
}

impl IpFields {
    pub fn parse(ethertype: u16, packet: &[u8]) -> Option<Self> {
        match ethertype {
            ETHERTYPE_IPV4 => Self::parse_v4(packet),
            ETHERTYPE_IPV6 => Self::parse_v6(packet),
            _ => None,
        }
    }

    fn parse_v4(packet: &[u8]) -> Option<Self> {
        let header: &[u8; 20] = packet.first_chunk()?;
        let header_octets = usize::from(header[0] & 0x0f) * 4;
        if header[0] >> 4 != 4 || header_octets < header.len() {
            return None;
        }
        let first_fragment = u16_at(header, 6)? & 0x1fff == 0;
        Some(Self {
            src: IpAddr::from(*header[12..].first_chunk::<4>()?),
            dst: IpAddr::from(*header[16..].first_chunk::<4>()?),
            dscp: header[1] >> 2,
            protocol: Some(header[9]),
            ports: ports(header[9], packet, header_octets).filter(|_| first_fragment),
            extended: false,
        })
    }

    fn parse_v6(packet: &[u8]) -> Option<Self> {
        let header: &[u8; 40] = packet.first_chunk()?;
        if header[0] >> 4 != 6 {
            return None;
        }
        let transport = find_transport(packet, header[6], header.len());
        Some(Self {
            src: IpAddr::from(*header[8..].first_chunk::<16>()?),
            dst: IpAddr::from(*header[24..].first_chunk::<16>()?),
            dscp: (u16_at(header, 0)? >> 6 & 0x3f) as u8,
            protocol: transport.map(|(protocol, _)| protocol),
            ports: transport.and_then(|(protocol, start)| ports(protocol, packet, start?)),
            extended: transport != Some((header[6], Some(header.len()))),
        })
    }
}

/// The upper-layer protocol, and where its header starts unless this is a later fragment.
fn find_transport(packet: &[u8], mut next: u8, mut at: usize) -> Option<(u8, Option<usize>)> {
    for _ in 0..=MAX_EXTENSION_HEADERS {
        let length_field = || packet.get(at + 1).map(|&length| usize::from(length));
        let octets = match next {
            HOP_BY_HOP | ROUTING | DESTINATION_OPTIONS => (length_field()? + 1) * 8,
            AUTHENTICATION => (length_field()? + 2) * 4,
            FRAGMENT if u16_at(packet, at + 2)? >> 3 != 0 => return Some((packet[at], None)),
            FRAGMENT => 8,
            _ => return Some((next, Some(at))),
        };
        next = packet[at];
        at += octets;
    }
    None
}

fn ports(protocol: u8, packet: &[u8], at: usize) -> Option<(u16, u16)> {
    has_ports(protocol).then_some((u16_at(packet, at)?, u16_at(packet, at + 2)?))
}

#[cfg(test)]
mod tests {
    use super::*;

    const PORTS: [u8; 4] = [0x12, 0x34, 0x13, 0x8c];

    fn v4(first_octet: u8, fragment: u8, options: &[u8]) -> Vec<u8> {
        let header = [first_octet, 0xb8, 0, 0, 0, 0, 0x20, fragment, 64, 17, 0, 0];
        [&header[..], &[192, 0, 2, 1, 192, 0, 2, 9], options, &PORTS].concat()
    }

    fn v6(next: u8, extensions: &[u8]) -> Vec<u8> {
        [&[0x6b, 0x80, 0, 0, 0, 0, next, 64][..], &[0; 32], extensions, &PORTS].concat()
    }

    #[test]
    fn ports_follow_ipv4_options() {
        let ip = IpFields::parse(ETHERTYPE_IPV4, &v4(0x46, 0, &[1, 1, 1, 0])).unwrap();
        assert_eq!((ip.dscp, ip.ports), (46, Some((0x1234, 5004))));
        assert_eq!(ip.dst.to_string(), "192.0.2.9");
    }

    #[test]
    fn later_fragments_have_a_protocol_and_no_ports() {
        let four = IpFields::parse(ETHERTYPE_IPV4, &v4(0x45, 1, &[])).unwrap();
        let six = IpFields::parse(ETHERTYPE_IPV6, &v6(44, &[17, 0, 0, 8, 0, 0, 0, 0])).unwrap();
        assert_eq!((four.protocol, four.ports), (Some(17), None));
        assert_eq!((six.protocol, six.ports), (Some(17), None));
    }

    #[test]
    fn ports_follow_ipv6_extension_headers() {
        let chain = [[44, 0, 1, 4, 0, 0, 0, 0], [17, 0, 0, 1, 0, 0, 0, 0]].concat();
        let ip = IpFields::parse(ETHERTYPE_IPV6, &v6(0, &chain)).unwrap();
        assert_eq!((ip.dscp, ip.protocol, ip.ports), (46, Some(17), Some((0x1234, 5004))));
    }

    #[test]
    fn a_packet_cut_anywhere_has_no_ports() {
        let packet = v6(0, &[17, 0, 1, 4, 0, 0, 0, 0]);
        for cut in 0..packet.len() {
            let ports = IpFields::parse(ETHERTYPE_IPV6, &packet[..cut]).and_then(|ip| ip.ports);
            assert_eq!(ports, None, "{cut} octets");
        }
    }
}
