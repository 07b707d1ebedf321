//! Declaring, listing and removing processors.

use std::sync::Arc;

use ctxstore_schema::processor::{Processor, ProcessorInfo, ProcessorState, ProcessorStats, Route};
use ctxstore_schema::{NodeName, Start};
use jid::BareJid;

use super::{alert, destinations, mqtt, output, plan, target, webhook};
use crate::model::{Account, ProcessorRecord, Record, SavedStateKey, State};
use crate::service::{
    Access, Action, Actor, Command, ErrorKind, Pending, Result, Service, SubscriptionScope, Tx, check_name,
    processor_records, random_name, start_bookmark,
};

const MAX_PROCESSORS_PER_ACCOUNT: usize = 1000;

/// Declares the actor's processor of this name, or changes it. True if it is new.
///
/// A changed one goes on from where it was, unless it now reads another source.
pub(crate) fn put_processor(
    service: &Service,
    actor: &Actor,
    name: String,
    definition: Processor,
) -> Pending<(ProcessorInfo, bool)> {
    service.submit(&actor.account, Declare { actor: actor.clone(), name, definition })
}

/// `owner` is for admins, who may remove anyone's.
pub(crate) fn delete_processor(
    service: &Service,
    actor: &Actor,
    name: String,
    owner: Option<BareJid>,
) -> Pending<()> {
    let who = actor.clone();
    service.edit(&actor.account, move |tx| {
        let processor = find(tx.access(), &who, &name, owner.as_ref())?.clone();
        processor_records::delete(tx, &who, &processor);
        Ok(())
    })
}

pub(crate) async fn get_processor(
    service: &Service,
    actor: &Actor,
    name: &str,
    owner: Option<&BareJid>,
) -> Result<ProcessorInfo> {
    let state = service.view().await?;
    describe_processor(service, &state, find(service.access(&state.catalog), actor, name, owner)?).await
}

/// The actor's processors, or for an admin everyone's, by name.
pub(crate) async fn list_processors(service: &Service, actor: &Actor) -> Result<Vec<ProcessorInfo>> {
    let state = service.view().await?;
    let access = service.access(&state.catalog);
    access.check_unlimited(actor, "see processors")?;
    let mut described = Vec::new();
    for processor in state.catalog.processors.values() {
        if processor.owner == *actor.jid() || access.is_admin(actor.principal()) {
            described.push(describe_processor(service, &state, processor).await?);
        }
    }
    described.sort_by(|a, b| (&a.name, a.owner.as_str()).cmp(&(&b.name, b.owner.as_str())));
    Ok(described)
}

async fn describe_processor(
    service: &Service,
    state: &State,
    processor: &ProcessorRecord,
) -> Result<ProcessorInfo> {
    let mut info = describe(state, processor);
    if let (Ok(scope), Some(bookmark)) = (
        SubscriptionScope::of_processor(service.access(&state.catalog), processor),
        state.bookmark(&processor.id),
    ) {
        info.lag = service.lag(state, &Actor::of_processor(processor), &scope, bookmark.resume).await?;
    }
    info.warnings.extend(alert::about_recipients(service.access(&state.catalog), processor));
    destinations::count_backlogs(service, state, processor, &mut info).await?;
    Ok(info)
}

/// The actor's processor of this name, or for an admin that of `owner`.
pub(super) fn find<'a>(
    access: Access<'a>,
    actor: &Actor,
    name: &str,
    owner: Option<&BareJid>,
) -> Result<&'a Arc<ProcessorRecord>> {
    access.check_unlimited(actor, "see or change processors")?;
    let owner = owner.unwrap_or(actor.jid());
    if owner != actor.jid() && !access.is_admin(actor.principal()) {
        return Err(ErrorKind::Forbidden.because("only an admin may reach the processors of another account"));
    }
    let found = access
        .catalog
        .processors
        .values()
        .find(|processor| processor.owner == *owner && processor.name == name);
    found.ok_or_else(|| ErrorKind::NotFound.because(format!("{owner} has no processor {name:?}")))
}

fn describe(state: &State, processor: &ProcessorRecord) -> ProcessorInfo {
    let mut info = ProcessorInfo::new(
        processor.name.clone(),
        processor.owner.clone(),
        processor.created,
        processor.definition.clone(),
    );
    (info.stats, info.error) = output::stats_of(state, &processor.id);
    info.warnings = warnings(state, &info.definition, &info.stats);
    destinations::describe(state, processor, &mut info);
    alert::describe(state, processor, &mut info);
    webhook::secrets::hide(&mut info.definition);
    if info.error.is_some() {
        info.state = ProcessorState::Failing;
    }
    info
}

/// Whether the new definition can go on from the old one's bookmark.
fn reads_the_same(old: &Processor, new: &Processor) -> bool {
    match (old, new) {
        (Processor::Route(old), Processor::Route(new)) => old.from == new.from,
        // The broker's session for a receiving one holds its topic filter.
        (Processor::Mqtt(old), Processor::Mqtt(new)) => {
            old.from == new.from && (old.from.is_some() || old.topic == new.topic)
        }
        (Processor::Group(old), Processor::Group(new)) => (&old.from, &old.to) == (&new.from, &new.to),
        (Processor::Alert(old), Processor::Alert(new)) => (&old.from, &old.to) == (&new.from, &new.to),
        (Processor::Webhook(old), Processor::Webhook(new)) => old.from == new.from,
        (Processor::Bridge(old), Processor::Bridge(new)) => {
            (&old.service, &old.from, &old.to) == (&new.service, &new.from, &new.to)
        }
        _ => old == new,
    }
}

/// Whether the windows that the old route has open, and those that it has published, are the new one's too.
fn makes_the_same_windows(old: &Route, new: &Route) -> bool {
    let spans = |route: &Route| route.window.as_ref().map(|window| (window.every, window.attribute.clone()));
    old.to == new.to && spans(old) == spans(new)
}

fn warnings(state: &State, definition: &Processor, stats: &ProcessorStats) -> Vec<String> {
    let Processor::Route(Route { from, to, window: Some(window), .. }) = definition else {
        return Vec::new();
    };
    let is_collection =
        |name: &NodeName| state.catalog.named(name.as_str()).is_some_and(|node| node.is_collection());
    let mixing = (is_collection(from) && !is_collection(to)).then(|| {
        format!("Each window mixes the readings of all sensors in {from}. For a summary of each sensor, make {to} a collection first.")
    });
    let late = (stats.late > 0 && !window.amend).then(|| {
        "Items that came after their window had closed were left out. With amend, they would correct it."
            .to_owned()
    });
    mixing.into_iter().chain(late).collect()
}

struct Declare {
    actor: Actor,
    name: String,
    definition: Processor,
}

impl Command for Declare {
    type Output = (ProcessorInfo, bool);

    async fn apply(&self, tx: &mut Tx<'_>) -> Result<Self::Output> {
        let Self { actor, name, definition } = self;
        tx.access().check_unlimited(actor, "declare processors")?;
        if tx.access().is_stranger(actor.principal()) {
            return Err(ErrorKind::Forbidden
                .because("an account of another domain needs an affiliation to declare a processor"));
        }
        check_name("a processor", name)?;
        definition.check()?;
        if let Some(source) = definition.source() {
            // `plan::check` would record a refusal as the processor's, not the caller's.
            tx.access().open(actor, source, Action::Read)?;
        }
        let before = find(tx.access(), actor, name, None).ok().cloned();
        let own =
            tx.state.catalog.processors.values().filter(|other| Account::of(&other.owner) == actor.account);
        if before.is_none() && own.count() >= MAX_PROCESSORS_PER_ACCOUNT {
            return Err(ErrorKind::QuotaExceeded
                .because(format!("an account may have at most {MAX_PROCESSORS_PER_ACCOUNT} processors")));
        }
        let mut definition = definition.clone();
        let earlier = before.as_ref().map(|before| &before.definition);
        let new_secrets = webhook::secrets::complete(&mut definition, earlier)?;
        destinations::check(tx.settings, &definition)?;
        target::choose(tx.access(), actor, name, &mut definition, earlier)?;
        let definition = &definition;
        let continued = before.as_ref().filter(|before| reads_the_same(&before.definition, definition));
        let processor = Arc::new(ProcessorRecord {
            id: continued.map_or_else(|| random_name(16).into(), |before| before.id.clone()),
            owner: actor.jid().clone(),
            name: name.clone(),
            created: before.as_ref().map_or(tx.now, |before| before.created),
            definition: definition.clone(),
            admin_token: actor.admin_token.clone(),
        });
        if let Some(before) = before.as_ref().filter(|_| continued.is_none()) {
            processor_records::forget(tx, before);
        }
        if before.as_ref() != Some(&processor) {
            tx.put(Record::Processor(processor.clone()));
            processor_records::audit(tx, actor, "put_processor", &processor);
        }
        plan::check(tx.access(), &processor)?;
        if let Processor::Mqtt(definition) = definition {
            mqtt::prepare(tx, actor, definition)?;
        }
        match (continued.map(|before| &before.definition), definition) {
            (Some(Processor::Route(old)), Processor::Route(new)) if !makes_the_same_windows(old, new) => {
                processor_records::forget_saved_states(tx, &processor, |key| *key != SavedStateKey::Stats);
            }
            (None, _) if definition.source().is_some() => {
                let start = if let Processor::Route(route) = definition { route.start } else { Start::Now };
                let scope = SubscriptionScope::of_processor(tx.access(), &processor)?;
                start_bookmark(tx, processor.id.clone(), (actor, &scope), start).await?;
            }
            _ => {}
        }
        target::create(tx, &processor)?;
        destinations::prepare(tx, &processor);
        let mut info = describe(&tx.state, &processor);
        webhook::secrets::reveal(&mut info.definition, new_secrets);
        info.warnings.extend(alert::about_recipients(tx.access(), &processor));
        Ok((info, before.is_none()))
    }
}
