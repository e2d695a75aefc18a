//! What is booked on the links, and where another stream fits between. Times are in ns.
//!
//! Two periodic bookings meet iff they meet modulo the gcd of their periods, so no hyperperiod is needed.

use num_integer::Integer;

use crate::plan::network::{Network, round_up};
use crate::plan::route::{Route, Step};

#[derive(Clone, Copy, Debug)]
pub struct Booking {
    pub stream: usize,
    pub period: i64,
    /// The frame may be in its queue from `queued`, and has the link from `offset`, both until `end`.
    pub queued: i64,
    pub offset: i64,
    pub end: i64,
    pub queue: u8,
}

impl Booking {
    /// Whether it meets the stretch `start..end` of a stream with `period`: on the link, or in its queue.
    pub fn meets(&self, period: i64, start: i64, end: i64, in_queue: bool) -> bool {
        let (cycle, own) = (self.period.gcd(&period), if in_queue { self.queued } else { self.offset });
        let apart = (start - own).rem_euclid(cycle);
        apart < self.end - own || apart + end - start > cycle
    }
}

/// The times that are taken, as a stream of one period sees them: for each gcd, sorted and merged.
#[derive(Debug)]
struct Taken(Vec<(i64, Vec<(i64, i64)>)>);

impl Taken {
    fn new(period: i64, stretches: impl Iterator<Item = (i64, i64, i64)>) -> Self {
        let (mut groups, mut last) = (Vec::<(i64, Vec<_>)>::new(), (0, 0));
        for (other_period, start, end) in stretches {
            if other_period != last.0 {
                let cycle = period.gcd(&other_period);
                let known = groups.iter().position(|group| group.0 == cycle);
                last = (other_period, known.unwrap_or(groups.len()));
                groups.extend(known.is_none().then(|| (cycle, Vec::new())));
            }
            let (cycle, taken) = &mut groups[last.1];
            let from = if (0..*cycle).contains(&start) { start } else { start.rem_euclid(*cycle) };
            taken.push((from, (from + end - start).min(*cycle)));
            taken.extend(
                (from + end - start > *cycle).then(|| (0, (from + end - start - *cycle).min(*cycle))),
            );
        }
        for (_, taken) in &mut groups {
            taken.sort();
            taken.dedup_by(|next, kept| {
                let joins = next.0 <= kept.1;
                kept.1 = if joins { kept.1.max(next.1) } else { kept.1 };
                joins
            });
        }
        Self(groups)
    }

    /// The end of something that `start..end` meets, if there is any.
    fn obstacle(&self, start: i64, end: i64) -> Option<i64> {
        self.0.iter().find_map(|(cycle, taken)| {
            let phase = start.rem_euclid(*cycle);
            let next = taken.get(taken.partition_point(|stretch| stretch.1 <= phase));
            let (from, to) = next.copied().unwrap_or((taken[0].0 + cycle, taken[0].1 + cycle));
            (from < phase + end - start).then_some(start - phase + to)
        })
    }
}

/// What a stream may use.
#[derive(Clone, Copy, Debug)]
pub struct Freedom {
    pub period: i64,
    /// From the first offset to the end of the last slot.
    pub span: i64,
    pub may_wait: bool,
    pub queues: u8,
}

#[derive(Debug)]
pub struct Calendar<'a> {
    network: &'a Network,
    /// By link, in order of period and offset.
    pub links: Vec<Vec<Booking>>,
    /// By link: the share of its time that is booked.
    pub loads: Vec<f64>,
}

/// One link as a stream sees it. Its queues are looked at only when they are needed.
struct View {
    link: Taken,
    queues: [Option<Taken>; 8],
}

impl<'a> Calendar<'a> {
    pub fn new(network: &'a Network) -> Self {
        Self { network, links: vec![Vec::new(); network.links.len()], loads: vec![0.0; network.links.len()] }
    }

    pub fn book(&mut self, stream: usize, period: i64, route: &Route, times: &[(i64, u8)]) {
        for (step, &(offset, queue)) in route.steps.iter().zip(times) {
            let (bookings, queued) = (&mut self.links[step.link], times[step.parent].0 + step.queued_after);
            let at = bookings.partition_point(|other| (other.period, other.offset) < (period, offset));
            bookings.insert(at, Booking { stream, period, queued, offset, end: offset + step.slot, queue });
            self.loads[step.link] += step.slot as f64 / period as f64;
        }
    }

    pub fn cancel(&mut self, stream: usize, period: i64, route: &Route) {
        for step in &route.steps {
            self.links[step.link].retain(|booking| booking.stream != stream);
            self.loads[step.link] -= step.slot as f64 / period as f64;
        }
    }

    /// After this, what a stream of `period` meets on `route` repeats.
    pub fn horizon(&self, period: i64, route: &Route) -> i64 {
        let by_period =
            route.steps.iter().flat_map(|step| self.links[step.link].chunk_by(|a, b| a.period == b.period));
        let cycles = by_period
            .map(|bookings| bookings[0].period)
            .chain(route.steps.iter().map(|step| step.granularity));
        cycles.fold(1, |horizon: i64, cycle| horizon.lcm(&cycle.gcd(&period)))
    }

    /// The earliest offsets, with the lowest queues, at which a stream fits on `route`.
    pub fn fit(&self, route: &Route, freedom: Freedom) -> Option<Vec<(i64, u8)>> {
        let view = |step: &Step| View {
            link: Taken::new(
                freedom.period,
                self.links[step.link].iter().map(|booking| (booking.period, booking.offset, booking.end)),
            ),
            queues: Default::default(),
        };
        let mut views: Vec<_> = route.steps.iter().map(view).collect();
        let last_start = (freedom.period - route.span).min(self.horizon(freedom.period, route));
        let (mut start, mut times) = (0, Vec::with_capacity(views.len()));
        while start <= last_start {
            match self.walk(route, freedom, &mut views, start, &mut times) {
                Ok(()) => return Some(times),
                Err(later) => start = round_up(later?, route.steps[0].granularity),
            }
        }
        None
    }

    /// Sends a frame down the route from `start`. On failure it gives the next start worth trying, if any.
    fn walk(
        &self,
        route: &Route,
        freedom: Freedom,
        views: &mut [View],
        start: i64,
        times: &mut Vec<(i64, u8)>,
    ) -> Result<(), Option<i64>> {
        times.clear();
        for (step, view) in route.steps.iter().zip(views) {
            let before = times.get(step.parent).map_or(start, |time| time.0);
            let ready = round_up(before + step.ready_after, step.granularity);
            let mut offset = ready;
            while offset + step.slot <= freedom.period
                && let Some(end) = view.link.obstacle(offset, offset + step.slot)
            {
                offset = round_up(end, step.granularity);
            }
            let end = offset + step.slot;
            if end > freedom.period {
                return Err(None);
            } else if offset > ready && (times.is_empty() || !freedom.may_wait) {
                return Err(Some(start + offset - ready));
            } else if end - start > freedom.span {
                return Err(Some(end - freedom.span));
            }
            let (queued, mut delay) = (before + step.queued_after, i64::MAX);
            let free =
                step.queues(freedom.queues.min(self.network.links[step.link].queues), times).find(|&queue| {
                    let in_queue = self.links[step.link].iter().filter(|booking| booking.queue == queue);
                    let taken = || {
                        Taken::new(
                            freedom.period,
                            in_queue.map(|booking| (booking.period, booking.queued, booking.end)),
                        )
                    };
                    let obstacle =
                        view.queues[usize::from(queue)].get_or_insert_with(taken).obstacle(queued, end);
                    obstacle.inspect(|end| delay = delay.min(end - queued)).is_none()
                });
            times.push((offset, free.ok_or_else(|| start.checked_add(delay).filter(|_| delay < i64::MAX))?));
        }
        Ok(())
    }
}
