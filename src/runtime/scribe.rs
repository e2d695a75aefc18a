//! Writes a replay's verdicts on a thread of its own, since that costs half as much again as judging.

use std::thread::JoinHandle;

use crossbeam::channel::{Sender, bounded};

use crate::error::{Error, Result};
use crate::formats::{VerdictRow, VerdictsWriter};

const ROWS_AT_ONCE: usize = 4096;
const MAX_BATCHES_WAITING: usize = 8;

type Rows = Vec<VerdictRow>;

/// Dropping this still writes every row that it was given.
pub struct Scribe {
    rows: Rows,
    thread: Option<(Sender<Rows>, JoinHandle<Result<()>>)>,
}

impl Scribe {
    pub fn start(mut writer: VerdictsWriter) -> Result<Self> {
        let (batches, inbox) = bounded::<Rows>(MAX_BATCHES_WAITING);
        let thread = super::spawn("scribe".into(), move || {
            inbox.iter().flatten().try_for_each(|row| writer.write(row))?;
            writer.finish()
        })?;
        Ok(Self { rows: Vec::with_capacity(ROWS_AT_ONCE), thread: Some((batches, thread)) })
    }

    #[inline]
    pub fn write(&mut self, row: VerdictRow) -> Result<()> {
        self.rows.push(row);
        // The thread ends early only when it fails.
        if self.rows.len() == ROWS_AT_ONCE && !self.hand_over() { self.finish() } else { Ok(()) }
    }

    /// Returns whether the thread took the rows.
    fn hand_over(&mut self) -> bool {
        let rows = std::mem::replace(&mut self.rows, Vec::with_capacity(ROWS_AT_ONCE));
        self.thread.as_ref().is_some_and(|(batches, _)| batches.send(rows).is_ok())
    }

    pub fn finish(&mut self) -> Result<()> {
        self.hand_over();
        let Some((batches, thread)) = self.thread.take() else { return Ok(()) };
        drop(batches);
        thread.join().map_err(|_| Error::Failed("writing verdicts failed; this is a bug in foodog".into()))?
    }
}

impl Drop for Scribe {
    fn drop(&mut self) {
        let _ = self.finish();
    }
}
