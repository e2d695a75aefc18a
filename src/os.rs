//! What the process and its threads ask of the kernel: privileges, cores, priority, memory.

use std::io;

use nix::errno::Errno;
use nix::sys::mman::{MlockAllFlags, mlockall};

#[derive(Clone, Copy, Debug)]
pub struct Capability(&'static str, u32);

pub const CAP_NET_ADMIN: Capability = Capability("CAP_NET_ADMIN", 12);
pub const CAP_NET_RAW: Capability = Capability("CAP_NET_RAW", 13);
pub const CAP_SYS_ADMIN: Capability = Capability("CAP_SYS_ADMIN", 21);
const CAP_PERFMON: Capability = Capability("CAP_PERFMON", 38);
const CAP_BPF: Capability = Capability("CAP_BPF", 39);

/// What a bridge cannot start without. The verifier allows the pointer arithmetic of a packet
/// parser only with CAP_PERFMON.
pub const BRIDGE_CAPABILITIES: [Capability; 4] = [CAP_NET_ADMIN, CAP_NET_RAW, CAP_BPF, CAP_PERFMON];

/// The names of those of `needed` that this process lacks, if any.
pub fn missing_capabilities(needed: &[Capability]) -> Option<String> {
    // Without /proc there is no telling, and the calls that need a capability will say so themselves.
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let effective = status.lines().find_map(|line| line.strip_prefix("CapEff:"))?;
    let mut held = u64::from_str_radix(effective.trim(), 16).ok()?;
    if held >> CAP_SYS_ADMIN.1 & 1 == 1 {
        held |= 1 << CAP_BPF.1 | 1 << CAP_PERFMON.1;
    }
    let missing: Vec<_> =
        needed.iter().filter(|needed| held >> needed.1 & 1 == 0).map(|needed| needed.0).collect();
    (!missing.is_empty()).then(|| missing.join(", "))
}

/// The cores that this thread may run on, lowest first.
pub fn allowed_cores() -> Vec<usize> {
    core_affinity::get_core_ids().unwrap_or_default().into_iter().map(|core| core.id).collect()
}

/// Pins this thread, and returns whether that worked.
pub fn pin_to(core: usize) -> bool {
    core_affinity::set_for_current(core_affinity::CoreId { id: core })
}

/// Puts this thread in the SCHED_FIFO class.
#[allow(unsafe_code)]
pub fn set_realtime_priority(priority: u8) -> io::Result<()> {
    let parameters = libc::sched_param { sched_priority: priority.into() };
    // SAFETY: the kernel only reads `parameters`, which outlives the call.
    Errno::result(unsafe { libc::sched_setscheduler(0, libc::SCHED_FIFO, &raw const parameters) })?;
    Ok(())
}

/// Stops the kernel from delaying this thread's timers by its usual 50 us.
pub fn sharpen_timers() {
    // It cannot fail for the calling thread, and would only cost precision if it did.
    let _ = nix::sys::prctl::set_timerslack(1);
}

/// Keeps every page in memory from the time that it is first touched.
pub fn lock_memory() -> io::Result<()> {
    Ok(mlockall(
        MlockAllFlags::MCL_CURRENT
            | MlockAllFlags::MCL_FUTURE
            | MlockAllFlags::from_bits_retain(libc::MCL_ONFAULT),
    )?)
}

/// Keeps the heap of a long-running process from creeping. Call it before starting any thread.
///
/// Left alone, glibc gives each client's thread an arena that keeps its own high-water mark, and moves ever larger
/// blocks into the heap as it sees them freed. Workers never allocate, so they do not wait for the one arena's lock.
#[allow(unsafe_code)]
pub fn keep_heap_compact() {
    #[cfg(target_env = "gnu")]
    // SAFETY: the calls take no pointer, and change only where later allocations are placed.
    unsafe {
        libc::mallopt(libc::M_ARENA_MAX, 1);
        libc::mallopt(libc::M_MMAP_THRESHOLD, 128 << 10);
    }
}

/// Hands freed memory back to the kernel. Parsing a large configuration leaves a lot of it.
#[allow(unsafe_code)]
pub fn release_free_memory() {
    #[cfg(target_env = "gnu")]
    // SAFETY: the call takes no pointer and touches only memory that is already free.
    unsafe {
        libc::malloc_trim(0);
    }
}

/// Keeps this thread off `cores`, if that leaves it any.
pub fn keep_off(cores: &[usize]) {
    let mut rest = nix::sched::CpuSet::new();
    for core in allowed_cores().into_iter().filter(|core| !cores.contains(core)) {
        let _ = rest.set(core);
    }
    // The kernel refuses an empty set, which leaves the thread where it was.
    let _ = nix::sched::sched_setaffinity(nix::unistd::Pid::from_raw(0), &rest);
}

/// The core of each worker: those `listed`, or else the last ones that the process may use.
pub fn worker_cores(listed: &[usize], count: usize) -> Vec<usize> {
    let mut cores = listed.to_vec();
    cores.extend(allowed_cores().into_iter().rev().cycle().take(count - listed.len()));
    cores.resize(count, 0);
    cores
}
