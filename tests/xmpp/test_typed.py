"""Typed nodes: their three names, attributes, locations, ids and the XSD."""

import random
import subprocess
from datetime import UTC, datetime
from xml.etree.ElementTree import tostring

import pytest

from tests.harness import ROOT
from tests.harness.stanzas import (
    BASE64,
    CTXSTORE,
    XMIME,
    binary,
    content_of,
    entry,
    fields,
    form,
    in_seconds,
    item_attr,
    refused,
    tag,
)
from tests.xmpp.node import Node, events, heard, messages

JPEG = "image/jpeg"
CONTENT = b"\xff\xd8\xff\xe0" + random.Random(0).randbytes(5996)
SMALL = binary(CONTENT[:20])
GEOLOC = tag(
    "geoloc",
    "<building>Davis Centre</building><floor>3</floor>"
    "<lat>43.4723</lat><lon>-80.5449</lon><room>DC3552</room>",
    xmlns="http://jabber.org/protocol/geoloc",
)
PHYSLOC = tag(
    "physloc",
    "<building>Davis Centre</building><room>DC3552</room>",
    xmlns="http://jabber.org/protocol/physloc",
)


@pytest.fixture
async def camera(plain):
    return await plain.create(content_type=JPEG)


def attr(node):
    return node.named(f"{node.name}-attr")


def cont(node):
    return node.named(f"{node.name}-cont")


async def test_each_name_shows_its_side_of_an_item(camera):
    await camera.publish("a", payload=entry(item_attr(reason="motion"), binary(CONTENT)))
    [whole] = await camera.item("a")
    assert (whole.tag, whole.get("size")) == (f"{{{CTXSTORE}}}entry", "6000")
    assert (fields(whole)["reason"], content_of(whole)) == ("motion", None)
    [attributes] = await attr(camera).item("a")
    assert (attributes.tag, fields(attributes)["reason"]) == (f"{{{CTXSTORE}}}item-attr", "motion")
    content = await cont(camera).item("a")
    assert content[0].get(f"{{{XMIME}}}contentType") == JPEG
    assert content_of(content) == CONTENT


async def test_content_is_inline_up_to_4_kib(camera):
    for size, inline in [(4096, True), (4097, False)]:
        await camera.publish("a", payload=entry(binary(CONTENT[:size])))
        assert content_of(await camera.item("a")) == (CONTENT[:size] if inline else None)


async def test_content_may_be_empty(plain):
    await plain.create(content_type="application/octet-stream")
    await plain.publish("a", payload=entry(binary(b"")))
    for node in (plain, cont(plain)):
        assert content_of(await node.item("a")) == b""


async def test_each_name_notifies_with_its_own_payload(camera, alice, bob, carol):
    await camera.subscribe()
    await attr(camera).by(bob).subscribe()
    await cont(camera).by(carol).subscribe()
    await camera.publish("a", payload=entry(item_attr(reason="motion"), binary(CONTENT)))
    for client, node, payload in [
        (alice, camera, f"{{{CTXSTORE}}}entry"),
        (bob, attr(camera), f"{{{CTXSTORE}}}item-attr"),
        (carol, cont(camera), f"{{{BASE64}}}base64"),
    ]:
        [message] = await messages(client)
        items = message.find(".//{*}items")
        assert (items.get("node"), items[0][0].tag) == (node.name, payload)
        assert content_of(message) == (CONTENT if client is carol else None)


@pytest.mark.parametrize("step", [1, -1], ids=["content-first", "attributes-first"])
async def test_two_halves_under_one_id_make_one_item(camera, step):
    item_id = "2006-05-04T03:02:01Z"
    halves = [(cont(camera), binary(CONTENT, JPEG)), (attr(camera), item_attr(reason="motion"))]
    for node, payload in halves[::step]:
        await node.publish(item_id, payload=payload)
    [item] = await camera.items()
    assert (item.get("id"), fields(item)["reason"]) == (item_id, "motion")
    assert item[0].get("size") == "6000"
    assert content_of(await cont(camera).item(item_id)) == CONTENT


async def test_the_names_share_configuration_access_and_life(camera, bob):
    await camera.publish("a", payload=entry(binary(CONTENT)))
    await attr(camera).configure(access_model="whitelist")
    names = (camera, attr(camera), cont(camera))
    for node in names:
        with refused("not-allowed", "closed-node"):
            await node.by(bob).items()
        with refused("conflict"):
            await node.by(bob).create()
    with refused("not-allowed", "closed-node"):
        await cont(camera).by(bob).item("node-attr")

    await cont(camera).affiliate(bob, "member")
    await attr(camera).by(bob).subscribe()
    await cont(camera).retract("a", notify="true")
    assert await attr(camera).by(bob).ids() == []
    await camera.delete()
    assert await events(bob) == [("retract", attr(camera).name, "a"), ("delete", attr(camera).name)]
    for node in names:
        with refused("item-not-found"):
            await node.info()


async def test_a_typed_node_cannot_shadow_an_existing_name(plain, bob):
    await cont(plain).by(bob).create()
    with refused("conflict"):
        await plain.create(content_type=JPEG)


async def test_the_content_type_shows_in_discovery_and_in_node_attr(camera):
    for node in (camera, attr(camera), cont(camera)):
        assert fields(await node.info())[f"{{{CTXSTORE}}}content-type"] == JPEG
    assert fields(await cont(camera).item("node-attr"))["mime-type"] == JPEG
    assert await attr(camera).ids() == []


async def test_node_attributes_are_published_as_node_attr(camera, bob):
    def attributes(mime_type):
        return form(None, {"mime-type": mime_type, "lens": "wide"}, "result")

    await cont(camera).publish("node-attr", payload=attributes(JPEG))
    with refused("not-allowed", "invalid-options"):
        await cont(camera).publish("node-attr", payload=attributes("image/png"))
    with refused("forbidden"):
        await cont(camera).by(bob).publish("node-attr", payload=attributes(JPEG))
    await camera.purge()
    stored = fields(await cont(camera).item("node-attr"))
    assert (stored["mime-type"], stored["lens"]) == (JPEG, "wide")


@pytest.mark.parametrize("content_type", ["jpeg", "image/", "*/*", "image/*", "a b/c"])
async def test_a_content_type_must_be_a_mime_type(plain, content_type):
    with refused("not-acceptable"):
        await plain.create(content_type=content_type)
    with refused("item-not-found"):
        await plain.info()


async def test_bad_content_is_refused_and_leaves_no_trace(camera, bob):
    await camera.by(bob).subscribe()
    good = item_attr(reason="motion")
    for node, payload in [
        (camera, entry(good, binary(b"png", "image/png"))),
        (cont(camera), binary(b"png", "image/png")),
        (camera, entry(good, tag("base64", "not*base64", xmlns=BASE64))),
        (cont(camera), tag("base64", "AAAAA", xmlns=BASE64)),
        (camera, entry(good, "<text>no picture</text>")),
        (camera, entry(SMALL, SMALL)),
        (camera, entry(SMALL, time="noon")),
        (camera, entry(item_attr(GEOLOC.replace("43.4723", "91")), SMALL)),
        (camera, "<note xmlns='urn:example:note'/>"),
        (attr(camera), SMALL),
        (cont(camera), good),
    ]:
        with refused("bad-request"):
            await node.publish("a", payload=payload)
    assert await camera.ids() == []
    assert await heard(bob) == []


async def test_wrapped_base64_and_the_letter_case_of_a_type_are_accepted(camera):
    wrapped = binary(b"wrapped line", "IMAGE/JPEG").replace("d3Jh", "\n  d3Jh\n  ")
    await cont(camera).publish("a", payload=wrapped)
    assert content_of(await cont(camera).item("a")) == b"wrapped line"


async def test_text_that_xml_cannot_carry_comes_back_byte_for_byte(alice, bob, node):
    typed = await Node(alice, node, typed=True).create()
    await typed.by(bob).subscribe()
    for content in (b"nul\0 escape\x1b", b"\xff\xfe", b"line\r\nend\r", "\ufffe".encode()):
        await typed.publish("a", payload=entry(binary(content)))
        assert content_of(await bob.expect(".//{*}item")) == content
        assert content_of(await typed.item("a")) == content


async def test_small_content_adds_attributes_and_explicit_ones_win(plain):
    await plain.create(content_type="application/json")
    text = '{"temp": 21.50, "battery": {"level": 0.25},  "room": "derived"}'
    await plain.publish("a", payload=entry(item_attr(room="given"), tag("text", text)))
    item = await plain.item("a")
    assert content_of(item) == text.encode()
    values = fields(item)
    assert (values["temp"], values["battery.level"], values["room"]) == ("21.5", "0.25", "given")


async def test_locations(camera):
    for item_id, location in [("geoloc", GEOLOC), ("physloc", PHYSLOC)]:
        await camera.publish(item_id, payload=entry(item_attr(location), SMALL))
        item = await attr(camera).item(item_id)
        assert item.findtext(".//{*}building") == "Davis Centre"
        assert item.findtext(".//{*}room") == "DC3552"
    item = await camera.item("geoloc")
    assert (item.findtext(".//{*}lat"), item.findtext(".//{*}lon")) == ("43.4723", "-80.5449")


async def test_generated_ids_are_rising_timestamps_of_one_width(alice, node):
    typed = await Node(alice, node, typed=True).create()
    started = datetime.now(UTC).replace(microsecond=0)
    ids = await typed.publish_all([None] * 50)
    assert ids == sorted(set(ids))
    assert len({len(each) for each in ids}) == 1
    assert all(each.endswith("Z") and datetime.fromisoformat(each) >= started for each in ids)
    numbers = [int(item[0].get("seq")) for item in await typed.items()]
    assert numbers == list(range(numbers[0], numbers[0] + 50))


async def test_time_is_the_given_one_or_the_id_or_now(camera):
    async def time_of(item_id, **given):
        await camera.publish(item_id, payload=entry(SMALL, **given))
        return datetime.fromisoformat((await camera.item(item_id))[0].get("time"))

    as_id, given = "2006-05-04T03:02:01Z", "2020-01-01T09:00:00-05:00"
    assert await time_of(as_id, time=given) == datetime.fromisoformat(given)
    assert await time_of(as_id) == datetime.fromisoformat(as_id)
    before = datetime.now(UTC).replace(microsecond=0)
    assert before <= await time_of("name") <= datetime.now(UTC)


def validate(xml):
    command = ["xmllint", "--noout", "--nonet", "--schema", ROOT / "schema/ctxstore.xsd", "-"]
    return subprocess.run(command, input=xml, capture_output=True, text=True)


async def test_real_stanzas_follow_the_xsd(camera, alice, bob):
    thermometer = await Node(alice, f"{camera.name}.text", typed=True).create()
    sent = [
        (camera, entry(item_attr(GEOLOC, reason="motion"), binary(CONTENT, JPEG))),
        (camera, entry(item_attr(PHYSLOC), SMALL, expires=in_seconds(600))),
        (thermometer, entry("<text>21.5</text>", time="2020-01-01T00:00:00Z")),
    ]
    for node in (camera, attr(camera), thermometer):
        await node.by(bob).subscribe()
    for node, payload in sent:
        await node.publish(payload=payload)

    items = [message.find(".//{*}item") for message in await messages(bob)]
    for node in (camera, attr(camera), thermometer):
        items += await node.items()
    assert len(items) == 10
    received = [tostring(item[0], encoding="unicode") for item in items]
    for xml in received + [payload for _, payload in sent]:
        outcome = validate(xml)
        assert outcome.returncode == 0, outcome.stderr + xml
    assert "fails to validate" in validate(entry("<surprise/>")).stderr
    assert "fails to validate" in validate(entry(size="large")).stderr
