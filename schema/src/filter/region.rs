//! Circles and polygons on the Earth.

use serde::{Deserialize, Serialize};

/// The Earth's mean radius in metres.
const EARTH_RADIUS: f64 = 6_371_008.8;
/// Degrees within which a point counts as lying on an edge: about 0.1 mm.
const TOLERANCE: f64 = 1e-9;

/// An area that a filter names with `near` or `within`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(tag = "shape", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Region {
    /// The points within a distance of a centre.
    Circle {
        /// The centre's latitude.
        lat: f64,
        /// The centre's longitude.
        lon: f64,
        /// The distance in metres.
        radius: f64,
    },
    /// The points inside an outline or on it.
    Polygon {
        /// The outline and then its holes, each a closed ring of `[lon, lat]` as in GeoJSON.
        /// Longitudes run on past 180 where a ring crosses the date line.
        rings: Vec<Vec<[f64; 2]>>,
    },
}

/// A box of latitudes and longitudes that does not cross the date line.
#[derive(Clone, Copy, Debug, PartialEq)]
#[allow(missing_docs)]
pub struct Bounds {
    pub south: f64,
    pub north: f64,
    pub west: f64,
    pub east: f64,
}

impl Region {
    pub(super) fn circle(lat: f64, lon: f64, radius: f64) -> Result<Self, String> {
        if lat.abs() > 90.0 || lon.abs() > 180.0 || radius < 0.0 {
            return Err(
                "near takes a latitude (-90 to 90), a longitude (-180 to 180) and metres (0 or more)".into(),
            );
        }
        Ok(Self::Circle { lat, lon, radius })
    }

    /// Whether the point lies in the region or on its edge.
    pub fn contains(&self, lat: f64, lon: f64) -> bool {
        match self {
            Self::Circle { lat: centre_lat, lon: centre_lon, radius } => {
                distance((*centre_lat, *centre_lon), (lat, lon)) <= radius + 1e-6
            }
            Self::Polygon { rings } => rings.split_first().is_some_and(|(outline, holes)| {
                side(outline, lat, lon) != Side::Outside
                    && holes.iter().all(|hole| side(hole, lat, lon) != Side::Inside)
            }),
        }
    }

    /// Boxes that together hold every point of the region.
    pub(super) fn bounds(&self) -> Vec<Bounds> {
        const MARGIN: f64 = 1e-6;
        let (south, north, west, east) = match self {
            Self::Circle { lat, lon, radius } => {
                let reach = (radius / EARTH_RADIUS).to_degrees() + MARGIN;
                let width = if lat.abs() + reach >= 90.0 {
                    180.0
                } else {
                    (reach.to_radians().sin() / lat.to_radians().cos()).min(1.0).asin().to_degrees()
                };
                (lat - reach, lat + reach, lon - width, lon + width)
            }
            Self::Polygon { rings } => rings
                .iter()
                .take(1)
                .flatten()
                .fold((f64::MAX, f64::MIN, f64::MAX, f64::MIN), |(s, n, w, e), &[lon, lat]| {
                    (s.min(lat), n.max(lat), w.min(lon), e.max(lon))
                }),
        };
        TURNS
            .into_iter()
            .map(|turn| Bounds {
                south: (south - MARGIN).max(-90.0),
                north: (north + MARGIN).min(90.0),
                west: (west - MARGIN - turn).max(-180.0),
                east: (east + MARGIN - turn).min(180.0),
            })
            .filter(|bounds| bounds.west <= bounds.east)
            .collect()
    }
}

/// What may be added to a longitude to reach a ring that runs past the date line.
const TURNS: [f64; 5] = [0.0, 360.0, -360.0, 720.0, -720.0];

/// The great-circle distance in metres, by the haversine formula.
fn distance(a: (f64, f64), b: (f64, f64)) -> f64 {
    let haversine = |degrees: f64| (degrees.to_radians() / 2.0).sin().powi(2);
    let h = haversine(b.0 - a.0) + a.0.to_radians().cos() * b.0.to_radians().cos() * haversine(b.1 - a.1);
    2.0 * EARTH_RADIUS * h.sqrt().min(1.0).asin()
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Side {
    Outside,
    Edge,
    Inside,
}

fn side(ring: &[[f64; 2]], lat: f64, lon: f64) -> Side {
    TURNS.into_iter().map(|turn| side_on_plane(ring, lon + turn, lat)).max().unwrap_or(Side::Outside)
}

/// Counts the edges that a ray going east from the point crosses.
fn side_on_plane(ring: &[[f64; 2]], x: f64, y: f64) -> Side {
    let between = |value: f64, a: f64, b: f64| (a.min(b) - TOLERANCE..=a.max(b) + TOLERANCE).contains(&value);
    let mut inside = false;
    for (&[ax, ay], &[bx, by]) in ring.iter().zip(ring.iter().skip(1)) {
        let cross = (bx - ax) * (y - ay) - (by - ay) * (x - ax);
        if between(x, ax, bx) && between(y, ay, by) && cross.abs() <= TOLERANCE * (bx - ax).hypot(by - ay) {
            return Side::Edge;
        }
        inside ^= (ay > y) != (by > y) && (cross > 0.0) == (by > ay);
    }
    if inside { Side::Inside } else { Side::Outside }
}
