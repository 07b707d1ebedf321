"""The manual's way from a server's own pubsub to the store, on stock configurations."""

import asyncio
from types import SimpleNamespace

import pytest

from tests.cli.shell import DENIED, USAGE, Shell
from tests.harness import DOMAIN, PASSWORD, SECRET
from tests.harness.servers import documented
from tests.harness.stanzas import DISCO_INFO, DISCO_ITEMS, refused, tag, text_of
from tests.harness.stock import StockEjabberd, StockProsody, replace_once
from tests.http.api import Api
from tests.stock.conftest import edit_ejabberd, edit_prosody
from tests.xmpp.node import Node

OLD = f"pubsub.{DOMAIN}"


def hand_over(server, text):
    if isinstance(server, StockProsody):
        component = documented("attach.md", "lua")[-1].replace("example.org", DOMAIN)
        return (
            text.partition(f'\nComponent "{OLD}"')[0] + "\n" + component.replace("SECRET", SECRET)
        )
    text = replace_once(text, f"context.{DOMAIN}:", f"{OLD}:")
    return replace_once(text, "  mod_pubsub:\n", documented("attach.md", "yaml")[-1])


async def pubsub_services(client):
    listed = await client.iq("get", tag("query", xmlns=DISCO_ITEMS), to=DOMAIN)
    jids = [item.get("jid") for item in listed.findall(".//{*}item")]
    infos = [await client.request("get", tag("query", xmlns=DISCO_INFO), to=jid) for jid in jids]
    service = ".//{*}identity[@category='pubsub'][@type='service']"
    return [info.get("from") for info in infos if info.find(service) is not None]


def account(name):
    return SimpleNamespace(bare=f"{name}@{DOMAIN}")


@pytest.mark.timeout(600)
@pytest.mark.parametrize("kind", ["prosody", "ejabberd"])
async def test_a_service_is_copied_and_replaced(kind, new_store, connect):
    edits = [edit_prosody if kind == "prosody" else edit_ejabberd]

    def edit(text):
        for each in edits:
            text = each(text)
        return text

    with (StockProsody if kind == "prosody" else StockEjabberd)(slots=1, edit=edit) as server:
        old = SimpleNamespace(server=server, domain=OLD)
        owner, reader = await connect(old, "sensor"), await connect(old, "reader")
        news, diary = Node(owner, "urn:example:news/today"), Node(owner, "diary")
        shown = {"itemreply": "publisher"} if kind == "ejabberd" else {}
        await news.create(title="News", max_items=9, **shown)
        await diary.create(access_model="whitelist")
        await news.affiliate(reader, "publisher")
        await news.affiliate(account("troll"), "outcast")
        await news.by(reader).subscribe()
        for name, client in [("z", owner), ("a", reader), ("m", owner)]:
            await news.by(client).publish(name, f'"{name}"')
        await diary.publish("secret")
        await news.named("taken").create()

        store = new_store(flags=["--admin", f"admin@{DOMAIN}"])
        api, shell = Api.of(store, "admin"), Shell(store, "admin")
        api.publish("taken", "ours")
        shell.env["CTXSTORE_XMPP_PASSWORD"] = PASSWORD
        command = ["migrate", OLD, "--server", server.client_address, "--jid"]

        def migrate(*flags, jid=owner.bare, shell=shell):
            [report] = shell.json(*command, jid, *flags)
            counts = [report[x] for x in ("nodes", "items", "affiliations", "subscriptions")]
            return counts, {(x["node"], x["what"]) for x in report["not_copied"]}

        assert migrate("--dry-run")[0] == [2, 4, 4, 1]
        assert store.http("admin").get("/api/v1/nodes/diary").status_code == 404
        counts, omitted = migrate()
        assert counts == [2, 4, 4, 1]
        assert ("taken", "the node: the store has another of this name") in omitted
        no_time = (news.name, "the time of 3 items, which the service does not tell")
        assert (no_time in omitted) == (kind == "prosody")
        items = shell.items(news.name)
        assert [item["time"] < item["published"] for item in items] == [kind == "ejabberd"] * 3
        assert migrate()[0] == [0, 0, 0, 0]

        api.patch("nodes/diary", {"access_model": "whitelist"})
        await diary.configure(access_model="open")
        await diary.affiliate(reader, "member")
        await news.publish("m", "changed")
        await news.publish("b", "new")
        assert migrate()[0] == [0, 2, 0, 0]

        # An account that cannot see the bans gets no open node.
        other = Shell(new_store(flags=store.flags), "admin")
        other.env["CTXSTORE_XMPP_PASSWORD"] = PASSWORD
        stranger, models = server.register("stranger"), []
        for jid in (stranger, owner.bare, stranger):
            migrate(jid=jid, shell=other)
            models.append(Api.of(other.store, "admin").get("nodes/diary")["access_model"])
        assert models == ["whitelist", "open", "open"]

        for client in (owner, reader):
            await client.close()
        await asyncio.to_thread(server.stop)
        edits.append(lambda text: hand_over(server, text))
        await asyncio.to_thread(server.start)
        store.server, store.xmpp_address, store.domain = server, server.component_address, OLD
        await asyncio.to_thread(store.restart)
        owner, reader = await connect(store, "sensor"), await connect(store, "reader")
        assert await pubsub_services(reader) == [OLD]
        news = news.by(owner)
        found = [(x.get("id"), x.get("publisher"), text_of(x)) for x in await news.items()]
        assert found == [
            ("z", owner.bare, '"z"'),
            ("a", reader.bare, '"a"'),
            ("m", owner.bare, "changed"),
            ("b", owner.bare, "new"),
        ]
        config = await news.config()
        assert (config["title"], config["max_items"], config["collection"]) == ("News", "9", "")
        assert await news.affiliations() == {
            owner.bare: "owner",
            reader.bare: "publisher",
            account("troll").bare: "outcast",
        }
        with refused("not-allowed", "closed-node"):
            await diary.by(reader).items()
        await news.publish("live")
        await reader.expect(".//{*}item[@id='live']")
        owner.service = owner.bare
        assert await Node(owner, "urn:example:mood").publish("pep") == "pep"
        assert await Node(owner, "urn:example:mood").ids() == ["pep"]
        for client in (owner, reader):
            await client.close()


def test_migrating_takes_a_password_and_an_admin(stock_prosody, new_store):
    store = new_store(flags=["--admin", f"admin@{DOMAIN}"])
    jid = stock_prosody.register("nurse")
    command = ["migrate", OLD, "--jid", jid, "--server", stock_prosody.client_address]
    admin, wrong = Shell(store, "admin"), {"CTXSTORE_XMPP_PASSWORD": "wrong"}
    assert "CTXSTORE_XMPP_PASSWORD" in admin.fails(USAGE, *command)
    assert "its password" in admin.fails(DENIED, *command, env=wrong)
    assert "admin's token" in Shell(store).fails(DENIED, *command, env=wrong)
    forged = store.http().post("/api/v1/items/a", params={"publisher": jid}, content="1")
    assert forged.status_code == 403
