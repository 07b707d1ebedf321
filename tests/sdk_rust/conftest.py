import signal

import pytest

from tests.faults.proxy import Proxy
from tests.sdk_rust.program import Program, settings


@pytest.fixture
def run():
    """Starts a `Program` that ends with the test."""
    programs = []

    def start(*arguments, **options):
        programs.append(Program(*arguments, **options))
        return programs[-1]

    yield start
    for program in programs:
        program.close()


@pytest.fixture
def account(unique):
    return unique("rust")


@pytest.fixture
def run_scenario(run, account, unique, node):
    """Runs a scenario of sdk/rust/tests/scenarios through a proxy, with the faults it asks for."""

    def run_scenario(store, scenario, **more):
        with Proxy(store.server.client_port) as proxy:

            def inject_fault(program, fault):
                on_store = {
                    "kill_store": store.kill,
                    "start_store": store.start,
                    "freeze_store": lambda: store.process.send_signal(signal.SIGSTOP),
                    "thaw_store": lambda: store.process.send_signal(signal.SIGCONT),
                }
                (on_store.get(fault) or getattr(proxy, fault))()
                program.tell("done")

            other = store.server.register(unique("other"))
            env = settings(store, account, proxy.address, OTHER_JID=other, **more)
            run(env, "scenarios", scenario, node, on_line=inject_fault).finish()

    return run_scenario
