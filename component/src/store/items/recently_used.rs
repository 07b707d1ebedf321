//! A cache of bounded size.

use std::sync::Arc;

use hashlink::LinkedHashMap;
use parking_lot::Mutex;

/// Values by id, each with its bytes, the least recently used first.
pub(super) struct RecentlyUsed<T> {
    values: LinkedHashMap<i64, (Arc<T>, usize)>,
    bytes: usize,
    max_bytes: usize,
}

impl<T> RecentlyUsed<T> {
    pub fn up_to(max_bytes: usize) -> Mutex<Self> {
        Mutex::new(Self { values: LinkedHashMap::new(), bytes: 0, max_bytes })
    }

    pub fn get(&mut self, id: i64) -> Option<Arc<T>> {
        self.values.to_back(&id).map(|(value, _)| value.clone())
    }

    pub fn insert(&mut self, id: i64, value: Arc<T>, bytes: usize) {
        self.bytes += bytes;
        self.bytes -= self.values.insert(id, (value, bytes)).map_or(0, |(_, replaced)| replaced);
        while self.bytes > self.max_bytes
            && let Some((_, (_, bytes))) = self.values.pop_front()
        {
            self.bytes -= bytes;
        }
    }
}
