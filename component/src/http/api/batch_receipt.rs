//! The reply to a batch. Spelling its receipts with serde would take as long as storing the items.

use std::io::Write;

use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use ctxstore_schema::Receipt;
use serde::Serialize;
use utoipa::ToSchema;

/// The store's acknowledgement of a batch.
#[derive(Serialize, ToSchema)]
pub(super) struct BatchReceipt {
    /// How many items were written.
    published: usize,
    /// How many were there already.
    duplicates: usize,
    /// One for each item, in order.
    receipts: Vec<Receipt>,
}

impl BatchReceipt {
    pub fn of(receipts: Vec<Receipt>) -> Self {
        let duplicates = receipts.iter().filter(|receipt| receipt.duplicate).count();
        Self { published: receipts.len() - duplicates, duplicates, receipts }
    }

    fn write(&self, out: &mut Vec<u8>) -> std::io::Result<()> {
        write!(out, r#"{{"published":{},"duplicates":{},"receipts":["#, self.published, self.duplicates)?;
        for (index, receipt) in self.receipts.iter().enumerate() {
            out.extend((index > 0).then_some(b','));
            write_receipt(out, receipt)?;
        }
        out.write_all(b"]}")
    }
}

fn write_receipt(out: &mut Vec<u8>, receipt: &Receipt) -> serde_json::Result<()> {
    let (node, id) = (receipt.node.as_str(), receipt.id.as_str());
    // Names have no control characters.
    let needs_escape =
        |text: &str| text.bytes().fold(false, |found, byte| found | (byte == b'"') | (byte == b'\\'));
    let is_usual = !receipt.duplicate && receipt.time_warning.is_none() && receipt.warnings.is_empty();
    if !is_usual || needs_escape(node) || needs_escape(id) {
        return serde_json::to_writer(out, receipt);
    }
    out.extend_from_slice(br#"{"node":""#);
    out.extend_from_slice(node.as_bytes());
    out.extend_from_slice(br#"","id":""#);
    out.extend_from_slice(id.as_bytes());
    out.extend_from_slice(br#"","seq":"#);
    serde_json::to_writer(&mut *out, &receipt.seq)?;
    out.extend_from_slice(br#","time":""#);
    out.extend_from_slice(&receipt.time.ascii());
    out.extend_from_slice(br#"","duplicate":false}"#);
    Ok(())
}

impl IntoResponse for BatchReceipt {
    fn into_response(self) -> Response {
        let mut json = Vec::with_capacity(160 * self.receipts.len() + 64);
        // Writing to memory does not fail.
        let _ = self.write(&mut json);
        ([(CONTENT_TYPE, "application/json")], json).into_response()
    }
}

#[cfg(test)]
mod tests {
    use ctxstore_schema::{Time, TimeWarning};

    use super::*;

    #[test]
    fn it_is_spelled_as_serde_does() {
        let receipt =
            |node: &str, id: &str| Receipt::new(node.parse().unwrap(), id.parse().unwrap(), 7, Time::MAX);
        let mut receipts = vec![receipt("a/é", "1"); 4];
        receipts[1].duplicate = true;
        receipts[2].time_warning = Some(TimeWarning::Ahead);
        receipts[3].warnings.push("Mind\nthis.".to_owned());
        receipts.extend([receipt("a\"", "1"), receipt("a", "\\")]);
        for reply in [BatchReceipt::of(receipts), BatchReceipt::of(Vec::new())] {
            let mut json = Vec::new();
            reply.write(&mut json).unwrap();
            assert_eq!(String::from_utf8(json).unwrap(), serde_json::to_string(&reply).unwrap());
        }
    }
}
