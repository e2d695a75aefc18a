//! The part of the modules that foodog knows, from `schema.txt`, and the check of data against it.

use std::collections::HashMap;
use std::iter::Peekable;
use std::net::IpAddr;
use std::sync::LazyLock;

use super::element::{Element, Problem};
use crate::config::Value;
use crate::wire::Mac;

/// Each with its revision, and the features that foodog has.
pub const MODULES: [(&str, &str, &str); 9] = [
    ("ietf-interfaces", "2018-02-20", "if-mib"),
    ("iana-if-type", "2023-01-26", ""),
    ("ieee802-dot1q-bridge", "2023-10-26", ""),
    ("ieee802-dot1q-psfp", "2023-10-26", "psfp"),
    ("ieee802-dot1q-psfp-bridge", "2023-10-26", "psfp"),
    ("ieee802-dot1q-sched", "2023-10-22", "scheduled-traffic"),
    ("ieee802-dot1q-sched-bridge", "2023-10-26", ""),
    ("ieee802-dot1q-cbsa-bridge", "2024-08-07", "credit-based-shaper-algorithm"),
    ("ieee802-dot1cb-stream-identification", "2021-12-08", ""),
];

pub fn namespace(module: &str) -> String {
    format!(
        "{}{module}",
        if module.starts_with("ieee") { "urn:ieee:std:802.1Q:yang:" } else { "urn:ietf:params:xml:ns:yang:" }
    )
}

#[derive(Clone, Debug, Default)]
pub struct Schema {
    pub module: &'static str,
    pub name: &'static str,
    /// A leaf's, and else empty.
    pub kind: &'static str,
    pub key: Option<&'static str>,
    /// A list or a leaf-list.
    pub repeats: bool,
    pub is_state: bool,
    pub is_case: bool,
    pub children: Vec<Self>,
}

pub static ROOT: LazyLock<Schema> = LazyLock::new(|| {
    let mut lines = include_str!("schema.txt").lines().filter(|line| !line.starts_with('#')).peekable();
    let mut root = Schema { children: read(&mut lines, 0, &mut HashMap::new()), ..Schema::default() };
    root.inherit();
    root
});

fn read(
    lines: &mut Peekable<impl Iterator<Item = &'static str>>,
    depth: usize,
    groupings: &mut HashMap<&'static str, Vec<Schema>>,
) -> Vec<Schema> {
    let mut nodes = Vec::new();
    while let Some(line) = lines.next_if(|line| line.len() - line.trim_start().len() == 2 * depth) {
        let (word, kind) = line.trim().split_once(' ').unwrap_or((line.trim(), ""));
        let (children, bare) =
            (read(lines, depth + 1, groupings), word.trim_start_matches(['~', '|', '=', '+']));
        let ((module, name), key) = (
            bare.split_once(':').unwrap_or(("", bare)),
            kind.strip_prefix('[').map(|key| key.trim_end_matches(']')),
        );
        let (repeats, kind) = (
            key.is_some() || kind.ends_with('*'),
            if key.is_some() { "" } else { kind.trim_end_matches('*') },
        );
        match &word[..1] {
            "=" => _ = groupings.insert(name, children),
            "+" => nodes.extend_from_slice(&groupings[name]),
            mark => nodes.push(Schema {
                module,
                name,
                kind,
                key,
                repeats,
                is_state: mark == "~",
                is_case: mark == "|",
                children,
            }),
        }
    }
    nodes
}

impl Schema {
    fn inherit(&mut self) {
        for child in &mut self.children {
            child.module = if child.module.is_empty() { self.module } else { child.module };
            child.inherit();
        }
    }

    pub fn child(&self, name: &str) -> Option<&Self> {
        self.children.iter().find(|child| child.name.eq_ignore_ascii_case(name))
    }

    /// The module whose identities are this leaf's values.
    pub fn identities(&self) -> Option<&'static str> {
        self.kind.split_once('=').map(|(module, _)| module)
    }

    /// The most that a leaf holds, if it is a number.
    pub fn limit(&self) -> Option<u64> {
        match self.kind {
            "u32" => Some(u32::MAX.into()),
            "u64" => Some(u64::MAX),
            limit => limit.parse().ok(),
        }
    }

    /// What tells `element` from its siblings.
    pub fn identify(&self, element: &Element) -> (&'static str, String) {
        let key = self.key.and_then(|key| element.child(key)).or(self.repeats.then_some(element));
        (self.name, key.map(|key| key.text.clone()).unwrap_or_default())
    }

    /// The one way to write a value, or what was expected.
    fn canonical(&self, text: &str) -> Result<String, String> {
        let one_of = |words: &str, text: &str| {
            words
                .split('|')
                .find(|word| word.eq_ignore_ascii_case(text))
                .map(str::to_owned)
                .ok_or(words.replace('|', " or "))
        };
        match (self.kind, self.limit(), self.kind.split_once('=')) {
            (_, Some(limit), _) => text
                .parse::<u64>()
                .ok()
                .filter(|&number| number <= limit)
                .map(|number| number.to_string())
                .ok_or(format!("a whole number up to {limit}")),
            (.., Some((_, names))) => {
                let name = text.rsplit(':').next().unwrap_or(text);
                if names.is_empty() { Ok(name.into()) } else { one_of(names, name) }
            }
            ("string", ..) => Ok(text.into()),
            ("empty", ..) => text.is_empty().then(String::new).ok_or("nothing".into()),
            ("bool", ..) => one_of("true|false", text),
            ("mac", ..) => Mac::parse(text).map(dashed).or(Err("a MAC address".into())),
            ("ip", ..) => {
                text.parse::<IpAddr>().map(|address| address.to_string()).or(Err("an IP address".into()))
            }
            (words, ..) => one_of(words, text),
        }
    }

    fn conform(
        &self,
        mut element: Element,
        strangers: &mut Vec<Element>,
        is_deleted: bool,
    ) -> Result<Element, Problem> {
        let is_deleted = is_deleted || matches!(element.attribute("operation"), Some("delete" | "remove"));
        (element.name, element.namespace) = (self.name.into(), String::new());
        if !(self.kind.is_empty() || is_deleted && element.text.is_empty()) {
            let found: String = element.text.chars().take(40).collect();
            element.text = self
                .canonical(&element.text)
                .map_err(|expected| element.invalid(format!("expected {expected}, found {found:?}")))?;
        } else if !self.name.is_empty() && !element.text.is_empty() {
            return Err(element.invalid("it holds nodes, not a value"));
        }
        for child in std::mem::take(&mut element.children) {
            // ncclient's users often leave the namespace out, and then no other module's node can be meant.
            let is_meant = |schema: &&Schema| {
                child.namespace.is_empty()
                    || child.namespace.contains(":netconf:base:")
                    || child.namespace.eq_ignore_ascii_case(&namespace(schema.module))
            };
            match self.child(&child.name).filter(is_meant) {
                Some(schema) if schema.is_state => {}
                Some(schema) => element.children.push(schema.conform(child, strangers, is_deleted)?),
                None => strangers.push(child),
            }
        }
        if let Some(key) = self.key {
            element.need::<String>(key)?;
            element.children.sort_by_key(|child| child.name != key);
        }
        Ok(element)
    }
}

pub fn dashed(mac: Mac) -> String {
    mac.to_string().replace(':', "-").to_uppercase()
}

/// Checks the types of the values under `document`, and gives them one spelling. State is dropped, and
/// what the schema does not have goes to `strangers`.
pub fn conform(document: Element, strangers: &mut Vec<Element>) -> Result<Element, Problem> {
    ROOT.conform(document, strangers, false)
}
