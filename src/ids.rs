//! The small integers that name ports, streams and queues.

use std::fmt;

/// A port, by its position in the configuration.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PortId(pub u8);

impl PortId {
    /// As many ports as a [`PortSet`] holds.
    pub const LIMIT: usize = 64;

    pub fn index(self) -> usize {
        self.0.into()
    }

    pub fn all(count: usize) -> impl Iterator<Item = Self> {
        (0..count as u8).map(Self)
    }
}

/// A set of ports. Iterating takes them out, lowest first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PortSet(u64);

impl PortSet {
    pub const EMPTY: Self = Self(0);

    pub fn only(port: PortId) -> Self {
        Self(1 << port.0)
    }

    pub fn without(self, port: PortId) -> Self {
        Self(self.0 & !(1 << port.0))
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }
}

impl Iterator for PortSet {
    type Item = PortId;

    fn next(&mut self) -> Option<PortId> {
        let port = (self.0 != 0).then(|| PortId(self.0.trailing_zeros() as u8));
        self.0 &= self.0.wrapping_sub(1);
        port
    }
}

impl FromIterator<PortId> for PortSet {
    fn from_iter<I: IntoIterator<Item = PortId>>(ports: I) -> Self {
        Self(ports.into_iter().fold(0, |set, port| set | 1 << port.0))
    }
}

/// A stream, by its position in the configuration. The lowest that matches a frame wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct StreamId(pub u32);

impl StreamId {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// An egress queue (a traffic class). 7 is served first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Queue(u8);

impl Queue {
    pub const COUNT: usize = 8;
    /// Every queue, lowest first.
    pub const ALL: [Self; Self::COUNT] =
        [Self(0), Self(1), Self(2), Self(3), Self(4), Self(5), Self(6), Self(7)];

    pub fn index(self) -> usize {
        usize::from(self.0) % Self::COUNT
    }
}

impl fmt::Display for Queue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
