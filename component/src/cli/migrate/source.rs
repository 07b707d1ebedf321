//! Questions to the service that is being copied.

use std::collections::BTreeSet;
use std::time::Duration;

use ctxstore_schema::xml::{Form, Xml, ns};
use ctxstore_sdk::ErrorKind;
use ctxstore_sdk::account::{Server, Session};
use jid::{BareJid, Jid};
use minidom::Element;
use tokio::runtime::Runtime;
use xmpp_parsers::ns::{DISCO_INFO, DISCO_ITEMS, RSM};

use crate::cli::exit::Exit;

const TIMEOUT: Duration = Duration::from_secs(60);

/// The error is the service's refusal.
pub type Answer<T> = Result<T, ctxstore_sdk::Error>;

pub struct Source {
    runtime: Runtime,
    session: Session,
    service: Jid,
}

/// What anybody may learn of a node.
#[derive(Default)]
pub struct Described {
    pub is_collection: bool,
    pub metadata: Form,
}

fn failure(error: ctxstore_sdk::Error) -> anyhow::Error {
    match error.kind() {
        ErrorKind::Authentication => Exit::Denied.because(error),
        ErrorKind::Tls => Exit::Failed.because(format!("{error}. --cert names a certificate to pin")),
        _ => Exit::Unavailable.because(error),
    }
}

/// The cursor after a page.
pub fn last_of(page: &Element) -> Option<String> {
    Some(page.get_child("set", RSM)?.get_child("last", RSM)?.text())
}

impl Source {
    pub fn open(server: &Server, account: &BareJid, password: &str, service: Jid) -> anyhow::Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let log_in = async { server.connect(account).await?.log_in(password).await };
        let session = runtime.block_on(async { tokio::time::timeout(TIMEOUT, log_in).await });
        let session =
            session.map_err(|_| Exit::Unavailable.because("the XMPP server did not answer the login"))?;
        let mut source = Self { runtime, session: session.map_err(failure)?, service };
        let info = source.ask(|xml| drop(xml.tag_in("query", DISCO_INFO)))?;
        let service = &source.service;
        let info =
            info.map_err(|refusal| Exit::NotFound.because(format!("cannot reach {service}: {refusal}")))?;
        if info.children().any(|feature| feature.attr("var") == Some(ns::CTXSTORE)) {
            return Err(
                Exit::Usage.because(format!("{service} is a ctxstore; use backup and restore, or a bridge"))
            );
        }
        if !info.children().any(|identity| {
            identity.attr("category") == Some("pubsub") && identity.attr("type") == Some("service")
        }) {
            return Err(Exit::Usage.because(format!("{service} is no pubsub service")));
        }
        Ok(source)
    }

    /// The payload of the result.
    fn ask(&mut self, payload: impl FnOnce(&mut Xml)) -> anyhow::Result<Answer<Element>> {
        let answer = self.runtime.block_on(self.session.get(&self.service, &Xml::build(payload), TIMEOUT));
        Ok(answer.map_err(failure)?.map(|mut iq| iq.unshift_child().unwrap_or(iq)))
    }

    /// The entries of all pages of a list. `request` writes the payload around the paging information, and `entries`
    /// finds the list in a result.
    fn list(
        &mut self,
        request: impl Fn(&mut Xml, &Xml),
        entries: impl Fn(&Element) -> Vec<Element>,
    ) -> anyhow::Result<Answer<Vec<Element>>> {
        let mut all = Vec::new();
        let mut cursors = BTreeSet::new();
        let mut set = Xml::new();
        loop {
            let page = match self.ask(|xml| request(xml, &set))? {
                Ok(page) => page,
                Err(refusal) => return Ok(Err(refusal)),
            };
            all.extend(entries(&page));
            match last_of(&page).filter(|last| cursors.insert(last.clone())) {
                Some(last) => {
                    set = Xml::build(|xml| xml.tag_in("set", RSM).children(|xml| xml.tag("after").text(last)))
                }
                None => return Ok(Ok(all)),
            }
        }
    }

    /// One attribute of each entry in service discovery.
    fn discover(
        &mut self,
        node: Option<&str>,
        attribute: &'static str,
    ) -> anyhow::Result<Answer<Vec<String>>> {
        let request =
            |xml: &mut Xml, set: &Xml| xml.tag_in("query", DISCO_ITEMS).optional("node", node).wrap(set);
        let listed = self.list(request, |page| page.children().cloned().collect())?;
        Ok(listed
            .map(|items| items.iter().filter_map(|item| item.attr(attribute)).map(str::to_owned).collect()))
    }

    pub fn nodes(&mut self, collection: Option<&str>) -> anyhow::Result<Answer<Vec<String>>> {
        self.discover(collection, "node")
    }

    pub fn item_ids(&mut self, node: &str) -> anyhow::Result<Answer<Vec<String>>> {
        self.discover(Some(node), "name")
    }

    pub fn describe(&mut self, node: &str) -> anyhow::Result<Described> {
        let info = self.ask(|xml| drop(xml.tag_in("query", DISCO_INFO).attr("node", node)))?;
        let described = info.map(|info| Described {
            is_collection: info
                .children()
                .any(|child| child.name() == "identity" && child.attr("type") == Some("collection")),
            metadata: Form::inside(&info).unwrap_or_default(),
        });
        Ok(described.unwrap_or_default())
    }

    pub fn configuration(&mut self, node: &str) -> anyhow::Result<Answer<Form>> {
        let request = |xml: &mut Xml| {
            xml.tag_in("pubsub", ns::PUBSUB_OWNER)
                .children(|xml| drop(xml.tag("configure").attr("node", node)))
        };
        Ok(self.ask(request)?.map(|result| result.children().find_map(Form::inside).unwrap_or_default()))
    }

    /// The node's `affiliations` or `subscriptions`.
    pub fn owners_list(&mut self, node: &str, list: &'static str) -> anyhow::Result<Answer<Vec<Element>>> {
        let request = |xml: &mut Xml, set: &Xml| {
            xml.tag_in("pubsub", ns::PUBSUB_OWNER).children(|xml| {
                xml.tag(list).attr("node", node);
                xml.append(set);
            })
        };
        self.list(request, |page| {
            page.children()
                .filter(|child| child.name() == list)
                .flat_map(Element::children)
                .cloned()
                .collect()
        })
    }

    /// A page of one item. With `max_items`, a service that cannot page does not send all that it has.
    pub fn item_after(&mut self, node: &str, cursor: Option<&str>) -> anyhow::Result<Answer<Element>> {
        self.ask(|xml| {
            xml.tag_in("pubsub", ns::PUBSUB).children(|xml| {
                xml.tag("items").attr("node", node).attr("max_items", 1);
                xml.tag_in("set", RSM).children(|xml| {
                    xml.tag("max").text(1);
                    cursor.into_iter().for_each(|cursor| xml.tag("after").text(cursor));
                });
            })
        })
    }

    pub fn item(&mut self, node: &str, id: &str) -> anyhow::Result<Answer<Element>> {
        let wanted = Xml::build(|xml| {
            xml.tag("items").attr("node", node).children(|xml| drop(xml.tag("item").attr("id", id)))
        });
        self.ask(|xml| xml.tag_in("pubsub", ns::PUBSUB).wrap(&wanted))
    }
}
