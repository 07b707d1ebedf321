//! Shares: a guest account for each link, which can read the shared nodes and do nothing else.
//!
//! A guest reads by `member` affiliations, so owners see it wherever they see rights. Its token's `subtree` names the
//! node that the link opens, and the link lasts only while the guest is a member there.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use ctxstore_schema::{Affiliation, NewToken, NodeName, Time, TokenAccess};
use jid::BareJid;

use super::reserved_domains::ReservedDomain;
use super::tx::Tx;
use super::{
    Access, Action, Actor, Audited, ErrorKind, IssuedToken, Pending, Result, Service, affiliations, flows,
    random_name, tokens,
};
use crate::model::{Account, Catalog, Key, Node, Token, TokenPurpose};

const DOMAIN: &str = "guest.invalid";
const GUESTS: ReservedDomain = ReservedDomain {
    name: DOMAIN,
    noun: "shared link",
    node_of: |catalog, token| opened_node(catalog, token).filter(|_| !token.has_expired(Time::now())),
};
const DEFAULT_LIFE: Duration = Duration::from_secs(7 * 24 * 3600);
const MAX_FURTHER_NODES: usize = 1000;

pub(super) fn is_guest(jid: &BareJid) -> bool {
    GUESTS.has(jid)
}

pub(super) fn is_guest_account(account: &Account) -> bool {
    account.domain() == DOMAIN
}

/// A link to make.
#[derive(Clone)]
pub(crate) struct NewShare {
    pub label: Option<String>,
    pub expires: Option<Time>,
    /// What it shows besides the node that it opens.
    pub nodes: Vec<NodeName>,
}

/// A link's token, and the nodes on which its guest is a member.
#[derive(Clone)]
pub(crate) struct Share {
    pub token: Arc<Token>,
    pub nodes: Vec<NodeName>,
}

/// A new link, with what is told only once.
#[derive(Clone)]
pub(crate) struct IssuedShare {
    pub share: Share,
    pub secret: String,
    pub warnings: Vec<String>,
}

impl Service {
    /// Makes a link. It takes the right to grant on every node that it names.
    pub fn add_share(&self, actor: &Actor, name: NodeName, request: NewShare) -> Pending<IssuedShare> {
        let who = actor.clone();
        self.edit(&actor.account, move |tx| add(tx, &who, &name, request.clone()))
    }

    /// The links that open a node at or below this one (`None` is the root) which the actor owns, oldest first.
    pub async fn shares(&self, actor: &Actor, name: Option<&NodeName>) -> Result<Vec<Share>> {
        let state = self.view().await?;
        let access = self.access(&state.catalog);
        access.check_unlimited(actor, "list shared links")?;
        let top = name.map(|name| access.open(actor, name, Action::Manage)).transpose()?;
        let top = top.map(|(top, _)| top.id).unwrap_or_default();
        Ok(GUESTS.list(access, actor, top).into_iter().map(|token| describe(access, actor, token)).collect())
    }

    /// Revokes the links that open exactly this node, or the one with this id.
    pub fn remove_shares(&self, actor: &Actor, name: NodeName, id: Option<String>) -> Pending<()> {
        let who = actor.clone();
        self.edit(&actor.account, move |tx| GUESTS.revoke(tx, &who, &name, id.as_deref()).map(drop))
    }
}

impl Access<'_> {
    pub(super) fn check_not_guest(&self, actor: &Actor, deed: &str) -> Result<()> {
        if is_guest(actor.jid()) {
            return Err(ErrorKind::Forbidden.because(format!("the guest of a shared link cannot {deed}")));
        }
        Ok(())
    }
}

/// The node that a guest's link opens, unless that was deleted or the guest taken off its access list.
fn opened_node<'a>(catalog: &'a Catalog, token: &Token) -> Option<&'a Arc<Node>> {
    let node = catalog.named(token.info.subtree.as_ref()?.as_str())?;
    (catalog.affiliation(node.id, &Account::of(&token.info.jid)) == Affiliation::Member).then_some(node)
}

/// Whether it is the token of a link that opens nothing any more.
pub(super) fn is_dead_link(catalog: &Catalog, token: &Token) -> bool {
    is_guest(&token.info.jid) && opened_node(catalog, token).is_none()
}

fn describe(access: Access<'_>, actor: &Actor, token: &Arc<Token>) -> Share {
    let shown = nodes_of_guest(access.catalog, token).into_iter().filter(|node| access.may_see(actor, node));
    let mut nodes: Vec<_> = shown.map(|node| node.name.clone()).collect();
    nodes.sort();
    Share { token: token.clone(), nodes }
}

/// The nodes whose affiliations go with a token: none, unless it is a guest's.
pub(super) fn nodes_of_guest(catalog: &Catalog, token: &Token) -> Vec<Arc<Node>> {
    if !is_guest(&token.info.jid) {
        return Vec::new();
    }
    catalog.affiliated_nodes(&Account::of(&token.info.jid)).cloned().collect()
}

/// Takes the guest of a token that ends off every access list. Without an actor, its time was up.
pub(super) fn dismiss_guest(tx: &mut Tx<'_>, actor: Option<&Actor>, token: &Token) {
    let jid = &token.info.jid;
    for node in nodes_of_guest(&tx.state.catalog, token) {
        let account = Account::of(jid);
        flows::edit_rule(tx, node.id, |rule| _ = rule.exempt.remove(&account));
        tx.remove(Key::Affiliation(node.id, account));
        if let Some(actor) = actor {
            let audited = Audited::new("affiliate").about(jid).with("affiliation", Affiliation::None);
            tx.audit(actor, Some(&*node), audited);
        }
    }
}

fn add(tx: &mut Tx<'_>, actor: &Actor, name: &NodeName, request: NewShare) -> Result<IssuedShare> {
    let name = tx.access().open(actor, name, Action::Grant)?.0.name.clone();
    tx.access().check_unlimited(actor, "share")?;
    if request.nodes.len() > MAX_FURTHER_NODES {
        return Err(ErrorKind::Invalid.because(format!("a link may name at most {MAX_FURTHER_NODES} nodes")));
    }
    let jid: BareJid = format!("guest-{}@{DOMAIN}", random_name(8))
        .parse()
        .map_err(|error| ErrorKind::Internal.because(format!("cannot name the guest: {error}")))?;
    let mut warnings = Vec::new();
    let mut seen = BTreeSet::new();
    for shown in [&name].into_iter().chain(&request.nodes) {
        if !seen.insert(tx.access().open(actor, shown, Action::Grant)?.0.id) {
            continue;
        }
        warnings.extend(affiliations::set_affiliations(
            tx,
            actor,
            shown,
            &[(jid.clone(), Affiliation::Member)],
        )?);
    }
    let mut token = NewToken::default();
    token.label = request.label;
    token.subtree = Some(name);
    token.access = TokenAccess::Read;
    token.expires = request.expires.or(Some(tx.now.plus(DEFAULT_LIFE)));
    let maker = tokens::lasting_maker(&tx.state.catalog, actor);
    let issued = tokens::issue_token(jid, token, TokenPurpose::Api, maker)?.added_by(actor);
    let IssuedToken { secret, token } = tokens::store_token(tx, Some(actor), issued)?;
    Ok(IssuedShare { share: describe(tx.access(), actor, &token), secret, warnings })
}
