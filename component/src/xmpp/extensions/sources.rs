//! The directory, and fresh values from on-demand producers.

use std::collections::HashMap;
use std::sync::Arc;

use ctxstore_schema::xml::{self, Xml, ns, read_json};
use minidom::Element;
use parking_lot::Mutex;

use super::{Results, json_page, json_result};
use crate::model::Account;
use crate::service::ErrorKind;
use crate::xmpp::payload::described;
use crate::xmpp::request::{Outcome, Request};
use crate::xmpp::stanza_error::StanzaError;

const MAX_WAITS_PER_ACCOUNT: usize = 64;

/// Counts the requests for fresh values that each account has open: each holds a clone of its `Arc`.
#[derive(Default)]
pub struct Waits(Mutex<HashMap<Account, Arc<()>>>);

impl Waits {
    fn begin(&self, account: &Account) -> Result<Arc<()>, StanzaError> {
        let mut accounts = self.0.lock();
        accounts.retain(|_, open| Arc::strong_count(open) > 1);
        let open = accounts.entry(account.clone()).or_default();
        if Arc::strong_count(open) > MAX_WAITS_PER_ACCOUNT {
            let text = format!(
                "an account may wait for {MAX_WAITS_PER_ACCOUNT} <fresh> at a time; one can name many nodes"
            );
            return Err(StanzaError::of(ErrorKind::Busy, text));
        }
        Ok(open.clone())
    }
}

pub async fn register(request: Request<'_>) -> Outcome {
    let name = xml::required(&request.payload, "name")?;
    let entry = read_json(&request.payload)?;
    json_result(
        "register",
        &request.service.register(&request.actor, name, entry, Some(request.stanza.from.clone())).await?,
    )
}

pub async fn unregister(request: Request<'_>) -> Outcome {
    request.service.unregister(&request.actor, xml::required(&request.payload, "name")?).await?;
    Ok(Xml::new())
}

pub async fn directory(request: Request<'_>) -> Outcome {
    let all = request.service.directory(&request.actor, request.optional_node()?.as_ref()).await?;
    json_page(&request, "directory", &all, |each| (&each.node, &each.jid, &each.name))
}

pub async fn fresh(mut request: Request<'_>) -> Outcome {
    let _waiting = request.frontend.waits.begin(&request.actor.account)?;
    let query = read_json(&request.payload)?;
    // It waits long, and has no room for a tree.
    request.payload = Element::bare("fresh", ns::CTXSTORE);
    let answer = request
        .frontend
        .closing
        .run_until_cancelled(request.frontend.delivery.fresh(&request.actor, &query))
        .await;
    let fresh = answer.ok_or_else(|| StanzaError::of(ErrorKind::Unavailable, "the store is stopping"))??;
    let mut results = Results::new(&request);
    results.children.json(
        &serde_json::json!({"silent": fresh.silent, "unserved": fresh.unserved, "refused": fresh.refused}),
    );
    let is_cut = results.fill(&fresh.items, described).is_some();
    results.finish_unpaged("fresh", is_cut)
}
