//! `LIKE` patterns, matched in time proportional to the text times the pattern at worst.

use super::words::fold_case;

const MAX_PATTERN_CHARACTERS: usize = 256;

/// In one filter. Subscriptions have no time limit, so this bounds what an item can cost them.
pub(super) const MAX_PATTERN_CHARACTERS_IN_ALL: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Piece {
    Exactly(char),
    AnyOne,
    AnyRun,
}

#[derive(Clone, Debug)]
pub(super) struct Pattern {
    pieces: Vec<Piece>,
    ignore_case: bool,
}

impl Pattern {
    pub(super) fn new(text: &str, ignore_case: bool) -> Result<Self, String> {
        if text.chars().count() > MAX_PATTERN_CHARACTERS {
            return Err(format!("a pattern may have at most {MAX_PATTERN_CHARACTERS} characters"));
        }
        let mut characters = text.chars().map(|c| if ignore_case { fold_case(c) } else { c }).peekable();
        let mut pieces = Vec::new();
        while let Some(character) = characters.next() {
            pieces.push(match character {
                '%' => Piece::AnyRun,
                '_' => Piece::AnyOne,
                '\\' => Piece::Exactly(characters.next_if(|c| "%_\\".contains(*c)).unwrap_or('\\')),
                other => Piece::Exactly(other),
            });
        }
        Ok(Self { pieces, ignore_case })
    }

    pub(super) fn characters(&self) -> usize {
        self.pieces.len()
    }

    /// The longest text that every match holds letter for letter.
    pub(super) fn longest_literal(&self) -> Option<String> {
        let literal = |piece: &Piece| if let Piece::Exactly(c) = piece { Some(*c) } else { None };
        let longest = self.pieces.split(|piece| literal(piece).is_none()).max_by_key(|run| run.len())?;
        (!self.ignore_case && !longest.is_empty()).then(|| longest.iter().filter_map(literal).collect())
    }

    pub(super) fn matches(&self, text: &str) -> bool {
        let mut pieces = self.pieces.as_slice();
        let mut rest = text.chars();
        // Only the last % is ever retried: whatever an earlier one could absorb, it can too.
        let mut retry = None;
        loop {
            let fits = match pieces.split_off_first() {
                Some(Piece::AnyRun) if pieces.is_empty() => return true,
                Some(Piece::AnyRun) => {
                    retry = Some((pieces, rest.clone()));
                    true
                }
                Some(Piece::AnyOne) => rest.next().is_some(),
                Some(Piece::Exactly(wanted)) => {
                    rest.next().map(|c| if self.ignore_case { fold_case(c) } else { c }) == Some(*wanted)
                }
                None if rest.as_str().is_empty() => return true,
                None => false,
            };
            if !fits {
                let Some((after_run, absorbed)) = &mut retry else { return false };
                if absorbed.next().is_none() {
                    return false;
                }
                pieces = *after_run;
                rest = absorbed.clone();
            }
        }
    }
}
