"""One side's SIP identity, and the tables of its transactions and dialogs."""

import random
from typing import Protocol

from iwf.base.clock import Clock
from iwf.base.net import host_port
from iwf.sip.client_transaction import ClientTransaction
from iwf.sip.message import Header, Request
from iwf.sip.multipart import Content
from iwf.sip.peers import Peers
from iwf.sip.server_transaction import ServerTransaction
from iwf.sip.settings import SipSettings
from iwf.sip.transaction_table import TransactionTable
from iwf.sip.transport import Hop, Transport

DialogId = tuple[str, str, str]  # Call-ID, local tag, remote tag
ALLOW: Header = ("Allow", "INVITE, ACK, CANCEL, BYE, PRACK, UPDATE, INFO, MESSAGE, OPTIONS")
ACCEPT: Header = ("Accept", "application/sdp, multipart/mixed")
SUPPORTED: Header = ("Supported", "100rel, timer, resource-priority")


class DialogUser(Protocol):
    def receive_request(self, transaction: ServerTransaction) -> None: ...

    def receive_ack(self, ack: Request) -> None: ...


def answer_options(transaction: ServerTransaction) -> None:
    transaction.reply(200, Content([ALLOW, SUPPORTED, ACCEPT]))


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
        self._seeded = rng is not None
        self._ids: list[str] = []  # drawn many at a time, as each draw is a system call
        self._shed_tag = b""
        self.client_transactions: dict[tuple[str, str], ClientTransaction] = {}
        self.transactions = TransactionTable(clock, lambda: self.settings.t1)
        self.dialogs: dict[DialogId, DialogUser] = {}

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
