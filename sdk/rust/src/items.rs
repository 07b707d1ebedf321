//! Reads items: by id, by search and with their lineage. Large content is fetched in chunks.

use bytes::Bytes;
use ctxstore_schema::query::{ItemPage, ItemQuery, Latest, LatestQuery, Lineage, LineageQuery};
use ctxstore_schema::xml::{Xml, ns, read_bytes, read_item};
use futures::{Stream, StreamExt, TryStreamExt, stream};
use minidom::Element;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use tokio_xmpp::parsers::ns::DISCO_ITEMS;

use crate::link::Link;
use crate::request::{attribute, json_children, json_result, next_cursor, optional_node, pubsub, query};
use crate::{Client, Error, ErrorKind, Item, ItemId, ItemRef, NodeName, RangeDeleted, RangeDeletion, Result};

/// Small enough that a slow link carries it well within the timeout.
const CHUNK_BYTES: usize = 96 * 1024;

/// Reading items. In lists and events, [`Item::content`] is there only up to 4 KiB; [`Client::content`]
/// gives it at any size.
impl Client {
    /// One item with all of its content.
    pub async fn item(&self, node: &str, id: &str) -> Result<Item> {
        self.link().whole_item(&node.parse()?, &id.parse()?).await
    }

    /// An item's content, byte for byte, fetched if it is not at hand. Fails with [`ErrorKind::Conflict`]
    /// if the item has been replaced since.
    pub async fn content(&self, item: &Item) -> Result<Bytes> {
        self.link().content(item).await
    }

    /// An item's [content](Client::content) read as JSON.
    pub async fn json<T: DeserializeOwned>(&self, item: &Item) -> Result<T> {
        let content = self.content(item).await?;
        let refuse = |reason: &dyn std::fmt::Display| {
            ErrorKind::Invalid.because(format!("the content of {} in {}: {reason}", item.id, item.node))
        };
        let text = ctxstore_schema::content::decode(&content, item.charset.as_deref());
        serde_json::from_str(&text.ok_or_else(|| refuse(&"it is not text"))?).map_err(|error| refuse(&error))
    }

    /// The ids of all items of a node.
    pub async fn item_ids(&self, node: &str) -> Result<Vec<ItemId>> {
        let node: NodeName = node.parse()?;
        let request = |paging: &Xml| {
            Xml::build(|xml| xml.tag_in("query", DISCO_ITEMS).attr("node", &node).wrap(paging))
        };
        let read = |result: &Element| {
            // The children of a collection are listed with a node.
            let items =
                result.children().filter(|child| child.name() == "item" && child.attr("node").is_none());
            items.map(|item| attribute(item, "name")).collect()
        };
        self.link().list(request, read).await
    }

    /// One page of the items that match, in a node, below a collection, or with `None` anywhere.
    pub async fn search<'a>(&self, node: impl Into<Option<&'a str>>, wanted: &ItemQuery) -> Result<ItemPage> {
        self.link().search(optional_node(node.into())?.as_ref(), wanted).await
    }

    /// Like [`Client::search`], but all pages, each fetched when it is needed. `limit` is the size of a page.
    /// Warnings are logged.
    pub fn items<'a, N: Into<Option<&'a str>>>(
        &self,
        node: N,
        wanted: ItemQuery,
    ) -> impl Stream<Item = Result<Item>> + Send + Unpin + use<N> {
        let client = self.clone();
        let node = optional_node(node.into());
        let pages = stream::try_unfold(Some(wanted), move |wanted| {
            let client = client.clone();
            let node = node.clone();
            async move {
                let Some(mut wanted) = wanted else { return Ok::<_, Error>(None) };
                let page = client.link().search(node?.as_ref(), &wanted).await?;
                page.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
                wanted.cursor = page.next;
                Ok(Some((stream::iter(page.items).map(Ok), wanted.cursor.is_some().then_some(wanted))))
            }
        });
        pages.try_flatten().boxed()
    }

    /// The newest item of each of many nodes, now or at a past time, and why any could not be read.
    pub async fn latest(&self, wanted: &LatestQuery) -> Result<Latest> {
        let result = self.link().get(&query("latest", None, wanted)).await?;
        let mut latest = Latest::default();
        latest.items = item_children(&result)?;
        latest.refused = json_children(&result)?;
        latest.next = next_cursor(&result);
        Ok(latest)
    }

    /// What an item was made from, or what was made from it.
    pub async fn lineage(&self, item: &ItemRef, wanted: &LineageQuery) -> Result<Lineage> {
        let request = Xml::build(|xml| {
            let lineage = xml.tag_in("lineage", ns::CTXSTORE).attr("node", &item.node).attr("id", &item.id);
            lineage.children(|xml| xml.json(wanted));
        });
        let result = self.link().get(&request).await?;
        let mut lineage = Lineage::default();
        lineage.items = item_children(&result)?;
        lineage.missing = json_children(&result)?;
        lineage.truncated = result.attr("truncated") == Some("true");
        Ok(lineage)
    }

    /// Removes an item.
    pub async fn retract(&self, node: &str, id: &str) -> Result<()> {
        let node = node.parse::<NodeName>()?;
        let id = id.parse::<ItemId>()?;
        let request = pubsub(|xml| {
            xml.tag("retract").attr("node", node).children(|xml| drop(xml.tag("item").attr("id", id)));
        });
        self.link().set_once(&request).await.map(drop)
    }

    /// Removes the items of a range of time, or those that match a filter, in a leaf or below a collection.
    /// With `dry_run` it only counts them.
    pub async fn delete_range(&self, node: &str, range: &RangeDeletion) -> Result<RangeDeleted> {
        let request = query("delete-range", Some(&node.parse()?), range);
        json_result(&match range.dry_run {
            true => self.link().set(&request).await?,
            false => self.link().set_once(&request).await?,
        })
    }
}

/// What a search that found nothing may say.
#[derive(Deserialize)]
struct SearchNote {
    #[serde(default)]
    warnings: Vec<String>,
}

impl Link {
    async fn search(&self, node: Option<&NodeName>, wanted: &ItemQuery) -> Result<ItemPage> {
        let result = self.get(&query("search", node, wanted)).await?;
        let mut page = ItemPage::new(item_children(&result)?, next_cursor(&result));
        page.warnings =
            json_children(&result)?.into_iter().flat_map(|note: SearchNote| note.warnings).collect();
        Ok(page)
    }

    pub(crate) async fn whole_item(&self, node: &NodeName, id: &ItemId) -> Result<Item> {
        let request =
            Xml::build(|xml| drop(xml.tag_in("get", ns::CTXSTORE).attr("node", node).attr("id", id)));
        let item = item_children(&self.get(&request).await?)?.pop();
        let mut item = item.ok_or_else(|| Error::unreadable("it holds no item"))?;
        if item.content_type.is_some() {
            item.content = Some(self.content(&item).await?);
        }
        Ok(item)
    }

    async fn content(&self, item: &Item) -> Result<Bytes> {
        if let Some(content) = &item.content {
            return Ok(content.clone());
        }
        let mut content = Vec::new();
        while (content.len() as u64) < item.size {
            let request = Xml::build(|xml| {
                let download =
                    xml.tag_in("download", ns::CTXSTORE).attr("node", &item.node).attr("id", &item.id);
                download.attr("seq", item.seq).attr("offset", content.len()).attr("length", CHUNK_BYTES);
            });
            let chunk = read_bytes(&self.get(&request).await?).map_err(Error::unreadable)?;
            if chunk.is_empty() {
                return Err(Error::unreadable("the content ends early"));
            }
            content.extend_from_slice(&chunk);
        }
        Ok(content.into())
    }
}

pub(crate) fn item_children(parent: &Element) -> Result<Vec<Item>> {
    let read = |item: &Element| {
        let name = |attribute| item.attr(attribute).unwrap_or_default();
        read_item(item)
            .map_err(|error| Error::unreadable(format!("{} in {}: {error}", name("id"), name("node"))))
    };
    parent.children().filter(|child| child.is("item", ns::CTXSTORE)).map(read).collect()
}
