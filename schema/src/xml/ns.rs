//! The XML namespaces that the store and its clients share.

/// Our extensions.
pub const CTXSTORE: &str = "urn:ctxstore:0";
/// Binary content, as the Impress Context Store spells it.
pub const BASE64: &str = "http://impress.uwaterloo.ca/ics/base64";
/// The W3C's `contentType` attribute.
pub const XMIME: &str = "http://www.w3.org/2005/05/xmlmime";
/// XEP-0004.
pub const DATA_FORMS: &str = "jabber:x:data";
/// XEP-0122.
pub const VALIDATE: &str = "http://jabber.org/protocol/xdata-validate";
/// XEP-0080.
pub const GEOLOC: &str = "http://jabber.org/protocol/geoloc";
/// XEP-0112.
pub const PHYSLOC: &str = "http://jabber.org/protocol/physloc";
/// XEP-0335.
pub const JSON: &str = "urn:xmpp:json:0";
/// XEP-0060 requests.
pub const PUBSUB: &str = "http://jabber.org/protocol/pubsub";
/// XEP-0060 requests of owners.
pub const PUBSUB_OWNER: &str = "http://jabber.org/protocol/pubsub#owner";
/// XEP-0060 events.
pub const PUBSUB_EVENT: &str = "http://jabber.org/protocol/pubsub#event";
/// XEP-0060 error conditions.
pub const PUBSUB_ERRORS: &str = "http://jabber.org/protocol/pubsub#errors";
/// The form type of a node's configuration.
pub const NODE_CONFIG: &str = "http://jabber.org/protocol/pubsub#node_config";
/// The form type of the preconditions of a publish.
pub const PUBLISH_OPTIONS: &str = "http://jabber.org/protocol/pubsub#publish-options";
/// The form type of a subscription's options.
pub const SUBSCRIBE_OPTIONS: &str = "http://jabber.org/protocol/pubsub#subscribe_options";
