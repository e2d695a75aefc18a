//! Hints to the processor's caches.

/// Tables of fewer streams than this stay in the caches, and hints would only cost time.
pub const FETCH_AHEAD_FROM: usize = 1024;

/// Starts to fetch the cache line that `value` begins in.
#[inline(always)]
pub fn prefetch<T>(value: &T) {
    prefetch_index::prefetch_index(std::slice::from_ref(value), 0);
}
