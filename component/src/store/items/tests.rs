//! The suite of the item interface: seeded items, appended and removed, against a plain list.

use std::ops::ControlFlow;
use std::sync::Arc;

use ctxstore_schema::{Filter, Item, MediaType, NodeKind, Time};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::*;
use crate::model::{NodeCounters, Record, State, Step};
use crate::store::{Connection, Store};
use crate::testing::{Database, actor, name, on_both_databases};

on_both_databases!(
    items_come_back_whole_by_id,
    pages_counts_and_totals_agree_with_a_list,
    positions_agree_with_a_list,
    searches_agree_with_a_list,
);

const NODES: [NodeId; 3] = [NodeId(1), NodeId(2), NodeId(3)];
const LAST_POS: Pos = 900;
/// Everything up to here is dead in the last node.
const FLOOR: Pos = 200;
const NOW: i64 = 5000;

struct Fixture {
    store: Store,
    connection: Connection,
    state: State,
    /// In order of position.
    stored: Vec<Arc<Entry>>,
    random: StdRng,
}

fn random_entry(random: &mut StdRng, pos: Pos) -> Entry {
    let node = NODES[random.random_range(0..NODES.len())];
    let id = format!("i{}", random.random_range(0..400)).parse().unwrap();
    let publisher = actor(["alice", "bob"][random.random_range(0..2)]).jid().clone();
    let published = Time::from_micros(pos / 3);
    let mut item = Item::new(name(&format!("n{}", node.0)), id, pos as u64, published, publisher);
    item.time = Time::from_micros(random.random_range(-100..100));
    item.expires = random.random_bool(0.1).then(|| Time::from_micros(random.random_range(0..2 * NOW)));
    let value = random.random_range(0..50);
    if value > 0 {
        item.attributes.insert("value".to_owned(), f64::from(value).into());
    }
    item.content_type = Some(MediaType::text());
    item.size = value.to_string().len() as u64;
    item.content = Some(value.to_string().into());
    let mut entry = Entry::new(node, pos, item);
    entry.accounted_bytes = random.random_range(64..100);
    entry
}

fn state_of(stored: &[Arc<Entry>]) -> State {
    let mut state = State::default();
    for id in NODES {
        state.apply(Step::Put(Record::Node(Arc::new(Node {
            id,
            name: name(&format!("n{}", id.0)),
            kind: NodeKind::Plain,
            content_type: None,
            parent: NodeId::ROOT,
            created: Time::default(),
            creator: actor("alice").jid().clone(),
            config: Arc::default(),
            creator_confirmed: false,
            source_rule: None,
        }))));
        let floor = if id == NODES[2] { FLOOR } else { 0 };
        let mut counters = NodeCounters { floor, ..NodeCounters::default() };
        stored
            .iter()
            .filter(|entry| entry.node == id && entry.pos > floor)
            .for_each(|entry| counters.add_item(entry));
        state.apply(Step::Put(Record::Counters(id, Arc::new(counters))));
    }
    state
}

impl Fixture {
    async fn new(database: &Database) -> Self {
        let store = Store::open(&database.url).await.unwrap();
        let mut connection = store.connect_writer().await.unwrap();
        let mut random = StdRng::seed_from_u64(12);
        let mut stored: Vec<Arc<Entry>> = Vec::new();
        let head = connection.begin().await.unwrap();
        for pos in 1..=LAST_POS {
            let mut entry = random_entry(&mut random, pos);
            let same_id = |old: &mut Arc<Entry>| old.node == entry.node && old.item.id == entry.item.id;
            let mut removed: Vec<_> = stored.extract_if(.., same_id).collect();
            entry.first_pos = removed.first().map(|old| Order::Creation.key(old));
            if !stored.is_empty() && random.random_bool(0.1) {
                removed.push(stored.remove(random.random_range(0..stored.len())));
            }
            stored.push(Arc::new(entry));
            connection.remove_items(&removed).await.unwrap();
            connection.append_items(&stored[stored.len() - 1..]).await.unwrap();
        }
        connection.commit(head, false).await.unwrap();
        Self { store, connection, state: state_of(&stored), stored, random }
    }

    fn list(&self, keep: impl Fn(&Entry) -> bool) -> Vec<Arc<Entry>> {
        self.stored.iter().filter(|entry| keep(entry)).cloned().collect()
    }

    fn maybe(&mut self, values: std::ops::Range<i64>) -> Option<i64> {
        self.random.random_bool(0.4).then(|| self.random.random_range(values))
    }

    fn random_selection(&mut self) -> Selection {
        Selection {
            node: NODES[self.random.random_range(0..NODES.len())],
            above: self.maybe(0..LAST_POS / 2).unwrap_or(0),
            up_to: self.maybe(LAST_POS / 2..LAST_POS),
            unexpired_at: self.maybe(0..2 * NOW).map(Time::from_micros),
            published_from: self.maybe(0..150).map(Time::from_micros),
            published_to: self.maybe(150..300).map(Time::from_micros),
            publisher: self.maybe(0..1).map(|_| actor("bob").jid().clone()),
        }
    }
}

fn selects(selection: &Selection, entry: &Entry) -> bool {
    let item = &entry.item;
    entry.node == selection.node
        && entry.pos > selection.above
        && selection.up_to.is_none_or(|last| entry.pos <= last)
        && selection.unexpired_at.zip(item.expires).is_none_or(|(now, end)| end > now)
        && selection.published_from.is_none_or(|from| item.published >= from)
        && selection.published_to.is_none_or(|to| item.published <= to)
        && selection.publisher.as_ref().is_none_or(|jid| item.publisher == *jid)
}

fn positions<'a>(entries: impl IntoIterator<Item = &'a Arc<Entry>>) -> Vec<Pos> {
    entries.into_iter().map(|entry| entry.pos).collect()
}

async fn items_come_back_whole_by_id(database: &Database) {
    let mut fixture = Fixture::new(database).await;
    let ids_of = |node| (0..400).map(move |n| (node, format!("i{n}").parse().unwrap()));
    let ids: Vec<_> = NODES.into_iter().flat_map(ids_of).collect();
    let mut found = fixture.connection.items_by_id(&fixture.state.catalog, &ids).await.unwrap();
    found.sort_by_key(|entry| entry.pos);
    assert_eq!(serde_json::json!(found), serde_json::json!(fixture.stored));

    fixture.connection.remove_items(&found).await.unwrap();
    assert_eq!(database.sql("SELECT 1 FROM items UNION ALL SELECT 1 FROM terms").await, 0);
}

async fn pages_counts_and_totals_agree_with_a_list(database: &Database) {
    let mut fixture = Fixture::new(database).await;
    for round in 0..150 {
        let selection = fixture.random_selection();
        let order = [Order::Publication, Order::Creation, Order::Observation][round % 3];
        let beyond = fixture.maybe(0..LAST_POS).filter(|_| order != Order::Observation);
        let skip = fixture.maybe(0..30).unwrap_or(0) as u64;
        let range = Range { order, descending: round % 2 == 0, beyond, skip, limit: 20 };

        let mut selected = fixture.list(|entry| selects(&selection, entry));
        let totals = ItemTotals {
            items: selected.len() as u64,
            bytes: selected.iter().map(|entry| entry.accounted_bytes).sum(),
            expiring: selected.iter().filter(|entry| entry.item.expires.is_some()).count() as u64,
        };
        assert_eq!(fixture.connection.item_totals(&selection).await.unwrap(), totals);
        let before = selected.iter().filter(|entry| beyond.is_none_or(|key| order.key(entry) < key)).count();
        assert_eq!(fixture.connection.count_items(&selection, order, beyond).await.unwrap(), before as u64);

        let direction = if range.descending { -1 } else { 1 };
        selected.retain(|entry| beyond.is_none_or(|key| direction * (order.key(entry) - key) > 0));
        selected.sort_by_key(|entry| {
            let time = if order == Order::Observation { entry.item.time.micros() } else { 0 };
            (direction * time, direction * order.key(entry))
        });
        let page =
            fixture.connection.items_in_order(&fixture.state.catalog, &selection, range).await.unwrap();
        assert_eq!(
            positions(&page),
            positions(selected.iter().skip(skip as usize).take(20)),
            "{selection:?} {range:?}"
        );
    }
}

async fn positions_agree_with_a_list(database: &Database) {
    let mut fixture = Fixture::new(database).await;
    let catalog = fixture.state.catalog.clone();
    for round in 0..60 {
        let nodes = &NODES[..1 + round % 3];
        let above = fixture.random.random_range(0..LAST_POS);
        let later = fixture.list(|entry| nodes.contains(&entry.node) && entry.pos > above);

        let found =
            fixture.connection.items_by_position(&catalog, nodes, (above, above + 90), 40).await.unwrap();
        assert_eq!(
            positions(&found),
            positions(later.iter().filter(|entry| entry.pos <= above + 90).take(40))
        );
        let counted = fixture.connection.count_items_after(nodes, above, 200).await.unwrap();
        assert_eq!(counted, later.len().min(200) as u64);
        let floors: Vec<_> = nodes.iter().map(|&node| (node, above)).collect();
        let from_end = fixture.connection.position_from_end(&floors, round as u64).await.unwrap();
        assert_eq!(from_end, later.iter().rev().nth(round).map(|entry| entry.pos));

        let time = Time::from_micros(above / 3);
        let earlier = fixture.list(|entry| entry.item.published < time);
        let before = fixture.connection.position_before(time, LAST_POS).await.unwrap();
        assert_eq!(before, earlier.last().map_or(0, |entry| entry.pos));
    }

    let now = Time::from_micros(NOW);
    let mut expired = fixture.list(|entry| entry.item.expires.is_some_and(|end| end <= now));
    expired.sort_by_key(|entry| entry.item.expires);
    let found = fixture.connection.expired_items(&catalog, now, 10).await.unwrap();
    assert_eq!(positions(&found), positions(&expired[..10]));
}

async fn searches_agree_with_a_list(database: &Database) {
    let mut fixture = Fixture::new(database).await;
    let state = fixture.state.clone();
    let scope =
        SearchScope { state: &state, now: Time::from_micros(NOW), top: NodeId::ROOT, admits: &|_| true };
    for source in
        ["value = 7", "value > 40", "value IS NULL", "publisher = 'bob@localhost'", "id = 'i5' OR value < 9"]
    {
        let filter: Filter = source.parse().unwrap();
        let since = fixture.maybe(-100..0).map(Time::from_micros);
        let until = Time::from_micros(fixture.random.random_range(0..120));
        let time_range = TimeRange::new(since, Some(until));
        let mut served = fixture.list(|entry| state.serves(entry, scope.now));
        served.sort_by_key(|entry| SortKey::from(&**entry));

        let newest_in =
            |node: NodeId| served.iter().rfind(|entry| entry.node == node && entry.item.time <= until);
        let newest =
            fixture.store.newest_of_each(scope, &scope.leaves(), until, &Budget::default()).await.unwrap();
        assert_eq!(positions(&newest), positions(NODES.into_iter().filter_map(newest_in)));

        served.retain(|entry| Some(entry.item.time) >= since && entry.item.time < until);
        let mut points = Vec::new();
        let keep = |point: Point| {
            points.push((point.sort_key, point.number));
            ControlFlow::Continue(())
        };
        fixture.store.points(scope, time_range, "value", Budget::default(), keep).await.unwrap();
        points.sort_by_key(|(sort_key, _)| *sort_key);
        let point_of = |entry: &Arc<Entry>| {
            Some((SortKey::from(&**entry), entry.item.attributes.get("value")?.as_number()?))
        };
        assert_eq!(points, served.iter().filter_map(point_of).collect::<Vec<_>>());

        served.retain(|entry| filter.matches(&entry.item));
        for time_range in [time_range, time_range.reversed()] {
            let criteria = Criteria { filter: Some(&filter), ..Criteria::default() };
            let mut scan = fixture.store.scan(scope, time_range, criteria, 5, Budget::default());
            let mut found = Vec::new();
            while let Some(entry) = scan.next().await.unwrap() {
                found.push(entry.pos);
            }
            assert_eq!(found, positions(&served), "{source}");
            served.reverse();
        }
    }
}
