"""Keeping less, deleting a range, and renaming."""

from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest

import ctxstore
from ctxstore import NewItem
from tests.harness import TIMEOUT, wait_until

DAY = timedelta(days=1)


def daily(client, node, ages):
    now = datetime.now(UTC)
    client.publish_many(NewItem(node, age, time=now - age * DAY) for age in ages)


def test_old_readings_give_way_to_summaries(client, node):
    daily(client, f"{node}/t", (100, 20, 1))
    settings = {"keep": 50 * DAY, "keep_raw": "1 week", "summary_step": timedelta(minutes=30)}
    assert client.configure_node(node, dry_run=True, **settings).removed_items == 2
    config = client.configure_node(node, **settings).config
    assert [config[name] for name in settings] == [50 * 86400, 7 * 86400, 1800]
    wait_until(lambda: [item.value for item in client.search(node)] == [1])
    assert [each.mean for each in client.series(node, bucket="day").buckets] == [20, 1]
    assert client.configure_node(f"{node}/t", keep="forever").config["keep"] == "forever"
    deleted = client.delete_range(node, until="10d")
    assert (deleted.deleted, deleted.summarized) == (0, 1)


def test_a_range_is_counted_deleted_and_erased(client, node):
    daily(client, f"{node}/t", (9, 7, 5, 3, 1))
    assert client.delete_range(node, since="8d", until="4d", dry_run=True).deleted == 2
    assert client.delete_range(node, since="8d", until="4d").deleted == 2
    assert client.delete_range(node, where="value = 3", erase=True).deleted == 1
    with pytest.raises(ValueError, match="purge"):
        client.delete_range(node)
    with pytest.raises(ctxstore.StoreError):
        client.delete_range(node, since="30d", where="")
    assert [item.value for item in client.search(node)] == [1, 9]


def test_a_deletion_outwaits_the_timeout_and_is_not_repeated(proxy, remote, client, node):
    daily(client, node, (1,))
    proxy.swallow_replies()
    with ThreadPoolExecutor() as pool:
        deletion = pool.submit(remote.delete_range, node, since="2d")
        try:
            wait_until(lambda: proxy.swallowed)
            # A call that began later has timed out by now.
            pool.submit(remote.me)
            wait_until(lambda: remote.state is ctxstore.State.OFFLINE)
            assert not deletion.done()
        finally:
            proxy.heal()
            proxy.cut()
        assert deletion.exception(TIMEOUT).maybe_applied


@pytest.mark.parametrize("durable", [False, True])
def test_a_stream_and_a_publisher_go_on_after_a_rename(proxy, new_client, client, node, durable):
    old, new = f"{node}/old", f"{node}/new"
    client.publish(old, 0)
    stream = new_client(url=proxy.url).subscribe(old, durable=node if durable else None)
    assert client.rename(old, new, dry_run=True)
    assert client.node(old).name == old
    assert client.rename(old, new).name == new
    for value in (1, 2):
        assert client.publish(old, value).node == new
        item = next(stream)
        assert (item.node, item.value) == (new, value)
        proxy.cut()
    with pytest.raises(ctxstore.NotFoundError, match=new):
        client.latest(old)


def test_a_source_and_an_outbox_go_on_after_a_rename(proxy, new_client, client, node, tmp_path):
    old, new = f"{node}/old/air", f"{node}/new/air"
    client.create_node(old, "text/plain")
    remote = new_client(url=proxy.url)
    source = remote.serve(node, {old: lambda: 412}, interval=0.05)
    outbox = remote.outbox(tmp_path / "outbox")
    client.rename(f"{node}/old", f"{node}/new")
    assert client.fresh(new, timeout=TIMEOUT).items[new].value == 412
    proxy.cut()
    with client.subscribe(new) as stream:
        assert [next(stream).value for _ in range(3)] == [412] * 3
    outbox.publish(old, 7)
    wait_until(lambda: client.latest(new, where="value = 7"))
    assert source.error is None


def test_a_window_is_amended_and_warns_of_mixing(client, node, caplog):
    hour = (datetime.now(UTC) - DAY).replace(minute=0)
    for leaf in "ab":
        client.publish(f"{node}/in/{leaf}", 1, time=hour)
    window = ctxstore.Window(3600, grace=0.1, amend=True)
    client.declare_route(node, f"{node}/in/a", f"{node}/out", window=window, start="beginning")
    wait_until(lambda: client.latest(node, where="mean = 1"))
    client.publish(f"{node}/in/a", 3, time=hour)
    wait_until(lambda: client.latest(node, where="mean = 2"))
    assert client.node(f"{node}/out").stats.items == 1

    client.create_node(f"{node}/mixed", "application/json")
    mixing = client.declare_route(f"{node}-all", f"{node}/in", f"{node}/mixed", window=window)
    [warning] = mixing.warnings
    assert warning in caplog.messages
    assert "warnings" not in mixing.definition
