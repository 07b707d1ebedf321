//! Searching items, a page at a time.

use std::sync::Arc;

use ctxstore_schema::query::{DEFAULT_LIMIT, ItemPage, ItemQuery, MAX_LIMIT, Order};
use ctxstore_schema::{NodeName, Time};

use super::{Results, check_span, criteria, into_items, page_size};
use crate::model::Entry;
use crate::service::{Actor, ErrorKind, Result, Service};
use crate::store::{Budget, Criteria, ItemSearch, SearchScope, SortKey, TimeRange};

/// The cursor with which a search goes on after one of its results.
pub(crate) fn cursor_after(entry: &Entry) -> String {
    SortKey::from(entry).to_string()
}

impl Service {
    /// A page of the items in a leaf, a collection's subtree or (`None`) everything that the actor may read.
    pub async fn search(
        &self,
        actor: &Actor,
        node: Option<&NodeName>,
        query: &ItemQuery,
    ) -> Result<ItemPage> {
        let (entries, next) = self.search_entries(actor, node, query).await?;
        let mut page = ItemPage::new(into_items(entries), next);
        if page.items.is_empty() {
            page.warnings = self.explain_empty_search(actor, node, query).await?;
        }
        Ok(page)
    }

    /// Why a search may have found nothing.
    pub async fn explain_empty_search(
        &self,
        actor: &Actor,
        node: Option<&NodeName>,
        query: &ItemQuery,
    ) -> Result<Vec<String>> {
        if query.cursor.is_some() {
            return Ok(Vec::new());
        }
        let state = self.state();
        let top = self.search_root(&state, actor, node)?;
        let admits = &self.admission(&state, actor, Criteria::default());
        let mut warnings = match &query.filter {
            Some(filter) => {
                self.near_misses(SearchScope { state: &state, now: Time::now(), top, admits }, filter).await
            }
            None => Vec::new(),
        };
        let summarized = state.counters(top).summarized_until.map(Time::from_micros);
        if let Some(end) = summarized.filter(|&end| query.since.is_none_or(|since| since < end)) {
            warnings.push(format!(
                "Readings before {end} have given way to summaries, which only a series reads."
            ));
        }
        Ok(warnings)
    }

    /// Like [`Service::search`]: the entries and the next page's cursor.
    pub async fn search_entries(
        &self,
        actor: &Actor,
        node: Option<&NodeName>,
        query: &ItemQuery,
    ) -> Result<(Vec<Arc<Entry>>, Option<String>)> {
        let limit = page_size(query.limit, DEFAULT_LIMIT, MAX_LIMIT)?;
        let criteria = criteria(query.filter.as_ref(), query.content_type.as_deref())?;
        check_span(query.since, query.until)?;
        let mut time_range = TimeRange::new(query.since, query.until);
        time_range.descending = query.order == Order::Desc;
        let after = query.cursor.as_deref().map(str::parse::<SortKey>).transpose();
        time_range.after = after.map_err(|error| ErrorKind::InvalidCursor.because(error.to_string()))?;

        let state = self.view().await?;
        let top = self.search_root(&state, actor, node)?;
        let scope = SearchScope {
            state: &state,
            now: Time::now(),
            top,
            admits: &self.admission(&state, actor, criteria),
        };
        let mut scan = self.store().scan(scope, time_range, criteria, limit + 1, Budget::default());
        let mut page = Results::up_to(limit);
        let mut next = None;
        while let Some(entry) = scan.next().await? {
            if !page.admit(entry) {
                next = page.entries.last().map(|last| cursor_after(last));
                break;
            }
        }
        self.hand_out_from(&state, actor, top, &mut page.entries);
        Ok((page.entries, next))
    }
}
