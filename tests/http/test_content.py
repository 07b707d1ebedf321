import hashlib
import random
import socket

import httpx
import pytest

from tests.harness.raw_http import first_answered
from tests.http.api import JPEG, Api, refused

MIB = 1024 * 1024


@pytest.mark.parametrize("size", [100, 700_000])
def test_ranges_and_validators(api, node, size):
    data = random.Random(size).randbytes(size)
    api.publish(node, data, "video/mp4", id="clip")
    whole = api.content(node, id="clip", v=1)
    tag = whole.headers["etag"]
    assert (whole.content, whole.headers["accept-ranges"]) == (data, "bytes")
    assert api.send("HEAD", f"content/{node}").headers["content-length"] == str(size)

    first, last = size // 3, size - 7
    part = api.content(node, headers={"Range": f"bytes={first}-{last}", "If-Range": tag})
    assert (part.status_code, part.content) == (206, data[first : last + 1])
    assert part.headers["content-range"] == f"bytes {first}-{last}/{size}"
    assert api.content(node, headers={"Range": "bytes=-5"}).content == data[-5:]
    with refused("bad_range"):
        api.content(node, headers={"Range": f"bytes={size}-"})

    assert api.content(node, headers={"If-None-Match": tag}).status_code == 304
    api.publish(node, b"replaced", id="clip")
    assert api.content(node, headers={"If-None-Match": tag}).content == b"replaced"
    assert api.content(node, headers={"Range": "bytes=0-1", "If-Range": tag}).content == b"replaced"


def test_a_download_has_a_name_with_the_right_extension(api, node):
    api.publish(f"{node}/cam", JPEG, id='fro"nt')
    disposition = api.content(f"{node}/cam", download=True).headers["content-disposition"]
    assert disposition == 'attachment; filename="cam-fro-nt.jpg"'
    with refused("item_not_found"):
        api.content(f"{node}/cam", id="other")


@pytest.mark.parametrize("label", ["text/html", "image/svg+xml"])
def test_stored_pages_are_sandboxed(api, node, label):
    api.publish(node, "<svg xmlns='http://www.w3.org/2000/svg'><script>1</script></svg>", label)
    headers = api.content(node).headers
    policy = [directive.strip() for directive in headers["content-security-policy"].split(";")]
    assert {"sandbox", "default-src 'none'"} <= set(policy)
    assert headers["x-content-type-options"] == "nosniff"


def test_a_stored_script_cannot_be_loaded_as_one(api, node):
    api.publish(node, "alert(1)", "text/javascript")
    with refused("cross_site"):
        api.content(node, headers={"Sec-Fetch-Dest": "script"})


def test_256_mib_pass_in_bounded_memory(store):
    api, block = Api.of(store, "alice"), random.Random(1).randbytes(MIB - 4)
    api.publish("warm-up", JPEG * 100)
    before, sent, received = store.memory("VmHWM"), hashlib.sha1(), hashlib.sha1()

    def blocks():
        for number in range(256):
            sent.update(piece := number.to_bytes(4) + block)
            yield piece

    api.publish("film", blocks(), "video/mp4")
    with api.stream("content/film") as response:
        for piece in response.iter_bytes():
            received.update(piece)
    assert received.digest() == sent.digest()
    assert store.memory("VmHWM") - before < 64 * MIB


@pytest.mark.parametrize("route", ["content", "batch"])
@pytest.mark.parametrize("loss", ["token", "affiliation"])
def test_a_download_ends_with_the_right_to_it(api, other, node, route, loss):
    api.create(node, content_type="video/mp4", access_model="whitelist")
    api.affiliate(node, other, "member")
    # More than the sockets' buffers hold.
    api.publish(node, bytes(24 * MIB))
    reader, token_id = other.with_token()
    with reader.stream(f"{route}/{node}") as response:
        if loss == "token":
            other.delete(f"tokens/{token_id}")
        else:
            api.affiliate(node, other, "none")
        with pytest.raises(httpx.RemoteProtocolError):
            response.read()


def test_too_much_is_refused_before_it_is_sent(shared_store, raw_http, node):
    upload = raw_http(shared_store).begin_post("alice", f"items/{node}", 256 * MIB + 1)
    assert upload.reply().status == 413


def test_a_refusal_reaches_a_client_that_is_still_sending(shared_store, raw_http, api, other, node):
    api.create(node)
    upload = raw_http(shared_store).begin_post(other.jid, f"items/{node}", 16 * MIB)
    upload.send(bytes(16 * MIB))
    assert upload.reply().status == 403


def test_an_upload_that_breaks_off_leaves_no_item(shared_store, raw_http, api, node):
    api.publish(node, JPEG, id="whole")
    upload = raw_http(shared_store).begin_post(api.jid, f"items/{node}", 2 * MIB)
    upload.send(bytes(MIB))
    upload.socket.shutdown(socket.SHUT_WR)
    assert upload.reply().status == 400
    assert api.ids(node) == ["whole"]


def test_large_batches_share_a_memory_budget(new_store, raw_http):
    store = new_store()
    api = Api.of(store, "alice")
    uploads = [raw_http(store).begin_post(api.jid, "batch/log", 32 * MIB) for _ in range(5)]
    for upload in uploads:
        upload.send(bytes(30 * MIB))
    assert first_answered(uploads).reply().status == 429
    assert api.batch("log", [{"content": 1}])["published"] == 1
