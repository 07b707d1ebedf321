//! Who can read a node or anything below it, and why.
//!
//! Each candidate is put to the real check, so the list cannot disagree with what a request would get.

use std::collections::BTreeSet;
use std::sync::Arc;

use ctxstore_schema::processor::{Destination, Processor};
use ctxstore_schema::{Affiliation, NodeName, Reader, ReaderKind};
use jid::BareJid;

use super::access::{grants, token_allows};
use super::{Access, Action, Actor, Result, Service, shares, words};
use crate::model::{Account, Node, NodeId, Principal, ProcessorRecord, TokenPurpose};

impl Service {
    /// For the node's owners.
    pub async fn readers(&self, actor: &Actor, name: &NodeName) -> Result<Vec<Reader>> {
        // The command line may just have made a token.
        let state = self.fresh_view().await?;
        let access = self.access(&state.catalog);
        let (top, _) = access.open(actor, name, Action::Manage)?;
        Ok(Subtree { access, top }.all_readers(actor))
    }
}

/// A node with all below it.
#[derive(Clone, Copy)]
pub(super) struct Subtree<'a> {
    pub access: Access<'a>,
    pub top: &'a Node,
}

fn reader(
    kind: ReaderKind,
    jid: Option<BareJid>,
    node: Option<&Node>,
    id: Option<&str>,
    why: String,
) -> Reader {
    let mut reader = Reader::new(kind, why);
    reader.jid = jid;
    reader.node = node.map(|node| node.name.clone());
    reader.id = id.map(str::to_owned);
    reader
}

impl<'a> Subtree<'a> {
    pub fn nodes(self) -> Vec<&'a Arc<Node>> {
        self.access.catalog.subtree(self.top.id)
    }

    /// The nodes whose access lists and subscriptions reach into the subtree: those above it and those in it.
    fn related(self) -> impl Iterator<Item = &'a Node> {
        let above: Vec<_> = self.access.catalog.ancestry(self.top).skip(1).collect();
        above.into_iter().rev().chain(self.nodes().into_iter().map(AsRef::as_ref))
    }

    /// Whether a node that lies both in this subtree and in that of `other` passes.
    fn any_shared(self, other: NodeId, passes: impl Fn(&Node) -> bool) -> bool {
        let catalog = self.access.catalog;
        let shared = match catalog.node(other) {
            _ if catalog.is_within(self.top, other) => self.top,
            Some(other) if catalog.is_within(other, self.top.id) => other,
            _ => return false,
        };
        passes(shared) || catalog.subtree(shared.id).into_iter().any(|node| passes(node))
    }

    fn is_read_by(self, who: Principal<'_>, through: NodeId) -> bool {
        self.any_shared(through, |node| self.access.account_may(who, node, Action::Read))
    }

    /// The nodes that every account can read.
    pub fn open_nodes(self) -> Vec<&'a Arc<Node>> {
        self.nodes().into_iter().filter(|node| self.access.is_open(node)).collect()
    }

    /// The affiliations and approvals by which accounts can read.
    pub fn explicit_grants(self) -> Vec<Reader> {
        let catalog = self.access.catalog;
        let mut found = Vec::new();
        for node in self.related() {
            let affiliated =
                catalog.affiliations_on(node.id).filter(|(_, held)| grants(*held).contains(&Action::Read));
            let mut reasons: Vec<(&Account, String)> =
                affiliated.map(|(account, held)| (account, role(account, held, node))).collect();
            let approved = catalog.subscribers_on(node.id).filter(|held| held.approved && !held.pending);
            reasons.extend(
                approved
                    .map(|held| (&held.account, format!("has an approved subscription to {}", node.name))),
            );
            let contacts = self
                .access
                .admitted_contacts(node)
                .into_iter()
                .filter(|_| catalog.private_collection(node).is_none());
            reasons.extend(contacts.map(|(account, owner)| {
                (account, format!("is in the roster of {}, who owns {}", owner.as_str(), node.name))
            }));
            reasons.dedup();
            reasons.retain(|(account, _)| self.is_read_by((*account).into(), node.id));
            found.extend(
                reasons
                    .into_iter()
                    .map(|(account, why)| reader(ReaderKind::Account, account.jid(), Some(node), None, why)),
            );
        }
        found
    }

    /// The routes and groups that read here.
    pub fn processors(self) -> impl Iterator<Item = (&'a Arc<ProcessorRecord>, &'a Arc<Node>)> {
        let catalog = self.access.catalog;
        catalog.processors.values().filter_map(move |processor| {
            let (source, _) = catalog.resolve(processor.definition.source()?.as_str())?;
            self.is_read_by(Actor::of_processor(processor).principal(), source.id)
                .then_some((processor, source))
        })
    }

    fn all_readers(self, asker: &Actor) -> Vec<Reader> {
        let mut found = Vec::new();
        let open = self.open_nodes();
        if let Some(first) = open.first() {
            let visitors = match &self.access.settings.reader_domains[..] {
                [] => String::new(),
                domains if domains.iter().any(|domain| domain == "*") => {
                    " and of every other domain".to_owned()
                }
                domains => format!(" and of {}", domains.join(", ")),
            };
            let why = format!(
                "every account of the allowed domains{visitors} reads what is open: {}",
                words::list(open.iter().map(|node| &node.name))
            );
            found.push(reader(ReaderKind::Everyone, None, Some(first), None, why));
        }
        let admins = self.access.settings.admins.iter();
        found.extend(admins.map(|admin| {
            reader(ReaderKind::Account, Some(admin.clone()), None, None, "is an admin".to_owned())
        }));
        found.extend(self.explicit_grants());
        let tokens = self.tokens(asker, &found);
        found.extend(tokens);
        found.extend(self.subscriptions());
        found.extend(self.processors_and_copies(asker));
        found
    }

    /// Tokens that read only as everyone does are left out, unless the asker could list them anyway.
    fn tokens(self, asker: &Actor, accounts: &[Reader]) -> Vec<Reader> {
        let Self { access, .. } = self;
        let named: BTreeSet<_> =
            accounts.iter().filter_map(|reader| Some(reader.jid.as_ref()?.as_str())).collect();
        let sees_all = access.is_admin(asker.principal())
            && accounts.iter().any(|reader| reader.kind == ReaderKind::Everyone);
        let mut tokens: Vec<_> = access.catalog.tokens.values().collect();
        tokens.retain(|token| sees_all || token.info.admin || named.contains(token.info.jid.as_str()));
        tokens.retain(|&token| {
            let holder = Actor::with_token(token.clone());
            let reach = token
                .info
                .subtree
                .as_ref()
                .filter(|_| !shares::is_guest(&token.info.jid))
                .map_or(Some(NodeId::ROOT), |name| Some(access.catalog.named(name.as_str())?.id));
            token_allows(token.info.access, Action::Read)
                && reach.is_some_and(|reach| {
                    self.any_shared(reach, |node| access.allows(&holder, node, Action::Read))
                })
        });
        tokens.sort_by_key(|token| token.info.created);
        let describe = |token: &Arc<crate::model::Token>| {
            let what = match (token.purpose, &token.info.label) {
                (TokenPurpose::Session, _) => "a browser session".to_owned(),
                (TokenPurpose::SignInLink, _) => "an unused sign-in link".to_owned(),
                (TokenPurpose::Api, label) if shares::is_guest(&token.info.jid) => label
                    .as_ref()
                    .map_or("a shared link".to_owned(), |label| format!("the shared link {label:?}")),
                (TokenPurpose::Api, Some(label)) => format!("the token {label:?}"),
                (TokenPurpose::Api, None) => "a token".to_owned(),
            };
            let rights = if token.info.admin { "an admin's" } else { "the account's" };
            reader(
                ReaderKind::Token,
                Some(token.info.jid.clone()),
                None,
                Some(&token.info.id),
                format!("{what} has {rights} rights"),
            )
        };
        tokens.into_iter().map(describe).collect()
    }

    fn subscriptions(self) -> Vec<Reader> {
        let catalog = self.access.catalog;
        let places = [NodeId::ROOT].into_iter().chain(self.related().map(|node| node.id));
        let held = places.flat_map(|id| catalog.subscribers_on(id));
        held.filter(|held| !held.pending && self.is_read_by(held.principal(), held.node))
            .map(|held| {
                let node = catalog.node(held.node).map(Arc::as_ref);
                let kind =
                    if held.options.durable.is_some() { "a durable subscription" } else { "a subscription" };
                let why = format!(
                    "{} has {kind} to {}",
                    held.jid,
                    node.map_or("everything", |node| node.name.as_str())
                );
                reader(ReaderKind::Subscription, held.account.jid(), node, Some(&held.id), why)
            })
            .collect()
    }

    fn processors_and_copies(self, asker: &Actor) -> Vec<Reader> {
        let Self { access, .. } = self;
        let mut found = Vec::new();
        for (processor, source) in self.processors() {
            let is_shown = |target: &NodeName| {
                !access.is_private_name(target)
                    || access
                        .catalog
                        .resolve(target.as_str())
                        .is_some_and(|(node, _)| !access.is_hidden(asker, node))
            };
            let mut why = match processor.definition.destination() {
                Some(target) if is_shown(target) => {
                    format!("reads {} and publishes to {target}", source.name)
                }
                Some(_) => format!("reads {} and publishes to a private collection", source.name),
                None => format!("reads {} and sends its items out of the store", source.name),
            };
            why.extend(receivers(&processor.definition));
            found.push(reader(
                ReaderKind::Processor,
                Some(processor.owner.clone()),
                Some(source),
                Some(&processor.name),
                why,
            ));
        }
        for flow in access.catalog.flows.downstream(self.nodes().iter().map(|node| node.id)) {
            let Some(target) = access.catalog.node(flow.target) else { continue };
            let why = match target.source_rule {
                _ if access.is_open(target) => "holds copies, which every account can read",
                Some(_) => "holds copies, for those who can read their sources or were let in there",
                None => "holds copies, under its own access settings",
            };
            let shown = Some(&**target).filter(|target| !access.is_hidden(asker, target));
            found.push(reader(ReaderKind::Copy, None, shown, Some(&flow.processor), why.to_owned()));
        }
        found
    }
}

/// Whom a processor sends to, as the end of a sentence. Of a URL only the host is no secret.
fn receivers(definition: &Processor) -> Option<String> {
    let name = |destination: &Destination| match destination {
        Destination::Xmpp(account) => Some(account.to_string()),
        Destination::Room(room) => Some(format!("the room {room}")),
        Destination::Webhook(endpoint) => Some(format!("a webhook at {}", endpoint.host())),
        _ => None,
    };
    match definition {
        Processor::Alert(alert) if !alert.notify.is_empty() => Some(format!(
            ", and notifies {}",
            Vec::from_iter(alert.notify.iter().filter_map(name)).join(", ")
        )),
        Processor::Webhook(webhook) => Some(format!(", to a webhook at {}", webhook.endpoint.host())),
        _ => None,
    }
}

/// `is a member of ward`.
pub(super) fn role(account: &Account, affiliation: Affiliation, node: &Node) -> String {
    match affiliation {
        Affiliation::Owner if node.creator.as_str() == account.as_str() && !node.creator_confirmed => {
            format!("owns {} as its creator", node.name)
        }
        Affiliation::Owner => format!("owns {}", node.name),
        Affiliation::Member | Affiliation::Publisher => {
            format!("is a {} of {}", words::word(affiliation), node.name)
        }
        _ => format!("is {} on {}", words::word(affiliation), node.name),
    }
}
