use fastrand::Rng;

use super::*;
use crate::config::Value;

const START: i64 = 1_797_000_000_000_000_000;

#[derive(Clone, Copy, Debug)]
struct Talker {
    period: Period,
    ppm: f64,
    /// A share of the period: the standard deviation of a frame's time.
    jitter: f64,
    burst: usize,
    loss: f64,
}

impl Talker {
    fn times(self, rng: &mut Rng, cycles: u64) -> Vec<Instant> {
        let (cycle, phase) = (self.period.as_f64(), rng.f64());
        let mut times = Vec::new();
        for (number, frame) in
            (0..cycles).flat_map(|number| (0..self.burst).map(move |frame| (number, frame)))
        {
            let noise: f64 = (0..12).map(|_| rng.f64() - 0.5).sum();
            let at =
                number as f64 * (1.0 + self.ppm / 1e6) + phase + frame as f64 * 0.004 + noise * self.jitter;
            times.extend((rng.f64() >= self.loss).then_some(Instant(START + (at * cycle) as i64)));
        }
        times
    }
}

fn learn(times: &[Instant]) -> Learnt {
    let mut learner = Learner::default();
    times
        .iter()
        .for_each(|&time| learner.add(time, &[[2; 12].as_slice(), &[0x88, 0xba]].concat(), 120).unwrap());
    learner.finish("a", LearnOptions::default())
}

fn share_inside(stream: &Stream, times: &[Instant], shift: Nanos) -> f64 {
    let window = stream.window().unwrap();
    let inside = |&&time: &&Instant| {
        time + shift - window.openings.nth(window.openings.cycle_at(time + shift)) < window.width
    };
    times.iter().filter(inside).count() as f64 / times.len() as f64
}

#[test]
fn what_is_learnt_from_one_half_passes_the_other_and_stops_it_half_a_period_later() {
    let periods = ["1ms", "31.25us", "4800Hz", "14400Hz", "60Hz", "32ms", "125us", "1234.5678us"];
    for seed in 0..300 {
        let mut rng = Rng::with_seed(seed);
        let written = periods[seed as usize % periods.len()];
        let talker = Talker {
            period: Period::parse(written).unwrap(),
            ppm: [0.0, 0.0, 40.0, -70.0][rng.usize(..4)],
            jitter: [0.0, 0.001, 0.01, 0.03][rng.usize(..4)],
            burst: [1, 1, 2, 3, 20][rng.usize(..5)],
            loss: [0.0, 0.02, 0.2][rng.usize(..3)],
        };
        let cycles = rng.u64(600..2400);
        let times = talker.times(&mut rng, cycles);
        let (first, second) = times.split_at(times.len() / 2);
        let learnt = learn(first);
        let stream = learnt.config.streams.first().unwrap_or_else(|| panic!("seed {seed}: {talker:?}"));
        let (passed, shifted) = (
            share_inside(stream, second, Nanos::ZERO),
            share_inside(stream, second, Nanos(talker.period.floor().0 / 2)),
        );
        assert!(
            passed >= 0.999 && shifted == 0.0,
            "seed {seed}: {talker:?}: {passed}, {shifted}, {stream:?}"
        );
        if written != periods[7] && !learnt.evidence[0].follows_drift {
            let (drift, error) = learnt.evidence[0].drift.unwrap();
            assert!(
                stream.period == Some(talker.period) && (drift - talker.ppm / 1e6).abs() < 5.0 * error + 1e-6,
                "seed {seed}: {talker:?}: {stream:?}, {drift}"
            );
        }
    }
}

#[test]
fn a_talker_that_drifts_through_its_whole_period_is_followed() {
    let talker =
        Talker { period: Period::parse("250us").unwrap(), ppm: 80.0, jitter: 0.01, burst: 1, loss: 0.0 };
    let times = talker.times(&mut Rng::with_seed(1), 100_000);
    let learnt = learn(&times[..50_000]);
    assert!(
        learnt.evidence[0].follows_drift
            && share_inside(&learnt.config.streams[0], &times, Nanos::ZERO) == 1.0
    );
}

#[test]
fn random_arrivals_are_not_taken_for_periodic() {
    for seed in 0..400 {
        let mut rng = Rng::with_seed(seed);
        let count = [1, 2, 6, 12, 40, 300][seed as usize % 6];
        let times: Vec<_> = (0..count)
            .map(|_| Instant(START + rng.i64(0..[1, 1_000_000_000][usize::from(seed > 6)])))
            .collect();
        assert_eq!(learn(&times).others.len(), 1, "seed {seed}");
    }
}

#[test]
fn a_step_in_phase_is_not_taken_for_drift() {
    let talker =
        Talker { period: Period::parse("20ms").unwrap(), ppm: 0.0, jitter: 0.0001, burst: 1, loss: 0.0 };
    let mut times = talker.times(&mut Rng::with_seed(1), 1000);
    times[300..].iter_mut().for_each(|time| *time = *time + Nanos::micros(700));
    let Learnt { config, evidence, .. } = learn(&times);
    assert!(evidence[0].drift.unwrap().0.abs() < 1e-6, "{evidence:?}");
    assert_eq!(share_inside(&config.streams[0], &times, Nanos::ZERO), 1.0);
}
