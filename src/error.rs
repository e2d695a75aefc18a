//! Errors that end a command, sorted by the exit status that they give.

use std::fmt::Display;

use crate::config::ConfigError;

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// Something went wrong while running.
    #[error("{0}")]
    Failed(String),
    /// The user has to change an argument or a file.
    #[error("{0}")]
    Input(String),
    /// No schedule was found, or one fails verification.
    #[error("{0}")]
    Unschedulable(String),
}

impl Error {
    pub fn exit_status(&self) -> u8 {
        match self {
            Self::Failed(_) => 1,
            Self::Input(_) => 2,
            Self::Unschedulable(_) => 3,
        }
    }
}

impl From<ConfigError> for Error {
    fn from(error: ConfigError) -> Self {
        Self::Input(error.to_string())
    }
}

/// Puts what was being done, or the file at fault, before an error's own words.
pub trait Context<T> {
    fn or_failed(self, what: impl Display) -> Result<T>;
    fn or_input(self, what: impl Display) -> Result<T>;
}

impl<T, E: Display> Context<T> for std::result::Result<T, E> {
    fn or_failed(self, what: impl Display) -> Result<T> {
        self.map_err(|cause| Error::Failed(format!("{what}: {cause:#}")))
    }

    fn or_input(self, what: impl Display) -> Result<T> {
        self.map_err(|cause| Error::Input(format!("{what}: {cause:#}")))
    }
}
