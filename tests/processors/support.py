import contextlib

from tests.harness import wait_until
from tests.http.api import Stream


def route(api, name, source, target, **more):
    return api.put(f"processors/{name}", {"kind": "route", "from": source, "to": target} | more)


def status(api, name, condition, what):
    """The processor, once the condition holds of it."""
    wait_until(lambda: condition(api.get(f"processors/{name}")), what)
    return api.get(f"processors/{name}")


def has_read(api, name, count):
    return status(api, name, lambda info: info["stats"]["read"] >= count, f"{count} items read")


def has_published(api, name, count):
    return status(api, name, lambda info: info["stats"]["published"] >= count, f"{count} published")


def in_order(api, node):
    """All items, in order of publication."""
    items, cursor = [], {}
    while True:
        page = api.get(f"items/{node}", limit=1000, **cursor)
        items += page["items"]
        if not page["next"]:
            return sorted(items, key=lambda item: (item["node"], item["seq"]))
        cursor = {"cursor": page["next"]}


def contents(api, node):
    return [item["content"] for item in in_order(api, node)]


@contextlib.contextmanager
def calls_to(api, entry):
    with api.stream(f"calls/{entry}") as response:
        yield Stream(response)
