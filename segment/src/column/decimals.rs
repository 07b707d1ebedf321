//! A column of numbers as they were written: integers on one scale, and a spelling for each.
//!
//! `23.7`, `23.72` and `21.0` are 2370, 2372 and 2100 with the one spelling "no zeros at the end, but one
//! decimal at least". The rare number with more decimals than the scale keeps the rest of them apart.

use super::integers;
use crate::content::decimal::{Decimal, EXACT, MAX_DIGITS, POWERS};
use crate::wire::{Put, Reader};
use crate::{Effort, Result, ensure};

/// Spellings 0 and 1 drop zeros at the end, down to so many decimals. `FIXED + n` has exactly `n`.
const FIXED: u8 = 2;
/// Decimals past this are the noise of floating point, more often than not.
const MAX_SCALE: u8 = 9;

pub(crate) struct Decimals {
    scale: u8,
    scaled: Vec<i64>,
    spellings: Vec<u8>,
    /// The digits past the scale, by row; empty if no row has any.
    rests: Vec<i64>,
}

fn power(exponent: u8) -> i64 {
    POWERS[usize::from(exponent)]
}

impl Decimals {
    pub fn read(reader: &mut Reader<'_>, count: usize) -> Result<Self> {
        let (scale, scaled, rests) = read_values(reader, count)?;
        let spellings = integers::read(reader, count)?;
        let is_known = |spelling: &i64| (0..=i64::from(FIXED + MAX_DIGITS)).contains(spelling);
        ensure(spellings.iter().all(is_known), "a number has an unknown spelling")?;
        let spellings: Vec<u8> = spellings.into_iter().map(|spelling| spelling as u8).collect();
        let is_long = |row: &usize| spellings[*row] > FIXED + scale;
        let mut by_row = vec![0; if rests.is_empty() { 0 } else { count }];
        (0..by_row.len()).filter(is_long).zip(rests).for_each(|(row, rest)| by_row[row] = rest);
        Ok(Self { scale, scaled, spellings, rests: by_row })
    }

    /// The nearest float to each row. It leaves the spellings alone if it can.
    pub fn read_numbers(column: &[u8], count: usize) -> Result<Vec<f64>> {
        let (scale, scaled, rests) = read_values(&mut Reader(column), count)?;
        if rests.is_empty() && are_exact(&scaled) {
            return Ok(divided(scaled, scale));
        }
        Ok(Self::read(&mut Reader(column), count)?.numbers())
    }

    pub fn numbers(&self) -> Vec<f64> {
        if self.rests.is_empty() && are_exact(&self.scaled) {
            return divided(self.scaled.clone(), self.scale);
        }
        (0..self.scaled.len()).map(|row| self.get(row).number()).collect()
    }

    pub fn get(&self, row: usize) -> Decimal {
        let mut digits = self.scaled[row];
        let mut decimals = self.scale;
        match self.spellings[row].checked_sub(FIXED) {
            Some(fixed) if fixed > decimals => {
                let rest = self.rests.get(row).copied().unwrap_or(0);
                digits = digits.wrapping_mul(power(fixed - decimals)).wrapping_add(rest);
                decimals = fixed;
            }
            Some(fixed) => {
                digits /= power(decimals - fixed);
                decimals = fixed;
            }
            None => {
                while decimals > self.spellings[row] && digits % 10 == 0 {
                    digits /= 10;
                    decimals -= 1;
                }
            }
        }
        Decimal { digits, decimals }
    }
}

fn read_values(reader: &mut Reader<'_>, count: usize) -> Result<(u8, Vec<i64>, Vec<i64>)> {
    let scale = reader.count(MAX_SCALE.into())? as u8;
    let scaled = integers::read(reader, count)?;
    let long_rows = reader.count(count)?;
    let rests = if long_rows > 0 { integers::read(reader, long_rows)? } else { Vec::new() };
    Ok((scale, scaled, rests))
}

fn are_exact(scaled: &[i64]) -> bool {
    scaled.iter().fold(0, |bits, &value| bits | (value as u64).wrapping_add(EXACT)) < 2 * EXACT
}

fn divided(scaled: Vec<i64>, scale: u8) -> Vec<f64> {
    let divisor = power(scale) as f64;
    scaled.into_iter().map(|value| value as f64 / divisor).collect()
}

pub(crate) fn write(out: &mut Vec<u8>, rows: &[Decimal], effort: Effort) -> Result<()> {
    let scale = choose_scale(rows);
    let mut scaled = Vec::with_capacity(rows.len());
    let mut spellings = Vec::with_capacity(rows.len());
    let mut rests = Vec::new();
    let mut spelling = 0;
    for &row in rows {
        if row.decimals > scale {
            scaled.push(row.digits / power(row.decimals - scale));
            rests.push(row.digits % power(row.decimals - scale));
            spellings.push((FIXED + row.decimals).into());
            continue;
        }
        if !spells(spelling, row) {
            spelling = (0..FIXED).find(|&other| spells(other, row)).unwrap_or(FIXED + row.decimals);
        }
        scaled.push(row.digits * power(scale - row.decimals));
        spellings.push(spelling.into());
    }
    out.count(scale.into());
    integers::write(out, &scaled, effort)?;
    out.count(rests.len());
    if !rests.is_empty() {
        integers::write(out, &rests, effort)?;
    }
    integers::write(out, &spellings, effort)
}

fn spells(spelling: u8, row: Decimal) -> bool {
    match spelling.checked_sub(FIXED) {
        Some(fixed) => row.decimals == fixed,
        None => row.decimals == spelling || (row.decimals > spelling && row.digits % 10 != 0),
    }
}

/// The most decimals that are not rare, as long as no row then overflows.
fn choose_scale(rows: &[Decimal]) -> u8 {
    let mut counts = [0; MAX_DIGITS as usize + 1];
    let mut largest = [0; MAX_DIGITS as usize + 1];
    for row in rows {
        let decimals = usize::from(row.decimals);
        counts[decimals] += 1;
        largest[decimals] = row.digits.abs().max(largest[decimals]);
    }
    let usual = (0..=MAX_SCALE).rev().find(|&scale| counts[usize::from(scale)] > rows.len() / 256);
    let fits = |scale: &u8| {
        (0..*scale)
            .all(|decimals| largest[usize::from(decimals)].checked_mul(power(scale - decimals)).is_some())
    };
    (0..=usual.unwrap_or(MAX_SCALE)).rev().find(fits).unwrap_or(0)
}
