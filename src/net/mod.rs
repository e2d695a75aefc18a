//! Network interfaces: their state, their drivers' settings, and raw sockets on them.

mod ethtool;
mod link;
mod offloads;
mod packet;
mod xdp_features;

pub use ethtool::{Coalescing, Ethtool, Feature, Timestamping};
pub use link::{Link, Netlink};
pub use offloads::{HardwareStamping, VlanOffloadsOff};
pub use packet::{PacketSocket, Promiscuous};
pub use xdp_features::XdpFeatures;

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};

use nix::errno::Errno;

/// Sets a socket option that takes its whole argument by value.
#[allow(unsafe_code)]
pub fn set_option<T: Copy>(socket: BorrowedFd, level: i32, name: i32, value: T) -> io::Result<()> {
    // SAFETY: the kernel reads no more than the size of `value`, which outlives the call.
    let status = unsafe {
        libc::setsockopt(socket.as_raw_fd(), level, name, (&raw const value).cast(), size_of::<T>() as u32)
    };
    Errno::result(status)?;
    Ok(())
}

/// Reads a socket option that consists of `N` 32-bit words.
#[allow(unsafe_code)]
pub fn get_option<const N: usize>(socket: BorrowedFd, level: i32, name: i32) -> io::Result<[u32; N]> {
    let mut words = [0u32; N];
    let mut length = size_of_val(&words) as u32;
    // SAFETY: the kernel writes at most `length` octets to `words`, and any bits are valid there.
    let status = unsafe {
        libc::getsockopt(socket.as_raw_fd(), level, name, words.as_mut_ptr().cast(), &raw mut length)
    };
    Errno::result(status)?;
    Ok(words)
}
