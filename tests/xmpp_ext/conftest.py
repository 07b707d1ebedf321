import subprocess

import pytest

from tests.harness import ROOT
from tests.xmpp.node import Node
from tests.xmpp_ext import extensions


@pytest.fixture(autouse=True)
def elements_follow_the_xsd(tmp_path):
    """Validates every accepted request, result and message of our namespace in the test."""
    extensions.seen.clear()
    yield
    files = [tmp_path / f"{number}.xml" for number in range(len(extensions.seen))]
    for file, xml in zip(files, extensions.seen, strict=True):
        file.write_text(xml, encoding="utf-8")
    if files:
        command = ["xmllint", "--noout", "--nonet", "--schema", ROOT / "schema/ctxstore.xsd"]
        outcome = subprocess.run([*command, *files], capture_output=True, text=True)
        assert outcome.returncode == 0, outcome.stderr


@pytest.fixture
async def home(alice, node):
    """A collection of alice's, whose children are typed."""
    return await Node(alice, node, typed=True).create_collection()


@pytest.fixture
async def temp(home):
    return await home.child("temp").create()
