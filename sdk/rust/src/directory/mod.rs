//! The directory, and sources that produce on demand.

mod entry;
mod sensors;

use std::time::Duration;

use ctxstore_schema::directory::{Fresh, FreshQuery, Participant};
use ctxstore_schema::query::LatestQuery;
use ctxstore_schema::xml::ns;

pub use self::entry::Entry;
pub use self::sensors::Sensors;
use crate::items::item_children;
use crate::link::Verb;
use crate::request::{optional_node, query};
use crate::{Client, Error, NodeName, Result};

/// The directory of producers and consumers, and fresh values.
impl Client {
    /// Who is present at and below a node, or with `None` anywhere. To watch that, see
    /// [`Subscribe::directory`](crate::Subscribe::directory).
    pub async fn directory<'a>(&self, node: impl Into<Option<&'a str>>) -> Result<Vec<Participant>> {
        let node = optional_node(node.into())?;
        self.link().json_list("directory", |tag| tag.optional("node", node.as_ref())).await
    }

    /// Asks the on-demand producers of these nodes for new items. Returns when all have published, or after
    /// `timeout` (at most a minute) with those that came and the names of the silent nodes.
    ///
    /// An answer larger than a stanza is completed with [`Client::latest`], and for a collection may then
    /// include leaves that have no on-demand producer.
    pub async fn fresh(&self, nodes: &[&str], timeout: Duration) -> Result<Fresh> {
        let mut wanted = FreshQuery::default();
        wanted.nodes = nodes.iter().map(|node| node.parse()).collect::<Result<_, _>>()?;
        wanted.timeout = timeout.as_secs_f64();
        let link = self.link();
        let request = query("fresh", None, &wanted);
        let limit = link.settings.timeout.saturating_add(timeout);
        let iq = link.within(limit, link.repeat(Verb::GetUnordered, &request)).await?;
        let result = iq.get_child("fresh", ns::CTXSTORE).ok_or_else(|| Error::unreadable("it is empty"))?;
        let mut fields: serde_json::Map<_, _> = crate::request::json_child(result)?;
        fields.insert("items".to_owned(), serde_json::json!([]));
        let mut fresh: Fresh = serde_json::from_value(fields.into()).map_err(Error::unreadable)?;
        fresh.items = item_children(result)?;
        if result.attr("truncated") == Some("true") {
            self.complete(&mut fresh, wanted.nodes).await?;
        }
        Ok(fresh)
    }

    /// Adds the items that did not fit in the answer. By now they are their nodes' latest.
    async fn complete(&self, fresh: &mut Fresh, nodes: Vec<NodeName>) -> Result<()> {
        let mut rest = LatestQuery::default();
        rest.nodes = nodes;
        rest.cursor = fresh.items.last().map(|item| item.node.to_string());
        loop {
            let page = self.latest(&rest).await?;
            let answered = |node| !fresh.silent.contains(node) && !fresh.unserved.contains(node);
            fresh.items.extend(page.items.iter().filter(|item| answered(&item.node)).cloned());
            rest.cursor = page.next;
            if rest.cursor.is_none() {
                return Ok(());
            }
        }
    }
}
