//! The checksums of item rows, chunks and records. They are part of the storage format. Rows from format 1 have none.

use crc32fast::Hasher;

use crate::model::ItemRow;

pub(super) fn of_item(row: &ItemRow) -> i64 {
    let texts = [&row.id, &row.publisher, row.content_type.as_deref().unwrap_or_default(), &row.meta];
    let [expires, first_pos, blob] = [row.expires, row.first_pos, row.blob].map(Option::unwrap_or_default);
    let numbers = [row.pos, row.node.0, row.seq, row.time, row.published, row.size, expires, first_pos, blob];
    let mut hasher = Hasher::new();
    hasher.update(numbers.map(i64::to_le_bytes).as_flattened());
    texts.iter().for_each(|text| hasher.update(text.as_bytes()));
    hasher.update(row.content.as_deref().unwrap_or_default());
    hasher.finalize().into()
}

pub(super) fn of_chunk(data: &[u8]) -> i64 {
    crc32fast::hash(data).into()
}

pub(super) fn of_record(value: &str) -> i64 {
    of_chunk(value.as_bytes())
}
