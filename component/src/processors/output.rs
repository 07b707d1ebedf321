//! Publishing for a processor, and keeping its figures.

use std::sync::Arc;

use ctxstore_schema::processor::ProcessorStats;
use ctxstore_schema::{ItemId, NodeName, NodeSpec};

use crate::model::{Account, Node, NodeId, ProcessorRecord, Record, SavedState, SavedStateKey, State, SubId};
use crate::service::{
    Access, Actor, AutoCreate, Draft, ErrorKind, Pending, Publish, Result, Service, Tx, limit_readers,
    placeholder, publish, record_flow,
};

/// The processor's figures, and the error it is stuck on.
pub(super) fn stats_of(state: &State, id: &SubId) -> (ProcessorStats, Option<String>) {
    match state.saved_state(id, SavedStateKey::Stats) {
        Some(SavedState::Stats { stats, error }) => (stats.clone(), error.clone()),
        _ => Default::default(),
    }
}

/// Where an output comes from.
pub(super) struct Origin<'a> {
    /// The nodes of this store that it was made from.
    pub sources: &'a [NodeId],
    /// Whether any of them, or the node of another store that it mirrors, was not open when it was read.
    pub is_closed: bool,
}

/// Whether a node made from this one's items must not be open.
pub(super) fn is_closed(access: Access<'_>, source: NodeId) -> bool {
    access.catalog.node(source).is_none_or(|node| !access.is_open(node))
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
            owner: Actor::of_processor(processor),
            stats: stats_of(&tx.state, &processor.id).0,
        })
    }

    /// Publishes one item. `spec` makes the node if it is missing, and the node then follows its sources.
    ///
    /// An item that the target will never take is skipped, so that it holds up no other. Any other
    /// failure is returned, and the processor waits for it to be mended.
    pub async fn publish(
        &mut self,
        tx: &mut Tx<'_>,
        node: &NodeName,
        draft: Draft,
        spec: NodeSpec,
        origin: Origin<'_>,
    ) -> Result<()> {
        if let Err(reason) = self.try_publish(tx, node, draft, spec, origin).await? {
            self.skip(node, &reason);
        }
        Ok(())
    }

    /// Like [`Output::publish`], but it returns the item's id, or why the target will never take it.
    pub async fn try_publish(
        &mut self,
        tx: &mut Tx<'_>,
        node: &NodeName,
        draft: Draft,
        mut spec: NodeSpec,
        origin: Origin<'_>,
    ) -> Result<std::result::Result<ItemId, String>> {
        if let Err(flaw) = draft.item.check() {
            return Ok(Err(flaw.to_string()));
        }
        if let Some((target, _)) = tx.state.catalog.resolve(node.as_str()) {
            let target = target.clone();
            match target.placeholder {
                Some(_) => placeholder::set_closed(tx, &target, origin.is_closed),
                None => spec = NodeSpec::default(),
            }
        } else if origin.is_closed {
            spec = spec.with("access_model", "whitelist");
        }

        let last_old_node = NodeId(tx.state.head.node);
        let request =
            Publish { node: node.clone(), items: vec![draft], options: spec, auto_create: AutoCreate::Typed };
        let outcome = match publish(tx, &self.owner, &request).await {
            Ok(mut receipts) => receipts.pop().map(|receipt| receipt.id).ok_or_else(String::new),
            // These are found before anything of the item is written, but after its node has been created.
            Err(error) if is_about_content(&error.kind) => Err(error.message),
            Err(error) => return Err(error),
        };
        self.stats.published += u64::from(outcome.is_ok());
        self.tie_to_sources(tx, node, last_old_node, &origin);
        Ok(outcome)
    }

    /// Gives the nodes that were just created their rule, and records the flows into the target.
    fn tie_to_sources(&self, tx: &mut Tx<'_>, name: &NodeName, last_old_node: NodeId, origin: &Origin<'_>) {
        let Some(target) = tx.state.catalog.resolve(name.as_str()).map(|(node, _)| node.clone()) else {
            return;
        };
        // Collections between `to` and the leaf are named after the source, so they follow it too.
        let to = self.processor.definition.target().as_str();
        let is_named_after_source =
            |node: &&Node| node.id > last_old_node && node.name.as_str().len() > to.len();
        let between = tx.state.catalog.ancestry(&target).skip(1).take_while(is_named_after_source);
        let nodes: Vec<_> = between.cloned().map(Arc::new).chain([target.clone()]).collect();

        for node in nodes {
            if node.id > last_old_node {
                let source_rule = Some(Arc::default());
                tx.put(Record::Node(Arc::new(Node { source_rule, ..Node::clone(&node) })));
            }
            for &source in origin.sources {
                if tx.state.catalog.node(source).is_some() {
                    record_flow(tx, source, node.id, &self.processor.name);
                } else if origin.is_closed {
                    // Nobody can say any more who could read it, but the owner could.
                    limit_readers(tx, node.id, &[self.owner.account.clone()].into());
                }
            }
        }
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
