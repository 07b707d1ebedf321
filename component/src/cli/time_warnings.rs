//! Tells once of all items whose receipts suggest a wrong clock.

use ctxstore_schema::TimeWarning;

use super::output;

#[derive(Default)]
pub(super) struct TimeWarnings {
    ahead: u64,
    behind: u64,
}

impl TimeWarnings {
    pub fn add(&mut self, warning: Option<TimeWarning>) {
        self.ahead += u64::from(warning == Some(TimeWarning::Ahead));
        self.behind += u64::from(warning == Some(TimeWarning::Behind));
    }

    pub fn report(&self) {
        let ahead = "more than five minutes ahead of the store's clock. Such an item is not the latest while its node has a current one";
        let behind = "more than five years back. If that is wrong, check the clock that gave the time";
        for (items, how) in
            [(self.ahead, ahead), (self.behind, behind)].into_iter().filter(|(items, _)| *items > 0)
        {
            let verb = if items == 1 { "is" } else { "are" };
            output::warn(&[format!("{} {verb} dated {how}.", output::count(items, "item"))]);
        }
    }
}
