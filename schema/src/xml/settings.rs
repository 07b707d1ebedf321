//! Maps form fields to and from the JSON form of a settings type, by a table.

use serde_json::{Map, Value};

use super::{Form, FormKind, Xml, read_flag};
use crate::Invalid;

const VALIDATE: &str = "http://jabber.org/protocol/xdata-validate";
const OUR_PREFIX: &str = "{urn:ctxstore:0}";

/// How a setting's value is spelled in a form.
#[derive(Clone, Copy)]
pub(super) enum Spelling {
    Flag,
    /// Empty is null.
    Text,
    /// A whole number, or this word for null.
    Count(&'static str),
    /// Seconds, with a fraction; empty is null.
    Seconds,
    /// Whole seconds, or text that the setting reads itself; empty is null.
    Span,
    Choice(&'static [&'static str]),
    Choices(&'static [&'static str]),
    /// A list, in a field of this type.
    List(&'static str),
    /// A JSON object.
    Object,
}

#[derive(Clone, Copy)]
pub(super) struct Setting<'a> {
    pub var: &'static str,
    /// The name in JSON.
    pub key: &'static str,
    pub spelling: Spelling,
    pub label: &'static str,
    /// If there are any, the field is a list of these that takes other values too.
    suggestions: &'a [&'a str],
}

pub(super) const fn setting(
    var: &'static str,
    key: &'static str,
    spelling: Spelling,
    label: &'static str,
) -> Setting<'static> {
    Setting { var, key, spelling, label, suggestions: &[] }
}

/// Reads the fields that the table knows. XEP-0004 has others ignored, but one of ours is a typing error.
pub(super) fn read(table: &[Setting], form: &Form) -> Result<Map<String, Value>, Invalid> {
    let mut json = Map::new();
    for (var, values) in form.fields() {
        match table.iter().find(|setting| setting.var == var) {
            Some(setting) => {
                let value = setting.read(values).map_err(|error| Invalid::new(format!("{var}: {error}")))?;
                if json.insert(setting.key.to_owned(), value).is_some() {
                    return Err(Invalid::new(format!("the form has {var} twice")));
                }
            }
            None if var.starts_with(OUR_PREFIX) => {
                return Err(Invalid::new(format!("this form has no field {}", Invalid::quote(var))));
            }
            None => {}
        }
    }
    Ok(json)
}

/// Writes a field for each setting that `json` holds.
pub(super) fn write(xml: &mut Xml, table: &[Setting], kind: FormKind, json: &Map<String, Value>) {
    for setting in table {
        if let Some(value) = json.get(setting.key) {
            setting.write(xml, kind, value);
        }
    }
}

impl Setting<'_> {
    /// For free text that XEP-0060 registers as a list.
    pub const fn suggesting<'a>(self, suggestions: &'a [&'a str]) -> Setting<'a> {
        Setting { var: self.var, key: self.key, spelling: self.spelling, label: self.label, suggestions }
    }

    pub fn spelled(self, spelling: Spelling) -> Self {
        Self { spelling, ..self }
    }

    fn read(&self, values: &[String]) -> Result<Value, Invalid> {
        let listed = || values.iter().filter(|value| !value.is_empty());
        let one = match (self.spelling, values) {
            (Spelling::List(_), _) => return Ok(listed().cloned().collect()),
            (Spelling::Choices(options), _) => return listed().map(|value| choose(options, value)).collect(),
            (Spelling::Text | Spelling::Object, _) => values.join("\n"),
            (_, []) => String::new(),
            (_, [one]) => one.trim().to_owned(),
            _ => return Err(Invalid::new("it takes one value")),
        };
        let refuse = |expected: &str| Invalid::new(format!("{} is not {expected}", Invalid::quote(&one)));
        match self.spelling {
            Spelling::Choice(options) => choose(options, &one),
            Spelling::Flag => Ok((!one.is_empty() && read_flag(&one)?).into()),
            _ if one.is_empty() => Ok(Value::Null),
            Spelling::Count(word) if one == word || one == "max" => Ok(Value::Null),
            Spelling::Count(_) => one.parse::<u64>().map(Value::from).map_err(|_| refuse("a whole number")),
            Spelling::Span => Ok(one.parse::<u64>().map_or_else(|_| one.into(), Value::from)),
            Spelling::Seconds => {
                let seconds = one.parse().ok().and_then(serde_json::Number::from_f64);
                seconds.map(Value::Number).ok_or_else(|| refuse("a number of seconds"))
            }
            Spelling::Object => {
                serde_json::from_str(&one).map(Value::Object).map_err(|_| refuse("a JSON object"))
            }
            _ => Ok(one.into()),
        }
    }

    fn write(&self, xml: &mut Xml, kind: FormKind, value: &Value) {
        let (field_type, options) = match self.spelling {
            Spelling::List(field_type) => (field_type, self.suggestions),
            _ if !self.suggestions.is_empty() => ("list-single", self.suggestions),
            Spelling::Flag => ("boolean", &[][..]),
            Spelling::Choice(options) => ("list-single", options),
            Spelling::Choices(options) => ("list-multi", options),
            _ => ("text-single", &[][..]),
        };
        let blank = kind == FormKind::Form;
        let field = xml.tag("field").attr("var", self.var).attr("type", field_type);
        let values = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
        let values: Vec<_> = values.iter().filter_map(|value| self.spell(value)).collect();
        field.optional("label", blank.then_some(self.label)).children(|xml| {
            let is_open_list = field_type.starts_with("list-")
                && !matches!(self.spelling, Spelling::Choice(_) | Spelling::Choices(_));
            if blank && is_open_list {
                let validate = xml.tag_in("validate", VALIDATE).attr("datatype", "xs:string");
                validate.children(|xml| drop(xml.tag("open")));
            }
            values.iter().for_each(|value| xml.tag("value").text(value));
            // A client may refuse a list whose value is not among its options.
            let others = values.iter().map(String::as_str).filter(|value| !options.contains(value));
            let options = options.iter().copied().chain(others.filter(|_| field_type.starts_with("list-")));
            for option in options.filter(|_| blank) {
                xml.tag("option").children(|xml| xml.tag("value").text(option));
            }
        });
    }

    fn spell(&self, value: &Value) -> Option<String> {
        match (value, self.spelling) {
            (Value::Null, Spelling::Count(word)) if !word.is_empty() => Some(word.to_owned()),
            (Value::Null, _) => None,
            (Value::Bool(flag), _) => Some(u8::from(*flag).to_string()),
            (Value::String(text), _) => Some(text.clone()),
            (other, _) => Some(other.to_string()),
        }
    }
}

fn choose(options: &[&str], value: &str) -> Result<Value, Invalid> {
    if options.contains(&value) {
        return Ok(value.into());
    }
    Err(Invalid::new(format!("{} is not one of {}", Invalid::quote(value), options.join(", "))))
}
