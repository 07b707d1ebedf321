//! Reads GPX. Each point of a track or a route, and each waypoint, becomes an item with a location.
//!
//! The content has the point's `lat` and `lon`, and the text of each element in it by its name, also of a maker's
//! extensions, such as the heart rate `hr`.

use std::io::{BufReader, Read};

use ctxstore_schema::{Attributes, Invalid, Location, Time, Value};
use quick_xml::Reader;
use quick_xml::escape::resolve_xml_entity;
use quick_xml::events::{BytesStart, Event};

use super::columns::composed;
use super::error::ImportError;
use super::options::ImportOptions;
use super::records::MAX_LINE_BYTES;
use super::row::{ParsedRow, ParsedRows};
use super::table::{MAX_COLUMNS, item_of};
use super::text::{TextFile, trim};
use super::times::TimeParser;

const POINTS: [&str; 3] = ["trkpt", "rtept", "wpt"];
const TEXTS: [&str; 7] = ["name", "desc", "cmt", "sym", "type", "src", "fix"];

/// The name of the first element, if text that starts so is XML.
pub(super) fn root_of(start: &str) -> Option<String> {
    let start = trim(start);
    let mut reader = Reader::from_str(start);
    while start.starts_with('<') {
        match reader.read_event() {
            Ok(Event::Start(root) | Event::Empty(root)) => {
                let name = root.local_name().into_inner();
                // Some loggers write their header as `<time>,<temp>`.
                return (name == "gpx" || start.starts_with("<?xml")).then(|| name.to_owned());
            }
            Ok(Event::Eof) | Err(_) => break,
            Ok(_) => {}
        }
    }
    None
}

pub(super) fn rows<'a>(
    text: &'a mut TextFile<'_>,
    options: &'a ImportOptions,
    now: Time,
) -> Result<ParsedRows<'a>, ImportError> {
    let mut reader = Reader::from_reader(text.reader()?.bytes);
    reader.config_mut().expand_empty_elements = true;
    let time_parser = (!options.no_time).then(|| TimeParser::new(options, now));
    Ok(Box::new(Points { reader, time_parser, line: 1, depth: 0, has_ended: false }))
}

struct Points<'a> {
    reader: Reader<BufReader<Box<dyn Read + 'a>>>,
    time_parser: Option<TimeParser<'a>>,
    line: usize,
    depth: usize,
    has_ended: bool,
}

/// A point whose end has not come.
struct OpenPoint {
    line: usize,
    depth: usize,
    place: Result<Location, ImportError>,
    time: String,
    values: Attributes,
}

fn place_of(point: &BytesStart<'_>) -> Result<Location, ImportError> {
    let degrees = |name: &str| {
        let attribute = point.try_get_attribute(name).ok().flatten();
        let text = attribute.map(|attribute| attribute.value).unwrap_or_default();
        let number = text.trim().parse().ok().filter(|number: &f64| number.is_finite());
        number.ok_or_else(|| {
            ImportError::BadRow(format!("its {name} {} is not a number", Invalid::quote(&text)))
        })
    };
    Ok(Location::at(degrees("lat")?, degrees("lon")?))
}

impl OpenPoint {
    fn add(&mut self, name: &str, text: &str) {
        let number = text.parse().ok().filter(|number: &f64| number.is_finite() && !TEXTS.contains(&name));
        if name == "time" {
            self.time = text.to_owned();
        } else if self.values.len() < MAX_COLUMNS {
            let value = number.map_or_else(|| Value::text(&composed(text)), Value::Number);
            self.values.entry(name.to_owned()).or_insert(value);
        }
    }

    fn finish(mut self, time_parser: Option<&mut TimeParser<'_>>) -> Result<ParsedRow, ImportError> {
        let mut place = self.place?;
        place.alt = self.values.get("ele").and_then(Value::as_number);
        for (name, degrees) in [("lat", place.lat), ("lon", place.lon)] {
            self.values.extend(degrees.map(|degrees| (name.to_owned(), Value::Number(degrees))));
        }
        let mut item = item_of(self.values, None)?.with_location(place);
        item.time = time_parser.map(|parser| parser.read(&self.time)).transpose()?;
        Ok(ParsedRow::new(None, item))
    }
}

impl Points<'_> {
    /// An error here leaves the rest of the file unreadable.
    fn next_point(&mut self) -> Result<Option<OpenPoint>, String> {
        let mut buffer = Vec::new();
        let mut point = None::<OpenPoint>;
        let mut text = String::new();
        loop {
            buffer.clear();
            let event = self.reader.read_event_into(&mut buffer).map_err(|error| error.to_string())?;
            let line = self.line;
            self.line += event.matches('\n').count();
            match event {
                Event::Start(element) => {
                    self.depth += 1;
                    text.clear();
                    if point.is_none() && POINTS.contains(&element.local_name().into_inner()) {
                        let (depth, place) = (self.depth, place_of(&element));
                        point = Some(OpenPoint {
                            line,
                            depth,
                            place,
                            time: String::new(),
                            values: Attributes::new(),
                        });
                    }
                }
                Event::End(element) => {
                    let is_its_end = point.as_ref().is_some_and(|point| point.depth == self.depth);
                    self.depth = self.depth.saturating_sub(1);
                    match &mut point {
                        Some(_) if is_its_end => return Ok(point),
                        Some(point) if !trim(&text).is_empty() => {
                            point.add(element.local_name().into_inner(), trim(&text));
                        }
                        _ => {}
                    }
                    text.clear();
                }
                Event::Eof if self.depth == 0 => return Ok(None),
                Event::Eof => return Err("the file is cut short".to_owned()),
                _ if point.is_none() => {}
                Event::Text(piece) => text.push_str(&piece.xml10_content()),
                Event::CData(piece) => text.push_str(&piece.xml10_content()),
                Event::GeneralRef(name) => match name.resolve_char_ref().ok().flatten() {
                    Some(c) => text.push(c),
                    None => text.push_str(resolve_xml_entity(&name).unwrap_or(&format!("&{};", &*name))),
                },
                _ => {}
            }
            if text.len() > MAX_LINE_BYTES {
                return Err(format!("an element has more than {MAX_LINE_BYTES} bytes of text"));
            }
        }
    }
}

impl Iterator for Points<'_> {
    type Item = (usize, Result<ParsedRow, ImportError>);

    fn next(&mut self) -> Option<Self::Item> {
        if self.has_ended {
            return None;
        }
        Some(match self.next_point().transpose()? {
            Ok(point) => (point.line, point.finish(self.time_parser.as_mut())),
            Err(cause) => {
                self.has_ended = true;
                (self.line, Err(ImportError::BadRow(format!("the XML cannot be read from here on: {cause}"))))
            }
        })
    }
}
