//! Makes an item of a point of line protocol, the same for a file and for a write over HTTP.
//!
//! The node is `DATABASE/MEASUREMENT/TAGVALUE/...`, the tags are attributes, and the id is the timestamp. So a point
//! that comes again finds its item.

use std::sync::Arc;

use ctxstore_schema::{Attributes, ItemId, MediaType, NewItem, NodeName, Time, Value};
use foldhash::HashMap;

use super::error::ImportError;
use super::points::{Point, read_series};
use super::row::node_below;

const REMEMBERED_SERIES: usize = 10_000;
const REMEMBERED_SERIES_BYTES: usize = 1024;

/// The node of a series, and the attributes of its items, which are valid.
type Series = (NodeName, Arc<Attributes>);

pub(crate) struct PointItems {
    database: Option<NodeName>,
    media: MediaType,
    /// A text names few series, again and again.
    series: HashMap<String, Series>,
}

impl PointItems {
    pub fn new(database: Option<NodeName>) -> Self {
        Self { database, media: MediaType::json(), series: HashMap::default() }
    }

    /// `nanos` is the point's time since 1970. Without it the item has no id.
    pub fn item(&mut self, point: Point, nanos: Option<i128>) -> Result<(NodeName, NewItem), ImportError> {
        let ((node, attributes), mut item) = self.series_and_item(point, nanos)?;
        item.attributes = Attributes::clone(&attributes);
        Ok((node, item))
    }

    /// Like [`PointItems::item`], with the attributes apart.
    pub fn series_and_item(
        &mut self,
        point: Point,
        nanos: Option<i128>,
    ) -> Result<(Series, NewItem), ImportError> {
        let series = match self.series.get(&point.series) {
            Some(known) => known.clone(),
            None => {
                let found = self.place(&point.series)?;
                if self.series.len() < REMEMBERED_SERIES && point.series.len() <= REMEMBERED_SERIES_BYTES {
                    self.series.insert(point.series, found.clone());
                }
                found
            }
        };
        let mut item = NewItem::new(self.media.clone(), point.json);
        (item.time, item.id) = nanos.map(time_and_id).transpose()?.unzip();
        Ok((series, item))
    }

    fn place(&self, series: &str) -> Result<Series, ImportError> {
        let (measurement, tags) = read_series(series)?;
        let mut attributes: Attributes =
            tags.iter().map(|(key, value)| (key.clone(), Value::text(value))).collect();
        let tag = |wanted: &str| tags.iter().find(|(key, _)| key == wanted).map(|(_, value)| value);
        let parts = match tag("domain").zip(tag("entity_id")) {
            // Home Assistant's measurement is the unit. Without one it is the entity's name, or "state".
            Some((domain, entity)) => {
                if measurement != "state" && measurement != format!("{domain}.{entity}") {
                    attributes.entry("unit".to_owned()).or_insert_with(|| Value::text(&measurement));
                }
                vec![domain, entity]
            }
            None => [&measurement].into_iter().chain(tags.iter().map(|(_, value)| value)).collect(),
        };
        let node = node_below(self.database.as_ref(), parts)?;
        let node = node.ok_or_else(|| ImportError::BadRow("it has no measurement".to_owned()))?;
        let mut tagged = NewItem::default();
        tagged.attributes = attributes;
        tagged.check()?;
        Ok((node, Arc::new(tagged.attributes)))
    }
}

/// Times hold microseconds. The id has nine digits where it needs them, which keeps closer points apart.
fn time_and_id(nanos: i128) -> Result<(Time, ItemId), ImportError> {
    // Dividing 128 bits is slow, and seldom needed.
    let (micros, rest) = match i64::try_from(nanos) {
        Ok(nanos) => (Some(nanos.div_euclid(1000)), nanos.rem_euclid(1000)),
        Err(_) => (i64::try_from(nanos.div_euclid(1000)).ok(), nanos.rem_euclid(1000) as i64),
    };
    let time = micros.and_then(|micros| Time::try_from_micros(micros).ok()).ok_or_else(|| {
        ImportError::BadRow("its time is not in the years 1 to 9998; is the precision right?".to_owned())
    })?;
    let id = match rest {
        0 => time.into(),
        rest => format!("{}{rest:03}Z", time.to_string().trim_end_matches('Z')).parse()?,
    };
    Ok((time, id))
}
