"""One simulated service domain's users: registration, authorisation and functional aliases."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import structlog

from iwf.lab.gateway.identity import IdentityServer
from iwf.lab.gateway.settings import Account, Service
from iwf.mcx.wire import ipcon, presence
from iwf.mcx.wire.ipcon import IpconInfo
from iwf.sip.dialog import Dialog
from iwf.sip.digest import Authenticator
from iwf.sip.endpoint import Endpoint
from iwf.sip.errors import RequestError
from iwf.sip.headers import number
from iwf.sip.message import Request
from iwf.sip.multipart import Content, parts_of
from iwf.sip.server_transaction import ServerTransaction
from iwf.sip.transport import Hop

log = structlog.get_logger()

_LONGEST = 3600  # seconds that anything is granted


@dataclass
class Publication:
    event: str
    until: float
    aliases: list[str] = field(default_factory=list)


@dataclass
class User:
    name: str
    account: Account
    contacts: dict[str, tuple[Hop, float]] = field(default_factory=dict)  # the newest last
    published: dict[str, Publication] = field(default_factory=dict)  # by entity tag
    token_ends: float = 0
    subscription: Dialog | None = None


class Registrar:
    def __init__(
        self,
        endpoint: Endpoint,
        service: Service,
        accounts: Mapping[str, Account],
        identity: IdentityServer,
    ) -> None:
        self.endpoint, self.service = endpoint, service
        self._accounts, self._identity, self._now = accounts, identity, endpoint.clock.wall
        self.restart()

    def restart(self) -> None:
        self.users = {a.sip_identity: User(name, a) for name, a in self._accounts.items()}
        passwords = {name: account.sip_password for name, account in self._accounts.items()}
        self._digest = Authenticator(self.service.realm, passwords, self.endpoint.clock.now)

    def contact_of(self, user: User) -> tuple[str, Hop] | None:
        """Where it can be invited, if it is registered and authorised."""
        now = self._now()
        live = [(uri, hop) for uri, (hop, until) in user.contacts.items() if until > now]
        published = any(
            p.event == "poc-settings" and p.until > now for p in user.published.values()
        )
        return live[-1] if live and published and user.token_ends > now else None

    def aliases_of(self, user: User) -> list[str]:
        return [a for p in user.published.values() if p.until > self._now() for a in p.aliases]

    def sender(self, transaction: ServerTransaction) -> User:
        """Known by the address from which it registered. Raises RequestError."""
        user = self.users.get(transaction.request.from_.uri)
        if user is None or not any(hop == transaction.source for hop, _ in user.contacts.values()):
            raise RequestError(404, ipcon.USER_UNKNOWN)
        return user

    def register(self, transaction: ServerTransaction) -> None:
        request = transaction.request
        name, user = self._digest.check(request), self.users.get(request.to.uri)
        if user is None or user.name != name:
            raise RequestError(403, "that identity is another user's")
        if request.contact is None or "+g.3gpp.mcdata.ipconn" not in request.contact.params:
            raise RequestError(400, "Contact lacks the feature tag of IPcon")
        uri, seconds, now = request.contact.uri, _granted(request), self._now()
        if uri not in user.contacts or not seconds:
            log.info(
                "registered" if seconds else "deregistered", user=name, realm=self.service.realm
            )
        user.contacts[uri] = transaction.source, now + seconds
        user.contacts = {uri: each for uri, each in user.contacts.items() if each[1] > now}
        bound = [
            ("Contact", f"<{uri}>;expires={round(until - now)}")
            for uri, (_, until) in user.contacts.items()
        ]
        transaction.reply(200, Content(bound))

    def publish(self, transaction: ServerTransaction) -> None:
        request, user = transaction.request, self.sender(transaction)
        event, etag = request.get("Event") or "", request.get("SIP-If-Match") or ""
        if event not in ("poc-settings", "presence"):
            raise RequestError(489, "the event is neither poc-settings nor presence")
        known = user.published.get(etag)
        if (etag or not request.body) and not (known and known.until > self._now()):
            raise RequestError(412, "no such publication")
        seconds, parts = _granted(request), parts_of(request)
        aliases = known.aliases if known else []
        if event == "poc-settings" and parts:
            holder = self._identity.holder(IpconInfo.read(parts).access_token)
            if holder is None or holder[0] != user.name:
                raise RequestError(403, "101 service authorisation failed")
            user.token_ends = holder[1]
        elif seconds and user.token_ends <= self._now():
            raise RequestError(403, "101 service authorisation failed")
        elif parts:
            aliases = [a for a in presence.read_aliases(parts) or () if a in user.account.aliases]
        user.published.pop(etag, None)
        if seconds:
            etag = self.endpoint.new_id()
            user.published[etag] = Publication(event, self._now() + seconds, aliases)
        transaction.reply(200, Content([("SIP-ETag", etag), ("Expires", str(seconds))]))
        if event == "presence" and (parts or not seconds):
            self._notify(user)

    def subscribe(self, transaction: ServerTransaction) -> None:
        user = self.sender(transaction)
        user.subscription = Dialog.as_uas(self.endpoint, transaction)
        contact = self.endpoint.contact(transaction.source, "mcdata")
        transaction.reply(200, Content([contact, ("Expires", "4294967295")]))
        self._notify(user)

    def _notify(self, user: User) -> None:
        if dialog := user.subscription:
            active = dict.fromkeys(self.aliases_of(user), presence.ACTIVATED)
            headers = [self.endpoint.contact(dialog.peer, "mcdata"), ("Event", "presence")]
            headers.append(("Subscription-State", "active;expires=4294967295"))
            dialog.send(
                "NOTIFY",
                Content(
                    headers, [presence.write_aliases(user.account.service_id, "server", active)]
                ),
            )


def _granted(request: Request) -> int:
    asked = number(request.get("Expires"))
    return _LONGEST if asked is None else min(asked, _LONGEST)
