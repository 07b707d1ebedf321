mod formats;

use std::io::Cursor;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::error::ImportError;
use super::importer::Importer;
use super::log::LogFile;
use super::numbers::Number;
use super::row::ParsedRow;
use super::{records, test_flags};

/// Each row as `TIME CONTENT`, or as `line N: CAUSE`; or why the file cannot be read.
fn read(file: impl AsRef<[u8]>, flags: &str) -> Result<Vec<String>, String> {
    let options = test_flags::options(flags).unwrap();
    let mut source = Cursor::new(file.as_ref());
    let now = "2026-12-01T00:00:00Z".parse().unwrap();
    let mut log = LogFile::open(&mut source, &options, now).map_err(|error| error.to_string())?;
    let row = |(line, parsed)| match parsed {
        Ok(ParsedRow { item, .. }) => {
            let time = item.time.map(|time| time.to_string().replace(".000000", "")).unwrap_or_default();
            Ok(format!("{time} {}", String::from_utf8_lossy(&item.content.unwrap_or_default())))
        }
        Err(ImportError::BadRow(cause)) => Ok(format!("line {line}: {cause}")),
        Err(fatal) => Err(fatal.to_string()),
    };
    log.rows().unwrap().map(row).collect()
}

const CLEAN: [&str; 2] = [
    r#"2026-03-10T13:00:00Z {"room":"Küche","temp":1021.5}"#,
    r#"2026-03-14T13:05:00Z {"room":"a, b","temp":-3}"#,
];

#[test]
fn a_table_reads_the_same_however_it_was_saved() {
    let rows = "2026-03-10 13:00,Küche,1021.5\n2026-03-14 13:05,\"a, b\",-3\n";
    let plain = format!("time,room,temp\n{rows}");
    let texts = [
        format!("\u{feff}{}", plain.replace('\n', "\r\n")),
        plain.replace('\n', "\r").replace('ü', "u\u{308}"),
        format!("Logger 7,,\nExported:,2026-04-01,\n,,\nTime , ROOM , Temp\n,,°C\n{rows},,\n \n"),
        format!("# time,room,temp\n# a remark\n{rows}\0\0\0"),
        format!(",Sensor,Sensor\ntime,room,temp\n{rows}time,room,temp\n"),
        "sep=;\nZeit;room;temp;\n10.03.2026 13:00;Küche;1.021,5;\n14.03.2026 13:05;a, b;−3;".to_owned(),
        "Date\tTime\troom\ttemp\n3/10/2026\t1:00 PM\tKüche\t1,021.50\n3/14/2026\t1:05 PM\ta, b\t(3)"
            .to_owned(),
        "temp, room, ts\n1.0215e3, Küche, 1773147600000\n-3.0, \"a, b\", 1773493500000".to_owned(),
    ];
    let utf16 =
        |mark: &[u8]| [mark, &plain.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()].concat();
    let encoded = [utf16(b"\xff\xfe"), utf16(b""), encoding_rs::WINDOWS_1252.encode(&plain).0.into_owned()];
    for file in texts.map(String::into_bytes).into_iter().chain(encoded) {
        let shown = String::from_utf8_lossy(&file);
        assert_eq!(read(&file, "--timezone UTC"), Ok(CLEAN.map(str::to_owned).to_vec()), "{shown}");
    }
}

#[test]
fn json_reads_the_same_in_lines_and_in_arrays() {
    let objects = [
        r#"{"temp":1021.5,"ts":1773147600,"room":"Küche"}"#,
        r#"{"ts":"2026-03-14T14:05:00+0100","room":"a, b","temp":-3.0e0}"#,
    ];
    let pretty = |text: String| text.replace('{', "{\n  ").replace('}', "\n}");
    let list = format!("[{},]", objects.join(","));
    for file in [
        objects.join("\r\n\n"),
        format!("// log\n{}", objects.join("\r")),
        pretty(objects.concat()),
        pretty(list.clone()),
        list,
    ] {
        assert_eq!(read(&file, "").unwrap(), CLEAN, "{file}");
    }
}

#[test]
fn written_times_are_understood() {
    for text in [
        "2026-03-14T13:05:00Z",
        "2026/03/14 14:05",
        "14 Mar 2026 14:05",
        "March 14th, 2026 at 2:05 p.m.",
        "14-Mar-26 14:05:00",
        "Sat Mar 14 14:05:00 2026",
        "Sat, 14 Mar 2026 08:05:00 -0500",
        "20260314T130500Z",
        "20260314140500",
        "2026:03:14 14:05:00",
        "[14/Mar/2026:13:05:00 +0000]",
        "14:05 14.03.2026",
        "14. März 2026, 14:05 Uhr",
        "2026年3月14日 14:05",
        "Sat Mar 14 2026 14:05:00 GMT+0100 (Central European Time)",
        "2026-03-14 14:05:00,000 CET",
        "1773493500.0",
        "1773493500000000000",
    ] {
        let rows = read(format!("time\tvalue\n{text}\t1"), "--timezone Europe/Berlin");
        assert_eq!(rows, Ok(vec!["2026-03-14T13:05:00Z 1".to_owned()]), "{text}");
    }
    assert_eq!(read("Time (UTC+1),value\n2026-03-13 24:00,1", "").unwrap(), ["2026-03-13T23:00:00Z 1"]);
}

#[test]
fn an_ambiguity_names_the_flag_that_settles_it() {
    let cyrillic = encoding_rs::WINDOWS_1251.encode("ts,value\n1773147600,Кухня").0.into_owned();
    let cases: [(&[u8], &str, &str); 11] = [
        (b"time,value\n2026-03-10 13:00,1", "--timezone -05:00", "2026-03-10T18:00:00Z 1"),
        (b"time,value\n01/02/2026 13:00Z,1", "--date-order mdy", "2026-01-02T13:00:00Z 1"),
        (b"time,value\n14/03/26 13:00Z,1", "--date-order dmy", "2026-03-14T13:00:00Z 1"),
        (b"ts;value\n1773147600;1,200", "--decimal comma", "2026-03-10T13:00:00Z 1.2"),
        (b"ts,value\n1773147600,\"1,200\"", "--decimal point", "2026-03-10T13:00:00Z 1200"),
        (b"Time UTC,value\n46091.541666667,1", "--time-format excel", "2026-03-10T13:00:00Z 1"),
        (b"a,b\n2026-03-10 13:00Z,2026-03-11 13:00Z", "--time-column B", "2026-03-11T13:00:00Z {\"a\""),
        (b"1773147600,1\n1773147601,2", "--names time,value", "2026-03-10T13:00:00Z 1"),
        (br#"[{"n":"a","v":1,"t":-60}]"#, "--sent 2026-03-10T13:01:00Z", "2026-03-10T13:00:00Z 1"),
        (
            b"date,time,value\n2026-03-10,13h45,1",
            "--time-column date --time-column time --time-format %F%n%Hh%M --timezone UTC",
            "2026-03-10T13:45:00Z 1",
        ),
        (&cyrillic, "--encoding windows-1251", "2026-03-10T13:00:00Z Кухня"),
    ];
    for (file, flags, first) in cases {
        let message = read(file, "").expect_err(flags);
        assert!(message.contains(flags.split(' ').next().unwrap()), "{flags}: {message}");
        let rows = read(file, flags).unwrap();
        assert!(rows[0].starts_with(first), "{flags}: {rows:?}");
    }
}

#[test]
fn a_late_row_settles_the_early_ones_unless_rows_disagree() {
    let file = format!("time;value\n{}13/02/2026 00:00Z;1,5\n", "01/02/2026 00:00Z;1,200\n".repeat(1000));
    assert_eq!(read(&file, "").unwrap()[0], "2026-02-01T00:00:00Z 1.2");
    assert!(read(format!("{file}02/13/2026 00:00Z;1\n"), "").unwrap_err().contains("--date-order"));
    assert!(read(format!("{file}13/02/2026 00:00Z;1.5\n"), "").unwrap_err().contains("--decimal"));
}

#[test]
fn the_repeated_hour_follows_the_rows_in_either_direction() {
    let mut clocks = ["01:00", "01:30", "02:00", "02:30", "02:00", "02:30", "03:00", "03:30"];
    for _ in 0..2 {
        let file = format!("time,value\n{}", clocks.map(|clock| format!("2026-10-25 {clock},1\n")).concat());
        assert!(read(&file, "--timezone Europe/Berlin").unwrap_err().contains("--repeated-hour"));
        let mut rows = read(&file, "--timezone Europe/Berlin --repeated-hour in-order").unwrap();
        rows.dedup();
        assert!(rows.len() == 8 && (rows.is_sorted() || rows.iter().rev().is_sorted()), "{rows:?}");
        clocks.reverse();
    }
}

#[test]
fn a_bad_row_is_placed_and_harms_no_other() {
    let file =
        b"ts,a,b\n1773147600,1,\"x\ny\"\n1773147601,\"2,x\n1773147602,oops,x\n\nsoon,1,x\n1773147603,1\n\
        1773147604,1,x,9\n1773147605,NaN,\xff\n1773147606,n/a,\"\xc3\xa9\"\n1773147607,3,\n";
    let rows = read(file, "").unwrap();
    let expected = [
        r#"2026-03-10T13:00:00Z {"a":1,"b":"x\ny"}"#,
        "line 4: a quote",
        "line 5: \"oops\" in the column a",
        "line 7: \"soon\" is not a time",
        "line 8: it has only 2",
        "line 9: it has 4",
        "line 10: it is not valid UTF-8",
        r#"2026-03-10T13:00:06Z {"b":"é"}"#,
        r#"2026-03-10T13:00:07Z {"a":3}"#,
    ];
    assert!(
        rows.len() == 9 && rows.iter().zip(expected).all(|(row, start)| row.starts_with(start)),
        "{rows:#?}"
    );
    let rows = read("{\"ts\":1773147600,\"a\":1}\n{\"ts\":17731\n{\"ts\":1773147602,\"a\":2}", "").unwrap();
    assert!(
        rows[1].starts_with("line 2: it is not valid JSON") && rows[2].ends_with(r#"{"a":2}"#),
        "{rows:?}"
    );
}

#[test]
fn codes_stay_text() {
    let rows = read("ts,zip,sim\n1773147600,01234,89014103211118510720\n1773147601,12345,", "").unwrap();
    assert!(rows[0].ends_with(r#"{"sim":"89014103211118510720","zip":"01234"}"#), "{rows:?}");
    assert!(rows[1].ends_with(r#"{"zip":"12345"}"#), "{rows:?}");
}

#[test]
fn senml_bases_last_to_the_end_of_their_pack() {
    let packs = "[{\"bn\":\"a\",\"bt\":1773147600,\"bv\":10},\n{\"v\":1,\"t\":60}]\n[{\"n\":\"b\",\"v\":1,\"t\":1773147600}]";
    assert_eq!(read(packs, "").unwrap(), ["2026-03-10T13:01:00Z 11", "2026-03-10T13:00:00Z 1"]);
    assert!(read(&packs[..packs.len() - 1], "").unwrap()[2].contains("ends before"));
    assert!(read(packs.replace(":10", ":NaN"), "").unwrap_err().contains("base fields"));
}

#[test]
fn the_importer_counts_good_rows_and_gives_the_same_ids_on_every_pass() {
    let mut options = test_flags::options("").unwrap();
    options.node = Some("lab".parse().unwrap());
    let mut source = Cursor::new("ts,value\n1773147600,1\nsoon,2\n1773147600,1\n");
    let now = "2026-12-01T00:00:00Z".parse().unwrap();
    let mut progress = 0;
    let mut importer = Importer::open(&mut source, &options, now, || progress += 1).unwrap();
    assert_eq!(importer.row_count(), 2);
    assert_eq!(progress, 2);
    assert_eq!(importer.notes(), ["Time: ts", "Numbers: value"]);

    let rows: Vec<_> = importer.rows().unwrap().collect();
    let [(2, Ok((node, first))), (3, Err(ImportError::BadRow(_))), (4, Ok((_, repeat)))] = &rows[..] else {
        panic!("{rows:?}");
    };
    assert_eq!(node.as_str(), "lab");
    assert_eq!(repeat.id.as_ref().unwrap().as_str(), format!("{}-2", first.id.as_ref().unwrap()));
    assert_eq!(importer.rows().unwrap().collect::<Vec<_>>(), rows);
}

const PIECES: [&str; 36] = [
    "time",
    "value",
    "ts",
    ",",
    ",",
    ";",
    "\t",
    "\n",
    "\n",
    "\r",
    "\"",
    "{",
    "}",
    "[",
    "]",
    ":",
    "\\",
    " ",
    "é",
    "1",
    "1,200",
    "-",
    ".",
    "9999-12-31",
    "01/02/03",
    "24:00",
    "Z",
    "+01:00",
    "1773147600",
    "{\"v\":",
    "\0",
    "sep=",
    "=",
    " kW",
    "<trkpt lat='1' lon='2'>",
    "</trkpt>",
];

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(5), cases: 400, ..ProptestConfig::default() })]

    #[test]
    fn any_text_gives_at_most_a_row_a_byte_or_a_message(
        start in prop::sample::select(&["", "time,value\n2026-03-10,1\n", "[{\"n\":\"a\"", "{\"ts\":1773147600}\n", "[[1773147600,", "{\"a\":[", "m a=1\n", "<gpx>", ",result,table,_time\n"][..]),
        pieces in prop::collection::vec(prop::sample::select(&PIECES[..]), 0..40),
        flags in prop::sample::select(&["--timezone UTC", "--no-time", "--names a,time", "--time-format excel"][..]),
    ) {
        let file = start.to_owned() + &pieces.concat();
        match read(&file, flags) {
            Ok(rows) => prop_assert!(rows.len() <= file.len()),
            Err(message) => prop_assert!(!message.is_empty()),
        }
    }

    #[test]
    fn written_cells_are_read_back(cells in prop::collection::vec("[a,;\" \t\r\n'é]{0,6}", 0..5)) {
        let cells = [vec!["first".to_owned()], cells].concat();
        let text = records::csv_line(&cells);
        let lines = (1..).zip(text.split_inclusive('\n').map(|line| Ok(line.to_owned())));
        prop_assert_eq!(records::CsvRecords::new(lines, ',').collect::<Vec<_>>(), [(1, Ok(cells))]);
    }

    #[test]
    fn a_number_has_the_same_value_in_every_locale(whole in 1_000..1_000_000i64, cents in 0..100, locale in 0..4usize) {
        let (group, mark) = [(",", "."), (".", ","), ("\u{a0}", ","), ("'", ".")][locale];
        let cell = format!("-{}{group}{:03}{mark}{cents:02}", whole / 1000, whole % 1000);
        let expected: f64 = format!("-{whole}.{cents:02}").parse().unwrap();
        prop_assert!(matches!(Number::read(&cell), Some(Number::Marked(_, number)) if number == expected));
    }

    #[test]
    fn an_instant_survives_every_offset(second in 700_000_000..1_800_000_000i64, quarter in -48..56i32) {
        let instant = jiff::Timestamp::from_second(second).unwrap();
        let zone = jiff::tz::TimeZone::fixed(jiff::tz::Offset::from_seconds(quarter * 900).unwrap());
        let written = instant.to_zoned_datetime(zone).strftime("%a, %d %b %Y %I:%M:%S %p %z").to_string();
        prop_assert_eq!(read(format!("time;value\n{written};1"), "").unwrap(), [format!("{instant} 1")]);
    }
}
