"""The log from which a run makes its workloads."""

from dataclasses import replace

from ..context import Context, note
from .readings import Log, simulated_office

SIMULATED_ROWS = 20_000
#: Every room replays each row, and all readings are held in memory.
MOST_ROWS = 50_000


def sensor_log(context: Context) -> Log:
    if (log := context.log) is None:
        return simulated_office(context.size(SIMULATED_ROWS))
    count = context.size(min(len(log.rows), MOST_ROWS))
    rows = log.rows[:count]
    names = [name for name in log.names if any(name in row for row in rows)]
    origin = f"the first {len(rows):,} rows of {log.origin}" if rows != log.rows else log.origin
    note(f"using {', '.join(names)} from {origin}")
    return replace(log, origin=origin, names=names, times=log.times[:count], rows=rows)
