//! Reading rosters as a privileged entity (XEP-0356). Servers do not tell of changes, so they are asked again and again.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use ctxstore_schema::Time;
use ctxstore_schema::xml::Xml;
use futures::{StreamExt, TryStreamExt, stream};
use minidom::Element;
use xmpp_parsers::ns::ROSTER;

use super::frontend::{CallError, Frontend};
use super::request::Request;
use crate::model::{Account, Contact, Roster};
use crate::service::{self, PRIVILEGE_LEASE};

/// ejabberd 23.01 speaks the first, and Prosody the second.
const NAMESPACES: [&str; 2] = ["urn:xmpp:privilege:1", "urn:xmpp:privilege:2"];
const SHORTEST_PAUSE: Duration = Duration::from_secs(3);
const LONGEST_PAUSE: Duration = Duration::from_secs(20);
const PAUSE_PER_ROSTER: Duration = Duration::from_millis(20);
const TIMEOUT: Duration = Duration::from_secs(10);
const MOST_GROUPS_OFFERED: usize = 32;
const AT_ONCE: usize = 16;

/// Takes in the message with which a host announces the store's privileges, if this is one.
pub async fn take_grant(request: &Request<'_>) -> service::Result<()> {
    let Some(grant) =
        NAMESPACES.iter().find_map(|&namespace| request.payload.get_child("privilege", namespace))
    else {
        return Ok(());
    };
    let from = &request.stanza.from;
    let host = from.domain().as_str();
    if !is_ours(request.frontend, host) || from.as_str() != host {
        return Ok(());
    }
    let gives = |access, types: [&str; 2]| {
        grant.children().any(|perm| {
            perm.attr("access") == Some(access) && perm.attr("type").is_some_and(|kind| types.contains(&kind))
        })
    };
    if !gives("roster", ["get", "both"]) {
        return request.service.revoke_privilege(host.to_owned()).await;
    }
    request.service.grant_privilege(host.to_owned(), gives("presence", ["managed_entity", "roster"])).await?;
    tracing::info!("{host} lets the store read rosters");
    Ok(())
}

fn is_ours(frontend: &Frontend, host: &str) -> bool {
    frontend.service.settings().allowed_domains.iter().flatten().any(|domain| domain == host)
}

/// Keeps the copies fresh while the link is up.
pub async fn keep_fresh(frontend: &Frontend) {
    loop {
        let owners = frontend.service.roster_owners();
        let hosts: Vec<_> = frontend.service.state().catalog.rosters.privileges.keys().cloned().collect();
        for host in hosts {
            if let Err(error) = refresh_host(frontend, host, &owners).await {
                tracing::debug!("rosters could not be saved: {error}");
            }
        }
        tokio::time::sleep((PAUSE_PER_ROSTER * owners.len() as u32).clamp(SHORTEST_PAUSE, LONGEST_PAUSE))
            .await;
    }
}

/// Lets a node that has just been given such an access model work at once.
pub async fn fetch_missing(frontend: &Frontend, node: &str) {
    let state = frontend.service.state();
    let rosters = &state.catalog.rosters;
    let Some(node) = state.catalog.named(node).filter(|node| node.config.access_model.needs_rosters()) else {
        return;
    };
    for owner in frontend.service.access(&state.catalog).owners(node) {
        if rosters.live_privilege(owner.domain()).is_some() && rosters.of(&owner).is_none() {
            drop(refresh(frontend, owner).await);
        }
    }
}

/// The groups that a form offers its user.
pub async fn groups_of(frontend: &Frontend, account: &Account) -> Vec<String> {
    if frontend.service.state().catalog.rosters.live_privilege(account.domain()).is_none() {
        return Vec::new();
    }
    let contacts = fetch(frontend, account).await.map(|roster| roster.contacts).unwrap_or_default();
    let groups: BTreeSet<_> = contacts.into_values().flat_map(|contact| contact.groups).collect();
    groups.into_iter().take(MOST_GROUPS_OFFERED).collect()
}

async fn refresh_host(frontend: &Frontend, host: String, owners: &BTreeSet<Account>) -> service::Result<()> {
    let service = &frontend.service;
    if !is_ours(frontend, &host) {
        return service.revoke_privilege(host).await;
    }
    let began = Time::now();
    // A server takes a privilege back without a word. While it lasts, an unknown account has an empty roster.
    let Ok(nobody) = format!("ctxstore-privilege-check@{host}").parse::<jid::Jid>() else { return Ok(()) };
    match fetch(frontend, &Account::of(&nobody)).await {
        Err(error @ CallError::Refused { .. }) if !error.is_one_of(&["item-not-found"]) => {
            tracing::warn!("{host} no longer lets the store read rosters: {error}");
            return service.revoke_privilege(host).await;
        }
        Err(CallError::NoReply) => return Ok(()),
        _ => {}
    }
    let state = service.state();
    let rosters = &state.catalog.rosters;
    let unneeded: Vec<_> = rosters
        .owners()
        .filter(|owner| owner.domain() == host && !owners.contains(*owner))
        .cloned()
        .collect();
    for owner in unneeded {
        // A node may have come to need it since the list was made.
        if service.roster_owners().contains(&owner) {
            refresh(frontend, owner).await?;
        } else {
            service.forget_roster(owner).await?;
        }
    }
    let needed: Vec<_> = owners.iter().filter(|owner| owner.domain() == host).cloned().map(Ok).collect();
    stream::iter(needed).boxed().try_for_each_concurrent(AT_ONCE, |owner| refresh(frontend, owner)).await?;
    // It ends later than that if the clock has been set back.
    let is_fresh = began.plus(PRIVILEGE_LEASE * 3 / 4)..began.plus(PRIVILEGE_LEASE * 5 / 4);
    if rosters.privileges.get(&host).is_some_and(|privilege| !is_fresh.contains(&privilege.until)) {
        service.renew_privilege(host, began).await?;
    }
    Ok(())
}

/// A roster that cannot be read lets nobody in.
async fn refresh(frontend: &Frontend, owner: Account) -> service::Result<()> {
    let fetched = fetch(frontend, &owner).await.map(Arc::new);
    let state = frontend.service.state();
    match fetched {
        Ok(roster) if state.catalog.rosters.of(&owner) == Some(&roster) => Ok(()),
        Ok(roster) => frontend.service.set_roster(roster).await,
        Err(error) => {
            tracing::debug!("cannot read the roster of {}: {error}", owner.as_str());
            frontend.service.forget_roster(owner).await
        }
    }
}

async fn fetch(frontend: &Frontend, owner: &Account) -> Result<Roster, CallError> {
    let to = owner.jid().ok_or(CallError::Unreadable)?.into();
    let query = Xml::build(|xml| drop(xml.tag_in("query", ROSTER)));
    let result = frontend.call(&to, "get", &query, TIMEOUT).await?;
    let contacts = result.iter().flat_map(Element::children).filter_map(contact).collect();
    Ok(Roster { owner: owner.clone(), contacts })
}

/// An entry that could let nobody in is not kept.
fn contact(item: &Element) -> Option<(Account, Contact)> {
    let mut groups: Vec<_> =
        item.children().filter(|child| child.name() == "group").map(Element::text).collect();
    groups.sort();
    let sees_presence = matches!(item.attr("subscription"), Some("from" | "both"));
    let jid: jid::Jid = item.attr("jid")?.parse().ok()?;
    (jid.is_bare() && (sees_presence || !groups.is_empty()))
        .then(|| (Account::of(&jid), Contact { sees_presence, groups }))
}
