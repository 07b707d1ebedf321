//! Which attributes the items of a leaf or a subtree have.

use std::cmp::Reverse;
use std::fmt;

use ctxstore_schema::query::{Field, Fields, FieldsQuery};
use ctxstore_schema::{Item, NodeName, Time};
use serde::de::{DeserializeSeed, Deserializer, Error, MapAccess, SeqAccess, Visitor};

use super::check_span;
use super::summarized::Summarized;
use crate::service::{Actor, Result, Service};
use crate::store::{AttributeSurvey, Budget, Criteria, ItemSearch, SearchScope, TimeRange};

impl Service {
    /// In a leaf, a collection's subtree or (`None`) everything that the actor may read.
    pub async fn fields(
        &self,
        actor: &Actor,
        node: Option<&NodeName>,
        query: &FieldsQuery,
    ) -> Result<Fields> {
        check_span(query.since, query.until)?;
        let state = self.view().await?;
        let top = self.search_root(&state, actor, node)?;
        let admits = &self.admission(&state, actor, Criteria::default());
        let scope = SearchScope { state: &state, now: Time::now(), top, admits };
        let time_range = TimeRange::new(query.since, query.until);
        let budget = Budget::default();
        let summarized = &Summarized::of(self, scope, time_range).await;
        let read = || async move {
            let mut survey = self.store().survey(scope, time_range, budget).await?;
            for block in summarized.blocks(None).await? {
                block
                    .summaries
                    .iter()
                    .for_each(|summary| survey.add_summary(block.node, &block.attribute, summary));
            }
            Ok(survey)
        };
        let mut survey = summarized.consistently(budget, read).await?;
        self.note_reads(&state, actor, top, std::mem::take(&mut survey.nodes));
        Ok(listed(survey))
    }
}

fn listed(survey: AttributeSurvey) -> Fields {
    let mut orders: Vec<_> = survey.examples.iter().map(names_in_order).collect();
    // The fullest payload sets the order, and a report of one key does not upset it.
    orders.sort_by(|a, b| (Reverse(a.len()), a).cmp(&(Reverse(b.len()), b)));
    let order = merged(orders);
    let mut fields = Fields::default();
    fields.truncated = survey.truncated;
    for (name, mut stats) in survey.attributes {
        let Some((last_key, last)) = stats.last else { continue };
        stats.counts.sort_by_key(|&(own_type, count)| (Reverse(count), own_type));
        let mut field = Field::default();
        field.name = name;
        field.types = stats.counts.iter().map(|(own_type, _)| *own_type).collect();
        field.count = stats.counts.iter().map(|(_, count)| count).sum();
        (field.min, field.max) = stats.range.map(|(min, max)| (min + 0.0, max + 0.0)).unzip();
        field.last_seen = Time::from_micros(last_key.time);
        field.last = Some(last);
        fields.fields.push(field);
    }
    fields
        .fields
        .sort_by_cached_key(|field| order.iter().position(|name| *name == field.name).unwrap_or(usize::MAX));
    fields
}

/// All the names, each new one before the next known one of its list, or else at the end.
fn merged(orders: Vec<Vec<&str>>) -> Vec<&str> {
    let mut all: Vec<&str> = Vec::new();
    for order in orders {
        let mut place = all.len();
        for name in order.into_iter().rev() {
            match all.iter().position(|known| *known == name) {
                Some(known) => place = known,
                None => all.insert(place, name),
            }
        }
    }
    all
}

/// The item's attributes as its content has them, and then those that were given beside it.
fn names_in_order(item: &Item) -> Vec<&str> {
    let text = item.text().unwrap_or_default();
    let mut names: Vec<_> = item.attributes.keys().map(String::as_str).collect();
    if item.content_type.as_ref().is_some_and(|media| media.is_json()) {
        let mut paths = Vec::new();
        let _ = Paths { path: String::new(), found: &mut paths }
            .deserialize(&mut serde_json::Deserializer::from_str(&text));
        names.sort_by_cached_key(|name| paths.iter().position(|path| path == name).unwrap_or(usize::MAX));
    } else {
        names.sort_by_cached_key(|name| (*name != "value", place_in_xml(&text, name).unwrap_or(usize::MAX)));
    }
    names
}

/// Where the last part of a dotted path stands, with each part found as a whole name after the one before.
fn place_in_xml(text: &str, path: &str) -> Option<usize> {
    path.split('.').try_fold(0, |from, part| {
        let is_whole = |&at: &usize| {
            text[..at].ends_with(['<', ':', ' ', '\t', '\n', '\r'])
                && text[at + part.len()..].starts_with(['>', '/', '=', ' ', '\t', '\n', '\r'])
        };
        text[from..].match_indices(part).map(|(at, _)| from + at).find(is_whole).map(|at| at + part.len())
    })
}

/// Lists the dotted paths of a JSON document's scalars in the order written, which a parsed tree has lost.
struct Paths<'a> {
    path: String,
    found: &'a mut Vec<String>,
}

impl Paths<'_> {
    fn below(&mut self, key: impl fmt::Display) -> Paths<'_> {
        let path = if self.path.is_empty() { key.to_string() } else { format!("{}.{key}", self.path) };
        Paths { path, found: self.found }
    }

    fn scalar<E>(self) -> std::result::Result<(), E> {
        self.found.push(if self.path.is_empty() { "value".to_owned() } else { self.path });
        Ok(())
    }
}

impl<'de> DeserializeSeed<'de> for Paths<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> std::result::Result<(), D::Error> {
        deserializer.deserialize_any(self)
    }
}

macro_rules! scalars {
    ($($method:ident($($type:ty)?)),*) => {$(
        fn $method<E: Error>(self $(, _: $type)?) -> std::result::Result<(), E> {
            self.scalar()
        }
    )*};
}

impl<'de> Visitor<'de> for Paths<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("JSON")
    }

    scalars!(visit_bool(bool), visit_i64(i64), visit_u64(u64), visit_f64(f64), visit_str(&str), visit_unit());

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut entries: A) -> std::result::Result<(), A::Error> {
        let mut index = 0;
        while entries.next_element_seed(self.below(index))?.is_some() {
            index += 1;
        }
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut fields: A) -> std::result::Result<(), A::Error> {
        while let Some(key) = fields.next_key::<String>()? {
            fields.next_value_seed(self.below(key))?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_that_comes_and_goes_keeps_its_place() {
        let orders = vec![vec!["t", "h", "link"], vec!["t", "battery", "link"], vec!["link"], vec!["other"]];
        assert_eq!(merged(orders), ["t", "h", "battery", "link", "other"]);
    }
}
