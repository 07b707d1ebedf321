//! What a node is to be here. It is never more open than at the source, or than its owners here have made it.

use std::collections::BTreeMap;

use ctxstore_schema::xml::{self, Form, FormKind, Xml, ns};
use ctxstore_schema::{
    AccessModel, Affiliation, Attributes, ConfigPatch, Invalid, ItemReply, NodeConfig, NodeInfo, NodeKind,
    NodeName, NodeSpec, PublishModel, Value,
};
use jid::BareJid;
use minidom::Element;
use serde_json::json;

use super::source::Described;
use super::{Migration, rights};
use crate::cli::client::ApiCall;
use crate::cli::exit::Exit;

/// The node attribute that tells a copy from another node of the same name.
const MARK: &str = "migrated_from";
/// The attribute of a copy that is closed only because its bans are unknown.
const PROVISIONAL: &str = "migrated_without_bans";
/// The fields that are no settings, or that say where the node is.
const PASSED_OVER: [&str; 8] = [
    "children",
    "collection",
    "creation_date",
    "creator",
    "node_type",
    "num_subscribers",
    "owner",
    "publisher",
];

pub(super) struct Plan {
    settings: ConfigPatch,
    config: NodeConfig,
    pub affiliations: BTreeMap<BareJid, Affiliation>,
    /// Whether those are all, and not only the ones in the node's metadata.
    pub knows_all_affiliations: bool,
    is_provisional: bool,
    pub holds_items: bool,
    /// Whether an item's `publisher` is who published it.
    pub shows_publishers: bool,
}

impl Plan {
    pub(super) fn of(
        migration: &mut Migration<'_>,
        name: &NodeName,
        described: &Described,
    ) -> anyhow::Result<Self> {
        let name = name.as_str();
        let form = migration.source.configuration(name)?;
        let form = migration.or_omit(name, "the settings beyond its metadata", form);
        let mut settings = ConfigPatch::from_iter([
            ("access_model".to_owned(), json!("whitelist")),
            ("publish_model".to_owned(), json!("publishers")),
            ("roster_groups_allowed".to_owned(), json!([])),
        ]);
        for (var, values) in form.as_ref().unwrap_or(&described.metadata).fields() {
            match read_setting(var, values) {
                Ok(setting) => settings.extend(setting),
                Err(flaw) => migration.omit(name, format!("the setting {var}: {flaw}")),
            }
        }

        let listed = migration.source.owners_list(name, "affiliations")?;
        let listed = migration.or_omit(name, "the affiliations beyond its metadata", listed);
        let mut affiliations = BTreeMap::new();
        let mut knows_all_affiliations = listed.is_some();
        for entry in listed.iter().flatten() {
            match read_affiliation(entry) {
                Ok((_, Affiliation::None)) => {}
                Ok((jid, held)) => drop(affiliations.insert(jid, held)),
                Err(flaw) => {
                    migration.omit(name, format!("an affiliation: {flaw}"));
                    knows_all_affiliations = false;
                }
            }
        }
        for (var, held) in
            [("pubsub#publisher", Affiliation::Publisher), ("pubsub#owner", Affiliation::Owner)]
        {
            let named = described.metadata.values(var).filter(|_| listed.is_none()).unwrap_or_default();
            affiliations.extend(named.iter().filter_map(|jid| Some((jid.parse().ok()?, held))));
        }

        // A ban that is unknown, or is of a whole domain, would not hold here.
        let bans_domain =
            affiliations.iter().any(|(jid, held)| jid.node().is_none() && *held == Affiliation::Outcast);
        let is_provisional = (bans_domain || !knows_all_affiliations) && !migration.flags.keep_open;
        let closed = closed();
        if is_provisional && closed.iter().any(|(field, value)| settings.get(field) != Some(value)) {
            migration.omit(
                name,
                "its openness, as not all bans could be copied; it is whitelist, unless you give --keep-open",
            );
            settings.extend(closed);
        }
        let config = NodeConfig::default().patched(&settings)?;
        Ok(Self {
            holds_items: config.persist_items,
            shows_publishers: config.itemreply != ItemReply::Owner,
            is_provisional,
            settings,
            config,
            affiliations,
            knows_all_affiliations,
        })
    }

    /// Creates the node, or closes it as far as the source is closed. Tells whether rights may be added: not if it is
    /// more closed here. `None` if it is to be left alone.
    pub(super) fn apply(
        &self,
        migration: &mut Migration<'_>,
        name: &NodeName,
        here: Option<&NodeInfo>,
    ) -> anyhow::Result<Option<bool>> {
        let service = migration.flags.service.to_string();
        let Some(here) = here else {
            let mut spec = self.spec(Attributes::new(), &service);
            (spec.kind, spec.parent) = (Some(NodeKind::Plain), Some(None));
            set_up(migration, ApiCall::put("nodes").with_flag("if_absent", true), name, spec)?;
            migration.report.nodes += 1;
            return Ok(Some(true));
        };
        if here.config.attributes.get(MARK).and_then(|mark| mark.as_text()) != Some(&service) {
            migration.omit(name.as_str(), "the node: the store has another of this name");
            return Ok(None);
        }
        let was_provisional = here.config.attributes.contains_key(PROVISIONAL);
        if was_provisional && !self.is_provisional && here.private_collection.is_none() {
            // The bans must be there before it opens.
            rights::copy_affiliations(migration, name, self, true, false)?;
            let spec = self.spec(here.config.attributes.clone(), &service);
            set_up(migration, ApiCall::patch("nodes"), name, spec)?;
            migration.report.nodes += 1;
            return Ok(Some(true));
        }
        if !was_provisional && !self.knows_all_affiliations && self.is_provisional {
            // What was noted of it is no news: a run with more rights has copied it.
            migration.report.not_copied.retain(|omission| omission.node != name.as_str());
            migration.omit(name.as_str(), "what is new in it: run it as the node's owner");
            return Ok(None);
        }
        let (have, want) = (&here.config, &self.config);
        let access = match (have.access_model, want.access_model) {
            (AccessModel::Open, other) | (other, AccessModel::Open) => other,
            (have, want) if have == want => have,
            _ => AccessModel::Whitelist,
        };
        let publish = match (have.publish_model, want.publish_model) {
            (PublishModel::Open, other) | (other, PublishModel::Open) => other,
            (have, want) if have == want => have,
            _ => PublishModel::Publishers,
        };
        let mut groups = have.roster_groups_allowed.clone();
        groups.retain(|group| want.roster_groups_allowed.contains(group));
        if (access, publish, &groups) != (have.access_model, have.publish_model, &have.roster_groups_allowed)
        {
            let narrowed = if access.needs_rosters() && access != have.access_model {
                AccessModel::Whitelist
            } else {
                access
            };
            let change =
                json!({"access_model": narrowed, "publish_model": publish, "roster_groups_allowed": groups});
            migration.write(ApiCall::patch("nodes").of(Some(name)), &change)?;
            migration.report.nodes += 1;
        }
        let may_grant =
            (access, publish) == (want.access_model, want.publish_model) && here.private_collection.is_none();
        if !may_grant {
            migration.omit(name.as_str(), "new rights and subscriptions, as the node is more closed here");
        }
        Ok(Some(may_grant))
    }

    fn spec(&self, mut attributes: Attributes, service: &str) -> NodeSpec {
        attributes.insert(MARK.to_owned(), Value::Text(service.to_owned()));
        attributes.remove(PROVISIONAL);
        if self.is_provisional {
            attributes.insert(PROVISIONAL.to_owned(), true.into());
        }
        let mut spec = NodeSpec::default();
        spec.config = self.settings.clone();
        spec.with("attributes", json!(attributes))
    }
}

fn closed() -> ConfigPatch {
    NodeSpec::default().with("access_model", "whitelist").with("publish_model", "publishers").config
}

/// Goes without what needs a privilege, if the store has none.
fn set_up(
    migration: &mut Migration<'_>,
    call: ApiCall,
    name: &NodeName,
    mut spec: NodeSpec,
) -> anyhow::Result<()> {
    let call = call.of(Some(name));
    loop {
        let error = match migration.write(call.clone(), &spec) {
            Err(error) if Exit::of(&error) == Exit::BadInput => error,
            outcome => return outcome,
        };
        let model = spec.config.get("access_model").and_then(|model| model.as_str());
        if spec.config.get("purge_offline") == Some(&json!(true)) {
            spec.config.remove("purge_offline");
            migration.omit(name.as_str(), "purge_offline, which needs the server's privilege");
        } else if let Some(model @ ("presence" | "roster")) = model {
            migration.omit(
                name.as_str(),
                format!("the access model {model}, which needs the server's privilege; it is whitelist"),
            );
            spec = spec.with("access_model", "whitelist");
        } else {
            return Err(error);
        }
    }
}

/// Each field is read alone, so that one that we cannot take costs no other.
fn read_setting(var: &str, values: &[String]) -> Result<ConfigPatch, Invalid> {
    if values.iter().all(String::is_empty) || PASSED_OVER.contains(&var.trim_start_matches("pubsub#")) {
        return Ok(ConfigPatch::new());
    }
    let field = |xml: &mut Xml| xml::write_field(xml, var, "text-multi", values);
    let written = Xml::build(|xml| {
        xml.tag("a").children(|xml| xml::write_form(xml, FormKind::Submit, ns::NODE_CONFIG, field))
    });
    let form = Form::inside(&written.to_element()?).unwrap_or_default();
    if xml::unknown_node_field(&form).is_some() && !matches!(form.value(var), Some("0" | "false")) {
        return Err(Invalid::new("the store has no such setting"));
    }
    let setting = xml::read_node_form(&form)?.config;
    NodeConfig::default().patched(&setting).map(|_| setting)
}

fn read_affiliation(entry: &Element) -> Result<(BareJid, Affiliation), Invalid> {
    // Prosody writes `publish_only`.
    let word = entry.attr("affiliation").unwrap_or_default().replace('_', "-");
    let held = serde_json::from_value(json!(word)).map_err(|error| Invalid::new(error.to_string()))?;
    Ok((xml::required(entry, "jid")?, held))
}
