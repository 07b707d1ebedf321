"""Each way in which a connection fails, one at a time. tests/faults mixes them."""

import queue
import random
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import pytest

import ctxstore
from ctxstore import NewItem, State
from tests.harness import TIMEOUT, wait_until


def with_a_lost_reply(proxy, call):
    proxy.swallow_replies()
    with ThreadPoolExecutor() as pool:
        outcome = pool.submit(call)
        wait_until(lambda: proxy.swallowed or outcome.done())
        proxy.heal()
        proxy.cut()
        return outcome.result(TIMEOUT)


def test_a_lost_reply_does_not_double_a_publish(proxy, remote, client, node):
    assert with_a_lost_reply(proxy, lambda: remote.publish(node, 1)).duplicate
    assert client.node(node).stats.last_seq == 1


def test_a_lost_reply_does_not_fail_a_deletion(proxy, remote, client, node):
    client.publish(node, 1)
    with_a_lost_reply(proxy, lambda: remote.delete_node(node))
    assert list(client.nodes(prefix=node)) == []


def test_what_cannot_be_repeated_is_not(proxy, remote, client, node):
    with pytest.raises(ctxstore.UnavailableError) as caught:
        with_a_lost_reply(proxy, lambda: remote.create_token(node))
    assert caught.value.maybe_applied
    wait_until(lambda: [token.label for token in client.tokens()].count(node) == 1)


def test_a_stopped_store_is_named_and_nothing_was_applied(new_store):
    stopped = new_store(start=False)
    with ctxstore.Client(stopped.url, "token", retry_for=0.2) as client:
        with pytest.raises(ctxstore.UnavailableError, match=stopped.url) as caught:
            client.publish("a", 1)
        assert (caught.value.maybe_applied, client.state) == (False, State.OFFLINE)


def test_states_are_reported_and_a_callback_may_use_the_client(proxy, new_client):
    seen = queue.Queue()

    def note(state):
        seen.put(client.me().jid if state is State.ONLINE else state)

    client = new_client(url=proxy.url, on_state=note)
    assert client.state is State.IDLE
    client.me()
    assert seen.get(timeout=TIMEOUT) == "alice@localhost"
    with_a_lost_reply(proxy, client.me)
    assert [seen.get(timeout=TIMEOUT) for _ in range(2)] == [State.OFFLINE, "alice@localhost"]
    client.close()
    assert seen.get(timeout=TIMEOUT) is State.CLOSED


@pytest.mark.parametrize("fault", ["refuse", "black_hole"])
@pytest.mark.parametrize("durable", [False, True])
def test_a_stream_resumes_even_before_its_first_item(proxy, remote, client, node, fault, durable):
    client.create_node(node, "text/plain")
    stream = remote.subscribe(node, durable=node if durable else None)
    for batch in ([0, 1], [2, 3]):
        getattr(proxy, fault)()
        client.publish_many(NewItem(node, n) for n in batch)
        with pytest.raises(TimeoutError):
            stream.receive(0)
        wait_until(lambda: not stream.connected)
        proxy.heal()
        assert [item.value for item in islice(stream, 2)] == batch


def test_a_download_continues_where_it_broke(proxy, new_client, client, node, tmp_path):
    data = random.Random(1).randbytes(2_000_000)
    client.publish(node, data)
    # No connection lives long enough to carry all of it.
    proxy.reply_budget = 700_000
    new_client(url=proxy.url, retry_for=0).download(node, tmp_path / "copy")
    assert (tmp_path / "copy").read_bytes() == data
    assert proxy.connections >= 3
