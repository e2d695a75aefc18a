//! taprio, mqprio and cbs. A traffic class becomes the queue of its number.

use super::Importer;
use super::action::Timing;
use super::words::{self, Refusal, Words};
use crate::ids::{PortId, Queue};
use crate::psfp::Rate;
use crate::shaper::{Queues, ScheduleSpec};

/// The two hexadecimal halves of `100:1`.
fn handle(word: &str) -> Option<(u32, u32)> {
    let (major, minor) = word.split_once(':').unwrap_or((word, ""));
    let half = |digits: &str| {
        if digits.is_empty() {
            Some(0)
        } else {
            u32::from_str_radix(digits.trim_start_matches("0x"), 16).ok()
        }
    };
    half(major).zip(half(minor))
}

impl Importer {
    pub(super) fn qdisc(&mut self, words: &mut Words) -> Result<(), Refusal> {
        let (mut port, mut own, mut parent) = (None, None, None);
        let kind = loop {
            match words.word("a qdisc")?.as_str() {
                "dev" => port = Some(self.port(words)?),
                "root" | "stab" => {}
                "handle" => own = Some(words.read("a handle such as 100:", handle)?.0),
                "parent" => {
                    parent = words.read("root, or a class such as 100:1", |word| {
                        if word == "root" { Some(None) } else { handle(word).map(Some) }
                    })?
                }
                // A size table. foodog counts a frame's wire overhead by itself.
                "overhead" | "linklayer" | "mpu" | "mtu" | "tsize" => _ = words.word("a value")?,
                kind => break kind.to_owned(),
            }
        };
        let port = port.ok_or_else(|| words.refuse("a qdisc needs a dev"))?;
        match kind.as_str() {
            "clsact" | "ingress" => Ok(()),
            "taprio" | "mqprio" if parent.is_none() => self.root(port, own, kind == "taprio", words),
            "cbs" => self.cbs(port, parent, words),
            other => Err(words.unknown(other, "this place among a port's qdiscs")),
        }
    }

    fn root(
        &mut self,
        port: PortId,
        handle: Option<u32>,
        is_timed: bool,
        words: &mut Words,
    ) -> Result<(), Refusal> {
        let (line, mut timing, mut entries) = (words.line, Timing::default(), Vec::new());
        let (mut count, mut map, mut tx_queues, mut max_sdus) =
            (None, Vec::<usize>::new(), Vec::new(), Vec::<u32>::new());
        while let Some(key) = words.next() {
            match key.as_str() {
                _ if is_timed && self.timing(&mut timing, &key, words)? => {}
                "num_tc" => {
                    count = Some(words.read("1 to 8 traffic classes", |word| {
                        word.parse().ok().filter(|count| (1..=Queue::COUNT).contains(count))
                    })?)
                }
                "map" => map = words.several(|word| word.parse().ok()),
                "queues" => {
                    tx_queues = words.several(|word| {
                        let (count, first) = word.split_once('@')?;
                        first
                            .parse::<u16>()
                            .ok()
                            .zip(count.parse::<u16>().ok())
                            .map(|(first, count)| first.into()..u32::from(first) + u32::from(count))
                    });
                }
                "max-sdu" => max_sdus = words.several(|word| word.parse().ok()),
                "hw" | "txtime-delay" => _ = words.word("a value")?,
                "flags" => {
                    if words.number("flags")? != 0 {
                        self.warn(words.line, "foodog runs the schedule in software; if its base time is on the NIC's clock, name that as clock.source");
                    }
                }
                "fp" => {
                    if words.several(|word| ["e", "p"].contains(&word).then_some(word == "p")).contains(&true)
                    {
                        return Err(words.refuse("foodog has no frame preemption"));
                    }
                }
                "sched-entry" if is_timed => {
                    words
                        .read("S, since H and R need frame preemption", |word| (word == "s").then_some(()))?;
                    let mask = words.read("a hexadecimal mask of up to 8 classes", |word| {
                        u8::from_str_radix(word.trim_start_matches("0x"), 16).ok()
                    })?;
                    let is_octal = words.peek().is_some_and(|word| {
                        word.len() > 1
                            && word.starts_with('0')
                            && word.bytes().all(|digit| digit.is_ascii_digit())
                    });
                    let interval = words.read("an interval from 1ns to 4.29s", |word| {
                        words::interval(word).filter(|_| !is_octal || words::c_number(word).is_some())
                    })?;
                    self.warnings.extend(is_octal.then(|| {
                        (
                            words.line,
                            format!("an interval with a leading zero is octal to tc, so this is {interval}"),
                        )
                    }));
                    entries.push((Queues(mask), interval));
                }
                other => return Err(words.unknown(other, "this qdisc")),
            }
        }
        // A qdisc that only replaces a schedule leaves the classes as they are.
        if let Some(count) = count {
            if map.len() > 16 || max_sdus.len() > 16 || map.iter().any(|&class| class >= count) {
                return Err((line, format!("map has up to 16 classes, each below num_tc, which is {count}")));
            }
            self.map(
                line,
                std::array::from_fn(|priority| Queue::ALL[map.get(priority).copied().unwrap_or(0)]),
            )?;
            self.roots.insert(port, (handle, tx_queues));
        } else if !self.roots.contains_key(&port) {
            return Err((line, "this qdisc needs num_tc and map".into()));
        }
        let egress = &mut self.config.ports[port.index()].egress;
        egress
            .queues
            .iter_mut()
            .zip(max_sdus)
            .for_each(|(queue, sdu)| queue.max_sdu = (sdu > 0).then_some(sdu));
        egress.schedule = None;
        if is_timed {
            let cycles = timing.cycles(entries.iter().map(|entry| entry.1)).filter(|_| !entries.is_empty());
            let cycles = cycles
                .ok_or((line, "taprio needs a sched-entry, and a cycle of at most 30 days".to_owned()))?;
            egress.schedule = Some(ScheduleSpec {
                cycles,
                extension: timing.extension,
                entries,
                initially_open: Queues::ALL,
            });
        }
        Ok(())
    }

    fn map(&mut self, line: usize, classes: [Queue; 16]) -> Result<(), Refusal> {
        match self.classes.replace((classes, line)) {
            Some((earlier, other)) if earlier[..8] != classes[..8] => Err((
                line,
                format!(
                    "foodog picks a frame's queue at ingress, so this map must equal that of line {other}"
                ),
            )),
            Some(_) => Ok(()),
            None => {
                self.warn(line, "map is by the kernel's skb priority, and foodog applies it to the PCP of a frame's tag; the highest class that may send goes first");
                Ok(())
            }
        }
    }

    fn cbs(&mut self, port: PortId, parent: Option<(u32, u32)>, words: &mut Words) -> Result<(), Refusal> {
        let (line, mut idle, mut send) = (words.line, 0, 0);
        while let Some(key) = words.next() {
            let value = words.read("a number", |word| word.parse::<i32>().ok())?;
            match key.as_str() {
                "idleslope" => idle = i64::from(value),
                "sendslope" => send = i64::from(value),
                "hicredit" | "locredit" | "offload" => {}
                other => return Err(words.unknown(other, "cbs")),
            }
        }
        let root = parent
            .zip(self.roots.get(&port))
            .filter(|((major, _), (handle, _))| handle.is_none_or(|handle| handle == *major));
        let class = root.and_then(|((_, minor), (_, tx_queues))| {
            tx_queues.iter().position(|queues| queues.contains(&minor.wrapping_sub(1)))
        });
        let class = class.filter(|&class| class < Queue::COUNT).ok_or((
            line,
            "the parent of cbs must be a queue of an earlier taprio or mqprio on its device".to_owned(),
        ))?;
        if idle <= 0 || send > 0 {
            return Err((line, "cbs needs an idleslope above zero, and a sendslope below it".into()));
        }
        let egress = &mut self.config.ports[port.index()].egress;
        egress.queues[class].idle_slope = Some(Rate(1000 * idle as u64));
        egress.speed = (send < 0).then_some(Rate(1000 * (idle - send) as u64)).or(egress.speed);
        self.warn(line, "foodog's credit follows from the idle slope and the link's speed, as the standard's does, and has no hicredit or locredit");
        Ok(())
    }
}
