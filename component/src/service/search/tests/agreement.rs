//! Random searches on both databases give what the evaluator gives in memory.

use std::collections::BTreeMap;

use ctxstore_schema::filter::index;
use ctxstore_schema::query::{ItemQuery, Order, SeriesQuery};
use ctxstore_schema::{Item, Location, NewItem, NodeSpec, Value};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::strategy::ValueTree;
use proptest::test_runner::{RngSeed, TestRunner};
use proptest::{collection, option};
use serde_json::json;

use super::*;

/// Enough that some lookups are too large for the first probe.
const ITEMS: usize = 2600;
const SEARCHES: usize = 150;

const VALUES: &[&str] = &[
    "0",
    "-0.0",
    "1",
    "-1",
    "7",
    "0.1",
    "101",
    "1e300",
    "true",
    "false",
    "'101'",
    "'007'",
    "'1e2'",
    "'true'",
    "''",
    "'hall'",
    "'Hall'",
    "'Küche'",
    "'KÜCHE'",
    "'fall detected'",
    "'Fall'",
    "'転倒を検知'",
    "'50%'",
    "'a\"b\\c'",
    "'nul\0'",
    "'2026-03-10'",
    "'2026-03-10T00:00:00Z'",
    "'2026-03-10T01:00:00+01:00'",
    "'1970-01-01T00:01:00Z'",
    "'89014103211118510720'",
];
const FIELDS: &[&str] = &["a", "b", "room", "location.room", "\"x\"\"y\"", "missing"];
const LATITUDES: &[f64] = &[-90.0, -16.5, 0.0, 43.4723, 43.473, 89.9999, 90.0];
const LONGITUDES: &[f64] = &[-180.0, -179.9999, -80.5449, 0.0, 0.0001, 179.9999, 180.0];
const CONDITIONS: &[&str] = &[
    "n >= 0",
    "n > 3",
    "n < 2500",
    "n = 77",
    "n % 50 = 1",
    "all = 'yes'",
    "all IN ('yes', 'no') AND n % 9 = 0",
    "n >= 0 AND n % 400 = 0",
    "a = b",
    "a + 1 > b",
    "id = 'i9'",
    "id IN ('i1', 'i2000')",
    "id LIKE 'i1%'",
    "seq <= 2.5",
    "seq = 3",
    "size > 2",
    "publisher = 'alice@localhost'",
    "content_type LIKE 'text/%'",
    "node = 'few/0'",
    "node LIKE 'many/1%'",
    "time > '1970-01-01T00:01:00Z'",
    "time = '1970-01-01T00:00:07Z'",
    "published > '2001-01-01'",
    "location.lat > 0",
    "text('fall')",
    "text('küche')",
    "text('検知')",
    "text('DETECTED fall')",
    "text('101')",
    "text('w299')",
    "a LIKE '%all'",
    "a LIKE '1%'",
    "b LIKE '%\"b%'",
    "a ILIKE 'kü%'",
    "a LIKE '2026-03-10T00%'",
    "a LIKE 'tru_'",
    "within('POLYGON((179 -17, -179 -17, -179 1, 179 1))')",
    "within('POLYGON((0 80, 120 80, -120 80))')",
    "within('POLYGON((-81 0, 0 0, 0 44, -81 44))')",
];

fn value() -> impl Strategy<Value = Value> {
    select(VALUES).prop_map(|literal| match literal.strip_prefix('\'') {
        Some(text) => Value::text(&text[..text.len() - 1]),
        None => Value::infer(literal),
    })
}

fn new_item() -> impl Strategy<Value = (String, NewItem)> {
    let node = prop_oneof![
        2 => (0..3).prop_map(|n| format!("few/{n}")),
        2 => (0..300).prop_map(|n| format!("many/{n}")),
        1 => (0..24).prop_map(|n| format!("some/{n}")),
        1 => Just("closed/0".to_owned()),
    ];
    let attributes =
        collection::btree_map(select(&["a", "b", "room", "x\"y", "location.room"][..]), value(), 0..4);
    let location = option::of((select(LATITUDES), select(LONGITUDES), option::of(value())));
    (node, -20..200_i64, attributes, location, 0..100).prop_map(|(node, time, attributes, location, luck)| {
        let mut item = match (node.as_str(), luck) {
            ("few/1", 0..5) => {
                NewItem::new(MediaType::text(), Vec::from_iter((0..300).map(|n| format!("w{n}"))).join(" "))
            }
            ("few/1", _) => NewItem::new(MediaType::text(), "A fall."),
            _ => NewItem::new(MediaType::json(), "{}"),
        };
        item.attributes = attributes.into_iter().map(|(key, value)| (key.to_owned(), value)).collect();
        item.attributes.extend((luck == 5).then(|| ("long".to_owned(), "x".repeat(3000).into())));
        item.location = location.map(|(lat, lon, room)| {
            let mut location = Location::at(lat, lon);
            location.room = room.map(|room| room.to_string());
            Box::new(location)
        });
        (node, item.with_time(second(time)).with_attribute("all", "yes"))
    })
}

fn filter() -> impl Strategy<Value = String> {
    let field = || select(FIELDS);
    let literal = || select(VALUES);
    let operator = select(&["=", "=", "<>", "<", "<=", ">", ">="][..]);
    let radius = select(&[0.0, 30.0, 5e4, 2e7][..]);
    let leaf = prop_oneof![
        4 => (field(), operator, literal()).prop_map(|(f, op, v)| format!("{f} {op} {v}")),
        1 => (field(), literal(), literal()).prop_map(|(f, a, b)| format!("{f} BETWEEN {a} AND {b}")),
        1 => (field(), literal(), literal()).prop_map(|(f, a, b)| format!("{f} IN ({a}, {b})")),
        1 => (field(), select(&["", " IS NULL", " IS NOT NULL"][..])).prop_map(|(f, test)| format!("{f}{test}")),
        1 => (select(LATITUDES), select(LONGITUDES), radius).prop_map(|(y, x, r)| format!("near({y}, {x}, {r})")),
        6 => select(CONDITIONS).prop_map(str::to_owned),
    ];
    leaf.prop_recursive(2, 5, 2, |inner| {
        prop_oneof![
            inner.clone().prop_map(|a| format!("NOT ({a})")),
            (inner.clone(), select(&["AND", "OR"][..]), inner)
                .prop_map(|(a, op, b)| format!("({a}) {op} ({b})")),
        ]
    })
}

fn search() -> impl Strategy<Value = (Option<&'static str>, ItemQuery)> {
    let node = select(&[None, None, Some("few"), Some("few/0"), Some("many"), Some("some")][..]);
    let span = (option::weighted(0.2, -20..90_i64), option::weighted(0.2, 90..200_i64));
    let kind = option::weighted(0.1, select(&["text/*", "Application/JSON"][..]));
    let page = (select(&["asc", "desc"][..]), select(&[1, 7, 40, 300][..]));
    (node, option::weighted(0.95, filter()), span, kind, page).prop_map(|(node, filter, span, kind, (order, limit))| {
        let since = span.0.map(second);
        let until = span.1.map(second);
        (node, query(json!({"where": filter, "since": since, "until": until, "type": kind, "order": order, "limit": limit})))
    })
}

fn draw<T: std::fmt::Debug>(count: usize, strategy: impl Strategy<Value = T>) -> Vec<T> {
    let mut runner =
        TestRunner::new(ProptestConfig { rng_seed: RngSeed::Fixed(4), ..ProptestConfig::default() });
    (0..count).map(|_| strategy.new_tree(&mut runner).unwrap().current()).collect()
}

/// Fills the store, and returns what bob may read, oldest first, fetched without searching.
async fn fill(service: &Service) -> Vec<Item> {
    let alice = actor("alice");
    let mut nodes = BTreeMap::<_, Vec<_>>::new();
    let publications = draw(ITEMS, new_item()).into_iter().enumerate().map(|(n, (node, item))| {
        let id: ctxstore_schema::ItemId = format!("i{n}").parse().unwrap();
        nodes.entry(node.clone()).or_default().push(id.clone());
        publication(&node, vec![item.with_id(id).with_attribute("n", n as f64)])
    });
    service.publish_all(&alice, publications.collect()).await.unwrap();
    service
        .configure(&alice, name("closed/0"), NodeSpec::default().with("access_model", "whitelist"))
        .await
        .unwrap();
    service.configure(&alice, name("few/2"), NodeSpec::default().with("max_items", 50)).await.unwrap();
    service.purge(&alice, name("some/3"), false).await.unwrap();
    nodes.remove("closed/0");
    let mut entries = Vec::new();
    for (node, ids) in nodes {
        entries.extend(service.items(&alice, &name(&node), &ids).await.unwrap().entries);
    }
    entries.sort_by_key(|entry| (entry.item.time, entry.pos));
    entries.iter().map(|entry| entry.item.clone()).collect()
}

fn in_memory(all: &[Item], node: Option<&str>, query: &ItemQuery) -> Vec<Item> {
    let fits = |item: &&Item| {
        node.is_none_or(|top| format!("{}/", item.node).starts_with(&format!("{top}/")))
            && query.since.is_none_or(|since| item.time >= since)
            && query.until.is_none_or(|until| item.time < until)
            && query
                .content_type
                .as_ref()
                .is_none_or(|pattern| item.content_type.as_ref().unwrap().matches(pattern))
            && query.filter.as_ref().is_none_or(|filter| filter.matches(item))
    };
    all.iter().filter(fits).cloned().collect()
}

async fn check_series(service: &Service, node: Option<&str>, search: &ItemQuery, matches: &[Item]) {
    let mut expected = BTreeMap::<_, Vec<f64>>::new();
    for item in matches {
        let start = second(item.time.micros().div_euclid(30_000_000) * 30);
        expected.entry(start).or_default().extend(item.attributes.get("a").and_then(index::number));
    }
    expected.retain(|_, numbers| !numbers.is_empty());
    let asked: SeriesQuery = query(
        json!({"attribute": "a", "bucket": 30, "where": search.filter, "since": search.since, "until": search.until}),
    );
    let series = service.series(&actor("bob"), node.map(name).as_ref(), &asked).await.unwrap().into_single();
    let summary = |(time, numbers): (Time, Vec<f64>)| {
        let extreme = |pick| numbers.iter().copied().reduce(pick).unwrap();
        (
            time,
            numbers.len() as u64,
            extreme(f64::min as fn(_, _) -> _),
            extreme(f64::max),
            numbers[numbers.len() - 1],
        )
    };
    let found: Vec<_> = series.buckets.iter().map(|b| (b.time, b.count, b.min, b.max, b.last)).collect();
    assert_eq!(found, Vec::from_iter(expected.into_iter().map(summary)), "{node:?} {asked:?}");
}

async fn agree_with_memory(database: &Database) {
    let service = &database.serve().await;
    let all = fill(service).await;
    let mut with_results = 0;
    for (n, (node, query)) in draw(SEARCHES, search()).into_iter().enumerate() {
        let mut expected = in_memory(&all, node, &query);
        if query.content_type.is_none() && (query.filter.is_none() || n % 10 == 0) {
            check_series(service, node, &query, &expected).await;
        }
        if query.order == Order::Desc {
            expected.reverse();
        }
        let (found, complete) = pages(service, "bob", node, query.clone(), 3).await;
        let most = 3 * query.limit.unwrap();
        assert_eq!(complete, expected.len() <= most, "{node:?} {query:?}");
        expected.truncate(most);
        assert_eq!(ids(&found), ids(&expected), "{node:?} {query:?}");
        with_results += usize::from(!found.is_empty());
    }
    assert!(with_results > SEARCHES / 2, "only {with_results} searches found anything");
    service.stop().await;
}

on_both_databases!(agree_with_memory);
