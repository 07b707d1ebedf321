//! What an MQTT processor does with the messages that it is sent. The MQTT frontend fetches them.

use std::sync::Arc;

use bytes::Bytes;
use ctxstore_schema::processor::{Mqtt, Processor};
use ctxstore_schema::{MediaType, NewItem, NodeName, NodeSpec, content};

use super::output::Output;
use super::plan;
use crate::model::{Account, Catalog, Node, ProcessorRecord, SavedState, SavedStateKey};
use crate::service::{
    Actor, AutoCreate, COMMAND_COST, Command, ErrorKind, Publish, Result, Service, Tx, correct_type,
    ensure_collection, publish,
};
use crate::store::{ItemStore, Range, Selection};

pub(crate) const MAX_PAYLOAD_BYTES: usize = 16 << 20;
/// So many packets are remembered beyond those that are unacknowledged: the last acknowledgements may not arrive.
const SPARE_PACKETS: usize = 128;
/// How many of a node's last items a retained message is looked for in.
const RECENT_ITEMS: u64 = 100;

#[derive(Clone)]
pub(crate) struct Message {
    pub topic: String,
    pub payload: Bytes,
    /// Set at QoS 1.
    pub packet_id: Option<u16>,
    /// Whether the broker may have sent it before.
    pub is_repeat: bool,
    /// Whether it is sent because we have just subscribed, not because it has just been published.
    pub is_retained: bool,
}

impl Message {
    fn packet(&self) -> Option<(u16, u32)> {
        let mut checksum = flate2::Crc::new();
        checksum.update(self.topic.as_bytes());
        checksum.update(&self.payload);
        Some((self.packet_id?, checksum.sum()))
    }
}

/// What declaring one needs besides its record.
pub(super) fn prepare(tx: &mut Tx<'_>, actor: &Actor, mqtt: &Mqtt) -> Result<()> {
    if !tx.settings.has_broker {
        return Err(ErrorKind::Invalid
            .because("an mqtt processor needs a broker; start the store with --mqtt mqtt://HOST:1883"));
    }
    mqtt.to.as_ref().map_or(Ok(()), |to| ensure_collection(tx, actor, to))
}

/// The topic to which a sending processor sends a node's items.
pub(crate) fn topic_of(mqtt: &Mqtt, node: &NodeName) -> String {
    format!("{}/{}", mqtt.topic, node.as_str().replace('+', "%2B").replace('#', "%23"))
}

/// Whether the store itself sends to this topic, so that storing the message would make a loop.
fn is_own_topic(catalog: &Catalog, topic: &str) -> bool {
    catalog.processors.values().any(|processor| {
        let Processor::Mqtt(Mqtt { topic: prefix, from: Some(from), .. }) = &processor.definition else {
            return false;
        };
        let Some(name) = topic.strip_prefix(prefix.as_str()).and_then(|rest| rest.strip_prefix('/')) else {
            return false;
        };
        let unescaped = name.replace("%2B", "+").replace("%23", "#");
        let node = [name, &unescaped]
            .into_iter()
            .find_map(|name| catalog.named(name).or_else(|| catalog.forwarded(name)));
        node.is_some_and(|node| catalog.ancestry(node).any(|above| above.name == *from))
    })
}

/// Stores the messages in order. One that can never be stored is counted. After an error, none may be acknowledged.
///
/// `unacknowledged` counts these and earlier ones. Without messages, it only checks that the processor may run, and
/// shows it as running.
pub(crate) async fn store(
    service: &Service,
    processor: &Arc<ProcessorRecord>,
    messages: &[Message],
    unacknowledged: usize,
) -> Result<()> {
    let submit = async |messages: &[Message], refusal| {
        let command =
            Store { processor: processor.clone(), messages: messages.to_vec(), unacknowledged, refusal };
        service.submit(&Account::of(&processor.owner), command).await
    };
    if messages.is_empty() {
        return submit(messages, None).await;
    }
    // A retained message is compared with the items before it, which must be written by then.
    for run in messages.chunk_by(|first, second| !first.is_retained && !second.is_retained) {
        let mut rest = run;
        while !rest.is_empty() {
            match submit(rest, None).await {
                Ok(()) => break,
                Err(error) => {
                    let Some(index) = error.index.filter(|_| !error.is_ours()) else { return Err(error) };
                    submit(&rest[..index], None).await?;
                    submit(&rest[index..=index], Some(error.message)).await?;
                    metrics::counter!("ctxstore_mqtt_skipped_total").increment(1);
                    rest = &rest[index + 1..];
                }
            }
        }
    }
    Ok(())
}

/// An error's `index` is that of the message which caused it.
struct Store {
    processor: Arc<ProcessorRecord>,
    messages: Vec<Message>,
    unacknowledged: usize,
    /// If set, the messages are only counted, as skipped for this reason.
    refusal: Option<String>,
}

impl Command for Store {
    type Output = ();

    fn cost(&self) -> usize {
        self.messages
            .iter()
            .map(|message| COMMAND_COST + message.payload.len())
            .sum::<usize>()
            .max(COMMAND_COST)
    }

    async fn apply(&self, tx: &mut Tx<'_>) -> Result<()> {
        let mut output = Output::begin(tx, &self.processor)?;
        plan::check(tx.access(), &self.processor)?;
        let Processor::Mqtt(mqtt @ Mqtt { to: Some(to), .. }) = &self.processor.definition else {
            return Err(ErrorKind::Invalid.because("the processor stores no MQTT messages"));
        };
        let mut packets = match tx.state.saved_state(&self.processor.id, SavedStateKey::Packets) {
            Some(SavedState::Packets(packets)) => packets.clone(),
            _ => Vec::new(),
        };
        let known_packets = packets.len();
        for (index, message) in self.messages.iter().enumerate() {
            // An empty message clears a retained one, or says hello.
            if message.payload.is_empty()
                || mqtt.leaves_out(&message.topic)
                || is_own_topic(&tx.state.catalog, &message.topic)
            {
                continue;
            }
            let packet = message.packet();
            if message.is_repeat && packet.is_some_and(|packet| packets.contains(&packet)) {
                continue;
            }
            packets.extend(packet);
            output.stats.read += 1;
            match &self.refusal {
                None => store_one(tx, &mut output, to, message).await.map_err(|error| error.at(index))?,
                Some(reason) => {
                    output.stats.skipped += 1;
                    let topic = ctxstore_schema::Invalid::quote(&message.topic);
                    output.stats.last_problem = Some(format!("a message on {topic} was skipped: {reason}"));
                }
            }
        }
        if packets.len() > known_packets {
            packets.drain(..packets.len().saturating_sub(self.unacknowledged + SPARE_PACKETS));
            output.remember(tx, SavedStateKey::Packets, SavedState::Packets(packets));
        }
        output.finish(tx);
        Ok(())
    }
}

async fn store_one(tx: &mut Tx<'_>, output: &mut Output, to: &NodeName, message: &Message) -> Result<()> {
    if message.payload.len() > MAX_PAYLOAD_BYTES {
        return Err(ErrorKind::PayloadTooBig.because(format!("it has more than {MAX_PAYLOAD_BYTES} bytes")));
    }
    let levels: Vec<_> = message.topic.split('/').map(NodeName::escape_part).collect();
    let name: NodeName = format!("{to}/{}", levels.join("/")).parse()?;
    let mut item = NewItem::default();
    item.content = Some(message.payload.clone());
    if let Some(node) = tx.state.catalog.resolve_for_publishing(&name).map(|(node, _)| node.clone()) {
        item.content = Some(fit(tx, &output.owner, &node, &message.payload)?);
        if message.is_retained && is_stored(tx, &node, &item, message).await? {
            return Ok(());
        }
    }
    let request = Publish {
        node: name,
        items: vec![item.into()],
        options: NodeSpec::default(),
        auto_create: AutoCreate::Typed,
    };
    let receipts = publish(tx, &output.owner, &request).await?;
    output.stats.published += 1;
    // A device reads no receipt, so its owner must find the warning here.
    if let Some(warning) = receipts.iter().find_map(|receipt| receipt.warnings.first()) {
        output.stats.last_problem = Some(format!("{}: {warning}", request.node));
    }
    Ok(())
}

/// One topic may carry both JSON and words. Its node then holds JSON, and a word becomes a JSON string.
fn fit(tx: &mut Tx<'_>, owner: &Actor, node: &Node, payload: &Bytes) -> Result<Bytes> {
    let Some(media) = &node.content_type else { return Ok(payload.clone()) };
    if media.as_str() == "text/plain" && content::is_json_object(payload) {
        correct_type(tx, owner, &node.name, &MediaType::json())?;
    } else if media.is_json()
        && let Ok(text) = std::str::from_utf8(payload)
    {
        // What begins like an object is JSON that broke off, and is reported.
        if let Some(repaired) = content::repair_json(text) {
            return Ok(repaired.into());
        } else if !text.trim_start().starts_with('{')
            && serde_json::from_str::<serde::de::IgnoredAny>(text).is_err()
        {
            return Ok(serde_json::Value::from(text).to_string().into());
        }
    }
    Ok(payload.clone())
}

/// Whether the node has a retained message already.
///
/// At QoS 1 the broker queued all that came while we were away, so any recent item that is the same is this one. At
/// QoS 0 it is the only news of that time, and counts unless it is the last item.
async fn is_stored(tx: &mut Tx<'_>, node: &Node, item: &NewItem, message: &Message) -> Result<bool> {
    let catalog = tx.state.catalog.clone();
    let served = Selection::served(node, tx.state.counters(node.id), tx.now);
    let range = Range::newest(if message.packet_id.is_some() { RECENT_ITEMS } else { 1 });
    let size = item.content.as_ref().map_or(0, |content| content.len() as u64);
    for entry in tx.database().await?.items_in_order(&catalog, &served, range).await? {
        if entry.item.size == size && tx.content_of(&entry).await? == item.content {
            return Ok(true);
        }
    }
    Ok(false)
}
