//! Polygons in well-known text: `POLYGON((lon lat, ...), (hole))` and `MULTIPOLYGON`.

use winnow::Parser;
use winnow::ascii::{Caseless, float, multispace0, multispace1};
use winnow::combinator::{alt, delimited, preceded, separated, separated_pair};
use winnow::error::EmptyError;

use super::Region;

pub(super) const USAGE: &str = "write within('POLYGON((lon lat, lon lat, lon lat, ...))')";

type Ring = Vec<[f64; 2]>;

fn list<'a, T>(entry: impl Parser<&'a str, T, EmptyError>) -> impl Parser<&'a str, Vec<T>, EmptyError> {
    delimited((multispace0, '('), separated(1.., delimited(multispace0, entry, multispace0), ','), ')')
}

fn polygon(input: &mut &str) -> Result<Vec<Ring>, EmptyError> {
    list(list(separated_pair(float, multispace1, float).map(|(lon, lat): (f64, f64)| [lon, lat])))
        .parse_next(input)
}

pub(super) fn polygons(text: &str) -> Result<Vec<Region>, String> {
    let single = preceded(Caseless("POLYGON"), polygon).map(|rings| vec![rings]);
    let several = preceded(Caseless("MULTIPOLYGON"), list(polygon));
    let polygons = alt((single, several)).parse(text.trim()).map_err(|_| USAGE)?;
    let region = |rings: Vec<Ring>| -> Result<Region, String> {
        Ok(Region::Polygon { rings: rings.into_iter().map(flatten).collect::<Result<_, _>>()? })
    };
    polygons.into_iter().map(region).collect()
}

/// Closes a ring and lays it on a plane, so that no edge jumps at the date line.
fn flatten(mut ring: Ring) -> Result<Ring, String> {
    if !ring.iter().all(|[lon, lat]| lon.abs() <= 360.0 && lat.abs() <= 90.0) {
        return Err("a polygon's corner is a longitude and then a latitude (-90 to 90)".to_owned());
    }
    let first = ring[0];
    if ring.last() != Some(&first) {
        ring.push(first);
    }
    if ring.len() < 4 {
        return Err("a polygon needs at least three corners".to_owned());
    }
    let mut previous = first[0];
    let mut turns = 0.0;
    for [lon, _] in &mut ring {
        let step = *lon - previous;
        // An edge takes the short way, except one from -180 to 180, which is meant to go all round.
        if step.abs() > 180.0 && step.abs() != 360.0 {
            turns -= 360.0 * step.signum();
        }
        previous = *lon;
        *lon += turns;
    }
    if turns != 0.0 {
        // The ring circles the Earth: it encloses the nearer pole.
        let pole = 90f64.copysign(ring.iter().map(|[_, lat]| lat).sum());
        ring.extend([[first[0] + turns, pole], [first[0], pole], first]);
    }
    if ring.iter().any(|[lon, _]| lon.abs() > 720.0) {
        return Err("a polygon cannot wind round the Earth more than once".to_owned());
    }
    Ok(ring)
}
