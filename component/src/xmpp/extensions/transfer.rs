//! Content that is larger than a stanza, in chunks.

use std::collections::HashMap;
use std::convert::Infallible;
use std::time::{Duration, Instant};

use base64::display::Base64Display;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use ctxstore_schema::xml::{self, Xml, ns};
use ctxstore_schema::{Invalid, ItemId};
use futures::TryStreamExt;
use jid::Jid;
use parking_lot::Mutex;

use crate::service::{ErrorKind, Upload};
use crate::xmpp::request::{Outcome, Request};
use crate::xmpp::stanza_error::{Condition, StanzaError};

/// An open upload holds about a megabyte of memory.
const MAX_UPLOADS_PER_ACCOUNT: usize = 8;
const MAX_UPLOADS: usize = 128;
const LONGEST_REST: Duration = Duration::from_secs(300);

/// The open uploads by sender and id, with the time of their last chunk.
#[derive(Default)]
pub struct Uploads(Mutex<Open>);

type Open = HashMap<(Jid, String), (Upload, Instant)>;

impl Uploads {
    pub fn holds(&self, sender: &Jid, id: &str) -> bool {
        self.0.lock().contains_key(&(sender.clone(), id.to_owned()))
    }

    pub fn take(&self, sender: &Jid, id: &str) -> Result<Upload, StanzaError> {
        let upload = self.0.lock().remove(&(sender.clone(), id.to_owned())).map(|(upload, _)| upload);
        let text = || format!("you have no upload {}; start it again at offset 0", Invalid::quote(id));
        upload.ok_or_else(|| StanzaError::of(ErrorKind::NotFound, text()))
    }

    fn keep(&self, sender: &Jid, id: &str, upload: Upload) {
        self.0.lock().insert((sender.clone(), id.to_owned()), (upload, Instant::now()));
    }

    /// An account's oldest upload makes way, since a client that reconnects leaves its uploads behind.
    fn make_room(&self, sender: &Jid) -> Result<(), StanzaError> {
        let mut open = self.0.lock();
        let account = sender.to_bare();
        let own: Vec<_> = open.iter().filter(|((jid, _), _)| jid.to_bare() == account).collect();
        let oldest = own.iter().min_by_key(|(_, (_, touched))| *touched).map(|(key, _)| (*key).clone());
        if let Some(oldest) = oldest.filter(|_| own.len() >= MAX_UPLOADS_PER_ACCOUNT) {
            open.remove(&oldest);
        }
        if open.len() >= MAX_UPLOADS {
            return Err(StanzaError::of(ErrorKind::Busy, "too many uploads are open; try again shortly"));
        }
        Ok(())
    }

    /// Drops the uploads that have been abandoned.
    pub async fn tidy(&self) -> Infallible {
        loop {
            tokio::time::sleep(LONGEST_REST / 10).await;
            self.0.lock().retain(|_, (_, touched)| touched.elapsed() < LONGEST_REST);
        }
    }
}

pub async fn upload(request: Request<'_>) -> Outcome {
    let chunk = &request.payload;
    let sender = &request.stanza.from;
    let uploads = &request.frontend.uploads;
    let (id, offset): (ItemId, u64) = (xml::required(chunk, "id")?, xml::required(chunk, "offset")?);
    let id = id.as_str();
    let bytes = xml::read_bytes(chunk)?;
    let mut upload = match uploads.take(sender, id) {
        _ if offset == 0 => {
            let upload = request
                .service
                .upload(&request.actor, &request.node()?, xml::optional(chunk, "size")?)
                .await?;
            uploads.make_room(sender).map(|()| upload)?
        }
        Ok(upload) if upload.size() != offset => {
            let text = format!("the upload has {} bytes, so that is the next offset", upload.size());
            uploads.keep(sender, id, upload);
            return Err(StanzaError::new(Condition::UnexpectedRequest, text));
        }
        found => found?,
    };
    upload.write(&bytes).await?;
    let size = upload.size();
    uploads.keep(sender, id, upload);
    Ok(Xml::build(|xml| drop(xml.tag_in("upload", ns::CTXSTORE).attr("id", id).attr("size", size))))
}

pub async fn download(request: Request<'_>) -> Outcome {
    let number = |name| xml::optional::<u64>(&request.payload, name);
    let offset = number("offset")?.unwrap_or(0);
    let length = number("length")?;
    let seq = number("seq")?;
    let entry = request
        .service
        .item(&request.actor, &request.node()?, &xml::required(&request.payload, "id")?)
        .await?;
    let item = &entry.item;
    if seq.is_some_and(|seq| seq != item.seq) {
        return Err(StanzaError::new(Condition::Conflict, format!("the item {} has been replaced", item.id)));
    }
    if offset > item.size {
        return Err(StanzaError::bad_request(format!(
            "the offset is past the end of the content, which has {} bytes",
            item.size
        )));
    }
    let length = length.unwrap_or(u64::MAX).min(request.room() as u64 / 4 * 3);
    let chunks: Vec<Bytes> =
        request.service.content_range(entry.clone(), offset..offset + length).try_collect().await?;
    Ok(Xml::build(|xml| {
        let tag = xml
            .tag_in("download", ns::CTXSTORE)
            .attr("offset", offset)
            .attr("size", item.size)
            .attr("seq", item.seq);
        tag.text(Base64Display::new(&chunks.concat(), &BASE64_STANDARD));
    }))
}
