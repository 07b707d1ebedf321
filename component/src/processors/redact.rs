//! Applying a route's `set` and `drop` inside content, so that content and attributes say the same.

use ctxstore_schema::xml::{self, Xml};
use ctxstore_schema::{Attributes, Invalid, Item, Location, MediaType, NewItem, content};
use minidom::{Element, Node};
use serde_json::Value as Json;

/// The attributes from which an item takes a location.
const COORDINATES: [&str; 5] = ["lat", "lon", "lng", "latitude", "longitude"];

/// Whether the field at a dotted path is dropped, itself or with one above it. List indexes may be left
/// out of a dropped path: `beds.patient` drops `beds.0.patient`.
pub(super) fn is_dropped(drop: &[&str], path: &str) -> bool {
    let is_index = |part: &&str| !part.is_empty() && part.bytes().all(|b| b.is_ascii_digit());
    let covers = |dropped: &str, parts: &mut dyn Iterator<Item = &str>| {
        dropped.split('.').all(|part| parts.next() == Some(part))
    };
    drop.iter().any(|&dropped| {
        covers(dropped, &mut path.split('.'))
            || covers(dropped, &mut path.split('.').filter(|part| !is_index(part)))
            || (drops_coordinates(dropped) && COORDINATES.contains(&path))
    })
}

fn drops_coordinates(dropped: &str) -> bool {
    matches!(dropped, "location" | "location.lat" | "location.lon")
}

/// Whether a field of a location is dropped: as `location.room`, as plain `room`, or with the whole.
fn drops_from_location(drop: &[&str], field: &str) -> bool {
    let names = if matches!(field, "lat" | "lon") { vec!["lat", "lon"] } else { vec![field] };
    names.iter().any(|name| is_dropped(drop, name) || is_dropped(drop, &format!("location.{name}")))
}

/// What is left of a location.
pub(super) fn location(mut location: Location, drop: &[&str]) -> Option<Location> {
    Location::FIELDS
        .iter()
        .filter(|field| drops_from_location(drop, field))
        .for_each(|field| location.unset(field));
    (location != Location::default()).then_some(location)
}

pub(super) struct Changes<'a> {
    pub set: &'a Attributes,
    pub drop: &'a [&'a str],
}

impl Changes<'_> {
    /// Whether content of this type has to be edited.
    pub fn touch(&self, media: &MediaType, item: &Item) -> bool {
        if media.is_json() || media.is_xml() {
            return !self.set.is_empty() || !self.drop.is_empty();
        }
        if item.content.as_deref().is_some_and(|content| self.drops_from_json_text(media, content)) {
            return true;
        }
        // The one field of other text is its `value`.
        media.is_textual()
            && (self.drop.contains(&"value")
                || (self.set.contains_key("value") && item.attributes.contains_key("value")))
    }

    /// Edits the item's content, which [`Changes::touch`] has said they do.
    pub fn edit(&self, item: &mut NewItem) -> Result<(), Invalid> {
        let (Some(media), Some(bytes)) = (&item.content_type, &item.content) else { return Ok(()) };
        let text = content::decode(bytes, item.charset.as_deref());
        let text =
            text.ok_or_else(|| Invalid::new("its content is not valid text, so it cannot be edited"))?;
        let edited = if media.is_json() || self.drops_from_json_text(media, bytes) {
            self.edit_json(content::repair_json(&text).as_deref().unwrap_or(&text))?
        } else if media.is_xml() {
            Some(self.edit_xml(xml::parse(text.as_bytes())?)?)
        } else {
            self.set.get("value").map(ToString::to_string)
        };
        item.content = edited.map(Into::into);
        item.charset = None;
        Ok(())
    }

    /// Plain text that spells a JSON object has its fields too, and a dropped one must not stay in it.
    fn drops_from_json_text(&self, media: &MediaType, bytes: &[u8]) -> bool {
        let drops_fields = !self.drop.is_empty() && !self.drop.contains(&"value");
        drops_fields && media.as_str() == "text/plain" && content::is_json_object(bytes)
    }

    fn edit_json(&self, text: &str) -> Result<Option<String>, Invalid> {
        let mut json: Json = serde_json::from_str(text)
            .map_err(|error| Invalid::new(format!("its JSON cannot be edited: {error}")))?;
        let as_json = |value| serde_json::to_value(value).unwrap_or_default();
        if !json.is_object() && !json.is_array() {
            let kept = (!self.drop.contains(&"value")).then_some(json);
            return Ok(self.set.get("value").map(as_json).or(kept).map(|json| json.to_string()));
        }
        self.drop_json("", &mut json);
        self.set.iter().for_each(|(path, value)| set_json(&mut json, path, as_json(value)));
        Ok(Some(json.to_string()))
    }

    fn drop_json(&self, path: &str, json: &mut Json) {
        let keep = |key: &str, field: &mut Json| {
            let path = below(path, key);
            self.drop_json(&path, field);
            !is_dropped(self.drop, &path)
        };
        match json {
            Json::Object(fields) => fields.retain(|key, field| keep(key, field)),
            Json::Array(entries) => {
                let mut indexes = 0..;
                entries.retain_mut(|entry| keep(&indexes.next().unwrap_or(0).to_string(), entry));
            }
            _ => {}
        }
    }

    fn edit_xml(&self, mut root: Element) -> Result<String, Invalid> {
        if root.is("json", xml::ns::JSON) {
            let edited = self.edit_json(&root.text())?;
            root.take_nodes();
            root.append_text(edited.unwrap_or_else(|| "null".to_owned()));
        } else if root.is("geoloc", xml::ns::GEOLOC) {
            let kept = |node: &Node| {
                node.as_element().is_some_and(|field| !drops_from_location(self.drop, field.name()))
            };
            root.take_nodes().into_iter().filter(kept).for_each(|field| root.append_node(field));
        } else {
            self.edit_element("", &mut root);
        }
        let mut written = Xml::new();
        written.element(&root).map(|()| written.as_str().to_owned())
    }

    /// A field that the element has is dropped or set; none is added.
    fn edit_element(&self, path: &str, element: &mut Element) {
        element.attrs_mut().retain(|_, name, value| {
            let path = below(path, name);
            if let Some(new) = self.set.get(&path) {
                *value = new.to_string();
            }
            !is_dropped(self.drop, &path)
        });
        let own = if path.is_empty() { "value" } else { path };
        let new_text = self.set.get(own).filter(|_| !element.text().trim().is_empty());
        for node in element.take_nodes() {
            match node {
                Node::Element(child) if is_dropped(self.drop, &below(path, child.name())) => {}
                Node::Element(mut child) => {
                    self.edit_element(&below(path, child.name()), &mut child);
                    element.append_child(child);
                }
                Node::Text(_) if new_text.is_some() || is_dropped(self.drop, own) => {}
                text => element.append_node(text),
            }
        }
        if let Some(new) = new_text {
            element.append_text(new.to_string());
        }
    }
}

fn below(path: &str, key: &str) -> String {
    if path.is_empty() { key.to_owned() } else { format!("{path}.{key}") }
}

/// Sets the field that a dotted path names. A path that leads nowhere becomes a key of the last object on it.
fn set_json(json: &mut Json, path: &str, value: Json) {
    let (head, rest) = path.split_once('.').map_or((path, None), |(head, rest)| (head, Some(rest)));
    let next = match json {
        Json::Object(fields) => {
            let leads_on = rest.is_some()
                && !fields.contains_key(path)
                && fields.get(head).is_some_and(|f| f.is_object() || f.is_array());
            if !leads_on {
                fields.insert(path.to_owned(), value);
                return;
            }
            fields.get_mut(head)
        }
        Json::Array(entries) => head.parse().ok().and_then(|index: usize| entries.get_mut(index)),
        _ => None,
    };
    match (next, rest) {
        (Some(next), Some(rest)) => set_json(next, rest, value),
        (Some(next), None) => *next = value,
        (None, _) => {}
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn edited(media: &str, content: &str, set: &[(&str, f64)], drop: &[&str]) -> Option<String> {
        let set = set.iter().map(|&(key, number)| (key.to_owned(), number.into())).collect();
        let mut item = NewItem::new(media.parse().unwrap(), content.to_owned());
        Changes { set: &set, drop }.edit(&mut item).unwrap();
        item.content.map(|bytes| String::from_utf8(bytes.to_vec()).unwrap())
    }

    #[test]
    fn a_dropped_field_leaves_json_wherever_its_path_reaches() {
        let ward =
            r#"{"beds":[{"patient":"x","t":1},{"patient":{"name":"y"}}],"beds.patient":"z","patients":2}"#;
        assert_eq!(
            edited("application/json", ward, &[], &["beds.patient"]).unwrap(),
            r#"{"beds":[{"t":1},{}],"patients":2}"#
        );
        assert_eq!(
            edited("application/json", r#"[{"patient":"x","t":1}]"#, &[], &["patient"]).unwrap(),
            r#"[{"t":1}]"#
        );
        assert_eq!(
            edited("application/json", r#"{"lat":1,"lng":2,"t":3}"#, &[], &["location"]).unwrap(),
            r#"{"t":3}"#
        );
        assert_eq!(edited("application/json", "\"x\"", &[], &["value"]), None);
    }

    #[test]
    fn set_rewrites_the_content_it_was_read_from() {
        assert_eq!(edited("text/plain", "20", &[("value", 68.0)], &[]).unwrap(), "68");
        let set = [("a.t", 68.0), ("f", 1.5)];
        assert_eq!(
            edited("application/json", r#"{"a":{"t":20}}"#, &set, &[]).unwrap(),
            r#"{"a":{"t":68},"f":1.5}"#
        );
    }

    #[test]
    fn xml_loses_dropped_attributes_and_elements() {
        let reading = "<r xmlns='urn:x' patient='p' unit='C'><patient>q</patient>20</r>";
        let root = xml::parse(
            edited("application/xml", reading, &[("value", 68.0)], &["patient"]).unwrap().as_bytes(),
        )
        .unwrap();
        assert_eq!(root, xml::parse(b"<r xmlns='urn:x' unit='C'>68</r>").unwrap());
    }

    #[test]
    fn a_location_loses_both_coordinates_or_neither() {
        let mut place = Location::at(1.0, 2.0);
        place.room = Some("7".to_owned());
        assert_eq!(location(place.clone(), &["lat"]).unwrap().fields().count(), 1);
        assert_eq!(location(place.clone(), &["room"]), Some(Location::at(1.0, 2.0)));
        assert_eq!(location(place, &["location"]), None);
    }
}
