"""A target exists from the declaration, and ends up as if its first item had made it."""

import pytest

from tests.http.api import JPEG
from tests.processors.support import contents, has_published, route


@pytest.mark.parametrize("kind", ["route", "group", "alert"])
def test_it_can_be_subscribed_to_at_once(api, node, kind):
    api.create(f"{node}/in", kind="collection")
    definition = {"kind": kind, "from": f"{node}/in", "to": f"{node}/out", "where": "value > 0"}
    api.put(f"processors/{node}", definition)
    with api.events(f"{node}/out") as stream:
        cause = api.publish(f"{node}/in/a", {"value": 1})
        assert stream.next("item").data["caused_by"][0]["id"] == cause["id"]


def test_the_first_item_decides_its_type(api, node):
    api.create(f"{node}/in/text")
    route(api, node, f"{node}/in", f"{node}/out")
    assert api.get(f"nodes/{node}/out")["content_type"] == "text/plain"
    api.publish(f"{node}/in/camera", JPEG)
    has_published(api, node, 1)
    assert api.get(f"nodes/{node}/out")["content_type"] == "image/jpeg"


@pytest.mark.parametrize(("before", "after"), [("open", "whitelist"), ("whitelist", "open")])
def test_the_first_item_decides_whether_it_is_closed(api, other, node, before, after):
    api.create(f"{node}/in", content_type="text/plain", access_model=before)
    route(api, node, f"{node}/in", f"{node}/out")
    assert other.reply("GET", f"items/{node}/out").is_success == (before == "open")
    api.patch(f"nodes/{node}/in", {"access_model": after})
    api.publish(f"{node}/in")
    has_published(api, node, 1)
    assert api.get(f"nodes/{node}/out")["access_model"] == after


def test_its_owner_can_still_create_it(api, node):
    api.create(f"{node}/in/a")
    route(api, node, f"{node}/in", f"{node}/out")
    assert api.reply("PUT", f"nodes/{node}/out", {"kind": "collection"}).status_code == 201
    api.publish(f"{node}/in/a", "7")
    has_published(api, node, 1)
    assert contents(api, f"{node}/out/a") == ["7"]
