"""Who may do and read what, written down from docs/model.md and from nothing in the server.

A change raises `Forbidden` if the store must refuse it, perhaps after altering the model in part.
"""

from dataclasses import dataclass, field

READING = {"owner", "publisher", "member"}
PUBLISHING = {"owner", "publisher", "publish-only"}
ANYONE = "an account that holds nothing"


class Forbidden(Exception):
    pass


def require(condition):
    if not condition:
        raise Forbidden


@dataclass(eq=False)
class Node:
    name: str
    parent: "Node | None"
    is_leaf: bool
    open: bool
    private: bool = False
    has_items: bool = False
    affiliations: dict = field(default_factory=dict)
    #: The account that owns it only because it created it.
    creator: str | None = None
    #: What has fed a processor's target: nodes, and for each deleted one its last readers.
    sources: list = field(default_factory=list)
    derived: bool = False

    @property
    def path(self):
        """From the top down to itself."""
        return [*(self.parent.path if self.parent else []), self]

    @property
    def ward(self):
        return next((each for each in self.path if each.private), None)

    def roles(self, account):
        held = [each.affiliations[account] for each in self.path if account in each.affiliations]
        decisive = next((role for role in held if role in ("owner", "outcast")), None)
        return {decisive} if decisive else set(held)

    def owned_by(self, account):
        return "owner" in self.roles(account)

    def may_grant(self, account):
        return (self.ward or self).owned_by(account) and self.passes_sources(account)

    def passes_sources(self, account):
        given = self.affiliations.get(account) in READING and account != self.creator
        return given or all(
            account in source if isinstance(source, set) else source.read_by(account)
            for source in self.sources
        )

    def read_by(self, account):
        roles = self.roles(account)
        is_open = self.open and not self.ward and not roles
        return (is_open or bool(roles & READING)) and self.passes_sources(account)


@dataclass
class Model:
    accounts: list
    nodes: dict = field(default_factory=dict)

    def below(self, node):
        return [each for each in self.nodes.values() if node in each.path[:-1]]

    def check(self):
        """What every change must leave true."""
        for node in self.nodes.values():
            require(any(node.owned_by(account) for account in self.accounts))
            if node.private:
                reserved = [x for x in self.nodes.values() if x.name.startswith(f"{node.name}/")]
                require(all(node in each.path for each in reserved))

    def create(self, actor, name, parent, is_leaf):
        parent = self.nodes.get(parent)
        require(not parent or parent.roles(actor) & PUBLISHING)
        node = self.nodes[name] = Node(name, parent, is_leaf, open=not parent or parent.open)
        if not node.ward:
            node.affiliations[actor], node.creator = "owner", actor
        return node

    def publish(self, actor, name):
        require(self.nodes[name].roles(actor) & PUBLISHING)
        self.nodes[name].has_items = True

    def affiliate(self, actor, name, account, role):
        node = self.nodes[name]
        only_takes = role == "outcast" or (
            role == "none" and node.affiliations.get(account) != "outcast"
        )
        require(node.owned_by(actor) if only_takes else node.may_grant(actor))
        had_owner = "owner" in node.affiliations.values()
        node.affiliations[account] = role
        if role == "none":
            del node.affiliations[account]
        if had_owner and node.ward in (None, node):
            require("owner" in node.affiliations.values())
        if account == node.creator and (actor != account or role != "owner"):
            node.creator = None

    def set_access(self, actor, name, is_open):
        node = self.nodes[name]
        require(node.owned_by(actor) and (not is_open or node.passes_sources(actor)))
        if node.ward and is_open and not node.open:
            require(node.may_grant(actor))
        if node.read_by(actor):
            node.sources, node.derived = [], False
        node.open = is_open

    def set_private(self, actor, name, private):
        node = self.nodes[name]
        require(node.owned_by(actor) if private else node.may_grant(actor))
        if private and not node.ward:
            self._drop_creators(self.below(node))
        node.private = private

    def move(self, actor, name, parent):
        node, parent = self.nodes[name], self.nodes.get(parent)
        require(node.owned_by(actor))
        require(not parent or (parent.roles(actor) & PUBLISHING and node not in parent.path))
        old, new = node.parent and node.parent.ward, parent and parent.ward
        if old or new:
            require(all(ward.owned_by(actor) for ward in (old, new) if ward))
        before = {account: node.roles(account) for account in self.accounts}
        node.parent = parent
        if old and not new:
            self._close(node)
        if new and old is not new:
            self._drop_creators([node, *self.below(node)])
        kept = {"outcast"} if old else set()
        if not any(node.owned_by(account) for account in self.accounts):
            kept.add("owner")
        for account, roles in before.items():
            if roles & kept and node.roles(account) != roles:
                [node.affiliations[account]] = roles

    def delete(self, actor, name, recursive):
        node = self.nodes[name]
        require(node.owned_by(actor))
        gone = [node, *(self.below(node) if recursive else [])]
        limits = {x: self._outlasting(x.sources, gone, x) for x in self.nodes.values()}
        for each, sources in limits.items():
            each.sources = sources
            if each.parent is node and not recursive:
                self._inherit(each, node)
                if node.ward is node:
                    self._close(each)
                each.parent = node.parent
        for each in gone:
            del self.nodes[each.name]

    def route(self, actor, source, name, parent):
        """Copies the items of one leaf to another, which it creates if need be."""
        source = self.nodes[source]
        require(source.read_by(actor))
        if name not in self.nodes:
            target = self.create(actor, name, parent, is_leaf=True)
            target.derived = True
            target.open = target.open and source.read_by(ANYONE)
        self.publish(actor, name)
        if self.nodes[name].derived:
            self.nodes[name].sources.append(source)

    def _outlasting(self, sources, gone, target):
        """A deleted source leaves its own sources, and if it kept anyone out, its named readers."""
        left = [source for source in sources if source not in gone]
        for source in (source for source in sources if source in gone):
            left += self._outlasting(source.sources, gone, target)
            barred = any(source.roles(x) and not source.roles(x) & READING for x in self.accounts)
            if barred or not source.read_by(ANYONE):
                named = (x for x in self.accounts if source.roles(x) or target.roles(x))
                left.append({x for x in named if source.read_by(x)})
        return left

    @staticmethod
    def _drop_creators(nodes):
        for node in nodes:
            node.affiliations.pop(node.creator, None)
            node.creator = None

    @staticmethod
    def _close(node):
        node.private, node.open = not node.is_leaf, node.open and not node.is_leaf

    @staticmethod
    def _inherit(node, parent):
        for account in parent.affiliations:
            roles = node.roles(account)
            node.affiliations[account] = roles.pop() if len(roles) == 1 else "publisher"
