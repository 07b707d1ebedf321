//! Fetches the messages of a receiving processor. Each is acknowledged only once it is on disk.

use std::convert::Infallible;
use std::sync::Arc;

use ctxstore_schema::processor::Mqtt;
use rumqttc::{Packet, Publish, QoS, SubscribeReasonCode};

use super::Settings;
use super::connection::{Connection, Session, closed};
use crate::model::ProcessorRecord;
use crate::processors::mqtt::{self, Message};
use crate::service::{ErrorKind, Result, Service};

pub(super) async fn run(
    settings: &Settings,
    service: &Service,
    processor: &Arc<ProcessorRecord>,
    definition: &Mqtt,
) -> Result<Infallible> {
    let mut connection = Connection::open(settings, &processor.id, Session::Persistent).await?;
    // Also in a session that the broker has kept: retained messages are all that it has of those at QoS 0.
    connection.client.try_subscribe(&definition.topic, QoS::AtLeastOnce).map_err(|_| closed())?;
    let mut owed = 0;
    loop {
        let mut publishes = Vec::new();
        for packet in connection.next().await? {
            match packet {
                Packet::Publish(publish) => publishes.push(publish),
                Packet::SubAck(answer) if answer.return_codes.contains(&SubscribeReasonCode::Failure) => {
                    let topic = &definition.topic;
                    return Err(ErrorKind::Forbidden
                        .because(format!("the broker does not let the store subscribe to {topic}")));
                }
                Packet::SubAck(_) => mqtt::store(service, processor, &[], 0).await?,
                _ => {}
            }
        }
        if !publishes.is_empty() {
            let messages: Vec<_> = publishes.iter().map(message).collect();
            owed += messages.iter().filter(|message| message.packet_id.is_some()).count();
            mqtt::store(service, processor, &messages, owed - connection.acknowledgements_sent()).await?;
            metrics::counter!("ctxstore_mqtt_received_total").increment(publishes.len() as u64);
            // If the connection has closed, the packets that came before are still to be stored.
            publishes.iter().for_each(|publish| drop(connection.client.try_ack(publish)));
        }
    }
}

fn message(publish: &Publish) -> Message {
    Message {
        topic: publish.topic.clone(),
        payload: publish.payload.clone(),
        packet_id: (publish.qos != QoS::AtMostOnce).then_some(publish.pkid),
        is_repeat: publish.dup,
        is_retained: publish.retain,
    }
}
