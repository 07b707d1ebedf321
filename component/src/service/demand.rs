//! What consumers want of the nodes of an on-demand producer.

use std::collections::BTreeSet;

use ctxstore_schema::directory::Demand;
use ctxstore_schema::filter::MAX_FILTER_BYTES;
use ctxstore_schema::{SubscriptionOptions, Time};

use super::scope::covers;
use super::{Access, Action, Actor, SubscriptionScope};
use crate::model::{Catalog, Listing, Node, Principal, Subscriber};

/// The demand on each of the producer's nodes that has any.
pub(crate) fn demand_on(access: Access<'_>, listing: &Listing) -> Vec<Demand> {
    let nodes =
        listing.nodes.iter().filter(|_| listing.entry.on_demand).filter_map(|&id| access.catalog.node(id));
    let mut wanted: Vec<_> = nodes
        .filter(|node| access.may_stay_listed(listing, node))
        .filter_map(|node| demand(access, listing, node))
        .collect();
    // The whole demand must fit in a stanza, and asking for everything is never wrong.
    if wanted.iter().flat_map(|demand| &demand.filter).map(String::len).sum::<usize>() > 2 * MAX_FILTER_BYTES
    {
        wanted.iter_mut().for_each(|demand| demand.filter = None);
    }
    wanted
}

fn demand(access: Access<'_>, listing: &Listing, node: &Node) -> Option<Demand> {
    let catalog = access.catalog;
    let now = Time::now();
    let mut demand = Demand::new(listing.name_for(node).clone());
    let mut filters = Some(BTreeSet::new());
    let mut count = |who: Principal<'_>, options: &SubscriptionOptions, depth| {
        if options.passive
            || !covers(options, node, depth, true)
            || !access.account_may(who, node, Action::Read)
        {
            return;
        }
        let interval = options.min_interval.or(options.bundle_every);
        demand.consumers += 1;
        demand.every_item |= interval.is_none();
        demand.interval = demand.interval.into_iter().chain(interval).reduce(f64::min);
        match (&mut filters, &options.filter) {
            (Some(filters), Some(filter)) => drop(filters.insert(filter.as_str().to_owned())),
            _ => filters = None,
        }
    };
    for (depth, id) in catalog.path(node).enumerate() {
        for held in catalog.subscribers_on(id).filter(|held| held.in_force(now) && held.options.deliver) {
            if is_waiting(catalog, held, node) {
                count(held.principal(), &held.options, depth);
            }
        }
        catalog
            .directory
            .watchers_on(id)
            .for_each(|watcher| count(watcher.principal(), &watcher.options, depth));
    }
    for processor in catalog.processors.values() {
        if let Ok(scope) = SubscriptionScope::of_processor(access, processor)
            && let Some(depth) = catalog.path(node).position(|id| id == scope.top)
        {
            count(Actor::of_processor(processor).principal(), &scope.options, depth);
        }
    }
    demand.filter = filters.map(either).filter(|filter| filter.len() <= MAX_FILTER_BYTES);
    (demand.consumers > 0).then_some(demand)
}

/// Whether a subscription stands for a consumer who is there or means to come back.
fn is_waiting(catalog: &Catalog, held: &Subscriber, node: &Node) -> bool {
    // That is how an SDK subscribes for the life of a program, which may have been killed.
    if held.needs_feed() && held.options.expire.is_some() && held.jid.is_full() {
        return catalog.presence(&held.account).iter().any(|presence| presence.jid == held.jid);
    }
    held.options.durable.is_some() || !catalog.addresses(held, node).is_empty()
}

fn either(mut filters: BTreeSet<String>) -> String {
    match filters.len() {
        1 => filters.pop_first().unwrap_or_default(),
        _ => filters.iter().map(|filter| format!("({filter})")).collect::<Vec<_>>().join(" OR "),
    }
}
