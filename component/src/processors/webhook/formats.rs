//! What each kind of receiver is sent. In none of them can a user's text become markup, a mention or a header.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use ctxstore_schema::processor::WebhookFormat;
use serde_json::json;

use crate::processors::alert::Notice;
use crate::processors::text::shorten;

const NTFY_BYTES: usize = 4096;
const SLACK_BYTES: usize = 3000;
const DISCORD_BYTES: usize = 2000;
/// A longer link would leave no room for the text.
const MAX_LINK_BYTES: usize = 1000;

/// The body, and the headers that go with it.
pub(super) fn request(format: WebhookFormat, notice: &Notice) -> (String, Vec<(&'static str, String)>) {
    let link = if notice.link.len() <= MAX_LINK_BYTES { notice.link.as_str() } else { "" };
    let within = |text: &str, most: usize| format!("{}\n{link}", shorten(text, most - link.len() - 1));
    let json = match format {
        WebhookFormat::Ntfy => {
            let mut headers = vec![
                ("content-type", "text/plain; charset=utf-8".to_owned()),
                ("title", format!("=?UTF-8?B?{}?=", BASE64_STANDARD.encode(&notice.title))),
            ];
            headers.extend(notice.is_urgent.then(|| ("priority", "high".to_owned())));
            let fits_a_header = !link.is_empty() && link.bytes().all(|byte| byte.is_ascii_graphic());
            headers.extend(fits_a_header.then(|| ("click", link.to_owned())));
            return (within(&notice.text, NTFY_BYTES), headers);
        }
        WebhookFormat::Slack => {
            let text = within(&notice.text, SLACK_BYTES)
                .replace('&', "&amp;")
                .replace('<', "&lt;")
                .replace('>', "&gt;");
            json!({"text": text, "mrkdwn": false, "unfurl_links": false}).to_string()
        }
        WebhookFormat::Discord => {
            let content = within(&escape_markdown(&notice.text), DISCORD_BYTES);
            json!({"content": content, "allowed_mentions": {"parse": []}}).to_string()
        }
        _ => notice.json.clone(),
    };
    (json, vec![("content-type", "application/json".to_owned())])
}

fn escape_markdown(text: &str) -> String {
    let escaped = |c: char| "\\*_~`|[]<>#@".contains(c).then_some('\\').into_iter().chain([c]);
    text.chars().flat_map(escaped).collect()
}
