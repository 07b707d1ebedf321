"""Times and spans as people write them, in the spellings that the command line takes."""

import re
from datetime import date, datetime, timedelta, timezone, tzinfo
from numbers import Real
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from ._wire import Span, When

_UNITS = {
    name: seconds
    for names, seconds in {
        "y yr yrs year years": 365.25 * 86_400,
        "w wk wks week weeks": 7 * 86_400,
        "d day days": 86_400,
        "h hr hrs hour hours": 3600,
        "m min mins minute minutes": 60,
        "s sec secs second seconds": 1,
        "ms msec msecs milli millis millisecond milliseconds": 1e-3,
        "us usec usecs micro micros microsecond microseconds": 1e-6,
    }.items()
    for name in names.split()
}
_PART = re.compile(r"(\d+(?:\.\d+)?) *([a-z]+),? *")
_ISO_SPAN = re.compile(r"P(?=.)((?:\d+[WD])*)(?:T((?:\d+(?:\.\d+)?[HMS])+))?")
_LOCAL = re.compile(r"(\d{4})-(\d\d)-(\d\d)(?:[Tt ](\d\d)(?::(\d\d)(?::(\d\d)(?:\.(\d+))?)?)?)?")
_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)


def zone(name: str | None) -> tzinfo | None:
    try:
        return None if name is None else ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(
            f"{name!r} is not a time zone such as Europe/Berlin, or the package tzdata is missing"
        ) from None


def span(value: Span | None) -> Span | None:
    """Reads `1h30m` or `2 weeks`. Other text, such as `month`, is for the store to judge."""
    if not isinstance(value, str):
        return value
    iso = _ISO_SPAN.fullmatch(value)
    text = "".join(iso.groups("")).lower() if iso else value
    parts = _PART.findall(text)
    if not parts or _PART.sub("", text) or any(unit not in _UNITS for _, unit in parts):
        return value
    try:
        return timedelta(seconds=sum(float(count) * _UNITS[unit] for count, unit in parts))
    except OverflowError:
        raise ValueError(f"{value!r} is too long a span") from None


def moment(when: When | None, local: tzinfo | None = None) -> datetime | timedelta | str | None:
    """A time as the store takes it in a URL. A span stays one, to count by the store's clock.

    A date or time without a zone is read in `local`, or else on this machine's clock.
    """
    if when is None or isinstance(when, datetime | timedelta):
        return when
    if isinstance(when, date):
        return _in_zone(datetime(when.year, when.month, when.day), local)
    if not isinstance(when, str):
        return _from_milliseconds(when)
    if re.fullmatch(r"0|[0-9]{12,14}", when):
        return _from_milliseconds(int(when))
    if match := _LOCAL.fullmatch(when):
        year, month, day, hour, minute, second = (int(part) for part in match.groups("0")[:6])
        micros = int((match[7] or "")[:6].ljust(6, "0"))
        return _in_zone(datetime(year, month, day, hour, minute, second, micros), local)
    ago = span(when.removesuffix(" ago"))
    return ago if isinstance(ago, timedelta) else when


def instant(when: When | None) -> datetime | str | None:
    """Like `moment`, for a JSON body, which takes no spans."""
    time = moment(when)
    return datetime.now(timezone.utc) - time if isinstance(time, timedelta) else time


def between(
    since: When | None, until: When | None, local: tzinfo | None = None
) -> dict[str, object]:
    return {"since": moment(since, local), "until": moment(until, local)}


def _from_milliseconds(number: object) -> datetime:
    if isinstance(number, bool) or not isinstance(number, Real):
        raise TypeError(f"a {type(number).__name__} is not a time")
    milliseconds = float(number)
    # Seconds since 1970 would be taken for a day in January 1970.
    if milliseconds != 0 and not 1e11 <= milliseconds < 1e14:
        raise ValueError(f"{number} is not milliseconds since 1970; give a datetime or a timedelta")
    return _EPOCH + timedelta(milliseconds=milliseconds)


def _in_zone(naive: datetime, local: tzinfo | None) -> datetime:
    first, second = (naive.replace(tzinfo=local, fold=fold).timestamp() for fold in (0, 1))
    # A day has one beginning, also where the clocks change at midnight.
    if first != second and naive.time() != datetime.min.time():
        raise ValueError(f"the clocks change at {naive}; add its offset, such as +01:00")
    return naive.replace(tzinfo=local).astimezone(timezone.utc)
