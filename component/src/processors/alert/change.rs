//! The content of an alert's items.

use std::sync::Arc;
use std::time::Duration;

use ctxstore_schema::processor::{Alert, AlertReason};
use ctxstore_schema::{Filter, Item, NodeName, Time, Value, span};
use serde::{Deserialize, Serialize};

use crate::model::{Entry, Node, ProcessorRecord};
use crate::processors::text;
use crate::service::{Result, Service};

const MAX_MESSAGE_BYTES: usize = 1500;
const MAX_VALUE_BYTES: usize = 200;
/// No item of an alert is larger, however its texts are escaped.
const MAX_ITEM_BYTES: usize = 16 * 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum ChangeState {
    Firing,
    Resolved,
}

/// An alert begins or ceases to fire for a node.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Change {
    pub alert: String,
    pub state: ChangeState,
    pub reason: AlertReason,
    pub node: NodeName,
    /// When it fired.
    pub since: Time,
    pub message: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub value: Option<Value>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub unit: Option<String>,
}

impl Change {
    /// The change that an item of the alert's target holds, if it is one of this alert.
    pub(super) async fn read(
        service: &Service,
        processor: &ProcessorRecord,
        entry: &Arc<Entry>,
    ) -> Result<Option<Self>> {
        if entry.item.publisher != processor.owner {
            return Ok(None);
        }
        let content = service.content(entry, MAX_ITEM_BYTES).await?;
        let change = content.and_then(|content| serde_json::from_slice::<Self>(&content).ok());
        Ok(change.filter(|change| change.alert == processor.name))
    }

    /// Of any alert, if the content is at hand.
    pub fn of_small(item: &Item) -> Option<Self> {
        serde_json::from_slice(item.content.as_ref().filter(|_| item.attributes.contains_key("alert"))?).ok()
    }

    /// One that says nothing of the node but its name.
    pub(super) fn bare(
        alert: &str,
        state: ChangeState,
        reason: AlertReason,
        node: NodeName,
        since: Time,
    ) -> Self {
        let message = text::name(&node);
        Self { alert: alert.to_owned(), state, reason, node, since, message, value: None, unit: None }
    }

    /// Adds the value and the message.
    pub(super) fn describe(&mut self, alert: &Alert, node: &Node, reading: Option<&Item>) {
        let name = text::name(&node.name);
        let mut shown = None;
        if let Some(item) = reading {
            // What the condition is about says more than `value` does.
            let named = alert.filter.iter().flat_map(Filter::attribute_names).collect::<Vec<_>>();
            let is_about_value = named.iter().any(|key| key == "value");
            let field = named.iter().find(|key| !is_about_value && item.attributes.contains_key(*key));
            self.value =
                item.attributes.get(field.map_or("value", String::as_str)).map(|value| match value {
                    Value::Text(long) => Value::Text(text::shorten(long, MAX_VALUE_BYTES)),
                    other => other.clone(),
                });
            self.unit = text::unit(node, item).filter(|_| field.is_none());
            shown = Some(match field.zip(self.value.as_ref()) {
                Some((field, value)) => format!("has {field} {}", text::value(value)),
                None => format!("is {}", text::content(node, item)),
            });
        }
        let plain = format!("{name} {}", shown.as_deref().unwrap_or("meets the condition"));
        let message = match (self.state, self.reason) {
            (ChangeState::Firing, AlertReason::Silence) => {
                let span = span::spell(Duration::from_secs_f64(alert.silent_for.unwrap_or_default()));
                format!("{name} has had no current reading for {span}")
            }
            (ChangeState::Resolved, _) if reading.is_none() => {
                format!("{name} is no longer watched for this")
            }
            (ChangeState::Resolved, AlertReason::Silence) => format!("{plain}, and no longer silent"),
            (ChangeState::Firing, _) if let Some(template) = &alert.message => {
                let filled = text::shorten(
                    &self.fill(template, node, reading),
                    MAX_MESSAGE_BYTES - plain.len().min(600),
                );
                match (template.contains("{value}") || reading.is_none(), filled.contains(&name)) {
                    (true, true) => filled,
                    (true, false) => format!("{filled} ({name})"),
                    (false, _) => format!("{filled} ({plain})"),
                }
            }
            _ => plain,
        };
        self.message = text::one_line(&message, MAX_MESSAGE_BYTES);
    }

    /// Replaces each `{name}` that it knows. What it puts in is not looked at again.
    fn fill(&self, template: &str, node: &Node, reading: Option<&Item>) -> String {
        let look_up = |key: &str| match key {
            "alert" => Some(self.alert.clone()),
            "node" => Some(text::name(&node.name)),
            "title" => Some(
                node.config
                    .title
                    .as_ref()
                    .map_or_else(|| text::name(&node.name), |title| text::one_line(title, MAX_VALUE_BYTES)),
            ),
            "value" => Some(
                self.value
                    .as_ref()
                    .map(text::value)
                    .or(reading.map(|item| text::content(node, item)))
                    .unwrap_or_default(),
            ),
            "unit" => Some(self.unit.clone().unwrap_or_default()),
            _ => reading
                .and_then(|item| item.attributes.get(key))
                .or(node.config.attributes.get(key))
                .map(text::value),
        };
        let mut pieces = template.split('{');
        let mut filled = pieces.next().unwrap_or_default().to_owned();
        for piece in pieces {
            match piece.split_once('}').and_then(|(key, rest)| Some((look_up(key)?, rest))) {
                Some((value, rest)) => filled.extend([&value, rest]),
                None => filled.extend(["{", piece]),
            }
        }
        filled.trim().to_owned()
    }

    pub(super) fn label(&self) -> &'static str {
        if self.state == ChangeState::Firing { "FIRING" } else { "RESOLVED" }
    }

    /// `FIRING freezer: home/freezer is -12 °C`.
    pub fn line(&self) -> String {
        format!("{} {}: {}", self.label(), self.alert, self.text())
    }

    /// The owner can publish any item to the target, so the message is not trusted to be one line.
    pub(super) fn text(&self) -> String {
        text::one_line(&self.message, MAX_MESSAGE_BYTES)
    }
}
