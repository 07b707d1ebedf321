use ctxstore_schema::query::{NodePage, NodeQuery};
use ctxstore_schema::xml::{FormKind, Xml, ns, write_node_form};
use ctxstore_schema::{NodeChange, NodeKind};

use crate::request::{json_child, json_children, json_result, next_cursor, pubsub, pubsub_owner, query};
use crate::{Client, ErrorKind, NodeInfo, NodeName, NodeSpec, Result};

/// Nodes.
impl Client {
    /// Creates a node, and the missing collections along its name.
    ///
    /// ```no_run
    /// # use ctxstore_sdk::*;
    /// # async fn run(client: Client) -> Result<()> {
    /// let camera = NodeSpec::typed("image/jpeg".parse()?)
    ///     .with("attributes", serde_json::json!({"room": "hall"}))
    ///     .with("max_items", 1000);
    /// client.create_node("house/hall/camera", &camera).await
    /// # }
    /// ```
    pub async fn create_node(&self, node: &str, spec: &NodeSpec) -> Result<()> {
        self.link().set_once(&creation(node, spec)?).await.map(drop)
    }

    /// Creates a node unless it exists, and describes it. One that exists keeps its configuration, but must
    /// be of the kind and type that `spec` states.
    pub async fn ensure_node(&self, node: &str, spec: &NodeSpec) -> Result<NodeInfo> {
        let info = match self.node(node).await {
            Err(missing) if missing.kind() == ErrorKind::NotFound => {
                match self.link().set(&creation(node, spec)?).await {
                    Err(error) if error.kind() != ErrorKind::Conflict => return Err(error),
                    _ => self.node(node).await?,
                }
            }
            found => found?,
        };
        let other_type = spec.content_type.is_some() && spec.content_type != info.content_type;
        if other_type || spec.kind.is_some_and(|kind| kind != info.kind) {
            return Err(ErrorKind::Conflict.because(match (&info.content_type, info.kind) {
                (Some(media), _) => format!("{node} exists, and holds {media}"),
                (None, NodeKind::Collection) => format!("{node} exists, and is a collection"),
                (None, _) => format!("{node} exists, and is a plain node"),
            }));
        }
        Ok(info)
    }

    /// Changes the settings that `changes` names, and leaves the others.
    pub async fn configure_node(&self, node: &str, changes: &NodeSpec) -> Result<()> {
        let node = node.parse::<NodeName>()?;
        let form = form(changes)?;
        self.link()
            .set(&pubsub_owner(|xml| xml.tag("configure").attr("node", node).wrap(&form)))
            .await
            .map(drop)
    }

    /// Renames a node, and the descendants whose names begin with its name. History, access and subscriptions
    /// follow. What is published to the old name reaches the node until that name is created again.
    pub async fn rename_node(&self, node: &str, name: &str) -> Result<NodeChange> {
        let node = node.parse::<NodeName>()?;
        let name = name.parse::<NodeName>()?;
        let request =
            Xml::build(|xml| drop(xml.tag_in("rename", ns::CTXSTORE).attr("node", node).attr("name", name)));
        json_result(&self.link().set_once(&request).await?)
    }

    /// Deletes a node with its items and subscriptions.
    pub async fn delete_node(&self, node: &str) -> Result<()> {
        self.destroy("delete", node.parse()?).await
    }

    /// Removes all items of a node.
    pub async fn purge_node(&self, node: &str) -> Result<()> {
        self.destroy("purge", node.parse()?).await
    }

    async fn destroy(&self, action: &'static str, node: NodeName) -> Result<()> {
        self.link().set_once(&pubsub_owner(|xml| drop(xml.tag(action).attr("node", node)))).await.map(drop)
    }

    /// A node's kind, content type, attributes, configuration and statistics, and the account's rights on it.
    pub async fn node(&self, node: &str) -> Result<NodeInfo> {
        let node: NodeName = node.parse()?;
        let request = Xml::build(|xml| drop(xml.tag_in("node", ns::CTXSTORE).attr("node", node)));
        json_child(&self.link().get(&request).await?)
    }

    /// One page of the nodes that match, among those that the account may see.
    pub async fn find_nodes(&self, wanted: &NodeQuery) -> Result<NodePage> {
        let result = self.link().get(&query("find-nodes", None, wanted)).await?;
        Ok(NodePage::new(json_children(&result)?, next_cursor(&result)))
    }
}

fn form(spec: &NodeSpec) -> Result<Xml> {
    let mut form = Xml::new();
    write_node_form(&mut form, FormKind::Submit, ns::NODE_CONFIG, spec)?;
    Ok(form)
}

fn creation(node: &str, spec: &NodeSpec) -> Result<Xml> {
    let node = node.parse::<NodeName>()?;
    let form = form(spec)?;
    Ok(pubsub(|xml| {
        xml.tag("create").attr("node", node);
        xml.tag("configure").wrap(&form);
        xml.tag_in("create-ancestors", ns::CTXSTORE);
    }))
}
