//! What people can type to the store in a chat. Each command has the rights of whoever sent it.

use std::sync::Arc;
use std::time::Duration;

use ctxstore_schema::processor::{AlertAction, AlertRequest, Destination, Firing};
use ctxstore_schema::{Invalid, NodeName, Time, span};

use super::actions::{DEFAULT_MUTE, acknowledge, edit_mutes};
use super::notice::listing;
use super::status::{alarms_for, all_alerts, list_firing, notifies};
use crate::model::{Mutes, NodeId, ProcessorRecord};
use crate::processors::{destinations, text};
use crate::service::{Action, Actor, ErrorKind, Result, Service, Tx, words};

pub(crate) const HELP: &str = "I know these commands:
status: what fires now
get NODE: its latest reading
ack: no more reminders of what fires now
mute 2h, unmute: no messages for a while
stop, start: no messages until you say start
After ack, mute, unmute, stop or start you can name one alert.";

#[derive(Clone, Copy, PartialEq)]
enum Order {
    Ack,
    Mute(Duration),
    Unmute,
    Stop,
    Start,
}

/// Does what the line says, and returns the answer. `None` if it is no command.
pub(crate) async fn obey(service: &Service, actor: &Actor, line: &str) -> Option<String> {
    let (verb, rest) = first_word(line);
    let order = |order, name: &str| {
        let (who, name) = (actor.clone(), name.to_owned());
        service.edit(&actor.account, move |tx| carry_out(tx, &who, order, &name))
    };
    // Phones capitalise the first word.
    let answer = match verb.trim_end_matches(['.', '!']).to_lowercase().as_str() {
        "status" if rest.is_empty() => status(service, actor).await,
        "get" => get(service, actor, rest).await,
        "ack" => order(Order::Ack, rest).await,
        "mute" => match mute_arguments(rest) {
            Ok((span, name)) => order(Order::Mute(span), name).await,
            Err(flaw) => Err(flaw.into()),
        },
        "unmute" => order(Order::Unmute, rest).await,
        "stop" => order(Order::Stop, rest).await,
        "start" => order(Order::Start, rest).await,
        _ => return None,
    };
    Some(answer.unwrap_or_else(|error| format!("That did not work: {error}.")))
}

fn first_word(line: &str) -> (&str, &str) {
    let line = line.trim();
    line.split_once(char::is_whitespace).map_or((line, ""), |(word, rest)| (word, rest.trim_start()))
}

/// A span and an alert's name, in either order and each optional. A bare number is no span: `mute 2 hours` must not
/// mute for two seconds.
fn mute_arguments(arguments: &str) -> std::result::Result<(Duration, &str), Invalid> {
    let read = |word: &str| span::parse(word).ok().filter(|_| word.ends_with(char::is_alphabetic));
    let (first, after) = first_word(arguments);
    let (before, last) = arguments.rsplit_once(char::is_whitespace).unwrap_or(("", arguments));
    let (span, name) = match (read(first), read(last)) {
        (Some(span), _) => (span, after),
        (_, Some(span)) => (span, before.trim_end()),
        _ if first.parse::<f64>().is_ok() => {
            return Err(Invalid::new("write the time as one word, such as 30m, 2h or 1d"));
        }
        _ => (DEFAULT_MUTE, arguments),
    };
    let mut request = AlertRequest::new(AlertAction::Mute);
    request.seconds = Some(span.as_secs_f64());
    request.check().map(|()| (span, name))
}

async fn status(service: &Service, actor: &Actor) -> Result<String> {
    let firing = list_firing(service, actor).await?;
    let now = Time::now();
    let line = |each: &Firing| {
        let what = each
            .message
            .as_ref()
            .map_or_else(|| text::name(&each.node), |message| text::one_line(message, 150));
        let mut line = format!("{}: {what}, {} ago", each.alert, span::spell(now.since(each.since)));
        line.extend(each.acknowledged_by.as_ref().map(|who| format!(", acknowledged by {who}")));
        line.extend(each.muted_until.map(|until| format!(", muted for {}", span::spell(until.since(now)))));
        line
    };
    Ok(match firing.len() {
        0 => "Nothing is firing.".to_owned(),
        count => listing(&format!("{count} firing:"), firing.iter().map(line)),
    })
}

async fn get(service: &Service, actor: &Actor, name: &str) -> Result<String> {
    let name: NodeName = name.parse()?;
    let latest = service.latest_entry(actor, &name).await?;
    let state = service.state();
    let Some((entry, node)) =
        latest.as_ref().and_then(|entry| Some((entry, state.catalog.node(entry.node)?)))
    else {
        return Ok(format!("There are no items in {}.", text::name(&name)));
    };
    let age = span::spell(Time::now().since(entry.item.time));
    let link = text::link(&service.settings().base_url, "nodes", node.name.as_str());
    Ok(format!("{}, {age} ago\n{link}", text::reading(node, &entry.item)))
}

fn carry_out(tx: &mut Tx<'_>, actor: &Actor, order: Order, name: &str) -> Result<String> {
    let own = destinations::digest(&Destination::Xmpp(actor.jid().clone()));
    let now = tx.now;
    let mut affected = Vec::new();
    for processor in choose(tx, actor, order, name, &own)? {
        let mut on_mutes = |change: &dyn Fn(&mut Mutes) -> bool| {
            if processor.owner == *actor.jid() {
                return edit_mutes(tx, &processor, change);
            }
            let mut has_changed = false;
            destinations::edit(tx, &processor, &own, |sending| has_changed = change(&mut sending.mutes));
            has_changed
        };
        let has_effect = match order {
            Order::Mute(span) => on_mutes(&|mutes| {
                mutes.mute(NodeId::ROOT, now, span);
                true
            }),
            Order::Unmute => on_mutes(&|mutes| mutes.unmute(NodeId::ROOT, now)),
            Order::Ack => acknowledge(tx, actor, &processor, NodeId::ROOT) > 0,
            Order::Stop | Order::Start => {
                let position = tx.state.head.pos;
                destinations::edit(tx, &processor, &own, |sending| {
                    if std::mem::replace(&mut sending.is_stopped, order == Order::Stop) {
                        (sending.sent, sending.batch_end) = (position, None);
                    }
                });
                true
            }
        };
        affected
            .extend((has_effect && is_known(tx, actor, &processor, &own)).then(|| processor.name.clone()));
    }
    affected.sort();
    let names = words::list(&affected);
    Ok(match order {
        Order::Ack if affected.is_empty() => "Nothing is firing.".to_owned(),
        Order::Unmute if affected.is_empty() => "Nothing is muted.".to_owned(),
        Order::Mute(_) if affected.is_empty() => {
            "No alert has messaged you. Name one: mute 2h NAME".to_owned()
        }
        _ if affected.is_empty() => "No alert messages you.".to_owned(),
        Order::Ack => format!("Acknowledged {names}."),
        Order::Mute(span) => format!("Muted {names} for {}.", span::spell(span)),
        Order::Unmute => format!("Unmuted {names}."),
        Order::Stop => format!("You get no more messages from {names}. To undo that, say start."),
        Order::Start => format!("You get messages from {names} again."),
    })
}

/// Being listed in an alert on a node that is closed to the actor does not give its name away.
fn is_known(tx: &Tx<'_>, actor: &Actor, processor: &ProcessorRecord, own: &Arc<str>) -> bool {
    let source = processor.definition.source().and_then(|from| tx.state.catalog.named(from.as_str()));
    processor.owner == *actor.jid()
        || destinations::saved(&tx.state, processor, own)
            .is_some_and(|sending| sending.last_success.is_some())
        || source.is_some_and(|source| tx.access().allows(actor, source, Action::Read))
}

/// The alerts that an order is about.
fn choose(
    tx: &Tx<'_>,
    actor: &Actor,
    order: Order,
    name: &str,
    own: &Arc<str>,
) -> Result<Vec<Arc<ProcessorRecord>>> {
    let state = &tx.state;
    let is_about_recipient = matches!(order, Order::Stop | Order::Start);
    let concerns = |processor: &&Arc<ProcessorRecord>| {
        notifies(processor, actor) || (processor.owner == *actor.jid() && !is_about_recipient)
    };
    let mut alerts = Vec::from_iter(all_alerts(state).filter(concerns).cloned());
    if !name.is_empty() {
        alerts.retain(|processor| processor.name == name && is_known(tx, actor, processor, own));
        if alerts.is_empty() {
            return Err(ErrorKind::NotFound.because(format!("you have no alert {}", Invalid::quote(name))));
        }
    } else if matches!(order, Order::Mute(_)) {
        let messaged =
            |processor: &Arc<ProcessorRecord>| destinations::saved(state, processor, own)?.last_success;
        let last = alerts
            .iter()
            .filter(|processor| messaged(processor).is_some())
            .max_by_key(|processor| messaged(processor))
            .cloned();
        alerts.retain(|processor| !alarms_for(tx.access(), state, processor, actor).is_empty());
        alerts.extend(last.filter(|_| alerts.is_empty()));
    }
    Ok(alerts)
}
