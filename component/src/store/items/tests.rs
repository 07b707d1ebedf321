//! The suite of the item interface: seeded items, appended, removed, sealed and merged, against a plain list.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Duration;

use ctxstore_schema::{Filter, Item, MediaType, NodeKind, Time};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::*;
use crate::model::{NodeCounters, Record, State, Step};
use crate::store::{Connection, Store};
use crate::testing::{Database, actor, name, on_both_databases};

on_both_databases!(every_read_agrees_with_a_list, a_search_across_seals_misses_and_repeats_nothing);

const NODES: [NodeId; 3] = [NodeId(1), NodeId(2), NodeId(3)];
const LAST_POS: Pos = 1800;
const IDS: u32 = 1500;
/// With this seed nothing is sealed but large commits.
const ONLY_ON_ARRIVAL: u64 = 0;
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
    let id = format!("i{}", random.random_range(0..IDS)).parse().unwrap();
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
    state.head.pos = LAST_POS;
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
            former_names: Vec::new(),
            implicit: false,
            placeholder: None,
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
    /// Commits of any size, between which rows are sealed, segments merged and cleaned, and the store restarted.
    async fn new(database: &Database, seed: u64) -> Self {
        let store = Store::open_beside_server(&database.url).await.unwrap();
        let connection = store.connect_writer().await.unwrap();
        let random = StdRng::seed_from_u64(seed);
        let mut fixture = Self { store, connection, state: State::default(), stored: Vec::new(), random };
        database
            .sql("DELETE FROM items; DELETE FROM terms; DELETE FROM segments; DELETE FROM segment_data")
            .await;
        let mut last = 0;
        while last < LAST_POS {
            let size = [1, 5, 30, 120, 300][fixture.random.random_range(0..5)];
            let positions = last + 1..=LAST_POS.min(last + size);
            last = *positions.end();
            let early = fixture.next_replacement().await;
            fixture.commit(positions).await;
            // It must notice if that commit removed one of its items.
            if let Some(replacement) = early.filter(|_| seed != ONLY_ON_ARRIVAL) {
                fixture.connection.commit_replacement(replacement).await.unwrap();
            }
            if fixture.random.random_bool(0.2) {
                fixture.store = Store::open_beside_server(&database.url).await.unwrap();
                fixture.connection = fixture.store.connect_writer().await.unwrap();
            }
        }
        assert!(database.sql("SELECT 1 FROM segments WHERE removed IS NOT NULL").await > 0);
        let overlapping = "SELECT 1 FROM segments a, segments b \
            WHERE a.node = b.node AND a.id <> b.id AND a.first_pos BETWEEN b.first_pos AND b.last_pos";
        assert_eq!(database.sql(overlapping).await, 0);
        fixture.state = state_of(&fixture.stored);
        fixture
    }

    async fn next_replacement(&mut self) -> Option<Replacement> {
        let node = NODES[self.random.random_range(0..NODES.len())];
        let choices = [Thoroughness::Usual, Thoroughness::Usual, Thoroughness::Complete];
        let thoroughness = choices[self.random.random_range(0..choices.len())];
        self.connection.next_replacement(node, thoroughness, &mut SealProgress::default()).await.unwrap()
    }

    /// False if there was nothing left to do.
    async fn compact_a_little(&mut self) -> bool {
        for node in NODES {
            let mut progress = SealProgress::default();
            let next = self.connection.next_replacement(node, Thoroughness::Complete, &mut progress).await;
            if let Some(replacement) = next.unwrap() {
                return self.connection.commit_replacement(replacement).await.unwrap();
            }
        }
        false
    }

    async fn commit(&mut self, positions: std::ops::RangeInclusive<Pos>) {
        let first = *positions.start();
        let mut removed = Vec::new();
        for pos in positions {
            let mut entry = random_entry(&mut self.random, pos);
            let same_id = |old: &mut Arc<Entry>| old.node == entry.node && old.item.id == entry.item.id;
            let replaced = self.stored.extract_if(.., same_id).next();
            entry.first_pos = replaced.as_ref().map(|old| Order::Creation.key(old));
            removed.extend(replaced);
            if !self.stored.is_empty() && self.random.random_bool(0.05) {
                removed.push(self.stored.remove(self.random.random_range(0..self.stored.len())));
            }
            self.stored.push(Arc::new(entry));
        }
        removed.retain(|entry| entry.pos < first);
        let head = self.connection.begin().await.unwrap();
        self.connection.remove_items(&removed).await.unwrap();
        self.connection.append_items(&self.list(|entry| entry.pos >= first)).await.unwrap();
        self.connection.commit(head, false).await.unwrap();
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
            published_from: self.maybe(0..300).map(Time::from_micros),
            published_to: self.maybe(300..600).map(Time::from_micros),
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

async fn every_read_agrees_with_a_list(database: &Database) {
    for seed in 0..3 {
        let mut fixture = Fixture::new(database, seed).await;
        items_come_back_whole_by_id(&mut fixture).await;
        pages_counts_and_totals_agree_with_a_list(&mut fixture).await;
        positions_agree_with_a_list(&mut fixture).await;
        searches_agree_with_a_list(&mut fixture).await;

        let Fixture { connection, state, stored, .. } = &mut fixture;
        connection.remove_dead_sealed_items(NODES[2], FLOOR).await.unwrap();
        let dead = connection.dead_rows(&state.catalog, NODES[2], FLOOR, 1000).await.unwrap();
        connection.remove_items(&dead).await.unwrap();
        stored.retain(|entry| entry.node != NODES[2] || entry.pos > FLOOR);
        while fixture.compact_a_little().await {}
        assert_eq!(database.sql("SELECT 1 FROM segments WHERE removed IS NULL").await, NODES.len());
        items_come_back_whole_by_id(&mut fixture).await;
        searches_agree_with_a_list(&mut fixture).await;

        fixture.connection.remove_items(&fixture.stored).await.unwrap();
        for table in ["items", "terms", "segments", "segment_data"] {
            assert_eq!(database.sql(&format!("SELECT 1 FROM {table}")).await, 0, "{table}");
        }
    }
}

async fn a_search_across_seals_misses_and_repeats_nothing(database: &Database) {
    for (seed, time_range) in
        [TimeRange::new(None, None), TimeRange::new(None, None).reversed()].into_iter().enumerate()
    {
        let mut fixture = Fixture::new(database, seed as u64).await;
        let (store, state) = (fixture.store.clone(), fixture.state.clone());
        let scope =
            SearchScope { state: &state, now: Time::from_micros(NOW), top: NodeId::ROOT, admits: &|_| true };
        let mut served = fixture.list(|entry| state.serves(entry, scope.now));
        served.sort_by_key(|entry| SortKey::from(&**entry));
        if time_range.descending {
            served.reverse();
        }
        let mut scan =
            store.scan(scope, time_range, Criteria::default(), 3, Budget::of(Duration::from_secs(600)));
        let mut found = Vec::new();
        while let Some(entry) = scan.next().await.unwrap() {
            found.push(entry.pos);
            if found.len() % 100 == 1 {
                fixture.compact_a_little().await;
            }
        }
        assert_eq!(found, positions(&served));
    }
}

async fn items_come_back_whole_by_id(fixture: &mut Fixture) {
    let ids_of = |node| (0..IDS).map(move |n| (node, format!("i{n}").parse().unwrap()));
    let ids: Vec<_> = NODES.into_iter().flat_map(ids_of).collect();
    let mut found = fixture.connection.items_by_id(&fixture.state.catalog, &ids).await.unwrap();
    found.sort_by_key(|entry| entry.pos);
    assert_eq!(serde_json::json!(found), serde_json::json!(fixture.stored));
}

async fn pages_counts_and_totals_agree_with_a_list(fixture: &mut Fixture) {
    for round in 0..90 {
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

async fn positions_agree_with_a_list(fixture: &mut Fixture) {
    let catalog = fixture.state.catalog.clone();
    for round in 0..30 {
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

async fn searches_agree_with_a_list(fixture: &mut Fixture) {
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
        for filter in [None, Some(&filter)] {
            let mut found = Vec::new();
            let keep = |points: Points<'_>| {
                let keys =
                    points.times.iter().zip(points.positions).map(|(&time, &pos)| SortKey { time, pos });
                found.extend(keys.zip(points.numbers.iter().copied()).filter(|(_, number)| !number.is_nan()));
                ControlFlow::Continue(())
            };
            fixture.store.points(scope, time_range, "value", filter, Budget::default(), keep).await.unwrap();
            found.sort_by_key(|(sort_key, _)| *sort_key);
            let point_of = |entry: &Arc<Entry>| {
                Some((SortKey::from(&**entry), entry.item.attributes.get("value")?.as_number()?))
            };
            let matching =
                served.iter().filter(|entry| filter.is_none_or(|filter| filter.matches(&entry.item)));
            assert_eq!(found, matching.filter_map(point_of).collect::<Vec<_>>(), "{source}");
        }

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
