//! Reading the audit trail.

use ctxstore_schema::audit::{AuditEntry, AuditPage, AuditQuery};
use ctxstore_schema::query::{DEFAULT_LIMIT, MAX_LIMIT};
use ctxstore_schema::{Invalid, NodeName, Time};

use super::reads::LONGEST_ENTRY;
use super::{ACTIONS, kept_since};
use crate::model::NodeId;
use crate::service::search::{check_span, page_size};
use crate::service::{Access, Action, Actor, ErrorKind, Result, Service, nearest_collection};
use crate::store::AuditRow;

/// After so many entries a page ends, however few matched.
const MAX_EXAMINED: usize = 100_000;

impl Service {
    /// A page of the trail of a node and all below it, for its owners; or of the whole store, for admins.
    pub async fn audit(
        &self,
        actor: &Actor,
        name: Option<&NodeName>,
        query: &AuditQuery,
    ) -> Result<AuditPage> {
        let limit = page_size(query.limit, DEFAULT_LIMIT, MAX_LIMIT)?;
        check_span(query.since, query.until)?;
        // An empty page for a slip of the pen would read as "nobody did".
        if let Some(action) = query.action.as_deref().filter(|action| !ACTIONS.contains(action)) {
            let message =
                format!("{} is not an action; there are {}", Invalid::quote(action), ACTIONS.join(", "));
            return Err(ErrorKind::Invalid.because(message));
        }
        let state = self.view().await?;
        let (scope, deleted) = scope_of(self.access(&state.catalog), actor, name)?;
        // The trail is of most use when things go wrong, so a full disk must not keep it from being read.
        let _ = self.save_reads(true).await;

        let earliest = query.since.map_or(Time::MIN, |since| since.minus(LONGEST_ENTRY));
        let first = AuditRow::first_id_at(earliest.max(kept_since(self.settings(), Time::now())));
        let mut end = query.cursor.as_deref().map_or(Ok(i64::MAX), read_cursor)?;
        end = end.min(query.until.map_or(i64::MAX, AuditRow::first_id_at));
        let mut page = AuditPage::default();
        let mut examined = 0;
        let mut wanted = limit + 1;
        while examined < MAX_EXAMINED {
            let rows = self.store().searcher().await?.audit_entries(scope, first..end, wanted).await?;
            let is_last = rows.len() < wanted;
            examined += rows.len();
            for (id, entry) in rows {
                if matches(query, deleted, &entry) {
                    if page.entries.len() == limit {
                        page.next = Some(format!("{end:x}"));
                        return Ok(page);
                    }
                    page.entries.push(entry);
                }
                end = id;
            }
            if is_last {
                return Ok(page);
            }
            wanted = MAX_LIMIT;
        }
        page.next = Some(format!("{end:x}"));
        Ok(page)
    }
}

/// The node whose trail to read. For a name that is no node any more, it is the collection above, with that name.
fn scope_of<'a>(
    access: Access<'_>,
    actor: &Actor,
    name: Option<&'a NodeName>,
) -> Result<(NodeId, Option<&'a NodeName>)> {
    let as_admin = || access.check_admin(actor, "read the audit trail of the whole store");
    let Some(name) = name else { return as_admin().map(|()| (NodeId::ROOT, None)) };
    if access.catalog.resolve(name.as_str()).is_none() {
        if as_admin().is_ok() {
            return Ok((NodeId::ROOT, Some(name)));
        }
        let above = nearest_collection(access.catalog, name);
        if let Some(above) = above.filter(|above| access.allows(actor, above, Action::Manage)) {
            return Ok((above.id, Some(name)));
        }
    }
    Ok((access.open(actor, name, Action::Manage)?.0.id, None))
}

fn read_cursor(text: &str) -> Result<i64> {
    let unknown = |_| {
        ErrorKind::InvalidCursor
            .because(format!("{} is not a cursor that the audit trail gave", Invalid::quote(text)))
    };
    i64::from_str_radix(text, 16).map_err(unknown)
}

fn matches(query: &AuditQuery, under: Option<&NodeName>, entry: &AuditEntry) -> bool {
    let lies_under = |top: &NodeName| {
        entry.node.as_ref().is_some_and(|name| name == top || name.prefixes().any(|prefix| prefix == *top))
    };
    query.since.is_none_or(|since| entry.until.unwrap_or(entry.time) >= since)
        && (query.jid.is_none() || query.jid == entry.jid || query.jid == entry.subject)
        && query.action.as_ref().is_none_or(|action| *action == entry.action)
        && under.is_none_or(lies_under)
}
