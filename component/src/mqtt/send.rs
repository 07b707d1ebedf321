//! Sends the items of a sending processor, at QoS 1. Its bookmark moves once the broker has acknowledged them.

use std::convert::Infallible;
use std::sync::Arc;

use ctxstore_schema::processor::Mqtt;
use rumqttc::{Packet, QoS};

use super::Settings;
use super::connection::{Connection, Session, closed};
use crate::delivery::Delivery;
use crate::model::{Entry, ProcessorRecord};
use crate::processors::Forwarding;
use crate::processors::mqtt::{MAX_PAYLOAD_BYTES, topic_of};
use crate::service::{ErrorKind, Result, Service};

const ITEMS_AT_ONCE: usize = 100;
/// No more is read from the database while this much is unacknowledged.
const UNACKNOWLEDGED_BYTES: usize = 4 << 20;

pub(super) async fn run(
    settings: &Settings,
    delivery: &Delivery,
    processor: &Arc<ProcessorRecord>,
    mqtt: &Mqtt,
) -> Result<Infallible> {
    let mut forwarding = Forwarding::open(delivery, processor).await?;
    let mut connection = Connection::open(settings, &processor.id, Session::Clean).await?;
    loop {
        let entries = tokio::select! {
            entries = forwarding.next_items(ITEMS_AT_ONCE) => entries?,
            error = connection.lost() => return Err(error),
        };
        let (mut messages, mut bytes) = (0, 0);
        for entry in &entries {
            match payload(&delivery.service, entry).await? {
                Ok(payload) => {
                    messages += 1;
                    bytes += payload.len();
                    let topic = topic_of(mqtt, &entry.item.node);
                    connection
                        .client
                        .try_publish(topic, QoS::AtLeastOnce, mqtt.retain, payload)
                        .map_err(|_| closed())?;
                }
                Err(reason) => forwarding.skip(entry, &reason),
            }
            if bytes > UNACKNOWLEDGED_BYTES {
                acknowledgements(&mut connection, messages).await?;
                (messages, bytes) = (0, 0);
            }
        }
        acknowledgements(&mut connection, messages).await?;
        forwarding.confirm().await?;
    }
}

async fn acknowledgements(connection: &mut Connection, count: usize) -> Result<()> {
    let mut acknowledged = 0;
    while acknowledged < count {
        acknowledged +=
            connection.next().await?.iter().filter(|packet| matches!(packet, Packet::PubAck(_))).count();
    }
    metrics::counter!("ctxstore_mqtt_sent_total").increment(count as u64);
    Ok(())
}

/// The item's content, or its attributes as JSON if it has none. The inner error says why it can never be sent.
async fn payload(service: &Service, entry: &Arc<Entry>) -> Result<std::result::Result<Vec<u8>, String>> {
    if entry.item.content_type.is_none() {
        return Ok(serde_json::to_vec(&entry.item.attributes).map_err(|error| error.to_string()));
    }
    match service.content(entry, MAX_PAYLOAD_BYTES).await {
        Ok(content) => {
            Ok(content.map(Vec::from).ok_or_else(|| format!("it has more than {MAX_PAYLOAD_BYTES} bytes")))
        }
        Err(error) if error.kind == ErrorKind::ItemNotFound => Ok(Err(error.message)),
        Err(error) => Err(error),
    }
}
