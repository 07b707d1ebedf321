//! Asking on-demand producers for fresh values.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use ctxstore_schema::directory::{Call, Fresh, FreshQuery, MAX_FRESH_SECONDS, MAX_NODES};
use ctxstore_schema::query::{Refusal, RefusalReason};
use ctxstore_schema::{Facet, NodeName, SubscriptionOptions, Time};
use tokio::time::{Instant, timeout_at};

use super::{Delivery, Feed, Update};
use crate::model::{EventKind, Node, NodeId, State, SubId};
use crate::service::{Actor, ErrorKind, Result, SubscriptionScope};

impl Delivery {
    /// Sends each producer one request, and waits until all nodes have a new item or the time is up.
    pub async fn fresh(&self, actor: &Actor, query: &FreshQuery) -> Result<Fresh> {
        if !(0.0..=MAX_FRESH_SECONDS).contains(&query.timeout) {
            return Err(ErrorKind::Invalid
                .because(format!("the timeout must lie between 0 and {MAX_FRESH_SECONDS} seconds")));
        }
        let time_limit = Duration::from_secs_f64(query.timeout);
        let state = self.service.view().await?;
        let give_up = Instant::now() + time_limit;
        let mut fresh = Fresh::default();
        let requests = self.plan_requests(&state, actor, query, &mut fresh)?;
        let mut awaited: BTreeSet<NodeName> = requests.values().flatten().cloned().collect();
        if awaited.is_empty() {
            return Ok(fresh);
        }
        let mut options = SubscriptionOptions::default();
        options.nodes = awaited.iter().cloned().collect();
        let scope = SubscriptionScope::new(NodeId::ROOT, Facet::Whole, &options);
        let mut feed = Feed::for_scope(self, actor.clone(), scope, self.service.state().head.cursor());
        let deadline = Time::now().plus(time_limit);
        self.service
            .edit(&actor.account, move |tx| {
                for (listing, nodes) in &requests {
                    let catalog = &tx.state.catalog;
                    let as_listed = |name: &NodeName| {
                        Some(
                            catalog
                                .directory
                                .listing(listing)?
                                .name_for(catalog.named(name.as_str())?)
                                .clone(),
                        )
                    };
                    let call = Call::Read { nodes: nodes.iter().filter_map(as_listed).collect(), deadline };
                    tx.announce(NodeId::ROOT, EventKind::Call { listing: listing.clone(), call });
                }
                Ok(())
            })
            .await?;
        while !awaited.is_empty()
            && let Ok(update) = timeout_at(give_up, feed.next()).await
        {
            if let Update::Item { entry, .. } = update?
                && awaited.remove(&entry.item.node)
            {
                fresh.items.push(entry.item.clone());
            }
        }
        fresh.items.sort_by(|a, b| a.node.cmp(&b.node));
        fresh.silent = awaited.into_iter().collect();
        Ok(fresh)
    }

    /// The nodes to ask each producer for. Those that cannot be asked for are noted in `fresh`.
    fn plan_requests(
        &self,
        state: &State,
        actor: &Actor,
        query: &FreshQuery,
        fresh: &mut Fresh,
    ) -> Result<BTreeMap<SubId, BTreeSet<NodeName>>> {
        let access = self.service.access(&state.catalog);
        access.check_token(actor)?;
        let too_many = || {
            ErrorKind::Invalid.because(format!("a request for fresh values covers 1 to {MAX_NODES} nodes"))
        };
        if query.nodes.is_empty() || query.nodes.len() > MAX_NODES {
            return Err(too_many());
        }
        // Of several producers, the one whose lease has longest to run is the likeliest to be alive.
        let producer_of = |node: &Node| {
            let listings = state.catalog.directory.listings_on(node.id);
            let able =
                listings.filter(|listing| listing.entry.on_demand && access.may_stay_listed(listing, node));
            able.max_by_key(|listing| state.leases.get(&listing.id)).map(|listing| listing.id.clone())
        };
        let mut requests: BTreeMap<SubId, BTreeSet<NodeName>> = BTreeMap::new();
        for name in &query.nodes {
            match access.find(actor, name).and_then(|(node, _)| access.readable_leaves(actor, Some(node))) {
                Ok(leaves) => {
                    let served: Vec<_> =
                        leaves.iter().filter_map(|leaf| Some((producer_of(leaf)?, &leaf.name))).collect();
                    fresh.unserved.extend(served.is_empty().then(|| name.clone()));
                    for (producer, leaf) in served {
                        requests.entry(producer).or_default().insert(leaf.clone());
                    }
                }
                Err(error) => {
                    let is_missing = matches!(error.kind, ErrorKind::NodeNotFound | ErrorKind::Gone(_));
                    let reason = if is_missing { RefusalReason::NotFound } else { RefusalReason::Forbidden };
                    fresh.refused.push(Refusal::new(name.clone(), reason, error.message));
                }
            }
            if requests.values().map(BTreeSet::len).sum::<usize>() > MAX_NODES {
                return Err(too_many());
            }
        }
        Ok(requests)
    }
}
