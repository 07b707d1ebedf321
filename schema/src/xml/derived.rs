use minidom::Element;

use super::ns;
use crate::Location;
use crate::content::DerivedAttributes;

/// What a small XML payload adds to its item: the root's attributes, its text as `value`, and text
/// leaves by dotted path. XEP-0335 JSON counts as JSON, and an XEP-0080 `geoloc` as a location.
pub fn derived_attributes(root: &Element) -> DerivedAttributes {
    let mut derived = DerivedAttributes::default();
    if root.is("json", ns::JSON) {
        derived.add_json(&root.text());
    } else if root.is("geoloc", ns::GEOLOC) {
        let mut location = Location::default();
        for field in root.children() {
            // The payload of a plain node is the publisher's business: an odd field is left out.
            let _ = location.set(field.name(), &field.text());
        }
        derived.location = location.check().is_ok().then(|| Box::new(location));
    } else {
        add(&mut derived, "", root);
    }
    derived
}

fn add(derived: &mut DerivedAttributes, path: &str, element: &Element) {
    let below = |name: &str| if path.is_empty() { name.to_owned() } else { format!("{path}.{name}") };
    for ((namespace, name), value) in element.attrs() {
        if namespace.is_none() {
            derived.add_text(&below(name), value);
        }
    }
    derived.add_text(if path.is_empty() { "value" } else { path }, &element.text());
    for child in element.children() {
        add(derived, &below(child.name()), child);
    }
}
