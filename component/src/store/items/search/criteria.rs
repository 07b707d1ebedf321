//! What a search asks of an item.

use ctxstore_schema::filter::index::{self, Field, IndexPredicate, Property};
use ctxstore_schema::{Filter, Item, ItemRef};

/// What a match must be, beside lying in the scope and the time range.
#[derive(Clone, Copy, Default)]
pub(crate) struct Criteria<'a> {
    pub filter: Option<&'a Filter>,
    /// A MIME type or a family of them.
    pub content_type: Option<&'a str>,
    /// One of these causes, if any are given.
    pub caused_by: &'a [ItemRef],
}

impl Criteria<'_> {
    pub fn matches(&self, item: &Item) -> bool {
        self.content_type
            .is_none_or(|pattern| item.content_type.as_ref().is_some_and(|own| own.matches(pattern)))
            && (self.caused_by.is_empty()
                || self.caused_by.iter().any(|cause| item.caused_by.contains(cause)))
            && self.filter.is_none_or(|filter| filter.matches(item))
    }

    pub(super) fn predicate(&self) -> IndexPredicate {
        let family = self.content_type.and_then(|pattern| pattern.split([';', '*']).next());
        let typed = family.map(|text| {
            IndexPredicate::Contains(Field::Property(Property::ContentType), text.trim().to_lowercase())
        });
        IndexPredicate::All(self.filter.map(index::predicate).into_iter().chain(typed).collect())
    }
}
