//! Durable subscriptions: a name, and a bookmark that the subscriber moves by acknowledging.
//!
//! An account has at most one durable subscription of a name, and its bookmark never moves back.

use std::sync::Arc;

use ctxstore_schema::{Progress, Start, Subscription};

use super::subscriptions::describe;
use super::tx::Tx;
use super::{Access, Action, Actor, ErrorKind, Pending, Result, Service, SubscriptionScope};

use crate::model::{
    Account, Bookmark, Catalog, Cursor, Maker, Node, Record, State, SubId, Subscriber, Token,
};
use crate::store::{Connection, ItemStore};

/// Lag is counted no further than this.
const MAX_LAG: u64 = 100_000;

/// The most items that `last:N` may ask for.
const MAX_LAST: u64 = 100_000;

impl Service {
    /// Records that the subscriber has everything up to `cursor`, and returns how far it now is.
    /// An older cursor changes nothing.
    pub fn acknowledge(&self, actor: &Actor, name: String, cursor: Cursor) -> Pending<Cursor> {
        let who = actor.clone();
        self.edit(&actor.account, move |tx| {
            let missing = || {
                ErrorKind::NotSubscribed.because(format!("you have no durable subscription named {name:?}"))
            };
            let subscriber = named(&tx.state.catalog, &who.account, &name).ok_or_else(missing)?;
            tx.access().check_scope(
                &who,
                tx.state.catalog.node(subscriber.node).map(Arc::as_ref),
                Action::Read,
            )?;
            tx.access().check_may_change_durable(&who, &subscriber)?;
            check_cursor(&tx.state, cursor)?;
            let before = tx.state.bookmark(&subscriber.id).ok_or_else(missing)?;
            if cursor > before.acknowledged {
                let bookmark = Bookmark {
                    acknowledged: cursor,
                    acknowledged_at: Some(tx.now),
                    resume: cursor.max(before.resume),
                };
                tx.put(Record::Bookmark(subscriber.id.clone(), bookmark));
            }
            Ok(cursor.max(before.acknowledged))
        })
    }

    /// Moves a bookmark past items that the subscriber does not want, if it has not moved since `seen`.
    pub fn skip_ahead(&self, id: SubId, seen: Bookmark, resume: Cursor) -> Pending<()> {
        self.edit(&Account::default(), move |tx| {
            if tx.state.bookmark(&id) == Some(seen) {
                tx.put(Record::Bookmark(id.clone(), Bookmark { resume, ..seen }));
            }
            Ok(())
        })
    }

    pub(super) async fn describe_with_progress(
        &self,
        state: &State,
        subscriber: &Subscriber,
    ) -> Result<Subscription> {
        let mut subscription = describe_with_cursor(state, subscriber);
        if let Some((progress, bookmark)) = subscription.progress.as_mut().zip(state.bookmark(&subscriber.id))
        {
            let scope = SubscriptionScope::new(subscriber.node, subscriber.facet, &subscriber.options);
            progress.lag =
                self.lag(state, &Actor::of_subscriber(subscriber), &scope, bookmark.resume).await?;
        }
        Ok(subscription)
    }

    /// How many items of a scope follow a cursor.
    pub async fn lag(
        &self,
        state: &State,
        actor: &Actor,
        scope: &SubscriptionScope,
        cursor: Cursor,
    ) -> Result<u64> {
        let mut behind = scope.leaves(self.access(&state.catalog), actor);
        behind.retain(|node| state.counters(*node).last_pos > cursor.pos);
        if behind.is_empty() {
            return Ok(0);
        }
        Ok(self.store().searcher().await?.count_items_after(&behind, cursor.pos, MAX_LAG).await?)
    }

    pub(super) async fn describe_all(
        &self,
        state: &State,
        mut subscribers: Vec<Arc<Subscriber>>,
    ) -> Result<Vec<Subscription>> {
        subscribers.sort_by_key(|subscriber| subscriber.created);
        let mut described = Vec::with_capacity(subscribers.len());
        for subscriber in subscribers {
            described.push(self.describe_with_progress(state, &subscriber).await?);
        }
        Ok(described)
    }
}

pub(crate) fn check_cursor(state: &State, cursor: Cursor) -> Result<()> {
    if state.was_undone(cursor) {
        return Err(ErrorKind::InvalidCursor.because(
            "the cursor is from before a restore, which undid what it had seen; start afresh, such as from a time",
        ));
    }
    if cursor.pos <= state.head.pos && cursor.gaps_reported <= state.head.batch {
        return Ok(());
    }
    Err(ErrorKind::InvalidCursor
        .because("the cursor is ahead of this store: it is from another, or from before a restore"))
}

/// The cursor from which a stream with this start reads.
pub(crate) async fn starting_cursor(
    database: &mut Connection,
    (access, state): (Access<'_>, &State),
    (actor, scope): (&Actor, &SubscriptionScope),
    start: Start,
) -> Result<Cursor> {
    let pos = match start {
        Start::Beginning => 0,
        Start::At(time) => database.position_before(time, state.head.pos).await?,
        Start::Last(count) if count > MAX_LAST => {
            return Err(ErrorKind::InvalidOptions
                .because(format!("last:N goes up to {MAX_LAST}; start from a time instead")));
        }
        Start::Last(count) => {
            let mut leaves = scope.leaves(access, actor);
            leaves.retain(|&leaf| state.counters(leaf).items > 0);
            let floors: Vec<_> = leaves.into_iter().map(|leaf| (leaf, state.counters(leaf).floor)).collect();
            database.position_from_end(&floors, count).await?.unwrap_or(0).min(state.head.pos)
        }
        _ => state.head.pos,
    };
    Ok(Cursor { pos: state.valid_position(pos), gaps_reported: state.head.batch })
}

pub(super) fn maker(actor: &Actor) -> Maker {
    let of_token = |token: &Arc<Token>| Maker {
        token: Some(token.hash.clone()),
        subtree: token.info.subtree.clone(),
        access: token.info.access,
    };
    actor.token.as_ref().map(of_token).unwrap_or_default()
}

fn has_same_limits(maker: &Maker, other: Option<&Maker>) -> bool {
    other.is_some_and(|other| other.subtree == maker.subtree && other.access == maker.access)
}

impl Access<'_> {
    fn maker_lasts(&self, maker: &Maker) -> bool {
        maker.token.as_ref().is_none_or(|hash| self.catalog.tokens.contains_key(hash))
    }

    /// Keeps a limited token from ending or moving its account's other durable subscriptions. So that tokens can
    /// be replaced, it may take over from one with the same limits that is gone.
    pub(super) fn check_may_change_durable(&self, actor: &Actor, subscriber: &Subscriber) -> Result<()> {
        let is_limited = actor.token.as_ref().is_some_and(|token| token.is_limited());
        let Some(first) =
            subscriber.maker.as_ref().filter(|_| is_limited && subscriber.account == actor.account)
        else {
            return Ok(());
        };
        let own = maker(actor);
        if own == *first || (!self.maker_lasts(first) && has_same_limits(first, Some(&own))) {
            return Ok(());
        }
        Err(ErrorKind::Forbidden.because(
            "a limited token cannot use a durable subscription that it did not make; choose another name",
        ))
    }
}

pub(super) fn named(catalog: &Catalog, account: &Account, name: &str) -> Option<Arc<Subscriber>> {
    catalog
        .subscriptions_of(account)
        .find(|subscriber| subscriber.options.durable.as_deref() == Some(name))
        .cloned()
}

pub(super) async fn place_bookmark(
    tx: &mut Tx<'_>,
    actor: &Actor,
    node: Option<&Node>,
    subscriber: &Subscriber,
) -> Result<()> {
    if let Some(node) = node.filter(|node| !node.is_collection() && !node.config.persist_items) {
        return Err(ErrorKind::NotPersistent
            .because(format!("{} is transient, so no subscription to it can be durable", node.name)));
    }
    let scope = SubscriptionScope::new(subscriber.node, subscriber.facet, &subscriber.options);
    start_bookmark(tx, subscriber.id.clone(), (actor, &scope), subscriber.options.start).await
}

/// Gives a new durable subscription or processor its bookmark.
pub(crate) async fn start_bookmark(
    tx: &mut Tx<'_>,
    id: SubId,
    reader: (&Actor, &SubscriptionScope),
    start: Start,
) -> Result<()> {
    let state = tx.state.clone();

    let access = tx.access_under(&state.catalog);
    let mut cursor = starting_cursor(tx.database().await?, (access, &state), reader, start).await?;
    // Later commands of this very batch may remove items, and those would be gaps.
    cursor.gaps_reported -= 1;
    tx.put(Record::Bookmark(id, Bookmark { acknowledged: cursor, acknowledged_at: None, resume: cursor }));
    Ok(())
}

/// Gives an existing durable subscription the address and options of a new request. It keeps its bookmark.
pub(super) fn take_over(tx: &mut Tx<'_>, before: &Subscriber, wanted: Subscriber) -> Result<Subscription> {
    if (before.node, before.facet) != (wanted.node, wanted.facet) {
        return Err(
            ErrorKind::Conflict.because("you have a durable subscription of this name to another node")
        );
    }
    let Subscriber { jid, options, stream, admin_token, maker, .. } = wanted;
    let maker = before
        .maker
        .clone()
        .filter(|first| tx.access().maker_lasts(first) || !has_same_limits(first, maker.as_ref()))
        .or(maker);
    let subscriber = Arc::new(Subscriber {
        jid,
        options,
        stream,
        admin_token,
        maker,
        takeovers: before.takeovers + 1,
        ..before.clone()
    });
    tx.put(Record::Subscriber(subscriber.clone()));
    Ok(describe_with_cursor(&tx.state, &subscriber))
}

/// The subscription with its progress, but no lag.
pub(super) fn describe_with_cursor(state: &State, subscriber: &Subscriber) -> Subscription {
    let mut subscription = describe(&state.catalog, subscriber);
    subscription.progress = state.bookmark(&subscriber.id).map(|bookmark| {
        let mut progress = Progress::default();
        progress.cursor = bookmark.acknowledged.to_string();
        progress.acknowledged = bookmark.acknowledged_at;
        progress
    });
    subscription
}
