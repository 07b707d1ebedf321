//! A run of integers, which every column is made of. The reader knows how many there are.
//!
//! All arithmetic wraps, so any `i64` survives and no bytes make a reader overflow.

use pco::metadata::DeltaEncoding;
use pco::wrapped::{FileCompressor, FileDecompressor};
use pco::{ChunkConfig, DeltaSpec, ModeSpec};

use crate::wire::{Put, Reader};
use crate::{Effort, Error, Result, ensure};

const CONSTANT: u8 = 0;
const DELTAS: u8 = 1;
const STEPS: u8 = 2;
const PCO: u8 = 3;

/// How often a run may hold further runs.
const MAX_DEPTH: u8 = 1;

pub(crate) fn write(out: &mut Vec<u8>, values: &[i64], effort: Effort) -> Result<()> {
    write_at(out, values, effort, 0)
}

fn write_at(out: &mut Vec<u8>, values: &[i64], effort: Effort, depth: u8) -> Result<()> {
    let first = values.first().copied().unwrap_or(0);
    if values.iter().all(|&value| value == first) {
        out.push(CONSTANT);
        out.signed(first);
        return Ok(());
    }
    let mut offsets: Vec<i64> = values.iter().map(|value| value.wrapping_sub(first)).collect();
    let unit = common_divisor(&offsets);
    if unit > 1 {
        offsets.iter_mut().for_each(|offset| *offset /= unit);
    }
    let (coding, body) = choose(&offsets, effort, depth)?;
    out.push(coding);
    out.signed(first);
    out.signed(unit);
    out.extend(body);
    Ok(())
}

fn common_divisor(values: &[i64]) -> i64 {
    let mut divisor = 0;
    for value in values {
        let mut other = value.unsigned_abs();
        while divisor != 0 && other % divisor != 0 {
            (divisor, other) = (other % divisor, divisor);
        }
        if divisor == 0 {
            divisor = other;
        }
        if divisor == 1 {
            break;
        }
    }
    i64::try_from(divisor).unwrap_or(1)
}

fn deltas(values: &[i64]) -> impl Iterator<Item = i64> + Clone {
    values.windows(2).map(|pair| pair[1].wrapping_sub(pair[0]))
}

/// The coding for offsets that start at zero, and their bytes in it.
fn choose(offsets: &[i64], effort: Effort, depth: u8) -> Result<(u8, Vec<u8>)> {
    let step = majority(deltas(offsets));
    let exceptions = deltas(offsets).filter(|&delta| delta != step).count();
    let is_steady = |share: usize| depth < MAX_DEPTH && exceptions <= offsets.len() / share;
    let mut best = match effort {
        Effort::Fast if is_steady(3) => return Ok((STEPS, as_steps(offsets, step, effort, depth)?)),
        Effort::Fast if offsets.len() >= 1024 => return Ok((PCO, as_pco(offsets, effort)?)),
        Effort::Fast => return Ok((DELTAS, as_deltas(offsets))),
        Effort::Small if is_steady(64) => return Ok((STEPS, as_steps(offsets, step, effort, depth)?)),
        Effort::Small => (DELTAS, as_deltas(offsets)),
    };
    let mut offer = |coding, body: Vec<u8>| {
        if body.len() < best.1.len() {
            best = (coding, body);
        }
    };
    if offsets.len() >= 16 {
        offer(PCO, as_pco(offsets, effort)?);
    }
    if is_steady(2) {
        offer(STEPS, as_steps(offsets, step, effort, depth)?);
    }
    Ok(best)
}

/// The value that more than half have, if there is one; else any of them.
fn majority(values: impl Iterator<Item = i64>) -> i64 {
    let mut leader = 0;
    let mut lead = 0_i32;
    for value in values {
        if lead == 0 {
            leader = value;
        }
        lead += if value == leader { 1 } else { -1 };
    }
    leader
}

fn as_deltas(offsets: &[i64]) -> Vec<u8> {
    let mut out = Vec::with_capacity(2 * offsets.len());
    deltas(offsets).for_each(|delta| out.signed(delta));
    out
}

/// The usual step, and for each other step how many usual ones come before it.
fn as_steps(offsets: &[i64], step: i64, effort: Effort, depth: u8) -> Result<Vec<u8>> {
    let mut gaps = Vec::new();
    let mut jumps = Vec::new();
    let mut gap = 0;
    for delta in deltas(offsets) {
        if delta == step {
            gap += 1;
        } else {
            gaps.push(std::mem::take(&mut gap));
            jumps.push(delta);
        }
    }
    let mut out = Vec::new();
    out.signed(step);
    out.count(gaps.len());
    write_at(&mut out, &gaps, effort, depth + 1)?;
    write_at(&mut out, &jumps, effort, depth + 1)?;
    Ok(out)
}

fn as_pco(offsets: &[i64], effort: Effort) -> Result<Vec<u8>> {
    let config = match effort {
        Effort::Fast => ChunkConfig::default()
            .with_compression_level(3)
            .with_mode_spec(ModeSpec::Classic)
            .with_delta_spec(DeltaSpec::TryConsecutive(1)),
        Effort::Small => ChunkConfig::default(),
    };
    let file = FileCompressor::default();
    let mut chunk = file.chunk_compressor(offsets, &config).map_err(Error::codec)?;
    let mut bytes = Vec::new();
    file.write_header(&mut bytes).map_err(Error::codec)?;
    chunk.write_meta(&mut bytes).map_err(Error::codec)?;
    chunk.write_page(0, &mut bytes).map_err(Error::codec)?;
    let mut out = Vec::new();
    out.block(&bytes);
    Ok(out)
}

/// Exactly `count` integers.
pub(crate) fn read(reader: &mut Reader<'_>, count: usize) -> Result<Vec<i64>> {
    read_at(reader, count, 0)
}

fn read_at(reader: &mut Reader<'_>, count: usize, depth: u8) -> Result<Vec<i64>> {
    let coding = reader.byte()?;
    let first = reader.signed()?;
    if coding == CONSTANT {
        return Ok(vec![first; count]);
    }
    ensure(count > 1, "too few numbers for their coding")?;
    let unit = reader.signed()?;
    match coding {
        DELTAS => read_deltas(reader, count, first, unit),
        STEPS if depth < MAX_DEPTH => read_steps(reader, count, first, unit, depth),
        PCO => Ok(rescale(read_pco(reader.block()?, count)?, first, unit)),
        _ => Err(Error::Damaged("numbers have an unknown coding")),
    }
}

fn rescale(mut values: Vec<i64>, first: i64, unit: i64) -> Vec<i64> {
    if unit == 1 {
        values.iter_mut().for_each(|value| *value = value.wrapping_add(first));
    } else {
        values.iter_mut().for_each(|value| *value = value.wrapping_mul(unit).wrapping_add(first));
    }
    values
}

fn read_deltas(reader: &mut Reader<'_>, count: usize, mut value: i64, unit: i64) -> Result<Vec<i64>> {
    let mut values = Vec::with_capacity(count);
    values.push(value);
    for _ in 1..count {
        value = value.wrapping_add(reader.signed()?.wrapping_mul(unit));
        values.push(value);
    }
    Ok(values)
}

fn read_steps(reader: &mut Reader<'_>, count: usize, first: i64, unit: i64, depth: u8) -> Result<Vec<i64>> {
    let step = reader.signed()?.wrapping_mul(unit);
    let exceptions = reader.count(count)?;
    let gaps = read_at(reader, exceptions, depth + 1)?;
    let jumps = read_at(reader, exceptions, depth + 1)?;
    let mut values = Vec::with_capacity(count);
    let mut next = first;
    // Adds so many values, each a step after the one before, and gives the last.
    let add_run = |values: &mut Vec<i64>, start: i64, length: usize| {
        values.extend((0..length as i64).map(|index| start.wrapping_add(index.wrapping_mul(step))));
        values.last().copied().unwrap_or(start)
    };
    for (gap, jump) in gaps.into_iter().zip(jumps) {
        let length = (gap as usize).saturating_add(1);
        ensure(length < count - values.len(), "a step lies past the end")?;
        next = add_run(&mut values, next, length).wrapping_add(jump.wrapping_mul(unit));
    }
    let rest = count - values.len();
    add_run(&mut values, next, rest);
    Ok(values)
}

/// Refuses the parts of pco that are never written, since some allocate by what the bytes claim.
fn read_pco(bytes: &[u8], count: usize) -> Result<Vec<i64>> {
    const UNUSED: &str = "numbers use a part of pco that is never written";
    let (file, rest) = FileDecompressor::new(bytes).map_err(Error::codec)?;
    let is_classic_or_int_mult = rest.first().is_some_and(|byte| byte & 0xf <= 1);
    ensure(is_classic_or_int_mult, UNUSED)?;
    let (mut chunk, rest) = file.chunk_decompressor::<i64, _>(rest).map_err(Error::codec)?;
    match &chunk.meta().delta_encoding {
        DeltaEncoding::NoOp | DeltaEncoding::Consecutive { .. } => {}
        DeltaEncoding::Lookback { config, .. } if config.window_n_log <= 16 && config.state_n_log == 0 => {}
        _ => return Err(Error::Damaged(UNUSED)),
    }
    let mut values = vec![0; count];
    let mut page = chunk.page_decompressor(rest, count).map_err(Error::codec)?;
    let progress = page.read(&mut values).map_err(Error::codec)?;
    ensure(progress.n_processed == count, "numbers are missing")?;
    Ok(values)
}

/// Writes the number of the run that looks smallest, and then that run. Earlier ones win ties.
pub(crate) fn write_smoothest(
    out: &mut Vec<u8>,
    runs: impl IntoIterator<Item = Vec<i64>>,
    effort: Effort,
) -> Result<()> {
    let mut best = (u64::MAX, 0, Vec::new());
    for (number, run) in runs.into_iter().enumerate() {
        let bits = roughness(&run);
        if bits < best.0 {
            best = (bits, number, run);
        }
        if bits == 0 {
            break;
        }
    }
    out.count(best.1);
    write(out, &best.2, effort)
}

/// The bits in all second differences.
fn roughness(values: &[i64]) -> u64 {
    let bends = deltas(values).zip(deltas(values).skip(1)).map(|(before, after)| after.wrapping_sub(before));
    bends.map(|bend| u64::from(64 - bend.unsigned_abs().leading_zeros())).sum()
}

pub(crate) fn minus(values: &[i64], bases: &[i64]) -> Vec<i64> {
    values.iter().zip(bases).map(|(value, base)| value.wrapping_sub(*base)).collect()
}

pub(crate) fn plus(mut values: Vec<i64>, bases: &[i64]) -> Vec<i64> {
    values.iter_mut().zip(bases).for_each(|(value, base)| *value = value.wrapping_add(*base));
    values
}
