use ctxstore_schema::Item;

/// The rows of the `terms` index for an item, as keys and values. They must not depend on `item.node`.
pub(in crate::store) fn of(_item: &Item) -> Vec<(i64, i64)> {
    Vec::new()
}
