//! Loads and attaches the XDP program of `bpf/ingress.bpf.c`.

use std::io;
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd};

use libbpf_rs::skel::{OpenSkel, SkelBuilder};
use libbpf_rs::{MapCore, MapFlags, MapHandle, libbpf_sys};

#[allow(unsafe_code, unused, clippy::all, clippy::undocumented_unsafe_blocks)]
mod skeleton {
    include!(concat!(env!("OUT_DIR"), "/ingress.skel.rs"));
}

#[derive(Clone, Copy, Debug, Default)]
pub struct ProgramOptions {
    /// Take software stamps on CLOCK_TAI rather than CLOCK_MONOTONIC.
    pub stamp_on_tai: bool,
    pub ptp_to_host: bool,
    /// The interface whose driver is to be asked for hardware stamps. The program then fits no other.
    pub hardware_stamps_of: Option<u32>,
}

/// What the program has done with the frames that it saw, in the order of its `enum outcome`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Outcomes {
    pub redirected: u64,
    pub host: u64,
    pub no_socket: u64,
    pub no_headroom: u64,
}

/// A loaded program with its maps.
#[derive(Debug)]
pub struct Program {
    program: OwnedFd,
    sockets: MapHandle,
    outcomes: MapHandle,
}

/// An unpinned BPF link. The kernel detaches the program when this closes, however the process ends.
#[derive(Debug)]
pub struct Attachment {
    _link: OwnedFd,
}

fn to_io(error: libbpf_rs::Error) -> io::Error {
    let kind = match error.kind() {
        libbpf_rs::ErrorKind::PermissionDenied => io::ErrorKind::PermissionDenied,
        _ => io::ErrorKind::Other,
    };
    io::Error::new(kind, format!("{error:#}"))
}

impl Program {
    pub fn load(options: ProgramOptions) -> io::Result<Self> {
        // Left on, libbpf would print at length about every fallback that is only being tried.
        if std::env::var_os("FOODOG_LIBBPF_LOG").is_none() {
            libbpf_rs::set_print(None);
        }
        let mut storage = MaybeUninit::uninit();
        let mut open = skeleton::IngressSkelBuilder::default().open(&mut storage).map_err(to_io)?;
        let constants = open.maps.rodata_data.as_deref_mut().ok_or(io::ErrorKind::InvalidData)?;
        constants.stamp_on_tai = options.stamp_on_tai.into();
        constants.ptp_to_host = options.ptp_to_host.into();
        open.progs.foodog_sw.set_autoload(options.hardware_stamps_of.is_none());
        open.progs.foodog_hw.set_autoload(options.hardware_stamps_of.is_some());
        if let Some(interface) = options.hardware_stamps_of {
            open.progs.foodog_hw.set_ifindex(interface);
            open.progs.foodog_hw.set_flags(libbpf_sys::BPF_F_XDP_DEV_BOUND_ONLY);
        }
        let loaded = open.load().map_err(to_io)?;
        let program = if options.hardware_stamps_of.is_some() {
            &loaded.progs.foodog_hw
        } else {
            &loaded.progs.foodog_sw
        };
        Ok(Self {
            program: program.as_fd().try_clone_to_owned()?,
            sockets: MapHandle::try_from(&loaded.maps.sockets).map_err(to_io)?,
            outcomes: MapHandle::try_from(&loaded.maps.outcomes).map_err(to_io)?,
        })
    }

    /// Attaches in the driver if `native`, else in the stack. It never replaces another program.
    #[allow(unsafe_code)]
    pub fn attach(&self, interface: u32, native: bool) -> io::Result<Attachment> {
        let options = libbpf_sys::bpf_link_create_opts {
            sz: size_of::<libbpf_sys::bpf_link_create_opts>() as _,
            flags: if native { libbpf_sys::XDP_FLAGS_DRV_MODE } else { libbpf_sys::XDP_FLAGS_SKB_MODE },
            ..Default::default()
        };
        // SAFETY: `options` states its own size and outlives the call.
        let link = unsafe {
            libbpf_sys::bpf_link_create(
                self.program.as_raw_fd(),
                interface as i32,
                libbpf_sys::BPF_XDP,
                &raw const options,
            )
        };
        if link < 0 {
            return Err(io::Error::from_raw_os_error(-link));
        }
        // SAFETY: the call has just opened this descriptor, and nothing else has it.
        Ok(Attachment { _link: unsafe { OwnedFd::from_raw_fd(link) } })
    }

    /// Starts redirecting the frames of an RX queue to a socket that is bound to it.
    pub fn register(&self, queue: u32, socket: BorrowedFd) -> io::Result<()> {
        self.sockets
            .update(&queue.to_ne_bytes(), &socket.as_raw_fd().to_ne_bytes(), MapFlags::ANY)
            .map_err(to_io)
    }

    pub fn outcomes(&self) -> io::Result<Outcomes> {
        let total = |outcome: u32| {
            let per_core =
                self.outcomes.lookup_percpu(&outcome.to_ne_bytes(), MapFlags::ANY).map_err(to_io)?;
            let counts = per_core.iter().flatten().filter_map(|count| count.first_chunk());
            io::Result::Ok(counts.map(|count| u64::from_ne_bytes(*count)).sum())
        };
        Ok(Outcomes { redirected: total(0)?, host: total(1)?, no_socket: total(2)?, no_headroom: total(3)? })
    }
}

#[cfg(test)]
mod tests;
