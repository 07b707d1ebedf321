"""Subscribing, while the connection holds."""

import asyncio
import json
import queue
import threading
from itertools import islice

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ctxstore
from ctxstore import NewItem
from ctxstore._events import Message, MessageParser
from tests.harness import TIMEOUT, wait_until


def values(stream, count):
    return [item.value for item in islice(stream, count)]


def test_a_filtered_stream_and_its_cursor(client, node):
    client.publish(f"{node}/a", 9)
    with client.subscribe(node, where="value > 1") as stream:
        client.publish_many(NewItem(f"{node}/b", n) for n in range(5))
        assert values(stream, 2) == [2, 3]
    assert list(stream) == []
    assert values(client.subscribe(node, cursor=stream.cursor), 1) == [4]
    assert values(client.subscribe(node, start="last:2"), 2) == [3, 4]


def test_every_kind_of_event(client, node):
    leaf = f"{node}/leaf"
    client.create_node(leaf, "text/plain", expect_every=1)
    stream = client.subscribe(leaf)
    client.publish(leaf, "line\u2028break\x85", id="a")
    assert stream.receive(TIMEOUT).content == "line\u2028break\x85"
    assert stream.receive(TIMEOUT) == ctxstore.Stale(node=leaf)
    client.retract(leaf, "a")
    client.purge(leaf)
    client.delete_node(leaf)
    assert list(islice(stream.events(), 3)) == [
        ctxstore.Retracted(node=leaf, ids=("a",)),
        ctxstore.Purged(node=leaf),
        ctxstore.NodeChanged(node=leaf, change="deleted", redirect=None),
    ]
    with pytest.raises(ctxstore.NotFoundError):
        stream.receive(TIMEOUT)


def test_bundles_end_with_their_duration(client, node):
    client.publish_many(NewItem(f"{node}/{n}", n) for n in range(2))
    assert {item.value for item in client.subscribe(node, bundle_every=0.2, duration=1)} == {0, 1}


def test_a_node_made_anew_is_not_taken_for_a_repeat(client, node):
    client.publish(f"{node}/a", 1)
    stream = client.subscribe(node, start="beginning")
    assert values(stream, 1) == [1]
    client.delete_node(f"{node}/a")
    client.publish(f"{node}/a", 2)
    assert values(stream, 1) == [2]


def test_only_handled_items_are_acknowledged(client, node):
    client.publish_many(NewItem(node, n) for n in range(5))
    with (
        pytest.raises(ZeroDivisionError),
        client.subscribe(node, durable=node, start="beginning") as stream,
    ):
        for item in stream:
            1 / (2 - item.value)
    assert client.subscriptions(node)[0].progress.lag == 3

    with client.subscribe(node, durable=node) as stream:
        assert values(stream, 2) == [2, 3]
        stream.acknowledge()
    with client.subscribe(node, durable=node) as stream:
        assert values(stream, 1) == [4]
    client.unsubscribe(node, durable=node)
    assert client.subscribers(node) == []


def test_a_durable_stream_runs_past_the_stores_window(client, node):
    client.publish_many(NewItem(node, n) for n in range(700))
    stream = client.subscribe(node, durable=node, start="beginning")
    assert values(stream, 700) == list(range(700))
    with pytest.raises(TimeoutError):
        stream.receive(0)
    wait_until(lambda: client.subscriptions(node)[0].progress.lag == 0)


def test_a_gap_is_reported(client, node):
    client.create_node(node, "text/plain", max_items=2)
    client.subscribe(node, durable=node).close()
    for n in range(5):
        client.publish(node, n)
    gaps = queue.Queue()
    assert values(client.subscribe(node, durable=node, on_gap=gaps.put), 2) == [3, 4]
    assert gaps.get(timeout=TIMEOUT) == ctxstore.Gap(node=node)


def test_losing_the_durable_name_or_the_right_to_read_is_an_error(client, new_client, node):
    client.create_node(node, "text/plain")
    first = client.subscribe(node, durable=node)
    client.subscribe(node, durable=node)
    with pytest.raises(ctxstore.ConflictError, match="taken over"):
        next(first)
    bobs = new_client("bob").subscribe(node)
    client.configure_node(node, access_model="whitelist")
    with pytest.raises(ctxstore.ForbiddenError):
        next(bobs)


def test_closing_the_client_ends_a_stream_in_another_thread(client, node):
    client.publish(node, 1)
    stream, seen = client.subscribe(node, start="beginning"), []
    consumer = threading.Thread(target=lambda: seen.extend(stream), daemon=True)
    consumer.start()
    wait_until(lambda: seen)
    client.close()
    consumer.join(TIMEOUT)
    assert not consumer.is_alive()
    with pytest.raises(ctxstore.Error, match="closed"):
        client.me()


async def test_giving_up_a_wait_loses_nothing(async_client, node):
    await async_client.create_node(node, "text/plain")
    seen = []
    async with await async_client.subscribe(node) as stream:
        for n in range(20):
            waiting = asyncio.ensure_future(anext(stream))
            await async_client.publish(node, n)
            if not waiting.cancel():
                seen.append(waiting.result().value)
        while len(seen) < 20:
            seen.append((await stream.receive(TIMEOUT)).value)
    assert seen == list(range(20))


@settings(derandomize=True, max_examples=50, database=None, deadline=None)
@given(st.lists(st.text(), max_size=4), st.integers(1, 40), st.sampled_from(["\n", "\r\n"]))
def test_events_are_read_however_the_bytes_arrive(texts, size, newline):
    wire = "".join(
        f": comment\n\nevent: x\nid: {n}\ndata: {json.dumps({'t': text}, ensure_ascii=False)}\n\n"
        for n, text in enumerate(texts)
    )
    data, parser = (wire + "data: {").replace("\n", newline).encode(), MessageParser()
    read = [each for at in range(0, len(data), size) for each in parser.feed(data[at : at + size])]
    assert read == [Message("x", {"t": text}, str(n)) for n, text in enumerate(texts)]
