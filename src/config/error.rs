//! Problems in a configuration, with their places.

use std::fmt;

/// What is wrong with a configuration. It displays as `FILE:LINE: cause`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ConfigError {
    origin: String,
    line: Option<usize>,
    message: String,
}

impl ConfigError {
    pub(crate) fn new(origin: &str, line: Option<usize>, message: impl Into<String>) -> Self {
        Self { origin: origin.to_owned(), line, message: message.into() }
    }

    pub(crate) fn message(&self) -> &str {
        &self.message
    }

    /// The line at fault, counted from 1, where there is one.
    pub fn line(&self) -> Option<usize> {
        self.line
    }
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            Some(line) => write!(f, "{}:{line}: {}", self.origin, self.message),
            None => write!(f, "{}: {}", self.origin, self.message),
        }
    }
}

impl std::error::Error for ConfigError {}

/// Says that no `kind` is called `name`, and lists a few that there are.
pub fn unknown_name<'a>(kind: &str, name: &str, known: impl Iterator<Item = &'a str>) -> String {
    const SHOWN: usize = 8;
    let mut known: Vec<_> = known.take(SHOWN + 1).map(|name| format!("{name:?}")).collect();
    if let Some(more) = known.get_mut(SHOWN) {
        *more = "...".into();
    }
    if known.is_empty() {
        format!("no {kind} is named {name:?}; add a [[{kind}]] with that name")
    } else {
        format!("no {kind} is named {name:?}; the {kind}s are {}", known.join(", "))
    }
}

/// The TOML reader's complaint about `text` in a user's words, with the key or a likely cause.
pub(super) fn explain_toml(text: &str, error: &toml::de::Error) -> String {
    let repeats = "expected a list; a table that can repeat has [[double brackets]]";
    let message =
        error.message().replace("unknown field", "unknown key").replace("missing field", "missing key");
    let message = message.replace("invalid type: map, expected a sequence", repeats);
    let Some((before, after)) = error.span().and_then(|span| text.split_at_checked(span.start)) else {
        return message;
    };
    let line = [before.rsplit('\n').next(), after.split('\n').next()].map(Option::unwrap_or_default).concat();
    let code = line.split('#').next().unwrap_or_default();
    let hint = if code.starts_with("```") {
        "; remove the Markdown fence"
    } else if code.contains('\u{a0}') {
        "; the line has a no-break space, which TOML does not take for a space"
    } else if code.contains(['\u{201c}', '\u{201d}', '\u{2018}', '\u{2019}']) {
        "; the line has curly quotes, and TOML needs straight ones"
    } else {
        ""
    };
    key_before(before).map(|key| format!("{key}: ")).unwrap_or_default() + &message + hint
}

/// The key whose value starts where `before` ends.
fn key_before(before: &str) -> Option<&str> {
    let before = before.trim_end_matches([' ', '\t']).strip_suffix('=')?.trim_end();
    before.rsplit(|c: char| !c.is_ascii_alphanumeric() && c != '-').next().filter(|key| !key.is_empty())
}
