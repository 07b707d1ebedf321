//! How an item looks under each of its node's names.

use std::sync::Arc;

use ctxstore_schema::content::decode;
use ctxstore_schema::xml::{self, Xml, ns};
use ctxstore_schema::{Facet, Item, ItemReply};

use crate::model::{Account, Catalog, Entry, Node};
use crate::service::{self, Service};

/// A node as one of its names shows it.
pub struct View<'a> {
    pub node: &'a Node,
    facet: Facet,
    /// Set if items show an owner as their publisher.
    owner: Option<Account>,
}

/// The name that `node` has as this facet.
pub fn name_of(node: &Node, facet: Facet) -> String {
    format!("{}{}", node.name, facet.suffix())
}

impl<'a> View<'a> {
    pub fn new(service: &Service, catalog: &Catalog, node: &'a Node, facet: Facet) -> Self {
        let shows_owner = node.config.itemreply == ItemReply::Owner;
        let owner = shows_owner.then(|| service.access(catalog).owners(node).into_iter().next()).flatten();
        Self { node, facet, owner }
    }

    pub fn name(&self) -> String {
        name_of(self.node, self.facet)
    }

    /// An XEP-0060 `<item>` without a payload.
    pub fn bare_item(&self, item: &Item) -> Xml {
        self.item_with(item, &Xml::new())
    }

    /// An XEP-0060 `<item>`. `large` is the content, if it is too large to be in `item`.
    pub fn item(&self, item: &Item, large: Option<&[u8]>) -> Xml {
        let small = item.content.as_deref();
        let content = item.content.as_deref().or(large);
        let payload = Xml::build(|xml| match (self.facet, content) {
            (Facet::Whole, _) if self.node.content_type.is_some() => xml::write_entry(xml, item, small),
            (Facet::Attributes, _) => {
                xml::write_item_attr(
                    xml,
                    &item.attributes,
                    item.location.as_deref(),
                    item.extension_xml.as_deref(),
                );
            }
            (Facet::Content, Some(content)) => {
                xml::write_base64(xml, item.content_type.as_ref(), item.charset.as_deref(), content);
            }
            (Facet::Whole, Some(content)) => write_plain(xml, item, content),
            (_, None) => {}
        });
        self.item_with(item, &payload)
    }

    /// The `<item>` with its content read from the store, or `None` if that takes more than `room`.
    pub async fn load(
        &self,
        service: &Service,
        entry: &Arc<Entry>,
        room: usize,
    ) -> service::Result<Option<Xml>> {
        let holds_content = self.facet == Facet::Content || self.node.content_type.is_none();
        let large = match entry.blob.filter(|_| holds_content) {
            Some(_) if entry.item.size > room as u64 => return Ok(None),
            Some(_) => service.content(entry, room).await?,
            None => None,
        };
        Ok(Some(self.item(&entry.item, large.as_deref())).filter(|item| item.routed_len() <= room))
    }

    fn item_with(&self, item: &Item, payload: &Xml) -> Xml {
        let publisher = match self.node.config.itemreply {
            ItemReply::Publisher => Some(item.publisher.as_str()),
            _ => self.owner.as_ref().map(Account::as_str),
        };
        Xml::build(|xml| xml.tag("item").attr("id", &item.id).optional("publisher", publisher).wrap(payload))
    }
}

/// XML goes as itself and JSON as XEP-0335. Anything else that HTTP put in a plain node goes as an `<entry>`.
fn write_plain(xml: &mut Xml, item: &Item, content: &[u8]) {
    match item.content_type.as_ref().zip(decode(content, item.charset.as_deref())) {
        Some((media, text))
            if media.is_xml() && xml::parse(text.as_bytes()).and_then(|root| xml.element(&root)).is_ok() => {}
        Some((media, text)) if media.is_json() && !text.contains(['\u{fffe}', '\u{ffff}']) => {
            xml.tag_in("json", ns::JSON).text(text);
        }
        _ => xml::write_entry(xml, item, Some(content)),
    }
}

/// Our own `<item>`, which is the same for every kind of node. To fit in `room`, it sheds its content
/// and then its entry.
pub fn described(item: &Item, room: usize) -> Xml {
    let with = |entry: &dyn Fn(&mut Xml)| {
        Xml::build(|xml| {
            let tag = xml.tag("item").attr("node", &item.node).attr("id", &item.id);
            tag.attr("publisher", &item.publisher).children(entry);
        })
    };
    let mut choices = [item.content.as_deref(), None]
        .into_iter()
        .map(|content| with(&|xml| xml::write_entry(xml, item, content)));
    choices.find(|choice| choice.routed_len() <= room).unwrap_or_else(|| with(&|_| {}))
}
