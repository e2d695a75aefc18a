//! Registers in a mapped PCI BAR.
#![allow(unsafe_code)]

use std::fs::File;
use std::io;
use std::num::NonZeroUsize;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::ptr::NonNull;

use nix::sys::mman::{MapFlags, ProtFlags, mmap, munmap};

use super::Bus;
use crate::time::Nanos;

/// The whole address space of a card.
const MAX_OCTETS: u64 = 1 << 24;
/// Where Corundum's driver maps the application's BAR.
const CORUNDUM_OFFSET: i64 = 1 << 40;

#[derive(Debug)]
pub struct Bar {
    words: NonNull<u32>,
    octets: usize,
    file: File,
    path: PathBuf,
}

impl Bar {
    pub fn of_resource(file: File, path: &Path) -> io::Result<Self> {
        let octets = file.metadata()?.len().min(MAX_OCTETS);
        Self::map(file, path, 0, octets)
    }

    pub fn of_corundum(file: File, path: &Path) -> io::Result<Self> {
        Self::map(file, path, CORUNDUM_OFFSET, MAX_OCTETS)
    }

    fn map(file: File, path: &Path, offset: i64, octets: u64) -> io::Result<Self> {
        let length =
            NonZeroUsize::new(octets as usize).ok_or_else(|| io::Error::other("the file is empty"))?;
        let access = ProtFlags::PROT_READ | ProtFlags::PROT_WRITE;
        // SAFETY: the kernel chooses the address, so no memory that is in use changes.
        let words = unsafe { mmap(None, length, access, MapFlags::MAP_SHARED, &file, offset) }?.cast();
        Ok(Self { words, octets: length.get(), file, path: path.to_owned() })
    }

    /// The index of the first of `count` words at `address`, if they are all there. Touching the
    /// mapping of a device that has been removed would end the process.
    fn locate(&self, address: u32, count: usize) -> io::Result<usize> {
        let (opened, now) = (self.file.metadata()?, self.path.metadata()?);
        if opened.ino() != now.ino() || now.is_file() && now.len() < self.octets as u64 {
            return Err(io::Error::other("it has been removed"));
        }
        let first = address as usize / size_of::<u32>();
        if first + count > self.octets / size_of::<u32>() {
            return Err(io::Error::other(format!(
                "its BAR has {} octets, too few for the registers",
                self.octets
            )));
        }
        Ok(first)
    }
}

impl Bus for Bar {
    fn read(&mut self, address: u32, count: usize) -> io::Result<Vec<u32>> {
        let first = self.locate(address, count)?;
        // SAFETY: `locate` has checked that these aligned words are within the mapping.
        Ok((first..first + count)
            .map(|index| u32::from_le(unsafe { self.words.add(index).read_volatile() }))
            .collect())
    }

    fn write(&mut self, address: u32, words: &[u32]) -> io::Result<()> {
        for (index, word) in (self.locate(address, words.len())?..).zip(words) {
            // SAFETY: as in `read`; and no reference to the mapping exists.
            unsafe { self.words.add(index).write_volatile(word.to_le()) };
        }
        Ok(())
    }

    fn time_per_word(&self) -> Nanos {
        Nanos::micros(4)
    }
}

impl Drop for Bar {
    fn drop(&mut self) {
        // SAFETY: this is the mapping that `map` made, and nothing uses it after this.
        let _ = unsafe { munmap(self.words.cast(), self.octets) };
    }
}
