//! A bridge to a node of any XEP-0060 service.

use std::collections::HashSet;
use std::convert::Infallible;

use ctxstore_schema::xml::{self, Xml, ns};
use ctxstore_schema::{Invalid, MediaType, NewItem};
use minidom::Element;
use tokio::time::Instant;
use xmpp_parsers::ns::{DELAY, DISCO_ITEMS, RSM};

use super::inbox::Inbox;
use super::{BridgeTask, CHECK_EVERY, Failure, retractions};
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
        let mut messages: Vec<_> = messages.iter().filter_map(|message| message.parse().ok()).collect();
        messages.retain(|message| {
            list_in(message).is_some_and(|list| list.attr("node") == Some(task.bridge.from.as_str()))
        });
        // A delayed event repeats the newest item to a subscriber.
        let is_news = |message: &Element| !message.has_child("delay", DELAY);
        for run in messages.chunk_by(|a, b| is_news(a) == is_news(b)) {
            take(task, run.iter().filter_map(list_in).flat_map(items_in).collect(), is_news(&run[0])).await?;
        }
        let retracted = retractions::among(task, &messages).await?;
        if !retracted.is_empty() {
            task.mirror(retracted).await?;
        }
        if inbox.has_overflowed() {
            return Err(Failure::Other("events came faster than they could be stored; catching up"));
        }
        if checked.elapsed() >= CHECK_EVERY {
            check_subscription(task).await?;
            checked = Instant::now();
        }
    }
}

fn list_in(message: &Element) -> Option<&Element> {
    message.get_child("event", ns::PUBSUB_EVENT)?.get_child("items", ns::PUBSUB_EVENT)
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
        take(task, items_of(&result), false).await?;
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
        task.mirror(fetch(task, id, false).await?.into_iter().collect()).await?;
    }
    Ok(())
}

async fn take(task: &BridgeTask, items: Vec<&Element>, is_news: bool) -> Result<(), Failure> {
    for some in items.chunks(ITEMS_AT_ONCE) {
        let mut arrivals = Vec::new();
        for item in some {
            match (item.children().next().is_some(), item.attr("id")) {
                (false, Some(id)) => arrivals.extend(fetch(task, id, is_news).await?),
                _ => arrivals.push(arrival(item, is_news)),
            }
        }
        task.mirror(arrivals).await?;
    }
    Ok(())
}

/// The item of this id, unless it has gone.
async fn fetch(task: &BridgeTask, id: &str, is_news: bool) -> Result<Option<Arrival>, Failure> {
    let request = |xml: &mut Xml| {
        xml.tag("items").attr("node", &task.bridge.from).children(|xml| drop(xml.tag("item").attr("id", id)))
    };
    match task.ask_pubsub("get", request).await {
        Ok(result) => Ok(items_of(&result).first().map(|item| arrival(item, is_news))),
        Err(error) if error.is_one_of(&["item-not-found"]) => Ok(None),
        Err(error) if error.is_one_of(&UNSUPPORTED) || matches!(error, CallError::Unreadable) => {
            Ok(Some(Arrival::Unusable(error.to_string())))
        }
        Err(error) => Err(error.into()),
    }
}

fn arrival(item: &Element, is_news: bool) -> Arrival {
    let read = || {
        let mut payload = Xml::new();
        payload.element(item.children().next().ok_or_else(|| Invalid::new("it has no payload"))?)?;
        let mut new = NewItem::new(MediaType::xml(), String::from(payload));
        new.id = xml::optional(item, "id")?;
        Ok(Arrival::Foreign {
            draft: new.into(),
            publisher: item.attr("publisher").map(str::to_owned),
            is_news,
        })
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
