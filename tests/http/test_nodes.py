import pytest

from tests.http.api import refused


def names(page):
    return [node["name"] for node in page["nodes"]]


def test_put_creates_ancestors_and_can_be_repeated(api, node):
    path, spec = f"nodes/{node}/hall/camera", {"content_type": "Image/JPEG", "title": "Hall"}
    first, again = api.send("PUT", path, spec), api.send("PUT", path, spec)
    assert (first.status_code, again.status_code) == (201, 200)
    assert first.json() == again.json() == api.get(path)
    made = first.json()
    assert (made["kind"], made["content_type"], made["title"]) == ("typed", "image/jpeg", "Hall")
    assert (made["parent"], made["affiliation"]) == (f"{node}/hall", "owner")
    assert api.get(f"nodes/{node}")["kind"] == "collection"


def test_put_cannot_change_what_a_node_holds(api, node):
    api.create(node, content_type="image/png")
    for spec in ({"content_type": "text/plain"}, {"kind": "collection"}):
        with refused("conflict"):
            api.put(f"nodes/{node}", spec)
    with refused("conflict"):
        api.put(f"nodes/{node}", {"content_type": "image/png"}, if_absent=True)


def test_patch_changes_only_its_fields_and_null_resets(api, node):
    api.create(node, title="Bed", max_items=3)
    changed = api.patch(f"nodes/{node}", {"max_items": None, "attributes": {"ward": 7}})
    assert (changed["title"], changed["max_items"]) == ("Bed", None)
    assert changed["attributes"] == {"ward": 7}
    with refused("invalid", "max_item"):
        api.patch(f"nodes/{node}", {"max_item": 1})
    with refused("node_not_found"):
        api.patch(f"nodes/{node}-missing", {"title": "x"})


def test_an_instant_node_has_the_default_configuration(api):
    made = api.post("nodes")
    assert made["kind"] == "plain"
    assert api.get("defaults")["node"].items() <= api.get(f"nodes/{made['name']}").items()


def test_only_a_recursive_delete_takes_descendants(api, node):
    api.publish(f"{node}/kept/leaf")
    api.publish(f"{node}/gone/leaf")
    api.delete(f"nodes/{node}/kept")
    api.delete(f"nodes/{node}/gone", recursive=True)
    assert names(api.get("nodes", prefix=f"{node}/")) == [f"{node}/kept/leaf"]


@pytest.mark.parametrize("name", ["a b+c%2F?#&", "Küche/温度", "<b>'\"", "a//b/", "x" * 900])
def test_any_name_works_in_a_path(api, node, name):
    name = f"{node}/{name}"
    api.publish(name, "odd", id=name)
    [item] = api.items(name)
    assert (item["node"], item["id"]) == (name, name)
    headers = {"Authorization": f"Bearer {api.token}"}
    assert api.client.get(item["content_url"], headers=headers).text == "odd"


def test_finding_nodes(api, node):
    api.create(f"{node}/a/cam", content_type="image/png", attributes={"floor": 2})
    api.create(f"{node}/b", content_type="text/plain", attributes={"floor": 1})
    cam, a, b = f"{node}/a/cam", f"{node}/a", f"{node}/b"
    assert names(api.get("nodes", under=node)) == [a, cam, b]
    assert names(api.get("nodes/", under=node, depth=1)) == [a, b]
    assert names(api.get("nodes", under=node, type="image/*")) == [cam]
    assert names(api.get("nodes", under=node, kind="collection")) == [a]
    assert names(api.get("nodes", under=node, where="floor < 2")) == [b]
    first = api.get("nodes", under=node, limit=2)
    last = api.get("nodes", under=node, limit=2, cursor=first["next"])
    assert (names(first), names(last), last["next"]) == ([a, cam], [b], None)


def test_a_tree_loads_with_its_latest_items_in_one_request(api, node):
    api.batch("", [{"node": f"{node}/{n:03}", "content": n} for n in range(300)])
    api.create(f"{node}/empty")
    *full, empty = api.get("nodes", under=node, latest=True, brief=True, limit=10_000)["nodes"]
    assert [each["latest"]["attributes"]["value"] for each in full] == list(range(300))
    assert (empty["latest"], empty["stats"]["items"]) == (None, 0)
    assert "access_model" not in empty
