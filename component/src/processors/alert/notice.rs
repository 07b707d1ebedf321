//! The messages that an alert sends.

use std::fmt::Display;

use ctxstore_schema::{Time, span};
use serde_json::{Value, json};

use super::change::{Change, ChangeState};
use crate::model::{ProcessorRecord, sha256_hex};
use crate::processors::text;

/// How many changes a digest spells out in its text.
const MAX_LINES: usize = 10;
const MAX_LINE_BYTES: usize = 250;

/// One message, in the forms from which each kind of destination takes its own.
pub(crate) struct Notice {
    /// The same each time that it is tried.
    pub id: String,
    pub title: String,
    pub text: String,
    pub link: String,
    pub json: String,
    pub is_urgent: bool,
}

impl Notice {
    pub fn id(processor: &ProcessorRecord, occasion: impl Display) -> String {
        format!("msg_{}", &sha256_hex(&format!("{} {occasion}", processor.id))[..32])
    }
}

/// Writes the notices of one alert for one destination.
pub(super) struct Writer<'a> {
    pub processor: &'a ProcessorRecord,
    pub base_url: &'a str,
    pub destination: &'a str,
}

impl Writer<'_> {
    /// One change by itself, or several as a digest. `occasion` names them, and `at` is when the last one happened.
    pub fn changes(&self, occasion: impl Display, at: Time, changes: &[Change]) -> Notice {
        let firing = changes.iter().filter(|change| change.state == ChangeState::Firing).count();
        let name = &self.processor.name;
        let (kind, title, text, data) = match changes {
            [one] => (one.label().to_lowercase(), format!("{} {name}", one.label()), one.line(), json!(one)),
            _ => {
                let counts = [(firing, "firing"), (changes.len() - firing, "resolved")];
                let counts = counts
                    .iter()
                    .filter(|(count, _)| *count > 0)
                    .map(|(count, state)| format!("{count} {state}"));
                let title = format!("{name}: {}", Vec::from_iter(counts).join(", "));
                let text = listing(
                    &title,
                    changes.iter().map(|change| format!("{} {}", change.label(), change.text())),
                );
                ("digest".to_owned(), title, text, json!({"alert": name, "changes": changes}))
            }
        };
        Notice { title, text, is_urgent: firing > 0, ..self.notice(occasion, &kind, at, changes, data) }
    }

    pub fn reminder(&self, occasion: impl Display, now: Time, changes: &[Change]) -> Notice {
        let name = &self.processor.name;
        let title = format!("STILL FIRING {name}");
        let line =
            |change: &Change| format!("{}, {} ago", change.text(), span::spell(now.since(change.since)));
        let text = match changes {
            [one] => format!("{title}: {}", line(one)),
            _ => listing(&format!("{title}: {} firing", changes.len()), changes.iter().map(line)),
        };
        let data = json!({"alert": name, "changes": changes});
        Notice { title, text, is_urgent: true, ..self.notice(occasion, "reminder", now, changes, data) }
    }

    pub fn test(&self, asked: Time) -> Notice {
        let ProcessorRecord { name, owner, .. } = self.processor;
        let notice = self.notice(format_args!("test {asked}"), "test", asked, &[], json!({"alert": name}));
        Notice {
            title: format!("TEST {name}"),
            text: format!("TEST {name}: this alert of {owner} reaches you."),
            ..notice
        }
    }

    fn notice(
        &self,
        occasion: impl Display,
        kind: &str,
        at: Time,
        changes: &[Change],
        mut data: Value,
    ) -> Notice {
        let node = match (changes, self.processor.definition.source()) {
            ([one], _) => one.node.as_str(),
            (_, source) => source.map_or("", |source| source.as_str()),
        };
        let link = text::link(self.base_url, "nodes", node);
        data["owner"] = self.processor.owner.as_str().into();
        data["url"] = link.as_str().into();
        Notice {
            id: Notice::id(self.processor, format_args!("{} {occasion}", self.destination)),
            title: String::new(),
            text: String::new(),
            link,
            json: json!({"type": format!("alert.{kind}"), "timestamp": at, "data": data}).to_string(),
            is_urgent: false,
        }
    }
}

/// A heading and the first lines, with the number of those left out.
pub(super) fn listing(heading: &str, lines: impl ExactSizeIterator<Item = String>) -> String {
    let more = lines.len().saturating_sub(MAX_LINES);
    let mut all = vec![heading.to_owned()];
    all.extend(lines.take(MAX_LINES).map(|line| text::shorten(&line, MAX_LINE_BYTES)));
    all.extend((more > 0).then(|| format!("and {more} more")));
    all.join("\n")
}
