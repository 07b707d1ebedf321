//! The input is what follows the start tag of an XMPP stream.
#![no_main]

use ctxstore_schema::xml::{self, Form, FormKind, Framer, Piece, Xml, ns};
use ctxstore_schema::{SubscriptionOptions, directory, query};
use minidom::Element;

const STREAM_START: &str = "<stream:stream>";

libfuzzer_sys::fuzz_target!(|stream: &[u8]| {
    let whole = pieces([stream]);
    assert_eq!(whole, pieces(stream.chunks(stream.len() % 7 + 1)), "chunking changes the stanzas");
    for piece in whole {
        if let Piece::Stanza(frame) = piece
            && let Ok(stanza) = xml::parse(&frame.bytes)
        {
            copy(&stanza);
            read_everywhere(&stanza);
        }
    }
});

fn pieces<'a>(chunks: impl IntoIterator<Item = &'a [u8]>) -> Vec<Piece> {
    let mut framer = Framer::default();
    let mut pieces = Vec::new();
    for mut chunk in [STREAM_START.as_bytes()].into_iter().chain(chunks) {
        pieces.extend(std::iter::from_fn(|| framer.next(&mut chunk)));
    }
    pieces
}

/// Whatever the store writes must be one stanza to the framer, and well-formed.
fn reread(written: &Xml) -> Element {
    let text = written.as_str();
    let found = pieces([text.as_bytes()]);
    assert!(matches!(&found[1..], [Piece::Stanza(frame)] if frame.bytes == text.as_bytes()), "{text}");
    written.to_element().unwrap_or_else(|error| panic!("{error} in {text}"))
}

fn copy(payload: &Element) {
    let mut written = Xml::new();
    if written.element(payload).is_ok() {
        assert_eq!(&reread(&written), payload, "{}", written.as_str());
    }
}

fn read_everywhere(element: &Element) {
    xml::derived_attributes(element);
    let _ = xml::read_item(element);
    if element.has_child("json", ns::JSON) {
        let _ = xml::read_json::<query::ItemQuery>(element);
        let _ = xml::read_json::<query::SeriesQuery>(element);
        let _ = xml::read_json::<directory::FreshQuery>(element);
    }
    if let Ok(Some(item)) = xml::read_new_item(element)
        && item.check().is_ok()
    {
        let entry = reread(&Xml::build(|xml| xml::write_new_item(xml, &item)));
        let again = xml::read_new_item(&entry).expect("a written entry is refused").unwrap();
        assert_eq!(
            (again.content, again.attributes, again.location, again.time, again.caused_by),
            (item.content, item.attributes, item.location, item.time, item.caused_by),
        );
    }
    if let Some(form) = Form::inside(element) {
        rewrite_form(&form);
    }
    element.children().for_each(read_everywhere);
}

fn rewrite_form(form: &Form) {
    let form_in = |written: &Xml| {
        Form::inside(&reread(&Xml::build(|xml| xml.tag("parent").wrap(written)))).expect("no form")
    };
    let mut written = Xml::new();
    if let Ok(spec) = xml::read_node_form(form)
        && xml::write_node_form(&mut written, FormKind::Submit, ns::NODE_CONFIG, &spec).is_ok()
    {
        xml::read_node_form(&form_in(&written)).expect("a written configuration is refused");
    }
    let defaults = SubscriptionOptions::default();
    if let Ok(options) = xml::read_options_form(form, &defaults)
        && options.check().is_ok()
    {
        let written = Xml::build(|xml| xml::write_options_form(xml, FormKind::Submit, &options));
        xml::read_options_form(&form_in(&written), &defaults).expect("written options are refused");
    }
}
