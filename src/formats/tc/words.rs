//! The words of one command, and tc's ways of writing numbers.

use crate::config::Value;
use crate::psfp::Rate;
use crate::time::Nanos;

/// A line, and what is wrong there.
pub type Refusal = (usize, String);

pub struct Words<'a> {
    rest: &'a [(usize, String)],
    /// That of the last word that was taken.
    pub line: usize,
}

/// A decimal number and its unit, as a whole number of `scale(unit)`.
fn scaled(text: &str, scale: impl Fn(&str) -> Option<(u128, u128)>) -> Option<u128> {
    let (number, unit) =
        text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len()));
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    let ((times, over), digits) = (scale(unit)?, format!("{whole}{fraction}").parse::<u128>().ok()?);
    let (top, bottom) =
        (digits.checked_mul(times)?, 10u128.checked_pow(fraction.len() as u32)?.checked_mul(over)?);
    top.is_multiple_of(bottom).then_some(top / bottom)
}

/// As C reads it: hexadecimal after `0x`, and octal after `0`.
pub fn c_number(text: &str) -> Option<u64> {
    match text.strip_prefix("0x") {
        Some(digits) => u64::from_str_radix(digits, 16).ok(),
        None => u64::from_str_radix(text, if text.starts_with('0') { 8 } else { 10 }).ok(),
    }
}

/// Without a unit it is nanoseconds.
pub fn nanoseconds(text: &str) -> Option<i64> {
    let scale = |unit: &str| match unit.trim_end_matches("ecs").trim_end_matches("ec") {
        "" | "ns" => Some((1, 1)),
        "us" | "\u{b5}s" | "\u{3bc}s" => Some((1000, 1)),
        "ms" => Some((1_000_000, 1)),
        "s" => Some((1_000_000_000, 1)),
        _ => None,
    };
    scaled(text, scale)?.try_into().ok()
}

pub fn interval(text: &str) -> Option<Nanos> {
    let nanos = c_number(text).map_or_else(|| nanoseconds(text), |nanos| nanos.try_into().ok())?;
    (1..=u32::MAX.into()).contains(&nanos).then_some(Nanos(nanos))
}

/// In octets. Its multiples are of 1024.
pub fn size(text: &str) -> Option<u32> {
    let scale = |unit: &str| {
        let (prefix, over) =
            unit.strip_suffix("bit").map_or((unit.trim_end_matches('b'), 1), |prefix| (prefix, 8));
        Some((1 << (10 * ["", "k", "m", "g"].iter().position(|&known| known == prefix)?), over))
    };
    scaled(text, scale)?.try_into().ok()
}

/// To tc, `bps` is octets a second.
pub fn rate(text: &str) -> Option<Rate> {
    let scale = |unit: &str| {
        let (prefix, bits) = unit
            .strip_suffix("bps")
            .map(|prefix| (prefix, 8))
            .or(unit.strip_suffix("bit").map(|prefix| (prefix, 1)))
            .or(unit.is_empty().then_some(("", 1)))?;
        let (prefix, base) = prefix.strip_suffix('i').map_or((prefix, 1000u128), |prefix| (prefix, 1024));
        Some((bits * base.pow(["", "k", "m", "g", "t"].iter().position(|&known| known == prefix)? as u32), 1))
    };
    Some(Rate(scaled(text, scale)?.try_into().ok()?)).filter(|&rate| rate <= Rate::MAX)
}

impl<'a> Words<'a> {
    pub fn new(words: &'a [(usize, String)]) -> Self {
        Self { rest: words, line: words.first().map_or(1, |word| word.0) }
    }

    pub fn refuse(&self, message: impl Into<String>) -> Refusal {
        (self.line, message.into())
    }

    pub fn unknown(&self, word: &str, within: &str) -> Refusal {
        self.refuse(format!(
            "foodog cannot express {:?} in {within}",
            word.chars().take(40).collect::<String>()
        ))
    }

    pub fn verbatim(&mut self, what: &str) -> Result<&'a str, Refusal> {
        let ((line, word), rest) = self
            .rest
            .split_first()
            .ok_or_else(|| self.refuse(format!("the command ends where {what} should be")))?;
        (self.line, self.rest) = (*line, rest);
        Ok(word)
    }

    /// In lower case, as all but names are.
    pub fn word(&mut self, what: &str) -> Result<String, Refusal> {
        self.verbatim(what).map(str::to_lowercase)
    }

    pub fn next(&mut self) -> Option<String> {
        self.word("").ok()
    }

    pub fn peek(&self) -> Option<&'a str> {
        self.rest.first().map(|word| word.1.as_str())
    }

    pub fn peek_after(&self, key: &str) -> Option<&'a str> {
        self.rest.windows(2).find(|pair| pair[0].1 == key).map(|pair| pair[1].1.as_str())
    }

    /// Takes the next word only if `read` makes something of it.
    pub fn optional<T>(&mut self, read: impl FnOnce(&str) -> Option<T>) -> Option<T> {
        let value = read(&self.rest.first()?.1.to_lowercase())?;
        self.next().map(|_| value)
    }

    pub fn several<T>(&mut self, read: impl Fn(&str) -> Option<T>) -> Vec<T> {
        std::iter::from_fn(|| self.optional(&read)).collect()
    }

    pub fn read<T>(&mut self, what: &str, read: impl FnOnce(&str) -> Option<T>) -> Result<T, Refusal> {
        let word = self.word(what)?;
        read(&word).ok_or_else(|| {
            self.refuse(format!("expected {what}, found {:?}", word.chars().take(40).collect::<String>()))
        })
    }

    pub fn number(&mut self, what: &str) -> Result<u32, Refusal> {
        self.read(what, |word| word.parse().ok().or_else(|| c_number(word)?.try_into().ok()))
    }

    /// A value as a configuration has it, with perhaps one of `whole_masks` after a slash.
    pub fn value<T: Value>(&mut self, key: &str, whole_masks: &[&str]) -> Result<T, Refusal> {
        let word = self.word(key)?;
        let (value, mask) =
            word.split_once('/').map_or((word.as_str(), None), |(value, mask)| (value, Some(mask)));
        if mask.is_some_and(|mask| !whole_masks.contains(&mask)) {
            return Err(self.refuse(format!("{key}: foodog matches one value, and cannot express this mask")));
        }
        T::parse(value).map_err(|cause| self.refuse(format!("{key}: {cause}")))
    }
}
