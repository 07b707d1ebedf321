import subprocess

import httpx
import pytest

from tests.harness import OTHER_DOMAIN, PASSWORD, TIMEOUT, Prosody, free_port
from tests.http.api import Api

OWN_PAGE = {"X-Requested-With": "ctxstore"}


@pytest.fixture
def browser():
    """Keeps cookies, and takes absolute URLs."""
    with httpx.Client(headers=OWN_PAGE, timeout=TIMEOUT, trust_env=False, verify=False) as client:
        yield client


@pytest.fixture
def password_store(new_store):
    def start(server, address=None, env=None):
        flags = ["--xmpp-client-server", address or server.client_address]
        return new_store(server, flags=flags, env=env)

    return start


def sign_in(browser, store, **credentials):
    return browser.post(f"{store.url}/api/v1/session", json=credentials)


def me(browser, store):
    return browser.get(f"{store.url}/api/v1/me").json().get("jid")


def test_signing_in_with_a_password_and_out_again(browser, password_store, xmpp_server, unique):
    store, jid = password_store(xmpp_server), xmpp_server.register(unique("nurse"))
    assert browser.get(f"{store.url}/api/v1/server").json()["password_sign_in"]
    assert sign_in(browser, store, jid=jid, password="wrong").status_code == 401
    assert me(browser, store) is None

    signed_in = sign_in(browser, store, jid=jid, password=PASSWORD)
    cookie, *attributes = signed_in.headers["set-cookie"].split("; ")
    assert {"HttpOnly", "SameSite=Strict"} <= set(attributes)
    assert cookie.partition("=")[2] not in signed_in.text
    assert me(browser, store) == jid

    assert browser.delete(f"{store.url}/api/v1/session").status_code == 204
    assert not browser.cookies
    assert browser.get(f"{store.url}/api/v1/me", headers={"Cookie": cookie}).status_code == 401


def test_guessing_is_limited(browser, password_store, prosody, unique):
    store, jid = password_store(prosody), prosody.register(unique("nurse"))
    guesses = [sign_in(browser, store, jid=jid, password=f"guess-{n}") for n in range(6)]
    assert [guess.status_code for guess in guesses] == [401] * 5 + [429]
    assert 0 < int(guesses[-1].headers["retry-after"]) <= 60
    assert "guess-" not in store.log
    name = prosody.register(unique("other")).partition("@")[0]
    assert sign_in(browser, store, jid=name, password=PASSWORD).status_code == 200


def test_only_the_configured_domain_signs_in(browser, password_store, prosody):
    store, jid = password_store(prosody), prosody.register(f"visitor@{OTHER_DOMAIN}")
    assert sign_in(browser, store, jid=jid, password=PASSWORD).status_code == 401


def test_an_anonymous_login_proves_nothing(browser, password_store):
    with Prosody(edit=lambda text: text.replace('"internal_plain"', '"anonymous"')) as server:
        store = password_store(server)
        assert sign_in(browser, store, jid="admin@localhost", password="x").is_error
        assert me(browser, store) is None


def test_a_password_goes_only_to_a_verified_server(browser, password_store, tmp_path):
    key, certificate = tmp_path / "server.key", tmp_path / "server.crt"
    command = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=localhost"]
    command += ["-addext", "subjectAltName=DNS:localhost"]
    subprocess.run([*command, "-keyout", key, "-out", certificate], check=True, capture_output=True)

    def offer_tls(text):
        tls = f'ssl = {{ key = "{key}", certificate = "{certificate}" }}\n'
        text = text.replace('"saslauth"', '"saslauth", "tls"')
        # No mechanism without TLS, but the harness can still register.
        insecure = 'insecure_sasl_mechanisms = { "PLAIN", "SCRAM-SHA-1", "SCRAM-SHA-256" }'
        return tls + text.replace("allow_unencrypted_plain_auth = true", insecure)

    with Prosody(edit=offer_tls) as server:
        credentials = {"jid": server.register("nurse"), "password": PASSWORD}
        assert sign_in(browser, password_store(server), **credentials).status_code == 200
        # This is 127.0.0.1 too, but the store does not count this spelling as loopback.
        remote = f"[::ffff:127.0.0.1]:{server.client_port}"
        untrusted = sign_in(browser, password_store(server, remote), **credentials)
        assert (untrusted.status_code, "certificate" in untrusted.text) == (503, True)
        trusting = password_store(server, remote, env={"SSL_CERT_FILE": str(certificate)})
        assert sign_in(browser, trusting, **credentials).status_code == 200


def test_a_server_that_is_down_is_no_wrong_password(browser, password_store, prosody):
    store = password_store(prosody, f"127.0.0.1:{free_port()}")
    reply = sign_in(browser, store, jid="alice@localhost", password=PASSWORD)
    assert (reply.status_code, reply.json()["code"]) == (503, "unavailable")


def test_a_link_works_once_and_is_no_token(browser, shared_store, api):
    link = api.post("sign-in-links")
    assert link["url"] == f"{shared_store.url}/#/sign-in?code={link['code']}"
    as_token = {"Authorization": f"Bearer {link['code']}"}
    assert browser.get(f"{shared_store.url}/api/v1/me", headers=as_token).status_code == 401
    assert sign_in(browser, shared_store, code=link["code"]).json()["jid"] == api.jid
    assert me(browser, shared_store) == api.jid
    assert sign_in(browser, shared_store, code=link["code"]).status_code == 401
    assert sign_in(browser, shared_store, code=api.token).status_code == 401


def test_a_session_from_a_token_has_its_limits_and_ends_with_it(browser, shared_store, api, node):
    reader, token_id = api.with_token(access="read")
    sign_in(browser, shared_store, token=reader.token)
    assert browser.post(f"{shared_store.url}/api/v1/items/{node}", content="1").status_code == 403
    browser.delete(f"{shared_store.url}/api/v1/session")
    assert sign_in(browser, shared_store, token=reader.token).status_code == 200
    api.delete(f"tokens/{token_id}")
    assert me(browser, shared_store) is None


def test_other_sites_cannot_use_the_cookie(browser, shared_store, api, node):
    sign_in(browser, shared_store, token=api.token)
    items = f"{shared_store.url}/api/v1/items/{node}"
    assert browser.post(items, content="1").status_code == 201
    refusals = [browser.get(items, headers={"Sec-Fetch-Site": "same-site"})]
    del browser.headers["X-Requested-With"]
    refusals += [browser.post(items, content="2"), sign_in(browser, shared_store, token=api.token)]
    assert [reply.json()["code"] for reply in refusals] == ["cross_site"] * 3
    assert len(browser.get(items).json()["items"]) == 1


def test_an_https_address_makes_the_cookie_secure(browser, new_store):
    store = new_store(flags=["--public-url", "https://context.example.org"])
    api = Api.of(store, "alice")
    assert api.post("sign-in-links")["url"].startswith("https://context.example.org/#/sign-in?")
    assert "Secure" in sign_in(browser, store, token=api.token).headers["set-cookie"].split("; ")
