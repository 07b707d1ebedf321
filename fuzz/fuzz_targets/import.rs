//! The input is a line of flags for `ctxstore import`, then the file: CSV, NDJSON or SenML.
#![no_main]

/// The command line's own modules, which are private to its crate.
#[path = "../../component/src/cli"]
#[allow(dead_code, reason = "only the readers are called")]
mod cli {
    mod sheet;

    /// The real module would read the clock.
    mod values {
        pub fn past(text: &str) -> Result<ctxstore_schema::Time, ctxstore_schema::Invalid> {
            text.parse()
        }
    }

    /// The real module would bring in the terminal's libraries.
    mod output {
        pub fn or_blank(value: Option<impl ToString>) -> String {
            value.map_or_else(String::new, |value| value.to_string())
        }
    }

    pub mod import {
        mod options;
        mod read;

        use std::io::Cursor;

        use clap::Parser;
        use ctxstore_schema::Time;
        use ctxstore_schema::batch::Line;
        pub(super) use read::looks_typed;
        use read::{Fault, Log};

        #[derive(Parser)]
        struct Flags {
            #[command(flatten)]
            options: options::Options,
        }

        pub fn rehearse(flags: &str, file: &[u8]) {
            let flags = ["import"].into_iter().chain(flags.split_whitespace());
            let Ok(Flags { options }) = Flags::try_parse_from(flags) else { return };
            let (node, now) = ("lab".parse().unwrap(), Time::from_micros(1_796_083_200_000_000));
            let mut source = Cursor::new(file);
            let Ok(mut log) = Log::open(&mut source, &options, Some(&node), now) else { return };
            let Ok(rows) = log.rows() else { return };
            for (count, (_, row)) in rows.enumerate() {
                assert!(count < file.len(), "more rows than bytes");
                match row {
                    Ok(reading) if reading.item.check().is_ok() => {
                        let sent = Line::new(reading.node, reading.item).to_string();
                        sent.parse::<Line>().unwrap_or_else(|error| panic!("{error} in {sent}"));
                    }
                    Ok(_) | Err(Fault::Bad(_)) => {}
                    Err(Fault::Stop(_)) => return,
                }
            }
        }
    }
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    if let Some(end) = input.iter().position(|&byte| byte == b'\n') {
        cli::import::rehearse(&String::from_utf8_lossy(&input[..end]), &input[end + 1..]);
    }
});
