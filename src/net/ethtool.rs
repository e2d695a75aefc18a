//! A driver's settings, through the ioctls of `linux/ethtool.h` and `linux/net_tstamp.h`.

use std::io;
use std::os::fd::{AsRawFd, OwnedFd};
use std::path::PathBuf;

use nix::errno::Errno;
use nix::sys::socket::{AddressFamily, SockFlag, SockType, socket};

use crate::psfp::Rate;

const GET_SETTINGS: u32 = 0x01;
const GET_COALESCING: u32 = 0x0e;
const GET_STRINGS: u32 = 0x1b;
const GET_RX_RINGS: u32 = 0x2d;
const GET_STRING_SET_INFO: u32 = 0x37;
const GET_FEATURES: u32 = 0x3a;
const SET_FEATURES: u32 = 0x3b;
const GET_CHANNELS: u32 = 0x3c;
const GET_TIMESTAMP_INFO: u32 = 0x41;
const GET_EEE: u32 = 0x44;

const FEATURE_STRINGS: u32 = 4;
const STRING_WORDS: usize = 8;
/// Every request here is an array of 32-bit words. The longest answer is the features' names, of
/// which there are 64; [`Ethtool::features`] checks that they fit.
const BUFFER_WORDS: usize = 4096;

#[derive(Clone, Debug)]
pub struct Feature {
    pub name: String,
    pub active: bool,
    /// The driver does not let it change.
    pub fixed: bool,
    index: usize,
}

#[derive(Clone, Debug)]
pub struct Timestamping {
    pub phc: Option<PathBuf>,
    /// Whether the NIC can stamp every frame that it receives, and not only PTP.
    pub stamps_all_frames: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct Coalescing {
    pub rx_micros: u32,
    pub adaptive: bool,
}

/// `struct hwtstamp_config`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StampConfig {
    pub flags: u32,
    pub tx_type: u32,
    pub rx_filter: u32,
}

#[derive(Debug)]
pub struct Ethtool {
    socket: OwnedFd,
    name: [libc::c_char; libc::IFNAMSIZ],
}

impl Ethtool {
    pub fn open(interface: &str) -> io::Result<Self> {
        let mut name = [0; libc::IFNAMSIZ];
        if interface.len() >= name.len() {
            return Err(Errno::ENODEV.into());
        }
        name.iter_mut().zip(interface.bytes()).for_each(|(slot, octet)| *slot = octet as libc::c_char);
        Ok(Self {
            socket: socket(AddressFamily::Inet, SockType::Datagram, SockFlag::SOCK_CLOEXEC, None)?,
            name,
        })
    }

    /// Makes a request whose structure starts with `head`, and returns the structure.
    #[allow(unsafe_code)]
    fn ioctl(&self, request: libc::c_ulong, head: &[u32]) -> io::Result<Vec<u32>> {
        let mut words = head.to_vec();
        words.resize(BUFFER_WORDS, 0);
        let data = libc::__c_anonymous_ifr_ifru { ifru_data: words.as_mut_ptr().cast() };
        let mut argument = libc::ifreq { ifr_name: self.name, ifr_ifru: data };
        // SAFETY: the name ends in a NUL, and the data pointer is to `BUFFER_WORDS` words, which is
        // more than any request in this file reads or writes. Both outlive the call.
        Errno::result(unsafe {
            libc::ioctl(self.socket.as_raw_fd(), request as libc::Ioctl, &raw mut argument)
        })?;
        Ok(words)
    }

    fn ask(&self, head: &[u32]) -> io::Result<Vec<u32>> {
        self.ioctl(libc::SIOCETHTOOL, head)
    }

    /// RX queues in use. A driver that will not say has one.
    pub fn rx_queues(&self) -> u32 {
        let channels = self.ask(&[GET_CHANNELS]).map_or(0, |words| words[5] + words[8]);
        let rings = self.ask(&[GET_RX_RINGS]).map_or(0, |words| words[2] | words[3]);
        channels.max(rings).max(1)
    }

    /// `None` while there is no link, or if the driver does not know.
    pub fn speed(&self) -> Option<Rate> {
        let words = self.ask(&[GET_SETTINGS]).ok()?;
        // The low and the high half each come first in a word.
        let half = |word: u32| {
            word.to_ne_bytes().first_chunk().map_or(0, |half| u32::from(u16::from_ne_bytes(*half)))
        };
        let megabits = half(words[3]) | half(words[7]) << 16;
        (megabits != 0 && megabits != u32::MAX).then(|| Rate(u64::from(megabits) * 1_000_000))
    }

    pub fn eee_enabled(&self) -> bool {
        self.ask(&[GET_EEE]).is_ok_and(|words| words[5] != 0)
    }

    pub fn coalescing(&self) -> io::Result<Coalescing> {
        self.ask(&[GET_COALESCING]).map(|words| Coalescing { rx_micros: words[1], adaptive: words[10] != 0 })
    }

    pub fn features(&self) -> io::Result<Vec<Feature>> {
        let mask = (1u64 << FEATURE_STRINGS).to_ne_bytes();
        let (mask, _) = mask.as_chunks();
        let count =
            self.ask(&[GET_STRING_SET_INFO, 0, u32::from_ne_bytes(mask[0]), u32::from_ne_bytes(mask[1])])?[4]
                as usize;
        if 3 + count * STRING_WORDS > BUFFER_WORDS {
            return Err(io::Error::other("the kernel lists more features than foodog can read"));
        }
        let names = self.ask(&[GET_STRINGS, FEATURE_STRINGS, count as u32])?;
        // Each block of 32 features is four masks: available, requested, active, never changed.
        let blocks = self.ask(&[GET_FEATURES, count.div_ceil(32) as u32])?;
        let feature = |(index, name): (usize, &[u32])| Feature {
            name: name
                .iter()
                .flat_map(|word| word.to_ne_bytes())
                .take_while(|&octet| octet != 0)
                .map(char::from)
                .collect(),
            active: blocks[2 + index / 32 * 4 + 2] >> (index % 32) & 1 == 1,
            fixed: blocks[2 + index / 32 * 4] >> (index % 32) & 1 == 0,
            index,
        };
        Ok(names[3..].chunks(STRING_WORDS).take(count).enumerate().map(feature).collect())
    }

    /// Asks for `features` to be on or off. A driver may ignore this, so read them back.
    pub fn set_features(&self, features: &[Feature], on: bool) -> io::Result<()> {
        let blocks = self.ask(&[GET_FEATURES, 0])?[1];
        let mut request = vec![SET_FEATURES, blocks];
        request.resize(2 + 2 * blocks as usize, 0);
        for feature in features {
            let (block, bit) = (2 + feature.index / 32 * 2, feature.index % 32);
            request[block] |= 1 << bit;
            request[block + 1] |= u32::from(on) << bit;
        }
        self.ask(&request).map(drop)
    }

    pub fn timestamping(&self) -> io::Result<Timestamping> {
        let words = self.ask(&[GET_TIMESTAMP_INFO])?;
        let (capabilities, phc, rx_filters) = (words[1], words[2] as i32, words[7]);
        Ok(Timestamping {
            phc: (phc >= 0).then(|| format!("/dev/ptp{phc}").into()),
            stamps_all_frames: capabilities & libc::SOF_TIMESTAMPING_RX_HARDWARE != 0
                && rx_filters >> libc::HWTSTAMP_FILTER_ALL & 1 == 1,
        })
    }

    pub fn stamp_config(&self) -> io::Result<StampConfig> {
        self.exchange_stamp_config(libc::SIOCGHWTSTAMP, &[])
    }

    /// Returns what the driver made of it.
    pub fn set_stamp_config(&self, config: StampConfig) -> io::Result<StampConfig> {
        self.exchange_stamp_config(libc::SIOCSHWTSTAMP, &[config.flags, config.tx_type, config.rx_filter])
    }

    fn exchange_stamp_config(&self, request: libc::c_ulong, head: &[u32]) -> io::Result<StampConfig> {
        let words = self.ioctl(request, head)?;
        Ok(StampConfig { flags: words[0], tx_type: words[1], rx_filter: words[2] })
    }
}
