//! `ctxstore alert` declares alerts, shows what fires, and acts on it.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::ensure;
use clap::{ArgGroup, Args, Subcommand};
use ctxstore_schema::processor::{
    Alert, AlertAction, AlertRequest, Destination, DestinationState, Endpoint, Firing, Processor,
    ProcessorInfo, WebhookFormat,
};
use ctxstore_schema::{Filter, NodeName};
use jid::BareJid;
use serde_json::Value;

use super::client::{ApiCall, Client, Remote};
use super::exit::Exit;
use super::output::{self, ListPrinter};
use super::{settings, values};

#[derive(Subcommand)]
pub(super) enum AlertCommand {
    /// Declare an alert, or change it
    #[command(
        after_help = "Example:\n  ctxstore alert add freezer home/freezer --where 'value > -15' --for 10m"
    )]
    Add(Box<Add>),
    /// List the alerts, with what fires now
    List(Remote),
    /// End the reminders for what fires now
    Ack(Scope),
    /// Send nothing for a while
    Mute {
        #[command(flatten)]
        scope: Scope,
        /// How long
        #[arg(value_name = "SPAN", value_parser = values::span, default_value = "1h")]
        span: Duration,
    },
    /// End a mute
    Unmute(Scope),
    /// Send a test to each destination, and show how it went
    Test(Named),
    /// Remove an alert. Its items stay
    Delete(Named),
}

#[derive(Args)]
#[command(group(ArgGroup::new("trigger").required(true).multiple(true).args(["filter", "silent_for"])))]
pub(super) struct Add {
    name: NodeName,
    /// The leaf, or the collection whose leaves it watches
    #[arg(value_name = "NODE")]
    from: NodeName,
    /// The condition, such as 'value > -15'
    #[arg(long = "where", value_name = "FILTER")]
    filter: Option<Filter>,
    /// How long the condition must hold
    #[arg(long = "for", value_name = "SPAN", value_parser = values::span, requires = "filter")]
    hold: Option<Duration>,
    /// What resolves it [default: the condition is false]
    #[arg(long, value_name = "FILTER", requires = "filter")]
    clear: Option<Filter>,
    /// Fire when a node has had no current reading for so long
    #[arg(long, value_name = "SPAN", value_parser = values::span)]
    silent_for: Option<Duration>,
    /// What it says, such as '{title} is at {value} {unit}'
    #[arg(long, value_name = "TEXT", requires = "filter")]
    message: Option<String>,
    /// Remind so often, until somebody acknowledges
    #[arg(long, value_name = "SPAN", value_parser = values::span)]
    repeat: Option<Duration>,
    /// The node that gets an item for each change [default: alerts/NAME]
    #[arg(long, value_name = "NODE")]
    to: Option<NodeName>,
    /// An account to message; repeat it for more [default: you, if no destination is named]
    #[arg(long, value_name = "JID", value_parser = values::account)]
    xmpp: Vec<BareJid>,
    /// A group chat room to message; repeat it for more
    #[arg(long, value_name = "JID")]
    room: Vec<BareJid>,
    /// A URL to post to; repeat it for more
    #[arg(long, value_name = "URL")]
    webhook: Vec<String>,
    /// What the webhooks are sent: json, ntfy, slack or discord [default: json]
    #[arg(long, value_parser = values::word::<WebhookFormat>, requires = "webhook")]
    format: Option<WebhookFormat>,
    /// A file with the webhooks' signing secret, in place of CTXSTORE_WEBHOOK_SECRET [default: a new one]
    #[arg(long, value_name = "FILE", requires = "webhook")]
    secret_file: Option<PathBuf>,
    #[command(flatten)]
    remote: Remote,
}

#[derive(Args)]
pub(super) struct Named {
    name: NodeName,
    /// For admins: whose it is
    #[arg(long, value_name = "JID", value_parser = values::account)]
    owner: Option<BareJid>,
    #[command(flatten)]
    remote: Remote,
}

#[derive(Args)]
pub(super) struct Scope {
    #[command(flatten)]
    alert: Named,
    /// Only for this leaf
    #[arg(long, value_name = "NODE")]
    node: Option<NodeName>,
}

impl Named {
    fn call(&self, call: ApiCall) -> ApiCall {
        call.of(Some(&self.name)).with_some("owner", &self.owner)
    }

    fn act(&self, request: &AlertRequest) -> anyhow::Result<ProcessorInfo> {
        self.remote.connect()?.patient().send_json(&self.call(ApiCall::post("alerts")), request)
    }
}

impl Scope {
    fn act(&self, action: AlertAction, span: Option<Duration>, done: &str) -> anyhow::Result<()> {
        let mut request = AlertRequest::new(action);
        request.node = self.node.clone();
        request.seconds = span.map(|span| span.as_secs_f64());
        let info = self.alert.act(&request)?;
        let mut words = format!("{done} {}", self.alert.name);
        words.extend(self.node.as_ref().map(|node| format!(" at {node}")));
        words.extend(span.map(|span| format!(" for {}", ctxstore_schema::span::spell(span))));
        if action == AlertAction::Ack && info.firing == Some(0) {
            words = format!("{} is not firing", self.alert.name);
        }
        self.alert.remote.done(&info, format_args!("{words}."))
    }
}

pub(super) fn run(command: AlertCommand) -> anyhow::Result<()> {
    match command {
        AlertCommand::Add(flags) => add(*flags),
        AlertCommand::List(remote) => list(&remote),
        AlertCommand::Ack(scope) => scope.act(AlertAction::Ack, None, "Acknowledged"),
        AlertCommand::Mute { scope, span } => scope.act(AlertAction::Mute, Some(span), "Muted"),
        AlertCommand::Unmute(scope) => scope.act(AlertAction::Unmute, None, "Unmuted"),
        AlertCommand::Test(named) => test(&named),
        AlertCommand::Delete(named) => {
            let client = named.remote.connect()?;
            let info: Value = client.json(&named.call(ApiCall::get("processors")))?;
            ensure!(
                info["kind"] == "alert",
                Exit::BadInput.because(format!("the processor {} is not an alert", named.name))
            );
            client.call(&named.call(ApiCall::delete("processors")))?;
            named
                .remote
                .done(&serde_json::json!({"name": named.name}), format_args!("Deleted {}.", named.name))
        }
    }
}

fn add(flags: Add) -> anyhow::Result<()> {
    let client = flags.remote.connect()?;
    let seconds = |span: Option<Duration>| span.map(|span| span.as_secs_f64());
    let secret = settings::secret(flags.secret_file.as_deref(), "CTXSTORE_WEBHOOK_SECRET")?;
    let webhook = |url| {
        let mut endpoint = Endpoint::new(url);
        (endpoint.secret, endpoint.format) = (secret.clone(), flags.format.unwrap_or_default());
        Destination::Webhook(endpoint)
    };
    let mut alert = Alert::new(flags.from);
    (alert.to, alert.filter, alert.clear, alert.message) =
        (flags.to, flags.filter, flags.clear, flags.message);
    (alert.hold, alert.silent_for, alert.repeat) =
        (seconds(flags.hold), seconds(flags.silent_for), seconds(flags.repeat));
    alert.notify.extend(flags.xmpp.into_iter().map(Destination::Xmpp));
    alert.notify.extend(flags.room.into_iter().map(Destination::Room));
    alert.notify.extend(flags.webhook.into_iter().map(webhook));
    if alert.notify.is_empty() {
        alert.notify.extend(own_chat(&client)?);
    }
    let call = ApiCall::put("processors").of(Some(&flags.name));
    let info: ProcessorInfo = client.send_json(&call, &Processor::Alert(alert))?;
    let told =
        Vec::from_iter(info.destinations.iter().map(|destination| destination.address.as_str())).join(", ");
    let told = if told.is_empty() { "nobody; add --webhook URL" } else { &told };
    let words =
        format!("Declared {}. It publishes to {} and notifies {told}.", flags.name, info.definition.target());
    flags.remote.done(&info, words)?;
    if !flags.remote.json {
        print_new_secrets(&info.definition)?;
    }
    output::warn(&info.warnings);
    Ok(())
}

fn own_chat(client: &Client) -> anyhow::Result<Option<Destination>> {
    if client.json::<Value>(&ApiCall::get("server"))?["xmpp_domain"].is_null() {
        return Ok(None);
    }
    let me: Value = client.json(&ApiCall::get("me"))?;
    Ok(me["jid"].as_str().and_then(|jid| jid.parse().ok()).map(Destination::Xmpp))
}

/// Prints the secrets that the store has just made, for the receivers that can check them.
pub(super) fn print_new_secrets(definition: &Processor) -> anyhow::Result<()> {
    let mut endpoints = Vec::new();
    match definition {
        Processor::Webhook(webhook) => endpoints.push(&webhook.endpoint),
        Processor::Alert(alert) => {
            endpoints.extend(alert.notify.iter().filter_map(|destination| match destination {
                Destination::Webhook(endpoint) => Some(endpoint),
                _ => None,
            }))
        }
        _ => {}
    }
    for endpoint in endpoints.into_iter().filter(|endpoint| endpoint.format == WebhookFormat::Json) {
        if let Some(secret) = &endpoint.secret {
            output::note(format_args!(
                "Requests to {} are signed with this secret, which is not shown again:",
                endpoint.url
            ));
            output::print(secret)?;
        }
    }
    Ok(())
}

/// With `--json` it prints only what fires; `processor list` has the definitions.
fn list(remote: &Remote) -> anyhow::Result<()> {
    let client = remote.connect()?;
    let mut printer = ListPrinter::new(["ALERT", "STATE", "NODE", "SINCE", "MESSAGE"], remote.json);
    for entry in client.page(&ApiCall::get("alerts"), "alerts")?.entries {
        printer.add(&entry, |firing: Firing| {
            let state = match (firing.muted_until, firing.acknowledged_by) {
                (Some(_), _) => "firing, muted",
                (_, Some(_)) => "firing, acknowledged",
                _ => "firing",
            };
            [
                firing.alert,
                state.to_owned(),
                firing.node.to_string(),
                output::time(firing.since),
                firing.message.unwrap_or_default(),
            ]
        })?;
    }
    let mut warnings = Vec::new();
    // A limited token sees what fires, but no processors.
    let declared = (!remote.json).then(|| client.json::<Value>(&ApiCall::get("processors")).ok()).flatten();
    let declared = declared.iter().filter_map(|reply| reply["processors"].as_array()).flatten();
    for info in declared.filter_map(|each| serde_json::from_value::<ProcessorInfo>(each.clone()).ok()) {
        let Processor::Alert(alert) = &info.definition else { continue };
        for failing in info
            .destinations
            .iter()
            .filter(|each| matches!(each.state, DestinationState::Failing | DestinationState::Disabled))
        {
            warnings.push(format!(
                "{} cannot reach {}: {}",
                info.name,
                failing.address,
                output::or_blank(failing.last_error.as_ref())
            ));
        }
        let state = match (&info.error, info.muted_until) {
            (Some(_), _) => "failing",
            _ if info.firing != Some(0) => continue,
            (_, Some(_)) => "quiet, muted",
            _ => "quiet",
        };
        printer.push([
            info.name,
            state.to_owned(),
            alert.from.to_string(),
            String::new(),
            info.error.unwrap_or_default(),
        ])?;
    }
    printer.finish("There are no alerts.")?;
    output::warn(&warnings);
    Ok(())
}

fn test(named: &Named) -> anyhow::Result<()> {
    let info = named.act(&AlertRequest::new(AlertAction::Test))?;
    let mut printer = ListPrinter::new(["DESTINATION", "OUTCOME"], false);
    let mut unreached = 0;
    for destination in &info.destinations {
        let problem = match destination.state {
            _ if destination.testing => Some("no answer yet".to_owned()),
            DestinationState::Ok => None,
            DestinationState::Stopped => Some("the recipient has said stop".to_owned()),
            _ => destination.last_error.clone(),
        };
        unreached += u64::from(problem.is_some());
        if named.remote.json {
            output::print_json(destination)?;
        } else {
            printer.push([destination.address.clone(), problem.unwrap_or_else(|| "sent".to_owned())])?;
        }
    }
    if !named.remote.json {
        printer.finish("")?;
    }
    ensure!(unreached == 0, "the test did not reach {}", output::count(unreached, "destination"));
    Ok(())
}
