"""Namespaces, and building and reading the XML that the specifications describe."""

import base64
import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from xml.etree.ElementTree import Element, fromstring
from xml.sax.saxutils import escape, quoteattr

import pytest
from slixmpp.exceptions import IqError

from .client import StanzaError

PUBSUB = "http://jabber.org/protocol/pubsub"
OWNER = f"{PUBSUB}#owner"
EVENT = f"{PUBSUB}#event"
NODE_CONFIG = f"{PUBSUB}#node_config"
DISCO_INFO = "http://jabber.org/protocol/disco#info"
DISCO_ITEMS = "http://jabber.org/protocol/disco#items"
RSM = "http://jabber.org/protocol/rsm"
CTXSTORE = "urn:ctxstore:0"
BASE64 = "http://impress.uwaterloo.ca/ics/base64"
XMIME = "http://www.w3.org/2005/05/xmlmime"
PING = "<ping xmlns='urn:xmpp:ping'/>"

Caught = pytest.ExceptionInfo[Exception]


def tag(name: str, body: str = "", /, **attributes: object) -> str:
    """An element as text. Attributes that are None are left out."""
    written = "".join(f" {k}={quoteattr(str(v))}" for k, v in attributes.items() if v is not None)
    return f"<{name}{written}>{body}</{name}>"


def pubsub(action: str, body: str = "", **attributes: object) -> str:
    return tag("pubsub", tag(action, body, **attributes), xmlns=PUBSUB)


def publish(node: str, payload: str = "<a xmlns='urn:a'/>", **item: object) -> tuple[str, str]:
    """The type and the payload of an IQ that publishes one item."""
    return "set", pubsub("publish", tag("item", payload, **item), node=node)


def form(form_type: str | None, values: Mapping[str, object], kind: str = "submit") -> str:
    if form_type:
        values = {"FORM_TYPE": form_type, **values}
    rows = ""
    for var, value in values.items():
        listed = value if isinstance(value, list) else [value]
        body = "".join(tag("value", escape(_spelled(each))) for each in listed)
        rows += tag("field", body, var=var, type="hidden" if var == "FORM_TYPE" else None)
    return tag("x", rows, xmlns="jabber:x:data", type=kind)


def _spelled(value: object) -> str:
    return str(int(value) if isinstance(value, bool) else value)


def pubsub_form(purpose: str, options: Mapping[str, object]) -> str:
    """A form whose fields are named by keyword: `max_items`, or ours such as `private`."""
    names = {
        "content_type": f"{{{CTXSTORE}}}content-type",
        "private": f"{{{CTXSTORE}}}private",
        "show_values": "pubsub#show-values",
    }
    values = {names.get(key, f"pubsub#{key}"): value for key, value in options.items()}
    return form(f"{PUBSUB}#{purpose}", values)


def fields(parent: Element) -> dict[str, str | list[str]]:
    """The first form below `parent`, as its values by field name without `pubsub#`."""
    found = {}
    for field in parent.findall(".//{jabber:x:data}x")[0].findall("{*}field"):
        values = [value.text or "" for value in field.findall("{*}value")]
        name = field.get("var", "").removeprefix("pubsub#")
        found[name] = values if len(values) > 1 else "".join(values)
    return found


def is_true(value: str) -> bool:
    return {"1": True, "true": True, "0": False, "false": False}[value]


def local_name(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def in_seconds(seconds: float) -> str:
    moment = datetime.now(UTC) + timedelta(seconds=seconds)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def rsm(**parts: object) -> str:
    body = "".join(tag(name, escape(str(value))) for name, value in parts.items())
    return tag("set", body, xmlns=RSM) if parts else ""


def binary(content: bytes, content_type: str | None = None) -> str:
    label = {"xmlns:xmime": XMIME, "xmime:contentType": content_type} if content_type else {}
    return tag("base64", base64.b64encode(content).decode(), xmlns=BASE64, **label)


def item_attr(location: str = "", **attributes: object) -> str:
    return tag("item-attr", form(None, attributes, "result") + location, xmlns=CTXSTORE)


def entry(*children: str, **attributes: object) -> str:
    return tag("entry", "".join(children), xmlns=CTXSTORE, **attributes)


def content_of(item: Element) -> bytes | None:
    """The bytes of a typed item in either encoding, or None if it came without them."""
    if (encoded := item.find(f".//{{{BASE64}}}base64")) is not None:
        return base64.b64decode(encoded.text or "")
    if (text := item.find(f".//{{{CTXSTORE}}}entry/{{{CTXSTORE}}}text")) is not None:
        return (text.text or "").encode()
    return None


def text_of(item: Element) -> str | None:
    """What `Node.publish` was given, on a plain or a typed node."""
    content = content_of(item)
    return item.findtext("{urn:example:note}note") if content is None else content.decode()


def same_xml(element: Element, text: str) -> bool:
    def shape(node: Element) -> object:
        return node.tag, node.attrib, node.text or "", [(shape(c), c.tail or "") for c in node]

    return shape(element) == shape(fromstring(text))


@dataclass
class Page:
    """A list of names with its XEP-0059 information."""

    names: list[str]
    reply: Element

    def _part(self, name: str) -> str | None:
        return self.reply.findtext(f".//{{{RSM}}}set/{{{RSM}}}{name}")

    first = property(lambda self: self._part("first"))
    last = property(lambda self: self._part("last"))
    count = property(lambda self: int(self._part("count")))
    index = property(lambda self: int(self.reply.find(f".//{{{RSM}}}first").get("index")))


@contextlib.contextmanager
def refused(
    condition: str, detail: str | None = None, *, feature: str | None = None
) -> Iterator[Caught]:
    """Expects a stanza error with a readable text."""
    with pytest.raises((StanzaError, IqError)) as caught:
        yield caught
    error = StanzaError(caught.value.iq.xml) if isinstance(caught.value, IqError) else caught.value
    assert isinstance(error, StanzaError)
    assert error.condition == condition, error
    assert detail is None or error.detail == detail, error
    assert feature is None or error.feature == feature, error
    assert error.text, error


def unsupported(feature: str) -> contextlib.AbstractContextManager[Caught]:
    return refused("feature-not-implemented", "unsupported", feature=feature)
