"""Webhooks. Every URL here leads to a receiver that the test has started on loopback."""

import base64
import json
import ssl
import subprocess
from email.header import decode_header

from tests.alerts.receiver import HANG, Receiver
from tests.alerts.support import ALLOW_LOOPBACK, alert, changes, destination, firing
from tests.cli.shell import FAILED, Shell
from tests.http.api import Api, refused
from tests.processors.support import status

SECRET = "whsec_" + base64.b64encode(b"a secret of thirty-two bytes....").decode()


def hooked(api, node, receiver, *paths, **fields):
    api.create(f"{node}/in", kind="collection")
    hooks = [{"webhook": receiver.url(path), "secret": SECRET} for path in paths]
    return alert(api, node, where="value > 0", notify=hooks, **fields)


def test_a_failing_receiver_is_retried_and_holds_up_no_other(api, node, receiver):
    receiver.statuses = {"/dead": HANG, "/flaky": 307}
    hooked(api, node, receiver, "/dead", "/flaky", "/fine")
    api.publish(f"{node}/in/a", "7")
    api.publish(f"{node}/in/a", "0")
    events = [receiver.next("/fine").verified(SECRET) for _ in range(2)]
    assert [event["type"] for event in events] == ["alert.firing", "alert.resolved"]
    assert events[0]["data"]["value"] == 7
    assert events[0]["data"]["url"].endswith(f"/#/nodes/{node}/in/a")

    flaky = destination(api, node, lambda each: each["last_error"], 1)
    assert (flaky["state"], flaky["backlog"], flaky["last_success"]) == ("failing", 2, None)
    assert "redirects are not followed" in flaky["last_error"]
    first = receiver.next("/flaky")
    del receiver.statuses["/flaky"]
    again, second = receiver.next_taken("/flaky"), receiver.next("/flaky")
    assert (again.id, again.body) == (first.id, first.body)
    assert second.id != first.id
    assert destination(api, node, lambda each: each["backlog"] == 0, 1)["state"] == "ok"
    assert not receiver.waiting["/elsewhere"]


def test_changes_are_neither_lost_nor_doubled_by_crashes(new_store, database, receiver):
    store = new_store(None, database, flags=ALLOW_LOOPBACK)
    api = Api.of(store, "alice")
    receiver.statuses["/hook"] = 503
    hooked(api, "n", receiver, "/hook")
    api.batch("n/in", [{"node": f"n/in/{number}", "content": "1"} for number in range(30)])
    tried = receiver.next("/hook")
    assert (tried.json["type"], len(tried.json["data"]["changes"])) == ("alert.digest", 30)
    for value in "010":
        api.publish("n/in/0", value)
        store.kill()
        store.start()
        api = Api.of(store, "alice")
    assert changes(api, "n", 33)[30:] == ["resolved 0", "firing 0", "resolved 0"]
    del receiver.statuses["/hook"]
    again = receiver.next_taken("/hook")
    assert (again.id, again.body) == (tried.id, tried.body)
    rest = [receiver.next("/hook").verified(SECRET)["data"]["state"] for _ in range(3)]
    assert rest == ["resolved", "firing", "resolved"]
    assert len(firing(api, "n")) == 29


def test_a_takeover_neither_repeats_a_change_nor_loses_one(new_store, postgres, receiver):
    first = new_store(None, postgres.create_database(), flags=ALLOW_LOOPBACK)
    api = Api.of(first, "alice")
    hooked(api, "n", receiver, "/hook")
    api.publish("n/in/a", "1")
    # It has sent this, so it holds the role. Only then does the other start.
    sent = [receiver.next("/hook")]
    destination(api, "n", lambda each: each["last_success"] and each["backlog"] == 0)
    there = Api.of(new_store(None, first.database, flags=ALLOW_LOOPBACK), "alice")

    # The holder may or may not have judged this one when it dies.
    there.publish("n/in/a", "2")
    first.kill()
    for node, value in [("a", "3"), ("b", "1"), ("a", "0")]:
        there.publish(f"n/in/{node}", value)
    assert changes(there, "n", 3) == ["firing a", "firing b", "resolved a"]
    sent += [receiver.next("/hook") for _ in range(2)]
    assert [each.json["data"]["state"] for each in sent] == ["firing", "firing", "resolved"]
    destination(there, "n", lambda each: each["backlog"] == 0)
    assert not receiver.waiting["/hook"]


def test_reminders_end_with_ack_and_a_mute_ends_with_one(api, node, receiver):
    hooked(api, node, receiver, "/hook", repeat=1)
    api.publish(f"{node}/in/a", "1")
    kinds = [receiver.next("/hook").json["type"] for _ in range(2)]
    assert kinds == ["alert.firing", "alert.reminder"]
    api.post(f"alerts/{node}", {"action": "ack"})
    assert api.post(f"alerts/{node}", {"action": "mute", "for": "1h"})["muted_until"]
    api.publish(f"{node}/in/b", "1")
    changes(api, node, 2)
    api.post(f"alerts/{node}", {"action": "ack", "node": f"{node}/in/b"})
    assert [each["acknowledged_by"] for each in firing(api, node)] == [api.jid] * 2
    api.post(f"alerts/{node}", {"action": "test"})
    while (kind := receiver.next("/hook").json["type"]) != "alert.test":
        assert kind == "alert.reminder"

    api.post(f"alerts/{node}", {"action": "mute", "for": 1})
    still = receiver.next("/hook").json
    assert (still["type"], len(still["data"]["changes"])) == ("alert.reminder", 2)
    api.post(f"alerts/{node}", {"action": "mute", "node": f"{node}/in/a"})
    api.publish(f"{node}/in/a", "0")
    api.publish(f"{node}/in/b", "0")
    last = receiver.next("/hook").json
    assert (last["type"], last["data"]["node"]) == ("alert.resolved", f"{node}/in/b")


def test_users_text_stays_text_in_each_format(api, node, receiver):
    name = f"{node} é"
    api.publish(f"{node}/in", "<!channel> @everyone *b* [a](b)\r\nPriority: 1 & more")
    hooks = [{"webhook": receiver.url(f"/{x}"), "format": x} for x in ("ntfy", "slack", "discord")]
    definition = {"kind": "alert", "from": f"{node}/in", "where": "value != 'fine'"}
    api.put(f"processors/{name}", definition | {"to": f"{node}/out", "notify": hooks})
    ntfy = receiver.next("/ntfy")
    assert decode_header(ntfy.headers["title"])[0][0].decode() == f"FIRING {name}"
    assert ntfy.headers["priority"] == "high"
    assert ntfy.body.decode().splitlines()[1:] == [ntfy.headers["click"]]
    slack = receiver.next("/slack").json
    assert "&lt;!channel&gt;" in slack["text"]
    assert ("1 &amp; more" in slack["text"], slack["mrkdwn"]) == (True, False)
    discord = receiver.next("/discord").json
    assert r"\@everyone \*b\* \[a\](b)" in discord["content"]
    assert discord["allowed_mentions"] == {"parse": []}


def test_secrets_are_never_shown_and_survive_declaring_again(alert_store, api, node, receiver):
    api.publish(f"{node}/in", "0")
    hooks = [
        {"webhook": receiver.url("/a?key=hush1", "user:hush%402@127.0.0.1")},
        {"webhook": receiver.url("/hush3"), "format": "slack", "secret": SECRET},
        {"webhook": receiver.url("/hush4"), "format": "slack", "secret": SECRET},
    ]
    made = alert(api, node, where="value > 0", notify=hooks)
    secret = made["notify"][0].pop("secret")
    shown = api.get(f"processors/{node}")
    again = alert(api, node, where="value > 0", notify=shown["notify"][::2])
    api.publish(f"{node}/in", "1")
    request = receiver.next("/a")
    assert request.verified(secret)["type"] == "alert.firing"
    assert request.target == "/a?key=hush1"
    assert request.headers["authorization"] == "Basic " + base64.b64encode(b"user:hush@2").decode()
    assert receiver.next("/hush4").verified(SECRET)["text"].startswith("FIRING")

    with refused("invalid", "whole URL"):
        alert(api, node, where="value > 0", notify=[shown["notify"][1]])
    with refused("invalid", "whole URL"):
        alert(api, node, where="value > 0", notify=[shown["notify"][2] | {"format": "json"}])
    with refused("invalid", "whsec_") as problem:
        alert(api, node, where="value > 0", notify=[hooks[0] | {"secret": "hush5"}])
    others = [api.get(path) for path in ("processors", f"readers/{node}", f"audit/{node}")]
    everything = json.dumps([made, shown, again, problem, others]) + alert_store.log
    assert "hush" not in everything
    assert secret not in everything
    assert SECRET not in everything


def test_410_disables_until_it_is_declared_again(api, node, receiver):
    receiver.statuses["/hook"] = 410
    hooked(api, node, receiver, "/hook")
    api.publish(f"{node}/in/a", "1")
    assert destination(api, node, lambda each: each["state"] == "disabled")["backlog"] == 1
    del receiver.statuses["/hook"]
    hooked(api, node, receiver, "/hook")
    assert receiver.next_taken("/hook").json["type"] == "alert.firing"


def test_loopback_is_refused_unless_the_operator_allows_it(new_store, receiver):
    api = Api.of(new_store(), "alice")
    api.publish("n/in", "1")
    with refused("forbidden", "--webhook-allow"):
        alert(api, "n", where="value > 0", notify=[{"webhook": receiver.url("/hook")}])
    with refused("forbidden", "--webhook-allow"):
        api.put("processors/w", {"kind": "webhook", "from": "n/in", "url": receiver.url("/hook")})
    alert(api, "n", where="value > 0", notify=[{"webhook": receiver.url("/hook", "localhost")}])
    refusal = destination(api, "n", lambda each: each["last_error"])["last_error"]
    assert "localhost is not a public address" in refusal
    assert not receiver.waiting["/hook"]


def test_https_needs_a_trusted_certificate(new_store, api, node, tmp_path):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=receiver"
    extensions = "-addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE"
    files = ["-keyout", key, "-out", certificate]
    subprocess.run(["openssl", *request.split(), *extensions.split(), *files], check=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    trusting = new_store(flags=ALLOW_LOOPBACK, env={"SSL_CERT_FILE": str(certificate)})
    with Receiver(tls) as receiver:
        outcomes = []
        for each in (api, Api.of(trusting, "alice")):
            hooked(each, node, receiver, "/hook")
            outcomes += each.post(f"alerts/{node}", {"action": "test"})["destinations"]
        assert "certificate" in outcomes[0]["last_error"]
        assert outcomes[1]["state"] == "ok"
        assert len(receiver.waiting["/hook"]) == 1


def test_a_webhook_forwards_each_matching_item_in_order(api, node, receiver):
    api.create(f"{node}/in", kind="collection")
    receiver.statuses["/hook"] = 500
    definition = {"kind": "webhook", "from": f"{node}/in", "where": "value != 3"}
    secret = api.put(f"processors/{node}", definition | {"url": receiver.url("/hook")})["secret"]
    api.batch(f"{node}/in", [{"node": f"{node}/in/{n % 2}", "content": str(n)} for n in range(50)])
    first = receiver.next("/hook")
    info = status(api, node, lambda info: info["state"] == "failing", "its failure")
    assert (info["secret"], info["destinations"][0]["backlog"]) == (None, 50)
    del receiver.statuses["/hook"]
    taken = [receiver.next_taken("/hook") for _ in range(49)]
    assert taken[0].id == first.id
    values = [request.verified(secret)["data"]["attributes"]["value"] for request in taken]
    assert values == [n for n in range(50) if n != 3]
    info = status(api, node, lambda info: info["lag"] == 0, "its bookmark")
    assert (info["state"], info["destinations"][0]["state"]) == ("running", "ok")


def test_the_command_line(alert_store, api, node, receiver):
    cli = Shell(alert_store)
    cli("publish", node, "7")
    flags = ("--where", "value > 5", "--webhook", receiver.url("/hook"), "--to", f"{node}-out")
    secret = cli("alert", "add", node, node, *flags).split()[-1]
    assert receiver.next("/hook").verified(secret)["data"]["value"] == 7
    cli("alert", "ack", node)
    assert f"{node} is 7" in cli("alert", "list")
    assert cli.json("alert", "list")[0]["acknowledged_by"] == api.jid
    cli("alert", "mute", node, "2h")
    assert "firing, muted" in cli("alert", "list")
    assert "sent" in cli("alert", "test", node)
    receiver.statuses["/hook"] = 404
    assert "1 destination" in cli.fails(FAILED, "alert", "test", node)
    assert "answered 404" in cli.run("alert", "list")[1]
    cli("alert", "delete", node)

    flags = ("--from", node, "--webhook", receiver.url("/all"), "--format", "ntfy")
    cli("processor", "put", node, *flags)
    cli("publish", node, "8")
    assert receiver.next("/all").body.startswith(f"{node}: 8\n".encode())
