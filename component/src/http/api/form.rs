//! The fields of a query or a form, as the content of a JSON item.

use ctxstore_schema::{Invalid, MediaType, NewItem, Value};
use serde_json::value::RawValue;

/// A field is a secret if its name, in lower case and without punctuation, ends with one of these.
const SECRET_ENDINGS: [&str; 8] =
    ["passkey", "password", "passwd", "secret", "token", "apikey", "authkey", "accesskey"];
/// As parts of longer names these mean other things, as in `compass`.
const SECRET_NAMES: [&str; 5] = ["pass", "pwd", "pw", "auth", "authorization"];

/// Names with their values as JSON, in the order given. A repeated name has several.
#[derive(Default)]
pub(super) struct Fields {
    kept: hashlink::LinkedHashMap<String, Vec<String>>,
    secrets: Vec<String>,
}

impl Fields {
    /// Adds the pairs of a query or a form. A number keeps its spelling, and `007` stays text.
    pub fn add_form(&mut self, form: &[u8]) {
        for pair in form.trim_ascii().split(|&byte| byte == b'&') {
            let mut halves = pair.splitn(2, |&byte| byte == b'=').map(decode);
            let (name, text) = (halves.next().unwrap_or_default(), halves.next().unwrap_or_default());
            let is_literal = matches!(Value::infer(&text), Value::Number(_) | Value::Bool(_))
                && serde_json::from_str::<&RawValue>(&text).is_ok();
            let json = match text {
                _ if is_literal => text,
                _ if text.is_empty() || text.trim_start_matches('-').eq_ignore_ascii_case("nan") => {
                    "null".to_owned()
                }
                _ => serde_json::Value::from(text).to_string(),
            };
            self.add(name, json);
        }
    }

    /// Adds the members of a JSON object.
    pub fn add_object(&mut self, text: &str) -> Result<(), Invalid> {
        let members: hashlink::LinkedHashMap<String, &RawValue> =
            serde_json::from_str(text).map_err(|error| {
                Invalid::new(format!("the body is neither a form nor a JSON object: {error}"))
            })?;
        members.into_iter().for_each(|(name, value)| self.add(name, value.get().to_owned()));
        Ok(())
    }

    fn add(&mut self, name: String, json: String) {
        if is_secret(&name) {
            self.secrets.push(name);
        } else if let Some(values) = self.kept.get_mut(&name) {
            values.push(json);
        } else if !name.is_empty() {
            self.kept.insert(name, vec![json]);
        }
    }

    pub fn is_empty(&self) -> bool {
        self.kept.is_empty()
    }

    /// Sets the item's content. It returns a warning if it left out a secret other than the request's `token`.
    pub fn fill(mut self, item: &mut NewItem) -> Option<String> {
        let member = |(name, values): (String, Vec<String>)| match values.as_slice() {
            [value] => format!("{}:{value}", serde_json::Value::from(name)),
            _ => format!("{}:[{}]", serde_json::Value::from(name), values.join(",")),
        };
        let members: Vec<_> = self.kept.into_iter().map(member).collect();
        item.content = Some(format!("{{{}}}", members.join(",")).into());
        item.content_type = Some(MediaType::json());
        item.charset = None;

        self.secrets.retain(|name| name != "token");
        let names: Vec<_> = self.secrets.iter().take(10).map(|name| Invalid::quote(name)).collect();
        (!names.is_empty()).then(|| {
            format!("These fields are named like secrets, and were not stored: {}.", names.join(", "))
        })
    }
}

/// Small devices send `°` as one byte.
fn decode(encoded: &[u8]) -> String {
    let spaced: Vec<u8> = encoded.iter().map(|&byte| if byte == b'+' { b' ' } else { byte }).collect();
    String::from_utf8(percent_encoding::percent_decode(&spaced).collect()).unwrap_or_else(|other| {
        encoding_rs::WINDOWS_1252.decode_without_bom_handling(other.as_bytes()).0.into_owned()
    })
}

fn is_secret(name: &str) -> bool {
    let letters: String =
        name.chars().filter(char::is_ascii_alphanumeric).map(|c| c.to_ascii_lowercase()).collect();
    SECRET_NAMES.contains(&letters.as_str()) || SECRET_ENDINGS.iter().any(|ending| letters.ends_with(ending))
}

/// Whether a body is surely a form. curl labels everything as one, so it takes two or more pairs with plain names.
pub(super) fn looks_like_form(body: &[u8]) -> bool {
    let is_pair = |pair: &[u8]| {
        let name =
            pair.iter().take_while(|byte| byte.is_ascii_alphanumeric() || b"_-.%[]".contains(byte)).count();
        name > 0 && pair.get(name) == Some(&b'=') && !pair.contains(&b'\n')
    };
    let pairs = body.trim_ascii().split(|&byte| byte == b'&').filter(|pair| !pair.is_empty());
    pairs.clone().count() > 1 && pairs.clone().all(is_pair)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn content(form: &[u8]) -> String {
        let mut fields = Fields::default();
        fields.add_form(form);
        let mut item = NewItem::default();
        fields.fill(&mut item);
        String::from_utf8(item.content.unwrap().to_vec()).unwrap()
    }

    #[test]
    fn values_keep_their_order_and_spelling() {
        let form = b"t=4.50&id=007&on=true&at=08:00+am&unit=%B0C&u=%C2%B0C&h=nan&e=&x=1&x=2&compass=3&API_KEY=k&\r\n";
        let json = r#"{"t":4.50,"id":"007","on":true,"at":"08:00 am","unit":"°C","u":"°C","h":null,"e":null,"x":[1,2],"compass":3}"#;
        assert_eq!(content(form), json);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn any_form_gives_a_json_object(form in r#"([&=%"\\.e1-]|%0A|%FF|.){0,30}"#) {
            prop_assert!(serde_json::from_str::<serde_json::Value>(&content(form.as_bytes())).unwrap().is_object());
        }
    }
}
