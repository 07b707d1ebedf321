from datetime import UTC, datetime, timedelta

from tests.processors.support import contents, has_published, status

ALLOW_LOOPBACK = ("--webhook-allow", "127.0.0.1/32")


def alert(api, node, source="in", **fields):
    """Declares the alert `node`, from `node/in` to `node/out`."""
    definition = {"kind": "alert", "from": f"{node}/{source}", "to": f"{node}/out"}
    return api.put(f"processors/{node}", definition | fields)


def changes(api, node, count):
    """All its items, once there are `count`, like `firing a`."""
    has_published(api, node, count)
    return [f"{x['state']} {x['node'].split('/')[-1]}" for x in contents(api, f"{node}/out")]


def firing(api, node):
    return [each for each in api.get("alerts")["alerts"] if each["alert"] == node]


def destination(api, node, condition, place=0):
    """How sending goes, once the condition holds of it."""
    info = status(api, node, lambda info: condition(info["destinations"][place]), "the destination")
    return info["destinations"][place]


def minutes_from_now(minutes):
    return (datetime.now(UTC) + timedelta(minutes=minutes)).isoformat()
