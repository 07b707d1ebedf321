"""What a long history costs. Each part is a section of its own, and `history` stands for many."""

from ..context import Context
from ..history import baseline, comparison, days, fleet, live, searches, shapes, space

PARTS = {
    "history-peers": comparison.measure,
    "history-idle": space.measure_idle,
    "history-live": live.measure,
    "history-postgres": space.measure_postgres,
    "history-search": searches.measure_long,
    "history-latest": searches.measure_latest,
    "history-days": days.measure,
    "history-shapes": shapes.measure,
    "history-baseline": baseline.measure,
    "history-fleet": fleet.measure,
}


def usual_parts(context: Context) -> list[str]:
    """Those that run without being named."""
    left_out = {
        "history-fleet": True,
        "history-baseline": context.baseline is None,
        "history-postgres": "Postgres" not in context.databases,
    }
    return [name for name in PARTS if not left_out.get(name)]
