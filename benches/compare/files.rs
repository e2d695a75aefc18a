//! The time and the memory that reading files takes: captures, configurations, and what is past a limit.

use std::fs::File;
use std::io::{BufWriter, Write};

use crate::program::Scratch;
use crate::rounds::{heading, interleave, rounds, row};
use crate::{excess, workload};

/// The seconds and the peak MiB of a command that succeeds. What it prints goes to a new file.
fn cost(scratch: &Scratch, line: &str) -> [f64; 2] {
    ["printed", "verdicts.csv"].iter().for_each(|name| _ = std::fs::remove_file(scratch.path(name)));
    scratch.write("cost.sh", "exec time --format %M --output peak \"$@\" >printed");
    let (output, seconds) = scratch.run(&format!("sh cost.sh {line}"));
    assert!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
    [seconds, std::fs::read_to_string(scratch.path("peak")).unwrap().trim().parse::<f64>().unwrap() / 1024.0]
}

pub fn replay() {
    let (scratch, streams) = (Scratch::new(), workload::streams(500, 500_000));
    scratch.write("bridge.toml", workload::config(&streams));
    for (name, frames) in [("1.pcap", 1_000_000), ("10.pcap", 10_000_000)] {
        let mut file = BufWriter::new(File::create(scratch.path(name)).unwrap());
        file.write_all([0xa1b2_3c4d, 0x0004_0002, 0, 0, 65_535, 1].map(u32::to_le_bytes).as_flattened())
            .unwrap();
        for (number, stream) in (0..frames).zip(streams.iter().cycle()) {
            let header =
                [1_800_000_000 + number / 500_000, number % 500_000 * 2000, 60, 60].map(u32::to_le_bytes);
            file.write_all(header.as_flattened()).and_then(|()| file.write_all(&stream.frame())).unwrap();
        }
    }
    let lines = [
        "foodog replay bridge.toml 1.pcap --port p0 --verdicts verdicts.csv",
        "tshark -n -r 1.pcap",
        "foodog replay bridge.toml 10.pcap --port p0 --verdicts /dev/null",
    ];
    let [one, tshark, ten] = interleave(rounds(7), |contender| cost(&scratch, lines[contender]));
    heading("Replay", &["", "Time, s", "Peak memory, MiB"]);
    for (name, [time, memory]) in
        [("foodog, 1,000,000 frames", &one), ("foodog, 10,000,000", &ten), ("tshark, 1,000,000", &tshark)]
    {
        row(&[name, &time.show(2), &memory.show(1)]);
    }
    println!("\nTimes as fast as tshark: {}", tshark[0].over(&one[0]).at_least(20.0));
    println!("Memory at ten times the size: {}", ten[1].over(&one[1]).at_most(1.1));
}

pub fn loading() {
    let (scratch, sizes) = (Scratch::new(), [6_500, 65_000]);
    sizes.iter().for_each(|&size| {
        scratch.write(&format!("{size}.toml"), workload::config(&workload::streams(size, 2000)))
    });
    let [small, large] = interleave(rounds(15), |contender| {
        cost(&scratch, &format!("foodog check {}.toml --json", sizes[contender]))
    });
    heading("Loading a configuration", &["", "6,500 streams", "65,000 streams", "Ratio"]);
    for ((name, small), large) in ["Time, s", "Peak memory, MiB"].into_iter().zip(small).zip(large) {
        row(&[name, &small.show(2), &large.show(2), &large.over(&small).at_most(12.0)]);
    }
}

pub fn limits() {
    heading("Refusing input past a limit, in 1 GiB of address space", &["Input", "Time, s"]);
    let scratch = Scratch::new();
    excess::for_each(&scratch.path(""), |name, line, message| {
        let [[seconds]] = interleave(rounds(3), |_| {
            let (output, seconds) = scratch.run(line);
            let said = String::from_utf8_lossy(&output.stderr);
            assert!(output.status.code() == Some(2) && said.contains(message), "{name}: {said:.500}");
            [seconds]
        });
        row(&[name, &seconds.at_most(1.0)]);
    });
}
