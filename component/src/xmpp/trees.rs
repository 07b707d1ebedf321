//! Room for the parsed requests under way. As a tree, a stanza can take 250 times its length.

use std::sync::Arc;

use minidom::Element;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

const ELEMENT_BYTES: usize = 1024;
const ATTRIBUTE_BYTES: usize = 128;
const ROOM_BYTES: usize = 64 << 20;
/// A sender with nothing else under way needs no room for this much, so heavy requests cannot shut it out.
const LIGHT_BYTES: usize = 256 * ELEMENT_BYTES;

/// About the memory of a tree, without the text that its stanza is charged for already.
#[derive(Clone, Copy, Default)]
pub struct Weight(usize);

impl Weight {
    pub fn of(element: &Element) -> Self {
        let children: usize = element.children().map(|child| Self::of(child).0).sum();
        let own = ELEMENT_BYTES + element.ns().len() + ATTRIBUTE_BYTES * element.attrs().len();
        Self(ROOM_BYTES.min(own + children))
    }

    pub fn is_light(self) -> bool {
        self.0 <= LIGHT_BYTES
    }
}

pub struct Trees(Arc<Semaphore>);

/// Held until the request's tree is dropped.
pub type Room = Option<OwnedSemaphorePermit>;

impl Default for Trees {
    fn default() -> Self {
        Self(Arc::new(Semaphore::new(ROOM_BYTES)))
    }
}

impl Trees {
    pub fn free_room(&self, weight: Weight) -> Room {
        self.0.clone().try_acquire_many_owned(weight.0 as u32).ok()
    }

    pub async fn room(&self, weight: Weight) -> Room {
        self.0.clone().acquire_many_owned(weight.0 as u32).await.ok()
    }
}
