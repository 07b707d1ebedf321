//! The input is the body of a batch request, read as NDJSON and as SenML.
#![no_main]

use ctxstore_schema::Time;
use ctxstore_schema::batch::{self, Line, senml};
use ctxstore_schema::content::DerivedAttributes;

libfuzzer_sys::fuzz_target!(|body: &[u8]| {
    let body = String::from_utf8_lossy(body);
    let node = "lab".parse().unwrap();
    let pack = senml::records(&body, Some(&node), Time::from_micros(1_773_147_600_000_000));
    for record in batch::ndjson(&body, Some(&node)).chain(pack.into_iter().flatten()).flatten() {
        let item = &record.item;
        if let (Some(media), Some(content)) = (&item.content_type, &item.content) {
            DerivedAttributes::of(media, item.charset.as_deref(), content);
        }
        if item.check().is_ok() {
            let line = Line::new(Some(record.node), record.item);
            let written = line.to_string();
            assert!(!written.contains('\n'), "{written}");
            assert_eq!(written.parse(), Ok(line), "{written}");
        }
    }
});
