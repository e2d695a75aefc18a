//! Reads a TOML file within its limits, and places errors in it.

use std::ops::Range;

use toml::Spanned;

use super::error::explain_toml;
use super::schema::{self, Versioned};
use super::{ConfigError, MAX_CONFIG_OCTETS, extent};

const FORMAT: u32 = 1;

type Result<T> = std::result::Result<T, ConfigError>;

/// The text of a TOML file, for placing its errors.
pub struct Source<'a> {
    text: &'a str,
    pub(super) origin: &'a str,
    line_ends: Vec<usize>,
}

impl<'a> Source<'a> {
    pub fn new(text: &'a str, origin: &'a str) -> Self {
        Self { text, origin, line_ends: memchr::memchr_iter(b'\n', text.as_bytes()).collect() }
    }

    pub fn line(&self, span: Range<usize>) -> usize {
        self.line_ends.partition_point(|&end| end < span.start) + 1
    }

    pub(super) fn at<T>(&self, place: &Spanned<T>, message: impl Into<String>) -> ConfigError {
        ConfigError::new(self.origin, Some(self.line(place.span())), message)
    }

    pub(super) fn whole_file(&self, message: impl Into<String>) -> ConfigError {
        ConfigError::new(self.origin, None, message)
    }

    /// Fails at `place` if it is there and `wrong` holds.
    pub(super) fn refuse<T>(&self, place: &Option<Spanned<T>>, wrong: bool, message: &str) -> Result<()> {
        place.as_ref().filter(|_| wrong).map_or(Ok(()), |place| Err(self.at(place, message)))
    }

    pub(super) fn within_limit(&self, what: &str, count: usize, limit: usize) -> Result<()> {
        if count > limit {
            return Err(self.whole_file(format!("has {count} {what}, and the limit is {limit}")));
        }
        Ok(())
    }

    /// Reads a file that starts by saying its format, and in which no list is far longer than `limit`.
    pub fn read<T: serde::de::DeserializeOwned + Versioned>(&self, limit: usize) -> Result<T> {
        if self.text.len() > MAX_CONFIG_OCTETS {
            return Err(self.whole_file(format!("is larger than the limit, {} MiB", MAX_CONFIG_OCTETS >> 20)));
        } else if let Some((at, excess)) = extent::find_excess(self.text, limit) {
            return Err(ConfigError::new(self.origin, Some(self.line(at..at)), excess));
        }

        let file: T = toml::from_str(self.text).map_err(|error| self.syntax_error(&error))?;
        self.check_format(file.format().ok_or_else(|| {
            self.whole_file(format!("does not say its format; start it with `format = {FORMAT}`"))
        })?)?;
        Ok(file)
    }

    fn check_format(&self, format: &schema::Format) -> Result<()> {
        match format.get_ref().0.0 {
            FORMAT => Ok(()),
            other => Err(self.at(format, format!("this foodog reads format {FORMAT}, not format {other}"))),
        }
    }

    fn syntax_error(&self, error: &toml::de::Error) -> ConfigError {
        // A newer format explains an unknown key better than the key does.
        if error.message().starts_with("unknown field")
            && let Ok(schema::Version { format }) = toml::from_str(self.text)
            && let Err(error) = self.check_format(&format)
        {
            return error;
        }
        let line = error.span().map(|span| self.line(span));
        ConfigError::new(self.origin, line, explain_toml(self.text, error))
    }
}
