import queue
import sqlite3
from datetime import UTC, datetime

import pytest

import ctxstore
from tests.harness import TIMEOUT, wait_until


@pytest.fixture
def path(tmp_path):
    return tmp_path / "items.outbox"


def published(client, node):
    return sorted(client.search(node), key=lambda item: item.seq)


def test_items_wait_and_keep_their_order_and_time(proxy, remote, client, node, path):
    proxy.refuse()
    outbox = remote.outbox(path)
    ids = [outbox.publish(node, n, attributes={"n": str(n)}).id for n in range(130)]
    observed_by = datetime.now(UTC)
    assert not outbox.flush(0.05)
    assert isinstance(wait_until(lambda: outbox.error), ctxstore.UnavailableError)
    outbox.close(0)

    proxy.heal()
    with client.outbox(path) as outbox:
        assert outbox.flush(TIMEOUT)
    items = published(client, node)
    assert [(item.id, item.value, item.attributes["n"]) for item in items] == [
        (id, n, str(n)) for n, id in enumerate(ids)
    ]
    assert all(item.time < observed_by < item.published for item in items)
    assert path.stat().st_mode & 0o077 == 0


@pytest.mark.parametrize("max_items", [None, 1])
def test_a_lost_reply_leaves_the_newest_item_last(proxy, remote, client, node, path, max_items):
    client.create_node(node, "text/plain", max_items=max_items)
    proxy.refuse()
    outbox = remote.outbox(path)
    for n in range(6):
        outbox.publish(node, n)
    proxy.heal()
    proxy.swallow_replies()
    wait_until(lambda: proxy.swallowed)
    proxy.heal()
    assert outbox.flush(TIMEOUT)
    assert [item.value for item in published(client, node)] == ([5] if max_items else [*range(6)])


def test_a_refused_item_is_reported_and_kept_while_the_rest_go_on(
    proxy, remote, client, node, path
):
    client.create_node(node, "text/plain", max_payload_size=3)
    proxy.refuse()
    reports = queue.Queue()
    with remote.outbox(path, on_rejected=reports.put) as outbox:
        for value in (1, 2, 12345, 3):
            outbox.publish(node, value)
        proxy.heal()
        assert outbox.flush(TIMEOUT)
    assert reports.get(timeout=TIMEOUT).error.code == "too_large"
    assert [item.value for item in published(client, node)] == [1, 2, 3]

    with client.outbox(path) as outbox:
        [kept] = outbox.rejected()
        assert (kept.node, kept.content, kept.error.status) == (node, b"12345", 413)
        client.configure_node(node, max_payload_size=None)
        assert outbox.retry_rejected() == 1
        outbox.publish(node, 4, require={"max_items": 1})
        assert outbox.flush(TIMEOUT)
        assert (outbox.discard_rejected(), outbox.rejected()) == (1, [])
    assert client.get(node, kept.id).time == kept.time


def test_a_bad_token_holds_the_queue_and_rejects_nothing(new_client, client, node, path):
    outbox = new_client(token="expired").outbox(path)
    outbox.publish(node, 1)
    assert isinstance(wait_until(lambda: outbox.error), ctxstore.UnauthenticatedError)
    outbox.close(0)
    assert client.outbox(path).flush(TIMEOUT)
    assert client.latest(node).value == 1


def test_a_full_outbox_says_so_and_has_room_again_later(proxy, remote, client, node, path):
    proxy.refuse()
    outbox = remote.outbox(path, max_bytes=1500)
    outbox.publish(node, "a" * 1000)
    with pytest.raises(ctxstore.OutboxError, match="full"):
        outbox.publish(node, "b" * 1000)
    proxy.heal()
    assert outbox.flush(TIMEOUT)
    outbox.publish(node, "c" * 1000)
    assert outbox.flush(TIMEOUT)
    assert [item.content[0] for item in published(client, node)] == ["a", "c"]


def test_one_producer_at_a_time(client, path):
    with client.outbox(path), pytest.raises(ctxstore.OutboxError, match="another producer"):
        client.outbox(path)


def test_other_files_are_left_alone(client, tmp_path):
    (tmp_path / "text").write_text("time,value\n" * 100)
    other = sqlite3.connect(tmp_path / "database")
    other.execute("CREATE TABLE items (x)")
    other.close()
    for path in (tmp_path / "text", tmp_path / "database"):
        before = path.read_bytes()
        with pytest.raises(ctxstore.OutboxError, match=path.name):
            client.outbox(path)
        assert path.read_bytes() == before
