//! The register map, from `fpga/rtl/foodog_registers.sv`.

/// Some bits of a word.
#[derive(Clone, Copy, Debug)]
pub struct Field {
    at: u32,
    bits: u32,
}

impl Field {
    pub fn put(self, value: impl Into<u32>) -> u32 {
        self.put_wide(value.into()) as u32
    }

    pub fn put_wide(self, value: impl Into<u64>) -> u64 {
        let value = value.into();
        debug_assert!(value >> self.bits == 0, "{value} does not fit {self:?}");
        value << self.at
    }

    pub fn get_wide(self, word: u64) -> u64 {
        word >> self.at & ((1 << self.bits) - 1)
    }

    pub fn get(self, word: u32) -> u32 {
        self.get_wide(word.into()) as u32
    }

    pub fn is_set(self, word: impl Into<u64>) -> bool {
        self.get_wide(word.into()) != 0
    }
}

// The driver has no use for some words, but it takes the map whole.
#[allow(dead_code)]
mod map {
    use super::Field;
    include!(concat!(env!("OUT_DIR"), "/registers.rs"));
}
pub use map::*;

pub fn card_address(word: u32) -> u32 {
    ADDRESS_WORD.put(word)
}

pub fn port_address(port: u32, bank: bool, region: u32, word: u32) -> u32 {
    ADDRESS_BLOCK.put(port + 1) | ADDRESS_BANK.put(bank) | ADDRESS_REGION.put(region) | ADDRESS_WORD.put(word)
}

pub fn split(value: u64) -> [u32; 2] {
    [value as u32, (value >> 32) as u32]
}

/// The two words from `at` on.
pub fn join(words: &[u32], at: u32) -> u64 {
    u64::from(words[at as usize + 1]) << 32 | u64::from(words[at as usize])
}
