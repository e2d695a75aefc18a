//! How a worker sleeps when it is idle, and how other threads wake it.

use std::os::fd::{AsFd, BorrowedFd};
use std::sync::atomic::{AtomicBool, Ordering, fence};

use crossbeam::utils::CachePadded;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};
use nix::sys::eventfd::{EfdFlags, EventFd};

use crate::time::Nanos;

#[derive(Debug)]
pub struct Doorbell {
    asleep: CachePadded<AtomicBool>,
    event: EventFd,
    /// The worker's sockets. There are none for a worker that never sleeps, whose frames would
    /// otherwise each cost the kernel a wake-up call.
    sockets: Epoll,
}

impl Doorbell {
    pub fn new<'a>(sockets: impl Iterator<Item = BorrowedFd<'a>>) -> nix::Result<Self> {
        let doorbell = Self {
            asleep: CachePadded::default(),
            event: EventFd::from_flags(EfdFlags::EFD_NONBLOCK | EfdFlags::EFD_CLOEXEC)?,
            sockets: Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?,
        };
        for socket in sockets {
            doorbell.sockets.add(socket, EpollEvent::new(EpollFlags::EPOLLIN, 0))?;
        }
        Ok(doorbell)
    }

    /// Call after leaving work for the worker.
    #[inline]
    pub fn ring(&self) {
        // With the fence in `sleep`: either the worker sees the work, or this sees it asleep.
        fence(Ordering::SeqCst);
        if self.asleep.load(Ordering::Relaxed) {
            let _ = self.event.write(1);
        }
    }

    /// Waits for a frame, a ring or `limit`, unless there is work already.
    pub fn sleep(&self, limit: Nanos, has_work: impl FnOnce() -> bool) {
        self.asleep.store(true, Ordering::Relaxed);
        fence(Ordering::SeqCst);
        let mut wakers =
            [self.event.as_fd(), self.sockets.0.as_fd()].map(|waker| PollFd::new(waker, PollFlags::POLLIN));
        if !has_work() {
            // However the wait ends, the worker looks at everything again.
            let _ = ppoll(&mut wakers, Some(limit.to_std().into()), None);
        }
        self.asleep.store(false, Ordering::Relaxed);
        if wakers[0].any() == Some(true) {
            let _ = self.event.read();
        }
    }
}
