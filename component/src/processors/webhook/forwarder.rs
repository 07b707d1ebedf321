//! The `webhook` processor: one request for each item, in order.

use std::convert::Infallible;
use std::sync::Arc;

use ctxstore_schema::processor::{Destination, Webhook};
use ctxstore_schema::{Item, Time};
use serde::Serialize;
use tokio::time::sleep;

use super::{RETRIES, client_for};
use crate::delivery::Delivery;
use crate::model::{Entry, ProcessorRecord};
use crate::processors::alert::Notice;
use crate::processors::destinations::{self, Failure};
use crate::processors::{Forwarding, plan, set_processor_error, text};
use crate::service::{Action, Actor, ErrorKind, Result, Service};

/// So many may be sent again after a crash.
const ITEMS_PER_BOOKMARK: usize = 32;

#[derive(Serialize)]
struct Event<'a> {
    r#type: &'static str,
    timestamp: Time,
    data: &'a Item,
}

pub(in crate::processors) async fn forward(
    delivery: &Delivery,
    processor: &Arc<ProcessorRecord>,
    webhook: &Webhook,
) -> Result<Infallible> {
    let service = &delivery.service;
    let digest = destinations::digest(&Destination::Webhook(webhook.endpoint.clone()));
    let save = |outcome| destinations::save(service, processor, &digest, Some(outcome), |_| {});
    if let Some(sending) =
        destinations::saved(&service.state(), processor, &digest).filter(|sending| sending.is_disabled)
    {
        return Err(ErrorKind::Unavailable.because(sending.last_error.clone().unzip().1.unwrap_or_default()));
    }
    let mut forwarding = Forwarding::open(delivery, processor).await?;
    let mut client = client_for(service, &webhook.endpoint);
    loop {
        let entries = forwarding.next_items(ITEMS_PER_BOOKMARK).await?;
        for entry in &entries {
            let mut retries = RETRIES;
            loop {
                let Some(notice) = notice(service, processor, entry)? else {
                    forwarding.skip(entry, "its node can no longer be read");
                    break;
                };
                let Err(failure) = client.post(&notice).await else { break };
                save(Err(failure.clone())).await?;
                if let Failure::Gone(why) = failure {
                    return Err(ErrorKind::Unavailable.because(why));
                }
                set_processor_error(service, processor, Some(failure.text().to_owned())).await?;
                sleep(retries.next_pause()).await;
            }
        }
        if entries.is_empty() {
            client.hang_up();
        } else {
            // It shares a commit with the bookmark.
            drop(save(Ok(())));
        }
        forwarding.confirm().await?;
    }
}

/// Rights are checked before each attempt, since an item may wait for days.
fn notice(service: &Service, processor: &ProcessorRecord, entry: &Entry) -> Result<Option<Notice>> {
    let state = service.state();
    let access = service.access(&state.catalog);
    plan::check(access, processor)?;
    let owner = Actor::of_processor(processor);
    let node = state.catalog.node(entry.node).filter(|node| access.allows(&owner, node, Action::Read));
    let event = Event { r#type: "item.published", timestamp: entry.item.published, data: &entry.item };
    Ok(node.map(|node| Notice {
        id: Notice::id(processor, format_args!("item {}", entry.pos)),
        title: processor.name.clone(),
        text: text::reading(node, &entry.item),
        link: text::link(&service.settings().base_url, "nodes", node.name.as_str()),
        json: serde_json::to_string(&event).unwrap_or_default(),
        is_urgent: false,
    }))
}
