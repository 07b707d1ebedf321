//! Making a webhook's secrets, keeping them when it is declared again, and never showing them.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use ctxstore_schema::processor::{Destination, Endpoint, Processor, UrlParts, WebhookFormat};

use crate::model::sha256_hex;
use crate::service::{ErrorKind, Result};

const HIDDEN: &str = "***";
/// Whoever knows the path of a webhook there can post to it.
const HOSTS_WITH_SECRET_PATHS: [&str; 3] = ["slack.com", "discord.com", "discordapp.com"];

fn endpoints(definition: &mut Processor) -> Vec<&mut Endpoint> {
    match definition {
        Processor::Webhook(webhook) => vec![&mut webhook.endpoint],
        Processor::Alert(alert) => {
            let webhooks = alert.notify.iter_mut().filter_map(|destination| match destination {
                Destination::Webhook(endpoint) => Some(endpoint),
                _ => None,
            });
            webhooks.collect()
        }
        _ => Vec::new(),
    }
}

pub fn shown_url(endpoint: &Endpoint) -> String {
    let UrlParts { scheme, userinfo, host, path, query } = endpoint.parts();
    // The tag tells apart URLs that differ only in their secrets. The signing secret keeps it from being a hint.
    let tag = sha256_hex(&format!("{:?} {}", endpoint.secret, endpoint.url));
    let hidden = format!("{HIDDEN}{}", &tag[..6]);
    let name = host.split(':').next().unwrap_or(host).to_ascii_lowercase();
    let has_secret_path = matches!(endpoint.format, WebhookFormat::Slack | WebhookFormat::Discord)
        || HOSTS_WITH_SECRET_PATHS.iter().any(|known| name.ends_with(known));
    let userinfo = userinfo.map(|_| format!("{hidden}@")).unwrap_or_default();
    let path = if has_secret_path { format!("/{hidden}") } else { path.to_owned() };
    let query = query.map(|_| format!("?{hidden}")).unwrap_or_default();
    format!("{scheme}://{userinfo}{host}{path}{query}")
}

pub fn hide(definition: &mut Processor) {
    for endpoint in endpoints(definition) {
        endpoint.url = shown_url(endpoint);
        endpoint.secret = None;
    }
}

/// Puts back what [`hide`] took from the earlier definition, and makes the secrets that are still missing.
/// Returns those, one place for each webhook.
pub fn complete(definition: &mut Processor, earlier: Option<&Processor>) -> Result<Vec<Option<String>>> {
    let mut earlier = earlier.cloned();
    let earlier = earlier.as_mut().map(endpoints).unwrap_or_default();
    let mut made = Vec::new();
    for endpoint in endpoints(definition) {
        match earlier.iter().find(|old| old.url == endpoint.url || shown_url(old) == endpoint.url) {
            Some(old) => {
                let was_hidden = old.url != endpoint.url;
                endpoint.url.clone_from(&old.url);
                endpoint.secret = endpoint.secret.take().or_else(|| old.secret.clone());
                let shows_path = |each: &Endpoint| shown_url(each).contains(each.parts().path);
                if was_hidden && shows_path(endpoint) && !shows_path(old) {
                    return Err(ErrorKind::Invalid
                        .because("this format would show the URL's path; give the whole URL again"));
                }
            }
            None if endpoint.url.contains(HIDDEN) => {
                let message = format!(
                    "a URL with {HIDDEN} stands only for the one that this processor has; give the whole URL"
                );
                return Err(ErrorKind::Invalid.because(message));
            }
            None => {}
        }
        let new = endpoint
            .secret
            .is_none()
            .then(|| format!("whsec_{}", BASE64_STANDARD.encode(rand::random::<[u8; 32]>())));
        endpoint.secret = endpoint.secret.take().or_else(|| new.clone());
        made.push(new);
    }
    Ok(made)
}

/// Shows the secrets that [`complete`] made, in the reply to that declaration.
pub fn reveal(definition: &mut Processor, made: Vec<Option<String>>) {
    endpoints(definition).into_iter().zip(made).for_each(|(endpoint, secret)| endpoint.secret = secret);
}
