"""The demo's dashboard, stored as the web UI stores its own."""

import json

import httpx

from .publisher import check

NODE = "home/overview-dashboard"
TYPE = "application/vnd.ctxstore.dashboard+json"


def _tile(kind: str, *nodes: str, **more: str) -> dict[str, object]:
    return {"type": kind, "sources": [{"node": f"home/{node}"} for node in nodes], **more}


TILES = [
    _tile("card", "living-room/climate"),
    _tile("card", "garden/temperature"),
    _tile("card", "energy/power"),
    _tile("card", "living-room/co2"),
    _tile("card", "hall/door"),
    _tile("card", "hall/camera"),
    _tile("chart", "living-room/climate", "garden/temperature", title="Indoors and out"),
    _tile("chart", "energy/electricity", title="Electricity by day", bars="day"),
    _tile("chart", "hall/door", "study/presence", "cellar/heating", title="Comings and goings"),
    _tile("map", "bicycle/position"),
]


def create_dashboard(http: httpx.Client) -> None:
    node = {"content_type": TYPE, "title": "Home at a glance (simulated)"}
    check(http.put(f"/api/v1/nodes/{NODE}", json=node))
    layout = json.dumps({"since": "7d", "tiles": TILES})
    check(
        http.post(f"/api/v1/items/{NODE}?id=layout", content=layout, headers={"Content-Type": TYPE})
    )
