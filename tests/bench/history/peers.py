"""InfluxDB and VictoriaMetrics as Debian packages them, on loopback and reporting to nobody."""

import os
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tests.harness.process import LOOPBACK, Daemon, free_port, wait_until

from .contender import REPLY_SECONDS, Contender, Link, bytes_in
from .readings import HOUR, Reading, Threshold, Workload

#: Neither says when it has finished merging, so their files must keep their size for this long.
SETTLING_SECONDS = 6


class Peer(Daemon, Contender):
    """Takes InfluxDB's line protocol."""

    health_path: str

    def __init__(self) -> None:
        super().__init__()
        self.port = free_port()

    def process_options(self) -> dict[str, Any]:
        # Variables of the developer's own InfluxDB would override the configuration.
        return {"env": {"PATH": os.environ["PATH"], "HOME": str(self.folder)}}

    def link(self) -> Link:
        return Link(self.port)

    def is_ready(self) -> bool:
        try:
            with self.link() as link:
                link.get(self.health_path)
        except (OSError, RuntimeError):
            return False
        return True

    @staticmethod
    def encode(readings: Sequence[Reading]) -> bytes:
        lines = []
        for sensor, at, values in readings:
            fields = ",".join([f"{name}={value}" for name, value in values.items()])
            lines.append(f"site,Sensor={sensor} {fields} {at * 10**9}\n")
        return "".join(lines).encode()

    def bytes_on_disk(self) -> int:
        return bytes_in(_files(self.folder / "data"))

    def settle(self) -> None:
        size, since = -1, 0.0

        def unchanged() -> bool:
            nonlocal size, since
            if (now := self.bytes_on_disk()) != size:
                size, since = now, time.monotonic()
            return time.monotonic() - since > SETTLING_SECONDS

        wait_until(unchanged, f"{self.name} to finish merging", REPLY_SECONDS)


def _files(folder: Path) -> list[Path]:
    return [Path(parent, name) for parent, _, names in os.walk(folder) for name in names]


class InfluxDB(Peer):
    health_path = "/ping"
    batch_path = "/write?db=bench"

    def command(self) -> list[str]:
        config = self.folder / "influxdb.conf"
        # Debian's build reads the first of these two switches, and upstream's the second.
        config.write_text(f"""
            reporting-enabled = false
            reporting-disabled = true
            bind-address = "{LOOPBACK}:{free_port()}"

            [http]
            bind-address = "{LOOPBACK}:{self.port}"
            log-enabled = false

            [monitor]
            store-enabled = false

            [meta]
            dir = "{self.folder}/meta"

            [data]
            dir = "{self.folder}/data/shards"
            wal-dir = "{self.folder}/data/wal"
            query-log-enabled = false
            # It has no command to compact, but does so when it has been idle for this long.
            cache-snapshot-write-cold-duration = "2s"
            compact-full-write-cold-duration = "3s"
        """)
        return ["influxd", "run", "-config", str(config)]

    def wait_ready(self) -> None:
        super().wait_ready()
        with self.link() as link:
            link.send("POST", "/query", q="CREATE DATABASE bench")

    def compact(self) -> None:
        log = self.folder / "data/wal"
        wait_until(lambda: not bytes_in(_files(log)), "InfluxDB to empty its log", REPLY_SECONDS)
        self.settle()

    def ask_hourly_means(self, link: Link, workload: Workload, where: Threshold | None) -> bytes:
        since, until = workload.span
        condition = f' AND "{where.name}" >= {where.least:.17f}' if where else ""
        query = (
            f'SELECT mean("{workload.averaged}") FROM site'
            f" WHERE time >= {since}s AND time < {until}s{condition} GROUP BY time(1h) fill(none)"
        )
        return link.get("/query", db="bench", epoch="s", q=query)

    @staticmethod
    def means_in(reply: Any) -> dict[int, float]:
        found = reply["results"][0].get("series", [])
        return {start: mean for series in found for start, mean in series["values"]}


class VictoriaMetrics(Peer):
    """Its index of series, which lies beside `data`, is not counted."""

    health_path = "/health"
    batch_path = "/write"

    def command(self) -> list[str]:
        return [
            "victoria-metrics",
            f"-httpListenAddr={LOOPBACK}:{self.port}",
            f"-storageDataPath={self.folder}",
            "-retentionPeriod=100y",
        ]

    def compact(self) -> None:
        for step in ("force_flush", "force_merge"):
            with self.link() as link:
                link.get(f"/internal/{step}")
            self.settle()

    def ask_hourly_means(self, link: Link, workload: Workload, where: Threshold | None) -> bytes:
        if where:
            raise ValueError("VictoriaMetrics keeps the values of one reading in separate series")
        since, until = workload.span
        total, count = (
            f"sum({part}_over_time(site_{workload.averaged}[1h]))" for part in ("sum", "count")
        )
        # A window includes its end and not its start, so each is asked for by its last second.
        window = {"start": since + HOUR - 1, "end": until - 1, "step": HOUR}
        return link.get("/api/v1/query_range", query=f"{total} / {count}", nocache=1, **window)

    @staticmethod
    def means_in(reply: Any) -> dict[int, float]:
        points = (point for series in reply["data"]["result"] for point in series["values"])
        return {round(end) + 1 - HOUR: float(mean) for end, mean in points}
