"""TLS against real servers with certificates of their own, and what a failed login says."""

import subprocess

import pytest

from tests.harness import DOMAIN, OTHER_DOMAIN, Ejabberd, Prosody, Store, free_port
from tests.sdk_rust.program import settings


def openssl(folder, command):
    subprocess.run(["openssl", *command.split()], cwd=folder, check=True, capture_output=True)


def certificate(folder, name, options=""):
    key = f"-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout {name}.key"
    openssl(folder, f"req -x509 {key} -out {name}.crt -subj /CN={name} {options}")


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    folder, name = tmp_path_factory.mktemp("certificates"), f"-addext subjectAltName=DNS:{DOMAIN}"
    certificate(folder, "self-signed", name)
    certificate(folder, "stranger", name)
    certificate(folder, "authority")
    signed = "-CA authority.crt -CAkey authority.key -addext basicConstraints=CA:FALSE"
    certificate(folder, "issued", f"{name} {signed}")
    return folder


def prosody_with(path):
    ssl = f'ssl = {{ key = "{path}.key", certificate = "{path}.crt" }}\n'
    return Prosody(slots=1, edit=lambda text: ssl + text.replace('"saslauth"', '"saslauth", "tls"'))


def ejabberd_with(path):
    both = path.with_suffix(".pem")
    both.write_text(path.with_suffix(".key").read_text() + path.with_suffix(".crt").read_text())
    listener = "module: ejabberd_c2s"
    starttls = f"{listener}\n    starttls: true\n    certfile: {both}"
    return Ejabberd(slots=1, edit=lambda text: text.replace(listener, starttls))


@pytest.mark.parametrize(
    ("make_server", "own", "trusted"),
    [(prosody_with, "self-signed", "self-signed"), (ejabberd_with, "issued", "authority")],
)
def test_tls_is_verified(certificates, run, node, make_server, own, trusted):
    with make_server(certificates / own) as server, Store(server) as store:

        def publish(account, trust):
            file = str(certificates / f"{trust}.crt") if trust else ""
            env = settings(store, account, CTXSTORE_PLAINTEXT="", CTXSTORE_CA_FILE=file)
            return run(env, "publish", node, "1")

        for account, trust, cause in [
            ("alice", None, "invalid peer certificate"),
            ("alice", "stranger", "invalid peer certificate"),
            (f"alice@{OTHER_DOMAIN}", trusted, "not valid for name"),
        ]:
            refused = publish(account, trust)
            refused.finish(1)
            assert cause in refused.errors
        (line,) = publish("alice", trusted).finish()
        assert "item 1 of" in line


@pytest.mark.parametrize(
    ("variable", "value", "cause"),
    [
        ("CTXSTORE_PLAINTEXT", "0", "offers no TLS"),
        ("CTXSTORE_PASSWORD", "wrong", "check the account and its password"),
        ("CTXSTORE_SERVER", f"127.0.0.1:{free_port()}", "cannot connect to the XMPP server at"),
        ("CTXSTORE_SERVICE", "context15.localhost", "cannot reach the store context15.localhost"),
        ("CTXSTORE_JID", "alice", "alice@example.org"),
    ],
    ids=["no-tls", "password", "closed-port", "no-store", "no-account"],
)
def test_a_failed_login_names_its_cause(service, run, account, node, variable, value, cause):
    program = run(settings(service, account) | {variable: value}, "publish", node, "1")
    program.finish(1)
    assert cause in program.errors
