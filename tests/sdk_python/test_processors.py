"""Processors, the directory and on-demand sources."""

import queue
from datetime import UTC, datetime, timedelta

import pytest

import ctxstore
from ctxstore import NewItem
from tests.alerts.receiver import Receiver
from tests.harness import TIMEOUT, wait_until


@pytest.fixture
def shared_store(store):
    """A stream or subscription that another test leaves on the root would count as demand."""
    return store


def test_a_route_from_declaration_to_deletion(client, node):
    source, target = f"{node}/in", f"{node}/out"
    cause = client.publish(source, {"c": 100, "patient": "alice"})
    route = client.declare_route(
        node,
        source,
        target,
        where="c > 0",
        set={"f": "c * 9 / 5 + 32"},
        drop="patient",
        start="beginning",
    )
    assert (route.kind, route.state, route.definition["drop"]) == ("route", "running", ["patient"])
    item = next(client.subscribe(node, where="f > 0", start="beginning"))
    assert (item.content, item.caused_by[0].id) == ({"c": 100, "f": 212}, cause.id)
    assert client.processor(node).stats.published == 1
    assert node in [each.name for each in client.processors()]
    client.delete_processor(node)
    with pytest.raises(ctxstore.NotFoundError):
        client.processor(node)


def test_a_window(client, node):
    noon = datetime(2026, 3, 10, 12, tzinfo=UTC)
    client.publish_many(NewItem(f"{node}/in", n, time=noon + timedelta(seconds=n)) for n in (1, 3))
    window = ctxstore.Window(timedelta(minutes=1), grace=0.1)
    client.declare_route(node, f"{node}/in", f"{node}/out", window=window, start="beginning")
    summary = next(client.subscribe(node, where="count > 0", start="beginning"))
    assert summary.content == {"count": 2, "min": 1, "max": 3, "mean": 2}


def test_a_geofence_and_a_message_to_its_members(client, node):
    tag, messages = f"{node}/tags/a", queue.Queue()
    client.publish(tag, {"lat": 43.4723, "lon": -80.5449})
    client.register(node, tag, on_message=messages.put)
    client.declare_group(node, f"{node}/tags", f"{node}/fence", where="near(43.4723, -80.5449, 50)")
    assert [member.node for member in wait_until(lambda: client.members(node))] == [tag]
    assert client.tell(node, "Lunch") == ["alice@localhost"]
    expected = ctxstore.GroupMessage(group=node, sender="alice@localhost", body="Lunch")
    assert messages.get(timeout=TIMEOUT) == expected


def test_an_admin_declares_a_bridge(service, node):
    with ctxstore.Client(service.url, service.token("admin")) as admin:
        bridge = admin.declare_bridge(node, "weather", node, service="pubsub.localhost")
        admin.delete_processor(node)
    assert [bridge.definition[key] for key in ("service", "from", "to")] == [
        "pubsub.localhost",
        "weather",
        node,
    ]


def test_the_directory_is_listed_and_watched(client, node):
    client.create_node(node, "text/plain")
    watcher = client.subscribe(node, directory=True)
    with client.register(node, node, role="consumer", attributes={"screen": "hall"}):
        [present] = client.directory(node)
        assert (present.name, present.role, present.attributes) == (
            node,
            "consumer",
            {"screen": "hall"},
        )
        assert watcher.receive(TIMEOUT) == ctxstore.Joined(present)
    assert watcher.receive(TIMEOUT) == ctxstore.Left(present)


def test_a_source_reads_only_while_it_is_wanted(client, node):
    client.create_node(node, "text/plain")
    readings, demands = iter(range(10_000)), queue.Queue()
    source = client.serve(node, {node: readings.__next__}, interval=3600, on_demand=demands.put)
    client.subscribe(node, passive=True)
    assert (client.fresh(node, timeout=30).items[node].value, source.demand) == (0, {})

    with client.subscribe(node, min_interval=0.1, where="value >= 0") as stream:
        demand = demands.get(timeout=TIMEOUT)[node]
        assert (demand.consumers, demand.interval, demand.every_item) == (1, 0.1, False)
        assert next(item for item in stream if item.value >= 3)
    assert demands.get(timeout=TIMEOUT) == {}


async def test_fresh_values_name_the_nodes_that_gave_none(async_client, node, caplog):
    good, broken, manual = names = [f"{node}/{name}" for name in ("good", "broken", "manual")]
    for name in names:
        await async_client.create_node(name, "text/plain")

    async def read():
        return NewItem(good, 7, attributes={"unit": "Cel"})

    async with await async_client.serve(node, {good: read, broken: lambda: 1 / 0}):
        fresh = await async_client.fresh([good], timeout=30)
        assert fresh.items[good].attributes == {"value": 7, "unit": "Cel"}
        fresh = await async_client.fresh([broken, manual, f"{node}/absent"], timeout=0.3)
        assert (fresh.silent, fresh.unserved) == ((broken,), (manual,))
        assert isinstance(fresh.refused[f"{node}/absent"], ctxstore.NotFoundError)
        await async_client.fresh(good, timeout=30)
    assert "ZeroDivisionError" in caplog.text


def test_a_source_returns_after_its_lease_has_lapsed(proxy, remote, client, node):
    client.create_node(node, "text/plain")
    remote.serve(node, {node: lambda: 5}, lease=1, interval=0.1)
    proxy.black_hole()
    wait_until(lambda: not client.directory(node))
    stream = client.subscribe(node)
    proxy.heal()
    assert stream.receive(TIMEOUT).value == 5


def test_an_alert_and_a_webhook(new_store):
    store = new_store(flags=["--webhook-allow", "127.0.0.1"])
    with Receiver() as receiver, ctxstore.Client(store.url, store.token()) as client:
        client.publish("freezer", -12)
        hook = ctxstore.Webhook(receiver.url("/alert"))
        alert = client.declare_alert(
            "warm", "freezer", where="value > -15", for_=timedelta(seconds=0.1), notify=hook
        )
        assert (alert.definition["to"], alert.definition["for"]) == ("alerts/warm", 0.1)
        assert receiver.next("/alert").verified(alert.definition["notify"][0]["secret"])
        assert client.ack_alert("warm").firing == 1
        assert client.mute_alert("warm", "2h").muted_until > datetime.now(UTC)
        [firing] = client.alerts()
        assert (firing.node, firing.value, firing.acknowledged_by) == ("freezer", -12, alert.owner)
        assert client.unmute_alert("warm").muted_until is None
        [tested] = client.test_alert("warm")
        assert (tested.state, tested.testing) == ("ok", False)
        assert tested.last_success > firing.since

        made = client.declare_webhook("all", "freezer", receiver.url("/all"), where="value < 0")
        client.publish("freezer", -20)
        assert receiver.next("/all").verified(made.definition["secret"])["data"]["seq"] == 2
