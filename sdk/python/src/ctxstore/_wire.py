"""Python values in the forms that the HTTP API takes, and back."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import fields
from datetime import date, datetime, timedelta, timezone
from typing import Any, TypeVar
from urllib.parse import quote

T = TypeVar("T")

Json = dict[str, Any]
Query = list[tuple[str, str]]
#: The value of an attribute.
Value = str | float | bool | datetime
#: Seconds, a timedelta, or text with a unit such as "5m".
Span = float | timedelta | str
#: A datetime with a zone, a date, milliseconds since 1970, a timedelta back from now, or text such
#: as "2h", "7d ago", "2026-03-10", "2026-03-10T13:00" or RFC 3339.
When = datetime | date | timedelta | str | float


def time_text(time: datetime) -> str:
    if time.utcoffset() is None:
        raise ValueError(f"{time} has no time zone; for local time, pass it with .astimezone()")
    return time.astimezone(timezone.utc).isoformat(timespec="microseconds").replace("+00:00", "Z")


def parse_time(text: str) -> datetime:
    return datetime.fromisoformat(text.replace("Z", "+00:00"))


def seconds(span: float | timedelta) -> float:
    return span.total_seconds() if isinstance(span, timedelta) else span


def _plain(value: object) -> object:
    if isinstance(value, datetime):
        return time_text(value)
    if isinstance(value, timedelta):
        exact = value.total_seconds()
        return int(exact) if exact.is_integer() else exact
    if isinstance(value, Mapping):
        return dict(value)
    # NumPy's numbers and arrays, which sensor libraries often return.
    if to_list := getattr(value, "tolist", None):
        return to_list()
    raise TypeError(f"a {type(value).__name__} cannot be sent as JSON")


def to_json(value: object) -> str:
    return json.dumps(
        value, default=_plain, allow_nan=False, ensure_ascii=False, separators=(",", ":")
    )


def given(**values: object) -> Json:
    """Those of the values that are not None."""
    return {name: value for name, value in values.items() if value is not None}


def names(value: str | Iterable[str]) -> list[str]:
    """One name or several. A lone string must not be taken for its letters."""
    return [value] if isinstance(value, str) else list(value)


def text(value: object) -> str:
    if isinstance(value, datetime):
        return time_text(value)
    if isinstance(value, timedelta):
        return f"{value.total_seconds():f}s"
    return value if isinstance(value, str) else to_json(value)


def query(**values: object) -> Query:
    """Query parameters. A list repeats its parameter, and None leaves it out."""
    return [
        (name, text(each))
        for name, value in given(**values).items()
        for each in (value if isinstance(value, list) else [value])
    ]


def path(route: str, name: str | None) -> str:
    if name is None:
        return route
    if not name:
        raise ValueError("a name cannot be empty")
    if {"", ".", ".."}.isdisjoint(name.split("/")):
        return f"{route}/{quote(name)}"
    # Clients and proxies resolve dot segments and merge slashes.
    return f"{route}/{quote(name, safe='').replace('.', '%2E')}"


def build(model: type[T], data: Json, *times: str, **converted: object) -> T:
    """A dataclass from a reply, which may have fields that this version does not know."""
    values = {field.name: data.get(field.name) for field in fields(model)}  # type: ignore[arg-type]
    values |= {name: parse_time(data[name]) for name in times if data.get(name)}
    return model(**(values | converted))
