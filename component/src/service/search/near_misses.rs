//! Says why a question found nothing, if a name in it is nearly that of an attribute.
//!
//! It looks only at recent items, so that an empty answer stays cheap. A failure here fails no question.

use std::collections::BTreeSet;
use std::sync::Arc;

use ctxstore_schema::filter::index::{self, Field};
use ctxstore_schema::{Filter, Invalid, Time};

use crate::model::Entry;
use crate::service::{Result, Service, words};
use crate::store::{Budget, Criteria, ItemSearch, SearchScope, TimeRange};

const RECENT_ITEMS: usize = 50;
const LEAVES: usize = 256;

impl Service {
    /// For a search that found nothing.
    pub(in crate::service) async fn near_misses(
        &self,
        scope: SearchScope<'_>,
        filter: &Filter,
    ) -> Vec<String> {
        in_filter(filter, &self.recent_attributes(scope).await.unwrap_or_default())
    }

    /// For a question about one attribute that found nothing.
    pub(super) async fn about_missing_attribute(
        &self,
        scope: SearchScope<'_>,
        attribute: &str,
        filter: Option<&Filter>,
    ) -> Vec<String> {
        let known = self.recent_attributes(scope).await.unwrap_or_default();
        let mut warnings = filter.map(|filter| in_filter(filter, &known)).unwrap_or_default();
        if !known.is_empty() && !known.contains(attribute) {
            let missing = format!("Recent items have no attribute {}", Invalid::quote(attribute));
            warnings.push(match nearest(attribute, &known) {
                Some(near) => format!("{missing}, but they have {near}."),
                None => format!("{missing}. They have {}.", words::list(&known)),
            });
        }
        warnings
    }

    /// For a series that found nothing.
    pub(super) async fn about_text_attribute(
        &self,
        scope: SearchScope<'_>,
        attribute: &str,
    ) -> Option<String> {
        let entries = self.recent_items(scope).await.ok()?;
        let mut values = entries.iter().filter_map(|entry| entry.item.attributes.get(attribute)).peekable();
        (values.peek().is_some() && values.all(|value| index::number(value).is_none())).then(|| {
            format!(
                "In recent items, {} is no number. Its states tell how long it had each value.",
                Invalid::quote(attribute)
            )
        })
    }

    async fn recent_attributes(&self, scope: SearchScope<'_>) -> Result<BTreeSet<String>> {
        Ok(self
            .recent_items(scope)
            .await?
            .iter()
            .flat_map(|entry| entry.item.attributes.keys().cloned())
            .collect())
    }

    async fn recent_items(&self, scope: SearchScope<'_>) -> Result<Vec<Arc<Entry>>> {
        let budget = Budget::default();
        let mut entries = Vec::new();
        if scope.has_at_most(LEAVES as u64) {
            entries = self.store().newest_of_each(scope, &scope.leaves(), Time::MAX, &budget).await?;
        }
        let newest_first = TimeRange::new(None, None).reversed();
        let mut scan = self.store().scan(scope, newest_first, Criteria::default(), RECENT_ITEMS, budget);
        for _ in 0..RECENT_ITEMS {
            let Some(entry) = scan.next().await? else { break };
            entries.push(entry);
        }
        Ok(entries)
    }
}

fn in_filter(filter: &Filter, known: &BTreeSet<String>) -> Vec<String> {
    let missing = |name: &str| {
        let near = nearest(name, known).filter(|_| !known.contains(name))?;
        Some(format!(
            "Recent items have no attribute {}, but they have {}.",
            Invalid::quote(name),
            index::spelling(near)
        ))
    };
    let about = |field: Field| match field {
        Field::Attribute(name) => missing(&name),
        Field::Place(name) => missing(name),
        Field::Property(property) => {
            let name = known.get(property.name())?;
            Some(format!(
                "In a filter, {name} is the item's own {name}. For the attribute, write {}.",
                index::spelling(name)
            ))
        }
        Field::Location(_) => None,
    };
    index::fields(filter).into_iter().filter_map(about).collect()
}

/// The name that differs only in case and punctuation; else the one that ends in it; else one with a slip of the hand.
fn nearest<'a>(name: &str, known: &'a BTreeSet<String>) -> Option<&'a str> {
    let plain = |name: &str| name.to_lowercase().replace(['_', '-', ' '], "");
    let wanted = plain(name);
    let tests: [&dyn Fn(&str) -> bool; 3] = [
        &|other| other == wanted,
        &|other| {
            other.rsplit('.').next() == Some(&wanted) || (wanted.len() >= 4 && other.starts_with(&wanted))
        },
        &|other| wanted.len() >= 4 && strsim::damerau_levenshtein(other, &wanted) <= wanted.len() / 8 + 1,
    ];
    tests.iter().find_map(|test| known.iter().find(|other| test(&plain(other)))).map(String::as_str)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_near_miss_is_named_as_a_filter_must_spell_it() {
        let known = ["p1", "p2", "id", "AM2301.Temperature", "humidity", "pm2-5"].map(str::to_owned).into();
        let said = |filter: &str| in_filter(&filter.parse().unwrap(), &known).join(" ");
        for (filter, spelling) in [
            ("P1 > 3", "have p1."),
            ("id = 7", "write attr.id."),
            ("temperature > 3", "have AM2301.Temperature."),
            ("humidty > 3", "have humidity."),
            ("pm2_5 > 3", "have attr.\"pm2-5\"."),
        ] {
            assert!(said(filter).ends_with(spelling), "{}", said(filter));
        }
        assert_eq!(said("p1 > 3 AND p3 > 3 AND attr.id = 7 AND seq > 1"), "");
    }
}
