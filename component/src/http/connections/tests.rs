//! Pins the habits of hyper from which [`IdleTracker`] tells that a connection is idle.

use axum::body::Body;
use axum::routing::get;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::Notify;
use tokio::task::JoinHandle;

use super::*;
use crate::testing::soon;

const REQUEST: &[u8] = b"GET / HTTP/1.1\r\nHost: x\r\n\r\n";

/// Lets hyper have a connection until it is idle. Then the connection is closed, which cuts off whatever
/// hyper had not sent. The task gives what had come of the next request.
async fn serve_until_idle(router: Router) -> (TcpStream, JoinHandle<Option<Bytes>>) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let client_side = TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
    let (stream, client) = listener.accept().await.unwrap();
    let router = TowerToHyperService::new(router);
    let seat = Seats::new(&Default::default()).take().unwrap();
    let mut connection =
        Connection { stream: Stream::Left(stream), client, seat, router, closing: CancellationToken::new() };
    let answering = async move { Some(connection.answer(Bytes::new(), BUSY_INTERVAL).await?.1) };
    (client_side, tokio::spawn(answering))
}

async fn rest_of(mut stream: TcpStream) -> Vec<u8> {
    let mut rest = Vec::new();
    soon(stream.read_to_end(&mut rest)).await.unwrap();
    rest
}

#[tokio::test]
async fn a_connection_is_idle_after_its_reply_and_keeps_the_start_of_the_next_request() {
    let (mut client, answering) = serve_until_idle(Router::new().route("/", get("hello"))).await;
    client.write_all(&[REQUEST, b"GET /ne"].concat()).await.unwrap();
    assert_eq!(soon(answering).await.unwrap().unwrap(), "GET /ne");
    assert!(rest_of(client).await.ends_with(b"hello"));
}

#[tokio::test]
async fn a_connection_is_not_idle_while_its_reply_waits_for_the_client() {
    // More than the sockets' buffers hold, so most of it stays with hyper after the handler has ended.
    const LENGTH: usize = 32 << 20;
    let (mut client, answering) =
        serve_until_idle(Router::new().route("/", get(async || vec![b'#'; LENGTH]))).await;
    client.write_all(REQUEST).await.unwrap();
    assert_eq!(rest_of(client).await.iter().filter(|&&byte| byte == b'#').count(), LENGTH);
    assert!(soon(answering).await.unwrap().is_some());
}

#[tokio::test]
async fn a_connection_is_not_idle_while_its_reply_waits_for_the_handler() {
    static GO_ON: Notify = Notify::const_new();
    let late = || futures::stream::once(GO_ON.notified().map(|()| std::io::Result::Ok("late")));
    let router = Router::new().route("/", get(async move || Body::from_stream(late())));
    let (mut client, answering) = serve_until_idle(router).await;
    client.write_all(REQUEST).await.unwrap();
    soon(client.read_u8()).await.unwrap();
    assert!(!answering.is_finished());

    GO_ON.notify_one();
    assert!(rest_of(client).await.ends_with(b"late\r\n0\r\n\r\n"));
}
