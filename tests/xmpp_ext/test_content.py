"""Content larger than a stanza, content from HTTP, and tokens."""

import base64
import random
from xml.parsers.expat import ExpatError, ParserCreate

import pytest

from tests.harness.stanzas import CTXSTORE, content_of, entry, fields, form, refused, tag
from tests.xmpp.node import Node
from tests.xmpp_ext.extensions import download, get, send_chunk, upload


@pytest.fixture
async def files(home):
    return await home.child("files").create(content_type="application/octet-stream")


async def test_large_content_moves_in_chunks(files, bob):
    content = random.Random(7).randbytes(1_300_000)
    await upload(files, "big", content)
    assert await download(files.by(bob), "big") == content
    part = await get(bob, "download", node=files.name, id="big", offset=1_000_000, length=5)
    assert base64.b64decode(part.text) == content[1_000_000:1_000_005]
    with refused("not-acceptable", "payload-too-big"):
        await files.named(f"{files.name}-cont").item("big")

    await upload(files, "big", b"new")
    with refused("conflict"):
        await get(bob, "download", node=files.name, id="big", seq=part.get("seq"))
    with refused("bad-request"):
        await get(bob, "download", node=files.name, id="big", offset=4)


async def test_uploads_are_checked(files, bob):
    with refused("forbidden"):
        await send_chunk(files.by(bob), "u", 0, b"x")
    await send_chunk(files, "u", 0, b"abc")
    with refused("unexpected-request"):
        await send_chunk(files, "u", 4, b"x")
    with refused("item-not-found"):
        await files.by(bob).publish(payload=entry(upload="u"))
    assert (await send_chunk(files, "u", 3, b"d")).get("size") == "4"

    for number in range(8):
        await send_chunk(files, str(number), 0, b"x")
    with refused("item-not-found"):
        await files.publish(payload=entry(upload="u"))
    await files.configure(max_payload_size=2)
    with refused("not-acceptable", "payload-too-big"):
        await send_chunk(files, "u", 0, b"abc")
    assert await files.ids() == []


def expat_accepts(name):
    try:
        return ParserCreate().Parse(f"<{name}/>", True)
    except ExpatError:
        return False


async def test_xml_from_http_never_harms_the_link(service, alice, node):
    """Today's XML allows many more characters in names than the servers' parser does."""
    plain = await Node(alice, node).create()
    await plain.subscribe()
    letters = [chr(code) for code in [*range(0xC0, 0x2000), *range(0x3001, 0x3100), 0x9FA6]]
    edges = [
        letter
        for before, letter, after in zip(letters, letters[1:], letters[2:], strict=False)
        if not expat_accepts(letter) and (expat_accepts(before) or expat_accepts(after))
    ]
    documents = [f"<{letter}/>" for letter in [*edges[:40], "\U0001f600"]]
    documents += ["<a xmlns='a&#10;b'/>", "<a xmlns='urn:a' xml:odd='1'/>"]
    http = service.http(alice.bare)
    carried = 0
    for document in documents:
        headers = {"Content-Type": "application/xml"}
        if http.post(f"/api/v1/items/{node}", content=document, headers=headers).is_success:
            assert content_of(await alice.expect(".//{*}item")) == document.encode()
            carried += 1
    assert carried > 30

    http.post(f"/api/v1/items/{node}", json={"on": True})
    assert (await alice.expect(".//{*}item")).find(".//{urn:xmpp:json:0}json") is not None


async def test_a_token_comes_by_ad_hoc_command(service, temp, alice):
    commands, node = "http://jabber.org/protocol/commands", f"{CTXSTORE}#token"
    assert node in (await Node(alice, commands).discover()).names

    async def execute(body=""):
        return (await alice.iq("set", tag("command", body, xmlns=commands, node=node)))[0]

    blank = await execute()
    assert (blank.get("status"), "subtree" in fields(blank)) == ("executing", True)
    with refused("bad-request"):
        await execute(form(node, {"acces": "read"}))
    token = fields(await execute(form(node, {"access": "read", "subtree": temp.name})))["token"]

    http, path = service.http(None), f"/api/v1/items/{temp.name}"
    headers = {"Authorization": f"Bearer {token}"}
    assert http.get(path, headers=headers).status_code == 200
    assert http.post(path, headers=headers, content="1").status_code == 403
