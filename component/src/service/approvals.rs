//! What an owner does about subscriptions, and what a change of rights does to them.
//!
//! After any change of rights, [`review`] restores the invariant that a subscription is either pending or held by an
//! account that may read its node.

use std::sync::Arc;

use ctxstore_schema::{AccessModel, NodeName, Subscription, SubscriptionState};
use jid::Jid;

use super::access::Denial;
use super::tx::Tx;
use super::{Action, Actor, Audited, ErrorKind, Pending, Result, Service, subscriptions};
use crate::model::{Account, EventKind, NodeId, Subscriber};

/// An owner's decision about a JID's subscriptions to a node.
#[derive(Clone, Debug)]
pub(crate) struct Decision {
    pub jid: Jid,
    /// One subscription; without it, all of the JID's.
    pub subid: Option<String>,
    /// `Subscribed` approves, or adds a subscription. `None` denies or removes.
    pub state: SubscriptionState,
}

impl Service {
    /// A node's subscriptions, pending ones included, for its owners.
    pub async fn subscribers(&self, actor: &Actor, name: &NodeName) -> Result<Vec<Subscription>> {
        let state = self.view().await?;
        let (node, _) = self.access(&state.catalog).open(actor, name, Action::Manage)?;
        self.describe_all(&state, state.catalog.subscribers_on(node.id).cloned().collect()).await
    }

    /// The subscriptions to all nodes that the actor manages, or only the pending ones.
    pub async fn managed_subscribers(&self, actor: &Actor, only_pending: bool) -> Result<Vec<Subscription>> {
        let state = self.view().await?;
        let access = self.access(&state.catalog);
        access.check_token(actor)?;
        let managed = state.catalog.all_subscribers().filter(|subscriber| {
            let manages = |node: &Arc<_>| access.allows(actor, node, Action::Manage);
            (subscriber.pending || !only_pending) && state.catalog.node(subscriber.node).is_some_and(manages)
        });
        self.describe_all(&state, managed.cloned().collect()).await
    }

    /// Carries out all the decisions or none. An error's `index` says which one failed.
    pub fn decide(&self, actor: &Actor, name: NodeName, decisions: Vec<Decision>) -> Pending<()> {
        let who = actor.clone();
        self.edit(&actor.account, move |tx| {
            tx.access().open(&who, &name, Action::Manage)?;
            let mut each = decisions.iter().enumerate();
            each.try_for_each(|(index, decision)| {
                decide(tx, &who, &name, decision).map_err(|error| error.at(index))
            })
        })
    }

    /// Has the approval request for each pending subscription to the node sent again, to `owner`.
    pub fn resend_approval_requests(&self, actor: &Actor, name: NodeName, owner: Jid) -> Pending<()> {
        let who = actor.clone();
        self.edit(&actor.account, move |tx| {
            let node = tx.access().open(&who, &name, Action::Manage)?.0.id;
            let catalog = tx.state.catalog.clone();
            for subscriber in catalog.subscribers_on(node).filter(|subscriber| subscriber.pending) {
                tx.announce(
                    node,
                    EventKind::ApprovalWanted { subscriber: subscriber.clone(), owner: Some(owner.clone()) },
                );
            }
            Ok(())
        })
    }
}

fn decide(tx: &mut Tx<'_>, actor: &Actor, name: &NodeName, decision: &Decision) -> Result<()> {
    let (node, facet) = tx.access().find(actor, name).map(|(node, facet)| (node.clone(), facet))?;
    let account = Account::of(&decision.jid);
    let catalog = tx.state.catalog.clone();
    let meant = |subscriber: &&Arc<Subscriber>| match &decision.subid {
        Some(subid) => *subscriber.id == **subid,
        None => subscriber.jid == decision.jid,
    };
    let held: Vec<_> = catalog.subscriptions_on(node.id, &account).filter(meant).collect();
    if held.is_empty() && decision.subid.is_some() {
        return Err(
            ErrorKind::InvalidSubid.because(format!("{} has no subscription with this subid", decision.jid))
        );
    }
    let denial = tx.access().account_denial((&account).into(), &node, Action::Read);
    let takes_approval = matches!(denial, Some(Denial::NotApproved | Denial::Private | Denial::Source));
    let approved = node.config.access_model == AccessModel::Authorize || takes_approval;
    if decision.state == SubscriptionState::Subscribed && approved {
        tx.access().check(actor, &node, Action::Grant)?;
    }
    if decision.state == SubscriptionState::None {
        held.iter().try_for_each(|subscriber| tx.access().check_may_change_durable(actor, subscriber))?;
    }
    match decision.state {
        SubscriptionState::None => {
            held.into_iter().for_each(|subscriber| subscriptions::end(tx, subscriber, false))
        }
        SubscriptionState::Pending
            if !held.is_empty() && held.iter().all(|subscriber| subscriber.pending) => {}
        SubscriptionState::Pending => {
            return Err(ErrorKind::Invalid.because("only a subscriber's own request can be pending"));
        }
        SubscriptionState::Subscribed if denial.is_some() && !takes_approval => {
            let message =
                format!("{} may not read {name}; make the account a member first", account.as_str());
            return Err(ErrorKind::Invalid.because(message));
        }
        SubscriptionState::Subscribed if held.is_empty() => {
            let subscriber = subscriptions::new_subscriber(tx, Some(&node), facet, &decision.jid);
            subscriptions::add(tx, Subscriber { approved, ..subscriber }, false)?;
        }
        SubscriptionState::Subscribed => {
            for subscriber in held.into_iter().filter(|subscriber| subscriber.pending) {
                subscriptions::put(
                    tx,
                    Subscriber { pending: false, approved, ..Subscriber::clone(subscriber) },
                    false,
                );
            }
        }
    }
    review(tx, node.id, Some(&account));
    if !Arc::ptr_eq(&catalog, &tx.state.catalog) {
        let action = if decision.state == SubscriptionState::None { "deny" } else { "approve" };
        tx.audit(actor, Some(&node), Audited::new(action).about(&decision.jid.to_bare()));
    }
    Ok(())
}

/// After a change of rights at `top`: ends the subscriptions, there, below and on copies, of whoever may no
/// longer read, and lets in those who no longer need approval. `only` limits it to one account.
pub(super) fn review(tx: &mut Tx<'_>, top: NodeId, only: Option<&Account>) {
    let catalog = tx.state.catalog.clone();
    let concerned: Vec<_> = match only {
        Some(account) => catalog.subscriptions_of(account).collect(),
        None => {
            let below: Vec<_> = catalog.subtree(top).iter().map(|node| node.id).collect();
            let copies = catalog.flows.downstream(below.iter().copied()).into_iter().map(|flow| flow.target);
            below.into_iter().chain(copies).flat_map(|id| catalog.subscribers_on(id)).collect()
        }
    };
    for subscriber in concerned {
        let Some(node) = catalog
            .node(subscriber.node)
            .filter(|node| node.source_rule.is_some() || catalog.is_within(node, top))
        else {
            continue;
        };
        match (tx.access().account_denial(subscriber.principal(), node, Action::Read), subscriber.pending) {
            (None, false) | (Some(Denial::NotApproved), true) => {}
            (None, true) => {
                let approved =
                    catalog.subscriptions_on(node.id, &subscriber.account).any(|held| held.approved);
                subscriptions::put(
                    tx,
                    Subscriber { pending: false, approved, ..Subscriber::clone(subscriber) },
                    false,
                );
            }
            // It gets nothing meanwhile, and is looked at again when the roster comes.
            (Some(Denial::NoContact | Denial::NotInGroup), false) if tx.access().lacks_rosters(node) => {}
            (Some(_), _) => subscriptions::end(tx, subscriber, false),
        }
    }
}
