//! The input is a line of flags for `ctxstore import`, then the file: any kind that it reads.
#![no_main]

/// The store's crate exports no API, so the importer is compiled in from its source.
#[path = "../../component/src/import/mod.rs"]
#[allow(dead_code, unused_imports, reason = "only the entry point is called")]
mod import;
#[path = "../../component/src/import/test_flags.rs"]
mod test_flags;

use std::io::Cursor;

use ctxstore_schema::Time;
use ctxstore_schema::batch::Line;
use import::options::ImportOptions;
use import::{ImportError, Importer};

fn check(options: &ImportOptions, file: &[u8]) {
    let now = Time::from_micros(1_796_083_200_000_000);
    let mut source = Cursor::new(file);
    let Ok(mut importer) = Importer::open(&mut source, options, now, || {}) else { return };
    for (count, (_, row)) in importer.rows().expect("the file was read before").enumerate() {
        assert!(count < file.len(), "more rows than bytes");
        match row {
            Ok((node, item)) => {
                let sent = Line::new(Some(node), item).to_string();
                sent.parse::<Line>().unwrap_or_else(|error| panic!("{error} in {sent}"));
            }
            Err(ImportError::BadRow(_)) => {}
            Err(cause) => panic!("the first pass missed this: {cause}"),
        }
    }
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some(end) = input.iter().position(|&byte| byte == b'\n') else { return };
    let Some(mut options) = test_flags::options(&String::from_utf8_lossy(&input[..end])) else { return };
    let file = &input[end + 1..];
    // An export names its own nodes, and a logger's file needs to be given one.
    check(&options, file);
    options.node = Some("lab".parse().unwrap());
    check(&options, file);
});
