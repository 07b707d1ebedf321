//! The XMPP door.

pub(crate) struct Settings {
    pub server: String,
    pub domain: jid::BareJid,
    pub secret: String,
    pub max_stanza_bytes: usize,
}

pub(crate) async fn run(
    _: Settings,
    _: crate::service::Service,
    _: tokio::sync::watch::Sender<bool>,
    shutdown: tokio_util::sync::CancellationToken,
) {
    shutdown.cancelled().await;
}
