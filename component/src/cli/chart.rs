//! Draws numbers over time as bars of block characters.

use super::output::rounded;

const ROWS: usize = 8;
const BLOCKS: [char; 9] = [' ', '▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
const STEPS: usize = BLOCKS.len() - 1;
const WIDEST_BAR: usize = 4;
/// What the numbers on the axis may take.
const AXIS_COLUMNS: usize = 14;

/// How many bars fit on a line of 80 columns.
pub(super) const ROOM: usize = 80 - AXIS_COLUMNS;

pub(super) struct Chart {
    /// In order: each number with the count of buckets since the first. Those between stay empty.
    pub points: Vec<(usize, f64)>,
    /// Amounts are compared by their height, so their axis includes 0.
    pub from_zero: bool,
    /// The times of the first and last point.
    pub ends: [String; 2],
}

impl Chart {
    pub fn draw(&self, room: usize) -> String {
        let bars = self.bars(room);
        let numbers = || bars.iter().flatten().copied().chain(self.from_zero.then_some(0.0));
        let (low, high) = (numbers().fold(f64::MAX, f64::min), numbers().fold(f64::MIN, f64::max));
        // Halves, so that the distance between the greatest numbers is finite. The lowest bar is still seen.
        let share = |number: f64| {
            if high > low { (number / 2.0 - low / 2.0) / (high / 2.0 - low / 2.0) } else { 0.0 }
        };
        let height = |number: f64| 1 + (share(number) * (ROWS * STEPS - 1) as f64).round() as usize;
        let width = (room / bars.len()).clamp(1, WIDEST_BAR);
        let gap = usize::from(width > 2);
        let [top, bottom] = [high, low].map(rounded);
        let margin = top.len().max(bottom.len());
        let mut lines = Vec::new();
        for row in (0..if high > low { ROWS } else { 1 }).rev() {
            let label = if row == 0 {
                &bottom
            } else if row == ROWS - 1 {
                &top
            } else {
                ""
            };
            let mut line = format!("{label:>margin$} {}", if label.is_empty() { '│' } else { '┤' });
            for bar in &bars {
                let block = BLOCKS[bar.map_or(0, height).saturating_sub(row * STEPS).min(STEPS)];
                line.extend(std::iter::repeat_n(block, width - gap).chain(std::iter::repeat_n(' ', gap)));
            }
            lines.push(line.trim_end().to_owned());
        }
        let [first, last] = &self.ends;
        let rest = (bars.len() * width - gap).saturating_sub(first.len() + 2);
        let last = if bars.len() > 1 { format!("  {last:>rest$}") } else { String::new() };
        lines.push(format!("{:margin$}  {first}{last}", ""));
        lines.join("\n")
    }

    /// Where there are more buckets than room, a bar is the mean of several.
    fn bars(&self, room: usize) -> Vec<Option<f64>> {
        let buckets = self.points.last().map_or(1, |(place, _)| place + 1);
        let each = buckets.div_ceil(room);
        let mut bars = vec![None; buckets.div_ceil(each)];
        for group in self.points.chunk_by(|a, b| a.0 / each == b.0 / each) {
            if let Some(bar) = bars.get_mut(group[0].0 / each) {
                *bar = Some(group.iter().map(|(_, number)| number / group.len() as f64).sum());
            }
        }
        bars
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn draw(points: &[(usize, f64)], room: usize) -> String {
        Chart { points: points.to_vec(), from_zero: false, ends: ["a".into(), "z".into()] }.draw(room)
    }

    #[test]
    fn a_bucket_without_a_number_stays_empty() {
        let chart = draw(&[(0, 1.0), (3, 9.0)], 4);
        assert!(chart.starts_with("9 ┤   █\n") && chart.ends_with("1 ┤▁  █\n   a  z"), "{chart}");
    }

    #[test]
    fn any_numbers_fit_the_room() {
        assert_eq!(draw(&[(0, 5.0)], 1), "5 ┤▁\n   a");
        let chart = draw(&[(0, f64::MIN), (1, 0.0), (1 << 40, f64::MAX)], 60);
        assert!(chart.lines().all(|line| line.chars().count() <= 60 + AXIS_COLUMNS), "{chart}");
    }
}
