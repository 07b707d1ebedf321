//! Stanzas that reached the wrong instance. ejabberd gives each stanza to any one of a domain's
//! connections, but an awaited reply, a bridge and an upload live in one instance's memory.

use std::sync::Arc;
use std::time::Duration;

use ctxstore_schema::xml::{Frame, ns};
use jid::Jid;
use minidom::Element;
use serde::{Deserialize, Serialize};
use tokio::sync::broadcast::Receiver;
use tokio::sync::broadcast::error::RecvError;

use super::frontend::Frontend;
use super::pubsub::publish::upload_in;
use super::request::verb_of;
use super::serve;
use super::stanza::Stanza;
use crate::model::{Account, Commit};

/// An instance that was killed stays listed for a while, and never answers.
const TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Relayed {
    /// A reply, or a message to a bridge.
    Stray(String),
    /// Whoever holds the upload is to serve the request, or without one to drop the upload.
    Upload {
        question: u64,
        sender: Jid,
        id: String,
        request: Option<String>,
    },
    Answer {
        question: u64,
        serving: bool,
    },
}

fn other_instances(frontend: &Frontend) -> usize {
    frontend
        .service
        .state()
        .catalog
        .instances
        .keys()
        .filter(|&&instance| instance != frontend.service.instance())
        .count()
}

fn relay(frontend: &Frontend, sender: &Jid, message: &Relayed) {
    if let Ok(text) = serde_json::to_string(message) {
        frontend.service.relay(&Account::of(sender), text.into());
    }
}

/// What the others have relayed in the next commit. `None` once the service has stopped.
async fn receive(frontend: &Frontend, commits: &mut Receiver<Arc<Commit>>) -> Option<Vec<Relayed>> {
    let commit = match commits.recv().await {
        Ok(commit) => commit,
        Err(RecvError::Lagged(_)) => return Some(Vec::new()),
        Err(RecvError::Closed) => return None,
    };
    let theirs = commit.relayed.iter().filter(|(instance, _)| *instance != frontend.service.instance());
    Some(theirs.filter_map(|(_, text)| serde_json::from_str(text).ok()).collect())
}

fn frame(text: String) -> Frame {
    Frame { bytes: text.into_bytes(), truncated: false }
}

/// Offers the others a stanza that nobody here waits for.
pub fn pass_on(frontend: &Frontend, stanza: &Stanza) {
    if other_instances(frontend) > 0 {
        relay(frontend, &stanza.from, &Relayed::Stray(stanza.text()));
    }
}

/// True if the request continues an upload that another instance holds, which will answer it.
pub async fn hand_over(frontend: &Frontend, stanza: &Stanza, payload: &Element) -> bool {
    let is_chunk = payload.is("upload", ns::CTXSTORE);
    let id = if is_chunk { payload.attr("id") } else { verb_of(payload).children().find_map(upload_in) };
    let (Some(id), mut unanswered @ 1..) = (id, other_instances(frontend)) else { return false };
    let starts_afresh = is_chunk && payload.attr("offset").is_some_and(|offset| offset.parse() == Ok(0_u64));
    if !starts_afresh && frontend.uploads.holds(&stanza.from, id) {
        return false;
    }
    let asked = rand::random();
    let mut commits = frontend.service.commits();
    let request = (!starts_afresh).then(|| stanza.text());
    relay(
        frontend,
        &stanza.from,
        &Relayed::Upload { question: asked, sender: stanza.from.clone(), id: id.to_owned(), request },
    );
    let answers = async {
        while unanswered > 0
            && let Some(messages) = receive(frontend, &mut commits).await
        {
            for message in messages {
                match message {
                    Relayed::Answer { question, serving: true } if question == asked => return true,
                    Relayed::Answer { question, .. } if question == asked => {
                        unanswered = unanswered.saturating_sub(1)
                    }
                    _ => {}
                }
            }
        }
        false
    };
    tokio::time::timeout(TIMEOUT, answers).await.unwrap_or(false)
}

/// Takes what the others relay.
pub async fn listen(frontend: Arc<Frontend>) {
    let mut commits = frontend.service.commits();
    while frontend.service.store().is_shared()
        && let Some(messages) = receive(&frontend, &mut commits).await
    {
        for message in messages {
            match message {
                Relayed::Stray(text) => {
                    drop(Stanza::new(frame(text)).map(|stanza| frontend.take_awaited(stanza)))
                }
                Relayed::Upload { question, sender, id, request } => {
                    let serving = request.is_some() && frontend.uploads.holds(&sender, &id);
                    match request {
                        Some(text) if serving => serve::accept(&frontend, frame(text)),
                        Some(_) => {}
                        None => drop(frontend.uploads.take(&sender, &id)),
                    }
                    relay(&frontend, &sender, &Relayed::Answer { question, serving });
                }
                Relayed::Answer { .. } => {}
            }
        }
    }
}
