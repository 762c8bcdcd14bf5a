"""The simulated service domains, without I/O. They share their users and their identity server."""

import copy
import random
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

from iwf.base.clock import Clock
from iwf.base.net import Address, Datagrams, Receiver, UdpSocket
from iwf.gateway import refusals
from iwf.gateway.signalling import ExtendedReceiver
from iwf.lab.gateway.bridge import Bridge
from iwf.lab.gateway.identity import IdentityServer
from iwf.lab.gateway.registrar import Registrar, User
from iwf.lab.gateway.settings import DomainSettings, Faults
from iwf.mcx.wire import ipcon, resource_lists
from iwf.mcx.wire.ipcon import IpconInfo
from iwf.sip.endpoint import Endpoint
from iwf.sip.errors import RequestError
from iwf.sip.multipart import Content, parts_of
from iwf.sip.peers import Peers
from iwf.sip.requests import Envelope
from iwf.sip.server_transaction import ServerTransaction
from iwf.sip.transport import Hop, Receive

_REFUSALS = {
    "not-bound": refusals.NOT_BOUND,
    "timeout": refusals.TIMED_OUT,
    "unreachable": (408, "the callee does not answer"),
    "not-allowed": refusals.NOT_ALLOWED,
    "declined": (603, "declined"),
}


class ServiceDomain:
    def __init__(
        self,
        settings: DomainSettings,
        clock: Clock,
        datagrams: Datagrams,
        endpoints: Mapping[str, Endpoint],
    ) -> None:
        self.faults = Faults.model_validate({})
        self.identity = IdentityServer(clock, settings.users, lambda: self.faults)
        self.registrars = {
            name: Registrar(endpoints[name], service, settings.users, self.identity)
            for name, service in settings.domains.items()
        }
        self.bridges: set[Bridge] = set()
        self.tap: Callable[[bytes, Address, Address], None] | None = None  # as packets arrive
        self._settings, self._clock, self._datagrams = settings, clock, datagrams
        self._host, self._port = str(settings.address), settings.last_port
        self._random = random.Random(1)

    def receiver(self, name: str) -> Receive:
        registrar = self.registrars[name]
        others = {
            "REGISTER": registrar.register,
            "PUBLISH": registrar.publish,
            "SUBSCRIBE": registrar.subscribe,
        }
        receiver = ExtendedReceiver(registrar.endpoint, partial(self._invited, registrar), others)

        def receive(data: bytes, source: Hop) -> None:
            if name not in self.faults.silent:
                receiver.receive(data, source)

        return receive

    def restart(self) -> None:
        """Forgets everything, and tells nobody."""
        for bridge in list(self.bridges):
            bridge.forget()
        self.identity.restart()
        for registrar in self.registrars.values():
            registrar.restart()

    def reachable(self) -> list[tuple[Registrar, User]]:
        everyone = ((r, user) for r in self.registrars.values() for user in r.users.values())
        return [(registrar, user) for registrar, user in everyone if registrar.contact_of(user)]

    def _invited(self, home: Registrar, invite: ServerTransaction) -> None:
        request, caller = invite.request, home.sender(invite)
        if home.contact_of(caller) is None:
            raise RequestError(404, ipcon.USER_UNKNOWN)
        parts = parts_of(request)
        info, targets = IpconInfo.read(parts), resource_lists.read(parts)
        ours = (
            request.uri == home.service.mcdata and request.get("P-Preferred-Service") == ipcon.ICSI
        )
        if not ours or info.request_type != ipcon.REQUEST_TYPE or len(targets) != 1:
            raise RequestError(403, "it is no request for IP connectivity with one user")
        if self.faults.refuse:
            raise RequestError(*_REFUSALS[self.faults.refuse])
        if info.to_alias == "true":
            holders = [user for r, user in self.reachable() if targets[0] in r.aliases_of(user)]
            if not holders:
                raise RequestError(403, "145 unable to determine called party")
            invite.reply(
                300, Content((), [IpconInfo(request_uri=holders[0].account.service_id).part()])
            )
            return
        found = [pair for pair in self.reachable() if pair[1].account.service_id == targets[0]]
        if not found or (contact := found[-1][0].contact_of(found[-1][1])) is None:
            raise RequestError(480, "the callee is not registered")
        there = found[-1][0]
        endpoint = copy.copy(there.endpoint)  # whose only peer is the callee
        endpoint.peers = Peers({"callee": [contact[1]]}, there.service.allow)
        info = replace(info, request_uri=targets[0], calling_user_id=caller.account.service_id)
        self.bridges.add(bridge := Bridge(self, self._host, self.bridges.discard))
        envelope = Envelope("callee", contact[0], there.service.mcdata)
        bridge.connect(
            (home.endpoint, home.service), invite, (endpoint, there.service), envelope, info
        )

    def bind(self, receiver: Receiver) -> UdpSocket | None:
        if not self._settings.relay:
            return None
        first, last, why = self._settings.first_port, self._settings.last_port, ""
        for _ in range(last - first + 1):
            self._port = self._port + 1 if self._port < last else first
            try:
                return self._datagrams.bind((self._host, self._port), receiver)
            except OSError as error:
                why = str(error)
        raise RequestError(500, f"the relay has no port left: {why}")

    def forward(
        self, data: bytes, source: Address, sockets: tuple[UdpSocket, UdpSocket], to: Address
    ) -> None:
        faults, (near, far) = self.faults, sockets
        if self.tap:
            self.tap(data, source, near.address)
        too_big = len(data) + (48 if ":" in self._host else 28) > faults.mtu
        if too_big or (faults.loss and self._random.random() < faults.loss):
            return
        if faults.delay:
            self._clock.call_later(faults.delay, lambda: far.send(data, to))
        else:
            far.send(data, to)
