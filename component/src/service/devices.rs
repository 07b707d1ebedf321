//! Devices: an account of its own for each sensor, which can publish to one node or subtree and do nothing else.

use std::sync::Arc;

use ctxstore_schema::{Affiliation, NewToken, NodeName, NodeSpec, TokenAccess};
use jid::BareJid;

use super::reserved_domains::ReservedDomain;
use super::tx::Tx;
use super::{
    Action, Actor, Ancestors, ErrorKind, IssuedToken, Pending, Result, Service, affiliations, create,
    implicit, random_name, tokens,
};
use crate::model::{Token, TokenPurpose};

const DOMAIN: &str = "device.invalid";
const DEVICES: ReservedDomain = ReservedDomain {
    name: DOMAIN,
    noun: "device",
    node_of: |catalog, token| catalog.named(token.info.subtree.as_ref()?.as_str()),
};
const MAX_NAME_CHARS: usize = 24;

pub(super) fn is_device(jid: &BareJid) -> bool {
    DEVICES.has(jid)
}

impl Service {
    /// Makes a device for a node, and the node if it is missing. The token outlasts the actor's, as a granted right does.
    pub fn add_device(&self, actor: &Actor, name: NodeName, label: Option<String>) -> Pending<IssuedToken> {
        let who = actor.clone();
        self.edit(&actor.account, move |tx| add(tx, &who, &name, label.clone()))
    }

    /// The tokens of the devices at or below a node (`None` is the root) whose nodes the actor owns, by node.
    pub async fn devices(&self, actor: &Actor, name: Option<&NodeName>) -> Result<Vec<Arc<Token>>> {
        let state = self.view().await?;
        let access = self.access(&state.catalog);
        access.check_unlimited(actor, "list devices")?;
        let top =
            name.map(|name| access.find(actor, name)).transpose()?.map(|(top, _)| top.id).unwrap_or_default();
        let mut found: Vec<_> = DEVICES.list(access, actor, top).into_iter().cloned().collect();
        found.sort_by_key(|token| token.info.subtree.clone());
        Ok(found)
    }

    /// Removes the devices of exactly this node, or the one with this id. Their items stay.
    pub fn remove_devices(&self, actor: &Actor, name: NodeName, id: Option<String>) -> Pending<()> {
        let who = actor.clone();
        self.edit(&actor.account, move |tx| {
            let accounts = DEVICES.revoke(tx, &who, &name, id.as_deref())?;
            let changes: Vec<_> = accounts.into_iter().map(|jid| (jid, Affiliation::None)).collect();
            affiliations::set_affiliations(tx, &who, &name, &changes).map(drop)
        })
    }
}

fn add(tx: &mut Tx<'_>, actor: &Actor, name: &NodeName, label: Option<String>) -> Result<IssuedToken> {
    tx.access().check_unlimited(actor, "add devices")?;
    tx.access().check_not_shut_out(actor, name)?;
    if tx.state.catalog.resolve(name.as_str()).is_none() {
        // The device's first publish decides whether this is its leaf or holds its leaves.
        let collection = create::create(tx, actor, name, &NodeSpec::collection(), Ancestors::Create)?;
        implicit::mark(tx, &collection, true);
    }
    let name = tx.access().open(actor, name, Action::Grant)?.0.name.clone();
    let jid = new_account(&name)?;
    affiliations::set_affiliations(tx, actor, &name, &[(jid.clone(), Affiliation::PublishOnly)])?;
    let mut request = NewToken::default();
    request.label = label;
    request.subtree = Some(name);
    request.access = TokenAccess::Publish;
    tokens::store_token(
        tx,
        Some(actor),
        tokens::issue_token(jid, request, TokenPurpose::Api, None)?.added_by(actor),
    )
}

/// Named after the node's last level, so that people recognise it as a publisher.
fn new_account(node: &NodeName) -> Result<BareJid> {
    let last_level = node.as_str().rsplit('/').next().unwrap_or_default();
    let plain: String = last_level.chars().filter(char::is_ascii_alphanumeric).take(MAX_NAME_CHARS).collect();
    let jid = format!("{}-{}@{DOMAIN}", if plain.is_empty() { "device" } else { &plain }, random_name(8));
    jid.parse().map_err(|error| ErrorKind::Internal.because(format!("cannot name the device: {error}")))
}
