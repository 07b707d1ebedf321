"""A segment whose bytes have changed gives an error, and the rest stays readable."""

import re

import pytest

from tests.harness import wait_until
from tests.history.support import at, numbers, search, sqlite_rows
from tests.http.api import refused


def flip(data):
    """Hits every column, since a read decodes only those that it needs."""
    return bytes(byte ^ 0x10 for byte in data)


def flip_one_bit(data):
    middle = len(data) // 2
    return data[:middle] + flip(data[middle : middle + 1]) + data[middle + 1 :]


def cut(data):
    return data[: len(data) // 2]


def damage_the_oldest_segment(history, change):
    """Returns its id and how many items it had."""
    history.store.stop()
    [(id, items)] = history.sql("SELECT id, items FROM segments ORDER BY first_pos LIMIT 1")
    which = f"WHERE id = {id}"
    if history.postgres:
        query = f"SELECT encode(data, 'hex') FROM segment_data {which}"
        data = bytes.fromhex(history.postgres.sql(query, history.store.database))
        literal = f"'\\x{change(data).hex()}'"
    else:
        [(data,)] = sqlite_rows(history.file, f"SELECT data FROM segment_data {which}")
        literal = f"x'{change(data).hex()}'"
    history.sql(f"UPDATE segment_data SET data = {literal} {which}")
    history.store.start()
    return id, items


def check_names_the_segment(id, read):
    with refused("internal") as problem:
        read()
    assert re.search(rf"segment {id}\b", problem["detail"]), problem


def test_the_rest_stays_readable_and_the_node_can_be_deleted(history):
    api, total = history.api, 17_000
    history.fill("log", range(total))
    history.fill("other", range(200))
    history.compact()
    id, lost = damage_the_oldest_segment(history, flip)
    assert lost < total - 100

    for read in [
        lambda: api.items("log", order="asc"),
        lambda: api.items("log", id="r5"),
        lambda: api.items("log", where="n = 5"),
        lambda: api.content("log", id="r5"),
        lambda: api.get("latest/log", as_of=at(5)),
        lambda: api.get("series/log", attribute="n", bucket="1m"),
    ]:
        check_names_the_segment(id, read)

    assert numbers(api.items("log", since=at(lost), order="asc")) == list(range(lost, lost + 100))
    assert numbers(api.items("log")) == list(range(total - 1, total - 101, -1))
    series = api.get("series/log", attribute="n", bucket="1d", since=at(lost))
    assert [day["count"] for day in series["buckets"]] == [total - lost]
    history.check_readings("other", range(200))
    assert api.publish("log", {"n": total})["seq"] == total + 1

    api.delete("nodes/log")
    wait_until(lambda: history.sealed() == 199, "the node's segments to go")
    history.compact()
    history.check_tables()


@pytest.mark.parametrize("change", [flip_one_bit, cut])
def test_compact_does_not_turn_damage_into_wrong_values(history, change):
    history.fill("log", range(300))
    id, _ = damage_the_oldest_segment(history, change)
    check_names_the_segment(id, lambda: search(history.api, "log"))

    history.api.batch("log", [{"content": {"n": n}} for n in range(300)])
    history.fill("other", range(200), batch=50)
    with pytest.raises(RuntimeError, match=rf"segment {id}\b"):
        history.compact()
    check_names_the_segment(id, lambda: search(history.api, "log"))
    assert len(search(history.api, "log", since=at(300))) == 300
    assert history.rows() < 5, "the damage kept other items from being sealed"
    history.check_readings("other", range(200))
