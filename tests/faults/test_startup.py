"""What happens between the link coming up and an instance on Postgres taking the leader role."""

from contextlib import closing

from tests.harness import wait_until
from tests.harness.stand_in import DOMAIN, StandIn
from tests.harness.stanzas import publish, pubsub, tag

ALICE = "alice@localhost/a"


def test_the_first_publish_reaches_plain_subscribers(new_store, postgres):
    store = new_store(None, postgres.create_database(), start=False)
    with closing(StandIn(store)) as link:
        link.iq(ALICE, "set", pubsub("create", node="news"))
        link.iq(ALICE, "set", pubsub("subscribe", node="news", jid=ALICE))
        store.stop()

    def first():
        # With the writer's connection open, the publish is quicker than becoming leader.
        wait_until(lambda: store.status("/healthz") == 200)
        store.http().post("/api/v1/items/warm-up", content="1").raise_for_status()
        kind, request = publish("news", id="first")
        return tag("iq", request, type=kind, id="p", to=DOMAIN, **{"from": ALICE})

    with closing(StandIn(store, first)) as link:
        link.reply("p")
        assert link.unasked().find(".//{*}item").get("id") == "first"
