//! The checks that concern the whole machine: privileges, kernel, clock and cores.

use super::Severity::{Problem, Warning};
use super::{Finding, Notes};
use crate::clock::{self, ClockKeeper};
use crate::config::{ClockSource, Polling, WorkerSettings};
use crate::os;
use crate::time::Nanos;

fn read(path: &str) -> String {
    std::fs::read_to_string(path).unwrap_or_default().trim().to_owned()
}

/// Whether a list such as `1,4-7` has `core`.
fn lists(list: &str, core: usize) -> bool {
    list.split(',').any(|part| {
        let (first, last) = part.split_once('-').unwrap_or((part, part));
        matches!((first.parse(), last.parse()), (Ok(first), Ok(last)) if (first..=last).contains(&core))
    })
}

pub(super) fn examine(source: &ClockSource, workers: Option<&WorkerSettings>) -> Vec<Finding> {
    let mut notes = Notes::on("machine");
    if let Some(missing) = os::missing_capabilities(&os::BRIDGE_CAPABILITIES) {
        notes.add(
            Problem,
            "privileges",
            format!("this process lacks {missing}"),
            "run the bridge as root, or from its systemd unit",
        );
    }
    let release = read("/proc/sys/kernel/osrelease");
    let version: Vec<u32> = release.split(['.', '-']).take(2).map_while(|part| part.parse().ok()).collect();
    if version.len() == 2 && version[..] < [6, 1][..] {
        notes.add(
            Problem,
            "kernel",
            format!("Linux {release} cannot stamp frames on TAI"),
            "use Linux 6.1 or later",
        );
    }
    examine_clock(&mut notes, source);
    examine_cores(&mut notes, workers);
    notes.findings
}

fn examine_clock(notes: &mut Notes, source: &ClockSource) {
    match ClockKeeper::open(source, 0).map(|keeper| keeper.doubt()) {
        Err(error) => notes.add(
            Problem,
            "clock",
            error.to_string(),
            "bring its link up, or choose another clock.source",
        ),
        Ok(Some(doubt)) => {
            notes.add(Warning, "clock", doubt, "run ptp4l on the ports, and `phc2sys -a -r` for CLOCK_TAI")
        }
        Ok(None) => {}
    }
    if clock::tai_offset() == Nanos::ZERO {
        let fix = "run `phc2sys -a -r` under a grandmaster that announces a valid UTC offset, or give chrony `leapsectz right/UTC`";
        notes.add(Warning, "tai-offset", "the kernel's TAI offset is 0, not 37 s", fix);
    }
}

fn examine_cores(notes: &mut Notes, workers: Option<&WorkerSettings>) {
    let cores = workers
        .map_or_else(|| os::worker_cores(&[], 1), |workers| os::worker_cores(&workers.cores, workers.count));
    let (online, isolated) =
        (read("/sys/devices/system/cpu/online"), read("/sys/devices/system/cpu/isolated"));
    let isolated = format!("{isolated},{}", read("/sys/fs/cgroup/cpuset.cpus.isolated"));
    for &core in &cores {
        if !online.is_empty() && !lists(&online, core) {
            notes.add(
                Problem,
                "cores",
                format!("there is no core {core}"),
                format!("choose workers.cores from {online}"),
            );
        } else if !lists(&isolated, core) {
            let fix =
                format!("boot with `isolcpus={core} nohz_full={core}`, and set workers.cores = [{core}]");
            notes.add(
                Warning,
                "core-isolation",
                format!("other work can run on core {core}, and stall its worker for milliseconds"),
                fix,
            );
        }
        let governor = read(&format!("/sys/devices/system/cpu/cpu{core}/cpufreq/scaling_governor"));
        if !["", "performance"].contains(&governor.as_str()) {
            notes.add(
                Warning,
                "core-governor",
                format!("core {core} changes speed ({governor})"),
                format!("cpupower -c {core} frequency-set -g performance"),
            );
        }
    }
    let spins_in_real_time = workers
        .is_some_and(|workers| workers.realtime_priority.is_some() && workers.polling == Polling::Busy);
    if spins_in_real_time && read("/proc/sys/kernel/sched_rt_runtime_us") != "-1" {
        notes.add(
            Warning,
            "realtime",
            "the kernel will stop a busy real-time worker for part of every second",
            "sysctl kernel.sched_rt_runtime_us=-1",
        );
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_list_of_cores_has_ranges_and_may_be_empty() {
        assert_eq!(
            [1, 2, 4, 7, 8].map(|core| super::lists("1,4-7,", core)),
            [true, false, true, true, false]
        );
        assert!(!super::lists("", 0));
    }
}
