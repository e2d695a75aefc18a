//! Replaces a running bridge's tables: which generations there are, and for how long.

mod handover;

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use rtrb::{Consumer, Producer, RingBuffer};

use super::generation::{Generation, Timeline};
use crate::config::Config;
use crate::error::{Error, Result};
use crate::time::{Instant, Nanos};
use handover::{Handover, Reader};

/// How long a replaced generation stays, for frames that are still in a ring or a queue.
const AFTERLIFE: Nanos = Nanos::millis(5000);
const MAX_REPLACED: usize = 7;
/// A waiting change that is due sooner than this can no longer be called off safely.
const POINT_OF_NO_RETURN: Nanos = Nanos::millis(100);

/// A worker's view of the timeline.
pub type Follower = Reader<Timeline>;

#[derive(Debug)]
pub struct Succession {
    pub current: Arc<Generation>,
    /// One that is to take over at a stated time.
    pub waiting: Option<Arc<Generation>>,
    /// With the monotonic time at which each was replaced.
    replaced: VecDeque<(Nanos, Arc<Generation>)>,
    timelines: Handover<Timeline>,
    numbered: u32,
    pub reloads: u64,
}

impl Succession {
    pub fn new(first: Generation) -> Self {
        let current = Arc::new(first);
        Self {
            timelines: Handover::new(Timeline { generations: [current.clone()].into() }),
            current,
            waiting: None,
            replaced: VecDeque::new(),

            numbered: 0,
            reloads: 0,
        }
    }

    pub fn follower(&mut self) -> Follower {
        self.timelines.reader()
    }

    pub fn timeline(&self) -> &Arc<Timeline> {
        &self.timelines.current
    }

    /// Compiles `config` to follow the current generation, at `at` or at once. It changes nothing.
    pub fn prepare(&mut self, config: Config, at: Option<Instant>, now: Instant) -> Result<Generation> {
        config.check_replaces(&self.current.config)?;
        if let Some(at) = at.filter(|&at| at <= now) {
            return Err(Error::Input(format!("the time {at} has passed: the bridge's clock reads {now}")));
        }
        self.numbered = self.numbered.wrapping_add(1);
        Ok(self.current.successor(config, self.numbered, at.unwrap_or_default()))
    }

    /// Puts `next` in the place of any generation that is waiting.
    pub fn commit(&mut self, next: Generation, now: Instant) -> Result<()> {
        self.replace_waiting(Some(next), now)
    }

    pub fn cancel(&mut self, now: Instant) -> Result<()> {
        if self.waiting.is_none() {
            return Err(Error::Failed("no reload is waiting; it may have taken effect".into()));
        }
        self.replace_waiting(None, now)
    }

    fn replace_waiting(&mut self, next: Option<Generation>, now: Instant) -> Result<()> {
        if self.waiting.as_ref().is_some_and(|waiting| waiting.starts - now < POINT_OF_NO_RETURN) {
            return Err(Error::Failed("an earlier reload is just taking effect; try again".into()));
        }
        if !self.timelines.has_room_for(2) {
            return Err(Error::Failed("a worker has stopped taking new tables; nothing has changed".into()));
        }
        self.current.tables.prepare_for(next.as_ref().map(|next| (&next.tables, next.starts)), now);
        self.waiting = next.map(Arc::new);
        self.publish();
        Ok(())
    }

    /// Notes that a waiting generation has taken over, and returns the one that it replaced. Also
    /// lets go of what nothing needs any more.
    pub fn advance(&mut self, now: Instant, monotonic: Nanos) -> Option<Arc<Generation>> {
        let next = self.waiting.take_if(|waiting| waiting.starts <= now);
        let ended = next.map(|next| std::mem::replace(&mut self.current, next));
        self.reloads += u64::from(ended.is_some());
        self.replaced.extend(ended.clone().map(|ended| (monotonic, ended)));
        let excess = self.replaced.len().saturating_sub(MAX_REPLACED);
        let expired =
            self.replaced.iter().take_while(|(since, _)| monotonic - *since > AFTERLIFE).count().max(excess);
        if expired > 0 && self.timelines.has_room_for(1) {
            self.replaced.drain(..expired);
            self.publish();
        }
        self.timelines.collect();
        ended
    }

    /// Every ring has room.
    fn publish(&mut self) {
        let replaced = self.replaced.iter().map(|(_, generation)| generation);
        let generations = replaced.chain([&self.current]).chain(&self.waiting).cloned().collect();
        self.timelines.publish(Timeline { generations });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::counter::Writers;

    fn config() -> Config {
        Config::parse(include_str!("../../../configs/minimal.toml"), "minimal").unwrap()
    }

    fn reload(succession: &mut Succession, at: Option<i64>, now: i64) -> Result<()> {
        let seconds = |seconds| Instant(seconds * Nanos::SECOND.0);
        let next = succession.prepare(config(), at.map(seconds), seconds(now))?;
        succession.commit(next, seconds(now))
    }

    #[test]
    fn a_timed_change_goes_by_arrival_time_and_a_later_reload_replaces_it() {
        let mut succession = Succession::new(Generation::first(config(), Writers::One));
        let mut worker = succession.follower();
        let mut judges = |times: [i64; 2]| {
            (worker.catch_up(), times.map(|time| worker.current.at(Instant(time)).number)).1
        };
        reload(&mut succession, Some(20), 10).unwrap();
        assert_eq!(judges([19_999_999_999, 20_000_000_000]), [0, 1]);
        reload(&mut succession, Some(30), 11).unwrap();
        assert_eq!(judges([29_999_999_999, 30_000_000_000]), [0, 2]);
        assert!(reload(&mut succession, Some(5), 11).unwrap_err().to_string().contains("has passed"));
        assert!(reload(&mut succession, None, 30).unwrap_err().to_string().contains("just taking effect"));

        assert_eq!(succession.advance(Instant(30_000_000_000), Nanos::ZERO).unwrap().number, 0);
        assert_eq!(judges([29_999_999_999, 30_000_000_000]), [0, 2], "stragglers still meet the old tables");
        assert!(succession.advance(Instant(0), AFTERLIFE + Nanos(1)).is_none());
        assert_eq!(judges([0, 30_000_000_000]), [2, 2], "a clock that steps back does not undo it");
    }

    #[test]
    fn old_tables_are_freed_here_and_only_once_the_workers_have_moved_on() {
        let mut succession = Succession::new(Generation::first(config(), Writers::One));
        let (mut worker, first) = (succession.follower(), Arc::downgrade(&succession.current));
        for _ in 0..20 {
            reload(&mut succession, None, 1).unwrap();
            succession.advance(Instant(1), Nanos::ZERO);
        }
        worker.catch_up();
        assert!(first.upgrade().is_some());
        succession.advance(Instant(1), Nanos::ZERO);
        assert!(first.upgrade().is_none());
        assert_eq!((worker.current.generations.len(), succession.reloads), (MAX_REPLACED + 1, 20));
    }
}
