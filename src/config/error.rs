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
pub(super) fn unknown_name<'a>(kind: &str, name: &str, known: impl Iterator<Item = &'a str>) -> String {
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
