"""Requests and messages in urn:ctxstore:0, as docs/xmpp.md describes them."""

import base64
import json
from xml.etree.ElementTree import tostring
from xml.sax.saxutils import escape

from tests.harness.stanzas import CTXSTORE, PUBSUB, entry, form, tag

JSON = "urn:xmpp:json:0"
CHUNK = 150_000

#: The elements that the current test has sent and received.
seen = []


def noted(element):
    seen.append(tostring(element, encoding="unicode"))
    return element


def as_json(value):
    return tag("json", escape(json.dumps(value)), xmlns=JSON)


async def ask(client, kind, verb, body="", /, **attributes):
    """The payload of the result. A dictionary as `body` goes as JSON."""
    body = as_json(body) if isinstance(body, dict) else body
    request = tag(verb, body, xmlns=CTXSTORE, **attributes)
    reply = await client.iq(kind, request)
    seen.append(request)
    return noted(reply[0]) if len(reply) else None


async def get(client, verb, body="", /, **attributes):
    return await ask(client, "get", verb, body, **attributes)


async def expect(client, name):
    path = f"{{{CTXSTORE}}}{name}"
    return noted((await client.expect(path)).find(path))


def documents(parent):
    return [json.loads(each.text) for each in parent.findall(f"{{{JSON}}}json")]


def items(parent):
    return parent.findall(f"{{{CTXSTORE}}}item")


def ids(parent):
    return [item.get("id") for item in items(parent)]


def reading(value, *parts, **attributes):
    return entry(*parts, tag("text", escape(str(value))), **attributes)


def at(second):
    return f"2026-03-10T13:{second // 60:02}:{second % 60:02}Z"


async def publish_batch(node, payloads):
    """Publishes entries by id in one request, and returns the receipts."""
    body = "".join(tag("item", payload, id=key) for key, payload in payloads.items())
    reply = await node.ask("set", "publish", body)
    return [noted(receipt) for receipt in reply.findall(f".//{{{CTXSTORE}}}receipt")]


async def subscribe(node, **options):
    """Subscribes the client's full JID with our options, and returns the `<pubsub>` result."""
    values = {f"{{{CTXSTORE}}}{key.replace('_', '-')}": value for key, value in options.items()}
    beside = tag("options", form(f"{PUBSUB}#subscribe_options", values))
    return (await node.ask("set", "subscribe", beside=beside, jid=node.client.jid))[0]


async def send_chunk(node, upload_id, offset, chunk):
    text = base64.b64encode(chunk).decode()
    return await ask(
        node.client, "set", "upload", text, id=upload_id, node=node.name, offset=offset
    )


async def upload(node, item_id, content, **attributes):
    for offset in range(0, len(content), CHUNK):
        await send_chunk(node, "u", offset, content[offset : offset + CHUNK])
    await node.publish(item_id, payload=entry(upload="u", **attributes))


async def download(node, item_id):
    content, size = b"", None
    while len(content) != size:
        chunk = await get(node.client, "download", node=node.name, id=item_id, offset=len(content))
        content, size = content + base64.b64decode(chunk.text or ""), int(chunk.get("size"))
    return content
