//! Reads a file of line protocol, also as `influx_inspect export` writes it, with its databases in comments.

use ctxstore_schema::{NodeName, Time};

use super::error::ImportError;
use super::options::ImportOptions;
use super::point_items::PointItems;
use super::points::{Point, Statement, Statements};
use super::records::MAX_LINE_BYTES;
use super::row::{ParsedRow, ParsedRows};
use super::text::TextFile;
use super::times::likely_micros;

/// Whether most of the first lines are points.
pub(super) fn starts_so(start: &str) -> bool {
    let lines = (1..).zip(start.split_inclusive(['\n', '\r']).map(|line| Ok(line.to_owned())));
    let (mut points, mut others) = (0, 0);
    for (_, statement) in Statements::new(lines).take(20) {
        match statement {
            Ok(Statement::Comment(comment)) if comment == "DML" => return true,
            Ok(Statement::Comment(comment)) if comment.starts_with("INFLUXDB EXPORT") => return true,
            Ok(Statement::Comment(_)) => {}
            Ok(Statement::Point(_)) => points += 1,
            Err(_) => others += 1,
        }
    }
    points > 0 && points >= others
}

pub(super) struct LineProtocolReader<'a> {
    pub options: &'a ImportOptions,
    pub now: Time,
}

impl LineProtocolReader<'_> {
    pub fn rows<'b>(&'b self, text: &'b mut TextFile<'_>) -> Result<ParsedRows<'b>, ImportError> {
        let mut items = PointItems::new(self.options.node.clone());
        let mut database = None;
        let mut in_definitions = false;
        let statements = Statements::new(text.reader()?.lines(MAX_LINE_BYTES));
        Ok(Box::new(statements.filter_map(move |(line, statement)| {
            let row = match statement {
                Ok(Statement::Comment(comment)) => {
                    in_definitions = comment == "DDL" || (in_definitions && comment != "DML");
                    let name = comment.strip_prefix("CONTEXT-DATABASE:")?.trim();
                    match self.top_for(name, &mut database) {
                        Ok(top) => items = PointItems::new(Some(top)),
                        Err(error) => return Some((line, Err(error))),
                    }
                    return None;
                }
                Err(ImportError::BadRow(_)) if in_definitions => return None,
                Err(error) => Err(error),
                Ok(Statement::Point(_)) if self.options.node.is_none() && database.is_none() => {
                    Err(ImportError::Fatal("name the database: ctxstore import FILE NODE".to_owned()))
                }
                Ok(Statement::Point(point)) => self.nanos(&point).and_then(|nanos| items.item(point, nanos)),
            };
            Some((line, row.map(|(node, item)| ParsedRow::new(Some(node), item))))
        })))
    }

    /// The collection for the points of the database that the file names next.
    fn top_for(&self, name: &str, last: &mut Option<NodeName>) -> Result<NodeName, ImportError> {
        let name: NodeName = name.parse().map_err(|error| ImportError::Fatal(format!("{error}")))?;
        match (&self.options.node, last.replace(name.clone())) {
            (Some(_), _) if self.options.from.is_some() => Ok(name),
            (Some(node), Some(last)) if last != name => Err(ImportError::Fatal(format!(
                "the databases {last} and {name} would be mixed. Leave out {node} to keep their names"
            ))),
            (node, _) => Ok(node.clone().unwrap_or(name)),
        }
    }

    fn nanos(&self, point: &Point) -> Result<Option<i128>, ImportError> {
        let stamp = match point.stamp {
            _ if self.options.no_time => return Ok(None),
            None => {
                return Err(ImportError::BadRow(
                    "it has no timestamp; --no-time uses the import's".to_owned(),
                ));
            }
            Some(stamp) => i128::from(stamp),
        };
        if let Some(unit) = self.options.precision {
            return Ok(Some(stamp * i128::from(unit)));
        }
        let mut readings = [1, 1000, 1_000_000, 1_000_000_000].into_iter().map(|unit| stamp * unit);
        readings.find(|nanos| likely_micros(self.now).contains(&(nanos / 1000))).map(Some).ok_or_else(|| {
            let cause = format!("in no unit is {stamp} a time from 1990 to next year. Give --precision");
            ImportError::ask_which(cause, "precision", ["ns", "us", "ms", "s", "m", "h"])
        })
    }
}
