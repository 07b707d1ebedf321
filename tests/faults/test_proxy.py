"""The other fault tests prove nothing unless the proxy really breaks what it says."""

import socket

import pytest

from tests.faults.proxy import Proxy
from tests.harness import TIMEOUT, free_port, wait_until


@pytest.fixture
def server():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(TIMEOUT)
        yield listener


def connect(proxy, server):
    near = socket.create_connection(("127.0.0.1", proxy.port), TIMEOUT)
    far = server.accept()[0]
    far.settimeout(TIMEOUT)
    near.sendall(b"?")
    assert far.recv(1) == b"?"
    return near, far


def test_a_cut_resets_both_sides_and_dead_targets_are_skipped(server):
    with Proxy(free_port(), server.getsockname()[1]) as proxy:
        ends = connect(proxy, server)
        proxy.cut()
        for end in ends:
            with end, pytest.raises(ConnectionResetError):
                end.recv(1)


def test_a_black_hole_hides_bytes_and_closing_even_after_healing(server):
    with Proxy(server.getsockname()[1]) as proxy:
        near, far = connect(proxy, server)
        proxy.black_hole()
        proxy.heal()
        with far:
            far.sendall(b"lost")
        wait_until(lambda: proxy.swallowed == 4)
        for end in connect(proxy, server):
            end.close()
        near.setblocking(False)
        with near, pytest.raises(BlockingIOError):
            near.recv(1)
