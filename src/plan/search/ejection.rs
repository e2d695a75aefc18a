//! Where a stream that fits nowhere would push out the least.

use num_integer::Integer;

use super::Search;
use super::calendar::Booking;
use crate::plan::network::round_up;
use crate::plan::route::Route;

/// More than all other streams together can weigh.
const IMMOVABLE: i64 = 1 << 44;
/// The starts that are weighed span at most this many of the shortest cycle on the route.
const MAX_CYCLES: i64 = 32;

/// A route, its offsets and queues, and the streams that are in the way.
type Ejection = (Route, Vec<(i64, u8)>, Vec<usize>);

impl Search<'_> {
    fn weight(&self, stream: usize) -> i64 {
        if self.frozen[stream].is_some() { IMMOVABLE } else { self.weights[stream] }
    }

    pub(super) fn cheapest_ejection(&mut self, stream: usize) -> Option<Ejection> {
        let routes = self.routes_of(stream).to_vec();
        let options: Vec<_> = routes
            .into_iter()
            .filter_map(|route| {
                let start = self.quietest_start(stream, &route)?;
                self.ejection(stream, route, start)
            })
            .collect();
        let cost = |(_, _, pushed): &Ejection| {
            pushed.iter().map(|&other| self.weight(other)).fold(0, i64::saturating_add)
        };
        options.into_iter().min_by_key(cost).filter(|option| cost(option) < IMMOVABLE)
    }

    /// The start at which a frame that never waits meets the least weight. Ties are broken at random.
    fn quietest_start(&mut self, stream: usize, route: &Route) -> Option<i64> {
        let (period, grid) = (self.periods[stream], route.steps[0].granularity);
        let bookings = || route.steps.iter().flat_map(|step| &self.calendar.links[step.link]);
        let shortest = bookings().map(|booking| booking.period.gcd(&period)).min().unwrap_or(period);
        let last = (period - route.span).min(self.calendar.horizon(period, route));
        let first = round_up(self.rng.i64(0..=(last - MAX_CYCLES * shortest).max(0)), grid);
        let last = last.min(first + MAX_CYCLES * shortest);

        let (mut changes, mut leads) = (vec![(first, 0)], Vec::new());
        for step in &route.steps {
            let lead = round_up(leads.get(step.parent).unwrap_or(&0) + step.ready_after, step.granularity);
            leads.push(lead);
            for booking in &self.calendar.links[step.link] {
                let (cycle, weight) = (booking.period.gcd(&period), self.weight(booking.stream));
                let (from, length) =
                    (booking.offset - lead - step.slot + 1, booking.end - booking.offset + step.slot - 1);
                let mut from = first - length + 1 + (from - (first - length + 1)).rem_euclid(cycle);
                while from <= last {
                    changes.extend([
                        (round_up(from.max(first), grid), weight),
                        (round_up(from + length.min(cycle), grid).max(first), -weight),
                    ]);
                    from += cycle * (1 + (first - from - cycle).max(0) / cycle);
                }
            }
        }
        changes.sort_unstable();
        let (mut weight, mut best) = (0i64, None);
        for same_time in changes.chunk_by(|a, b| a.0 == b.0).take_while(|same_time| same_time[0].0 <= last) {
            weight = same_time.iter().fold(weight, |weight, change| weight.wrapping_add(change.1));
            let option = (weight, self.rng.u32(..), same_time[0].0);
            best = Some(best.map_or(option, |best| option.min(best)));
        }
        best.map(|(_, _, start)| start)
    }

    fn ejection(&self, stream: usize, route: Route, start: i64) -> Option<Ejection> {
        let (period, span) = (self.periods[stream], self.router.allowed_span(&self.network.streams[stream]));
        let (mut times, mut pushed) = (Vec::<(i64, u8)>::new(), Vec::new());
        for step in &route.steps {
            let before = times.get(step.parent).map_or(start, |time| time.0);
            let (offset, bookings) =
                (round_up(before + step.ready_after, step.granularity), &self.calendar.links[step.link]);
            let end = offset + step.slot;
            if end > period || end - start > span {
                return None;
            }
            pushed.extend(
                bookings
                    .iter()
                    .filter(|booking| booking.meets(period, offset, end, false))
                    .map(|booking| booking.stream),
            );
            let in_the_way = |booking: &&Booking| {
                !pushed.contains(&booking.stream)
                    && booking.meets(period, before + step.queued_after, end, true)
            };
            let rivals: Vec<_> = bookings.iter().filter(in_the_way).collect();
            let in_queue = |queue: u8| {
                rivals.iter().filter(move |booking| booking.queue == queue).map(|booking| booking.stream)
            };
            let queue = step
                .queues(self.network.links[step.link].queues, &times)
                .min_by_key(|&queue| in_queue(queue).map(|other| self.weight(other)).sum::<i64>())?;
            pushed.extend(in_queue(queue));
            times.push((offset, queue));
        }
        pushed.sort_unstable();
        pushed.dedup();
        Some((route, times, pushed))
    }
}
