//! `<entry>`: a whole item, as it is published and as it is served.

use base64::Engine;
use base64::display::Base64Display;
use base64::engine::DecodePaddingMode;
use base64::engine::general_purpose::{GeneralPurpose, GeneralPurposeConfig, STANDARD};
use bytes::Bytes;
use jid::BareJid;
use minidom::Element;

use super::item_attr::read_item_attr;
use super::write::is_forbidden;
use super::{Xml, ns, optional, read_flag, required, write_item_attr};
use crate::{Invalid, Item, ItemId, ItemRef, MediaType, NewItem, NodeName};

const LENIENT: GeneralPurpose = GeneralPurpose::new(
    &base64::alphabet::STANDARD,
    GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

/// Reads a payload that is an `<entry>` or one of its parts: `<item-attr>`, `<base64>` or `<text>`.
/// Any other payload gives `None`.
pub fn read_new_item(payload: &Element) -> Result<Option<NewItem>, Invalid> {
    let mut item = NewItem::default();
    if !payload.is("entry", ns::CTXSTORE) {
        return Ok(read_part(payload, &mut item)?.then_some(item));
    }
    item.time = optional(payload, "time")?;
    item.expires = optional(payload, "expires")?;
    item.if_absent = payload.attr("if-absent").map_or(Ok(false), read_flag)?;
    read_type(payload.attr("content-type"), &mut item)?;
    if payload.children().filter(|child| child.is("item-attr", ns::CTXSTORE)).count() > 1 {
        return Err(Invalid::new("an <entry> holds one <item-attr>"));
    }
    for child in payload.children() {
        if child.is("caused-by", ns::CTXSTORE) {
            item.caused_by.push(ItemRef { node: required(child, "node")?, id: required(child, "id")? });
        } else if !read_part(child, &mut item)? {
            return Err(Invalid::new(format!(
                "an <entry> holds <item-attr>, <caused-by> and <text> of {} and <base64> of {}, not {} of {}",
                ns::CTXSTORE,
                ns::BASE64,
                Invalid::quote(child.name()),
                Invalid::quote(&child.ns()),
            )));
        }
    }
    Ok(Some(item))
}

fn read_part(part: &Element, item: &mut NewItem) -> Result<bool, Invalid> {
    let content = if part.is("item-attr", ns::CTXSTORE) {
        return read_item_attr(part, item).map(|()| true);
    } else if part.is("base64", ns::BASE64) {
        read_type(part.attr_ns(ns::XMIME, "contentType").or_else(|| part.attr("contentType")), item)?;
        read_bytes(part)?
    } else if part.is("text", ns::CTXSTORE) {
        if part.children().next().is_some() {
            return Err(Invalid::new("<text> holds text alone; escape the markup in it"));
        }
        if let Some(media) = item.content_type.as_ref().filter(|media| !media.is_textual()) {
            return Err(Invalid::new(format!("{media} is not text; send it as <base64>")));
        }
        item.charset = None;
        part.text().into()
    } else {
        return Ok(false);
    };
    match item.content.replace(content) {
        Some(_) => Err(Invalid::new("an <entry> holds one <base64> or <text>")),
        None => Ok(true),
    }
}

fn read_type(header: Option<&str>, item: &mut NewItem) -> Result<(), Invalid> {
    let Some((media, charset)) = header.map(MediaType::with_charset).transpose()? else { return Ok(()) };
    if let Some(other) = item.content_type.as_ref().filter(|&stated| *stated != media) {
        return Err(Invalid::new(format!("the entry says {other} but its content says {media}")));
    }
    item.content_type = Some(media);
    item.charset = charset.or(item.charset.take());
    Ok(())
}

/// Decodes an element's base64 text. White space and missing padding are fine.
pub fn read_bytes(element: &Element) -> Result<Bytes, Invalid> {
    let mut text = element.text().into_bytes();
    text.retain(|byte| !byte.is_ascii_whitespace());
    match LENIENT.decode(text) {
        Ok(_) if element.children().next().is_some() => Err(Invalid::new("base64 cannot hold elements")),
        Ok(bytes) => Ok(bytes.into()),
        Err(error) => Err(Invalid::new(format!("the content is not valid base64: {error}"))),
    }
}

/// Reads a served `<entry>`. The other three come from the `<item>` around it.
pub fn read_entry(entry: &Element, node: NodeName, id: ItemId, publisher: BareJid) -> Result<Item, Invalid> {
    let parts = read_new_item(entry)?.ok_or_else(|| Invalid::new("the payload is no <entry>"))?;
    Ok(Item {
        time: required(entry, "time")?,
        size: required(entry, "size")?,
        content_type: parts.content_type,
        charset: parts.charset,
        attributes: parts.attributes,
        location: parts.location,
        expires: parts.expires,
        caused_by: parts.caused_by,
        content: parts.content,
        extension_xml: parts.extension_xml,
        ..Item::new(node, id, required(entry, "seq")?, required(entry, "published")?, publisher)
    })
}

/// Reads our `<item>`, which carries an item in search results, deliveries and bundles.
pub fn read_item(item: &Element) -> Result<Item, Invalid> {
    let entry = item.get_child("entry", ns::CTXSTORE);
    let entry = entry.ok_or_else(|| Invalid::new("the item's attributes do not fit in a stanza"))?;
    read_entry(entry, required(item, "node")?, required(item, "id")?, required(item, "publisher")?)
}

/// Writes a stored item as an `<entry>`, with `content` in it if that is given.
pub fn write_entry(xml: &mut Xml, item: &Item, content: Option<&[u8]>) {
    let media = item.content_type.as_ref();
    let charset = item.charset.as_deref();
    xml.tag_in("entry", ns::CTXSTORE)
        .attr("seq", item.seq)
        .attr("time", item.time)
        .attr("size", item.size)
        .attr("published", item.published)
        .optional("expires", item.expires)
        .optional("content-type", header(media, charset))
        .children(|xml| {
            write_item_attr(xml, &item.attributes, item.location.as_deref(), item.extension_xml.as_deref());
            write_causes_and_content(xml, &item.caused_by, media, charset, content);
        });
}

/// Writes an item to publish as an `<entry>`. Its id belongs on the `<item>` around it.
pub fn write_new_item(xml: &mut Xml, item: &NewItem) {
    let media = item.content_type.as_ref();
    let charset = item.charset.as_deref();
    xml.tag_in("entry", ns::CTXSTORE)
        .optional("time", item.time)
        .optional("expires", item.expires)
        .optional("content-type", header(media, charset))
        .optional("if-absent", item.if_absent.then_some(true))
        .children(|xml| {
            if !item.attributes.is_empty() || item.location.is_some() || item.extension_xml.is_some() {
                write_item_attr(
                    xml,
                    &item.attributes,
                    item.location.as_deref(),
                    item.extension_xml.as_deref(),
                );
            }
            write_causes_and_content(xml, &item.caused_by, media, charset, item.content.as_deref());
        });
}

fn write_causes_and_content(
    xml: &mut Xml,
    causes: &[ItemRef],
    media: Option<&MediaType>,
    charset: Option<&str>,
    content: Option<&[u8]>,
) {
    for cause in causes {
        xml.tag("caused-by").attr("node", &cause.node).attr("id", &cause.id);
    }
    let Some(content) = content else { return };
    let is_text = charset.is_none() && media.is_some_and(MediaType::is_textual);
    // Servers pass a carriage return on unescaped, and the next parser makes it a line feed.
    match std::str::from_utf8(content) {
        Ok(text) if is_text && !text.contains(|c| c == '\r' || is_forbidden(c)) => xml.tag("text").text(text),
        _ => write_base64(xml, media, charset, content),
    }
}

/// Writes content as `<base64>`, with its type if that is given.
pub fn write_base64(xml: &mut Xml, media: Option<&MediaType>, charset: Option<&str>, content: &[u8]) {
    xml.tag_in("base64", ns::BASE64)
        .optional("xmlns:xmime", media.map(|_| ns::XMIME))
        .optional("xmime:contentType", header(media, charset))
        .text(Base64Display::new(content, &STANDARD));
}

fn header(media: Option<&MediaType>, charset: Option<&str>) -> Option<String> {
    media.map(|media| {
        charset.map_or_else(|| media.to_string(), |charset| format!("{media};charset={charset}"))
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::super::parse;
    use super::*;
    use crate::{Location, Time, Value};

    fn read(children: &str) -> Result<NewItem, Invalid> {
        let entry = parse(format!("<entry xmlns='urn:ctxstore:0'>{children}</entry>").as_bytes()).unwrap();
        read_new_item(&entry).map(Option::unwrap)
    }

    fn round_trip(item: &NewItem) -> NewItem {
        read_new_item(&Xml::build(|xml| write_new_item(xml, item)).to_element().unwrap()).unwrap().unwrap()
    }

    #[test]
    fn what_is_no_attribute_is_kept() {
        let item = read(
            "<item-attr><x xmlns='jabber:x:data' type='result'>\
               <field var='tags' type='list-multi'><value>a</value><value>b</value></field>\
               <field var='n' type='text-single'><value>7</value></field></x>\
             <physloc xmlns='http://jabber.org/protocol/physloc'><room>DC3552</room></physloc>\
             <mood xmlns='urn:x'>calm</mood></item-attr>",
        )
        .unwrap();
        assert_eq!(Vec::from_iter(item.attributes.clone()), [("n".to_owned(), Value::Number(7.0))]);
        assert_eq!(item.location.as_ref().unwrap().room.as_deref(), Some("DC3552"));
        assert!(
            item.extension_xml.as_ref().is_some_and(|kept| kept.contains("tags") && kept.contains("calm"))
        );
        assert_eq!(round_trip(&item), item);
    }

    #[test]
    fn a_bad_entry_says_what_is_wrong() {
        let base64 = |text: &str| format!("<base64 xmlns='{}'>{text}</base64>", ns::BASE64);
        assert_eq!(read(&base64(" aG\n k ")).unwrap().content.unwrap(), "hi");
        for (children, fault) in [
            (base64("a*b="), "base64"),
            (base64("") + "<text/>", "one <base64>"),
            ("<text><b/></text>".to_owned(), "escape"),
            ("<base64>aGk=</base64>".to_owned(), ns::BASE64),
            ("<caused-by node='a'/>".to_owned(), "id"),
        ] {
            assert!(read(&children).unwrap_err().to_string().contains(fault), "{children}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(4), ..ProptestConfig::default() })]

        #[test]
        fn items_survive_xml(
            content in prop_oneof![any::<Vec<u8>>(), "[\\x00-\\x7fé]{0,9}".prop_map(String::into_bytes)],
            text in "(true|[0-9.e-]{0,4}|[ -~]{0,9})",
            number in proptest::num::f64::NORMAL,
            micros in 0..1_i64 << 52,
        ) {
            let time = Time::from_micros(micros);
            let item = NewItem::new(MediaType::text(), content)
                .with_time(time)
                .with_attribute("text", text)
                .with_attribute("number", number)
                .with_attribute("flag", number > 0.0)
                .with_attribute("time", time)
                .with_location(Location::at(43.5, -80.25))
                .with_cause(ItemRef { node: "a'b".parse().unwrap(), id: time.into() });
            prop_assert_eq!(round_trip(&item), item);
        }
    }
}
