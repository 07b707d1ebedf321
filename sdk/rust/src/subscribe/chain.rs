use std::collections::VecDeque;

/// The cursors from the one that the store has confirmed to the one accepted last. Each delivery names the
/// one before it, which shows up both repeats and gaps.
#[derive(Default)]
pub(super) struct CursorChain(VecDeque<String>);

impl CursorChain {
    pub fn is_followed_by(&self, previous: &str) -> bool {
        self.0.back().is_some_and(|last| last == previous)
    }

    pub fn push(&mut self, cursor: &str) {
        self.0.push_back(cursor.to_owned());
    }

    /// What to acknowledge for a consumer that has handled this cursor. One from before a break in the chain
    /// could skip items, for instance in a store that was restored from a backup.
    pub fn acknowledgeable(&self, handled: Option<&String>) -> Option<&String> {
        self.0.iter().find(|&known| Some(known) == handled).or(self.0.front())
    }

    /// Takes in the store's acknowledged cursor. One that we never had comes from a new subscription or
    /// from another consumer, and delivery goes on from there.
    pub fn confirm(&mut self, cursor: &str) {
        match self.0.iter().position(|known| known == cursor) {
            Some(place) => drop(self.0.drain(..place)),
            None => self.0 = [cursor.to_owned()].into(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_confirmation_that_lags_lets_no_repeat_in() {
        let mut chain = CursorChain::default();
        chain.confirm("0");
        ["1", "2", "3"].into_iter().for_each(|cursor| chain.push(cursor));
        for lagging in ["0", "2"] {
            chain.confirm(lagging);
            assert!(!chain.is_followed_by(lagging) && chain.is_followed_by("3"));
        }
        chain.confirm("9");
        assert!(chain.is_followed_by("9"));
        assert_eq!(chain.acknowledgeable(Some(&"3".to_owned())).unwrap(), "9");
    }
}
