"""When an alert fires and resolves. The finer rules are tested beside the judge."""

import pytest

from tests.alerts.support import alert, changes, destination, firing, minutes_from_now
from tests.http.api import Api, refused
from tests.privacy.support import make_private, reads
from tests.processors.support import has_read, in_order, status


def test_a_freezer_from_too_warm_to_cold_again(api, node):
    source = f"{node}/in"
    api.create(source, content_type="text/plain", title="Freezer", attributes={"unit": "Cel"})
    rules = {"where": "value > -15", "for": "300ms", "clear": "value < -17"}
    assert alert(api, node, message="{title} is at {value} {unit}", **rules)["for"] == 0.3
    with api.events(f"{node}/out") as stream:
        warm = api.publish(source, "-12")
        item = stream.next("item").data
    assert item["caused_by"] == [{"node": source, "id": warm["id"]}]
    assert (item["attributes"]["state"], item["attributes"]["value"]) == ("firing", -12)
    assert item["content"]["message"] == f"Freezer is at -12 °C ({source})"

    for reading in ("unavailable", "-16", "-11"):
        api.publish(source, reading)
    has_read(api, node, 4)
    [now] = firing(api, node)
    assert (now["node"], now["value"], now["reason"]) == (source, -12, "condition")
    api.publish(source, "-18")
    assert changes(api, node, 2) == ["firing in", "resolved in"]
    assert firing(api, node) == []


def test_each_leaf_of_a_collection_fires_by_itself_now_and_later(api, node):
    api.publish(f"{node}/in/a", {"battery": 3})
    api.publish(f"{node}/in/b", {"battery": 90})
    alert(api, node, where="battery < 10")
    assert changes(api, node, 1) == ["firing a"]
    api.publish(f"{node}/in/c", {"battery": 5})
    assert changes(api, node, 2)[1] == "firing c"
    assert firing(api, node)[1]["message"] == f"{node}/in/c has battery 5"
    api.patch(f"nodes/{node}/in/c", {"name": f"{node}/in/d"})
    api.delete(f"nodes/{node}/in/a")
    assert changes(api, node, 3)[2] == "resolved a"
    api.delete(f"nodes/{node}/in", recursive=True)
    assert changes(api, node, 4)[3:] == ["resolved d"]


def test_history_and_wrong_clocks_fire_nothing_and_are_silence(api, node):
    api.create(f"{node}/in")
    alert(api, node, where="value > 0", silent_for=1)
    for minutes in (-20, 10):
        api.publish(f"{node}/in", "5", time=minutes_from_now(minutes))
    info = has_read(api, node, 2)
    assert info["stats"]["late"] == 2
    assert "clock" in info["warnings"][0]
    assert changes(api, node, 1) == ["firing in"]
    assert [each["reason"] for each in firing(api, node)] == ["silence"]
    api.publish(f"{node}/in", "-1")
    assert changes(api, node, 2)[:2] == ["firing in", "resolved in"]
    assert {item["content"]["reason"] for item in in_order(api, f"{node}/out")} == {"silence"}


def test_declaring_again_keeps_what_fires_and_judges_anew(api, node):
    api.publish(f"{node}/in", "5")
    alert(api, node, where="value > 0")
    changes(api, node, 1)
    alert(api, node, where="value > 1")
    api.publish(f"{node}/in", "6")
    has_read(api, node, 1)
    alert(api, node, where="value > 10")
    assert changes(api, node, 2) == ["firing in", "resolved in"]


def test_the_default_target_is_never_somebody_elses(api, other, node):
    api.publish(node)
    definition = {"kind": "alert", "from": node, "silent_for": "1d"}
    assert api.put(f"processors/{node}", definition)["to"] == f"alerts/{node}"
    assert other.put(f"processors/{node}", definition)["to"] == f"alerts-bob/{node}"
    assert other.items(f"alerts-bob/{node}") == []


def test_a_private_ward_stays_private(alert_store, api, other, node, receiver):
    ward = f"{node}/in"
    api.publish(f"{ward}/hr", "171")
    api.publish(f"{ward}/bp", "80")
    make_private(api, ward)
    api.affiliate(ward, other, "member")
    hook = {"webhook": receiver.url("/ward?key=hush")}
    definition = {"kind": "alert", "from": ward, "to": f"{node}-out", "where": "value > 150"}
    other.put(f"processors/{node}", definition | {"notify": [hook]})
    assert receiver.next("/ward").json["data"]["value"] == 171
    assert not reads(Api.of(alert_store, "carol"), f"{node}-out")
    assert firing(api, node) == []
    [why] = [x["why"] for x in api.get(f"readers/{ward}")["readers"] if x["kind"] == "processor"]
    assert why.endswith(f"notifies a webhook at 127.0.0.1:{receiver.port}")
    erased = api.delete(f"items/{ward}/hr", all=True, erase=True)
    assert [copy["node"] for copy in erased["copies"]] == [f"{node}-out"]

    api.affiliate(ward, other, "none")
    api.publish(f"{ward}/bp", "199")
    last = receiver.next("/ward").json["data"]
    assert (last["state"], last["node"], "value" in last) == ("resolved", f"{ward}/hr", False)
    assert status(other, node, lambda info: info["error"], "its failure")["firing"] == 0
    other.delete(f"processors/{node}")


@pytest.mark.parametrize(
    ("fields", "mentioning"),
    [
        ({"where": None}, "where or silent_for"),
        ({"for": "soon"}, "soon"),
        ({"for": -1}, "-1"),
        ({"repeat": 0.1}, "repeat"),
        ({"silent_for": "2y"}, "silent_for"),
        ({"fro": 5}, "fro"),
        ({"message": "x" * 1025}, "1024"),
        ({"notify": [{}]}, "exactly one"),
        ({"notify": [{"xmp": "a@b"}]}, "xmp"),
        ({"notify": [{"xmpp": "alice"}]}, "name@domain"),
        ({"notify": [{"xmpp": "alice@localhost"}]}, "XMPP link"),
        ({"notify": [{"webhook": "no url"}]}, "http://"),
    ],
)
def test_a_bad_definition_is_refused_by_its_cause(api, node, fields, mentioning):
    api.create(f"{node}/in")
    with refused("invalid", mentioning):
        alert(api, node, **{"where": "value > 0"} | fields)


def test_bad_targets_and_actions_are_refused(api, other, node):
    api.create(f"{node}/in")
    api.create(f"{node}/text")
    with refused("wrong_type", "JSON"):
        alert(api, node, silent_for="1d", to=f"{node}/text")
    alert(api, node, silent_for="1d")
    for action, mentioning in [
        ({"action": "ack", "for": 5}, "only a mute"),
        ({"action": "mute", "node": f"{node}/text"}, "watches"),
        ({"action": "test"}, "nobody"),
    ]:
        with refused("invalid", mentioning):
            api.post(f"alerts/{node}", action)
    with refused("forbidden", "admin"):
        other.post(f"alerts/{node}", {"action": "mute"}, owner=api.jid)


def test_renaming_the_source_and_the_target_loses_nothing(api, node, receiver):
    api.publish(f"{node}/in/a", "1")
    alert(api, node, where="value > 0", notify=[{"webhook": receiver.url("/hook")}])
    assert receiver.next("/hook").json["type"] == "alert.firing"
    destination(api, node, lambda each: each["backlog"] == 0)
    api.patch(f"nodes/{node}", {"name": f"{node}-new"})
    assert api.get(f"processors/{node}")["to"] == f"{node}-new/out"
    assert [each["node"] for each in firing(api, node)] == [f"{node}-new/in/a"]
    api.publish(f"{node}/in/a", "0")
    data = receiver.next("/hook").json["data"]
    assert (data["state"], data["node"]) == ("resolved", f"{node}-new/in/a")
