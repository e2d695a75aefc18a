//! Stream identification against trying every stream in turn.

use std::net::IpAddr;

use proptest::prelude::*;
use proptest::sample::select;

use super::*;
use crate::psfp::{Match, VlanMatch};
use crate::wire::IpFields;

// Few values for each field, zero among them, so that rules overlap and absent fields are tempting.
fn macs() -> impl Strategy<Value = Mac> {
    select(vec![Mac(0), Mac(1), Mac::BROADCAST])
}

fn addresses() -> impl Strategy<Value = IpAddr> {
    select(vec!["0.0.0.0", "192.0.2.9", "::", "::c000:209", "2001:db8::c000:209"])
        .prop_map(|text| text.parse().unwrap())
}

fn sometimes<T: std::fmt::Debug>(values: impl Strategy<Value = T>) -> impl Strategy<Value = Option<T>> {
    prop::option::weighted(0.2, values)
}

fn rules() -> impl Strategy<Value = Match> {
    let vlans = select(vec![VlanMatch::Untagged, VlanMatch::Id(0), VlanMatch::Id(4095)]);
    let link = (
        sometimes(macs()),
        sometimes(macs()),
        sometimes(vlans),
        sometimes(select(vec![0, 7])),
        sometimes(select(vec![0x0800, 0x86dd, 0x88b5])),
    );
    let ip = (
        sometimes(addresses()),
        sometimes(addresses()),
        sometimes(select(vec![0, 63])),
        sometimes(select(vec![1, 6, 17])),
    );
    (link, ip, sometimes(0..2u16), sometimes(0..2u16)).prop_map(
        |((dst_mac, src_mac, vlan, pcp, ethertype), (src_ip, dst_ip, dscp, protocol), src_port, dst_port)| {
            Match {
                dst_mac,
                src_mac,
                vlan,
                pcp,
                ethertype,
                src_ip,
                dst_ip,
                dscp,
                protocol,
                src_port,
                dst_port,
            }
        },
    )
}

fn headers() -> impl Strategy<Value = Headers> {
    let tag = prop::option::of(select(vec![0, 0x1000, 0x0fff, 0xe000, 0xffff]).prop_map(Tag));
    let ip = (addresses(), addresses(), select(vec![0, 63]), select(vec![1, 6, 17]), (0..2u16, 0..2u16));
    (macs(), macs(), tag, ip).prop_map(|(dst, src, tag, (src_ip, dst_ip, dscp, protocol, ports))| {
        let ports = (protocol != 1).then_some(ports);
        let ip =
            IpFields { src: src_ip, dst: dst_ip, dscp, protocol: Some(protocol), ports, extended: false };
        match (src_ip.is_ipv4(), dst_ip.is_ipv4()) {
            (true, true) => Headers { dst, src, tag, ethertype: 0x0800, ip: Some(ip) },
            (false, false) => Headers { dst, src, tag, ethertype: 0x86dd, ip: Some(ip) },
            _ => Headers { dst, src, tag, ethertype: 0x88b5, ip: None },
        }
    })
}

fn matches(rule: &Match, frame: &Headers) -> bool {
    fn fits<T: PartialEq>(wanted: Option<T>, actual: Option<T>) -> bool {
        wanted.is_none() || wanted == actual
    }
    let ports = frame.ip.and_then(|ip| ip.ports);
    fits(rule.dst_mac, Some(frame.dst))
        && fits(rule.src_mac, Some(frame.src))
        && fits(rule.vlan, Some(frame.tag.map_or(VlanMatch::Untagged, |tag| VlanMatch::Id(tag.0 % 4096))))
        && fits(rule.pcp, frame.tag.map(|tag| (tag.0 / 8192) as u8))
        && fits(rule.ethertype, Some(frame.ethertype))
        && fits(rule.src_ip, frame.ip.map(|ip| ip.src))
        && fits(rule.dst_ip, frame.ip.map(|ip| ip.dst))
        && fits(rule.dscp, frame.ip.map(|ip| ip.dscp))
        && fits(rule.protocol, frame.ip.and_then(|ip| ip.protocol))
        && fits(rule.src_port, ports.map(|ports| ports.0))
        && fits(rule.dst_port, ports.map(|ports| ports.1))
}

proptest! {
    #![proptest_config(cases(500))]

    #[test]
    fn the_first_stream_that_matches_wins(mut rules in prop::collection::vec(rules(), 0..40), frames in prop::collection::vec(headers(), 40)) {
        // The configuration refuses these contradictions.
        rules.retain(|rule| rule.src_ip.zip(rule.dst_ip).is_none_or(|(src, dst)| src.is_ipv4() == dst.is_ipv4()));
        rules.retain(|rule| rule.pcp.is_none() || rule.vlan != Some(VlanMatch::Untagged));
        let identifier = Identifier::new((0..).map(StreamId).zip(&rules));
        for headers in frames {
            let mut data = Vec::new();
            build_frame(&mut data, &headers, &[], 0);
            let found = identifier.identify(&Frame::parse(&data, 60).unwrap(), &data);
            prop_assert_eq!(found.map(StreamId::index), rules.iter().position(|rule| matches(rule, &headers)), "{:?}", headers);
        }
    }

    #[test]
    fn any_octets_get_a_verdict(ethertype in select(vec![0x0800u16, 0x86dd, 0x8100, 0x88f7]), rest in prop::collection::vec(select(vec![0u8, 0x81, 0x45, 0x4f, 0x60, 17, 44, 0xff]), 0..90), cut in 0..110usize) {
        let tables = compile("ptp = \"host\"\n[[stream]]\nname = \"s\"\nport = \"p\"\nmatch = { dst-port = 0 }\nmax-sdu = 1", Writers::One);
        let mut data = [&[2; 12][..], &ethertype.to_be_bytes(), &rest].concat();
        data.truncate(cut);
        let verdict = police(&tables, &data, 0).0.verdict;
        prop_assert!(verdict != Verdict::Malformed || data.len() < 14 || ethertype == 0x8100);
        prop_assert!(verdict == Verdict::Malformed || data.len() >= 14);
    }
}

#[test]
fn the_number_of_lookups_does_not_grow_with_the_streams() {
    let tables = compile(&(0..16_384).map(stream).collect::<String>(), Writers::One);
    assert_eq!(tables.ports[0].identifier.probes(), 1);
}

#[test]
fn link_local_frames_go_to_the_host_even_past_a_catch_all_and_bpdus_do_not() {
    let tables = compile("[[stream]]\nname = \"all\"\nport = \"p\"\nmatch = {}\nmax-sdu = 1", Writers::One);
    let verdict = |last: usize| police(&tables, &frame(0x0180_c200_0000 + last, 46, false), 0).0.verdict;
    assert_eq!(
        [0x00, 0x01, 0x0e, 0x0f, 0x10].map(verdict),
        [Verdict::Oversize, Verdict::Host, Verdict::Host, Verdict::Host, Verdict::Oversize]
    );
}
