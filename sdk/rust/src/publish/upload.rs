//! Uploads content that is too large for one stanza, in chunks.
//!
//! A chunk whose reply was lost is sent again. If the store has dropped the upload, the attempt fails with
//! a retryable error, and the next one starts from the first chunk.

use base64::display::Base64Display;
use base64::engine::general_purpose::STANDARD;
use ctxstore_schema::xml::{Xml, ns};
use minidom::Element;

use super::OutgoingItem;
use super::send::{item_element, request};
use crate::link::{Link, Verb};
use crate::request::Retry;
use crate::{ErrorKind, Result};

/// As base64 this fills a batch.
const CHUNK_BYTES: usize = 42 * 1024;

pub(super) struct Uploader {
    link: Link,
    /// Every upload has this id, so that an abandoned one is replaced and does not stay open.
    id: String,
}

impl Uploader {
    pub fn new(link: Link) -> Self {
        Self { link, id: format!("{:016x}", rand::random::<u64>()) }
    }

    /// Uploads the content and publishes the item once. A retryable error calls for another attempt.
    pub async fn publish(&mut self, outgoing: &OutgoingItem, content: &[u8]) -> Result<Element> {
        let mut entry = outgoing.description().to_element()?;
        entry.set_attr(minidom::rxml::Namespace::NONE, minidom::rxml::xml_ncname!("upload").into(), &self.id);
        let mut written = Xml::new();
        written.element(&entry)?;
        let item = item_element(outgoing, |xml| xml.append(&written));
        let mut attempts = 1..=3;
        loop {
            self.upload(outgoing, content).await?;
            match self.link.call(Verb::Set, &request(&outgoing.node, &item)).await {
                // The store has just restarted, or, if this goes on, the node has moved.
                Err(error) if error.kind() == ErrorKind::NotFound && attempts.next().is_some() => {}
                outcome => return outcome,
            }
        }
    }

    async fn upload(&self, outgoing: &OutgoingItem, content: &[u8]) -> Result<()> {
        let mut rest = content;
        while !rest.is_empty() {
            let offset = content.len() - rest.len();
            let chunk;
            (chunk, rest) = rest.split_at(rest.len().min(CHUNK_BYTES).min(self.link.pace.bytes() / 4 * 3));
            let request = Xml::build(|xml| {
                let upload =
                    xml.tag_in("upload", ns::CTXSTORE).attr("id", &self.id).attr("node", &outgoing.node);
                let size = (offset == 0).then_some(content.len());
                upload
                    .attr("offset", offset)
                    .optional("size", size)
                    .text(Base64Display::new(chunk, &STANDARD));
            });
            let mut repeated = false;
            let mut retry = Retry::default();
            while let Err(error) = self.link.call(Verb::Set, &request).await {
                match error.kind() {
                    // The offset is refused because the chunk arrived the first time.
                    ErrorKind::Conflict if repeated => break,
                    // The store has restarted or dropped the upload, so it must start over.
                    ErrorKind::Conflict | ErrorKind::NotFound if offset > 0 => {
                        return Err(ErrorKind::Unavailable.because(error));
                    }
                    ErrorKind::Interrupted => repeated = true,
                    _ => retry.wait_or_fail(error).await?,
                }
            }
        }
        Ok(())
    }
}
