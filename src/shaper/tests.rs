//! The shaper against a model that steps through every nanosecond.

use proptest::prelude::*;
use proptest::test_runner::{Config as Cases, RngSeed};

use super::*;
use crate::time::{Period, Recurrence};

/// Ten octets a nanosecond, so that frames take 9 to 33 ns and a run needs few steps.
const SPEED: Rate = Rate(80_000_000_000);
const END: i64 = 3000;
const DEPTH: usize = 4;

#[derive(Clone, Debug)]
struct Setup {
    schedule: Option<ScheduleSpec>,
    queues: [QueueSpec; 8],
    guard_band: i64,
    /// When each frame comes, its queue and its length.
    frames: Vec<(i64, usize, u32)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fate {
    Sent(i64),
    Refused(Refusal),
    NeverFits,
    Waiting,
}

fn line(table: &EgressTable) -> Line<'_> {
    Line { table, speed: SPEED, forced: None, lookahead: Nanos::ZERO }
}

/// Calls the shaper only when a frame comes, and at the times that it asks for.
fn run(setup: &Setup) -> Vec<Fate> {
    let table = EgressTable::new(
        setup.schedule.clone().map(GateSchedule::new),
        setup.queues,
        Nanos(setup.guard_band),
    );
    let (line, mut shaper, mut fates) =
        (line(&table), Shaper::new(DEPTH), vec![Fate::Waiting; setup.frames.len()]);
    let (mut frames, mut now) = (setup.frames.iter().enumerate().peekable(), 0);
    while now < END {
        while let Some((id, &(_, queue, length))) = frames.next_if(|(_, frame)| frame.0 == now) {
            if let Err((id, refusal)) =
                shaper.enqueue(&line, Queue::ALL[queue], id, [length, length - 14], || Instant(now))
            {
                fates[id] = Fate::Refused(refusal);
            }
        }
        let wake = match shaper.select(&line, Instant(now)) {
            Selection::Send { frame, .. } => (fates[frame] = Fate::Sent(now), now).1,
            Selection::NeverFits(frame) => (fates[frame] = Fate::NeverFits, now).1,
            Selection::WaitUntil(time) => (assert!(time.0 > now), time.0).1,
            Selection::Empty => END,
        };
        now = wake.min(frames.peek().map_or(END, |(_, frame)| frame.0));
    }
    fates
}

/// The open queues at each nanosecond, from walking the list.
fn gate_states(schedule: Option<&ScheduleSpec>) -> Vec<u8> {
    let Some(spec) = schedule else { return vec![0xff; 2 * END as usize] };
    let mut states = vec![spec.initially_open.0; spec.cycles.first.0 as usize];
    let (thirds, floor) = (spec.cycles.period.times(3).0, spec.cycles.period.floor().0 as usize);
    for cycle in 1.. {
        let listed = spec.entries.iter().flat_map(|&(open, duration)| vec![open.0; duration.0 as usize]);
        states.extend(listed.take(floor));
        states.resize((spec.cycles.first.0 + (cycle * thirds + 2) / 3) as usize, states[states.len() - 1]);
        if states.len() > 2 * END as usize {
            break;
        }
    }
    states
}

fn model(setup: &Setup) -> Vec<Fate> {
    let states = gate_states(setup.schedule.as_ref());
    let open = |queue: usize, time: i64| states[time as usize] >> queue & 1 == 1;
    let fits = |queue, time: i64, duration: i64| {
        (time..time + duration + setup.guard_band).all(|time| open(queue, time))
    };
    let (base, cycle) =
        setup.schedule.as_ref().map_or((0, 1), |spec| (spec.cycles.first.0, spec.cycles.period.floor().0));
    let slopes: [_; 8] = std::array::from_fn(|queue| {
        let open_time = (base..base + cycle).filter(|&time| open(queue, time)).count().max(1) as i64;
        setup.queues[queue].idle_slope.map(|rate| (rate.0 as i64 * cycle / open_time).min(SPEED.0 as i64))
    });
    let duration_of = |id: usize| (i64::from(setup.frames[id].2.max(60)) + 4 + 8 + 12 + 9) / 10;
    let (mut fates, mut queues, mut credits) =
        (vec![Fate::Waiting; setup.frames.len()], [(); 8].map(|()| VecDeque::new()), [0i64; 8]);
    let mut sending = (0, 0);

    for now in 0..END {
        for (id, &(_, queue, length)) in setup.frames.iter().enumerate().filter(|(_, frame)| frame.0 == now) {
            match setup.queues[queue].max_sdu {
                Some(limit) if length - 14 > limit => fates[id] = Fate::Refused(Refusal::Oversize),
                _ if queues[queue].len() == DEPTH => fates[id] = Fate::Refused(Refusal::QueueFull),
                _ => queues[queue].push_back(id),
            }
        }
        for queue in (0..8).rev() {
            while let Some(&id) = queues[queue].front().filter(|_| now >= sending.1) {
                let duration = duration_of(id);
                if fits(queue, now, duration) && credits[queue] >= 0 {
                    (fates[id], sending) = (Fate::Sent(now), (queue, now + duration));
                } else if !(now..now.max(base) + 4 * (cycle + 1)).any(|time| fits(queue, time, duration)) {
                    fates[id] = Fate::NeverFits;
                } else {
                    break;
                }
                queues[queue].pop_front();
            }
        }
        for (queue, slope) in slopes.iter().enumerate().filter_map(|(queue, slope)| Some((queue, (*slope)?)))
        {
            if sending.0 == queue && now < sending.1 {
                credits[queue] += slope - SPEED.0 as i64;
            } else {
                credits[queue] += slope * i64::from(open(queue, now));
                credits[queue] =
                    if queues[queue].is_empty() { credits[queue].min(0) } else { credits[queue] };
            }
        }
    }
    fates
}

fn setups() -> impl Strategy<Value = Setup> {
    let entries = prop::collection::vec(
        (any::<[u8; 2]>().prop_map(|[a, b]| Queues(a | b)), (1..70i64).prop_map(Nanos)),
        1..6,
    );
    let schedule =
        (0..200i64, 3..700u128, entries, any::<u8>()).prop_map(|(base, thirds, entries, initial)| {
            ScheduleSpec {
                cycles: Recurrence { first: Instant(base), period: Period::from_ratio(thirds, 3).unwrap() },
                extension: Nanos::ZERO,
                entries,
                initially_open: Queues(initial),
            }
        });
    let queue = (
        prop::option::weighted(0.2, 100..300u32),
        prop::option::weighted(0.4, (1_000_000_000..40_000_000_000u64).prop_map(Rate)),
    )
        .prop_map(|(max_sdu, idle_slope)| QueueSpec { max_sdu, idle_slope });
    let frames =
        prop::collection::vec((0..2000i64, prop::sample::select(vec![0, 3, 6, 7]), 20..300u32), 0..120);
    (
        prop::option::weighted(0.8, schedule),
        prop::array::uniform8(queue),
        prop_oneof![Just(0), 0..5i64],
        frames,
    )
        .prop_map(|(schedule, queues, guard_band, mut frames)| {
            frames.sort_by_key(|frame| frame.0);
            Setup { schedule, queues, guard_band, frames }
        })
}

proptest! {
    #![proptest_config(Cases { cases: 1500, rng_seed: RngSeed::Fixed(0x8021), failure_persistence: None, ..Cases::default() })]

    #[test]
    fn every_frame_leaves_at_the_nanosecond_that_the_model_says(setup in setups()) {
        prop_assert_eq!(run(&setup), model(&setup));
    }
}

/// Queue 7 is open for the first and the last 20 ns of every 100, and queue 0 in between.
fn wrapping(extension: i64) -> EgressTable {
    let entries =
        [(0x80, 20), (0x01, 60), (0x80, 20)].map(|(open, duration)| (Queues(open), Nanos(duration))).into();
    let cycles = Recurrence { first: Instant(0), period: Period::from_nanos(Nanos(100)).unwrap() };
    let schedule = GateSchedule::new(ScheduleSpec {
        cycles,
        extension: Nanos(extension),
        entries,
        initially_open: Queues::ALL,
    });
    EgressTable::new(Some(schedule), Default::default(), Nanos::ZERO)
}

/// What becomes of a lone frame that takes `duration`.
fn select_one(line: &Line, queue: usize, duration: u32, now: i64) -> Selection<()> {
    let mut shaper = Shaper::new(1);
    shaper.enqueue(line, Queue::ALL[queue], (), [duration * 10 - 24, 0], || Instant(now)).unwrap();
    shaper.select(line, Instant(now))
}

#[test]
fn there_is_no_guard_band_at_the_wrap_of_the_cycle() {
    let table = wrapping(0);
    assert_eq!(select_one(&line(&table), 7, 35, 985), Selection::Send { frame: (), slack: Nanos(0) });
    assert_eq!(select_one(&line(&table), 7, 35, 986), Selection::WaitUntil(Instant(1020)));
    assert_eq!(select_one(&line(&table), 7, 41, 980), Selection::NeverFits(()));
}

#[test]
fn the_last_cycle_before_a_change_is_extended_rather_than_a_short_one_started() {
    let table = wrapping(50);
    let sends = |queue, now| matches!(select_one(&line(&table), queue, 10, now), Selection::Send { .. });
    for (change, extended) in [(Some(1050), true), (Some(1051), false), (Some(1030), true), (None, false)] {
        table.schedule.as_ref().unwrap().prepare_for_change(change.map(Instant), Instant(500));
        assert_eq!(
            [sends(7, 1025), sends(0, 1025), sends(0, 925)],
            [extended, !extended, true],
            "{change:?}"
        );
    }
}

#[test]
fn forced_gates_ignore_the_schedule_and_drop_nothing() {
    let table = wrapping(0);
    assert!(matches!(
        select_one(&Line { forced: Some(true), ..line(&table) }, 3, 10, 5),
        Selection::Send { .. }
    ));
    assert_eq!(
        select_one(&Line { forced: Some(false), ..line(&table) }, 7, 90, 5),
        Selection::WaitUntil(NEVER)
    );
}

#[test]
fn looking_ahead_never_hands_over_a_frame_before_its_gate_opens_and_a_step_back_stalls_nothing() {
    let table = wrapping(0);
    let (line, mut shaper) = (Line { lookahead: Nanos(100), ..line(&table) }, Shaper::new(4));
    for (queue, frame) in [(7, 'a'), (7, 'b'), (0, 'c'), (0, 'd')] {
        shaper.enqueue(&line, Queue::ALL[queue], frame, [76, 0], || Instant(0)).unwrap();
    }
    let sent = |frame, slack| Selection::Send { frame, slack: Nanos(slack) };
    let selections = [9000, 9000, 9000, 9020, 120].map(|now| shaper.select(&line, Instant(now)));
    assert_eq!(
        selections,
        [sent('a', 10), sent('b', 0), Selection::WaitUntil(Instant(9020)), sent('c', 50), sent('d', 40)]
    );
}
