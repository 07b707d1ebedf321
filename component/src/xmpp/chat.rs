//! Answering people who write to the store from a chat client.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use ctxstore_schema::xml::ns;
use parking_lot::Mutex;

use super::request::Request;
use crate::model::Account;
use crate::processors::{alert, text};

/// Another bot may answer our help with its own. Leaving one message unanswered ends that.
const HELPS_PER_PERIOD: u8 = 3;
const PERIOD: Duration = Duration::from_secs(600);
const MAX_REMEMBERED: usize = 10_000;
/// The most that escaping makes of one byte of text.
pub const ESCAPED_BYTES: usize = 5;

/// How often each account has been sent the help, and since when.
#[derive(Default)]
pub struct HelpLimit(Mutex<HashMap<Account, (Instant, u8)>>);

impl HelpLimit {
    fn admits(&self, account: &Account) -> bool {
        let mut helped = self.0.lock();
        helped.retain(|_, (since, _)| since.elapsed() < PERIOD);
        if helped.len() >= MAX_REMEMBERED {
            return false;
        }
        let (_, count) = helped.entry(account.clone()).or_insert((Instant::now(), 0));
        *count = count.saturating_add(1);
        *count <= HELPS_PER_PERIOD
    }
}

pub async fn answer(request: &Request<'_>) {
    let Request { frontend, stanza, payload, actor, .. } = request;
    let is_personal = matches!(stanza.kind.as_str(), "" | "normal" | "chat")
        && stanza.from.node().is_some()
        && !payload.has_child("event", ns::PUBSUB_EVENT);
    let Some(body) = payload.children().find(|child| child.name() == "body").filter(|_| is_personal) else {
        return;
    };
    let answer = match alert::obey(request.service, actor, &body.text()).await {
        Some(answer) => answer,
        None if frontend.help_limit.admits(&actor.account) => alert::HELP.to_owned(),
        None => return,
    };
    let answer =
        text::shorten(&answer, frontend.room_in_message(&stanza.from).saturating_sub(32) / ESCAPED_BYTES);
    frontend.outbox.room_for_replies().await;
    frontend.outbox.send(&frontend.message(&stanza.from, "chat", |xml| xml.tag("body").text(answer)));
}
