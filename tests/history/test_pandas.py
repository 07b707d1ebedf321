"""Calendar and counter arithmetic, against pandas, on a messy simulated history."""

import random

import numpy as np
import pandas as pd

from tests.history.asking import DAY, HOUR, log_in_rows
from tests.history.support import JSON, SMALL_BATCH

#: It spans a new year, a leap day, and changes of the clocks in both directions.
BEGIN, END = (int(pd.Timestamp(day, tz="UTC").timestamp()) for day in ("2023-09-28", "2024-04-12"))
#: The usual seconds between a leaf's readings.
GAPS = {"site/a": 1800, "site/b": 3000, "site/shed/c": 6 * HOUR}
#: Lord Howe moves its clocks by half an hour, and Havana at midnight.
ZONES = ["UTC", "Asia/Kolkata", "America/St_Johns", "Australia/Lord_Howe"]
ZONES += ["America/Havana", "Pacific/Kiritimati"]
PERIODS = {"day": "D", "week": "W-SUN", "month": "M", "year": "Y"}
PLAIN = ["count", "min", "max", "mean", "last", "sum", "first"]
FIGURES = {
    "power": ["sum", "first", "weighted_mean", "integral", "p50", "p95"],
    "energy": ["increase", "first"],
}


def stamp(seconds):
    return pd.Timestamp(seconds, unit="s", tz="UTC").isoformat()


def simulated_meter(chance, gap):
    """Contents by their time, with outages, resets, jitter and readings that are no number."""
    contents, time, energy = {}, BEGIN + chance.randrange(gap), 5000.0
    while time < END:
        energy += chance.uniform(0, 3)
        if energy > 100 and chance.random() < 0.005:
            energy = chance.uniform(1, 3)
        jitter = 0.98 if chance.random() < 0.05 else 1
        content = {"power": round(chance.gauss(200, 300), 1), "energy": round(energy * jitter, 3)}
        if chance.random() < 0.02:
            content[chance.choice(list(content))] = "unavailable"
        contents[time] = content
        odd_gaps = [chance.randrange(1, gap), 5 * gap, 5 * gap + 1, chance.randrange(DAY, 3 * DAY)]
        time += chance.choices([gap, *odd_gaps], [950, 40, 4, 4, 2])[0]
    return contents


def publish(api, chance, leaf, contents):
    """Segments that overlap in time, and late rows in no order."""
    lines = [{"time": stamp(t), "content_type": JSON, "content": c} for t, c in contents.items()]
    chance.shuffle(lines)
    if leaf.endswith("c"):
        return log_in_rows(api, leaf, lines)
    late, shuffled, rest = lines[:180], lines[180:1500], lines[1500:]
    rest.sort(key=lambda line: line["time"])
    middle = len(rest) // 2
    for batch in (rest[middle:], late[:SMALL_BATCH], shuffled, rest[:middle]):
        api.batch(leaf, batch)
    for first in range(SMALL_BATCH, len(late), SMALL_BATCH):
        api.batch(leaf, late[first : first + SMALL_BATCH])


def rises(counter):
    is_reset = counter < 0.9 * counter.shift()
    peak = counter.groupby(is_reset.cumsum()).cummax()
    return peak.diff().where(~is_reset, counter).fillna(0)


def held(numbers, gap, edges):
    """The seconds that a value held between each two edges, and the value-seconds."""
    starts = numbers.index.to_numpy()
    lengths = np.diff(starts, append=np.inf)
    lengths = np.where(lengths > max(HOUR, 5 * gap), gap, lengths)
    corners = np.column_stack([starts, starts + lengths]).ravel()

    def between_edges(amounts):
        total = np.column_stack([np.zeros(len(amounts)), amounts]).ravel().cumsum()
        return np.diff(np.interp(edges, corners, total))

    return between_edges(lengths).round(3), between_edges(lengths * numbers.to_numpy())


def local_periods(times, zone, bucket):
    local = pd.to_datetime(times, unit="s", utc=True).tz_convert(zone).tz_localize(None)
    return local.to_period(PERIODS[bucket])


def expected(meters, attribute, zone, bucket, since, until):
    """A row for each bucket, by its start."""
    oldest, newest = local_periods([BEGIN, END + DAY], zone, bucket)
    periods = pd.period_range(oldest, newest + 1)
    earlier = np.ones(len(periods), dtype=bool)
    starts = periods.start_time.tz_localize(zone, ambiguous=earlier, nonexistent="shift_forward")
    edges = np.clip(starts.as_unit("s").asi8, since, until)
    parts, seconds, integral = [], 0, 0
    for leaf, table in meters.items():
        numbers = table[attribute].dropna()
        first, end = numbers.index.searchsorted([since, until])
        rise = rises(numbers)
        parts.append(numbers.iloc[first:end].to_frame("number").join(rise.rename("rise")))
        more_seconds, more_integral = held(numbers, GAPS[leaf], edges)
        seconds, integral = seconds + more_seconds, integral + more_integral
    readings = pd.concat(parts).sort_index()
    groups = readings.groupby(local_periods(readings.index, zone, bucket))
    table = groups["number"].agg(PLAIN)
    table["increase"] = groups["rise"].sum()
    table["p50"], table["p95"] = groups["number"].median(), groups["number"].quantile(0.95)
    table = table.reindex(periods[:-1]).set_index(starts[:-1].tz_convert("UTC"))
    table["integral"] = integral / HOUR
    table["weighted_mean"] = integral / np.where(seconds > 0, seconds, np.nan)
    if "integral" not in FIGURES[attribute]:
        return table[table["count"] > 0]
    # A bucket in which a value only holds has that value for its basic figures.
    table = table[(table["count"] > 0) | (seconds > 0)].fillna({"count": 0, "sum": 0})
    return table.fillna(dict.fromkeys(["min", "max", "mean", "last"], table["weighted_mean"]))


def compare(series, table, case):
    times = [pd.Timestamp(bucket["time"]) for bucket in series["buckets"]]
    assert times == list(table.index), case
    for name in PLAIN[:5] + FIGURES[series["attribute"]]:
        found = [bucket.get(name, np.nan) for bucket in series["buckets"]]
        np.testing.assert_allclose(found, table[name], 1e-9, 1e-6, err_msg=f"{name} of {case}")


def test_series_agree_with_pandas(history):
    api, chance, meters = history.api, random.Random(1), {}
    for leaf, gap in GAPS.items():
        contents = simulated_meter(chance, gap)
        publish(api, chance, leaf, contents)
        table = pd.DataFrame.from_dict(contents, orient="index")
        meters[leaf] = table.apply(pd.to_numeric, errors="coerce")
    assert history.rows() > 0
    assert history.segments() > 0

    def check(zone, bucket, since=None, until=None, by_node=False):
        query = {"timezone": zone, "bucket": bucket}
        if since:
            query |= {"since": stamp(since), "until": stamp(until)}
        for attribute, figures in FIGURES.items():
            query |= {"attribute": attribute, "with": ",".join(figures)}
            question = (attribute, zone, bucket, since or 0, until or 2 * END)
            compare(api.get("series/site", query=query), expected(meters, *question), query)
            if by_node:
                for series in api.get("series/site", query=query, by="node")["series"]:
                    leaf = series["node"]
                    compare(series, expected({leaf: meters[leaf]}, *question), (leaf, query))

    def any_range():
        since = chance.randrange(BEGIN, END - 30 * DAY)
        return since, since + chance.randrange(5 * DAY, 60 * DAY)

    for zone in ZONES:
        check(zone, "day")
    for bucket in PERIODS:
        check("Europe/Berlin", bucket)
        check("America/St_Johns", bucket, *any_range(), by_node=True)
    history.compact()
    check("Europe/Berlin", "day")
    check("Asia/Kolkata", "month", *any_range())
