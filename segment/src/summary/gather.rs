//! Makes a summary. It looks at the items themselves, so it does not depend on how they are cut into columns.

use ctxstore_schema::filter::index;
use ctxstore_schema::{Item, MediaType, Value};
use foldhash::{HashMap, HashSet};

use super::bloom::Bloom;
use super::extent::{Extent, number_key};
use super::{CONTENT_TYPE, MAX_FIELDS, PUBLISHED, PUBLISHER, SEQ, Scope, Summary, TIME, plain_key, text_key};
use crate::{Arrival, Effort, Error, MAX_VALUE_BYTES, Result};

/// The keys for a Bloom filter, until they are too many.
struct Keys {
    keys: Option<HashSet<u64>>,
    most: usize,
}

impl Keys {
    /// Whether the key may be new.
    fn insert(&mut self, key: u64) -> bool {
        let is_new = self.keys.as_mut().is_none_or(|keys| keys.insert(key));
        self.keys.take_if(|keys| keys.len() > self.most);
        is_new
    }

    fn add_words(&mut self, text: &str) {
        if self.keys.is_some() {
            index::words(text).for_each(|word| _ = self.insert(plain_key(&word)));
        }
    }

    fn bloom(self) -> Option<Bloom> {
        self.keys.map(|keys| Bloom::new(keys.into_iter()))
    }
}

struct Seen {
    scope: Scope,
    name: Box<str>,
    extent: Extent,
    last_text: Option<String>,
    /// Its numbers in order, while they are all whole. A short segment that will be merged does without.
    whole_numbers: Option<Vec<f64>>,
}

impl Seen {
    fn add(&mut self, value: &Value) {
        self.extent.add(value);
        if let Some(numbers) = &mut self.whole_numbers
            && let Some(number) = index::number(value)
        {
            numbers.push(number);
            self.whole_numbers.take_if(|_| number.fract() != 0.0);
        }
    }

    fn finish(mut self) -> (Scope, Box<str>, Extent) {
        if let Some(numbers) = self.whole_numbers.filter(|numbers| are_scattered(numbers)) {
            let keys: HashSet<u64> = numbers.into_iter().map(number_key).collect();
            self.extent.filter = Some(Bloom::new(keys.into_iter()));
        }
        (self.scope, self.name, self.extent)
    }
}

/// Whether the numbers mostly jump far, up and down, as serial numbers and tags do. No range tells their segments
/// apart, and their column takes more than a filter does.
fn are_scattered(numbers: &[f64]) -> bool {
    const FAR: f64 = 65_536.0;
    let steps =
        |is_counted: fn(f64) -> bool| numbers.windows(2).filter(|pair| is_counted(pair[1] - pair[0])).count();
    let far = steps(|step| step >= FAR).min(steps(|step| step <= -FAR));
    far > 8 && far >= steps(|step| step != 0.0) / 8
}

/// The fields that every summary begins with.
const PROPERTIES: [&str; 5] = [TIME, PUBLISHED, SEQ, PUBLISHER, CONTENT_TYPE];

pub(crate) struct Gatherer {
    fields: Vec<Seen>,
    /// By scope.
    places: [HashMap<Box<str>, usize>; Scope::ALL.len()],
    /// The place that the next field has if items list the same ones.
    expected: usize,
    filters_numbers: bool,
    is_complete: bool,
    texts: Keys,
    words: Keys,
    /// That of the last item, and whether it is plain text.
    media: Option<(MediaType, bool)>,
    publisher: String,
}

impl Summary {
    /// Adds to what [`Gatherer::finish`] gave.
    pub(crate) fn with_arrivals(&self, arrivals: &[Arrival<'_>]) -> Self {
        let mut summary = self.clone();
        if let [_time, (_, _, published), (_, _, seq), ..] = &mut summary.fields[..] {
            for arrival in arrivals {
                published.add(&arrival.published.into());
                seq.add(&Value::Number(arrival.seq as f64));
            }
        }
        let ids: Vec<&str> = arrivals.iter().map(|arrival| arrival.id).collect();
        let lengths = || ids.iter().map(|id| id.len());
        summary.ids = (!are_in_order(&ids)).then(|| Bloom::new(ids.iter().map(|id| plain_key(id))));
        summary.id_lengths = (lengths().min().unwrap_or(0), lengths().max().unwrap_or(0));
        summary
    }
}

/// Whether the ids rise or fall, as text or as counters, but for jitter and a few stragglers.
fn are_in_order(ids: &[&str]) -> bool {
    let lag = (ids.len() / 16).clamp(1, 64);
    let pairs = ids.len() - lag;
    let is_steady = |rises: fn(&str, &str) -> bool| {
        let rising = ids.iter().zip(&ids[lag..]).filter(|(earlier, later)| rises(earlier, later)).count();
        rising.min(pairs - rising) <= pairs / 16
    };
    is_steady(|a, b| a < b) || is_steady(|a, b| (a.len(), a) < (b.len(), b))
}

impl Gatherer {
    pub fn new(items: usize, effort: Effort) -> Self {
        let most = if effort == Effort::Fast { 128 } else { 128 + items / 8 };
        let keys = || Keys { keys: Some(HashSet::default()), most };
        let mut gatherer = Self {
            fields: Vec::with_capacity(16),
            places: Default::default(),
            expected: 0,
            filters_numbers: effort == Effort::Small || items >= 1024,
            is_complete: true,
            texts: keys(),
            words: keys(),
            media: None,
            publisher: String::new(),
        };
        PROPERTIES.iter().for_each(|name| _ = gatherer.place(Scope::Property, name));
        gatherer
    }

    /// Adds all of the item but its [`Arrival`].
    pub fn add_item(&mut self, item: &Item) -> Result<()> {
        self.add_properties(item)?;
        self.expected = PROPERTIES.len();
        item.attributes.iter().try_for_each(|(name, value)| self.add(Scope::Attribute, name, value))?;
        if let Some(location) = &item.location {
            location.fields().try_for_each(|(name, value)| self.add(Scope::Location, name, &value))?;
        }
        let is_plain = matches!(self.media, Some((_, true)));
        if is_plain && self.words.keys.is_some() && !repeats_value(item) {
            index::texts(item).iter().for_each(|text| self.words.add_words(text));
        }
        Ok(())
    }

    pub fn finish(self) -> Summary {
        Summary {
            fields: self.fields.into_iter().map(Seen::finish).collect(),
            is_complete: self.is_complete,
            texts: self.texts.bloom(),
            words: self.words.bloom(),
            ids: None,
            id_lengths: (0, 0),
        }
    }

    fn add_properties(&mut self, item: &Item) -> Result<()> {
        self.fields[0].extent.add(&item.time.into());
        if self.publisher != item.publisher.as_str() {
            item.publisher.as_str().clone_into(&mut self.publisher);
            self.add(Scope::Property, PUBLISHER, &Value::Text(self.publisher.clone()))?;
        }
        if self.media.as_ref().map(|(media, _)| media) != item.content_type.as_ref() {
            self.media = None;
            if let Some(media) = &item.content_type {
                self.media = Some((media.clone(), media.is_textual() && !media.is_json() && !media.is_xml()));
                self.add(Scope::Property, CONTENT_TYPE, &Value::Text(media.as_str().to_owned()))?;
            }
        }
        Ok(())
    }

    fn field(&mut self, scope: Scope, name: &str) -> Option<&mut Seen> {
        let is_expected =
            self.fields.get(self.expected).is_some_and(|seen| seen.scope == scope && *seen.name == *name);
        let place = if is_expected { self.expected } else { self.place(scope, name)? };
        self.expected = place + 1;
        self.fields.get_mut(place)
    }

    fn place(&mut self, scope: Scope, name: &str) -> Option<usize> {
        let places = &mut self.places[scope as usize];
        if let Some(&place) = places.get(name) {
            return Some(place);
        }
        if self.fields.len() == MAX_FIELDS {
            self.is_complete = false;
            return None;
        }
        places.insert(name.into(), self.fields.len());
        let whole_numbers = (self.filters_numbers && scope == Scope::Attribute).then(Vec::new);
        self.fields.push(Seen {
            scope,
            name: name.into(),
            extent: Extent::default(),
            last_text: None,
            whole_numbers,
        });
        Some(self.fields.len() - 1)
    }

    fn add(&mut self, scope: Scope, name: &str, value: &Value) -> Result<()> {
        let is_too_long = value.as_text().is_some_and(|text| text.len() > MAX_VALUE_BYTES);
        if is_too_long || value.as_number().is_some_and(|number| !number.is_finite()) {
            return Err(Error::Refused("a value is too long, or not finite"));
        }
        if let Some(seen) = self.field(scope, name) {
            if value.as_text().is_some_and(|text| seen.last_text.as_deref() == Some(text)) {
                return Ok(());
            }
            seen.add(value);
            if let Some(text) = value.as_text() {
                text.clone_into(seen.last_text.get_or_insert_default());
            }
        }
        if let Some(text) = value.as_text()
            && self.texts.insert(text_key(scope, name, text))
            && scope != Scope::Property
        {
            self.words.add_words(text);
        }
        Ok(())
    }
}

/// Whether plain content is the text of the attribute `value`, and so adds no words.
fn repeats_value(item: &Item) -> bool {
    let text = item.attributes.get("value").and_then(Value::as_text);
    let same = |(text, content): (&str, &[u8])| text.as_bytes() == content.trim_ascii();
    item.charset.is_none() && text.zip(item.content.as_deref()).is_some_and(same)
}
