"""Without fresh rosters, contacts read nothing."""

import asyncio

from tests.harness import DOMAIN
from tests.harness.clock import ShiftedClockStore
from tests.harness.stanzas import PUBSUB
from tests.harness.stock import StockProsody
from tests.stock.conftest import edit_prosody
from tests.stock.test_rosters import set_contact
from tests.xmpp.node import Node, eventually


async def test_copies_lapse_without_the_server_and_end_with_the_privilege(connect):
    edits = [edit_prosody]
    server = StockProsody(slots=1, edit=lambda text: edits[-1](text))
    with server, ShiftedClockStore(server) as store:
        store.wait_for_log("lets the store read rosters")
        owner, sister = await connect(store, "owner"), await connect(store, "sister")
        await set_contact(owner, sister, "Family")
        place = await Node(owner, "place").create(
            access_model="roster", roster_groups_allowed=["Family"]
        )
        await place.by(sister).subscribe()

        async def status():
            return store.http(sister.bare).get("/api/v1/items/place").status_code

        assert await status() == 200
        for client in (owner, sister):
            await client.close()
        server.kill()
        store.wait_for_log("no XMPP link")
        store.shift(120)
        assert await status() == 403

        await asyncio.to_thread(server.start)
        await eventually(status, 200)
        listed = store.http(owner.bare).get("/api/v1/subscribers/place").json()["subscriptions"]
        assert [each["jid"] for each in listed] == [sister.bare]

        server.kill()
        edits.append(str)
        await asyncio.to_thread(server.start)
        store.wait_for_log(f"{DOMAIN} no longer lets the store read rosters")
        await eventually(status, 403)
        owner = await connect(store, "owner")
        assert f"{PUBSUB}#access-roster" not in await Node(owner).features()
        await owner.close()
