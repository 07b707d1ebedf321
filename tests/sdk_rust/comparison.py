"""Counts what 2,000 events at 20 a second lose under forced reconnections, at default settings.

Run it from the repository's root: python -m tests.sdk_rust.comparison [prosody|ejabberd]
"""

import itertools
import sys
import time
from contextlib import ExitStack, closing

from tests.faults.proxy import Proxy
from tests.harness import Ejabberd, Prosody, Store
from tests.sdk_rust.program import Program, settings

EVENTS, RATE, SECONDS_BETWEEN_FAULTS = 2000, 20, 10


def change_address(proxy):
    proxy.black_hole()
    proxy.heal()


def main(name="prosody"):
    with ExitStack() as stack:
        server = stack.enter_context({"prosody": Prosody, "ejabberd": Ejabberd}[name]())
        store = stack.enter_context(Store(server))
        up, down = (stack.enter_context(Proxy(server.client_port)) for _ in range(2))

        def start(proxy, *arguments):
            program = Program(settings(store, "alice", proxy.address), "scenarios", *arguments)
            return stack.enter_context(closing(program))

        consumer = start(down, "consume", "events")
        consumer.wait_for_lines(1)
        producer = start(up, "produce", "events", EVENTS, RATE)
        # A changed address is noticed after 20 s, so that side is then left alone for 30 s.
        faults = itertools.cycle(
            [(change_address, down), (Proxy.cut, up), (change_address, up), (Proxy.cut, down)]
        )
        for fault, proxy in itertools.islice(faults, EVENTS // RATE // SECONDS_BETWEEN_FAULTS - 1):
            time.sleep(SECONDS_BETWEEN_FAULTS)
            fault(proxy)
        sent, heard = producer.finish(), consumer.finish()[1:]
    print(f"reconnections: producer {up.connections - 1}, consumer {down.connections - 1}")
    print(f"acknowledged {len(sent)}, lost {len(set(sent) - set(heard))}")
    print(f"repeated {len(heard) - len(set(heard))}, in order: {heard == sent}")


if __name__ == "__main__":
    main(*sys.argv[1:])
