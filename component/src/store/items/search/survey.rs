//! Finds out which attributes very many items have.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::ops::ControlFlow;

use ctxstore_schema::query::FieldType;
use ctxstore_schema::{Item, Value};

use super::SortKey;
use super::points::each_wanted;
use super::walk::{Visit, Walk};
use crate::model::{Entry, NodeId, Summary};
use crate::store::Result;
use crate::store::items::name_of;

/// Content whose keys are data has no end of names.
const MAX_ATTRIBUTES: usize = 1000;
const MAX_EXAMPLES: usize = 256;

#[derive(Default)]
pub(crate) struct AttributeSurvey {
    pub attributes: BTreeMap<String, AttributeStats>,
    /// Whether names were left out.
    pub truncated: bool,
    /// An item for each set of names, which shows their order.
    pub examples: Vec<Item>,
    /// Those that had items.
    pub nodes: BTreeSet<NodeId>,
    name_sets: HashSet<Vec<String>>,
}

#[derive(Default)]
pub(crate) struct AttributeStats {
    /// How many items have it, by type.
    pub counts: Vec<(FieldType, u64)>,
    /// Of its numbers.
    pub range: Option<(f64, f64)>,
    pub last: Option<(SortKey, Value)>,
}

impl AttributeStats {
    fn count(&mut self, value: &Value, count: u64) {
        let own_type = FieldType::from(value);
        match self.counts.iter_mut().find(|(known, _)| *known == own_type) {
            Some((_, known)) => *known += count,
            None => self.counts.push((own_type, count)),
        }
        if let Value::Number(number) = *value {
            let (min, max) = self.range.unwrap_or((number, number));
            self.range = Some((min.min(number), max.max(number)));
        }
    }

    fn add(&mut self, key: SortKey, value: &Value) {
        self.count(value, 1);
        if self.last.as_ref().is_none_or(|(last, _)| *last < key) {
            self.last = Some((key, value.clone()));
        }
    }
}

impl AttributeSurvey {
    fn stats(&mut self, name: &str) -> Option<&mut AttributeStats> {
        if !self.attributes.contains_key(name) {
            self.truncated |= self.attributes.len() == MAX_ATTRIBUTES;
            self.attributes.extend((!self.truncated).then(|| (name.to_owned(), AttributeStats::default())));
        }
        self.attributes.get_mut(name)
    }

    fn wants_example<'a>(&mut self, names: impl Iterator<Item = &'a str>) -> bool {
        self.examples.len() < MAX_EXAMPLES && self.name_sets.insert(names.map(str::to_owned).collect())
    }

    fn add_row(&mut self, entry: &Entry) {
        self.nodes.insert(entry.node);
        for (name, value) in &entry.item.attributes {
            self.stats(name).into_iter().for_each(|stats| stats.add(SortKey::from(entry), value));
        }
        if self.wants_example(entry.item.attributes.keys().map(String::as_str)) {
            self.examples.push(entry.item.clone());
        }
    }

    /// Counts readings that have given way to a summary.
    pub fn add_summary(&mut self, node: NodeId, attribute: &str, summary: &Summary) {
        self.nodes.insert(node);
        if let Some(stats) = self.stats(attribute) {
            stats.add(SortKey { time: summary.last.time, pos: 0 }, &Value::Number(summary.last.value));
            stats.count(&Value::Number(summary.min), summary.count.saturating_sub(1));
            stats.count(&Value::Number(summary.max), 0);
        }
    }
}

impl Walk<'_> {
    pub async fn survey(&self) -> Result<AttributeSurvey> {
        let mut survey = AttributeSurvey::default();
        let rows = self.rows(|entry| {
            survey.add_row(entry);
            ControlFlow::Continue(())
        });
        let met = rows.await?.unwrap_or_default();
        // An example is not shown, so its node's name does not matter.
        let unnamed = name_of(&self.scope.state.catalog, NodeId::ROOT)?;
        let add = |Visit { info, segment, times, positions, wanted }: Visit<'_>, ()| {
            let mut names = BTreeSet::new();
            for (shape, example) in segment.shapes(wanted) {
                survey.nodes.insert(info.node);
                if survey.wants_example(shape.iter().copied()) {
                    survey.examples.push(segment.item(example, &unnamed)?.item);
                }
                names.extend(shape);
            }
            for name in names {
                let Some(stats) = survey.stats(name) else { continue };
                let key = |index: usize| SortKey { time: times[index], pos: positions[index] };
                each_wanted(&segment.attribute(name)?, wanted, |index, value| stats.add(key(index), value));
            }
            Ok(ControlFlow::Continue(()))
        };
        self.segments(met, |_| true, |_| Ok(()), add).await?;
        Ok(survey)
    }
}
