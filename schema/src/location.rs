//! Where an item was observed.

use serde::{Deserialize, Serialize};

use crate::{Attributes, Invalid, Value};

const MAX_TEXT_BYTES: usize = 1024;

macro_rules! location {
    (numbers: $($(#[$ndoc:meta])* $number:ident),*; texts: $($(#[$tdoc:meta])* $text:ident),*) => {
        /// Where an item was observed: the fields of XEP-0080.
        #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
        #[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
        #[non_exhaustive]
        pub struct Location {
            $($(#[$ndoc])* #[serde(default, skip_serializing_if = "Option::is_none")] pub $number: Option<f64>,)*
            $($(#[$tdoc])* #[serde(default, skip_serializing_if = "Option::is_none")] pub $text: Option<String>,)*
        }

        impl Location {
            /// The names of all fields.
            pub const FIELDS: &[&str] = &[$(stringify!($number),)* $(stringify!($text),)*];

            /// A field by its XEP-0080 name.
            pub fn get(&self, field: &str) -> Option<Value> {
                match field {
                    $(stringify!($number) => self.$number.map(Value::Number),)*
                    $(stringify!($text) => self.$text.clone().map(Value::Text),)*
                    _ => None,
                }
            }

            /// Sets a field by its XEP-0080 name, from text.
            pub fn set(&mut self, field: &str, text: &str) -> Result<(), Invalid> {
                match field {
                    $(stringify!($number) => self.$number = Some(decimal(field, text)?),)*
                    $(stringify!($text) => self.$text = Some(text.to_owned()),)*
                    _ => return Err(unknown_field(field)),
                }
                Ok(())
            }

            /// Clears a field by its XEP-0080 name.
            pub fn unset(&mut self, field: &str) {
                match field {
                    $(stringify!($number) => self.$number = None,)*
                    $(stringify!($text) => self.$text = None,)*
                    _ => {}
                }
            }
        }
    };
}

location! {
    numbers:
    /// Latitude in degrees north.
    lat,
    /// Longitude in degrees east.
    lon,
    /// Altitude in metres.
    alt,
    /// Horizontal error in metres.
    accuracy,
    /// Vertical error in metres.
    altaccuracy,
    /// Direction of travel in degrees from true north.
    bearing,
    /// Speed in metres a second.
    speed;
    texts:
    /// A building.
    building,
    /// A floor of the building.
    floor,
    /// A room.
    room,
    /// A campus or neighbourhood.
    area,
    /// A street address.
    street,
    /// A town.
    locality,
    /// A postal code.
    postalcode,
    /// A state or province.
    region,
    /// The region's ISO 3166-2 code.
    regioncode,
    /// A country.
    country,
    /// The country's ISO 3166 code.
    countrycode,
    /// The geodetic datum, if not WGS 84.
    datum,
    /// A name for the place.
    description,
    /// Anything else about the place.
    text,
    /// When the position was taken.
    timestamp,
    /// The place's offset from UTC.
    tzo,
    /// A link about the place.
    uri
}

fn decimal(field: &str, text: &str) -> Result<f64, Invalid> {
    let number = text.trim().parse().ok().filter(|number: &f64| number.is_finite());
    number.ok_or_else(|| {
        Invalid::new(format!("location {field} must be a number, not {}", Invalid::quote(text)))
    })
}

fn unknown_field(field: &str) -> Invalid {
    Invalid::new(format!(
        "a location has no field {}; it has {}",
        Invalid::quote(field),
        Location::FIELDS.join(", ")
    ))
}

impl Location {
    /// A point.
    pub fn at(lat: f64, lon: f64) -> Self {
        Self { lat: Some(lat), lon: Some(lon), ..Self::default() }
    }

    /// Latitude and longitude, if both are known.
    pub fn point(&self) -> Option<(f64, f64)> {
        self.lat.zip(self.lon)
    }

    /// The fields that are set, with their names.
    pub fn fields(&self) -> impl Iterator<Item = (&'static str, Value)> + '_ {
        Self::FIELDS.iter().filter_map(|&field| Some((field, self.get(field)?)))
    }

    /// The point that the attributes `lat` and `lon` (or `lng`, `latitude`, `longitude`) describe.
    pub fn from_attributes(attributes: &Attributes) -> Option<Self> {
        // Most items have no such name, which this tells sooner than looking them up.
        if !attributes.keys().any(|key| key.starts_with("lat")) {
            return None;
        }
        let number = |keys: &[&str]| keys.iter().find_map(|&key| attributes.get(key)?.as_number());
        let location = Self::at(number(&["lat", "latitude"])?, number(&["lon", "lng", "longitude"])?);
        location.check().is_ok().then_some(location)
    }

    /// Checks coordinates and lengths.
    pub fn check(&self) -> Result<(), Invalid> {
        if self.lat.is_some() != self.lon.is_some() {
            return Err(Invalid::new("a location needs both lat and lon, or neither"));
        }
        self.fields().try_for_each(|(field, value)| {
            let problem = match (field, &value) {
                ("lat", Value::Number(n)) if n.abs() > 90.0 => "must lie between -90 and 90".to_owned(),
                ("lon", Value::Number(n)) if n.abs() > 180.0 => "must lie between -180 and 180".to_owned(),
                (_, Value::Number(n)) if !n.is_finite() => "must be a finite number".to_owned(),
                (_, Value::Text(text)) if text.len() > MAX_TEXT_BYTES => {
                    format!("is longer than {MAX_TEXT_BYTES} bytes")
                }
                _ => return Ok(()),
            };
            Err(Invalid::new(format!("location {field} {problem}")))
        })
    }
}
