//! Files in the shapes that devices and other tools write. Their values are invented.

use std::io::{Cursor, Write};

use flate2::write::DeflateEncoder;
use flate2::{Compression, Crc};

use crate::import::{ImportError, Importer, test_flags};

struct Read {
    /// Each row as `NODE TIME CONTENT`, or as `line N: CAUSE`. Times are cut to what follows `2026-`.
    rows: Vec<String>,
    items: Vec<ctxstore_schema::NewItem>,
    notes: String,
}

fn try_read(file: impl AsRef<[u8]>, flags: &str) -> Result<Read, ImportError> {
    let mut options = test_flags::options(flags).unwrap();
    options.node = Some("n".parse().unwrap());
    let mut source = Cursor::new(file.as_ref());
    let mut importer = Importer::open(&mut source, &options, "2026-12-01T00:00:00Z".parse().unwrap(), || {})?;
    let mut read = Read { rows: Vec::new(), items: Vec::new(), notes: importer.notes().join("\n") };
    for (line, row) in importer.rows()? {
        read.rows.push(match row {
            Ok((node, item)) => {
                let time = item.time.unwrap().to_string().replace(":00.000000Z", "").replace("2026-", "");
                let content = String::from_utf8_lossy(item.content.as_ref().unwrap()).into_owned();
                read.items.push(item);
                format!("{node} {time} {content}")
            }
            Err(error) => error.on_line(line).to_string(),
        });
    }
    Ok(read)
}

fn read(file: impl AsRef<[u8]>, flags: &str) -> Read {
    try_read(file, flags).unwrap()
}

fn ids(file: &str, flags: &str) -> Vec<String> {
    read(file, flags).items.iter().map(|item| item.id.as_ref().unwrap().to_string()).collect()
}

/// The flag that the file asks for, and the values that it offers.
fn question(file: impl AsRef<[u8]>, flags: &str) -> (&'static str, Vec<String>) {
    match try_read(file, flags).map(|read| read.rows) {
        Err(ImportError::Ambiguous(cause, question)) => {
            assert!(cause.contains(question.flag), "{cause}");
            (question.flag, question.choices.into_iter().map(|(value, _)| value).collect())
        }
        other => panic!("{other:?}"),
    }
}

fn table(name: &str, cells: &str) -> String {
    let rows = cells.split('|').zip(0..).map(|(cell, n)| format!("{}\t{cell}\n", 1_770_105_600 + n));
    format!("ts\t{name}\n{}", rows.collect::<String>())
}

/// What a column's cells become, as JSON.
fn column(name: &str, cells: &str, flags: &str) -> String {
    let value = |row: &String| match row.split_once("\":") {
        Some((_, value)) => value.trim_end_matches('}').to_owned(),
        None => "bad".to_owned(),
    };
    read(table(name, cells), flags).rows.iter().map(value).collect::<Vec<_>>().join("|")
}

#[test]
fn a_columns_type_is_decided_for_the_column() {
    for (name, cells) in [
        ("a", "ab12cd|7745e1|cc45f1"),
        ("a", "123456|7745e1|991234"),
        ("a", "A12|77|B7"),
        ("a", "1.9.2|1.10|1.9.3"),
        ("a", "1.9|1.10|1.10.1"),
        ("firmware", "1.9|1.10"),
        ("device_id", "12e3|45"),
    ] {
        assert_eq!(column(name, cells, ""), format!("\"{}\"", cells.replace('|', "\"|\"")));
    }
    assert_eq!(column("a", "1e5|2.50|1.5e-3", ""), "100000|2.5|0.0015");
    assert_eq!(column("a", "1.5|1.6|21.521.6|1.7|1.8", ""), "1.5|1.6|bad|1.7|1.8");
    assert_eq!(column("a", "off|off|21.50", ""), r#""off"|"off"|21.5"#);
    assert!(read(table("a", "off|off|21.50"), "").notes.contains("--column NAME=text"));
}

#[test]
fn a_column_that_has_become_text_keeps_its_ids() {
    let file = table("a", "A12|77|B7");
    assert_eq!(ids(&file, ""), ids(&file, "--column a=mixed"));
}

#[test]
fn units_are_taken_off_the_numbers() {
    assert_eq!(column("a", "19.5 °C|undefined|-9°C", ""), "19.5|-9");
    assert_eq!(column("a", "950 W|1.1 kW|5 mW", ""), "950|1100|0.005");
    assert_eq!(column("a", "55,5%|1,200 %", ""), "55.5|1.2");
    assert_eq!(column("a", "12A|14A", ""), r#""12A"|"14A""#);
    assert_eq!(column("a", "12 eggs|3 eggs", "--column a=number"), "12|3");
    assert_eq!(column("a", "20|21|70 °F", ""), "20|21|bad");
    assert_eq!(column("a", "20 °C|70 °F", ""), r#""20 °C"|"70 °F""#);
    assert!(read(table("a", "20 °C|70 °F"), "").notes.contains("units differ: a"));
    assert!(read(table("a", "950 W|1.1 kW"), "").notes.contains("Units: a in W"));
}

#[test]
fn a_zone_in_the_header_beats_the_flag() {
    for zone in ["Date Time, GMT-06:00", "Time (-06:00)", "Time (UTC - 6)", "Time (America/Denver)"] {
        let read = read(format!("\"{zone}\",value\n06/21/2026 12:00:00 PM,1"), "--timezone America/Chicago");
        assert_eq!(read.rows, ["n 06-21T18:00 1"], "{zone}");
        assert!(read.notes.contains("--timezone is not used"));
    }
}

#[test]
fn a_time_of_day_is_read_or_stops_the_import() {
    for file in [
        "Date,\"Time, GMT+02:00\",value\n06.21.2026,11:00:00 odp.,1",
        "Date,Time,value\n2026-06-21 00:00:00,21:00,1",
        "Date,value,Heure\n2026-06-21,1,21:00",
    ] {
        assert_eq!(read(file, "--timezone UTC").rows, ["n 06-21T21:00 1"], "{file}");
    }
    for file in [
        "Date,\"Time, GMT+02:00\",value\n2026-06-21,11:00:00 ip.,1",
        "Date,Time (local),value\n2026-06-21,1100,1\n2026-06-21,1115,1",
        "Date,hour,value\n2026-06-21,11,1\n2026-06-21,12,1",
        "Date,value,when\n2026-06-21,1,11:00\n2026-06-21,1,11:15",
    ] {
        assert_eq!(question(file, "--timezone UTC"), ("time-column", vec!["Date".to_owned()]), "{file}");
    }
    let daily = "Date,rain,sunrise,run time\n2026-06-21,1,04:43,12.50\n2026-06-22,0,04:44,3";
    assert!(read(daily, "--timezone UTC").rows[1].starts_with("n 06-22T00:00 "));
}

#[test]
fn each_entity_of_home_assistant_gets_a_node_and_its_own_type() {
    let states = [("s.t", "11.5"), ("s.t", "unavailable"), ("s.t", "12"), ("b.door", "on")];
    let time = "2026-02-03T08:00:00+00:00";
    let expected = [
        r#"n/s.t 02-03T08:00 {"entity_id":"s.t","state":11.5}"#,
        r#"n/s.t 02-03T08:00 {"entity_id":"s.t","state":12}"#,
        r#"n/b.door 02-03T08:00 {"entity_id":"b.door","state":"on"}"#,
    ];
    let lines = states.map(|(entity, state)| format!("{entity},{state},{time}\n"));
    let csv = |lines: &[String]| format!("entity_id,state,last_changed\n{}", lines.concat());
    assert_eq!(read(csv(&lines), "").rows, expected);
    assert!(read(csv(&lines[..1]), "").rows[0].starts_with("n 02-03"));

    let [a, b, c, d] = states.map(|(_, state)| format!(r#""state":"{state}","last_changed":"{time}""#));
    let minimal =
        format!(r#"[[{{"entity_id":"s.t",{a}}},{{{b}}},{{{c}}}],[],[{{"entity_id":"b.door",{d}}}]]"#);
    assert_eq!(read(minimal, "").rows, expected);
}

#[test]
fn columns_name_nodes() {
    let rows = read(
        "ts,room,what,value\n1770105600,a/b,t,1\n1770105600,,t,2",
        "--node-column room --node-column what",
    )
    .rows;
    assert_eq!(rows, ["n/a%2Fb/t 02-03T08:00 1", "line 3: the value that names its node is missing"]);
    let json = r#"{"ts":1770105600,"device":{"id":7}}"#;
    assert!(read(json, "--node-column device.id").rows[0].starts_with("n/7 "));
    assert!(try_read(json, "--node-column name").is_err_and(|error| error.to_string().contains("no column")));
}

#[test]
fn times_and_rows_are_found_inside_json() {
    let expected = [r#"n 02-03T08:00 {"value":19.5}"#, r#"n 02-03T08:20 {"value":19.9}"#];
    for file in [
        "[[1770105600000,19.5],[1770106200000,null],[1770106800000,19.9]]",
        "[\n [\n  1770105600,\n  19.5\n ],\n [1770106800, 19.9]\n]",
        r#"{"meta":{"date":"2026-01-01T00:00Z"},"data":{"points":[[1770105600,19.5],[1770106800,19.9]]}}"#,
        r#"{"hourly":{"time":["2026-02-03T08:00Z","2026-02-03T08:20Z"],"value":[19.5,19.9]}}"#,
        "{\"tst\":1770105600,\"value\":19.5}\n{\"tst\":1770106800,\"value\":19.9}",
    ] {
        assert_eq!(read(file, "").rows, expected, "{file}");
    }
    let feeds = r#"{"channel":{"created_at":"2024-01-05T10:00:00Z"},
        "feeds":[{"created_at":"2026-02-03T08:00:00Z","entry_id":1,"field1":"19.7\r\n"}]}"#;
    let feeds = feeds.replace("\n ", " ");
    assert_eq!(read(feeds, "").rows, [r#"n 02-03T08:00 {"entry_id":1,"field1":19.7}"#]);

    let nested = r#"{"params":{"energy":{"minute_ts":1770105599},"ts":1770105600.25}}"#;
    assert_eq!(ids(nested, ""), ids(&nested.replace(':', ": "), ""));
    for flags in ["", "--time-column params.ts"] {
        assert_eq!(read(nested, flags).rows, [format!("n 02-03T08:00:00.250000Z {nested}")]);
    }
    let two = r#"{"a":[[1770105600,1]],"b":[[1770105600,2]]}"#;
    assert_eq!(question(two, ""), ("rows", vec!["a".to_owned(), "b".to_owned()]));
    assert_eq!(read(two, "--rows b --names ts,x").rows, [r#"n 02-03T08:00 {"x":2}"#]);
}

#[test]
fn a_list_that_would_fill_the_memory_is_refused() {
    let list = format!("{{\"a\":[{}1]}}", "1,".repeat(4_000_000));
    assert!(try_read(list, "").is_err_and(|error| error.to_string().contains("4000000 values")));
    let row = format!("[[1770105600,1],[1770105600{}]]", ",1".repeat(2000));
    assert!(read(row, "").rows[1].ends_with("more than 2000 entries"));
}

#[test]
fn a_failed_reading_costs_only_its_field() {
    let read = read(r#"{"ts":1770105600,"probe":{"t":nan},"power":"41"}"#, "--column power=number");
    assert_eq!(read.rows, [r#"n 02-03T08:00 {"power":41,"probe":{"t":null}}"#]);
    assert!(read.notes.contains("became null: 1"));
}

#[test]
fn what_cannot_be_searched_plainly_is_noted() {
    let names: Vec<_> = (1..=140).map(|n| format!("ch{n:03}")).collect();
    let wide = format!("ts,{}\n1770105600{}", names.join(","), ",1".repeat(140));
    assert!(read(wide, "").notes.contains("cannot be searched: \"ch129\""));
    assert!(read(r#"{"ts":1770105600,"id":77}"#, "").notes.contains("write attr.id."));
}

#[test]
fn each_table_of_an_influxdb_query_has_its_own_header() {
    let query = |stop: &str| {
        format!(
            "#group,false,false,true,false,false,true,true\n\
             #datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,double,string,string\n\
             #default,_result,,,,,,007\n\
             ,result,table,_stop,_time,_value,_field,room\n\
             ,,0,{stop},2026-02-03T08:00:00Z,19.5,temp,\n\
             ,,0,{stop},2026-02-03T08:10:00Z,,temp,\n\n\
             #datatype,string,long,dateTime:RFC3339,boolean,string,string\n\
             ,result,table,_time,_value,_field,meter\n\
             ,,1,2026-02-03T08:00:00Z,true,on,1.10\n"
        )
    };
    let file = query("2026-02-04T00:00:00Z");
    let expected = [
        r#"n 02-03T08:00 {"_field":"temp","_value":19.5,"room":"007"}"#,
        r#"n 02-03T08:00 {"_field":"on","_value":true,"meter":"1.10"}"#,
    ];
    assert_eq!(read(&file, "").rows, expected);
    assert_eq!(read(&file, "--header-line 4").rows, expected);
    assert_eq!(ids(&file, ""), ids(&query("2026-02-05T00:00:00Z"), ""));
    assert!(read(&file, "").notes.contains("--node-column _field"));
    assert_eq!(read(&file, "--node-column _field --value-column _value").rows[0], "n/temp 02-03T08:00 19.5");
}

#[test]
fn line_protocol_names_a_node_for_each_series() {
    let file = "# DDL\nCREATE DATABASE db\n# DML\n# CONTEXT-DATABASE: db\n\
        climate,room=attic,floor=2 temp=19.50,hum=55i 1770105600000000001\n\
        °C,domain=sensor,entity_id=shed value=3 1770105600\nclimate temp=1\n";
    let points = read(file, "");
    assert_eq!(points.rows[0], r#"n/climate/2/attic 02-03T08:00 {"temp":19.50,"hum":55}"#);
    assert_eq!(points.rows[1], r#"n/sensor/shed 02-03T08:00 {"value":3}"#);
    assert!(points.rows[2].starts_with("line 7: it has no timestamp"));
    assert_eq!(ids(file, ""), ["2026-02-03T08:00:00.000000001Z", "2026-02-03T08:00:00.000000Z"]);
    assert_eq!(points.items[0].attributes["floor"], "2".into());
    assert_eq!(points.items[1].attributes["unit"], "°C".into());

    assert_eq!(question("m a=1 491696", "").0, "precision");
    assert_eq!(read("m a=1 491696", "--precision h").rows, [r#"n/m 02-03T08:00 {"a":1}"#]);
    let two = format!("{file}# CONTEXT-DATABASE: other\n");
    assert!(try_read(two, "").is_err_and(|error| error.to_string().contains("would be mixed")));
}

#[test]
fn gpx_gives_located_items_up_to_where_it_is_cut() {
    let file = "<?xml version=\"1.0\"?>\n<gpx><metadata><time>2020-01-01T00:00:00Z</time></metadata>\n\
        <wpt lat=\"1\" lon=\"2\"/><trk><name>Walk</name><trkseg>\n\
        <trkpt lat=\"10.5\" lon=\"-20\"><ele>40.0</ele><time>2026-02-03T08:00:00Z</time><name>A &amp; B</name>\n\
        <extensions><g:x><g:hr>91</g:hr></g:x></extensions></trkpt>\n\
        <trkpt lat=\"91\" lon=\"0\"><time>2026-02-03T08:00:00Z</time></trkpt>\n<trkpt lat=\"1";
    let track = read(file, "");
    assert_eq!(track.rows[0], "line 3: it has no time");
    assert_eq!(track.rows[1], r#"n 02-03T08:00 {"ele":40,"hr":91,"lat":10.5,"lon":-20,"name":"A & B"}"#);
    assert!(track.rows[2].starts_with("line 6: ") && track.rows[3].starts_with("line 7: the XML"));
    let place = track.items[0].location.as_ref().unwrap();
    assert_eq!((place.point(), place.alt), (Some((10.5, -20.0)), Some(40.0)));
    assert!(
        try_read("<?xml version=\"1.0\"?><kml/>", "").is_err_and(|it| it.to_string().contains("only GPX"))
    );
}

fn zip(parts: &[(String, String)]) -> Vec<u8> {
    let (mut file, mut directory) = (Vec::new(), Vec::new());
    for (name, text) in parts {
        let mut packer = DeflateEncoder::new(Vec::new(), Compression::fast());
        packer.write_all(text.as_bytes()).unwrap();
        let packed = packer.finish().unwrap();
        let mut crc = Crc::new();
        crc.update(text.as_bytes());
        let sizes =
            [crc.sum(), packed.len() as u32, text.len() as u32, name.len() as u32].map(u32::to_le_bytes);
        let header = [&[20, 0, 0, 0, 8, 0, 0, 0, 33, 0][..], &sizes.concat()].concat();
        let offset = (file.len() as u32).to_le_bytes();
        directory.extend([b"PK\x01\x02\x14\0", &header[..], &[0; 10], &offset, name.as_bytes()].concat());
        file.extend([b"PK\x03\x04", &header[..], name.as_bytes(), &packed].concat());
    }
    let count = (parts.len() as u16).to_le_bytes();
    let extent = [directory.len() as u32, file.len() as u32].map(u32::to_le_bytes).concat();
    [&file[..], &directory, b"PK\x05\x06\0\0\0\0", &count, &count, &extent, &[0, 0]].concat()
}

/// Rows are separated by `\n` and cells by `|`. A cell is a number, `@` and a time in days, or text.
fn workbook(sheets: &[&str]) -> Vec<u8> {
    let cell = |row: u32, (text, column): (&str, char)| match (text.strip_prefix('@'), text.parse::<f64>()) {
        _ if text.is_empty() => String::new(),
        (Some(days), _) => format!("<c r='{column}{row}' s='1'><v>{days}</v></c>"),
        (_, Ok(_)) => format!("<c r='{column}{row}'><v>{text}</v></c>"),
        _ => format!("<c r='{column}{row}' t='inlineStr'><is><t>{text}</t></is></c>"),
    };
    let row = |(cells, n): (&str, u32)| {
        format!(
            "<row r='{n}'>{}</row>",
            cells.split('|').zip('A'..).map(|it| cell(n, it)).collect::<String>()
        )
    };
    let kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let (mut parts, mut names, mut links) = (Vec::new(), String::new(), String::new());
    for (rows, n) in sheets.iter().zip(1..) {
        let rows: String = rows.lines().zip(1..).map(row).collect();
        parts.push((
            format!("xl/worksheets/{n}.xml"),
            format!("<worksheet><sheetData>{rows}</sheetData></worksheet>"),
        ));
        names += &format!("<sheet name='S{n}' sheetId='{n}' r:id='r{n}'/>");
        links += &format!("<Relationship Id='r{n}' Type='{kind}/worksheet' Target='worksheets/{n}.xml'/>");
    }
    let root = format!("<Relationship Id='r' Type='{kind}/officeDocument' Target='xl/workbook.xml'/>");
    let styles = "<styleSheet><cellXfs><xf numFmtId='0'/><xf numFmtId='22'/></cellXfs></styleSheet>";
    parts.extend([
        ("_rels/.rels".into(), format!("<Relationships>{root}</Relationships>")),
        ("xl/workbook.xml".into(), format!("<workbook xmlns:r='{kind}'><sheets>{names}</sheets></workbook>")),
        ("xl/_rels/workbook.xml.rels".into(), format!("<Relationships>{links}</Relationships>")),
        ("xl/styles.xml".into(), styles.into()),
    ]);
    zip(&parts)
}

#[test]
fn a_workbook_reads_as_its_table() {
    let log = "Logger 7\n\nTime|A|B\n@46056.33333333334|1.234|2,5\n@46057|0.30000000000000004\nsoon|1|2";
    let rows = read(workbook(&["", "Read me\nfirst", log]), "--timezone UTC").rows;
    assert_eq!(rows[..2], [r#"n 02-03T08:00 {"a":1.234,"b":2.5}"#, r#"n 02-04T00:00 {"a":0.3}"#]);
    assert!(rows[2].starts_with("line 6: "));

    let two = workbook(&[log, "Date|Time|Value\n@46056|@0.375|7"]);
    assert_eq!(question(&two, ""), ("sheet", vec!["S1".to_owned(), "S2".to_owned()]));
    assert_eq!(read(&two, "--sheet s2 --timezone UTC").rows, ["n 02-03T09:00 7"]);
    assert!(try_read(&two[..200], "").is_err_and(|error| error.to_string().contains("xlsx")));
}

#[test]
fn a_workbook_that_unpacks_past_the_limit_is_refused() {
    let part = zip(&[("xl/sharedStrings.xml".into(), " ".repeat(4 << 20))]);
    assert!(try_read(part.repeat(65), "").is_err_and(|error| error.to_string().contains("unpacks to more")));
}
