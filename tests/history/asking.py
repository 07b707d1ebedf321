"""Helpers for the tests of series, states and fields."""

from datetime import datetime

from tests.history.support import JSON, SMALL_BATCH, STAYS_IN_ROWS, at

HOUR = 3600
DAY = 24 * HOUR


def second(time):
    """The inverse of `at`."""
    return (datetime.fromisoformat(time) - datetime.fromisoformat(at(0))).total_seconds()


def lines_of(contents, media=JSON):
    """Lines of a batch, from contents by their second."""
    return [{"time": at(n), "content_type": media, "content": each} for n, each in contents.items()]


def log(api, node, contents, media=JSON):
    api.batch(node, lines_of(contents, media))


def log_in_rows(api, node, lines):
    """To a new node that is never sealed."""
    api.create(node, content_type=lines[0]["content_type"], max_items=STAYS_IN_ROWS)
    for first in range(0, len(lines), SMALL_BATCH):
        api.batch(node, lines[first : first + SMALL_BATCH])


def column(series, name):
    return [bucket.get(name) for bucket in series["buckets"]]
