"""What the store says of a node's history: series, states and fields."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Any

from ._frames import frame

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, kw_only=True)
class Bucket:
    """The values of one stretch of a series, which begins at `time`.

    The figures after `last` are None unless `with_` asked for them.
    """

    time: datetime
    #: 0 where `weighted_mean` or `integral` hold an earlier value throughout.
    count: int
    min: float
    max: float
    mean: float
    last: float
    sum: float | None = None
    first: float | None = None
    #: How much a counter rose since the reading before the bucket, across resets.
    increase: float | None = None
    #: The mean over time, with each value held until the next, but not across an outage.
    weighted_mean: float | None = None
    #: The values times the hours that they held: watts give watt-hours.
    integral: float | None = None
    #: The median. Like `p95`, it is None where readings have given way to summaries.
    p50: float | None = None
    p95: float | None = None


@dataclass(frozen=True, kw_only=True)
class Series:
    """A numeric attribute over time, in stretches as long as `bucket`."""

    attribute: str
    #: For days, weeks, months and years, their mean length.
    bucket: timedelta
    buckets: tuple[Bucket, ...]
    #: The node that was asked about, or with `by_node` the leaf.
    node: str | None = None
    #: The zone and the further figures that were asked for.
    timezone: str | None = None
    with_: tuple[str, ...] = ()
    #: What the figures leave out. It is logged too.
    warnings: tuple[str, ...] = ()

    def to_pandas(self) -> "pandas.DataFrame":
        """A row for each bucket, indexed by its time in `timezone` or UTC. Needs pandas."""
        times = [bucket.time for bucket in self.buckets]
        return frame(times, self.timezone, _figures(self.buckets, self.with_))


@dataclass(frozen=True, kw_only=True)
class SeriesList:
    """Several series with the same buckets. Iterating gives them."""

    #: By node name, and then in the order of the attributes asked for.
    series: tuple[Series, ...]
    timezone: str | None = None
    with_: tuple[str, ...] = ()
    #: What the figures leave out. It is logged too.
    warnings: tuple[str, ...] = ()

    def __iter__(self) -> Iterator[Series]:
        return iter(self.series)

    def __len__(self) -> int:
        return len(self.series)

    def to_pandas(self) -> "pandas.DataFrame":
        """Like `Series.to_pandas`, one series after another, with `node` and `attribute`."""
        owners = [series for series in self.series for _ in series.buckets]
        buckets = [bucket for series in self.series for bucket in series.buckets]
        labels: dict[str, tuple[str, list[Any]]] = {
            "node": ("str", [series.node for series in owners]),
            "attribute": ("str", [series.attribute for series in owners]),
        }
        times = [bucket.time for bucket in buckets]
        return frame(times, self.timezone, {**labels, **_figures(buckets, self.with_)})


def _figures(buckets: Sequence[Bucket], with_: Sequence[str]) -> dict[str, tuple[str, list[Any]]]:
    return {
        name: ("int64" if name == "count" else "float64", [getattr(each, name) for each in buckets])
        for name in ("count", "min", "max", "mean", "last", *with_)
    }


@dataclass(frozen=True, kw_only=True)
class StateSpan:
    """A value, and a stretch of time in which it held."""

    value: Any
    since: datetime
    until: datetime


@dataclass(frozen=True, kw_only=True)
class StateTotal:
    """How long a value held in all."""

    value: Any
    seconds: float


@dataclass(frozen=True, kw_only=True)
class StateBucket:
    """The totals of the stretch that begins at `time`, the longest first."""

    time: datetime
    totals: tuple[StateTotal, ...]


@dataclass(frozen=True, kw_only=True)
class States:
    """Which values an attribute had, and for how long."""

    #: Oldest first, beginning with the one that held at `since`. They are cut to the range.
    states: tuple[StateSpan, ...]
    #: For the whole range, whatever `limit` is. The longest comes first.
    totals: tuple[StateTotal, ...]
    #: If `bucket` was given.
    buckets: tuple[StateBucket, ...]
    #: Whether `limit` left states out.
    truncated: bool
    #: What the answer leaves out. It is logged too.
    warnings: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Field:
    """What is known of one attribute."""

    name: str
    #: Of `number`, `boolean`, `text` and `time`, the most frequent first.
    types: tuple[str, ...]
    #: How many items had it.
    count: int
    #: Its least and greatest number, if it had any.
    min: float | None
    max: float | None
    #: The time of the newest item that had it, and its value there.
    last_seen: datetime
    last: Any


@dataclass(frozen=True, kw_only=True)
class Fields:
    """The attributes that items have, in the order of their content. Iterating gives them."""

    fields: tuple[Field, ...]
    #: Whether there are more than were listed.
    truncated: bool

    def __iter__(self) -> Iterator[Field]:
        return iter(self.fields)

    def __len__(self) -> int:
        return len(self.fields)
