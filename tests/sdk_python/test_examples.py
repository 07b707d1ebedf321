"""The examples and other whole programs, run as users run them."""

import contextlib
import io
import os
import re
import signal
import subprocess
import sys

import pytest
from PIL import Image

from tests.harness import ROOT, TIMEOUT, Store, wait_until

SDK = ROOT / "sdk/python"


@pytest.fixture(scope="module")
def shared_store():
    """The examples have fixed node names, so they get a store that no other test uses."""
    with Store() as store:
        yield store


@pytest.fixture
def python(shared_store, tmp_path):
    with contextlib.ExitStack() as stack:

        def start(*arguments, url=shared_store.url):
            settings = {"CTXSTORE_URL": url, "CTXSTORE_TOKEN": shared_store.token("alice")}
            process = subprocess.Popen(
                [sys.executable, *arguments],
                env=os.environ | settings | {"PYTHONPATH": str(SDK / "src")},
                cwd=tmp_path,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        yield start


def read_until(process, text):
    lines = []
    for line in process.stdout:
        lines.append(line)
        if text in line:
            return "".join(lines)
    pytest.fail(f"it ended without printing {text!r}, after {lines}")


def interrupt(process):
    process.send_signal(signal.SIGINT)
    assert process.wait(TIMEOUT) == 0


def test_publish_and_watch(python, client):
    assert python(SDK / "examples/publish.py").wait(TIMEOUT) == 0
    watcher = python(SDK / "examples/watch.py")
    assert "online" in read_until(watcher, "'home/kitchen/temperature' '21.5'")
    wait_until(lambda: client.subscriptions("home")[0].progress.lag == 0)
    interrupt(watcher)
    client.publish("home/kitchen/temperature", 22)
    assert "21.5" not in read_until(python(SDK / "examples/watch.py"), "'22'")


def test_the_logger_loses_nothing_when_it_is_killed_offline(python, proxy, client):
    proxy.refuse()
    logger = python(SDK / "examples/logger.py", url=proxy.url)
    print("50\n51\n52", file=logger.stdin, flush=True)
    read_until(logger, "kept 52")
    logger.kill()
    logger.wait()
    assert python(SDK / "examples/logger.py").communicate("53\n", TIMEOUT)[0] == "kept 53\n"
    items = client.search("home/cellar/humidity", order="asc")
    assert [(item.seq, item.value) for item in items] == [(1, 50), (2, 51), (3, 52), (4, 53)]


def test_security_monitoring(python, client):
    application = python(SDK / "examples/security_monitoring.py", "--interval", "0.05")
    read_until(application, "viewer: motion")
    interrupt(application)
    snapshot = client.latest("office/snapshot")
    assert Image.open(io.BytesIO(client.content(snapshot))).convert("L").size == (240, 160)
    assert snapshot.location == {"room": "office"}
    assert [cause.content for cause in client.causes(snapshot).items] == [{"event": "motion"}]


def test_the_smart_bed(python, client):
    application = python(SDK / "examples/smart_bed.py", "--interval", "0.05")
    read_until(application, "nurse: The patient in room 1 has left the bed")
    interrupt(application)
    causes = client.causes(client.latest("ward/alerts"), depth=3).items
    chain = {item.node.removeprefix("ward/room1/"): item for item in causes}
    assert chain["snapshot"].attributes["reason"] == "bed-empty"
    assert chain["bed/events"].content == {"event": "bed-empty"}
    assert sum(chain["bed/pressure"].content.values()) < 10


def test_the_code_in_the_manual_runs(python):
    blocks = re.findall(
        r"^```python\n(.*?)^```", (ROOT / "docs/sdk-python.md").read_text(), re.S | re.M
    )
    assert len(blocks) > 3
    assert python("-c", "\n".join(blocks)).wait(TIMEOUT) == 0


def test_threads_that_outlive_the_main_one_and_forked_children(python, client, node):
    program = f"""
import os, threading, ctxstore
store = ctxstore.Client()
store.me()
if not os.fork():
    try:
        store.me()
    except ctxstore.Error:
        ctxstore.Client().publish({node!r}, "child")
    os._exit(0)
os.wait()
def work():
    threading.main_thread().join()
    with store.outbox("late.outbox") as outbox:
        outbox.publish({node!r}, "thread")
threading.Thread(target=work).start()
"""
    assert python("-c", program).wait(TIMEOUT) == 0
    assert [item.content for item in client.search(node)] == ["thread", "child"]
