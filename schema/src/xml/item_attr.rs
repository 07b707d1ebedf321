//! `<item-attr>`: an item's attributes as a data form, its location, and whatever else came with them.

use minidom::Element;

use super::form::values;
use super::{MAX_DEPTH, Xml, ns, parse_within, read_flag};
use crate::{Attributes, Invalid, Location, NewItem, Value};

/// Reads the attributes in a data form. Also returns the children that are none, such as lists.
pub fn read_attributes(form: &Element) -> Result<(Attributes, Vec<&Element>), Invalid> {
    let mut attributes = Attributes::new();
    let mut others = Vec::new();
    for child in form.children() {
        let single = !child.attr("type").is_some_and(|kind| kind.ends_with("-multi"));
        let var = child
            .attr("var")
            .filter(|&var| single && var != "FORM_TYPE" && child.is("field", ns::DATA_FORMS));
        let mut texts = values(child);
        let (Some(var), Some(text), None) = (var, texts.next(), texts.next()) else {
            others.push(child);
            continue;
        };
        let refuse =
            |problem: String| Invalid::new(format!("the attribute {}: {problem}", Invalid::quote(var)));
        let value = read_value(child, &text).map_err(|error| refuse(error.to_string()))?;
        if attributes.insert(var.to_owned(), value).is_some() {
            return Err(refuse("it is given twice".to_owned()));
        }
    }
    Ok((attributes, others))
}

fn read_value(field: &Element, text: &str) -> Result<Value, Invalid> {
    let datatype = field.get_child("validate", ns::VALIDATE).and_then(|validate| validate.attr("datatype"));
    match (field.attr("type"), datatype) {
        (Some("boolean"), _) | (_, Some("xs:boolean")) => read_flag(text).map(Value::Bool),
        (_, Some("xs:string")) => Ok(Value::text(text)),
        (_, Some("xs:dateTime")) => text.trim().parse().map(Value::Time),
        (
            _,
            Some("xs:double" | "xs:decimal" | "xs:integer" | "xs:long" | "xs:int" | "xs:short" | "xs:byte"),
        ) => {
            let number = text.trim().parse().map(Value::Number);
            number.map_err(|_| Invalid::new(format!("{} is not a number", Invalid::quote(text))))
        }
        _ => Ok(Value::infer(text)),
    }
}

/// Writes attributes as the fields of a data form. Text that looks like another type is marked (XEP-0122).
pub fn write_attributes(xml: &mut Xml, attributes: &Attributes) {
    for (key, value) in attributes {
        let kind = matches!(value, Value::Bool(_)).then_some("boolean");
        xml.tag("field").attr("var", key).optional("type", kind).children(|xml| {
            if value.as_text().is_some_and(|text| Value::infer(text) != *value) {
                xml.tag_in("validate", ns::VALIDATE).attr("datatype", "xs:string");
            }
            xml.tag("value").text(value);
        });
    }
}

/// Reads the children of `<item-attr>` into the item.
pub(super) fn read_item_attr(item_attr: &Element, item: &mut NewItem) -> Result<(), Invalid> {
    let mut odd_fields = None;
    let mut extensions = Vec::new();
    for child in item_attr.children() {
        if child.is("x", ns::DATA_FORMS) && odd_fields.is_none() {
            let (attributes, others) = read_attributes(child)?;
            item.attributes = attributes;
            odd_fields = Some(others);
        } else if child.is("geoloc", ns::GEOLOC) || child.is("physloc", ns::PHYSLOC) {
            read_location(child, item.location.get_or_insert_default())?;
        } else {
            extensions.push(child);
        }
    }
    item.location.take_if(|location| location.fields().next().is_none());

    // The first form that is kept continues the form of the attributes.
    let odd_fields = odd_fields.unwrap_or_default();
    let mut kept = Xml::new();
    if !odd_fields.is_empty() || extensions.iter().any(|child| child.is("x", ns::DATA_FORMS)) {
        kept.tag_in("x", ns::DATA_FORMS)
            .children(|xml| odd_fields.iter().try_for_each(|field| xml.element(field)))?;
    }
    extensions.iter().try_for_each(|child| kept.element(child))?;
    item.extension_xml = (!kept.is_empty()).then(|| kept.into());
    Ok(())
}

fn read_location(element: &Element, location: &mut Location) -> Result<(), Invalid> {
    // XEP-0080 replaced `error` with `accuracy`, and old clients send both.
    for field in element.children().filter(|field| field.name() != "error") {
        let text = field.text();
        if !text.trim().is_empty() {
            location.set(field.name(), &text)?;
        }
    }
    Ok(())
}

/// Writes an `<item-attr>`.
pub fn write_item_attr(
    xml: &mut Xml,
    attributes: &Attributes,
    location: Option<&Location>,
    extension: Option<&str>,
) {
    let kept =
        extension.and_then(|kept| parse_within(format!("<k>{kept}</k>").as_bytes(), MAX_DEPTH + 2).ok());
    let mut kept = kept.iter().flat_map(Element::children).peekable();
    let odd_fields = kept.next_if(|child| child.is("x", ns::DATA_FORMS));
    // What was kept was written once before, so it can be written again.
    let copy = |xml: &mut Xml, element: &Element| drop(xml.element(element));
    xml.tag_in("item-attr", ns::CTXSTORE).children(|xml| {
        xml.tag_in("x", ns::DATA_FORMS).attr("type", "result").children(|xml| {
            odd_fields.iter().flat_map(|form| form.children()).for_each(|field| copy(xml, field));
            write_attributes(xml, attributes);
        });
        if let Some(location) = location {
            // The schema of XEP-0080 wants them in alphabetical order.
            let mut fields: Vec<_> = location.fields().collect();
            fields.sort_by_key(|(name, _)| *name);
            xml.tag_in("geoloc", ns::GEOLOC)
                .children(|xml| fields.into_iter().for_each(|(name, value)| xml.tag(name).text(value)));
        }
        kept.for_each(|child| copy(xml, child));
    });
}
