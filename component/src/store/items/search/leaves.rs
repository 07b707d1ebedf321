//! The leaves of a scope, and what their counters say about where their items lie.

use std::cmp::Reverse;

use super::SearchScope;

/// The leaves that hold items, the most recently observed first.
pub(super) struct Leaves {
    ids: Vec<i64>,
    /// For each, a time that none of its items is later than.
    ends: Vec<i64>,
}

/// The only leaves that hold items from `since` on.
#[derive(Debug, PartialEq)]
pub(super) struct Recent<'a> {
    pub ids: &'a [i64],
    pub since: i64,
}

impl Leaves {
    pub fn of(scope: &SearchScope<'_>) -> Self {
        let leaves = scope.leaves().into_iter();
        Self::sorted(leaves.map(|leaf| (leaf.id.0, scope.state.counters(leaf.id).max_time)).collect())
    }

    fn sorted(mut leaves: Vec<(i64, i64)>) -> Self {
        leaves.sort_unstable_by_key(|&(_, end)| Reverse(end));
        let (ids, ends) = leaves.into_iter().unzip();
        Self { ids, ends }
    }

    pub fn ids(&self) -> &[i64] {
        &self.ids
    }

    /// No item is later than this.
    pub fn end(&self) -> i64 {
        self.ends.first().copied().unwrap_or(i64::MIN)
    }

    /// Enough leaves to give the `count` items before `edge`, if those are a small part of all.
    pub fn recent(&self, edge: i64, count: usize) -> Option<Recent<'_>> {
        let reaching = |time| self.ends.partition_point(|&end| end >= time);
        // Doubling keeps the statements few when hardly anything matches.
        let since = *self.ends.get(2 * reaching(edge) + count)?;
        let ids = &self.ids[..reaching(since)];
        (ids.len() <= self.ids.len() / 4).then_some(Recent { ids, since })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn recent_leaves_include_every_one_that_reaches_their_time() {
        // Leaves 2n and 2n + 1 both end at n.
        let leaves = Leaves::sorted((0..100).map(|id| (id, id / 2)).collect());
        let recent = |edge, count| leaves.recent(edge, count).map(|found| (found.ids.len(), found.since));
        assert_eq!(leaves.end(), 49);
        assert_eq!(recent(i64::MAX, 2), Some((4, 48)));
        assert_eq!(recent(47, 2), Some((16, 42)));
        assert_eq!(recent(40, 2), None);
        assert_eq!(recent(i64::MAX, 500), None);
    }
}
