"""Tells who asks: the holder of the token, an account, or a person whom the provider knows."""

import asyncio
import hmac
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from iwf.config.accounts import ANYONE, TOKEN_HOLDER, Account, AccountsError, hashed, read_accounts
from iwf.config.roles import Role, with_included
from iwf.server.admin.access import Person, RefusedError
from iwf.server.admin.setup import Setup

if TYPE_CHECKING:
    from iwf.server.admin.oidc import Provider

_DISK_TIME = 0.5
_NO_TOKEN = "the token is missing or wrong; send Authorization: Bearer <token>"
_Found = tuple[object, list[Account] | None, str | None]  # the file's stamp, its accounts, a fault


class People:
    """Make it within the loop."""

    def __init__(
        self,
        setup: Setup,
        set_alarm: Callable[[str, str | None], object],
        note: Callable[[dict[str, Any]], object],
    ) -> None:
        self._set_alarm, self._note = set_alarm, note
        self._provider: Provider | None = None
        self._found: _Found | None = None
        self._disk = ThreadPoolExecutor(1, "accounts")
        self._looking: asyncio.Future[_Found] | None = None
        self.reconfigure(setup)

    def reconfigure(self, setup: Setup) -> None:
        self._setup = setup
        if self._provider and self._provider.settings != setup.oidc:
            self._provider.close()
            self._provider = None
        if not setup.oidc:
            self._set_alarm("oidc", None)
        elif not self._provider:
            from iwf.server.admin.oidc import Provider

            self._provider = Provider(
                setup.oidc, setup.base, lambda why: self._set_alarm("oidc", why)
            )

    @property
    def locked(self) -> bool:
        """A file of accounts locks the API even if it is empty or damaged."""
        return self._setup.locked or self._found is None or self._found[1:] != (None, None)

    async def look(self) -> None:
        """For each request, so that a change holds from the next one. A hung disk holds up none."""
        if self._looking is None:
            loop = asyncio.get_running_loop()
            self._looking = loop.run_in_executor(
                self._disk, _read, self._setup.accounts, self._found
            )
            self._looking.add_done_callback(self._take)
        await asyncio.wait([self._looking], timeout=_DISK_TIME)

    def _take(self, looked: "asyncio.Future[_Found]") -> None:
        before, self._found, self._looking = self._found, looked.result(), None
        _, accounts, fault = self._found
        self._set_alarm("accounts", fault and f"no account is accepted: {fault}")
        if before and before[1] != accounts:  # by a command, or by an editor
            old, new = set(before[1] or ()), set(accounts or ())
            self._note(
                {
                    "event": "accounts changed",
                    "added": {each.name: each.roles for each in new - old},
                    "removed": sorted(each.name for each in old - new),
                    "open_to_anyone": not self.locked,
                }
            )

    async def identify(self, authorization: str | None, certificate: str | None) -> Person:
        """A token that is given decides, even beside a certificate. Raises RefusedError."""
        if not self.locked:
            return Person(ANYONE, frozenset(Role), "none")
        accounts = (self._found and self._found[1]) or []
        scheme, _, token = (authorization or "").partition(" ")
        if scheme.lower() != "bearer" or not (token := token.strip()):
            for account in accounts:
                if certificate and account.certificate == certificate:
                    return _person(account, "certificate")
            raise RefusedError(401, _NO_TOKEN)
        if self._setup.token and hmac.compare_digest(token.encode(), self._setup.token.encode()):
            return Person(TOKEN_HOLDER, frozenset(Role), "token")
        digest = hashed(token)
        for account in accounts:
            if hmac.compare_digest(digest, account.token_sha256 or ""):
                return _person(account, "account")
        if self._provider and token.count(".") == 2:
            return await self._provider.person(token)
        raise RefusedError(401, _NO_TOKEN)


def _person(account: Account, proof: str) -> Person:
    person = Person(account.name, with_included(account.roles), proof)
    if account.expires and account.expires <= datetime.now(UTC):
        raise RefusedError(401, f"the account expired on {account.expires:%Y-%m-%d}", person)
    return person


def _read(path: Path, before: _Found | None) -> _Found:
    try:
        found = path.stat()
        stamp: object = path, found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns
    except OSError:
        stamp = None
    if stamp and before and before[0] == stamp and not before[2]:
        return before
    try:
        return stamp, read_accounts(path), None
    except AccountsError as error:
        return stamp, None, str(error)
