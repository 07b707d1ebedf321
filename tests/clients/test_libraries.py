"""Client libraries that we did not write, used as their manuals say."""

import asyncio
import json
import subprocess
from pathlib import Path

import aioxmpp
import aioxmpp.connector
import aioxmpp.pubsub.xso

from tests.harness import PASSWORD, TIMEOUT, Prosody, Store, free_port, wait_until
from tests.harness.process import LOOPBACK, is_listening
from tests.harness.stock import self_signed


@aioxmpp.pubsub.xso.as_payload_class
class Note(aioxmpp.xso.XSO):
    TAG = ("urn:example:note", "note")
    text = aioxmpp.xso.Text(default="")


async def test_aioxmpp_configures_subscribes_publishes_and_reads(tmp_path):
    certificate = self_signed(tmp_path / "localhost", "localhost")
    tls = f'ssl = {{ key = "{certificate.with_suffix(".key")}", certificate = "{certificate}" }}\n'
    server = Prosody(slots=1, edit=lambda text: tls + text.replace('"ping"', '"ping", "tls"'))
    with server, Store(server) as store:
        client = aioxmpp.Client(
            aioxmpp.JID.fromstr(server.register("alice")),
            aioxmpp.make_security_layer(PASSWORD, no_verify=True),
            override_peer=[(LOOPBACK, server.client_port, aioxmpp.connector.STARTTLSConnector())],
        )
        pubsub, service = client.summon(aioxmpp.PubSubClient), aioxmpp.JID.fromstr(store.domain)
        heard = asyncio.Queue()
        pubsub.on_item_published.connect(lambda _jid, _node, item, **_: heard.put_nowait(item))
        async with client.connected():
            await pubsub.create(service, "news")
            form = aioxmpp.pubsub.xso.NodeConfigForm.from_xso(
                await pubsub.get_node_config(service, "news")
            )
            form.language.value, form.title.value = "de", "Neues"
            await pubsub.set_node_config(service, form.render_reply(), "news")
            config = store.http().get("/api/v1/nodes/news").json()
            assert (config["language"], config["title"]) == ("de", "Neues")

            await pubsub.subscribe(service, "news", subscription_jid=client.local_jid)
            note = Note()
            note.text = "hello"
            await pubsub.publish(service, "news", note, id_="first")
            assert (await asyncio.wait_for(heard.get(), TIMEOUT)).id_ == "first"
            [item] = (await pubsub.get_items(service, "news")).payload.items
            assert item.registered_payload.text == "hello"


def test_stanzajs_hears_events_and_pages():
    port = free_port()
    web = f'http_ports = {{ {port} }}\nhttp_interfaces = {{ "{LOOPBACK}" }}\nhttps_ports = {{}}\n'
    server = Prosody(slots=1, edit=lambda text: web + text.replace('"ping"', '"ping", "websocket"'))
    with server, Store(server) as store:
        wait_until(lambda: is_listening(port))
        account = [f"ws://{LOOPBACK}:{port}/xmpp-websocket", server.register("alice"), PASSWORD]
        command = ["node", Path(__file__).with_name("stanza.js"), *account, store.domain, "news"]
        done = subprocess.run(command, capture_output=True, text=True, timeout=2 * TIMEOUT)
    assert done.returncode == 0, done.stderr
    pages = [[0, 1, 2], [3, 4, 5], [6]]
    assert json.loads(done.stdout) == {"access": "open", "heard": "item0", "pages": pages}
