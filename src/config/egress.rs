//! The part of a port's table that says how it sends.

use super::Source;
use super::error::ConfigError;
use super::resolve::get;
use super::schema;
use super::value::Parsed;
use crate::ids::Queue;
use crate::psfp::Rate;
use crate::shaper::{QueueSpec, Queues, ScheduleSpec};
use crate::time::{Nanos, Recurrence};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct EgressSettings {
    /// `None` for the speed that the NIC reports.
    pub speed: Option<Rate>,
    pub guard_band: Nanos,
    pub schedule: Option<ScheduleSpec>,
    pub queues: [QueueSpec; Queue::COUNT],
}

impl EgressSettings {
    /// Whether the port has a schedule or a credit-based shaper, and so needs to know its speed.
    pub fn is_timed(&self) -> bool {
        self.schedule.is_some() || self.queues.iter().any(|queue| queue.idle_slope.is_some())
    }
}

fn queue_set(queues: &[Parsed<Queue>]) -> Queues {
    Queues(queues.iter().fold(0, |set, queue| set | 1 << queue.0.index()))
}

impl Source<'_> {
    pub(super) fn egress(&self, port: &schema::Port) -> Result<EgressSettings, ConfigError> {
        let speed = super::resolve::placed(&port.speed);
        self.refuse(&port.speed, speed < Some(Rate(1000)), "speed is at least 1kbit")?;
        let mut queues = [None; Queue::COUNT];
        for queue in &port.queue {
            let idle_slope = super::resolve::placed(&queue.idle_slope);
            let impossible = idle_slope == Some(Rate(0)) || speed.is_some() && idle_slope > speed;
            self.refuse(
                &queue.idle_slope,
                impossible,
                "idle-slope must be above zero, and no more than the port's speed",
            )?;
            let max_sdu = get(&queue.max_sdu).map(|octets| octets.0).filter(|&octets| octets > 0);
            let number = queue.number.get_ref().0;
            if queues[number.index()].replace(QueueSpec { max_sdu, idle_slope }).is_some() {
                return Err(self.at(&queue.number, format!("this port already has a queue {number}")));
            }
        }
        Ok(EgressSettings {
            speed,
            guard_band: get(&port.guard_band).unwrap_or_default(),
            schedule: port
                .schedule
                .as_ref()
                .map(|schedule| self.schedule(&port.name, schedule))
                .transpose()?,
            queues: queues.map(Option::unwrap_or_default),
        })
    }

    fn schedule(
        &self,
        port: &schema::Name,
        schedule: &schema::Schedule,
    ) -> Result<ScheduleSpec, ConfigError> {
        self.within_limit("entries in one schedule", schedule.entries.len(), super::MAX_STREAMS)?;
        if schedule.entries.is_empty() {
            return Err(self.at(port, "a port's schedule needs entries"));
        }
        let entry = |entry: &schema::ScheduleEntry| {
            Ok((queue_set(&entry.open), self.entry_duration(&entry.duration)?))
        };
        let entries = schedule.entries.iter().map(entry).collect::<Result<Vec<_>, ConfigError>>()?;
        let period =
            self.cycle_time(port, get(&schedule.cycle_time), entries.iter().map(|&(_, duration)| duration))?;
        Ok(ScheduleSpec {
            cycles: Recurrence { first: get(&schedule.base_time).unwrap_or_default(), period },
            extension: get(&schedule.cycle_time_extension).unwrap_or_default(),
            entries,
            initially_open: schedule.initially_open.as_deref().map_or(Queues::ALL, queue_set),
        })
    }
}
