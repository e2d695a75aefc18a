//! Reads tc commands as people paste them. Nothing is ever executed.

mod action;
mod filter;
mod qdisc;
mod shell;
mod words;

use std::collections::HashMap;

use super::Imported;
use crate::config::{Config, ConfigError, MAX_STREAMS, Port, Stream};
use crate::ids::{PortId, Queue};
use words::{Refusal, Words};

const MAX_ERRORS: usize = 50;
const MAX_WORDS: usize = 4_000_000;

#[derive(Debug)]
struct Importer {
    config: Config,
    warnings: Vec<(usize, String)>,
    /// Each with its preference. Their queues are still priorities.
    streams: Vec<(u32, Stream)>,
    /// What `index N` names: a gate, or a policer's meter and maximum SDU.
    gates: HashMap<u32, usize>,
    policers: HashMap<u32, (Option<usize>, Option<u32>)>,
    /// The class for each priority, and the line that said so.
    classes: Option<([Queue; 16], usize)>,
    /// By port: the root qdisc's handle, and the TX queues of each class.
    roots: HashMap<PortId, (Option<u32>, Vec<std::ops::Range<u32>>)>,
    /// The preference that the kernel gives the next filter that states none.
    next_preference: u32,
}

/// Fails with every command that is refused.
pub fn import(text: &str, origin: &str) -> Result<Imported, Vec<ConfigError>> {
    within_limits(text).map_err(|excess| vec![ConfigError::new(origin, None, excess)])?;
    let script = shell::Script::read(&shell::without_colours(text));
    let mut importer = Importer {
        config: Config::blank(origin),
        warnings: script.warnings,
        streams: Vec::new(),
        gates: HashMap::new(),
        policers: HashMap::new(),
        classes: None,
        roots: HashMap::new(),
        next_preference: 49_152,
    };
    let mut errors = script.errors;
    errors.extend(
        script
            .commands
            .iter()
            .filter_map(|command| importer.command(&mut Words::new(command)).err())
            .take(MAX_ERRORS),
    );
    errors.sort_by_key(|error| error.0);
    let placed = |(line, message): (usize, String)| ConfigError::new(origin, Some(line), message);
    if !errors.is_empty() {
        return Err(errors.into_iter().take(MAX_ERRORS).map(placed).collect());
    } else if importer.config.ports.is_empty() {
        return Err(vec![ConfigError::new(origin, None, "has no tc command that sets up a device")]);
    }
    importer.finish();
    importer.warnings.sort_by_key(|warning| warning.0);
    Ok(Imported { config: importer.config, warnings: importer.warnings.into_iter().map(placed).collect() })
}

fn within_limits(text: &str) -> Result<(), String> {
    let (mut words, mut filters) = (0, 0);
    for word in text.split(|c: char| c == ';' || c.is_whitespace()).filter(|word| !word.is_empty()) {
        words += 1;
        filters += usize::from(["flower", "matchall"].iter().any(|kind| word.eq_ignore_ascii_case(kind)));
        if words > MAX_WORDS || filters > MAX_STREAMS {
            return Err(format!("is past the limits, {MAX_STREAMS} filters and {MAX_WORDS} words"));
        }
    }
    Ok(())
}

impl Importer {
    fn warn(&mut self, line: usize, message: impl Into<String>) {
        self.warnings.push((line, message.into()));
    }

    fn port(&mut self, words: &mut Words) -> Result<PortId, Refusal> {
        let (name, ports) = (words.verbatim("a device")?, &mut self.config.ports);
        let index = ports.iter().position(|port| port.name == name).unwrap_or(ports.len());
        if index == PortId::LIMIT || name.len() > 15 || name.contains(['/', ' ']) {
            return Err(words.refuse(format!(
                "{name:?} is no device's name, or is past the limit of {} devices",
                PortId::LIMIT
            )));
        }
        ports.extend((index == ports.len()).then(|| Port::new(name)));
        Ok(PortId(index as u8))
    }

    fn command(&mut self, words: &mut Words) -> Result<(), Refusal> {
        let mut object = words.word("qdisc, filter or actions")?;
        while object.starts_with('-') {
            if ["-b", "-batch", "-n", "-netns"].contains(&object.as_str()) {
                return Err(words.refuse(format!("{object} is not read; paste the commands for one bridge")));
            }
            object = words.word("qdisc, filter or actions")?;
        }
        let verb = words.next().unwrap_or("show".into());
        // tc takes any start of these words.
        let is = |word: &str, whole: &str| whole.starts_with(word);
        if ["show", "list", "ls", "get"].iter().any(|whole| is(&verb, whole)) {
            return Ok(());
        } else if is(&verb, "delete") || verb == "flush" {
            let device = words.peek_after("dev");
            let is_set_up = device
                .map_or(!self.config.gates.is_empty() || !self.config.meters.is_empty(), |name| {
                    self.config.port_named(name).is_ok()
                });
            return if is_set_up {
                Err(words.refuse("this deletes from what the file has set up; leave both out"))
            } else {
                Ok(())
            };
        } else if !["add", "replace", "change"].iter().any(|whole| is(&verb, whole)) {
            return Err(words.refuse(format!("expected add or replace, found {verb:?}")));
        }
        match () {
            () if is(&object, "qdisc") => self.qdisc(words),
            () if is(&object, "filter") => self.filter(words),
            () if is(&object, "actions") => self.actions(words).map(drop),
            () => Err(words.refuse(format!("foodog cannot express `tc {object}`"))),
        }
    }

    fn finish(&mut self) {
        self.streams.sort_by_key(|(preference, _)| *preference);
        self.config.streams = self.streams.drain(..).map(|(_, stream)| stream).collect();
        let Some((classes, _)) = self.classes else { return };
        let class =
            |priority: &mut Option<Queue>| *priority = priority.map(|priority| classes[priority.index()]);
        self.config.streams.iter_mut().for_each(|stream| class(&mut stream.queue));
        self.config
            .gates
            .iter_mut()
            .flat_map(|gate| &mut gate.spec.entries)
            .for_each(|entry| class(&mut entry.queue));
        self.config
            .ports
            .iter_mut()
            .for_each(|port| port.priority_map = std::array::from_fn(|priority| classes[priority]));
    }
}
