from tests.http.api import refused
from tests.processors.support import calls_to, contents, has_published, has_read

GARDEN = "within('POLYGON((0 0, 2 0, 2 2, 0 2, 0 0))')"
INSIDE, OUTSIDE = {"lat": 1, "lon": 1}, {"lat": 5, "lon": 5}


def declare(api, node, where=GARDEN):
    group = {"kind": "group", "from": f"{node}/tags", "to": f"{node}/garden", "where": where}
    return api.put(f"processors/{node}", group)


def changes(api, node, count):
    has_published(api, node, count)
    items = contents(api, f"{node}/garden")
    return [f"{item['event']} {item['member'].split('/')[-1]}" for item in items]


def members(api, node):
    return [member["node"].split("/")[-1] for member in api.get(f"members/{node}")["members"]]


def test_one_item_for_each_change(api, node):
    api.publish(f"{node}/tags/a", INSIDE)
    api.publish(f"{node}/tags/b", OUTSIDE)
    assert declare(api, node)["regions"][0]["shape"] == "polygon"
    assert changes(api, node, 1) == ["enter a"]
    for tag, place in [("a", INSIDE), ("b", INSIDE), ("a", OUTSIDE), ("a", OUTSIDE), ("c", INSIDE)]:
        api.publish(f"{node}/tags/{tag}", place)
    api.publish(f"{node}/tags/c", OUTSIDE, time="2001-01-01T00:00:00Z")
    has_read(api, node, 6)
    assert changes(api, node, 4) == ["enter a", "enter b", "leave a", "enter c"]
    assert members(api, node) == ["b", "c"]


def test_a_node_that_keeps_one_item_does_not_flicker(api, node):
    api.create(f"{node}/tags/a", content_type="application/json", max_items=1)
    declare(api, node, "battery < 0.1")
    for level in [0.05] * 20 + [0.9]:
        api.publish(f"{node}/tags/a", {"battery": level})
    assert changes(api, node, 2) == ["enter a", "leave a"]


def test_members_leave_when_their_item_or_node_goes(api, node):
    api.publish(f"{node}/tags/a", OUTSIDE)
    api.publish(f"{node}/tags/a", INSIDE, id="last")
    api.publish(f"{node}/tags/b", INSIDE)
    declare(api, node)
    has_published(api, node, 2)
    api.delete(f"items/{node}/tags/a", id="last")
    has_published(api, node, 3)
    api.delete(f"nodes/{node}/tags/b")
    has_published(api, node, 4)
    api.publish(f"{node}/tags/c", INSIDE, expires="2s")
    assert changes(api, node, 6)[2:] == ["leave a", "leave b", "enter c", "leave c"]
    assert members(api, node) == []


def test_changing_the_filter_recounts(api, node):
    api.publish(f"{node}/tags/a", INSIDE)
    declare(api, node)
    has_published(api, node, 1)
    declare(api, node, "lat > 3")
    assert changes(api, node, 2) == ["enter a", "leave a"]


def test_a_message_reaches_the_publishers_of_members(api, other, node):
    api.publish(f"{node}/tags/a", OUTSIDE)
    api.affiliate(f"{node}/tags", other, "publisher")
    other.publish(f"{node}/tags/b", INSIDE)
    other.put(f"entries/{node}", {"nodes": [f"{node}/tags/b"]})
    declare(api, node)
    has_published(api, node, 1)
    with refused("not_found"):
        other.get(f"members/{node}")
    with calls_to(other, node) as calls:
        assert api.post(f"members/{node}", {"body": "Lunch"}) == {"recipients": [other.jid]}
        assert calls.next("message").data["body"] == "Lunch"
