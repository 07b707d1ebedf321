//! A node's configuration, and the patches that change it.
//!
//! A patch names fields by their JSON names and leaves the others as they are. Null resets a field.

use serde::{Deserialize, Serialize};

use crate::{Attributes, Invalid, Keep, attributes};

const MAX_TEXT_BYTES: usize = 4096;
const MAX_SUMMARY_STEP: u64 = 7 * 86_400;
const MAX_CONTACTS: usize = 16;
const MAX_ATTRIBUTE_BYTES: usize = 32 * 1024;

macro_rules! choice {
    ($(#[$doc:meta])* $type:ident as $case:tt { $($(#[$meta:meta])* $variant:ident),* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
        #[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
        #[serde(rename_all = $case)]
        #[non_exhaustive]
        pub enum $type { $($(#[$meta])* $variant),* }
    };
}

choice!(
    /// Who may read a node without an affiliation.
    AccessModel as "snake_case" {
        /// Every account of the allowed domains.
        #[default]
        Open,
        /// Subscribers whom an owner approved.
        Authorize,
        /// Nobody.
        Whitelist,
        /// Those who may see an owner's presence. The XMPP server must let the store read rosters.
        Presence,
        /// Those in one of `roster_groups_allowed` in an owner's roster, on the same condition.
        Roster
    }
);

impl AccessModel {
    /// Whether the owners' rosters decide who reads.
    pub fn needs_rosters(self) -> bool {
        matches!(self, Self::Presence | Self::Roster)
    }
}

choice!(
    /// Who may publish to a node without an affiliation.
    PublishModel as "snake_case" {
        /// Nobody.
        #[default]
        Publishers,
        /// Its subscribers.
        Subscribers,
        /// Every account of the allowed domains.
        Open
    }
);
choice!(
    /// What a publish does to a node that holds `max_items`.
    WhenFull as "kebab-case" {
        /// Removes the oldest item, and tells subscribers if `notify_retract` is set.
        #[default]
        RetractOldest,
        /// Removes the oldest item silently.
        DiscardOldest,
        /// Is refused.
        Reject
    }
);
choice!(
    /// When a subscriber is sent the newest item unasked.
    SendLastItem as "snake_case" {
        /// Never.
        Never,
        /// On subscribing.
        OnSub,
        /// On subscribing and on coming online.
        #[default]
        OnSubAndPresence
    }
);
choice!(
    /// The type of the XMPP messages that carry events.
    NotificationType as "snake_case" {
        /// Servers drop these for accounts that are offline.
        #[default]
        Headline,
        /// Servers may keep these for accounts that are offline.
        Normal
    }
);
choice!(
    /// Whose JID an item's `publisher` attribute shows over XMPP.
    ItemReply as "snake_case" {
        /// The publisher's.
        #[default]
        Publisher,
        /// An owner's.
        Owner,
        /// None.
        None
    }
);

/// A node's configuration. Most names are those of XEP-0060.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(default)]
#[non_exhaustive]
pub struct NodeConfig {
    /// A short name for people.
    pub title: Option<String>,
    /// What the node holds.
    pub description: Option<String>,
    /// The language of its items.
    pub language: Option<String>,
    /// Whom to ask about it.
    #[cfg_attr(feature = "openapi", schema(value_type = Vec<String>))]
    pub contact: Vec<jid::Jid>,
    /// What its payloads mean (`pubsub#type`), usually a namespace.
    pub payload_type: Option<String>,
    /// Node attributes, such as a unit or a room.
    #[cfg_attr(feature = "openapi", schema(value_type = std::collections::BTreeMap<String, crate::Value>))]
    pub attributes: Attributes,
    /// Closes a collection and everything below it, now and later, whatever their own `access_model`.
    pub private: bool,
    /// Who may read without an affiliation.
    pub access_model: AccessModel,
    /// The groups whose members may read under the `roster` model.
    pub roster_groups_allowed: Vec<String>,
    /// Whether an account's items are removed when it goes offline. The XMPP server must tell the store of that.
    pub purge_offline: bool,
    /// Who may publish without an affiliation.
    pub publish_model: PublishModel,
    /// Whether items are stored.
    pub persist_items: bool,
    /// The most items kept; null keeps all.
    pub max_items: Option<u64>,
    /// What a publish does to a full node.
    pub publish_node_full: WhenFull,
    /// Seconds after publication at which items expire; null is never.
    pub item_expire: Option<u64>,
    /// Items observed longer ago than this are removed, and so are summaries. Null is as the collection above has it.
    pub keep: Option<Keep>,
    /// Readings observed longer ago than this give way to summaries. Null is as the collection above has it.
    pub keep_raw: Option<Keep>,
    /// The seconds that one summary covers. Null is as the collection above has it, or an hour.
    #[serde(deserialize_with = "crate::keep::optional_seconds")]
    pub summary_step: Option<u64>,
    /// The largest content accepted, in bytes; null is the store's limit.
    pub max_payload_size: Option<u64>,
    /// Seconds of silence after which the node is stale; null is never.
    pub expect_every: Option<u64>,
    /// The field of the content that gives an item its time, or several with commas. Null is as the collection above has it.
    pub time_field: Option<String>,
    /// The zone of such times if they have none, such as `Europe/Berlin`. Null is as the collection above has it.
    pub timezone: Option<String>,
    /// Whether XEP-0060 subscribers hear of items.
    pub deliver_notifications: bool,
    /// Whether those events carry the payload.
    pub deliver_payloads: bool,
    /// The type of event messages.
    pub notification_type: NotificationType,
    /// Whether subscribers hear of configuration changes.
    pub notify_config: bool,
    /// Whether subscribers hear of the node's deletion.
    pub notify_delete: bool,
    /// Whether subscribers hear of retractions and purges.
    pub notify_retract: bool,
    /// Whether owners hear of subscribers coming and going.
    pub notify_sub: bool,
    /// When a subscriber is sent the newest item unasked.
    pub send_last_published_item: SendLastItem,
    /// Whether events go only to subscribers known to be online.
    pub presence_based_delivery: bool,
    /// Whether new subscriptions are accepted.
    pub subscribe: bool,
    /// Whether subscriptions end when the subscriber goes offline.
    pub tempsub: bool,
    /// Whose JID items show as their publisher over XMPP.
    pub itemreply: ItemReply,
    /// Whether XMPP requests with `max_items` are paged from the newest item back, as Movim expects.
    pub newest_first: bool,
    /// The most children of a collection; null is no limit.
    pub children_max: Option<u64>,
}

impl Default for NodeConfig {
    fn default() -> Self {
        Self {
            title: None,
            description: None,
            language: None,
            contact: Vec::new(),
            payload_type: None,
            attributes: Attributes::new(),
            private: false,
            access_model: AccessModel::default(),
            roster_groups_allowed: Vec::new(),
            purge_offline: false,
            publish_model: PublishModel::default(),
            persist_items: true,
            max_items: None,
            publish_node_full: WhenFull::default(),
            item_expire: None,
            keep: None,
            keep_raw: None,
            summary_step: None,
            max_payload_size: None,
            expect_every: None,
            time_field: None,
            timezone: None,
            deliver_notifications: true,
            deliver_payloads: true,
            notification_type: NotificationType::default(),
            notify_config: false,
            notify_delete: true,
            notify_retract: true,
            notify_sub: false,
            send_last_published_item: SendLastItem::default(),
            presence_based_delivery: false,
            subscribe: true,
            tempsub: false,
            itemreply: ItemReply::default(),
            newest_first: false,
            children_max: None,
        }
    }
}

/// New values for some fields of a [`NodeConfig`], by name and in their JSON form. Null resets a field.
pub type ConfigPatch = serde_json::Map<String, serde_json::Value>;

impl NodeConfig {
    /// Every field, in its JSON form.
    pub fn fields(&self) -> ConfigPatch {
        match serde_json::to_value(self) {
            Ok(serde_json::Value::Object(fields)) => fields,
            _ => ConfigPatch::new(),
        }
    }

    /// This configuration with the patch applied. An unknown field or a bad value is an error.
    pub fn patched(&self, patch: &ConfigPatch) -> Result<Self, Invalid> {
        if patch.is_empty() {
            return Ok(self.clone());
        }
        let mut fields = self.fields();
        for (name, value) in patch {
            if fields.remove(name).is_none() {
                return Err(Invalid::new(format!("a node has no setting {}", Invalid::quote(name))));
            }
            if !value.is_null() {
                fields.insert(name.clone(), value.clone());
            }
        }
        let config: Self = serde_path_to_error::deserialize(serde_json::Value::Object(fields))
            .map_err(|error| Invalid::new(error.to_string().chars().take(300).collect::<String>()))?;
        config.check().map(|()| config)
    }

    fn check(&self) -> Result<(), Invalid> {
        attributes::check(&self.attributes)?;
        let attribute_bytes: usize = self.attributes.iter().map(|(k, v)| k.len() + v.to_string().len()).sum();
        if attribute_bytes > MAX_ATTRIBUTE_BYTES {
            return Err(Invalid::new(format!("node attributes take more than {MAX_ATTRIBUTE_BYTES} bytes")));
        }
        if self.contact.len() > MAX_CONTACTS {
            return Err(Invalid::new(format!("contact lists more than {MAX_CONTACTS} addresses")));
        }
        if self.roster_groups_allowed.iter().map(|group| group.len() + 1).sum::<usize>() > MAX_TEXT_BYTES {
            return Err(Invalid::new(format!(
                "roster_groups_allowed takes more than {MAX_TEXT_BYTES} bytes"
            )));
        }
        let texts = [
            ("title", &self.title),
            ("description", &self.description),
            ("language", &self.language),
            ("payload_type", &self.payload_type),
            ("time_field", &self.time_field),
        ];
        if let Some((name, _)) =
            texts.iter().find(|(_, t)| t.as_ref().is_some_and(|t| t.len() > MAX_TEXT_BYTES))
        {
            return Err(Invalid::new(format!("{name} is longer than {MAX_TEXT_BYTES} bytes")));
        }
        if let Some(zone) = self.timezone.as_ref().filter(|zone| jiff::tz::TimeZone::get(zone).is_err()) {
            return Err(Invalid::new(format!(
                "timezone: {} is not a zone such as Europe/Berlin or UTC",
                Invalid::quote(zone)
            )));
        }
        if self.summary_step.is_some_and(|step| step > MAX_SUMMARY_STEP) {
            return Err(Invalid::new("summary_step must not be longer than a week"));
        }
        let counts = [
            ("max_items", self.max_items),
            ("item_expire", self.item_expire),
            ("max_payload_size", self.max_payload_size),
            ("expect_every", self.expect_every),
        ];
        match counts.iter().find(|(_, count)| count.is_some_and(|n| n == 0 || n > i64::MAX as u64)) {
            Some((name, _)) => {
                Err(Invalid::new(format!("{name} must be a positive number, or unset for no limit")))
            }
            None => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn patched(config: &NodeConfig, patch: serde_json::Value) -> Result<NodeConfig, String> {
        config.patched(patch.as_object().unwrap()).map_err(|error| error.to_string())
    }

    #[test]
    fn a_patch_changes_only_its_fields_and_null_resets() {
        let config = patched(&NodeConfig::default(), json!({"title": "Bed", "max_items": 3})).unwrap();
        let config = patched(&config, json!({"max_items": null})).unwrap();
        assert_eq!((config.title.as_deref(), config.max_items), (Some("Bed"), None));
    }

    #[test]
    fn a_bad_patch_names_the_field() {
        for (field, value) in
            [("max_item", json!(1)), ("max_items", json!(0)), ("access_model", json!("friends"))]
        {
            assert!(patched(&NodeConfig::default(), json!({field: value})).unwrap_err().contains(field));
        }
    }
}
