"""Access lists and tokens."""

from collections.abc import Mapping
from datetime import datetime, timedelta, timezone
from typing import Any, Literal

from . import _models as models
from . import _wire as wire
from ._models import Affiliation, Identity, NewToken, Token
from ._transport import Request, Transport, json_request

Standing = Literal["owner", "publisher", "publish-only", "member", "outcast", "none"]


class Access:
    _transport: Transport

    async def affiliations(self, node: str | None = None) -> list[Affiliation]:
        """For owners, a node's access list. Without a node, your own affiliations."""
        reply = await self._transport.get(wire.path("affiliations", node))
        return [wire.build(Affiliation, entry) for entry in reply["affiliations"]]

    async def set_affiliations(
        self, node: str, changes: Mapping[str, Standing]
    ) -> list[Affiliation]:
        """For owners: sets the affiliations of these JIDs, and returns the whole list."""
        request = json_request("PATCH", wire.path("affiliations", node), changes)
        reply = await self._transport.call(request)
        return [wire.build(Affiliation, entry) for entry in reply["affiliations"]]

    async def me(self) -> Identity:
        """The account and the token that this client uses."""
        reply = await self._transport.get("me")
        return wire.build(Identity, reply, token=models.token(reply["token"]))

    async def create_token(
        self,
        label: str | None = None,
        *,
        subtree: str | None = None,
        access: Literal["full", "read", "publish"] = "full",
        expires: datetime | timedelta | None = None,
        jid: str | None = None,
    ) -> NewToken:
        """Creates a token, perhaps limited to a subtree. Only an admin may name another `jid`.

        It ends no later than this client's token, and is revoked with it.
        """
        if isinstance(expires, timedelta):
            expires = datetime.now(timezone.utc) + expires
        body = wire.given(label=label, subtree=subtree, access=access, expires=expires, jid=jid)
        reply = await self._transport.call(json_request("POST", "tokens", body, repeatable=False))
        return wire.build(NewToken, reply, "created", "expires", admin=False, secret=reply["token"])

    async def tokens(self, jid: str | None = None) -> list[Token]:
        """Your tokens, or for an admin those of `jid`."""
        return list(map(models.token, (await self._transport.get("tokens", jid=jid))["tokens"]))

    async def revoke_token(self, id: str) -> None:
        """Revokes a token with those that it made, which ends their streams."""
        await self._transport.delete(wire.path("tokens", id))

    async def sign_in_link(self) -> str:
        """A link that signs a browser in to your account, once."""
        return str((await self._transport.call(Request("POST", "sign-in-links")))["url"])

    async def server(self) -> Mapping[str, Any]:
        """The store's `version`, `xmpp_domain` and other public facts."""
        return await self._transport.get("server")
