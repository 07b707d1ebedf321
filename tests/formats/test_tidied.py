"""Summaries and former names of an old store still do their work."""

import pytest

from tests.formats.make import meter_readings, minute
from tests.formats.test_formats import FORMATS
from tests.formats.test_privacy import holders

__all__ = ["holders"]


@pytest.mark.parametrize("name", [name for name in FORMATS if name != "format-1"])
def test_summarised_readings_are_known_and_an_old_name_forwards(holders, name):
    alice = holders(name)["alice"]
    assert alice.batch("meter", meter_readings())["duplicates"] == 40
    alice.batch("meter", [{"id": "late", "time": minute(5), "content": 25}])
    assert [x["count"] for x in alice.get("series/meter", bucket="1h")["buckets"]] == [41]
    assert alice.publish("veranda/light", "0")["node"] == "porch/light"
