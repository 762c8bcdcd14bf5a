"""A simulated group management server, which delivers each group's GMK (TS 24.481 6.3.13)."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from iwf.keys import exchange, group_documents
from iwf.keys.derive import Key, Purpose
from iwf.keys.fault import KeyFault
from iwf.keys.parameters import KeyParameters
from iwf.keys.ring import Keyring
from iwf.lab.secured_setup import first_gmk
from iwf.lab.station import Station
from iwf.mcx.dialect import info_of
from iwf.mcx.wire import resource_lists
from iwf.sip.dialog import Dialog
from iwf.sip.errors import RequestError
from iwf.sip.headers import number
from iwf.sip.message import Request
from iwf.sip.multipart import Content, Part, parts_of
from iwf.sip.server_transaction import ServerTransaction

_XCAP_ROOT = "https://gms.lab.example/"


@dataclass
class _Held:
    key: Key
    parameters: KeyParameters


class GroupManagement:
    def __init__(self, station: Station, ring: Keyring, identity: str) -> None:
        self.identity = identity
        self.refuse = None if ring.master else 404  # the status for every subscription
        self.min_expires = 0
        self.withholds = False  # its notifications have no key
        self.on_change: Callable[[], None] = lambda: None
        self.subscribers: dict[tuple[str, str], Dialog] = {}  # by group and user
        self._station = station
        self._clock = station.site.clock
        self._ring = ring
        self._expires = ""
        self._keys: dict[str, list[_Held]] = {}
        self._messages: dict[tuple[Key, KeyParameters, str], bytes] = {}
        station.handlers["SUBSCRIBE"] = self.receive_request

    def prepare(self, group: str, user: str) -> None:
        """Makes its I_MESSAGE now, so that no pairing holds up the lab during a call."""
        self._message(self._held(group)[0], user)

    def _held(self, group: str) -> list[_Held]:
        first = _Held(*first_gmk(self._ring, group))
        return self._keys.setdefault(group, [first])

    def keys_of(self, group: str) -> list[Key]:
        """The one that is in use comes first."""
        now, held = self._clock.wall(), self._held(group)[::-1]
        held.sort(key=lambda h: h.parameters.revoked or (h.parameters.activation or 0) > now)
        return [each.key for each in held]

    def change_key(self, group: str, after: float = 0.0, lifetime: float | None = None) -> Key:
        """Delivers a new key, which becomes active in `after` seconds."""
        start = int(self._clock.wall() + after)
        expiry = None if lifetime is None else int(start + lifetime)
        key = Key.new(Purpose.GMK, self._station.endpoint.rng.randbytes)
        self._held(group).append(_Held(key, KeyParameters(False, start, expiry, "", (group,))))
        self.on_change()  # its users open speech under it from now on
        self.notify(group)
        self._clock.call_later(start - self._clock.wall(), lambda: self.on_change())
        return key

    def revoke(self, group: str) -> None:
        """The key that is in use."""
        in_use = self.keys_of(group)[0]
        for held in self._held(group):
            if held.key == in_use:
                held.parameters = replace(held.parameters, revoked=True)
        self.notify(group)
        self.on_change()

    def forget(self, group: str, user: str) -> None:
        if dialog := self.subscribers.pop((group, user), None):
            del self._station.endpoint.dialogs[dialog.id]

    def receive_ack(self, ack: Request) -> None:
        """A subscription has none."""

    def receive_request(self, transaction: ServerTransaction) -> None:
        if self.refuse:
            raise RequestError(self.refuse, "100 subscriptions are refused")
        request, endpoint = transaction.request, self._station.endpoint
        selected = next(iter(resource_lists.read(parts_of(request))), "")
        group, user = group_documents.group_in(selected), info_of(request).calling_user_id
        if not (group and user):
            raise RequestError(404, "100 no such document")
        self._expires = request.get("Expires") or "3600"
        if (number(self._expires) or 0) < self.min_expires:
            raise RequestError(423, "too brief", headers=[("Min-Expires", str(self.min_expires))])
        if not request.to.tag:
            self.forget(group, user)
            self.subscribers[group, user] = dialog = Dialog.as_uas(endpoint, transaction)
            endpoint.dialogs[dialog.id] = self
        contact = endpoint.contact(transaction.source, "gms")
        transaction.reply(200, Content([("Expires", self._expires), contact]))
        self.notify(group)

    def notify(self, group: str) -> None:
        for (subscribed, user), dialog in self.subscribers.items():
            if subscribed == group:
                held = [] if self.withholds else self._held(group)
                messages = list(filter(None, (self._message(each, user) for each in held)))
                diff = group_documents.write_diff(_XCAP_ROOT, {group: messages})
                headers = [
                    ("Event", "xcap-diff"),
                    ("Subscription-State", f"active;expires={self._expires}"),
                    self._station.endpoint.contact(dialog.peer, "gms"),
                ]
                dialog.send("NOTIFY", Content(headers, [Part(group_documents.XCAP_DIFF, diff)]))

    def _message(self, held: _Held, user: str) -> bytes | None:
        name = held.key, held.parameters, user
        if name not in self._messages:
            try:
                self._messages[name] = exchange.make_message(
                    self._ring,
                    held.key,
                    self.identity,
                    user,
                    self._clock.wall(),
                    parameters=held.parameters,
                )
            except KeyFault:  # no KMS is known for that user
                return None
        return self._messages[name]
