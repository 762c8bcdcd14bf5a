"""One side's SIP identity, and the tables of its transactions and dialogs."""

import random
from collections.abc import Callable, Mapping
from typing import Protocol

from iwf.base.clock import Clock
from iwf.base.net import host_port
from iwf.sip.accounts import Account, accounts_of
from iwf.sip.body_guard import BodyGuard
from iwf.sip.borders import HOME
from iwf.sip.client_transaction import ClientTransaction
from iwf.sip.digest import Credentials
from iwf.sip.message import Header, Request
from iwf.sip.multipart import Content
from iwf.sip.peers import Peers
from iwf.sip.server_transaction import ServerTransaction
from iwf.sip.settings import BorderSettings, DigestSettings, SipSettings
from iwf.sip.transaction_table import TransactionTable
from iwf.sip.transport import Hop, Transport

DialogId = tuple[str, str, str]  # Call-ID, local tag, remote tag
ALLOW: Header = ("Allow", "INVITE, ACK, CANCEL, BYE, PRACK, UPDATE, INFO, MESSAGE, OPTIONS")
ACCEPT: Header = ("Accept", "application/sdp, multipart/mixed")
SUPPORTED: Header = ("Supported", "100rel, timer, resource-priority")
# Not in an INVITE, where it would ask the callee for preconditions that we have no use for.
_ALL_SUPPORTED: Header = ("Supported", f"{SUPPORTED[1]}, precondition")


class DialogUser(Protocol):
    def receive_request(self, transaction: ServerTransaction) -> None: ...

    def receive_ack(self, ack: Request) -> None: ...


def answer_options(transaction: ServerTransaction) -> None:
    transaction.reply(200, Content([ALLOW, _ALL_SUPPORTED, ACCEPT]))


class Endpoint:
    def __init__(
        self,
        clock: Clock,
        transport: Transport,
        peers: Peers,
        settings: SipSettings,
        agent: str,
        rng: random.Random | None = None,
    ) -> None:
        self.clock = clock
        self.transport = transport
        self.peers = peers
        self.settings = settings
        self.agent = agent  # names us in Warning headers
        self.rng = rng or random.SystemRandom()
        self.guard: BodyGuard | None = None
        self.has_credentials = False  # for any peer
        self.on_fault: Callable[[Exception], None] = lambda _: None  # in handling a message
        peers.wall = clock.wall
        self._accounts = {HOME: Account()}
        self._seeded = rng is not None
        self._ids: list[str] = []  # drawn many at a time, as each draw is a system call
        self._shed_tag = b""
        self.client_transactions: dict[tuple[str, str], ClientTransaction] = {}
        self.transactions = TransactionTable(clock, lambda: self.settings.t1)
        self.dialogs: dict[DialogId, DialogUser] = {}

    @property
    def ioi(self) -> str:
        return self.settings.ioi or self.agent

    def use_digest(
        self, digest: DigestSettings, borders: Mapping[str, BorderSettings] | None = None
    ) -> None:
        digests = {name: each.digest for name, each in (borders or {}).items() if each.digest}
        digests[HOME] = digest
        self._accounts = accounts_of(digests, self._accounts, self.agent, self.clock.now)
        self.has_credentials = any(account.credentials for account in self._accounts.values())

    @property
    def credentials(self) -> Credentials | None:
        """Those for the home network."""
        return self._accounts[HOME].credentials

    @credentials.setter
    def credentials(self, credentials: Credentials) -> None:
        home = self._accounts[HOME]._replace(credentials=credentials)
        self._accounts = self._accounts | {HOME: home}  # a copy of an endpoint has its own
        self.has_credentials = True

    def account(self, hop: Hop) -> Account:
        """Where networks share the address, the home network's, else the first by name."""
        accounts = self._accounts
        name = min(self.peers.borders_of(hop), default=HOME) if len(accounts) > 1 else HOME
        return accounts.get(name) or accounts[HOME]

    def new_id(self) -> str:
        if not self._seeded:
            self._ids = self._ids or self.rng.randbytes(512).hex(" ", 8).split()
            return self._ids.pop()
        return f"{self.rng.getrandbits(64):016x}"

    def shed_tag(self) -> str:
        """The To tag of refusals whose ACK is not worth reading."""
        self._shed_tag = self._shed_tag or self.new_id().encode()
        return self._shed_tag.decode()

    def via(self, hop: Hop) -> tuple[str, str]:
        """Our Via up to its parameters, and a new branch."""
        sent_by = host_port(self.transport.local(hop))
        return f"SIP/2.0/{hop.transport.upper()} {sent_by}", f"z9hG4bK{self.new_id()}"

    def contact(self, hop: Hop, user: str, params: str = "", sips: bool = False) -> Header:
        address = f"{user}@{host_port(self.transport.local(hop))}"
        if sips:
            return "Contact", f"<sips:{address}>{params}"
        transport = f";transport={hop.transport}" if hop.reliable else ""
        return "Contact", f"<sip:{address}{transport}>{params}"

    def is_shed(self, data: bytes) -> bool:
        """Whether it is the ACK of a shed INVITE."""
        tag = self._shed_tag
        return bool(tag) and data.startswith(b"ACK ") and b";tag=" + tag in data
