use ctxstore_schema::xml::{Xml, ns};
use ctxstore_schema::{AffiliationEntry, Subscription};
use jid::BareJid;
use minidom::Element;

use crate::request::{attribute, pubsub, pubsub_owner};
use crate::{Affiliation, Client, Error, ErrorKind, NodeName, Result};

/// Access lists and subscribers.
impl Client {
    /// The access list of a node, without what it inherits from its collections. For owners.
    pub async fn affiliations(&self, node: &str) -> Result<Vec<AffiliationEntry>> {
        let node: NodeName = node.parse()?;
        let request = |paging: &Xml| {
            pubsub_owner(|xml| {
                xml.tag("affiliations").attr("node", &node);
                xml.append(paging);
            })
        };
        let entry = |line: &Element| {
            let name = serde_json::Value::String(attribute(line, "affiliation")?);
            let affiliation = serde_json::from_value(name).map_err(Error::unreadable)?;
            Ok(AffiliationEntry::new(node.clone(), attribute(line, "jid")?, affiliation))
        };
        let read = |result: &Element| {
            let list = result.get_child("affiliations", ns::PUBSUB_OWNER);
            list.into_iter().flat_map(Element::children).map(entry).collect()
        };
        self.link().list(request, read).await
    }

    /// Sets an account's standing on a node, and on all below it. [`Affiliation::None`] takes the account
    /// off the list. For owners.
    pub async fn set_affiliation(&self, node: &str, account: &str, affiliation: Affiliation) -> Result<()> {
        let node: NodeName = node.parse()?;
        let account = account
            .parse::<BareJid>()
            .map_err(|error| ErrorKind::Invalid.because(format!("{account:?} is not a bare JID: {error}")))?;
        let name = serde_json::json!(affiliation);
        let request = pubsub_owner(|xml| {
            xml.tag("affiliations").attr("node", node).children(|xml| {
                xml.tag("affiliation").attr("jid", account).optional("affiliation", name.as_str());
            });
        });
        self.link().set(&request).await.map(drop)
    }

    /// The account's subscriptions, with the progress of the durable ones.
    pub async fn subscriptions(&self) -> Result<Vec<Subscription>> {
        self.link().json_list("subscriptions", |tag| tag).await
    }

    /// All subscriptions to a node, also those that wait for approval. For owners.
    pub async fn subscribers(&self, node: &str) -> Result<Vec<Subscription>> {
        let node: NodeName = node.parse()?;
        self.link().json_list("subscribers", |tag| tag.attr("node", &node)).await
    }

    /// Approves a pending subscription from [`Client::subscribers`]. For owners.
    pub async fn approve(&self, subscription: &Subscription) -> Result<()> {
        self.link().set(&decision(subscription, "subscribed")).await.map(drop)
    }

    /// Denies or ends a subscription from [`Client::subscribers`]. For owners.
    pub async fn deny(&self, subscription: &Subscription) -> Result<()> {
        self.link().set_once(&decision(subscription, "none")).await.map(drop)
    }

    /// Ends one of [`Client::subscriptions`], such as a durable one that no program will come back for.
    pub async fn unsubscribe(&self, subscription: &Subscription) -> Result<()> {
        let Subscription { node, jid, id, .. } = subscription;
        self.link().set_once(&unsubscription(node.as_ref(), jid.as_str(), id)).await.map(drop)
    }
}

pub(crate) fn unsubscription(node: Option<&NodeName>, jid: &str, subid: &str) -> Xml {
    pubsub(|xml| drop(xml.tag("unsubscribe").optional("node", node).attr("jid", jid).attr("subid", subid)))
}

fn decision(subscription: &Subscription, state: &str) -> Xml {
    pubsub_owner(|xml| {
        xml.tag("subscriptions").optional("node", subscription.node.as_ref()).children(|xml| {
            let line = xml.tag("subscription").attr("jid", &subscription.jid);
            line.attr("subid", &subscription.id).attr("subscription", state);
        });
    })
}
