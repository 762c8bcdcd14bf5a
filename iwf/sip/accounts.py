"""The digest accounts of one side: its own, and those of the borders that have theirs."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from iwf.sip.borders import HOME
from iwf.sip.digest import Authenticator, Credentials
from iwf.sip.settings import DigestSettings


class Account(NamedTuple):
    settings: DigestSettings | None = None
    credentials: Credentials | None = None
    authenticator: Authenticator | None = None


def accounts_of(
    digests: Mapping[str, DigestSettings],
    before: Mapping[str, Account],
    realm: str,
    now: Callable[[], float],
) -> dict[str, Account]:
    """One that has not changed is kept, so that its nonces stay valid through a reload."""
    accounts = {HOME: Account()}
    for name, digest in digests.items():
        kept = before.get(name)
        accounts[name] = kept if kept and kept.settings == digest else _open(digest, realm, now)
    return accounts


def _open(digest: DigestSettings, realm: str, now: Callable[[], float]) -> Account:
    credentials = authenticator = None
    if digest.username and digest.password:
        credentials = Credentials(digest.username, digest.password.get_secret_value())
    if digest.peer_username and digest.peer_password:
        users = {digest.peer_username: digest.peer_password.get_secret_value()}
        authenticator = Authenticator(digest.realm or realm, users, now, digest.algorithms)
    return Account(digest, credentials, authenticator)
