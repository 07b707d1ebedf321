//! A bridge to a node of any XEP-0060 service.

use std::collections::HashSet;
use std::convert::Infallible;

use ctxstore_schema::xml::{self, Xml, ns};
use ctxstore_schema::{Invalid, MediaType, NewItem};
use minidom::Element;
use tokio::time::Instant;
use xmpp_parsers::ns::{DISCO_ITEMS, RSM};

use super::inbox::Inbox;
use super::{BridgeTask, CHECK_EVERY, Failure};
use crate::processors::Arrival;
use crate::xmpp::frontend::CallError;

const UNSUPPORTED: [&str; 1] = ["feature-not-implemented"];
const ITEMS_AT_ONCE: usize = 256;

pub(super) async fn follow(task: &BridgeTask, mut inbox: Inbox) -> Result<Infallible, Failure> {
    task.subscribe(|_| {}).await?;
    match catch_up(task).await {
        Err(Failure::Call(error)) if error.is_one_of(&UNSUPPORTED) => {}
        Err(Failure::Call(CallError::Unreadable)) => catch_up_one_by_one(task).await?,
        other => other?,
    }
    task.mirror(Vec::new()).await?;

    let mut checked = Instant::now();
    loop {
        let messages = inbox.next(CHECK_EVERY).await;
        let events = messages
            .iter()
            .filter_map(|message| message.parse().ok()?.remove_child("event", ns::PUBSUB_EVENT));
        let lists: Vec<_> =
            events.filter_map(|mut event| event.remove_child("items", ns::PUBSUB_EVENT)).collect();
        let ours = lists.iter().filter(|list| list.attr("node") == Some(task.bridge.from.as_str()));
        take(task, ours.flat_map(items_in).collect()).await?;
        if inbox.has_overflowed() {
            return Err(Failure::Other("events came faster than they could be stored; catching up"));
        }
        if checked.elapsed() >= CHECK_EVERY {
            check_subscription(task).await?;
            checked = Instant::now();
        }
    }
}

fn items_in(list: &Element) -> Vec<&Element> {
    list.children().filter(|child| child.name() == "item").collect()
}

fn items_of(result: &Element) -> Vec<&Element> {
    result.get_child("items", ns::PUBSUB).map(items_in).unwrap_or_default()
}

/// Takes the items that the node has, page by page if the service cuts its answer.
async fn catch_up(task: &BridgeTask) -> Result<(), Failure> {
    let mut after = None::<String>;
    let mut cursors = HashSet::new();
    loop {
        let request = |xml: &mut Xml| {
            xml.tag("items").attr("node", &task.bridge.from);
            if let Some(after) = &after {
                xml.tag_in("set", RSM).children(|xml| xml.tag("after").text(after));
            }
        };
        let result = task.ask_pubsub("get", request).await?;
        take(task, items_of(&result)).await?;
        after = result.get_child("set", RSM).and_then(|set| set.get_child("last", RSM)).map(Element::text);
        if !after.clone().is_some_and(|cursor| cursors.insert(cursor)) {
            return Ok(());
        }
    }
}

/// For a service that answers with more than a stanza may hold.
async fn catch_up_one_by_one(task: &BridgeTask) -> Result<(), Failure> {
    let listed =
        task.ask("get", |xml| drop(xml.tag_in("query", DISCO_ITEMS).attr("node", &task.bridge.from))).await?;
    let ids: Vec<_> = listed.children().filter_map(|item| item.attr("name")).collect();
    for id in ids {
        task.mirror(fetch(task, id).await?.into_iter().collect()).await?;
    }
    Ok(())
}

async fn take(task: &BridgeTask, items: Vec<&Element>) -> Result<(), Failure> {
    for some in items.chunks(ITEMS_AT_ONCE) {
        let mut arrivals = Vec::new();
        for item in some {
            match (item.children().next().is_some(), item.attr("id")) {
                (false, Some(id)) => arrivals.extend(fetch(task, id).await?),
                _ => arrivals.push(arrival(item)),
            }
        }
        task.mirror(arrivals).await?;
    }
    Ok(())
}

/// The item of this id, unless it has gone.
async fn fetch(task: &BridgeTask, id: &str) -> Result<Option<Arrival>, Failure> {
    let request = |xml: &mut Xml| {
        xml.tag("items").attr("node", &task.bridge.from).children(|xml| drop(xml.tag("item").attr("id", id)))
    };
    match task.ask_pubsub("get", request).await {
        Ok(result) => Ok(items_of(&result).first().map(|item| arrival(item))),
        Err(error) if error.is_one_of(&["item-not-found"]) => Ok(None),
        Err(error) if error.is_one_of(&UNSUPPORTED) || matches!(error, CallError::Unreadable) => {
            Ok(Some(Arrival::Unusable(error.to_string())))
        }
        Err(error) => Err(error.into()),
    }
}

fn arrival(item: &Element) -> Arrival {
    let read = || {
        let mut payload = Xml::new();
        payload.element(item.children().next().ok_or_else(|| Invalid::new("it has no payload"))?)?;
        let mut new = NewItem::new(MediaType::xml(), String::from(payload));
        new.id = xml::optional(item, "id")?;
        Ok(Arrival::Foreign { draft: new.into(), publisher: item.attr("publisher").map(str::to_owned) })
    };
    read().unwrap_or_else(|flaw: Invalid| Arrival::Unusable(flaw.to_string()))
}

/// A service that restarts or deletes the node may drop its subscribers without a word.
async fn check_subscription(task: &BridgeTask) -> Result<(), Failure> {
    let request = |xml: &mut Xml| drop(xml.tag("subscriptions").attr("node", &task.bridge.from));
    let result = match task.ask_pubsub("get", request).await {
        Err(error) if error.is_one_of(&UNSUPPORTED) => return task.subscribe(|_| {}).await.map(drop),
        other => other?,
    };
    let address = task.address();
    let mut listed = result.children().flat_map(Element::children);
    if listed
        .any(|each| each.attr("jid") == Some(&address) && each.attr("subscription") == Some("subscribed"))
    {
        return Ok(());
    }
    Err(Failure::Other("the other service has dropped the subscription"))
}
