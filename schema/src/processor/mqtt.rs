//! The processor that joins the store to an MQTT broker, and the matching of topics.

use std::sync::LazyLock;

use serde::{Deserialize, Serialize};

use crate::{Filter, Invalid, MAX_NAME_BYTES, NodeName};

const MAX_EXCEPTIONS: usize = 128;

/// The discovery, command and log topics of Home Assistant, Zigbee2MQTT, Tasmota, ESPHome, Shelly and OwnTracks.
#[rustfmt::skip]
const DEFAULT_EXCEPTIONS: &[&str] = &[
    "homeassistant/+/+/config", "homeassistant/+/+/+/config", "tasmota/discovery/#", "esphome/discover/#", "esphome/ping/#",
    "+/+/set/#", "+/+/+/set/#", "+/+/get/#", "+/+/+/get/#",
    "+/bridge/request/#", "+/bridge/response/#", "+/bridge/logging", "+/bridge/log", "+/bridge/info", "+/bridge/config",
    "+/bridge/devices", "+/bridge/definitions", "+/bridge/groups", "+/bridge/extensions", "+/bridge/converters",
    "cmnd/#", "+/cmnd/#", "stat/+/LOGGING",
    "+/debug/#", "+/command/#", "+/+/+/command", "+/rpc", "owntracks/+/+/cmd",
];

/// With `to`, stores the broker's messages. With `from`, sends items to the broker.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Mqtt {
    /// With `to`, a topic filter such as `zigbee2mqtt/#`. With `from`, what the topics begin with.
    pub topic: String,
    /// The collection in which each topic gets a node.
    #[serde(default)]
    pub to: Option<NodeName>,
    /// With `to`: topic filters to leave out. Null is the usual discovery, command and log topics.
    #[serde(default)]
    pub except: Option<Vec<String>>,
    /// The leaf or collection whose items are sent.
    #[serde(default)]
    pub from: Option<NodeName>,
    /// With `from`: only items that match.
    #[serde(default, rename = "where")]
    pub filter: Option<Filter>,
    /// With `from`: whether the broker keeps each topic's last message for new subscribers.
    #[serde(default)]
    pub retain: bool,
}

impl Mqtt {
    /// Stores the messages of these topics below `to`.
    pub fn receiving(topic: impl Into<String>, to: NodeName) -> Self {
        Self { topic: topic.into(), to: Some(to), except: None, from: None, filter: None, retain: false }
    }

    /// Sends the items of `from`, each to `topic` + `/` + its node's name.
    pub fn sending(from: NodeName, topic: impl Into<String>) -> Self {
        Self { topic: topic.into(), to: None, except: None, from: Some(from), filter: None, retain: false }
    }

    /// Whether messages of this topic are left out. An exception that would leave out all that was asked for does not count.
    pub fn leaves_out(&self, topic: &str) -> bool {
        let applies = |exception: &str| covers(exception, topic) && !covers(exception, &self.topic);
        match &self.except {
            Some(exceptions) => exceptions.iter().any(|exception| applies(exception)),
            None => DEFAULT_EXCEPTIONS.iter().any(|exception| applies(exception)),
        }
    }

    /// `to` or `from`. A definition that passes [`Mqtt::check`] has one.
    pub(super) fn node(&self) -> &NodeName {
        static UNNAMED: LazyLock<NodeName> = LazyLock::new(|| NodeName::known("mqtt"));
        self.to.as_ref().or(self.from.as_ref()).unwrap_or(&UNNAMED)
    }

    pub(super) fn check(&self) -> Result<(), Invalid> {
        let exceptions = self.except.as_deref().unwrap_or_default();
        let fault = match (&self.to, &self.from) {
            (Some(_), Some(_)) | (None, None) => {
                "an mqtt processor has either to, to store messages, or from, to send items"
            }
            (Some(_), None) if self.filter.is_some() || self.retain => {
                "where and retain go with from, not with to"
            }
            (None, Some(_)) if self.except.is_some() => "except goes with to, not with from",
            (None, Some(_)) if self.topic.contains(['+', '#']) || self.topic.starts_with('$') => {
                "with from, topic is what the topics begin with, such as ctx; it has no + or #, and no $ in front"
            }
            _ if exceptions.len() > MAX_EXCEPTIONS => {
                return Err(Invalid::new(format!("except may list at most {MAX_EXCEPTIONS} topic filters")));
            }
            _ => {
                return exceptions
                    .iter()
                    .chain([&self.topic])
                    .try_for_each(|filter| check_topic_filter(filter));
            }
        };
        Err(Invalid::new(fault))
    }
}

fn check_topic_filter(filter: &str) -> Result<(), Invalid> {
    let levels = filter.strip_suffix("/#").unwrap_or(filter);
    let is_plain =
        |level: &str| level == "+" || !level.contains(|c: char| c == '+' || c == '#' || c.is_control());
    if (1..=MAX_NAME_BYTES).contains(&filter.len()) && (filter == "#" || levels.split('/').all(is_plain)) {
        return Ok(());
    }
    Err(Invalid::new(format!(
        "{} is not a topic filter such as tele/+/SENSOR or zigbee2mqtt/#: + stands for one whole level, and # for the rest",
        Invalid::quote(filter)
    )))
}

/// Whether `filter` matches a topic, or every topic that another filter matches.
fn covers(filter: &str, other: &str) -> bool {
    let mut levels = other.split('/');
    for wanted in filter.split('/') {
        match (wanted, levels.next()) {
            ("#", _) => return true,
            (_, None | Some("#")) => return false,
            (_, Some(level)) if wanted == "+" || wanted == level => {}
            _ => return false,
        }
    }
    levels.next().is_none()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn receiving(topic: &str) -> Mqtt {
        Mqtt::receiving(topic, "home".parse().unwrap())
    }

    #[test]
    fn commands_and_logs_are_left_out_and_readings_are_not() {
        let all = receiving("#");
        for topic in [
            "zigbee2mqtt/lamp/set",
            "zigbee2mqtt/lamp/set/state",
            "cmnd/plug/POWER",
            "porch/debug",
            "homeassistant/sensor/a/b/config",
        ] {
            assert!(all.leaves_out(topic), "{topic}");
        }
        for topic in [
            "zigbee2mqtt/lamp",
            "zigbee2mqtt/bridge/state",
            "tele/plug/LWT",
            "plug/events/rpc",
            "porch/sensor/temp/state",
            "owntracks/a/b",
        ] {
            assert!(!all.leaves_out(topic), "{topic}");
        }
    }

    #[test]
    fn a_topic_that_is_asked_for_by_name_is_not_left_out() {
        assert!(!receiving("cmnd/#").leaves_out("cmnd/plug/POWER"));
        assert!(!receiving("zigbee2mqtt/+/set").leaves_out("zigbee2mqtt/lamp/set"));
        assert!(receiving("zigbee2mqtt/lamp/#").leaves_out("zigbee2mqtt/lamp/set"));
    }

    #[test]
    fn wildcards_stand_for_whole_levels() {
        for good in ["#", "+", "a/+/b/#", "/a//b"] {
            assert_eq!(receiving(good).check(), Ok(()), "{good}");
        }
        for bad in ["", "a#", "#/a", "a/#/#", "a/b+", "a\0"] {
            assert!(receiving(bad).check().is_err(), "{bad}");
        }
    }
}
