"""Publishing and reading."""

import json
import random
from datetime import UTC, datetime, timedelta, timezone

import pytest

import ctxstore
from ctxstore import ItemRef, NewItem

NOON = datetime(2026, 3, 10, 12, tzinfo=UTC)
JPEG = b"\xff\xd8\xff\xe0" + bytes(range(256))


@pytest.mark.parametrize(
    ("content", "content_type", "stored"),
    [
        (21.5, "text/plain", b"21.5"),
        (0, "text/plain", b"0"),
        (False, "text/plain", b"false"),
        ("Grüße\r\n", "text/plain", "Grüße\r\n".encode()),
        ("", "text/plain", b""),
        ({"a": [1, None]}, "application/json", b'{"a":[1,null]}'),
        ([], "application/json", b"[]"),
        (JPEG, "image/jpeg", JPEG),
    ],
)
def test_python_values_become_content_alone_and_in_batches(
    client, node, content, content_type, stored
):
    single = client.publish(f"{node}/single", content)
    [batched] = client.publish_many([NewItem(f"{node}/batched", content)])
    for receipt in (single, batched):
        assert client.get(receipt.node, receipt.id).content_type == content_type
        assert client.content(receipt) == stored


@pytest.mark.parametrize("padding", [0, 10], ids=["in the URL", "too long for a URL"])
def test_everything_about_an_item_comes_back(client, node, padding):
    cause = client.publish(f"{node}/a@b", 1, id="x@y")
    attributes = {"code": "007", "digits": "21", "n": 2.5, "on": True, "a&b=c": "+ %20"}
    attributes |= {f"pad{n}": "x" * 4000 for n in range(padding)}
    receipt = client.publish(
        f"{node}/effect",
        21.5,
        attributes={**attributes, "at": NOON},
        location={"lat": 43.5, "lon": -80.5, "floor": 3},
        time=NOON.astimezone(timezone(timedelta(hours=5, minutes=30))),
        expires=timedelta(hours=1),
        caused_by=cause,
    )
    item = client.get(receipt.node, receipt.id)
    assert item.attributes == {**attributes, "at": "2026-03-10T12:00:00.000000Z", "value": 21.5}
    assert (item.value, item.time, item.seq, item.publisher) == (21.5, NOON, 1, "alice@localhost")
    assert item.location == {"lat": 43.5, "lon": -80.5, "floor": "3"}
    assert timedelta(minutes=58) < item.expires - item.published <= timedelta(hours=1)
    assert item.caused_by == (ItemRef(cause.node, "x@y"),)
    assert [each.id for each in client.causes(item).items] == ["x@y"]
    assert client.effects(cause).items == (item,)


@pytest.mark.parametrize("name", ["{}/a b?c#d%2F+é", "{}/../x", "{}//x", "/{}", "{}/.", ".."])
def test_odd_names_reach_their_own_node(client, node, name):
    name = name.format(node)
    receipt = client.publish(name, "here", id="a/b c&d")
    assert receipt.node == client.node(name).name == name
    assert client.content(receipt) == b"here"


def test_an_id_replaces_unless_if_absent_and_may_give_the_time(client, node):
    client.publish(node, 1, id="a")
    assert client.publish(node, 2, id="a", if_absent=True).duplicate
    assert not client.publish(node, 3, id="a").duplicate
    assert [item.value for item in client.search(node)] == [3]
    assert client.publish(node, 4, id="2026-03-10T12:00:00Z").time == NOON


def test_search_pages_through_everything_in_order(client, node):
    client.publish_many(NewItem(node, n) for n in range(1100))
    assert [item.value for item in client.search(node, order="asc", since="1h")] == list(
        range(1100)
    )
    found = client.search(node, where="value < 50", since=timedelta(hours=1), limit=3)
    assert [item.value for item in found] == [49, 48, 47]
    assert (
        list(client.search(node, until=NOON))
        == list(client.search(node, content_type="image/*"))
        == []
    )


def test_latest_and_series(client, node):
    minute = timedelta(minutes=1)
    client.publish_many(NewItem(f"{node}/{n % 2}", n, time=NOON + n * minute) for n in range(6))
    assert client.latest(node).value == 5
    assert client.latest(node, where="value > 9") is None
    latest = client.latest_of([node, f"{node}-absent"], as_of=NOON + 3.5 * minute)
    assert {name: item.value for name, item in latest.items.items()} == {
        f"{node}/0": 2,
        f"{node}/1": 3,
    }
    assert isinstance(latest.refused[f"{node}-absent"], ctxstore.NotFoundError)
    series = client.series(node, bucket=3 * minute, since=NOON, until=NOON + 6 * minute)
    assert series.bucket == 3 * minute
    assert [(each.time, each.mean) for each in series.buckets] == [
        (NOON, 1),
        (NOON + 3 * minute, 4),
    ]


def test_files_go_up_and_come_down(client, node, tmp_path):
    data = random.Random(1).randbytes(3_000_000)
    (tmp_path / "up").write_bytes(data)
    client.publish(node, tmp_path / "up", content_type="video/mp4")
    client.download(node, tmp_path / "down")
    assert (tmp_path / "down").read_bytes() == data
    with pytest.raises(ctxstore.NotFoundError):
        client.download(ItemRef(node, "absent"), tmp_path / "down")
    assert (tmp_path / "down").read_bytes() == data
    assert sorted(path.name for path in tmp_path.iterdir()) == ["down", "up"]


def test_an_export_can_be_published_again(client, node, tmp_path):
    receipts = client.publish_many(NewItem(node, JPEG + bytes([n])) for n in range(3))
    client.export(node, tmp_path / "items.ndjson")
    client.retract(node, receipts[0].id)
    again = client.publish_batch(tmp_path / "items.ndjson", if_absent=True)
    assert [each.duplicate for each in again] == [False, True, True]
    assert client.content(receipts[0]) == JPEG + b"\0"
    client.purge(node)
    assert client.latest(node) is None


def test_senml_is_published_below_a_node(client, node):
    client.publish_batch(json.dumps([{"n": "temp", "v": 20, "u": "Cel"}]).encode(), node)
    assert client.latest(f"{node}/temp").attributes == {"value": 20, "unit": "Cel"}


def test_refusals_say_what_and_where(client, new_client, node):
    client.publish(node, 1, require={"max_items": 5, "title": "5"})
    with pytest.raises(ctxstore.StoreError, match="precondition_failed"):
        client.publish(node, 1, require={"max_items": 6})
    with pytest.raises(ctxstore.StoreError) as caught:
        client.publish_many([NewItem(node, 2), NewItem(node, {"json": 1})])
    assert (caught.value.code, caught.value.line) == ("wrong_type", 2)
    with pytest.raises(ctxstore.StoreError) as caught:
        client.latest(node, where="value > ")
    assert caught.value.code == "invalid_filter"
    assert caught.value.position == 8
    with pytest.raises(ctxstore.NotFoundError):
        client.get(node, "absent")
    with pytest.raises(ctxstore.ForbiddenError):
        new_client("bob").publish(node, 3)
    with pytest.raises(ctxstore.UnauthenticatedError):
        new_client(token="wrong").publish(node, 4)
    assert [item.value for item in client.search(node)] == [1]


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"content": 1, "time": datetime(2026, 3, 10)}, "time zone"),
        ({"content": float("nan")}, "float"),
        ({"content": object()}, "object cannot be sent"),
        ({"content": "x", "content_type": "text/plain\r\nX: y"}, "cannot be sent"),
    ],
)
def test_bad_arguments_fail_at_once(client, node, arguments, complaint):
    with pytest.raises((ValueError, TypeError), match=complaint):
        client.publish(node, **arguments)


def test_a_large_upload_that_is_refused_early_gives_the_reason(client, new_client, node):
    client.create_node(node, "video/mp4", max_payload_size=10)
    with pytest.raises(ctxstore.StoreError, match="too_large"):
        new_client(retry_for=0).publish(node, bytes(30_000_000))
    with pytest.raises(ctxstore.ForbiddenError):
        new_client("bob", retry_for=0).publish(node, bytes(30_000_000))
