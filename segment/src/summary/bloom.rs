//! A Bloom filter with ten bits a key, which is wrong about one absent key in a hundred.
//!
//! Its hash and its probes are part of the format.

use crate::wire::{Put, Reader};
use crate::{Result, ensure};

const PROBES: u64 = 6;

#[derive(Clone, Debug)]
pub(super) struct Bloom(Vec<u8>);

/// 64-bit FNV-1a with a byte that UTF-8 lacks after each part, mixed so that both halves are usable.
pub(super) fn key(parts: &[&[u8]]) -> u64 {
    let add = |hash: u64, byte: &u8| (hash ^ u64::from(*byte)).wrapping_mul(0x0100_0000_01b3);
    let hash = parts.iter().fold(0xcbf2_9ce4_8422_2325, |hash, part| add(part.iter().fold(hash, add), &0xff));
    let hash = (hash ^ hash >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    hash ^ hash >> 32
}

/// The byte and the bit of each probe.
fn probes(key: u64, bytes: usize) -> impl Iterator<Item = (usize, u8)> {
    (0..PROBES).map(move |probe| {
        let hash = key.wrapping_add(probe * (key >> 32)) as u32;
        let bit = (u64::from(hash) * 8 * bytes as u64) >> 32;
        ((bit / 8) as usize, 1 << (bit % 8))
    })
}

impl Bloom {
    pub fn new(keys: impl ExactSizeIterator<Item = u64>) -> Self {
        let mut bits = vec![0; keys.len() * 10 / 8 + 4];
        for key in keys {
            probes(key, bits.len()).for_each(|(byte, bit)| bits[byte] |= bit);
        }
        Self(bits)
    }

    pub fn may_hold(&self, key: u64) -> bool {
        probes(key, self.0.len()).all(|(byte, bit)| self.0[byte] & bit != 0)
    }

    pub fn write(out: &mut Vec<u8>, bloom: &Self) {
        out.block(&bloom.0);
    }

    pub fn read(reader: &mut Reader<'_>) -> Result<Self> {
        let bits = reader.block()?;
        ensure((1..1 << 24).contains(&bits.len()), "a Bloom filter has the wrong size")?;
        Ok(Self(bits.to_vec()))
    }
}
