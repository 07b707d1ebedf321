//! What a caller may learn about nodes.

use std::sync::Arc;

use ctxstore_schema::{NodeChange, NodeInfo, NodeName, NodeStats, Time};

use super::access::Denial;
use super::{Access, Action, Actor, Result, Service};
use crate::model::{Node, NodeId, State};

impl Access<'_> {
    /// The node as the actor sees it. The caller has checked that the actor may see it.
    pub fn describe(&self, actor: &Actor, node: &Node, state: &State) -> NodeInfo {
        let mut info = NodeInfo::new(node.name.clone(), node.kind, node.created, node.creator.clone());
        info.content_type = node.content_type.clone();
        info.parent = self.catalog.node(node.parent).map(|parent| parent.name.clone());
        info.affiliation = self.affiliation(&actor.account, node);
        info.rights = self.rights(actor, node);
        info.effective_access = self.effective_access(node);
        info.private_collection = self.catalog.private_collection(node).map(|top| top.name.clone());
        info.config = (*node.config).clone();
        if info.rights.read && !node.is_collection() {
            let counters = state.counters(node.id);
            let mut stats = NodeStats::default();
            stats.items = counters.items;
            stats.bytes = counters.bytes;
            stats.last_seq = counters.last_seq;
            stats.stale = counters.stale;
            stats.items_ahead = counters.ahead.min(counters.items);
            stats.items_behind = counters.behind.min(counters.items);
            stats.last_published =
                (counters.last_seq > 0).then(|| Time::from_micros(counters.last_published));
            info.stats = Some(stats);
        }
        info
    }

    /// Whether the actor may know only that the node exists, in order to ask its owners for access.
    pub fn may_only_ask(&self, actor: &Actor, node: &Node) -> bool {
        self.denial(actor, node, Action::Read) == Some(Denial::NotApproved)
            && self.catalog.private_collection(node).is_none()
            && !self.allows(actor, node, Action::Publish)
    }

    /// The node that answers to a name, if the actor may read it or publish to it.
    pub fn open_to_see(&self, actor: &Actor, name: &NodeName) -> Result<&Arc<Node>> {
        let (node, _) = self.find(actor, name)?;
        if !self.allows(actor, node, Action::Publish) {
            self.check(actor, node, Action::Read)?;
        }
        Ok(node)
    }
}

impl Service {
    pub async fn node(&self, actor: &Actor, name: &NodeName) -> Result<NodeInfo> {
        let state = self.view().await?;
        let access = self.access(&state.catalog);
        let mut info = access.describe(actor, access.open_to_see(actor, name)?, &state);
        self.add_disk_bytes(&state, std::slice::from_mut(&mut info)).await;
        Ok(info)
    }

    /// The writer describes a node without it, since it takes a query.
    pub async fn with_disk_bytes(&self, mut change: NodeChange) -> NodeChange {
        self.add_disk_bytes(&self.state(), std::slice::from_mut(&mut change.node)).await;
        change
    }

    /// Nodes can be described while the database is away, and are then given without it.
    pub(super) async fn add_disk_bytes(&self, state: &State, infos: &mut [NodeInfo]) {
        let with_stats = infos
            .iter_mut()
            .filter_map(|info| Some((state.catalog.named(info.name.as_str())?.id, info.stats.as_mut()?)));
        let (nodes, stats): (Vec<_>, Vec<_>) = with_stats.unzip();
        let sizes = self.store().disk_bytes(state, &nodes).await.unwrap_or_default();
        stats.into_iter().zip(sizes).for_each(|(stats, bytes)| stats.disk_bytes = Some(bytes));
    }

    /// The nodes directly in a collection (`None` is the root) that the actor may see or ask for, oldest first.
    pub async fn children(&self, actor: &Actor, parent: Option<&NodeName>) -> Result<Vec<Arc<Node>>> {
        let state = self.view().await?;
        let access = self.access(&state.catalog);
        access.check_token(actor)?;
        let id = parent.map_or(Ok(NodeId::ROOT), |name| access.find(actor, name).map(|(node, _)| node.id))?;
        let is_listed =
            |child: &&Arc<Node>| access.may_see(actor, child) || access.may_only_ask(actor, child);
        let children: Vec<_> = state.catalog.children(id).filter(is_listed).cloned().collect();
        if let Some(name) = parent.filter(|_| children.is_empty()) {
            access.open_to_see(actor, name)?;
        }
        Ok(children)
    }
}
