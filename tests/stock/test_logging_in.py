"""The web sign-in and the Rust SDK against required TLS, shapers and fail2ban."""

import os

import pytest

from tests.cli.shell import FAILED, Shell
from tests.harness import DOMAIN, PASSWORD
from tests.harness.stock import self_signed
from tests.sdk_rust.program import Program, settings

AWKWARD_PASSWORD = "µm²\u00a0x"


def sign_in(store, jid, password=PASSWORD):
    headers = {"X-Requested-With": "ctxstore"}
    credentials = {"jid": jid, "password": password}
    return store.http(None).post("/api/v1/session", json=credentials, headers=headers)


def run_sdk(store, account, *command, status=0, **more):
    pin = {"CTXSTORE_PLAINTEXT": "", "CTXSTORE_PIN_FILE": str(store.server.certificate)}
    program = Program(settings(store, account) | pin | more, *command)
    try:
        program.finish(status)
        return program.errors
    finally:
        program.close()


def test_awkward_names_and_passwords_log_in(stock_store, unique, node):
    jid = stock_store.server.register(unique("a=b,c"), AWKWARD_PASSWORD)
    assert sign_in(stock_store, jid, "wrong").status_code == 401
    assert sign_in(stock_store, jid, AWKWARD_PASSWORD).json()["jid"] == jid
    run_sdk(stock_store, jid, "publish", node, "1", CTXSTORE_PASSWORD=AWKWARD_PASSWORD)
    [item] = stock_store.http("admin").get(f"/api/v1/items/{node}").json()["items"]
    assert item["publisher"] == jid


def test_a_pin_accepts_one_certificate_and_doctor_tries_it(stock_store, new_store, tmp_path):
    server, other = stock_store.server, self_signed(tmp_path / "other", DOMAIN)
    # This is 127.0.0.1 too, but the store does not count this spelling as loopback.
    flags = [
        "--xmpp-client-server",
        f"[::ffff:127.0.0.1]:{server.client_port}",
        "--xmpp-client-domain",
        DOMAIN,
    ]
    shell = Shell(new_store(start=False), None)

    def doctor(*more, code=0):
        checks = shell.json("doctor", *flags, *more, code=code)
        return next(check["detail"] for check in checks if check["check"] == "sign-in")

    assert "invalid peer certificate" in doctor(code=FAILED)
    assert "not the pinned one" in doctor("--xmpp-client-cert", other, code=FAILED)
    assert "takes passwords" in doctor("--xmpp-client-cert", server.certificate)
    pinning = new_store(flags=[*flags, "--xmpp-client-cert", str(server.certificate)])
    assert sign_in(pinning, server.register("nurse")).status_code == 200
    errors = run_sdk(
        stock_store, "nurse", "publish", "a", "1", status=1, CTXSTORE_PIN_FILE=str(other)
    )
    assert "not the pinned one" in errors


def test_wrong_passwords_do_not_get_the_store_banned(stock_ejabberd, new_store):
    flags = ["--xmpp-client-server", stock_ejabberd.client_address, "--xmpp-client-domain", DOMAIN]
    guessed, other = new_store(flags=flags), new_store(flags=flags)
    nurse = stock_ejabberd.register("nurse")
    assert sign_in(guessed, nurse).status_code == 200
    # A success clears the server's count, as it does ours.
    assert {sign_in(guessed, f"early{n}", "wrong").status_code for n in range(4)} == {401}
    assert sign_in(guessed, nurse).status_code == 200
    guesses = [sign_in(guessed, f"guess{n}", "wrong").status_code for n in range(22)]
    assert guesses == [401] * 18 + [429] * 4
    assert sign_in(other, nurse).status_code == 200


@pytest.mark.parametrize("account", ["throttled", "sensor"])
def test_the_sdk_moves_a_picture_through_the_shaper(stock_store, account, node, tmp_path):
    """The large one would outlast the test, were the sensor's limit not lifted."""
    picture, copy = tmp_path / "picture", tmp_path / "copy"
    picture.write_bytes(os.urandom(2_000_000 if account == "sensor" else 24_000))
    run_sdk(stock_store, account, "camera", node, picture, copy)
    assert copy.read_bytes() == picture.read_bytes()
