//! Copies a node's affiliations and subscriptions.

use std::collections::{BTreeMap, BTreeSet};

use ctxstore_schema::{Affiliation, AffiliationEntry, NodeName, Subscription};
use serde::Deserialize;
use serde_json::json;

use super::Migration;
use super::plan::Plan;
use crate::cli::client::ApiCall;

#[derive(Deserialize)]
struct Affiliations {
    affiliations: Vec<AffiliationEntry>,
}

/// Makes the node's list that of the source, but lifts no ban. Without `may_grant` it only takes rights away.
pub(super) fn copy_affiliations(
    migration: &mut Migration<'_>,
    name: &NodeName,
    plan: &Plan,
    is_there: bool,
    may_grant: bool,
) -> anyhow::Result<()> {
    let mut here = BTreeMap::new();
    if is_there {
        let listed: Affiliations = migration.store.json(&ApiCall::get("affiliations").of(Some(name)))?;
        here.extend(
            listed
                .affiliations
                .into_iter()
                .filter(|entry| entry.node == *name)
                .map(|entry| (entry.jid, entry.affiliation)),
        );
    }
    let mut changes = plan.affiliations.clone();
    changes.retain(|jid, held| {
        let have = here.get(jid).copied().unwrap_or(Affiliation::None);
        let takes_away = match have {
            _ if *held == Affiliation::Outcast => true,
            Affiliation::Publisher => *held != Affiliation::Owner,
            _ => false,
        };
        have != *held && have != Affiliation::Outcast && (may_grant || takes_away)
    });
    let count = changes.len() as u64;
    // The admin who created the node owns it until then.
    let has_other_owner = plan.affiliations.iter().any(|(jid, held)| {
        *held == Affiliation::Owner && changes.get(jid).or(here.get(jid)) == Some(&Affiliation::Owner)
    });
    for (jid, held) in here.iter().filter(|(jid, _)| !plan.affiliations.contains_key(*jid)) {
        let must_stay = *held == Affiliation::Outcast || (*held == Affiliation::Owner && !has_other_owner);
        if !must_stay && (plan.knows_all_affiliations || *jid == migration.me) {
            changes.insert(jid.clone(), Affiliation::None);
        }
    }
    if !changes.is_empty() {
        migration.write(ApiCall::patch("affiliations").of(Some(name)), &changes)?;
    }
    migration.report.affiliations += count;
    Ok(())
}

pub(super) fn copy_subscriptions(
    migration: &mut Migration<'_>,
    name: &NodeName,
    is_there: bool,
) -> anyhow::Result<()> {
    let listed = migration.source.owners_list(name.as_str(), "subscriptions")?;
    let Some(listed) = migration.or_omit(name.as_str(), "the subscriptions", listed) else { return Ok(()) };
    let mut here = BTreeSet::new();
    if is_there {
        for entry in
            migration.store.page(&ApiCall::get("subscribers").of(Some(name)), "subscriptions")?.entries
        {
            here.insert(serde_json::from_str::<Subscription>(entry.get())?.jid.to_string());
        }
    }
    for (jid, state) in listed.iter().filter_map(|entry| entry.attr("jid").zip(entry.attr("subscription"))) {
        let what = format!("the subscription of {jid}");
        if state != "subscribed" {
            migration.omit(name.as_str(), format!("{what}, which is {state}"));
        } else if here.insert(jid.to_owned()) {
            let outcome = migration
                .write(ApiCall::patch("subscribers").of(Some(name)), &json!({"jid": jid, "state": state}));
            let added = migration.tolerate(name.as_str(), &what, outcome)?;
            migration.report.subscriptions += u64::from(added.is_some());
        }
    }
    Ok(())
}
