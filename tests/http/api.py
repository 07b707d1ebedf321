"""A thin client for the HTTP API."""

import contextlib
import json
from dataclasses import dataclass
from urllib.parse import quote

import httpx
import pytest

from tests.harness import DOMAIN

JPEG = b"\xff\xd8\xff\xe0" + bytes(range(256)) * 40


class Refused(Exception):
    def __init__(self, response):
        response.read()
        super().__init__(response.text)
        assert response.headers["content-type"] == "application/problem+json", response.text
        self.problem = response.json()
        assert self.problem["status"] == response.status_code
        assert self.problem["detail"]


@contextlib.contextmanager
def refused(code, mentioning=""):
    """Expects a problem document, and fills the dictionary that it yields with it."""
    problem = {}
    with pytest.raises(Refused) as caught:
        yield problem
    problem.update(caught.value.problem)
    assert problem["code"] == code, problem
    assert mentioning in problem["detail"], problem


@dataclass
class Event:
    kind: str
    id: str | None
    data: dict


class Stream:
    """Server-sent events. `ready` is the first one."""

    def __init__(self, response):
        assert response.headers["content-type"] == "text/event-stream"
        self._events = self._parse(response)
        self.ready = self.next("ready")

    @staticmethod
    def _parse(response):
        pending = b""
        for chunk in response.iter_bytes():
            *blocks, pending = (pending + chunk).split(b"\n\n")
            for block in blocks:
                fields = dict(line.split(": ", 1) for line in block.decode().split("\n"))
                if "data" in fields:
                    yield Event(fields["event"], fields.get("id"), json.loads(fields["data"]))

    def __iter__(self):
        return self._events

    def next(self, kind):
        """The next event, which must be of this kind. `node` events are skipped unless wanted."""
        event = next(x for x in self._events if x.kind != "node" or kind == "node")
        assert event.kind == kind, event
        return event

    def ids(self, count):
        return [self.next("item").data["id"] for _ in range(count)]

    def rest(self):
        """All events until the store ends the stream."""
        return list(self._events)


@dataclass
class Api:
    """Keyword arguments become the query; `query` holds those that Python cannot spell."""

    client: httpx.Client
    jid: str
    token: str

    @classmethod
    def of(cls, store, account):
        jid = account if "@" in account else f"{account}@{DOMAIN}"
        return cls(store.http(None), jid, store.token(account))

    def with_token(self, **request):
        """A client with a new token, and that token's id."""
        made = self.post("tokens", request)
        return Api(self.client, made["jid"], made["token"]), made["id"]

    def _build(self, method, path, body=None, /, *, headers=None, query=None, **parameters):
        return self.client.build_request(
            method,
            "/api/v1/" + quote(path),
            params=parameters | (query or {}),
            headers={"Authorization": f"Bearer {self.token}"} | (headers or {}),
            **{"json" if isinstance(body, dict | list) else "content": body},
        )

    def reply(self, *arguments, **options):
        """The response, also if it is a refusal."""
        return self.client.send(self._build(*arguments, **options))

    def send(self, *arguments, **options):
        response = self.reply(*arguments, **options)
        if response.is_error:
            raise Refused(response)
        return response

    @contextlib.contextmanager
    def stream(self, path, **options):
        request = self._build("GET", path, **options)
        with contextlib.closing(self.client.send(request, stream=True)) as response:
            if response.is_error:
                raise Refused(response)
            yield response

    def _json(self, *arguments, **options):
        response = self.send(*arguments, **options)
        return None if response.status_code == 204 else response.json()

    def get(self, *arguments, **options):
        return self._json("GET", *arguments, **options)

    def put(self, *arguments, **options):
        return self._json("PUT", *arguments, **options)

    def post(self, *arguments, **options):
        return self._json("POST", *arguments, **options)

    def patch(self, *arguments, **options):
        return self._json("PATCH", *arguments, **options)

    def delete(self, *arguments, **options):
        return self._json("DELETE", *arguments, **options)

    def create(self, node, **spec):
        return self.put(f"nodes/{node}", spec or {"content_type": "text/plain"})

    def publish(self, node, content="1", label=None, **options):
        headers = {"Content-Type": label} if label else None
        return self.post(f"items/{node}", content, headers=headers, **options)

    def publish_ids(self, node, ids):
        self.batch(node, [{"id": each, "content": each} for each in ids])

    def batch(self, node, lines, **options):
        return self.post(f"batch/{node}", "\n".join(map(json.dumps, lines)), **options)

    def items(self, node, **options):
        return self.get(f"items/{node}", **options)["items"]

    def ids(self, node, **options):
        return [item["id"] for item in self.items(node, **options)]

    def content(self, node, **options):
        return self.send("GET", f"content/{node}", **options)

    def affiliate(self, node, other, affiliation):
        return self.patch(f"affiliations/{node}", {other.jid: affiliation})["affiliations"]

    @contextlib.contextmanager
    def events(self, node, after=None, **options):
        headers = {"Last-Event-ID": after} if after else None
        with self.stream(f"events/{node}", headers=headers, **options) as response:
            # Held here, since the connection closes with it even if the caller gives it no name.
            stream = Stream(response)
            yield stream
