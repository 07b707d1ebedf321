//! Bounds the memory of the parsed requests under way. As a tree, a stanza can take 250 times its length.

use std::sync::Arc;

use minidom::Element;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

const ELEMENT_BYTES: usize = 1024;
const ATTRIBUTE_BYTES: usize = 128;
/// Trees up to this size have a pool of their own, so large ones cannot shut them out.
const LIGHT_BYTES: usize = 128 << 10;
/// The size of each of the two pools. A larger tree takes all of one.
const POOL_BYTES: usize = 32 << 20;

/// About the memory of a tree, and of the copy of its text that a handler makes.
#[derive(Clone, Copy, Default)]
pub struct TreeSize(usize);

impl TreeSize {
    pub fn of(element: &Element) -> Self {
        let children: usize = element.children().map(|child| Self::of(child).0).sum();
        let text: usize = element.texts().map(str::len).sum();
        let attributes: usize = element.attrs().values().map(|value| ATTRIBUTE_BYTES + value.len()).sum();
        Self(POOL_BYTES.min(ELEMENT_BYTES + element.ns().len() + 2 * text + attributes + children))
    }
}

pub struct ParseBudget {
    light: Arc<Semaphore>,
    heavy: Arc<Semaphore>,
}

/// Held until the request's tree is dropped.
pub type Reservation = Option<OwnedSemaphorePermit>;

impl Default for ParseBudget {
    fn default() -> Self {
        Self { light: Arc::new(Semaphore::new(POOL_BYTES)), heavy: Arc::new(Semaphore::new(POOL_BYTES)) }
    }
}

impl ParseBudget {
    fn pool_for(&self, bytes: TreeSize) -> Arc<Semaphore> {
        if bytes.0 <= LIGHT_BYTES { &self.light } else { &self.heavy }.clone()
    }

    pub fn try_reserve(&self, bytes: TreeSize) -> Reservation {
        self.pool_for(bytes).try_acquire_many_owned(bytes.0 as u32).ok()
    }

    pub async fn reserve(&self, bytes: TreeSize) -> Reservation {
        self.pool_for(bytes).acquire_many_owned(bytes.0 as u32).await.ok()
    }
}
