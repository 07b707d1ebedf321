//! A component that acknowledges everything and stores nothing: no real one can be faster through
//! the same server. It has one list of subscribers, which creating a node empties.

use std::io::{Read, Write};
use std::net::TcpStream;

use anyhow::{Context, Result};
use sha1::{Digest, Sha1};

use crate::link::read_until;

const END: &str = "</iq>";

/// With `names_items`, the result of a publish names the item, as that of a real service does.
pub fn serve(address: &str, domain: &str, secret: &str, names_items: bool) -> Result<()> {
    let mut socket = TcpStream::connect(address)?;
    socket.set_nodelay(true)?;
    handshake(&mut socket, domain, secret)?;
    println!("attached");
    let mut subscribers = Vec::new();
    let mut pending = String::new();
    let mut out = Vec::new();
    let mut buffer = vec![0; 256 << 10];
    loop {
        let length = socket.read(&mut buffer)?;
        if length == 0 {
            return Ok(());
        }
        // The benchmark sends only ASCII, so no read ends inside a character.
        pending.push_str(std::str::from_utf8(&buffer[..length])?);
        let complete = pending.rfind(END).map_or(0, |at| at + END.len());
        for request in pending[..complete].split_terminator(END) {
            answer(request, domain, names_items, &mut subscribers, &mut out)
                .context("a request lacks a part")?;
        }
        pending.drain(..complete);
        socket.write_all(&out)?;
        out.clear();
    }
}

fn handshake(socket: &mut TcpStream, domain: &str, secret: &str) -> Result<()> {
    let streams = "http://etherx.jabber.org/streams";
    write!(socket, "<stream:stream xmlns='jabber:component:accept' xmlns:stream='{streams}' to='{domain}'>")?;
    let header = read_until(socket, " id='")?;
    let id = between(&header, " id='", "'").context("the stream has no id")?;
    let proof: String =
        Sha1::digest(format!("{id}{secret}")).iter().map(|byte| format!("{byte:02x}")).collect();
    write!(socket, "<handshake>{proof}</handshake>")?;
    read_until(socket, "<handshake").map(drop)
}

fn between<'a>(text: &'a str, before: &str, after: &str) -> Option<&'a str> {
    Some(text.split_once(before)?.1.split_once(after)?.0)
}

fn answer(
    request: &str,
    domain: &str,
    names_items: bool,
    subscribers: &mut Vec<String>,
    out: &mut Vec<u8>,
) -> Option<()> {
    let id = between(request, " id='", "'")?;
    let sender = between(request, " from='", "'")?;
    let is_publish = request.contains("<publish ");
    write!(out, "<iq type='result' id='{id}' from='{domain}' to='{sender}'").ok()?;
    if is_publish && names_items {
        let node = between(request, " node='", "'")?;
        let item = between(request, "<item id='", "'")?;
        let publish = format!("<publish node='{node}'><item id='{item}'/></publish>");
        write!(out, "><pubsub xmlns='http://jabber.org/protocol/pubsub'>{publish}</pubsub></iq>").ok()?;
    } else {
        write!(out, "/>").ok()?;
    }
    if is_publish {
        if !subscribers.is_empty() {
            let node = between(request, " node='", "'")?;
            let item = between(request, "<item", "</item>")?;
            let namespace = "http://jabber.org/protocol/pubsub#event";
            let event =
                format!("<event xmlns='{namespace}'><items node='{node}'><item{item}</item></items></event>");
            for start in subscribers.iter() {
                write!(out, "{start}{event}</message>").ok()?;
            }
        }
    } else if request.contains("<subscribe ") {
        subscribers.push(format!("<message type='headline' from='{domain}' to='{sender}'>"));
    } else {
        subscribers.clear();
    }
    Some(())
}
