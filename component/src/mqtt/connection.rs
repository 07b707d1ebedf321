//! One connection to the broker. It never reconnects: acknowledgements belong to the connection that they were owed on.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use rumqttc::{
    AsyncClient, ConnectReturnCode, ConnectionError, Event, EventLoop, MqttOptions, NetworkOptions, Outgoing,
    Packet, TlsConfiguration, Transport,
};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio_util::task::AbortOnDropHandle;

use super::Settings;
use crate::service::{Error, ErrorKind, Result};

const KEEP_ALIVE: Duration = Duration::from_secs(20);
const TIMEOUT: Duration = Duration::from_secs(10);
/// The most that MQTT allows. With less, a larger packet would end each connection, and come again on the next.
const MAX_PACKET_BYTES: usize = 256 << 20;
/// Room for an acknowledgement of every packet id, so that acknowledging never waits for reading.
const MAX_REQUESTS: usize = 1 << 17;
/// Reading pauses while the packets that wait take this much.
const WAITING_BYTES: usize = 16 << 20;
const PACKET_OVERHEAD: usize = 1024;
const PACKETS_AT_ONCE: usize = 512;

#[derive(PartialEq)]
pub(super) enum Session {
    Clean,
    /// The broker queues messages while we are away.
    Persistent,
}

pub(super) struct Connection {
    pub client: AsyncClient,
    /// Bounded by the permits.
    packets: mpsc::UnboundedReceiver<(Packet, OwnedSemaphorePermit)>,
    reading: AbortOnDropHandle<Error>,
    acknowledged: Arc<AtomicUsize>,
}

impl Connection {
    /// `name` makes the client's id, by which the broker knows a session.
    pub async fn open(settings: &Settings, name: &str, session: Session) -> Result<Self> {
        let mut options = MqttOptions::new(format!("ctxstore-{name}"), &settings.host, settings.port);
        options.set_keep_alive(KEEP_ALIVE).set_clean_session(session == Session::Clean).set_manual_acks(true);
        options.set_max_packet_size(MAX_PACKET_BYTES, MAX_PACKET_BYTES);
        if let Some(user) = &settings.user {
            options.set_credentials(user, settings.password.clone().unwrap_or_default());
        }
        if let Some(tls) = &settings.tls {
            options.set_transport(Transport::tls_with_config(TlsConfiguration::Rustls(tls.clone())));
        }
        let mut network = NetworkOptions::new();
        network.set_connection_timeout(TIMEOUT.as_secs()).set_tcp_nodelay(true);
        let (client, mut events) = AsyncClient::new(options, MAX_REQUESTS);
        events.set_network_options(network);
        Box::pin(events.poll()).await.map_err(|error| explain(settings, &error))?;

        let (sender, packets) = mpsc::unbounded_channel();
        let acknowledged = Arc::<AtomicUsize>::default();
        let reading = AbortOnDropHandle::new(tokio::spawn(read(
            settings.clone(),
            events,
            sender,
            acknowledged.clone(),
        )));
        Ok(Self { client, packets, reading, acknowledged })
    }

    /// How many have left, of those that the client was asked to send.
    pub fn acknowledgements_sent(&self) -> usize {
        self.acknowledged.load(Ordering::Relaxed)
    }

    /// Waits for packets. Those that arrived before the connection failed are given first. After an error, drop it.
    pub async fn next(&mut self) -> Result<Vec<Packet>> {
        let mut taken = Vec::new();
        if self.packets.recv_many(&mut taken, PACKETS_AT_ONCE).await == 0 {
            return Err((&mut self.reading).await.unwrap_or_else(|_| closed()));
        }
        Ok(taken.into_iter().map(|(packet, _)| packet).collect())
    }

    /// Ignores all packets until the connection fails. Cancel safe.
    pub async fn lost(&mut self) -> Error {
        loop {
            if let Err(error) = self.next().await {
                return error;
            }
        }
    }

    pub async fn close(mut self) {
        let _ = self.client.try_disconnect();
        let _ = tokio::time::timeout(TIMEOUT, self.lost()).await;
    }
}

pub(super) fn closed() -> Error {
    ErrorKind::Unavailable.because("the connection to the broker has closed")
}

/// Sends what the client asks for and passes on what arrives, until the connection fails.
async fn read(
    settings: Settings,
    mut events: EventLoop,
    packets: mpsc::UnboundedSender<(Packet, OwnedSemaphorePermit)>,
    acknowledged: Arc<AtomicUsize>,
) -> Error {
    let room = Arc::new(Semaphore::new(WAITING_BYTES));
    loop {
        let packet = match events.poll().await {
            Ok(Event::Incoming(packet)) => packet,
            Ok(Event::Outgoing(Outgoing::Disconnect)) => return closed(),
            Ok(Event::Outgoing(Outgoing::PubAck(_))) => {
                acknowledged.fetch_add(1, Ordering::Relaxed);
                continue;
            }
            Ok(Event::Outgoing(_)) => continue,
            Err(error) => return explain(&settings, &error),
        };
        let bytes = (PACKET_OVERHEAD + packet.size()).min(WAITING_BYTES);
        let Ok(permit) = room.clone().acquire_many_owned(bytes as u32).await else { return closed() };
        let _ = packets.send((packet, permit));
    }
}

fn explain(settings: &Settings, error: &ConnectionError) -> Error {
    use ConnectReturnCode::{BadUserNamePassword, NotAuthorized};
    ErrorKind::Unavailable.because(match error {
        ConnectionError::ConnectionRefused(BadUserNamePassword | NotAuthorized) => {
            format!("{settings} refuses the store; check --mqtt-user and CTXSTORE_MQTT_PASSWORD")
        }
        ConnectionError::Tls(error) => {
            format!("TLS with {settings} failed: {error}. For a certificate of your own, give --mqtt-ca")
        }
        other => format!("the connection to {settings} failed: {other}"),
    })
}
