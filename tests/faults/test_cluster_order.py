"""Two instances on one domain of an ejabberd that balances as docs/clustering.md recommends."""

import re

import pytest

from tests.harness import DOMAIN, ROOT, Ejabberd
from tests.xmpp.node import Node

PUBLISHES = 200


@pytest.fixture
def balancing_ejabberd():
    page = (ROOT / "docs/clustering.md").read_text()
    [snippet] = re.findall(r"^```yaml\n(.*?)^```", page, re.DOTALL | re.MULTILINE)
    snippet = snippet.replace("context.example.org", f"context.{DOMAIN}")
    with Ejabberd(edit=lambda text: text + snippet) as server:
        yield server


def written_by(store):
    """How many items this instance itself has written."""
    metrics = store.http(None).get("/metrics").text
    return sum(map(int, re.findall(r"^ctxstore_items_published_total (\d+)", metrics, re.M)))


async def test_pipelined_publishes_of_a_sender_keep_their_order(
    balancing_ejabberd, new_store, postgres, connect, sdk
):
    first = new_store(balancing_ejabberd, postgres.create_database())
    second = new_store(balancing_ejabberd, first.database, start=False)
    second.domain = first.domain
    pair = first, second.start()

    # ejabberd hashes the account, so accounts are tried until each instance has served one.
    ids, used = [str(number) for number in range(PUBLISHES)], set()
    for account in (f"sender{number}" for number in range(20)):
        node = await Node(await connect(first, account), account, typed=True).create()
        before = [written_by(store) for store in pair]
        await node.publish_all(ids)

        stored = sorted(sdk(second, account).search(account), key=lambda item: item.seq)
        assert [item.id for item in stored] == ids
        shares = [written_by(store) - count for store, count in zip(pair, before, strict=True)]
        assert sorted(shares) == [0, PUBLISHES]
        used.add(shares.index(PUBLISHES))
        if len(used) == 2:
            break
    assert used == {0, 1}
