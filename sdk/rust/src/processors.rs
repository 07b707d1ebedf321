use ctxstore_schema::processor::{AlertRequest, Firing, Member, Processor, ProcessorInfo};
use ctxstore_schema::xml::{Tag, Xml, ns};
use jid::BareJid;
use serde::Deserialize;

use crate::request::{json_child, json_result};
use crate::{Client, Result};

/// The account's processors: routes, groups, bridges, alerts and webhooks that run in the store.
impl Client {
    /// Declares a processor, or changes the one of this name.
    ///
    /// ```no_run
    /// # use ctxstore_sdk::{*, schema::processor::*};
    /// # async fn run(client: Client) -> Result<(), Box<dyn std::error::Error>> {
    /// let mut route = Route::new("ward/bed1/temp".parse()?, "public/temp".parse()?);
    /// route.set.insert("fahrenheit".into(), "celsius * 9 / 5 + 32".parse()?);
    /// route.drop.push("patient".into());
    /// client.put_processor("fahrenheit", &Processor::Route(route)).await?;
    /// # Ok(())
    /// # }
    /// ```
    pub async fn put_processor(&self, name: &str, definition: &Processor) -> Result<ProcessorInfo> {
        let request = Xml::build(|xml| named(xml, "processor", name).children(|xml| xml.json(definition)));
        json_result(&self.link().set(&request).await?)
    }

    /// A processor with its state, lag and statistics.
    pub async fn processor(&self, name: &str) -> Result<ProcessorInfo> {
        json_child(&self.link().get(&Xml::build(|xml| drop(named(xml, "processor", name)))).await?)
    }

    /// All of the account's processors; for an admin, everyone's.
    pub async fn processors(&self) -> Result<Vec<ProcessorInfo>> {
        self.link().json_list("processors", |tag| tag).await
    }

    /// Removes a processor. Its output stays.
    pub async fn delete_processor(&self, name: &str) -> Result<()> {
        self.link().set_once(&Xml::build(|xml| drop(named(xml, "delete-processor", name)))).await.map(drop)
    }

    /// What fires now, of the account's alerts and those that notify it.
    ///
    /// ```no_run
    /// # use ctxstore_sdk::{*, schema::processor::*};
    /// # async fn run(client: Client) -> Result<(), Box<dyn std::error::Error>> {
    /// let mut alert = Alert::new("home/freezer".parse()?);
    /// alert.filter = Some("value > -15".parse()?);
    /// alert.hold = Some(600.0);
    /// alert.notify.push(Destination::Xmpp("alice@example.org".parse()?));
    /// client.put_processor("freezer", &Processor::Alert(alert)).await?;
    /// for firing in client.alerts().await? {
    ///     client.act_on_alert(&firing.alert, &AlertRequest::new(AlertAction::Ack)).await?;
    /// }
    /// # Ok(())
    /// # }
    /// ```
    pub async fn alerts(&self) -> Result<Vec<Firing>> {
        self.link().json_list("alerts", |tag| tag).await
    }

    /// Acknowledges, mutes, unmutes or tests an alert, and returns it.
    pub async fn act_on_alert(&self, name: &str, action: &AlertRequest) -> Result<ProcessorInfo> {
        let request = Xml::build(|xml| named(xml, "alert", name).children(|xml| xml.json(action)));
        json_result(&self.link().set_once(&request).await?)
    }

    /// The members of a group.
    pub async fn members(&self, group: &str) -> Result<Vec<Member>> {
        self.link().json_list("members", |tag| tag.attr("name", group)).await
    }

    /// Sends text to the publishers of a group's members, and returns who they are.
    pub async fn tell(&self, group: &str, text: &str) -> Result<Vec<BareJid>> {
        #[derive(Deserialize)]
        struct TellReply {
            recipients: Vec<BareJid>,
        }
        let request = Xml::build(|xml| named(xml, "tell", group).text(text));
        Ok(json_result::<TellReply>(&self.link().set_once(&request).await?)?.recipients)
    }
}

/// Starts one of our requests about something that has a name.
pub(crate) fn named<'a>(xml: &'a mut Xml, request: &'static str, name: &str) -> Tag<'a> {
    xml.tag_in(request, ns::CTXSTORE).attr("name", name)
}
