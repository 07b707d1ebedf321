//! Who may do what.
//!
//! Every check of a right, on either frontend and in delivery, ends in [`Access::denial`] or in its half for
//! accounts, [`Access::account_denial`]. A token's limits can only take rights away. The checks read one catalog and
//! nothing else, so they cost no query.
//!
//! `names.rs` keeps the names in private collections from those without a right, and `sources.rs` narrows who reads
//! the nodes that processors made.

mod audience;
mod contacts;
mod names;
mod sources;

use std::sync::Arc;

use ctxstore_schema::{AccessModel, Affiliation, Facet, NodeName, PublishModel, Rights, Time, TokenAccess};

use super::audit::ReadLog;
use super::{Actor, Error, ErrorKind, Result, Settings, shares};
use crate::model::{Account, Catalog, Node, Principal};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Action {
    /// Retrieve, search, discover and hear of items.
    Read,
    /// Publish, and replace or retract one's own items. On a collection: create nodes in it.
    Publish,
    /// Replace or retract the items of others.
    EditOthers,
    /// Configure, purge, delete, and see or end the rights of others.
    Manage,
    /// Let others read or publish.
    Grant,
}

/// The permissions of each affiliation.
pub(super) fn grants(affiliation: Affiliation) -> &'static [Action] {
    use Action::{EditOthers, Grant, Manage, Publish, Read};
    match affiliation {
        Affiliation::Owner => &[Read, Publish, EditOthers, Manage, Grant],
        Affiliation::Publisher => &[Read, Publish, EditOthers],
        Affiliation::PublishOnly => &[Publish],
        Affiliation::Member => &[Read],
        Affiliation::None | Affiliation::Outcast => &[],
    }
}

/// The affiliation that results from one on a collection and one on a node below it. An owner or an
/// outcast above stays one, whatever those below decide; other rights add up.
pub(super) fn combine(above: Affiliation, below: Affiliation) -> Affiliation {
    use Affiliation::{None, Outcast, Owner, Publisher};
    match (above, below) {
        (Owner | Outcast, _) | (_, None) => above,
        (_, Owner | Outcast) | (None, _) => below,
        _ if above == below => above,
        _ => Publisher,
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Denial {
    Revoked,
    TokenLimited,
    Outcast,
    Foreign,
    Whitelist,
    NotApproved,
    /// No owner lets the account see their presence.
    NoContact,
    /// No owner has the account in one of the roster groups.
    NotInGroup,
    /// An owner could approve the account, but it may not ask.
    Private,
    /// The account owns the node, but not the private collection that it lies in.
    NotOwnerOfPrivate,
    /// The account may not read all that a processor made the node from.
    Source,
    Lacking,
}

/// The rules of access, applied to one catalog.
#[derive(Clone, Copy)]
pub(crate) struct Access<'a> {
    pub settings: &'a Settings,
    pub catalog: &'a Catalog,
    /// Hears of reads and refusals.
    pub read_log: &'a ReadLog,
}

impl<'a> Access<'a> {
    /// The node that answers to a name, if the actor may do this there.
    pub fn open(&self, actor: &Actor, name: &NodeName, action: Action) -> Result<(&'a Arc<Node>, Facet)> {
        let (node, facet) = self.find_to(actor, name, action)?;
        self.check(actor, node, action).map(|()| (node, facet))
    }

    /// A refusal in a private collection goes into the audit trail.
    pub fn check(&self, actor: &Actor, node: &Node, action: Action) -> Result<()> {
        let Some(denial) = self.denial(actor, node, action) else { return Ok(()) };
        self.note_refusal(actor, node, action);
        Err(explain(denial, actor, &node.name, action))
    }

    pub fn allows(&self, actor: &Actor, node: &Node, action: Action) -> bool {
        self.denial(actor, node, action).is_none()
    }

    /// Whether the account, with no token to limit it, may do this.
    pub fn account_may(&self, who: Principal<'_>, node: &Node, action: Action) -> bool {
        self.account_denial(who, node, action).is_none()
    }

    /// Whether the actor may know of the node: by reading it or by publishing to it.
    pub fn may_see(&self, actor: &Actor, node: &Node) -> bool {
        self.allows(actor, node, Action::Read) || self.allows(actor, node, Action::Publish)
    }

    pub fn rights(&self, actor: &Actor, node: &Node) -> Rights {
        let may = |action| self.allows(actor, node, action);
        let mut rights = Rights::new(may(Action::Read), may(Action::Publish), may(Action::Manage));
        rights.grant = rights.manage && may(Action::Grant);
        rights
    }

    /// The leaves at or below a node (`None` is the root) that the actor may read. It is an error
    /// if the actor may read neither the node nor any leaf below it.
    pub fn readable_leaves(&self, actor: &Actor, top: Option<&Node>) -> Result<Vec<&'a Arc<Node>>> {
        self.check_token(actor)?;
        let mut leaves = self.catalog.subtree(top.map(|node| node.id).unwrap_or_default());
        leaves.retain(|node| !node.is_collection() && self.allows(actor, node, Action::Read));
        match top {
            Some(top) if leaves.is_empty() => self.check(actor, top, Action::Read).map(|()| leaves),
            _ => Ok(leaves),
        }
    }

    pub fn is_admin(&self, who: Principal<'_>) -> bool {
        self.settings.admins.iter().any(|admin| admin.as_str() == who.account.as_str())
            || who
                .admin_token
                .and_then(|hash| self.catalog.tokens.get(hash))
                .is_some_and(|token| !token.has_expired(Time::now()))
    }

    /// Fails unless the actor is an admin, with no limited token.
    pub fn check_admin(&self, actor: &Actor, deed: &str) -> Result<()> {
        self.check_unlimited(actor, deed)?;
        if self.is_admin(actor.principal()) {
            return Ok(());
        }
        Err(ErrorKind::Forbidden.because(format!("only an admin may {deed}")))
    }

    /// Whether the account may create top-level nodes and use open ones.
    pub fn is_local(&self, who: Principal<'_>) -> bool {
        let domains = self.settings.allowed_domains.as_ref();
        let is_allowed =
            domains.is_none_or(|domains| domains.iter().any(|domain| domain == who.account.domain()));
        (is_allowed && !shares::is_guest_account(who.account)) || self.is_admin(who)
    }

    /// The account's affiliation with the node, inherited ones included.
    pub fn affiliation(&self, account: &Account, node: &Node) -> Affiliation {
        let upwards = self.catalog.ancestry(node).map(|node| self.catalog.affiliation(node.id, account));
        upwards.fold(Affiliation::None, |below, above| combine(above, below))
    }

    /// The accounts that own the node, nearest first.
    pub fn owners(&self, node: &Node) -> Vec<Account> {
        let mut owners = Vec::new();
        for (account, own) in
            self.catalog.ancestry(node).flat_map(|node| self.catalog.affiliations_on(node.id))
        {
            if own == Affiliation::Owner
                && !owners.contains(account)
                && self.affiliation(account, node) == own
            {
                owners.push(account.clone());
            }
        }
        owners
    }

    /// Fails if the actor's token has expired or been revoked.
    pub fn check_token(&self, actor: &Actor) -> Result<()> {
        if self.token_is_void(actor) { Err(revoked()) } else { Ok(()) }
    }

    /// Fails if the actor came with a limited token.
    pub fn check_unlimited(&self, actor: &Actor, deed: &str) -> Result<()> {
        self.check_token(actor)?;
        match &actor.token {
            Some(token) if token.is_limited() => {
                Err(ErrorKind::Forbidden.because(format!("a limited token cannot {deed}")))
            }
            _ => Ok(()),
        }
    }

    /// Fails unless the actor's token, if any, reaches the node (`None` is the root) for this action.
    pub fn check_scope(&self, actor: &Actor, node: Option<&Node>, action: Action) -> Result<()> {
        match self.token_denial(actor, node, action) {
            None => Ok(()),
            Some(Denial::Revoked) => Err(revoked()),
            Some(_) => Err(ErrorKind::Forbidden.because("this token's limits do not allow that")),
        }
    }

    fn token_is_void(&self, actor: &Actor) -> bool {
        actor.token.as_ref().is_some_and(|token| {
            self.catalog.tokens.get(&token.hash).is_none_or(|held| shares::is_dead_link(self.catalog, held))
                || (token.info.expires.is_some() && token.has_expired(Time::now()))
        })
    }

    fn token_denial(&self, actor: &Actor, node: Option<&Node>, action: Action) -> Option<Denial> {
        // A stream holds the token as it was, and its subtree may have been renamed since.
        let info = match self.catalog.tokens.get(&actor.token.as_ref()?.hash) {
            Some(token) if shares::is_dead_link(self.catalog, token) => return Some(Denial::Revoked),
            Some(token) if token.info.expires.is_none() || !token.has_expired(Time::now()) => &token.info,
            _ => return Some(Denial::Revoked),
        };
        // A guest's affiliations are its limit, since a dashboard shows nodes from anywhere.
        let within = |top: &NodeName| {
            shares::is_guest(&info.jid)
                || node.is_some_and(|node| self.catalog.ancestry(node).any(|n| n.name == *top))
        };
        (!token_allows(info.access, action) || !info.subtree.as_ref().is_none_or(within))
            .then_some(Denial::TokenLimited)
    }

    pub(super) fn denial(&self, actor: &Actor, node: &Node, action: Action) -> Option<Denial> {
        self.token_denial(actor, Some(node), action)
            .or_else(|| self.account_denial(actor.principal(), node, action))
    }

    pub(super) fn account_denial(&self, who: Principal<'_>, node: &Node, action: Action) -> Option<Denial> {
        if self.is_admin(who) {
            return None;
        }
        self.node_denial(who.account, node, action).or_else(|| {
            // Who cannot read the copies must not be able to open them either.
            let is_narrowed = node.source_rule.is_some() && matches!(action, Action::Read | Action::Grant);
            (is_narrowed && !self.may_read_sources(who.account, node)).then_some(Denial::Source)
        })
    }

    /// What the node and the collections above it say about an account that is no admin.
    fn node_denial(&self, account: &Account, node: &Node, action: Action) -> Option<Denial> {
        let affiliation = self.affiliation(account, node);
        if grants(affiliation).contains(&action) {
            let is_overruled = action == Action::Grant
                && self
                    .catalog
                    .private_collection(node)
                    .is_some_and(|top| self.affiliation(account, top) != Affiliation::Owner);
            return is_overruled.then_some(Denial::NotOwnerOfPrivate);
        }
        match (affiliation, action) {
            (Affiliation::Outcast, _) => Some(Denial::Outcast),
            (Affiliation::None, _)
                if !self.is_local(account.into()) && !self.admits_visitor(account, node, action) =>
            {
                Some(Denial::Foreign)
            }
            (Affiliation::PublishOnly, _) | (_, Action::EditOthers | Action::Manage | Action::Grant) => {
                Some(Denial::Lacking)
            }
            (_, Action::Read) => self.unaffiliated_read_denial(account, node),
            (_, Action::Publish) => match node.config.publish_model {
                PublishModel::Open => None,
                PublishModel::Subscribers if self.is_subscribed(account, node) => None,
                _ => Some(Denial::Lacking),
            },
        }
    }

    fn unaffiliated_read_denial(&self, account: &Account, node: &Node) -> Option<Denial> {
        match (node.config.access_model, self.catalog.private_collection(node)) {
            (AccessModel::Open, None) => None,
            (AccessModel::Open | AccessModel::Authorize, _) if self.is_approved(account, node) => None,
            (AccessModel::Authorize, top) if top.is_none_or(|top| top.id == node.id) => {
                Some(Denial::NotApproved)
            }
            (AccessModel::Open | AccessModel::Authorize, _) => Some(Denial::Private),
            (AccessModel::Presence | AccessModel::Roster, None) => self.contact_denial(account, node),
            _ => Some(Denial::Whitelist),
        }
    }

    fn is_approved(&self, account: &Account, node: &Node) -> bool {
        let mut held =
            self.catalog.ancestry(node).flat_map(|node| self.catalog.subscriptions_on(node.id, account));
        held.any(|subscriber| subscriber.approved && subscriber.in_force(Time::now()))
    }

    fn is_subscribed(&self, account: &Account, node: &Node) -> bool {
        self.catalog.subscriptions_on(node.id, account).any(|subscriber| subscriber.in_force(Time::now()))
    }
}

pub(super) fn token_allows(access: TokenAccess, action: Action) -> bool {
    matches!(
        (access, action),
        (TokenAccess::Full, _) | (TokenAccess::Read, Action::Read) | (TokenAccess::Publish, Action::Publish)
    )
}

pub(super) fn revoked() -> Error {
    ErrorKind::Unauthenticated.because("the token is unknown, has expired or has been revoked")
}

pub(super) fn explain(denial: Denial, actor: &Actor, node: &NodeName, action: Action) -> Error {
    let (deed, needed) = match action {
        Action::Read => ("read", "a member, a publisher or an owner"),
        Action::Publish => ("publish to", "a publisher or an owner"),
        Action::EditOthers => ("change the items of others in", "a publisher or an owner"),
        Action::Manage => ("manage", "an owner"),
        Action::Grant => ("grant rights on", "an owner"),
    };
    let (kind, reason) = match denial {
        Denial::Revoked => return revoked(),
        Denial::TokenLimited => {
            (ErrorKind::Forbidden, "the token is limited to other nodes or actions".to_owned())
        }
        Denial::Outcast => (ErrorKind::Forbidden, "the account is an outcast there".to_owned()),
        Denial::Foreign => {
            (ErrorKind::Forbidden, "an account of another domain needs an affiliation".to_owned())
        }
        Denial::Whitelist => (ErrorKind::ClosedNode, format!("it is closed to all but {needed}")),
        Denial::NotApproved => {
            (ErrorKind::NotApproved, "that takes a subscription approved by an owner".to_owned())
        }
        Denial::NoContact => {
            (ErrorKind::NoContact, "that takes a subscription to an owner's presence".to_owned())
        }
        Denial::NotInGroup => {
            (ErrorKind::NotInGroup, "that takes a place in one of its owners' roster groups".to_owned())
        }
        Denial::Private => (ErrorKind::ClosedNode, format!("it is private, and closed to all but {needed}")),
        Denial::NotOwnerOfPrivate => {
            (ErrorKind::Forbidden, "only the owners of the private collection above it may".to_owned())
        }
        Denial::Source => {
            (ErrorKind::ClosedNode, "a processor made it from nodes that the account may not read".to_owned())
        }
        Denial::Lacking => (ErrorKind::Forbidden, format!("that takes {needed}")),
    };
    kind.because(format!("{} may not {deed} {node}: {reason}", actor.account.as_str()))
}
