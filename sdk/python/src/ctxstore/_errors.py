"""What can go wrong."""

from collections.abc import Mapping
from typing import Any


class Error(Exception):
    """The base of this package's exceptions. Bad arguments raise ValueError or TypeError."""


class StoreError(Error):
    """The store refused a request. Programs read `code`, people read `detail`."""

    def __init__(self, problem: Mapping[str, Any]) -> None:
        super().__init__(dict(problem))
        #: The HTTP status.
        self.status: int = problem.get("status", 0)
        #: Such as `invalid_filter`. It is empty if a proxy answered in place of the store.
        self.code: str = problem.get("code", "")
        self.detail: str = problem.get("detail", "")
        #: The place of the fault in a filter, in characters from 0.
        self.position: int | None = problem.get("position")
        #: The item of a batch that is at fault, from 1.
        self.line: int | None = problem.get("line")
        #: Where a deleted node has moved.
        self.redirect: str | None = problem.get("redirect")

    def __str__(self) -> str:
        return f"{self.detail} ({self.code or self.status})"


class UnauthenticatedError(StoreError):
    """The token is missing, unknown, expired or revoked."""


class ForbiddenError(StoreError):
    """The account or its token lacks the right, or a quota is used up."""


class NotFoundError(StoreError):
    """There is no such node, item, subscription or token."""


class ConflictError(StoreError):
    """The request contradicts what exists."""


class UnavailableError(Error):
    """The store was out of reach, or could not serve, for as long as the client retries."""

    def __init__(self, message: str, maybe_applied: bool = False) -> None:
        super().__init__(message)
        #: Whether the store may have carried out the request all the same.
        self.maybe_applied = maybe_applied


class OutboxError(Error):
    """The outbox is full, in use or cannot be written. The item was not accepted."""


_STATUS_BY_CODE = {"forbidden": 403, "not_found": 404, "node_not_found": 404}
_BY_STATUS = {
    401: UnauthenticatedError,
    403: ForbiddenError,
    404: NotFoundError,
    409: ConflictError,
}


def from_problem(problem: Mapping[str, Any]) -> StoreError:
    # The refusal of one node among many has a code but no status.
    problem = {"status": _STATUS_BY_CODE.get(problem.get("code", ""), 0), **problem}
    return _BY_STATUS.get(problem["status"], StoreError)(problem)
