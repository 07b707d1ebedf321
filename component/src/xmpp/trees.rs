//! Room for the parsed requests under way. As a tree, a stanza can take 250 times its length.

use std::sync::Arc;

use minidom::Element;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

const ELEMENT_BYTES: usize = 1024;
const ATTRIBUTE_BYTES: usize = 128;
/// Trees up to this weight have a room of their own, so heavy ones cannot shut them out.
const LIGHT_BYTES: usize = 128 << 10;
/// The size of each of the two rooms. A heavier tree takes all of one.
const ROOM_BYTES: usize = 32 << 20;

/// About the memory of a tree, and of the copy of its text that a handler makes.
#[derive(Clone, Copy, Default)]
pub struct Weight(usize);

impl Weight {
    pub fn of(element: &Element) -> Self {
        let children: usize = element.children().map(|child| Self::of(child).0).sum();
        let text: usize = element.texts().map(str::len).sum();
        let attributes: usize = element.attrs().values().map(|value| ATTRIBUTE_BYTES + value.len()).sum();
        Self(ROOM_BYTES.min(ELEMENT_BYTES + element.ns().len() + 2 * text + attributes + children))
    }
}

pub struct Trees {
    light: Arc<Semaphore>,
    heavy: Arc<Semaphore>,
}

/// Held until the request's tree is dropped.
pub type Room = Option<OwnedSemaphorePermit>;

impl Default for Trees {
    fn default() -> Self {
        Self { light: Arc::new(Semaphore::new(ROOM_BYTES)), heavy: Arc::new(Semaphore::new(ROOM_BYTES)) }
    }
}

impl Trees {
    fn room_for(&self, weight: Weight) -> Arc<Semaphore> {
        if weight.0 <= LIGHT_BYTES { &self.light } else { &self.heavy }.clone()
    }

    pub fn free_room(&self, weight: Weight) -> Room {
        self.room_for(weight).try_acquire_many_owned(weight.0 as u32).ok()
    }

    pub async fn room(&self, weight: Weight) -> Room {
        self.room_for(weight).acquire_many_owned(weight.0 as u32).await.ok()
    }
}
