"""Simulated readings of some days ago, and ways to see what has become of them."""

import subprocess
from datetime import UTC, datetime, timedelta

import pytest

from tests.harness import TIMEOUT, executable, wait_until

HOUR, DAY = 3600, 86_400
#: Day 0 began at a midnight between 20 and 21 days ago. Limits lie days away from any reading.
DAY_0 = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0) - timedelta(days=20)


def on(day, seconds=0):
    return f"{DAY_0 + timedelta(days=day, seconds=seconds):%Y-%m-%dT%H:%M:%S.%f}Z"


def from_now(seconds):
    return f"{datetime.now(UTC) + timedelta(seconds=seconds):%Y-%m-%dT%H:%M:%S.%f}Z"


def line(day, seconds, **content):
    """A line of a batch, whose id follows from its time."""
    described = {"id": f"d{day}s{seconds}", "time": on(day, seconds)}
    return described | {"content_type": "application/json", "content": content}


def hourly(*days):
    """24 readings a day, whose `value` is the hour."""
    return [line(day, hour * HOUR, value=hour) for day in days for hour in range(24)]


def buckets(api, node, extra=None, **query):
    asked = {"bucket": "1d"} | query | ({"with": extra} if extra else {})
    return api.get(f"series/{node}", query=asked)["buckets"]


def per_day(api, node, **query):
    """How many readings a series counts, by the number of the day."""
    found = [each for each in buckets(api, node, **query) if each["count"]]
    return {(datetime.fromisoformat(each["time"]) - DAY_0).days: each["count"] for each in found}


def assert_same(found, expected):
    assert [each["time"] for each in found] == [each["time"] for each in expected]
    for one, other in zip(found, expected, strict=True):
        assert one == pytest.approx(other), (one, other)


def stored(api, node):
    return api.get(f"nodes/{node}")["stats"]["items"]


def comes_to_hold(api, counts):
    """Waits until each node has so many items."""
    wait_until(lambda: {node: stored(api, node) for node in counts} == counts, f"{counts}")


def warnings(reply):
    return " ".join(reply.get("warnings", []))


def ctxstore(store, *arguments, account="admin"):
    """Runs a command that talks to the store, and returns all that it printed."""
    client = {"CTXSTORE_URL": store.url, "CTXSTORE_TOKEN": store.token(account)}
    done = subprocess.run(
        [executable(), *map(str, arguments)],
        env=store.environment() | client,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=TIMEOUT,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr
