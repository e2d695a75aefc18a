//! The spelling of single values: durations, rates, addresses, keywords.

use std::fmt;
use std::marker::PhantomData;
use std::net::IpAddr;

use serde::de::{self, Deserialize, Deserializer, Visitor};

use crate::ids::Queue;
use crate::psfp::{MeteredLength, Rate, VlanMatch, YellowAction};
use crate::time::{Instant, NANOS_PER_SECOND, Nanos, Period};
use crate::wire::{self, Mac};

/// Something that a user writes as a string or an integer, in a file or on the command line.
pub trait Value: Sized {
    /// Completes "expected ...".
    fn expected() -> String;

    /// `text` is trimmed and in lower case. `Err(None)` means that it is not of the expected form.
    fn read(text: &str) -> Result<Self, Option<String>>;

    fn parse(text: &str) -> Result<Self, String> {
        Self::read(&text.trim().to_lowercase()).map_err(|cause| {
            let shown: String = text.chars().take(60).collect();
            match cause {
                Some(cause) => format!("{shown:?} {cause}"),
                None => format!("expected {}, found {shown:?}", Self::expected()),
            }
        })
    }
}

/// Deserialises a [`Value`].
#[derive(Clone, Copy, Debug)]
pub struct Parsed<T>(pub T);

impl<'de, T: Value> Deserialize<'de> for Parsed<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ValueVisitor(PhantomData)).map(Self)
    }
}

struct ValueVisitor<T>(PhantomData<T>);

impl<T: Value> Visitor<'_> for ValueVisitor<T> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&T::expected())
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
        T::parse(text).map_err(E::custom)
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<T, E> {
        self.visit_str(&number.to_string())
    }

    fn visit_bool<E: de::Error>(self, flag: bool) -> Result<T, E> {
        self.visit_str(&flag.to_string())
    }
}

/// An exact non-negative number.
struct Ratio(u128, u128);

impl Ratio {
    /// Keeps every product of two decimals and a unit within 128 bits.
    const MAX_DIGITS: usize = 29;

    /// Reads `12`, `1.5`, `1_000` or `1/4800`, and returns it with the unit that follows.
    fn with_unit(text: &str) -> Option<(Self, &str)> {
        let end = text.find(|c: char| !c.is_ascii_digit() && !"._/ ".contains(c)).unwrap_or(text.len());
        let (number, unit) = text.split_at(end);
        if number.bytes().filter(u8::is_ascii_digit).count() > Self::MAX_DIGITS {
            return None;
        }
        let (top, bottom) = number.split_once('/').unwrap_or((number, "1"));
        let (top, bottom) = (Self::decimal(top.trim())?, Self::decimal(bottom.trim())?);
        (bottom.0 != 0).then_some((Self(top.0 * bottom.1, top.1 * bottom.0), unit))
    }

    fn decimal(text: &str) -> Option<Self> {
        let text = text.replace('_', "");
        let (whole, fraction) = text.split_once('.').unwrap_or((&text, ""));
        Some(Self(format!("{whole}{fraction}").parse().ok()?, 10u128.pow(fraction.len() as u32)))
    }

    fn nanoseconds(text: &str) -> Option<Self> {
        let (Self(top, bottom), unit) = Self::with_unit(text)?;
        let scale = match unit {
            "" if top == 0 => 0,
            "ns" => 1,
            "us" | "\u{b5}s" | "\u{3bc}s" => 1_000,
            "ms" => 1_000_000,
            "s" => NANOS_PER_SECOND as u128,
            _ => return None,
        };
        Some(Self(top * scale, bottom))
    }

    fn whole(self, unit: &str) -> Result<u128, String> {
        let exact = self.0.is_multiple_of(self.1);
        exact.then_some(self.0 / self.1).ok_or(format!("is not a whole number of {unit}"))
    }
}

impl Value for Nanos {
    fn expected() -> String {
        r#"a duration in ns, us, ms or s, such as "250us""#.into()
    }

    fn read(text: &str) -> Result<Self, Option<String>> {
        let nanos = Ratio::nanoseconds(text).ok_or(None)?.whole("nanoseconds")?;
        let within = nanos <= Self::MAX.0 as u128;
        within.then_some(Self(nanos as i64)).ok_or(Some("is longer than the limit, 30 days".into()))
    }
}

impl Value for Period {
    fn expected() -> String {
        r#"a period such as "1ms", "1/4800s" or "4800Hz""#.into()
    }

    fn read(text: &str) -> Result<Self, Option<String>> {
        let Ratio(nanos, divisor) = match Ratio::with_unit(text).ok_or(None)? {
            (Ratio(top, bottom), "hz") => Ratio(bottom * NANOS_PER_SECOND as u128, top),
            (Ratio(top, bottom), "khz") => Ratio(bottom * 1_000_000, top),
            _ => Ratio::nanoseconds(text).ok_or(None)?,
        };
        let limits = "is not a period from 1ns to 30 days, in nanoseconds over a divisor of 32 bits";
        Self::from_ratio(nanos, divisor).ok_or(Some(limits.into()))
    }
}

impl Value for Instant {
    fn expected() -> String {
        r#"seconds on the clock, in quotes, such as "1700000000.000250000""#.into()
    }

    fn read(text: &str) -> Result<Self, Option<String>> {
        let nanos = Ratio::nanoseconds(text).or_else(|| Ratio::nanoseconds(&format!("{text}s")));
        let nanos = nanos.ok_or(None)?.whole("nanoseconds")?;
        let late = r#"is after the year 2116; the unit is seconds, unless you end it with "ns""#;
        Self::checked(nanos as i128).ok_or(Some(late.into()))
    }
}

impl Value for Rate {
    fn expected() -> String {
        r#"a rate in bit, kbit, Mbit or Gbit a second, such as "20Mbit""#.into()
    }

    fn read(text: &str) -> Result<Self, Option<String>> {
        let (Ratio(top, bottom), unit) = Ratio::with_unit(text).ok_or(None)?;
        let scale = match unit.strip_suffix("/s").unwrap_or(unit) {
            "" | "bit" => 1,
            "kbit" => 1_000,
            "mbit" => 1_000_000,
            "gbit" => 1_000_000_000,
            unit if unit.ends_with("bps") => {
                return Err(Some(
                    r#"means octets to tc and bits to most people; write "Mbit" or the like"#.into(),
                ));
            }
            _ => return Err(None),
        };
        let rate = Ratio(top * scale, bottom).whole("bits a second")?;
        let within = rate <= Self::MAX.0.into();
        within.then_some(Self(rate as u64)).ok_or(Some("is faster than the limit, 10000Gbit".into()))
    }
}

impl Value for Mac {
    fn expected() -> String {
        r#"a MAC address such as "01:00:5e:00:00:07""#.into()
    }

    fn read(text: &str) -> Result<Self, Option<String>> {
        let groups: Vec<_> = text.split([':', '-', '.']).collect();
        let digits = groups.concat();
        let even =
            matches!(groups.len(), 1 | 3 | 6) && groups.iter().all(|group| group.len() * groups.len() == 12);
        if !even || !digits.bytes().all(|digit| digit.is_ascii_hexdigit()) {
            return Err(None);
        }
        u64::from_str_radix(&digits, 16).map(Self).or(Err(None))
    }
}

impl Value for IpAddr {
    fn expected() -> String {
        "one IPv4 or IPv6 address, with no prefix length".into()
    }

    fn read(text: &str) -> Result<Self, Option<String>> {
        text.parse().or(Err(None))
    }
}

/// An integer from `MIN` to `MAX`.
#[derive(Clone, Copy, Debug)]
pub struct Ranged<const MIN: u32, const MAX: u32>(pub u32);

impl<const MIN: u32, const MAX: u32> Value for Ranged<MIN, MAX> {
    fn expected() -> String {
        format!("a whole number from {MIN} to {MAX}")
    }

    fn read(text: &str) -> Result<Self, Option<String>> {
        let number = text.strip_prefix("0x").map_or_else(|| text.parse(), |hex| u32::from_str_radix(hex, 16));
        number.ok().filter(|number| (MIN..=MAX).contains(number)).map(Self).ok_or(None)
    }
}

impl Value for Queue {
    fn expected() -> String {
        "a queue from 0 to 7".into()
    }

    fn read(text: &str) -> Result<Self, Option<String>> {
        Ranged::<0, 7>::read(text).map(|queue| Self::ALL[queue.0 as usize])
    }
}

impl Value for VlanMatch {
    fn expected() -> String {
        r#"a VLAN ID from 0 to 4095, or "untagged""#.into()
    }

    fn read(text: &str) -> Result<Self, Option<String>> {
        match text {
            "untagged" => Ok(Self::Untagged),
            _ => Ranged::<0, 4095>::read(text).map(|vid| Self::Id(vid.0 as u16)),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct EtherType(pub u16);

impl Value for EtherType {
    fn expected() -> String {
        r#"an EtherType from 0x0600 to 0xffff, or "ipv4", "ipv6", "arp" or "ptp""#.into()
    }

    fn read(text: &str) -> Result<Self, Option<String>> {
        let value = match text {
            "ipv4" => wire::ETHERTYPE_IPV4,
            "ipv6" => wire::ETHERTYPE_IPV6,
            "arp" => 0x0806,
            "ptp" => wire::ETHERTYPE_PTP,
            _ => Ranged::<{ wire::ETHERTYPE_MIN as u32 }, 0xffff>::read(text)?.0 as u16,
        };
        if wire::is_tag_protocol(value) {
            return Err(Some(
                "starts a VLAN tag, and ethertype is the one after all tags; use vlan or pcp".into(),
            ));
        }
        Ok(Self(value))
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Protocol(pub u8);

impl Value for Protocol {
    fn expected() -> String {
        r#""udp", "tcp", "sctp", "icmp", "icmpv6" or an IP protocol number"#.into()
    }

    fn read(text: &str) -> Result<Self, Option<String>> {
        Ok(Self(match text {
            "icmp" => 1,
            "tcp" => wire::PROTOCOL_TCP,
            "udp" => wire::PROTOCOL_UDP,
            "icmpv6" => 58,
            "sctp" => 132,
            _ => Ranged::<0, 255>::read(text)?.0 as u8,
        }))
    }
}

/// A value that is one of a few words.
pub trait Keyword: Copy + PartialEq + 'static {
    const WORDS: &'static [(&'static str, Self)];
}

impl<T: Keyword> Value for T {
    fn expected() -> String {
        T::WORDS.iter().map(|(word, _)| format!("{word:?}")).collect::<Vec<_>>().join(" or ")
    }

    fn read(text: &str) -> Result<Self, Option<String>> {
        T::WORDS.iter().find(|(word, _)| *word == text).map(|&(_, value)| value).ok_or(None)
    }
}

impl Keyword for bool {
    const WORDS: &'static [(&'static str, Self)] = &[("true", true), ("false", false)];
}

impl Keyword for YellowAction {
    const WORDS: &'static [(&'static str, Self)] = &[("mark-dei", Self::MarkDei), ("drop", Self::Drop)];
}

impl Keyword for MeteredLength {
    const WORDS: &'static [(&'static str, Self)] = &[("frame", Self::Frame), ("sdu", Self::Sdu)];
}
