"""Seeded random histories over both frontends, checked after each step against `model.py`.

`CTXSTORE_SEEDS=200` tries that many histories in place of the usual few.
"""

import copy
import os
import random
from collections import Counter

import pytest

from tests.http.api import Api
from tests.privacy.frontends import OverHttp, OverXmpp
from tests.privacy.model import READING, Forbidden, Model
from tests.processors.support import status

SEEDS = range(int(os.environ.get("CTXSTORE_SEEDS", 3)))
STEPS = 60
WEIGHTS = {
    "create": 5,
    "publish": 1,
    "grant": 4,
    "revoke": 2,
    "set_private": 3,
    "set_access": 2,
    "move": 3,
    "delete": 1,
    "route": 3,
}


class History:
    """Every item holds the text `tag`, and every name begins with it."""

    def __init__(self, seed, tag, users):
        self.chance, self.tag, self.users = random.Random(seed), tag, users
        self.model = Model(list(users))
        self.steps = []

    def pick(self, condition=lambda node: True):
        found = [name for name, node in self.model.nodes.items() if condition(node)]
        return self.chance.choice(found) if found else None

    def actor(self, name):
        """Mostly an owner, so that most steps change something."""
        owners = [x for x in self.users if name and self.model.nodes[name].owned_by(x)]
        return self.chance.choice(
            owners if owners and self.chance.random() < 0.7 else [*self.users]
        )

    def collection(self):
        """Or the root, as None."""
        return self.pick(lambda node: not node.is_leaf) if self.chance.random() < 0.85 else None

    def new_name(self, parent):
        """Mostly under the parent's prefix. A name without one can move anywhere."""
        prefix = self.chance.choice([parent, parent, parent, None, None, self.collection()])
        return f"{prefix}/{len(self.steps)}" if prefix else f"{self.tag}-{len(self.steps)}"

    async def do(self, actor, change, arguments, request):
        """Makes the change in the model and in the store, which must both allow or refuse it."""
        user = self.chance.choice(self.users[actor])
        self.steps.append(f"{actor} over {user.via}: {change}{arguments}")
        changed = copy.deepcopy(self.model)
        try:
            getattr(changed, change)(actor, *arguments)
            changed.check()
        except Forbidden:
            self.steps[-1] += " is refused"
            with pytest.raises(user.error) as caught:
                await request(user)
            # A random change can break several rules at once, and the model does not rank them.
            assert user.is_for_a_rule(caught.value), caught.value
            return False
        await request(user)
        self.model = changed
        return True

    async def create(self):
        parent = self.collection()
        name, actor, is_leaf = self.new_name(parent), self.actor(parent), self.chance.random() < 0.6
        if (
            await self.do(
                actor,
                "create",
                (name, parent, is_leaf),
                lambda user: (user.create if is_leaf else user.create_collection)(
                    name, parent=parent
                ),
            )
            and is_leaf
        ):
            await self.publish(name, actor)

    async def publish(self, name=None, actor=None):
        if name := name or self.pick(lambda node: node.is_leaf):
            actor = actor or self.actor(name)
            await self.do(
                actor, "publish", (name,), lambda user: user.publish(name, None, self.tag)
            )

    async def affiliate(self, name, account, role):
        other = self.users[account][0]
        arguments = (name, account, role)
        await self.do(
            self.actor(name), "affiliate", arguments, lambda x: x.affiliate(name, other, role)
        )

    async def grant(self):
        roles = ["owner", "publisher", "publisher", "publish-only", "member", "member", "outcast"]
        if name := self.collection() or self.pick():
            await self.affiliate(name, self.chance.choice([*self.users]), self.chance.choice(roles))

    async def revoke(self):
        if name := self.pick(lambda node: node.affiliations):
            account = self.chance.choice(sorted(self.model.nodes[name].affiliations))
            await self.affiliate(name, account, "none")

    async def set_private(self):
        if name := self.collection():
            on = not self.model.nodes[name].private
            await self.do(
                self.actor(name), "set_private", (name, on), lambda x: x.configure(name, private=on)
            )

    async def set_access(self):
        if name := self.pick():
            model = self.chance.choice(["open", "whitelist"])
            await self.do(
                self.actor(name),
                "set_access",
                (name, model == "open"),
                lambda user: user.configure(name, access_model=model),
            )

    async def move(self):
        parent = self.collection()
        if name := self.pick(lambda node: (node.parent and node.parent.name) != parent):
            await self.do(
                self.actor(name), "move", (name, parent), lambda x: x.configure(name, parent=parent)
            )

    async def delete(self):
        if name := self.pick():
            arguments = (name, self.chance.random() < 0.3)
            await self.do(self.actor(name), "delete", arguments, lambda x: x.delete(*arguments))

    async def route(self):
        if not (source := self.pick(lambda node: node.has_items)):
            return
        parent = self.collection() if self.chance.random() < 0.5 else None
        target = f"{parent}/{len(self.steps)}" if parent else f"{self.tag}-{len(self.steps)}"
        if self.chance.random() < 0.3:
            # Only to a later node, so that no target feeds its own source.
            later = list(self.model.nodes)[list(self.model.nodes).index(source) + 1 :]
            target = self.pick(lambda node: node.derived and node.name in later) or target

        async def copy_once(user):
            await user.route(self.tag, source, target)
            status(user.api, self.tag, lambda x: x["stats"]["read"] and not x["lag"], "the route")
            user.api.delete(f"processors/{self.tag}")

        await self.do(self.actor(source), "route", (source, target, parent), copy_once)

    async def check(self):
        nodes = self.model.nodes.values()
        probed = self.pick(lambda node: node.has_items)
        for account, frontends in self.users.items():
            readable = {x.name for x in nodes if x.has_items and x.read_by(account)}
            for user in frontends:
                assert await user.leaves_with(self.tag) == readable, (account, user.via)
            if probed:
                await self.probe(self.chance.choice(frontends), account, self.model.nodes[probed])

    @staticmethod
    async def probe(user, account, leaf):
        if leaf.read_by(account):
            assert await user.ids(leaf.name)
            return
        roles = leaf.roles(account)
        reason = "forbidden" if roles and not roles & READING else "closed"
        with user.refused("missing" if leaf.ward and roles <= {"outcast"} else reason):
            await user.ids(leaf.name)


@pytest.mark.parametrize("seed", SEEDS)
async def test_who_reads_what(service, alice, bob, carol, node, seed):
    users = {
        name: [frontend(Api.of(service, client.bare), client) for frontend in (OverHttp, OverXmpp)]
        for name, client in {"alice": alice, "bob": bob, "carol": carol}.items()
    }
    history = History(seed, node, users)
    try:
        while len(history.steps) < STEPS:
            [step] = history.chance.choices(list(WEIGHTS), WEIGHTS.values())
            await getattr(history, step)()
            await history.check()
    finally:
        print("\n".join(history.steps).replace(node, "N"))
    outcomes = Counter(step.endswith("is refused") for step in history.steps)
    assert outcomes[False] > STEPS / 3 and outcomes[True] > 0
