use serde::{Deserialize, Serialize};

use crate::{ItemId, NodeName};

/// What an erasure could not reach.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Erasure {
    /// The nodes to which processors published what they made of the erased data. These stay.
    pub copies: Vec<CopyInfo>,
    /// Where else the data may remain, for people.
    pub warnings: Vec<String>,
}

/// A node that holds what a processor made of other items.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct CopyInfo {
    /// Its name.
    pub node: NodeName,
    /// The name of the processor, which may have been removed since.
    pub processor: Option<String>,
    /// If single items were erased: up to 1,000 items there that name them as causes, directly or not.
    pub ids: Vec<ItemId>,
}

impl CopyInfo {
    /// Copies in this node, without their ids.
    pub fn new(node: NodeName, processor: Option<String>) -> Self {
        Self { node, processor, ids: Vec::new() }
    }
}
