import contextlib

import pytest

import ctxstore

pytest.register_assert_rewrite("tests.faults.load")


@pytest.fixture
def sdk():
    """`sdk(store, account)` gives a client that never retries, so that every failure shows."""
    with contextlib.ExitStack() as clients:

        def make(store, account="alice", *, token=None):
            token = token or store.token(account)
            return clients.enter_context(ctxstore.Client(store.url, token, retry_for=0, timeout=60))

        yield make
