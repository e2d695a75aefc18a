//! flower and matchall filters.

use super::Importer;
use super::words::{self, Refusal, Words};
use crate::config::{EtherType, Protocol, Ranged, Stream, Value};
use crate::psfp::{Match, VlanMatch};

const WHOLE_MAC: [&str; 2] = ["48", "ff:ff:ff:ff:ff:ff"];

fn ethertype(word: &str) -> Option<u16> {
    EtherType::parse(if word == "ip" { "ipv4" } else { word }).ok().map(|ethertype| ethertype.0)
}

impl Importer {
    pub(super) fn filter(&mut self, words: &mut Words) -> Result<(), Refusal> {
        let (line, mut port, mut preference, mut protocol, mut is_ingress) =
            (words.line, None, None, "all".to_owned(), false);
        loop {
            match words.word("flower")?.as_str() {
                "dev" => port = Some(self.port(words)?),
                "ingress" => is_ingress = true,
                "parent" => {
                    is_ingress = ["ffff:", "ffff:0", "ffff:fff2"].contains(&words.word("a parent")?.as_str())
                }
                "egress" | "root" => is_ingress = false,
                "pref" | "prio" | "priority" | "preference" => {
                    preference = Some(words.number("a preference")?)
                }
                "protocol" | "proto" => protocol = words.word("a protocol")?,
                "handle" => _ = words.word("a handle")?,
                "chain" => {
                    words.read("chain 0, since foodog has no others", |word| (word == "0").then_some(()))?
                }
                "flower" | "matchall" => break,
                other => return Err(words.unknown(other, "a filter")),
            }
        }
        let port = port
            .filter(|_| is_ingress)
            .ok_or((line, "foodog polices at ingress, so a filter needs a dev and ingress".to_owned()))?;
        let (mut rule, is_tagged) =
            (Match::default(), ["802.1q", "802.1ad", "0x8100", "0x88a8"].contains(&protocol.as_str()));
        if !is_tagged && protocol != "all" {
            // To the kernel, a tagged frame's protocol is its tag's.
            (rule.ethertype, rule.vlan) = (
                Some(ethertype(&protocol).ok_or_else(|| words.unknown(&protocol, "protocol"))?),
                Some(VlanMatch::Untagged),
            );
        }
        while let Some(key) = words.optional(|word| (word != "action").then(|| word.to_owned())) {
            if key.starts_with("vlan_") && !is_tagged {
                return Err(words.refuse(format!("{key} needs protocol 802.1Q")));
            }
            read_key(&key, words, &mut rule)?;
        }
        if let Some(problem) = rule.contradiction() {
            return Err((line, problem.into()));
        }
        let effects = self.actions(words)?;
        if effects.egress.is_some_and(|ports| ports.without(port).is_empty()) {
            return Err((line, "a stream cannot leave by the port that it arrives on".into()));
        }

        let preference = preference.unwrap_or_else(|| {
            self.next_preference = self.next_preference.saturating_sub(1);
            self.next_preference + 1
        });
        // Only a priority says "any tag".
        let priorities = if is_tagged && rule.vlan.is_none() && rule.pcp.is_none() {
            (0..8).map(Some).collect()
        } else {
            vec![rule.pcp]
        };
        for pcp in priorities {
            let name = format!(
                "{}-pref-{preference}-{}",
                self.config.ports[port.index()].name,
                self.streams.len() + 1
            );
            let stream = Stream::new(&name, port, Match { pcp, ..rule });
            self.streams.push((
                preference,
                Stream {
                    gate: effects.gate,
                    meter: effects.meter,
                    max_sdu: effects.max_sdu,
                    queue: effects.priority,
                    egress: effects.egress,
                    ..stream
                },
            ));
        }
        Ok(())
    }
}

fn read_key(key: &str, words: &mut Words, rule: &mut Match) -> Result<(), Refusal> {
    let whole_address = if rule.ethertype == Some(crate::wire::ETHERTYPE_IPV6) { ["128"] } else { ["32"] };
    match key {
        "skip_sw" | "skip_hw" | "verbose" => {}
        "dst_mac" => rule.dst_mac = Some(words.value(key, &WHOLE_MAC)?),
        "src_mac" => rule.src_mac = Some(words.value(key, &WHOLE_MAC)?),
        "vlan_id" => rule.vlan = Some(VlanMatch::Id(words.value::<Ranged<0, 4095>>(key, &[])?.0 as u16)),
        "vlan_prio" => rule.pcp = Some(words.value::<Ranged<0, 7>>(key, &[])?.0 as u8),
        "vlan_ethtype" => rule.ethertype = Some(words.read("an EtherType", ethertype)?),
        "src_ip" => rule.src_ip = Some(words.value(key, &whole_address)?),
        "dst_ip" => rule.dst_ip = Some(words.value(key, &whole_address)?),
        // flower reads a protocol's number as hexadecimal.
        "ip_proto" => {
            rule.protocol = Some(words.read("a protocol", |word| {
                u8::from_str_radix(word.trim_start_matches("0x"), 16)
                    .ok()
                    .or(Protocol::parse(word).ok().map(|protocol| protocol.0))
            })?)
        }
        "src_port" => rule.src_port = Some(words.value::<Ranged<0, 65_535>>(key, &[])?.0 as u16),
        "dst_port" => rule.dst_port = Some(words.value::<Ranged<0, 65_535>>(key, &[])?.0 as u16),
        "ip_tos" => {
            let dscp = |word: &str| {
                Some(
                    u8::try_from(words::c_number(word.strip_suffix("/0xfc").or(word.strip_suffix("/fc"))?)?)
                        .ok()?
                        >> 2,
                )
            };
            rule.dscp =
                Some(words.read("a value with the mask /0xfc, since foodog matches the DSCP alone", dscp)?);
        }
        other => return Err(words.unknown(other, "a match")),
    }
    Ok(())
}
