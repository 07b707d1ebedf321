//! Copies a node's items, oldest first.
//!
//! ejabberd pages, and a page's cursor is the time at which its item was created. Prosody does not page, and tells no
//! times: it lists the ids, newest first, and gives each item by its id.

use std::collections::BTreeSet;

use ctxstore_schema::xml::{self, Xml, ns};
use ctxstore_schema::{ItemId, MediaType, NodeName, Time};
use jid::Jid;
use minidom::Element;

use super::Migration;
use super::plan::Plan;
use super::source::last_of;
use crate::cli::client::{ApiCall, connection_lost, with_retries};
use crate::cli::exit::Exit;

struct Copier<'a, 'b> {
    migration: &'a mut Migration<'b>,
    name: &'a NodeName,
    plan: &'a Plan,
    /// Whether the node was there before this run.
    is_old: bool,
    seen: BTreeSet<String>,
    without_publisher: u64,
    without_time: u64,
}

pub(super) fn copy(
    migration: &mut Migration<'_>,
    name: &NodeName,
    plan: &Plan,
    is_old: bool,
) -> anyhow::Result<()> {
    let ids = migration.source.item_ids(name.as_str())?;
    let Some(ids) = migration.or_omit(name.as_str(), "the items", ids) else { return Ok(()) };
    migration.bar.inc_length(ids.len() as u64);
    let mut copier = Copier {
        migration,
        name,
        plan,
        is_old,
        seen: BTreeSet::new(),
        without_publisher: 0,
        without_time: 0,
    };
    copier.copy_pages()?;
    for id in ids.iter().rev() {
        if !copier.seen.contains(id) {
            let result = copier.migration.source.item(name.as_str(), id)?;
            if let Some(result) = copier.migration.or_omit(name.as_str(), &format!("the item {id}"), result) {
                items_in(&result).try_for_each(|item| copier.take(item, None))?;
            }
        }
    }
    for (what, count) in [("publisher", copier.without_publisher), ("time", copier.without_time)] {
        if count > 0 {
            let items = crate::cli::output::count(count, "item");
            copier
                .migration
                .omit(name.as_str(), format!("the {what} of {items}, which the service does not tell"));
        }
    }
    Ok(())
}

fn items_in(result: &Element) -> impl Iterator<Item = &Element> {
    result.get_child("items", ns::PUBSUB).into_iter().flat_map(Element::children)
}

impl Copier<'_, '_> {
    fn copy_pages(&mut self) -> anyhow::Result<()> {
        let mut cursor = None::<String>;
        while let Ok(page) = self.migration.source.item_after(self.name.as_str(), cursor.as_deref())? {
            let before = self.seen.len();
            cursor = last_of(&page);
            let Some(last) = &cursor else { break };
            let time = Time::recognize(last).filter(|_| items_in(&page).count() == 1);
            items_in(&page).try_for_each(|item| self.take(item, time))?;
            if self.seen.len() == before {
                break;
            }
        }
        Ok(())
    }

    fn take(&mut self, item: &Element, time: Option<Time>) -> anyhow::Result<()> {
        let id = item.attr("id").unwrap_or_default();
        if self.seen.insert(id.to_owned()) {
            let outcome = self.write(item, time);
            self.migration.tolerate(self.name.as_str(), &format!("the item {id}"), outcome)?;
            self.migration.bar.inc(1);
        }
        Ok(())
    }

    fn write(&mut self, item: &Element, time: Option<Time>) -> anyhow::Result<()> {
        let id: ItemId = xml::required(item, "id")?;
        let mut payload = Xml::new();
        item.children().take(1).try_for_each(|child| payload.element(child))?;
        if self.is_old && self.content(&id)?.is_some_and(|here| here == payload.as_str().as_bytes()) {
            return Ok(());
        }
        let publisher = item.attr("publisher").filter(|_| self.plan.shows_publishers);
        let publisher = publisher.and_then(|jid| jid.parse::<Jid>().ok()).map(Jid::into_bare);
        let call = ApiCall::post("items")
            .of(Some(self.name))
            .with("id", &id)
            .with_some("time", time)
            .with_some("publisher", publisher.as_ref())
            .with_content_type((!payload.is_empty()).then(MediaType::xml));
        if !self.migration.flags.dry_run {
            let store = &self.migration.store;
            with_retries(|| store.read::<serde::de::IgnoredAny>(store.send(&call, payload.as_str())?))?;
        }
        self.migration.report.items += 1;
        self.without_publisher += u64::from(publisher.is_none());
        self.without_time += u64::from(time.is_none());
        Ok(())
    }

    fn content(&self, id: &ItemId) -> anyhow::Result<Option<Vec<u8>>> {
        match self.migration.store.call(&ApiCall::get("content").of(Some(self.name)).with("id", id)) {
            Err(error) if Exit::of(&error) == Exit::NotFound => Ok(None),
            reply => Ok(Some(reply?.body_mut().read_to_vec().map_err(connection_lost)?)),
        }
    }
}
