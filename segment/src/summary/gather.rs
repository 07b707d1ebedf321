//! Makes a summary. It looks at the items themselves, so it does not depend on how they are cut into columns.

use ctxstore_schema::filter::index;
use ctxstore_schema::{Item, MediaType, Value};
use foldhash::{HashMap, HashSet};

use super::bloom::Bloom;
use super::extent::{Extent, number_key};
use super::{CONTENT_TYPE, MAX_FIELDS, PUBLISHED, PUBLISHER, SEQ, Scope, Summary, TIME, plain_key, text_key};
use crate::{Effort, Error, ItemView, MAX_VALUE_BYTES, Result};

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

struct Seen<'a> {
    scope: Scope,
    name: &'a str,
    extent: Extent,
    last_text: Option<String>,
    /// Its numbers in order, while they are all whole. Only a segment for keeping gathers them.
    whole_numbers: Option<Vec<f64>>,
}

impl Seen<'_> {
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
        (self.scope, self.name.into(), self.extent)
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

struct Gatherer<'a> {
    fields: Vec<Seen<'a>>,
    places: HashMap<(Scope, &'a str), usize>,
    /// The place that the next field has if items list the same ones.
    expected: usize,
    effort: Effort,
    is_complete: bool,
    has_invalid_value: bool,
    texts: Keys,
    words: Keys,
}

pub(super) fn summary(items: &[ItemView<'_>], effort: Effort) -> Result<Summary> {
    let most = if effort == Effort::Fast { 128 } else { 128 + items.len() / 8 };
    let keys = || Keys { keys: Some(HashSet::default()), most };
    let mut gatherer = Gatherer {
        fields: Vec::with_capacity(16),
        places: HashMap::default(),
        expected: 0,
        effort,
        is_complete: true,
        has_invalid_value: false,
        texts: keys(),
        words: keys(),
    };
    gatherer.add_properties(items);
    gatherer.add_descriptions(items);
    if gatherer.has_invalid_value {
        return Err(Error::Refused("a value is too long, or not finite"));
    }
    let ids: Vec<&str> = items.iter().map(|view| view.item.id.as_str()).collect();
    let lengths = || ids.iter().map(|id| id.len());
    Ok(Summary {
        fields: gatherer.fields.into_iter().map(Seen::finish).collect(),
        is_complete: gatherer.is_complete,
        texts: gatherer.texts.bloom(),
        words: gatherer.words.bloom(),
        ids: (!are_in_order(&ids)).then(|| Bloom::new(ids.iter().map(|id| plain_key(id)))),
        id_lengths: (lengths().min().unwrap_or(0), lengths().max().unwrap_or(0)),
    })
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

impl<'a> Gatherer<'a> {
    fn add_properties(&mut self, items: &[ItemView<'a>]) {
        let mut add_range = |name, value: fn(&Item) -> Value| {
            if let Some(seen) = self.field(Scope::Property, name) {
                items.iter().for_each(|view| seen.extent.add(&value(view.item)));
            }
        };
        add_range(TIME, |item| item.time.into());
        add_range(PUBLISHED, |item| item.published.into());
        add_range(SEQ, |item| Value::Number(item.seq as f64));
        let mut add_texts = |name, text: fn(&Item) -> Option<&str>| {
            for run in items.chunk_by(|a, b| text(a.item) == text(b.item)) {
                if let Some(text) = text(run[0].item) {
                    self.add(Scope::Property, name, &Value::Text(text.to_owned()));
                }
            }
        };
        add_texts(PUBLISHER, |item| Some(item.publisher.as_str()));
        add_texts(CONTENT_TYPE, |item| item.content_type.as_ref().map(MediaType::as_str));
    }

    fn add_descriptions(&mut self, items: &[ItemView<'a>]) {
        let first_place = self.fields.len();
        for run in items.chunk_by(|a, b| a.item.content_type == b.item.content_type) {
            let media = run[0].item.content_type.as_ref();
            let is_plain =
                media.is_some_and(|media| media.is_textual() && !media.is_json() && !media.is_xml());
            for &ItemView { item, .. } in run {
                self.expected = first_place;
                item.attributes.iter().for_each(|(name, value)| self.add(Scope::Attribute, name, value));
                if let Some(location) = &item.location {
                    location.fields().for_each(|(name, value)| self.add(Scope::Location, name, &value));
                }
                if is_plain && self.words.keys.is_some() && !repeats_value(item) {
                    index::texts(item).iter().for_each(|text| self.words.add_words(text));
                }
            }
        }
    }

    fn field(&mut self, scope: Scope, name: &'a str) -> Option<&mut Seen<'a>> {
        let is_expected =
            self.fields.get(self.expected).is_some_and(|seen| seen.scope == scope && seen.name == name);
        let place = if is_expected { self.expected } else { self.place(scope, name)? };
        self.expected = place + 1;
        self.fields.get_mut(place)
    }

    fn place(&mut self, scope: Scope, name: &'a str) -> Option<usize> {
        if let Some(&place) = self.places.get(&(scope, name)) {
            return Some(place);
        }
        if self.fields.len() == MAX_FIELDS {
            self.is_complete = false;
            return None;
        }
        self.places.insert((scope, name), self.fields.len());
        let whole_numbers = (self.effort == Effort::Small && scope == Scope::Attribute).then(Vec::new);
        self.fields.push(Seen { scope, name, extent: Extent::default(), last_text: None, whole_numbers });
        Some(self.fields.len() - 1)
    }

    fn add(&mut self, scope: Scope, name: &'a str, value: &Value) {
        self.has_invalid_value |= value.as_number().is_some_and(|number| !number.is_finite());
        if let Some(seen) = self.field(scope, name) {
            if value.as_text().is_some_and(|text| seen.last_text.as_deref() == Some(text)) {
                return;
            }
            seen.add(value);
            if let Some(text) = value.as_text() {
                text.clone_into(seen.last_text.get_or_insert_default());
            }
        }
        let Some(text) = value.as_text() else { return };
        self.has_invalid_value |= text.len() > MAX_VALUE_BYTES;
        if self.texts.insert(text_key(scope, name, text)) && scope != Scope::Property {
            self.words.add_words(text);
        }
    }
}

/// Whether plain content is the text of the attribute `value`, and so adds no words.
fn repeats_value(item: &Item) -> bool {
    let text = item.attributes.get("value").and_then(Value::as_text);
    let same = |(text, content): (&str, &[u8])| text.as_bytes() == content.trim_ascii();
    item.charset.is_none() && text.zip(item.content.as_deref()).is_some_and(same)
}
