"""Every acknowledged item reaches the consumer once and in order."""

import pytest

from tests.faults.proxy import Proxy
from tests.harness import Ejabberd, Prosody, wait_until
from tests.sdk_rust.program import settings

#: Seconds. Short, so that a silent link is noticed soon.
KEEPALIVE = "1"


def test_a_lost_reply_doubles_nothing(service, run_scenario):
    run_scenario(service, "lost_replies", KEEPALIVE=KEEPALIVE)


@pytest.mark.parametrize("scenario", ["store_away", "store_frozen", "large_content"])
def test_trouble_at_the_store(xmpp_store, run_scenario, scenario):
    run_scenario(xmpp_store, scenario, KEEPALIVE="1.5")


def test_through_cuts_black_holes_and_restarts(new_store, database_kind, database, run, node):
    server = Prosody(slots=1) if database_kind == "sqlite" else Ejabberd(slots=1)
    with server, Proxy(server.client_port) as up, Proxy(server.client_port) as down:
        store = new_store(server, database)
        env = settings(store, "alice", down.address, KEEPALIVE=KEEPALIVE)
        consumers = [run(env, "scenarios", "consume", node, *name) for name in (["durable"], [])]
        for consumer in consumers:
            consumer.wait_for_lines(1)
        env = settings(store, "alice", up.address, KEEPALIVE=KEEPALIVE)
        producer = run(env, "scenarios", "produce", node, 1_000_000, 20)

        def silence(*faults):
            for proxy, fault in faults:
                fault(proxy)
                proxy.heal()

        def restart_server():
            server.restart()
            server.register("alice")

        def restart_store_unseen():
            silence((up, Proxy.swallow_replies), (down, Proxy.black_hole))
            store.restart()

        for fault in [
            up.cut,
            down.cut,
            lambda: silence((up, Proxy.black_hole), (down, Proxy.swallow_replies)),
            store.restart,
            restart_server,
            restart_store_unseen,
            lambda: None,
        ]:
            # Everybody has recovered from the fault before, and is busy.
            goal = len(producer.lines) + 10
            for program in (producer, *consumers):
                program.wait_for_lines(goal)
            fault()
        wait_until(lambda: up.swallowed and down.swallowed, "bytes to be dropped")

        producer.process.stdin.close()
        acknowledged = producer.finish()
        assert acknowledged == [str(number) for number in range(len(acknowledged))]
        for consumer in consumers:
            assert consumer.finish() == ["ready", *acknowledged]
