"""Tables for pandas, which is imported only when one is asked for."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas


def frame(
    times: Sequence[datetime],
    zone: str | None,
    columns: Mapping[str, tuple[str, Sequence[object]]],
) -> "pandas.DataFrame":
    """Each column comes with its type, so that an empty table has the same as a full one."""
    try:
        import pandas
    except ImportError as error:
        raise ImportError(
            "to_pandas() needs pandas: install it, or this package with its extra [pandas]"
        ) from error
    index = pandas.to_datetime(list(times), utc=True).tz_convert(zone or "UTC").rename("time")
    data = {name: pandas.Series(values, dtype=dtype) for name, (dtype, values) in columns.items()}
    return pandas.DataFrame(data).set_axis(index)
