//! Asks about history as a whole: numbers over time, states and fields. Answers that take several pages are joined.

use ctxstore_schema::query::{Fields, FieldsQuery, Series, SeriesList, SeriesQuery, States, StatesQuery};

use crate::request::{attribute, json_child, optional_node, query};
use crate::{Client, ErrorKind, NodeName, Result};

/// History.
impl Client {
    /// The count, minimum, maximum, mean and last value of a number in each bucket of time, and the figures
    /// that `with` names. For `by_node` or `attributes`, use [`Client::series_list`].
    pub async fn series<'a>(&self, node: impl Into<Option<&'a str>>, wanted: &SeriesQuery) -> Result<Series> {
        if wanted.is_for_list() {
            let advice = "a query with by_node or attributes gives several series; use series_list";
            return Err(ErrorKind::Invalid.because(advice));
        }
        Ok(self.series_list(node, wanted).await?.into_single())
    }

    /// Like [`Client::series`], with a series for each of `attributes`, and with `by_node` for each leaf.
    pub async fn series_list<'a>(
        &self,
        node: impl Into<Option<&'a str>>,
        wanted: &SeriesQuery,
    ) -> Result<SeriesList> {
        let node = optional_node(node.into())?;
        let mut wanted = wanted.clone();
        let mut all = SeriesList::default();
        loop {
            let result = self.link().get(&query("series", node.as_ref(), &wanted)).await?;
            let page = match wanted.is_for_list() {
                true => json_child(&result)?,
                false => list_of_one(json_child(&result)?, node.as_ref()),
            };
            add_warnings(&mut all.warnings, page.warnings);
            page.series.into_iter().for_each(|series| add_series(&mut all.series, series));
            if result.attr("next").is_none() {
                let place =
                    |series: &Series| wanted.attributes.iter().position(|name| *name == series.attribute);
                all.series.sort_by_cached_key(|series| (series.node.clone(), place(series)));
                return Ok(all);
            }
            wanted.since = Some(attribute(&result, "next")?);
            if wanted.calendar.is_none() {
                // The rest of the range must not get a width of its own.
                wanted.bucket = all.series.first().map(|series| series.bucket);
                wanted.points = None;
            }
        }
    }

    /// Which values an attribute of a leaf had and for how long. It reads all pages; `limit` is the size of one.
    pub async fn state_history(&self, node: &str, wanted: &StatesQuery) -> Result<States> {
        let node: NodeName = node.parse()?;
        let mut wanted = wanted.clone();
        let mut all = States::default();
        loop {
            let mut page: States =
                json_child(&self.link().get(&query("states", Some(&node), &wanted)).await?)?;
            all.states.append(&mut page.states);
            all.buckets.append(&mut page.buckets);
            add_warnings(&mut all.warnings, page.warnings);
            // The last state may still be growing, and the last page's totals agree with it.
            all.totals = page.totals;
            wanted.cursor = page.next;
            if wanted.cursor.is_none() {
                return Ok(all);
            }
        }
    }

    /// The attributes that items have in a node, below a collection, or with `None` anywhere.
    pub async fn fields<'a>(&self, node: impl Into<Option<&'a str>>, wanted: &FieldsQuery) -> Result<Fields> {
        let node = optional_node(node.into())?;
        json_child(&self.link().get(&query("fields", node.as_ref(), wanted)).await?)
    }
}

fn list_of_one(mut series: Series, node: Option<&NodeName>) -> SeriesList {
    let mut list = SeriesList::default();
    list.warnings = std::mem::take(&mut series.warnings);
    series.node = node.cloned();
    list.series.push(series);
    list
}

fn add_series(all: &mut Vec<Series>, mut more: Series) {
    match all.iter_mut().find(|had| (&had.node, &had.attribute) == (&more.node, &more.attribute)) {
        Some(had) => had.buckets.append(&mut more.buckets),
        None => all.push(more),
    }
}

fn add_warnings(all: &mut Vec<String>, mut more: Vec<String>) {
    more.retain(|warning| !all.contains(warning));
    all.append(&mut more);
}
