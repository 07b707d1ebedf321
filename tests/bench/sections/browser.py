"""How soon the web UI draws a page of cards."""

import json
import statistics
import subprocess
import time
from collections.abc import Iterator

from tests.harness import ROOT

from ..context import Context, note
from ..history import ours
from ..history.contender import BATCH, expect
from ..history.readings import simulated_office
from ..results import Findings

CARDS = 200
CARDS_IN_A_ROOM = 8
INTERVAL = 60
#: The heights of a window 1,920 pixels wide. A card draws its line only when it is near the view.
SCREEN = 1080
WHOLE_PAGE = 5400
RANGES = {"all time": "", "the last 24 hours": "?since=24h"}


class Site:
    """Every sensor replays the same simulated temperatures up to now, from a place of its own."""

    def __init__(self, each: int) -> None:
        now = int(time.time())
        self.stamps = [ours.stamp(now - INTERVAL * age) for age in range(each, 0, -1)]
        self.nodes = [f"site/room{n // CARDS_IN_A_ROOM}/sensor{n}" for n in range(CARDS)]
        rows = simulated_office(each + 97 * CARDS).rows
        self._values = [round(row["temperature"], 1) for row in rows]

    def bodies(self) -> Iterator[bytes]:
        for first in range(0, len(self.stamps), BATCH):
            stamps = self.stamps[first : first + BATCH]
            for sensor, node in enumerate(self.nodes):
                head = f'{{"node":"{node}","content_type":"{ours.JSON}","time":"'
                values = self._values[97 * sensor + first : 97 * sensor + first + len(stamps)]
                yield "".join(
                    f'{head}{stamp}","content":{{"temperature":{value}}}}}\n'
                    for stamp, value in zip(stamps, values, strict=True)
                ).encode()

    def latest(self, node: str) -> str:
        """As its card should show it."""
        return f"{self._values[97 * self.nodes.index(node) + len(self.stamps) - 1]:g} °C"


def _draw(
    store: ours.Ctxstore, site: Site, query: str, height: int, repeats: int
) -> tuple[int, float]:
    """Returns how many cards were in view, and the median of the milliseconds."""
    task = {"url": store.store.url, "token": store.store.token(), "view": f"nodes/site{query}"}
    sizes = {"cards": CARDS, "height": height, "repeats": repeats}
    command = ["node", str(ROOT / "browser/bench/cards.js")]
    printed = subprocess.check_output(command, input=json.dumps(task | sizes), text=True)
    runs = json.loads(printed)
    for run in runs:
        expect("the cards", run["readings"], {node: site.latest(node) for node in run["readings"]})
    return len(runs[0]["readings"]), statistics.median(run["milliseconds"] for run in runs)


def measure(context: Context) -> Findings:
    site = Site(context.size(50_000))
    count = CARDS * len(site.stamps)
    findings = Findings(
        "A page of cards",
        f"{CARDS} nodes on SQLite hold {count:,} simulated readings, and are compacted. Chromium"
        " opens their collection with an empty cache and no GPU, on the store's machine. The time"
        " runs from the start of loading until every card has its value and each one in view its"
        " line. The values in view are checked.",
    )
    rows = findings.table("", "time range", "window", "cards in view", "ms")
    with ours.running(context) as store:
        note(f"loading {count:,} readings")
        store.load(site.bodies())
        store.expect_items(count)
        store.compact()
        for name, query in RANGES.items():
            for height in (SCREEN, WHOLE_PAGE):
                shown, milliseconds = _draw(store, site, query, height, context.repeats)
                if height == WHOLE_PAGE:
                    expect("cards in the tall window", shown, CARDS)
                rows.append([name, f"1,920 by {height:,}", shown, milliseconds])
                what = f"{CARDS} cards over {count:,} readings, {name}, {shown} in view, ms"
                findings.at_most(what, milliseconds, 1000)
    return findings
