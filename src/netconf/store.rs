//! The running datastore: a bridge, and the configuration file that it starts from.
//!
//! The file is the authority. Beside it, `FILE.netconf` keeps the YANG data as clients left it, with their
//! numbers and whatever has no effect yet. That counts only while the file is the one that it was saved with.

use std::fs::{self, File, TryLockError};
use std::io::{self, Read, Seek, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::config::{Config, MAX_CONFIG_OCTETS};
use crate::control::{self, Reply, Request, When};
use crate::error::{Context, Error, Result};
use crate::formats::{self, yang};
use crate::telemetry::report::Report;
use yang::{Element, Names, Problem};

const FORMAT: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Companion {
    format: u32,
    /// The text of the file.
    config: String,
    xml: String,
    names: Names,
}

/// The datastore at one moment.
pub struct Snapshot {
    pub tree: Element,
    pub names: Names,
    config: Config,
    text: String,
    /// Whether a person or another program wrote the file.
    is_foreign: bool,
}

/// A file that has been written and synced under another name. Dropping it leaves the old one in place.
pub struct Staged {
    temporary: PathBuf,
    path: PathBuf,
}

impl Staged {
    fn new(path: &Path, text: &str, like: &Path) -> Result<Self> {
        let staged = Self { temporary: beside(path, "new"), path: path.to_owned() };
        let write = |mut file: File| {
            file.set_permissions(like.metadata()?.permissions())?;
            file.write_all(text.as_bytes()).and_then(|()| file.sync_all())
        };
        File::create(&staged.temporary)
            .and_then(write)
            .or_failed(format_args!("cannot write {}", staged.temporary.display()))?;
        Ok(staged)
    }

    pub fn commit(self) -> Result<()> {
        let renamed = fs::rename(&self.temporary, &self.path)
            .and_then(|()| File::open(self.path.with_file_name("."))?.sync_all());
        renamed.or_failed(format_args!("cannot replace {}", self.path.display()))
    }
}

impl Drop for Staged {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.temporary);
    }
}

fn beside(path: &Path, suffix: &str) -> PathBuf {
    path.with_added_extension(suffix)
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        Self::new(if matches!(error, Error::Input(_)) { "invalid-value" } else { "operation-failed" }, error)
    }
}

#[derive(Debug)]
pub struct Store {
    path: PathBuf,
    socket: PathBuf,
}

impl Store {
    pub fn new(path: &Path, socket: &Path) -> Result<Self> {
        Ok(Self {
            path: path.canonicalize().or_input(format_args!("cannot read {}", path.display()))?,
            socket: socket.to_owned(),
        })
    }

    /// Waits for any other session's edit to end, and keeps others out until the result is dropped.
    pub fn take_turn(&self) -> Result<File> {
        File::open(self.path.with_file_name("."))
            .and_then(|folder| folder.lock().map(|()| folder))
            .or_failed(format_args!("cannot lock the folder of {}", self.path.display()))
    }

    /// NETCONF's lock, which ends with the file or the process; or the session that has it. Call it in turn.
    pub fn lock(&self) -> Result<std::result::Result<File, u32>> {
        let attempt = || -> io::Result<_> {
            let mut file = File::options()
                .read(true)
                .write(true)
                .create(true)
                .truncate(false)
                .open(beside(&self.path, "lock"))?;
            match file.try_lock() {
                Ok(()) => file
                    .set_len(0)
                    .and_then(|()| file.rewind())
                    .and_then(|()| write!(file, "{}", std::process::id()))
                    .map(|()| Ok(file)),
                Err(TryLockError::WouldBlock) => {
                    Ok(Err(io::read_to_string(file.take(16))?.parse().unwrap_or(0)))
                }
                Err(TryLockError::Error(error)) => Err(error),
            }
        };
        attempt().or_failed(format_args!("cannot lock {}", self.path.display()))
    }

    pub fn snapshot(&self) -> std::result::Result<Snapshot, Problem> {
        let failed = |cause: Error| Problem::new("operation-failed", cause);
        let text = formats::read_text(&self.path, MAX_CONFIG_OCTETS).map_err(failed)?;
        let config =
            Config::parse(&text, &self.path.display().to_string()).map_err(|cause| failed(cause.into()))?;
        let companion = fs::read(beside(&self.path, "netconf"))
            .ok()
            .and_then(|json| serde_json::from_slice::<Companion>(&json).ok());
        let companion = companion.filter(|companion| companion.format == FORMAT && companion.config == text);
        let is_foreign = companion.is_none();
        let (tree, names) = match companion {
            Some(Companion { xml, names, .. }) => {
                (yang::conform(yang::from_xml(&xml, "running")?, &mut Vec::new())?, names)
            }
            None => yang::export(&config)
                .map(|export| (export.tree, export.names))
                .map_err(|cause| failed(cause.into()))?,
        };
        Ok(Snapshot { tree, names, config, text, is_foreign })
    }

    pub fn status(&self) -> Result<Report> {
        match control::call(&self.socket, &Request::Status { buckets: false })? {
            Reply::Status(report) => Ok(*report),
            _ => Err(Error::Failed("the bridge answered another question; is it another release?".into())),
        }
    }

    pub fn reload(&self, text: &str, at: Option<When>, only_check: bool) -> Result<()> {
        control::call(
            &self.socket,
            &Request::Reload { text: text.into(), origin: "the new configuration".into(), at, only_check },
        )
        .map(drop)
    }

    /// Calls off a reload that is waiting for its time.
    pub fn cancel(&self) -> Result<()> {
        control::call(&self.socket, &Request::CancelReload).map(drop)
    }

    pub fn stage(&self, text: &str) -> Result<Staged> {
        Staged::new(&self.path, text, &self.path)
    }

    /// Makes `tree` the datastore: on the bridge and on disk, or on neither.
    pub fn replace(
        &self,
        old: &Snapshot,
        mut tree: Element,
        only_check: bool,
    ) -> std::result::Result<(), Problem> {
        let rank =
            |interface: &Element| old.config.ports.iter().position(|port| interface.is("name", &port.name));
        tree.all_mut("interfaces").into_iter().for_each(|interfaces| interfaces.children.sort_by_key(rank));
        let (before, after) = (yang::import(&old.tree, false)?, yang::import(&tree, false)?);
        let ports = |config: &Config| config.ports.iter().map(|port| port.name.clone()).collect::<Vec<_>>();
        if ports(&after.config) != ports(&old.config)
            || tree.all("interfaces/interface").len() != old.config.ports.len()
        {
            return Err(Problem::new(
                "operation-not-supported",
                format!(
                    "the bridge's interfaces are {}; changing them needs a restart",
                    ports(&old.config).join(", ")
                ),
            ));
        }
        let (config, names) = yang::reconcile(&old.config, &old.names, &before, &after);
        let write = |config: &Config| config.to_toml("Written by foodog netconf.", |_| String::new());
        let text =
            Some(write(&config)).filter(|text| *text != write(&old.config)).unwrap_or(old.text.clone());
        self.reload(&text, None, true)?;
        if only_check {
            return Ok(());
        }

        if old.is_foreign && text != old.text {
            // Its comments are in no other place.
            Staged::new(&beside(&self.path, "before-netconf"), &old.text, &self.path)?.commit()?;
        }
        let companion = Companion { format: FORMAT, config: text.clone(), xml: yang::to_xml(&tree), names };
        let companion = Staged::new(
            &beside(&self.path, "netconf"),
            &serde_json::to_string(&companion).or_failed("cannot write JSON")?,
            &self.path,
        )?;
        let file = self.stage(&text)?;
        self.reload(&text, None, false)?;
        if let Err(error) = file.commit() {
            self.reload(&old.text, None, false)?;
            return Err(error.into());
        }
        Ok(companion.commit()?)
    }
}
