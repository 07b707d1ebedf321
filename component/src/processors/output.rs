//! Publishing for a processor, and keeping its figures.

use std::sync::Arc;

use ctxstore_schema::processor::ProcessorStats;
use ctxstore_schema::{AccessModel, NodeName, NodeSpec};

use crate::model::{
    Account, Catalog, NodeId, ProcessorRecord, Record, SavedState, SavedStateKey, State, SubId,
};
use crate::service::{Actor, AutoCreate, Draft, ErrorKind, Pending, Publish, Result, Service, Tx, publish};

/// The processor's figures, and the error it is stuck on.
pub(super) fn stats_of(state: &State, id: &SubId) -> (ProcessorStats, Option<String>) {
    match state.saved_state(id, SavedStateKey::Stats) {
        Some(SavedState::Stats { stats, error }) => (stats.clone(), error.clone()),
        _ => Default::default(),
    }
}

/// Whether a node made from this one's items must not be open.
pub(super) fn is_private(catalog: &Catalog, source: NodeId) -> bool {
    catalog.node(source).is_none_or(|node| node.config.access_model != AccessModel::Open)
}

/// The work of one processor within one command.
pub(super) struct Output {
    pub processor: Arc<ProcessorRecord>,
    pub owner: Actor,
    pub stats: ProcessorStats,
}

impl Output {
    /// Fails if the processor has been changed or removed.
    pub fn begin(tx: &Tx<'_>, processor: &Arc<ProcessorRecord>) -> Result<Self> {
        if tx.state.catalog.processors.get(&processor.id) != Some(processor) {
            return Err(ErrorKind::Ended.because("the processor has been changed or removed"));
        }
        Ok(Self {
            processor: processor.clone(),
            owner: Actor::new(&processor.owner),
            stats: stats_of(&tx.state, &processor.id).0,
        })
    }

    /// Publishes one item. `spec` makes the node if it is missing; a `private` one is closed to others.
    ///
    /// An item that the target will never take is skipped, so that it holds up no other. Any other
    /// failure is returned, and the processor waits for it to be mended.
    pub async fn publish(
        &mut self,
        tx: &mut Tx<'_>,
        node: &NodeName,
        draft: Draft,
        mut spec: NodeSpec,
        private: bool,
    ) -> Result<()> {
        if let Err(flaw) = draft.item.check() {
            self.skip(node, &flaw.to_string());
            return Ok(());
        }
        if tx.state.catalog.resolve(node.as_str()).is_some() {
            spec = NodeSpec::default();
        } else if private {
            spec = spec.with("access_model", "whitelist");
        }
        let request =
            Publish { node: node.clone(), items: vec![draft], options: spec, auto_create: AutoCreate::Typed };
        match publish(tx, &self.owner, &request, &mut Vec::new()).await {
            Ok(()) => self.stats.published += 1,
            // These are found before anything of the item is written.
            Err(error) if is_about_content(&error.kind) => self.skip(node, &error.message),
            Err(error) => return Err(error),
        }
        Ok(())
    }

    pub fn skip(&mut self, node: &NodeName, reason: &str) {
        self.stats.skipped += 1;
        self.stats.last_problem = Some(format!("an item for {node} was skipped: {reason}"));
    }

    pub fn note_gap(&mut self, place: &str) {
        self.stats.gaps += 1;
        self.stats.last_problem = Some(format!("items of {place} were removed before they were read"));
    }

    pub fn remember(&self, tx: &mut Tx<'_>, key: SavedStateKey, saved_state: SavedState) {
        tx.put(Record::SavedState(self.processor.id.clone(), key, Arc::new(saved_state)));
    }

    /// Saves the figures, and that the processor is not stuck.
    pub fn finish(self, tx: &mut Tx<'_>) {
        if stats_of(&tx.state, &self.processor.id) != (self.stats.clone(), None) {
            self.remember(
                tx,
                SavedStateKey::Stats,
                SavedState::Stats { stats: self.stats.clone(), error: None },
            );
        }
    }
}

fn is_about_content(kind: &ErrorKind) -> bool {
    use ErrorKind::{InvalidPayload, PayloadRequired, PayloadTooBig, TypeMismatch};
    matches!(kind, InvalidPayload | PayloadRequired | PayloadTooBig | TypeMismatch)
}

/// Shows why a processor is stuck, or with `None` that it no longer is.
pub(crate) fn set_processor_error(
    service: &Service,
    processor: &Arc<ProcessorRecord>,
    error: Option<String>,
) -> Pending<()> {
    let processor = processor.clone();
    service.edit(&Account::of(&processor.owner), move |tx| {
        let output = Output::begin(tx, &processor)?;
        if stats_of(&tx.state, &processor.id).1 != error {
            output.remember(
                tx,
                SavedStateKey::Stats,
                SavedState::Stats { stats: output.stats.clone(), error: error.clone() },
            );
        }
        Ok(())
    })
}
