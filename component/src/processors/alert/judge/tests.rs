use ctxstore_schema::Value;
use ctxstore_schema::processor::Processor;
use serde_json::json;

use super::*;
use crate::model::NodeId;

/// One watched node. Times are in seconds, and each step returns what fired or resolved.
struct Bench(Alert, Watch);

fn at(seconds: i64) -> Time {
    Time::from_micros((1_700_000_000 + seconds) * 1_000_000)
}

fn words(verdicts: Vec<Verdict>) -> String {
    let word = |verdict| match verdict {
        Verdict::Fire(reason, _) => Some(format!("+{reason:?}")),
        Verdict::Resolve(reason, _) => Some(format!("-{reason:?}")),
        Verdict::Holds(_) => None,
    };
    Vec::from_iter(verdicts.into_iter().filter_map(word)).join(" ")
}

impl Bench {
    fn new(mut definition: serde_json::Value) -> Self {
        (definition["kind"], definition["from"]) = ("alert".into(), "a".into());
        let Ok(Processor::Alert(alert)) = Processor::from_json(&definition) else { panic!("no alert") };
        Self(alert, Watch::new(None, at(0)))
    }

    fn dated(&mut self, published: i64, time: i64, value: &str) -> String {
        let mut item =
            Item::new("a".parse().unwrap(), "1".parse().unwrap(), 1, at(published), "a@b".parse().unwrap());
        item.time = at(time);
        item.attributes.insert("value".into(), Value::infer(value));
        let mut verdicts = Vec::new();
        self.1.take(&self.0, &Arc::new(Entry::new(NodeId(1), 1, item)), &mut verdicts);
        words(verdicts)
    }

    fn read(&mut self, time: i64, value: &str) -> String {
        self.dated(time, time, value)
    }

    fn tick(&mut self, now: i64) -> String {
        let mut verdicts = Vec::new();
        self.1.tick(&self.0, at(now), at(0), &mut verdicts);
        words(verdicts)
    }
}

#[test]
fn it_fires_by_timer_and_resolves_only_on_clear() {
    let mut freezer = Bench::new(json!({"where": "value > -15", "for": "10m", "clear": "value < -17"}));
    assert_eq!([freezer.read(0, "-10"), freezer.read(100, "-16"), freezer.tick(700)], [""; 3]);
    assert_eq!([freezer.read(800, "-10"), freezer.read(900, "unavailable"), freezer.tick(1399)], [""; 3]);
    assert_eq!([freezer.tick(1400), freezer.tick(1401)], ["+Condition", ""]);
    assert_eq!([freezer.read(1500, "-16"), freezer.read(1600, "unavailable")], [""; 2]);
    assert_eq!(freezer.read(1700, "-18"), "-Condition");
}

#[test]
fn readings_that_come_in_a_bunch_show_that_it_held() {
    let mut freezer = Bench::new(json!({"where": "value > -15", "for": 600}));
    assert_eq!(freezer.dated(800, 0, "-10"), "");
    assert_eq!(freezer.dated(800, 700, "-20"), "+Condition -Condition");
}

#[test]
fn history_wrong_clocks_and_stragglers_change_nothing() {
    let mut door = Bench::new(json!({"where": "value != 'closed'"}));
    assert_eq!([door.dated(1000, 99, "open"), door.dated(1000, 1301, "open")], [""; 2]);
    assert_eq!([door.read(1000, "open"), door.dated(1001, 999, "closed")], ["+Condition", ""]);
}

#[test]
fn a_frozen_time_or_an_unknown_value_is_not_heard() {
    let mut sensor = Bench::new(json!({"silent_for": 60}));
    assert_eq!(
        [sensor.read(10, "1"), sensor.dated(40, 10, "2"), sensor.read(50, "unknown"), sensor.tick(69)],
        [""; 4]
    );
    assert_eq!(
        [sensor.tick(70), sensor.dated(80, 10, "3"), sensor.read(90, "4")],
        ["+Silence", "", "-Silence"]
    );
}

#[test]
fn it_goes_on_after_the_stores_clock_has_stepped_back() {
    let mut door = Bench::new(json!({"where": "value = 'open'"}));
    assert_eq!([door.read(4000, "open"), door.read(400, "closed")], ["+Condition", "-Condition"]);
}

#[test]
fn sensors_get_time_to_come_back_after_a_restart() {
    let Bench(alert, mut watch) = Bench::new(json!({"silent_for": 60}));
    let mut tick = |now| {
        let mut verdicts = Vec::new();
        watch.tick(&alert, at(now), at(1060), &mut verdicts);
        words(verdicts)
    };
    assert_eq!([tick(1000), tick(1059), tick(1060)], ["", "", "+Silence"]);
}
