//! Which streams go on the card.

use super::*;
use crate::ids::PortId;
use crate::offload::tables::{Capacity, PortImage};
use crate::time::Nanos;

const CAPACITY: Capacity =
    Capacity { streams: 500, periods: 8, gate_bits: 9, entry_bits: 27, clock: Nanos(8) };

/// The name of each stream that stays in software, and why.
fn left(compiled: &Compiled) -> Vec<String> {
    let Compiled { config, tables } = compiled;
    let image = PortImage::new(config, tables, PortId(0), &CAPACITY, START);
    assert_eq!(image.streams.len() + image.left.len(), config.streams.len());
    let line = |&(stream, reason): &(crate::ids::StreamId, crate::offload::tables::Reason)| {
        format!("{}: {}", config.streams[stream.index()].name, reason.describe(config, &CAPACITY))
    };
    image.left.iter().map(line).collect()
}

#[test]
fn each_stream_that_stays_in_software_has_its_reason() {
    let window = "period = '1ms'\nwindow = { open = '0', close = '1us' }\n";
    let mac = |number: u32| format!("dst-mac = '{number:012x}'");
    let streams = [
        ("taken", mac(1), format!("{window}max-sdu = 100")),
        ("again", mac(1), window.into()),
        ("ungated", mac(2) + ", vlan = 5", String::new()),
        ("elsewhere", mac(2) + ", vlan = 6", window.into()),
        ("wider", mac(2), window.into()),
        ("observed", mac(3), format!("{window}observe = true")),
        ("latched", mac(4), format!("{window}block-on-oversize = true")),
        ("later", mac(5), format!("{window}base-time = '1900000000'")),
        ("slow", mac(6), window.replace("1ms", "5s")),
        ("listed", mac(7), "gate = 'once'".into()),
        ("twice", mac(8), "gate = 'twice'".into()),
        ("ip", "dscp = 4".into(), window.into()),
        ("behind", mac(9), window.into()),
    ];
    let mut text: String = streams
        .iter()
        .map(|(name, rule, rest)| {
            format!("[[stream]]\nname = '{name}'\nport = 'a'\nmatch = {{ {rule} }}\n{rest}\n")
        })
        .collect();
    let [open, closed] = ["open", "closed"].map(|state| format!("{{ state = '{state}', duration = '1ms' }}"));
    text += &format!("[[gate]]\nname = 'once'\nentries = [{open}, {closed}, {open}]\n");
    text += &format!("[[gate]]\nname = 'twice'\nentries = [{open}, {closed}, {open}, {closed}]\n");
    let expected = [
        "again: an earlier stream has the same match",
        "ungated: it has no gate",
        "wider: a frame could also match \"ungated\", which comes first and stays in software",
        "observed: it is only observed",
        "latched: block-on-oversize has to see every frame",
        "later: its gate does not follow its cycle until 1899999999.999001000",
        "slow: the card's periods are from 960ns to 4s",
        "twice: its gate opens more than once a cycle, or for more than one queue",
        "ip: the card matches one MAC address and a VLAN, and no more",
        "behind: a frame could also match \"ip\", which comes first and stays in software",
    ];
    assert_eq!(left(&Compiled::parse(&text)), expected);
}

#[test]
fn what_is_past_a_capacity_stays_in_software() {
    let spread = |count, period: fn(i64) -> i64| {
        let gate = |number: i64| Gate::new(number as u64, period(number), number * 19, number * 19 + 5);
        left(&Compiled::of(&(0..count).map(gate).collect::<Vec<_>>()))
    };
    assert_eq!(spread(501, |_| 1_000_000), ["s500: the card holds 500 streams a port"]);
    assert_eq!(spread(17, |number| 1_000_000 + (number + 1) / 2), ["s0: the card holds 8 periods a port"]);
    assert_eq!(spread(93, |_| 10_000), ["s92: the card could not keep up with more edges"]);
}

#[test]
fn five_hundred_streams_fit_at_any_periods_up_to_100_ms_and_most_at_longer_ones() {
    for seed in 0..20 {
        let mut rng = Rng::with_seed(seed);
        let periods: Vec<_> = (0..rng.usize(1..=8)).map(|_| (rng.i64(100_000..=100_000_000), 1)).collect();
        assert_eq!(left(&Compiled::of(&random_gates(&mut rng, 500, &periods))), [""; 0], "seed {seed}");
    }
    let long: Vec<_> = (0..8).map(|number| (4_000_000_000 - number, 1)).collect();
    let left = left(&Compiled::of(&random_gates(&mut Rng::with_seed(0), 500, &long)));
    assert!((1..250).contains(&left.len()) && left.iter().all(|line| line.contains("long gaps")), "{left:?}");
}
