use std::fmt::Write;

use fastrand::Rng;

use super::*;
use crate::config::Config;
use crate::sim::{Fault, Happening, Scenario, simulate};
use crate::time::Nanos;

/// A ring of bridges with a station on each. All times are whole microseconds.
fn random_network(rng: &mut Rng) -> Network {
    let (size, mut text) = (rng.usize(3..6), format!("format = 1\nprecision = '{}us'\n", rng.u8(0..3)));
    for node in 0..size {
        let profile = if rng.u8(..4) == 0 { "profile = 'software'\njitter = '2us'" } else { "" };
        let _ = writeln!(text, "[[bridge]]\nname = 'b{node}'\nprocessing = '{}us'\n{profile}", rng.u8(0..3));
        let _ = writeln!(text, "[[station]]\nname = 's{node}'\njitter = '{}us'", rng.u8(0..2));
        for far in [format!("s{node}"), format!("b{}", (node + 1) % size)] {
            let (queues, most, grid) = (rng.u8(1..4), rng.u8(1..3), rng.u8(1..3));
            let _ = writeln!(
                text,
                "[[link]]\nends = ['b{node}', '{far}']\nqueues = {queues}\nmin-delay = '1us'\nmax-delay = '{most}us'\ngranularity = '{grid}us'"
            );
        }
    }
    for stream in 0..rng.usize(2..60) {
        let talker = rng.usize(..size);
        let mut listeners: Vec<_> = (1..size).map(|step| format!("s{}", (talker + step) % size)).collect();
        rng.shuffle(&mut listeners);
        listeners.truncate([1, 1, 1, 2][rng.usize(..4)]);
        let (octets, period) = (125 * rng.u32(1..5) - 20, [100, 150, 200, 300, 3000][rng.usize(..5)]);
        let _ = writeln!(
            text,
            "[[stream]]\nname = 'f{stream}'\ntalker = 's{talker}'\nlisteners = {listeners:?}\nsize = {octets}\nperiod = '{period}us'\ndeadline = '{}us'",
            rng.u32(50..150)
        );
    }
    Network::parse(&text, "random").unwrap()
}

fn plan(network: Network, seed: u64) -> Plan {
    let mut search = Search::new(&network, vec![None; network.streams.len()], seed);
    while search.step() && search.stalled < 100 {}
    let best = search.best().to_vec();
    Plan::new(network, &best)
}

#[test]
fn what_the_heuristic_places_verifies_and_runs_without_loss_on_the_bridges_own_code() {
    let (mut whole, mut partial) = (0, 0);
    for seed in 0..120 {
        let plan = plan(random_network(&mut Rng::with_seed(seed)), seed);
        assert!(verify(&plan).is_empty(), "seed {seed}: {}", verify(&plan)[0]);
        *if plan.unplanned.is_empty() { &mut whole } else { &mut partial } += 1;

        let deployment = Deployment::new(&plan).unwrap();
        let scenario = Scenario {
            duration: Nanos::millis(6),
            policing: true,
            load: 0.5,
            faults: Vec::new(),
            faults_start: Nanos::ZERO,
            seed,
        };
        let (streams, mut owed) = (&plan.network.streams, 0);
        simulate(&plan, &deployment, &scenario, |stream, happening| match happening {
            Happening::Sent => owed += streams[stream].listeners.len(),
            Happening::Judged(position) => assert!(position.is_inside(), "seed {seed}"),
            Happening::Dropped(reason) => panic!("seed {seed}: {reason}"),
            Happening::Delivered { delay, .. } => {
                owed -= 1;
                // The deadline leaves out the last link's own delay.
                assert!(delay <= streams[stream].deadline_ns + Nanos::micros(2), "seed {seed}: {delay}");
            }
        });
        assert_eq!(owed, 0, "seed {seed}");

        for node in [deployment.bridges, deployment.talkers, deployment.listeners].iter().flatten() {
            let text = node.config.to_toml("", |_| String::new());
            assert_eq!(Config::parse(&text, "").unwrap().to_toml("", |_| String::new()), text);
        }
    }
    assert!(whole > 20 && partial > 20, "{whole} and {partial}");
}

#[test]
fn a_talker_that_is_barely_in_its_window_never_takes_anothers_slot() {
    let plan =
        plan(Network::parse(include_str!("../../configs/networks/aerospace.toml"), "aerospace").unwrap(), 0);
    let (deployment, mut dropped) = (Deployment::new(&plan).unwrap(), 0);
    for (seed, fault) in
        (0..).zip((0..300).step_by(5).flat_map(|by| [Fault::Late(Nanos(by)), Fault::Early(Nanos(by))]))
    {
        let scenario = Scenario {
            duration: Nanos::millis(20),
            policing: true,
            load: 0.0,
            faults: vec![(0, fault)],
            faults_start: Nanos::ZERO,
            seed,
        };
        simulate(&plan, &deployment, &scenario, |stream, happening| {
            if let Happening::Dropped(_) = happening {
                assert_eq!(stream, 0, "{fault:?}");
                dropped += 1;
            }
        });
    }
    assert!((500..2000).contains(&dropped), "{dropped}");
}

/// Marks every microsecond of the hyperperiod that each frame has its link for.
fn collides(plan: &Plan) -> bool {
    let mut taken = std::collections::HashSet::new();
    plan.network.streams.iter().zip(plan.placements()).any(|(stream, placed)| {
        let slots = placed.iter().flat_map(|placed| placed.route.steps.iter().zip(&placed.frames[0]));
        let starts = slots.flat_map(|(step, time)| {
            (time.0..time.0 + 3_000_000).step_by(stream.period_ns.0 as usize).map(move |start| (step, start))
        });
        let mut ticks = starts.flat_map(|(step, start)| {
            (start..start + step.slot).step_by(1000).map(|tick| (step.link, tick % 3_000_000))
        });
        ticks.any(|tick| !taken.insert(tick))
    })
}

#[test]
fn verify_finds_contention_exactly_where_marking_every_tick_does() {
    let mut found = [0; 2];
    for seed in 0..150 {
        let mut rng = Rng::with_seed(seed);
        let mut plan = plan(random_network(&mut rng), 0);
        let Some(stream) = rng.choice(0..plan.schedule.len()) else { continue };
        plan.schedule[stream].hops[0].offsets_ns[0] = Nanos::micros(rng.i64(0..90));
        let is_found = verify(&plan).iter().any(|violation| violation.constraint == "contention");
        assert_eq!(is_found, collides(&plan), "seed {seed}");
        found[usize::from(is_found)] += 1;
    }
    assert!(found[0] > 10 && found[1] > 10, "{found:?}");
}

#[test]
fn a_seed_gives_one_plan_which_reads_back() {
    let json = |seed| plan(random_network(&mut Rng::with_seed(8)), seed).to_json().unwrap();
    assert_eq!(json(1), json(1));
    assert_eq!(Plan::parse(&json(1), "plan").unwrap().to_json().unwrap(), json(1));
}
