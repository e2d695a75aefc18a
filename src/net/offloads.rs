//! Driver settings that the bridge changes while it runs, and puts back when it ends.

use std::io;

use super::ethtool::{Ethtool, Feature, StampConfig};

/// The first two strip a tag before XDP sees it, and the others drop frames of unknown VLANs.
const VLAN_OFFLOADS: [&str; 4] =
    ["rx-vlan-hw-parse", "rx-vlan-stag-hw-parse", "rx-vlan-filter", "rx-vlan-stag-filter"];

#[derive(Debug)]
pub struct VlanOffloadsOff {
    ethtool: Ethtool,
    were_on: Vec<Feature>,
}

impl VlanOffloadsOff {
    pub fn active(ethtool: &Ethtool) -> io::Result<Vec<Feature>> {
        let mut features = ethtool.features()?;
        features.retain(|feature| feature.active && VLAN_OFFLOADS.contains(&feature.name.as_str()));
        Ok(features)
    }

    /// Turns off those that the driver lets go of, and returns the names of the rest.
    pub fn engage(interface: &str) -> io::Result<(Self, Vec<String>)> {
        let ethtool = Ethtool::open(interface)?;
        let guard = Self { were_on: Self::active(&ethtool)?, ethtool };
        if !guard.were_on.is_empty() {
            guard.ethtool.set_features(&guard.were_on, false)?;
        }
        let stuck = Self::active(&guard.ethtool)?.into_iter().map(|feature| feature.name).collect();
        Ok((guard, stuck))
    }
}

impl Drop for VlanOffloadsOff {
    fn drop(&mut self) {
        // This fails only if the interface is gone, and its settings with it.
        let _ = self.ethtool.set_features(&self.were_on, true);
    }
}

/// The part of a driver that holds its time-stamping setting.
pub trait StampSetting {
    fn get(&self) -> io::Result<StampConfig>;
    fn set(&self, config: StampConfig) -> io::Result<StampConfig>;
}

impl StampSetting for Ethtool {
    fn get(&self) -> io::Result<StampConfig> {
        self.stamp_config()
    }

    fn set(&self, config: StampConfig) -> io::Result<StampConfig> {
        self.set_stamp_config(config)
    }
}

/// Has a NIC stamp every frame that it receives.
///
/// The setting is one for the whole NIC and ptp4l depends on it too, so this only ever widens it.
#[derive(Debug)]
pub struct HardwareStamping<S: StampSetting = Ethtool> {
    driver: S,
    before: StampConfig,
    applied: StampConfig,
}

impl<S: StampSetting> HardwareStamping<S> {
    pub fn engage(driver: S) -> io::Result<Self> {
        let before = driver.get()?;
        let wanted = StampConfig { rx_filter: libc::HWTSTAMP_FILTER_ALL, ..before };
        let applied = if wanted == before { before } else { driver.set(wanted)? };
        let guard = Self { driver, before, applied };
        if applied != wanted {
            return Err(io::Error::other("the driver will not stamp every frame"));
        }
        Ok(guard)
    }
}

impl<S: StampSetting> Drop for HardwareStamping<S> {
    fn drop(&mut self) {
        // If another program has changed it since, it is that program's now.
        if self.applied != self.before && self.driver.get().is_ok_and(|current| current == self.applied) {
            let _ = self.driver.set(self.before);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    const OFF: StampConfig = StampConfig { flags: 0, tx_type: 0, rx_filter: 0 };
    const PTP4L: StampConfig = StampConfig { flags: 0, tx_type: 1, rx_filter: 12 };

    impl StampSetting for &Cell<StampConfig> {
        fn get(&self) -> io::Result<StampConfig> {
            Ok(Cell::get(self))
        }

        fn set(&self, config: StampConfig) -> io::Result<StampConfig> {
            Cell::set(self, config);
            Ok(config)
        }
    }

    #[test]
    fn widening_keeps_the_transmit_stamps_of_ptp4l_and_is_undone() {
        let nic = Cell::new(PTP4L);
        let stamping = HardwareStamping::engage(&nic).unwrap();
        assert_eq!(nic.get(), StampConfig { rx_filter: libc::HWTSTAMP_FILTER_ALL, ..PTP4L });
        drop(stamping);
        assert_eq!(nic.get(), PTP4L);
    }

    #[test]
    fn a_ptp4l_that_started_later_keeps_its_setting() {
        let nic = Cell::new(OFF);
        let stamping = HardwareStamping::engage(&nic).unwrap();
        nic.set(PTP4L);
        drop(stamping);
        assert_eq!(nic.get(), PTP4L);
    }
}
