//! The egress gate list of a link.

use std::collections::BTreeSet;

use num_integer::Integer;

use super::configs::traffic_class;
use crate::config::MAX_STREAMS as MAX_ENTRIES;
use crate::shaper::{Queues, ScheduleSpec};
use crate::time::{Instant, Nanos, Period, Recurrence};

/// A stream on a link. It may be in its queue from `queued`, and is sent from `offset`, both until `end`.
#[derive(Clone, Copy, Debug)]
pub struct Slot {
    pub period: i64,
    pub queued: i64,
    pub offset: i64,
    pub end: i64,
    pub queue: u8,
}

/// The shortest list that serves the slots, with `others` open between them. `None` if it is too long.
///
/// A gate may also open in cycles in which its frame does not come, so long as no other frame is then
/// in its queue. That keeps a list short where a few streams have long periods.
pub fn gate_list(slots: &[Slot], others: Queues) -> Option<ScheduleSpec> {
    let (periods, mut cycle): (BTreeSet<_>, i64) = (slots.iter().map(|slot| slot.period).collect(), 1);
    for &period in &periods {
        cycle = (cycle / cycle.gcd(&period)).checked_mul(period).filter(|&cycle| cycle <= Nanos::MAX.0)?;
        let frames = slots.iter().map(|slot| cycle / slot.period.gcd(&cycle)).fold(0, i64::saturating_add);
        if frames < MAX_ENTRIES as i64
            && let Some(entries) = entries(slots, cycle, others)
        {
            let cycles = Recurrence { first: Instant(0), period: Period::from_nanos(Nanos(cycle))? };
            return (entries.len() <= MAX_ENTRIES).then_some(ScheduleSpec {
                cycles,
                extension: Nanos::ZERO,
                entries,
                initially_open: Queues::ALL,
            });
        }
    }
    None
}

/// `None` if slots that are folded into `cycle` get in each other's way.
fn entries(slots: &[Slot], cycle: i64, others: Queues) -> Option<Vec<(Queues, Nanos)>> {
    let mut frames = Vec::new();
    for slot in slots {
        let step = slot.period.gcd(&cycle);
        let first = slot.offset % step - slot.offset;
        let moved = |by: i64| Slot {
            queued: slot.queued + by,
            offset: slot.offset + by,
            end: slot.end + by,
            ..*slot
        };
        frames.extend((first..first + cycle).step_by(step as usize).map(moved));
    }
    frames.sort_unstable_by_key(|frame| frame.offset);
    let (mut entries, mut time, mut left_queue) = (Vec::<(Queues, Nanos)>::new(), 0, [i64::MIN; 8]);
    frames.iter().for_each(|frame| left_queue[usize::from(frame.queue)] = frame.end - cycle);
    let is_folded = slots.iter().any(|slot| cycle % slot.period != 0);
    let mut push = |open: Queues, length: i64| match entries.last_mut() {
        _ if length == 0 => {}
        Some(last) if last.0 == open => last.1 = last.1 + Nanos(length),
        _ => entries.push((open, Nanos(length))),
    };
    for frame in frames {
        let left = std::mem::replace(&mut left_queue[usize::from(frame.queue)], frame.end);
        if is_folded && (frame.offset < time || frame.end > cycle || frame.queued < left) {
            return None;
        }
        push(others, frame.offset - time);
        push(Queues(1 << traffic_class(frame.queue).index()), frame.end - frame.offset);
        time = frame.end;
    }
    push(others, cycle - time);
    Some(entries)
}
