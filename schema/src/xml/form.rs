//! Data forms (XEP-0004), read as leniently as stock clients need.

use std::fmt::Display;

use minidom::Element;

use super::{Xml, ns};
use crate::Invalid;

/// What a data form is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FormKind {
    /// To be filled in: it has labels and options.
    Form,
    /// Filled in.
    Submit,
    /// A report.
    Result,
}

/// A data form that arrived.
#[derive(Clone, Debug, Default)]
pub struct Form {
    cancelled: bool,
    form_type: Option<String>,
    fields: Vec<(String, Vec<String>)>,
}

impl Form {
    /// The form that is a child of `parent`, if there is one.
    pub fn inside(parent: &Element) -> Option<Self> {
        let x = parent.get_child("x", ns::DATA_FORMS)?;
        let mut form = Self { cancelled: x.attr("type") == Some("cancel"), ..Self::default() };
        for field in x.children().filter(|child| child.is("field", ns::DATA_FORMS)) {
            match field.attr("var") {
                Some("FORM_TYPE") => form.form_type = values(field).next(),
                Some(var) => form.fields.push((var.to_owned(), values(field).collect())),
                None => {}
            }
        }
        Some(form)
    }

    /// Whether the user cancelled instead of submitting.
    pub fn is_cancelled(&self) -> bool {
        self.cancelled
    }

    /// The value of `FORM_TYPE`.
    pub fn form_type(&self) -> Option<&str> {
        self.form_type.as_deref()
    }

    /// An error if the form states a `FORM_TYPE` other than this one.
    pub fn expect_type(&self, expected: &str) -> Result<(), Invalid> {
        match self.form_type().filter(|&stated| stated != expected) {
            Some(other) => {
                Err(Invalid::new(format!("FORM_TYPE must be {expected}, not {}", Invalid::quote(other))))
            }
            None => Ok(()),
        }
    }

    /// The names and values of all fields but `FORM_TYPE`.
    pub fn fields(&self) -> impl Iterator<Item = (&str, &[String])> {
        self.fields.iter().map(|(var, values)| (var.as_str(), values.as_slice()))
    }

    /// The values of a field, if the form has it.
    pub fn values(&self, var: &str) -> Option<&[String]> {
        self.fields().find(|(name, _)| *name == var).map(|(_, values)| values)
    }

    /// The first value of a field, unless it is empty.
    pub fn value(&self, var: &str) -> Option<&str> {
        self.values(var)?.first().map(String::as_str).filter(|value| !value.is_empty())
    }
}

pub(super) fn values(field: &Element) -> impl Iterator<Item = String> + '_ {
    field.children().filter(|child| child.is("value", ns::DATA_FORMS)).map(Element::text)
}

/// Reads an XML Schema boolean.
pub fn read_flag(text: &str) -> Result<bool, Invalid> {
    match text.trim() {
        "1" | "true" | "True" => Ok(true),
        "0" | "false" | "False" => Ok(false),
        other => Err(Invalid::new(format!("{} is neither true nor false", Invalid::quote(other)))),
    }
}

/// Writes a form with the fields that `fields` adds.
pub fn write_form(xml: &mut Xml, kind: FormKind, form_type: &str, fields: impl FnOnce(&mut Xml)) {
    let kind = match kind {
        FormKind::Form => "form",
        FormKind::Submit => "submit",
        FormKind::Result => "result",
    };
    xml.tag_in("x", ns::DATA_FORMS).attr("type", kind).children(|xml| {
        write_field(xml, "FORM_TYPE", "hidden", [form_type]);
        fields(xml);
    });
}

/// Writes a field of a type such as `text-single`.
pub fn write_field(xml: &mut Xml, var: &str, kind: &str, values: impl IntoIterator<Item = impl Display>) {
    xml.tag("field").attr("var", var).attr("type", kind).children(|xml| {
        values.into_iter().for_each(|value| xml.tag("value").text(value));
    });
}
