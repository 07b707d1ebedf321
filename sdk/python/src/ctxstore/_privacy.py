"""Who can read a node, who did, and off-boarding an account."""

from collections.abc import AsyncIterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from . import _models as models
from . import _times as times
from . import _wire as wire
from ._models import Affiliation, Reader, Subscription, Token
from ._transport import Request, Transport
from ._wire import Json, When


@dataclass(frozen=True, kw_only=True)
class AuditEntry:
    """One line of the audit trail."""

    time: datetime
    #: Who acted. None if it was done directly on the database.
    jid: str | None
    #: Such as `read`, `refused`, `affiliate`, `configure` or `delete`.
    action: str
    node: str | None
    #: `http`, `xmpp`, `processor` or `database`.
    via: str
    #: The id of the token that was used.
    token: str | None
    #: The account concerned, such as the one that got an affiliation.
    subject: str | None
    details: Mapping[str, Any]
    #: How many reads or refusals the entry stands for. The last of them was at `until`.
    count: int
    until: datetime | None


@dataclass(frozen=True, kw_only=True)
class Account:
    """All that an account holds."""

    jid: str
    admin: bool
    #: Its own, and those that they made for others.
    tokens: tuple[Token, ...]
    affiliations: tuple[Affiliation, ...]
    subscriptions: tuple[Subscription, ...]
    processors: tuple[str, ...]
    directory_entries: tuple[str, ...]
    #: The nodes that have no other owner.
    sole_owner_of: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class RemovedAccount(Account):
    """What an account held when it was removed."""

    #: The new owner of the nodes in `sole_owner_of`.
    handed_to: str
    warnings: tuple[str, ...]


def _holdings(data: Json) -> Json:
    return {
        "tokens": tuple(map(models.token, data["tokens"])),
        "affiliations": tuple(wire.build(Affiliation, entry) for entry in data["affiliations"]),
        "subscriptions": tuple(map(models.subscription, data["subscriptions"])),
        **{key: tuple(data[key]) for key in ("processors", "directory_entries", "sole_owner_of")},
    }


class Privacy:
    _transport: Transport

    async def readers(self, node: str) -> list[Reader]:
        """For owners: all that can read the node or anything below it, and why."""
        reply = await self._transport.get(wire.path("readers", node))
        return [wire.build(Reader, entry) for entry in reply["readers"]]

    async def audit(
        self,
        node: str | None = None,
        *,
        since: When | None = None,
        until: When | None = None,
        jid: str | None = None,
        action: str | None = None,
        limit: int | None = None,
    ) -> AsyncIterator[AuditEntry]:
        """For owners, the audit trail of a node and all below it; for admins, also the store's.

        The newest entry comes first, and pages are fetched as you iterate. `jid` keeps what that
        account did, and what concerned it.
        """
        path = wire.path("audit", node)
        query = wire.given(jid=jid, action=action) | times.between(since, until)
        async for entry in self._transport.pages(path, "entries", limit, **query):
            yield wire.build(AuditEntry, entry, "time", "until", details=entry.get("details") or {})

    async def account(self, jid: str) -> Account:
        """For admins: all that an account holds."""
        reply = await self._transport.get(wire.path("accounts", jid))
        return wire.build(Account, reply, **_holdings(reply))

    async def remove_account(self, jid: str, *, to: str | None = None) -> RemovedAccount:
        """For admins: takes away all that an account holds. What it published stays.

        The nodes that only it owned go to the account `to`, or else to you.
        """
        # A second attempt would report that the account held nothing.
        request = Request("DELETE", wire.path("accounts", jid), wire.query(to=to), repeatable=False)
        reply = await self._transport.call(request)
        warnings = tuple(reply["warnings"])
        return wire.build(RemovedAccount, reply, warnings=warnings, **_holdings(reply))
