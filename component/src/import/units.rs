//! Numbers with their unit in the cell, such as `19.5 °C`, as dashboards export them.

use super::numbers::{MarksSeen, Number};

/// Units that a dashboard gives another prefix from row to row: `950 W`, `1.2 kW`.
const SCALED: &str = "W Wh VA VAr var V A Ah Hz Pa J g m s L l lx Ω";
const PREFIXES: [(&str, i32); 7] = [("", 0), ("k", 3), ("M", 6), ("G", 9), ("m", -3), ("µ", -6), ("μ", -6)];
const OTHERS: &str = "°C °F ºC ºF ℃ ℉ C F K ° % %H %RH ‰ hPa mbar bar psi inHg mmHg ppm ppb µg/m³ μg/m³ ug/m3 \
    µg/m3 mg/m³ g/m³ mg/L mg/l W/m² W/m2 lux dB dBm dBA dB(A) cm in ft mi m² m³ m3 m³/h L/min l/min L/h l/h gal \
    m/s km/h mph kn mm/h in/h rpm bpm lb lbs min h µS/cm mS/cm NTU B kB MB GB KiB MiB GiB";

/// A cell's number and the unit after it.
pub(super) fn split(cell: &str) -> Option<(&str, &str)> {
    let in_number = |c: char| c.is_ascii_digit() || c.is_whitespace() || "+-−.,'’".contains(c);
    let (number, unit) = cell.split_at(cell.find(|c| !in_number(c))?);
    let is_unit = unit.len() <= 16 && !unit.contains(char::is_whitespace) && !unit.starts_with([':', '/']);
    Some((number.trim_end(), unit)).filter(|(number, _)| is_unit && !number.is_empty())
}

/// The unit without its prefix, and the power of ten that the prefix stands for.
fn unprefixed(unit: &str) -> Option<(&'static str, i32)> {
    PREFIXES.iter().find_map(|(prefix, power)| {
        let rest = unit.strip_prefix(prefix)?;
        Some((SCALED.split(' ').find(|base| *base == rest)?, *power))
    })
}

/// `number` in the unit `from`, expressed in the unit `to`.
pub(super) fn convert(number: f64, from: &str, to: &str) -> Option<f64> {
    if from == to {
        return Some(number);
    }
    let (_, power) = unprefixed(from).filter(|(base, _)| *base == to)?;
    // Moving the point in the text gives 1100 for 1.1 kW, where multiplying gives 1100.0000000000002.
    format!("{number}e{power}").parse().ok()
}

/// The units in a column's cells.
#[derive(Clone, Default)]
pub(super) struct UnitsSeen {
    pub cells: u64,
    /// The unit of all cells, or the one without a prefix if their prefixes differ.
    unit: String,
    disagree: bool,
    is_scaled: bool,
    /// Whether a cell may be a code instead, as `12A` and `3rd` are.
    has_doubtful: bool,
    pub marks_seen: MarksSeen,
}

impl UnitsSeen {
    pub fn observe(&mut self, cell: &str) {
        let Some((digits, unit)) = split(cell) else { return };
        let Some(number) = Number::read(digits) else { return };
        self.cells += 1;
        self.marks_seen.observe(number);
        let is_known = unprefixed(unit).is_some() || OTHERS.split_whitespace().any(|known| known == unit);
        let is_suffix = digits.len() + 1 == cell.len() && unit != "%" && matches!(number, Number::Plain(_));
        self.has_doubtful |= !is_known || is_suffix;
        if self.cells == 1 {
            self.unit = unit.to_owned();
        } else if self.unit != unit {
            match unprefixed(unit).zip(unprefixed(&self.unit)) {
                Some(((base, _), (own, _))) if base == own => {
                    self.unit = base.to_owned();
                    self.is_scaled = true;
                }
                _ => self.disagree = true,
            }
        }
    }

    /// The one unit that all the cells can be given in. `bare` is the count of numbers without a unit.
    pub fn common(&self, bare: u64) -> Option<&str> {
        let is_unclear = self.disagree || (self.is_scaled && bare > 0);
        (self.cells > 0 && !is_unclear).then_some(&self.unit)
    }

    pub fn are_surely_units(&self) -> bool {
        self.cells > 0 && !self.has_doubtful
    }
}
