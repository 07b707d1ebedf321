//! Service discovery (XEP-0030), with node metadata and type filtering (XEP-0462).

use ctxstore_schema::xml::{self, Form, FormKind, Xml, ns, write_field};
use ctxstore_schema::{AccessModel, Affiliation, NodeName};
use xmpp_parsers::ns::{DISCO_INFO, DISCO_ITEMS, MAM, PING, RSM, VERSION};

use super::commands::{self, COMMANDS};
use super::request::{Outcome, Request, word};
use super::rsm::{OLD_ORDER_BY, ORDER_BY, PageWriter, Paging};
use super::stanza_error::StanzaError;
use crate::model::{Account, Node};
use crate::service::{Access, Action};

const TYPE_FILTER: &str = "urn:xmpp:pubsub-filter:0";
const META_DATA: &str = "http://jabber.org/protocol/pubsub#meta-data";

/// The most owners or publishers that metadata names.
const MAX_NAMED_ACCOUNTS: usize = 50;

const FEATURES: [&str; 15] = [
    DISCO_INFO,
    DISCO_ITEMS,
    COMMANDS,
    RSM,
    ns::PUBSUB,
    ns::DATA_FORMS,
    ns::CTXSTORE,
    VERSION,
    PING,
    MAM,
    TYPE_FILTER,
    OLD_ORDER_BY,
    ORDER_BY,
    "urn:xmpp:order-by:1@http://jabber.org/protocol/pubsub",
    "urn:xmpp:order-by:1@urn:xmpp:mam:2",
];

const PUBSUB_FEATURES: &str = "access-authorize access-open access-whitelist auto-create collections config-node \
    config-node-max create-and-configure create-nodes delete-items delete-nodes get-pending instant-nodes item-ids \
    last-published leased-subscription manage-subscriptions member-affiliation meta-data modify-affiliations \
    multi-items multi-subscribe outcast-affiliation persistent-items presence-notifications publish \
    publish-node-full publish-only-affiliation publish-options publisher-affiliation purge-nodes retract-items \
    retrieve-affiliations retrieve-default retrieve-default-sub retrieve-items retrieve-subscriptions rsm subscribe \
    subscription-notifications subscription-options";

fn result(request: &Request<'_>, namespace: &'static str, children: impl FnOnce(&mut Xml)) -> Outcome {
    Ok(Xml::build(|xml| {
        xml.tag_in("query", namespace).optional("node", request.payload.attr("node")).children(children)
    }))
}

fn write_identity(xml: &mut Xml, (category, kind): (&str, &str), name: Option<&str>, features: &[&str]) {
    xml.tag("identity").attr("category", category).attr("type", kind).optional("name", name);
    features.iter().for_each(|feature| drop(xml.tag("feature").attr("var", feature)));
}

pub async fn info(request: Request<'_>) -> Outcome {
    let Some(name) = request.optional_node()? else {
        return result(&request, DISCO_INFO, |xml| {
            write_identity(xml, ("pubsub", "service"), Some("ctxstore"), &FEATURES);
            let reads_rosters = request.service.state().catalog.rosters.live_privileges().next().is_some();
            let privileged = ["access-presence", "access-roster"].into_iter().filter(|_| reads_rosters);
            for feature in PUBSUB_FEATURES.split(' ').chain(privileged) {
                xml.tag("feature").attr("var", format_args!("{}#{feature}", ns::PUBSUB));
            }
        });
    };
    if let Some((_, label)) = commands::ALL.iter().find(|(node, _)| *node == name.as_str()) {
        let features = [COMMANDS, ns::DATA_FORMS];
        return result(&request, DISCO_INFO, |xml| {
            write_identity(xml, ("automation", "command-node"), Some(label), &features)
        });
    }
    let state = request.service.view().await?;
    let access = request.service.access(&state.catalog);
    let (node, _) = access.find(&request.actor, &name)?;
    let (kind, features) = if node.is_collection() {
        ("collection", &[ns::PUBSUB][..])
    } else {
        ("leaf", &[ns::PUBSUB, MAM][..])
    };
    // Clients look a node up before they ask to subscribe.
    if access.may_only_ask(&request.actor, node) {
        return result(&request, DISCO_INFO, |xml| write_identity(xml, ("pubsub", kind), None, features));
    }
    access.open_to_see(&request.actor, &name)?;
    result(&request, DISCO_INFO, |xml| {
        write_identity(xml, ("pubsub", kind), node.config.title.as_deref(), features);
        xml::write_form(xml, FormKind::Result, META_DATA, |xml| write_metadata(xml, &request, access, node));
    })
}

fn write_metadata(xml: &mut Xml, request: &Request<'_>, access: Access<'_>, node: &Node) {
    let config = &node.config;
    let limit = |count: Option<u64>| count.map_or_else(|| "max".to_owned(), |count| count.to_string());
    let subscribers = access.catalog.subscribers_on(node.id).filter(|subscriber| !subscriber.pending).count();
    // Clients take `open` to mean that anyone can read.
    let is_narrowed = config.access_model == AccessModel::Open && !access.is_open(node);
    let shown_model = if is_narrowed { AccessModel::Whitelist } else { config.access_model };
    let has_attributes = !config.attributes.is_empty();
    for (var, value) in [
        ("pubsub#title", config.title.clone()),
        ("pubsub#description", config.description.clone()),
        ("pubsub#language", config.language.clone()),
        ("pubsub#type", config.payload_type.clone()),
        ("pubsub#creation_date", Some(node.created.to_string())),
        ("pubsub#access_model", Some(word(shown_model))),
        ("pubsub#publish_model", Some(word(config.publish_model))),
        ("pubsub#max_items", (!node.is_collection()).then(|| limit(config.max_items))),
        ("pubsub#item_expire", (!node.is_collection()).then(|| limit(config.item_expire))),
        ("pubsub#num_subscribers", Some(subscribers.to_string())),
        ("{urn:ctxstore:0}content-type", node.content_type.as_ref().map(ToString::to_string)),
        (
            "{urn:ctxstore:0}attributes",
            has_attributes.then(|| serde_json::json!(config.attributes).to_string()),
        ),
    ] {
        if value.is_some() {
            let is_choice = matches!(var, "pubsub#language" | "pubsub#access_model" | "pubsub#publish_model");
            write_field(xml, var, if is_choice { "list-single" } else { "text-single" }, value);
        }
    }
    write_field(xml, "pubsub#creator", "jid-single", [&node.creator]);
    write_field(xml, "pubsub#contact", "jid-multi", &config.contact);
    write_field(
        xml,
        "pubsub#owner",
        "jid-multi",
        access.owners(node).iter().take(MAX_NAMED_ACCOUNTS).map(Account::as_str),
    );
    // The rest of the access list is the owners' business.
    if access.allows(&request.actor, node, Action::Manage) {
        let listed =
            access.catalog.affiliations_on(node.id).filter(|(_, held)| *held == Affiliation::Publisher);
        write_field(
            xml,
            "pubsub#publisher",
            "jid-multi",
            listed.take(MAX_NAMED_ACCOUNTS).map(|(who, _)| who.as_str()),
        );
    }
}

pub async fn items(request: Request<'_>) -> Outcome {
    let name = request.optional_node()?;
    let paging = Paging::inside(&request.payload)?;
    let write_item = |xml: &mut Xml, node: Option<&str>, name: Option<&str>| {
        xml.tag("item").attr("jid", &request.frontend.domain).optional("node", node).optional("name", name);
    };
    let writer = match &name {
        Some(name) if name.as_str() == COMMANDS => {
            let write =
                |xml: &mut Xml, (node, label): &(&str, &str)| write_item(xml, Some(node), Some(label));
            paging.select(&commands::ALL, request.room(), |(node, _)| node, write)?
        }
        Some(name) if is_leaf(&request, name).await? => {
            let page =
                request.service.list(&request.actor, name, &paging.page_request(&request.payload)?).await?;
            let mut writer =
                PageWriter::new(&paging, request.room(), page.first_index, page.entries.len(), page.count);
            while let Some(id) = writer.next_of(&page.entries).map(|entry| entry.item.id.as_str()) {
                writer.add(id, Xml::build(|xml| write_item(xml, None, Some(id))));
            }
            writer
        }
        _ => {
            let filter = TypeFilter::inside(&request)?;
            let mut nodes = request.service.children(&request.actor, name.as_ref()).await?;
            let state = request.service.state();
            let access = request.service.access(&state.catalog);
            let shown = |node: &Node| access.may_see(&request.actor, node).then(|| node.config.clone());
            nodes.retain(|node| {
                filter.admits(shown(node).as_ref().and_then(|config| config.payload_type.as_deref()))
            });
            paging.select(
                &nodes,
                request.room(),
                |node| node.name.as_str(),
                |xml, node| {
                    write_item(
                        xml,
                        Some(node.name.as_str()),
                        shown(node).as_ref().and_then(|config| config.title.as_deref()),
                    );
                },
            )?
        }
    };
    result(&request, DISCO_ITEMS, |xml| {
        writer.write_list(xml);
        writer.write_set(xml);
    })
}

async fn is_leaf(request: &Request<'_>, name: &NodeName) -> Result<bool, StanzaError> {
    let state = request.service.view().await?;
    Ok(!request.service.access(&state.catalog).find(&request.actor, name)?.0.is_collection())
}

#[derive(Default)]
struct TypeFilter {
    types: Vec<String>,
    /// Whether the types are the ones to keep.
    including: bool,
}

impl TypeFilter {
    fn inside(request: &Request<'_>) -> Result<Self, StanzaError> {
        let form =
            request.payload.get_child("filter", TYPE_FILTER).and_then(Form::inside).unwrap_or_default();
        match (form.values("included-types"), form.values("excluded-types")) {
            (Some(_), Some(_)) => {
                Err(StanzaError::bad_request("a filter has included-types or excluded-types, not both"))
            }
            (Some(types), None) => Ok(Self { types: types.to_vec(), including: true }),
            (None, types) => Ok(Self { types: types.unwrap_or_default().to_vec(), including: false }),
        }
    }

    fn admits(&self, payload_type: Option<&str>) -> bool {
        let own = payload_type.unwrap_or_default();
        self.types.iter().any(|listed| listed == own) == self.including
    }
}
