"""One address at which the campaign speaks SIP. It records all that passes."""

from collections.abc import Callable, Mapping

from iwf.base.clock import Clock
from iwf.base.net import Address
from iwf.lab.campaign.declaration import Link
from iwf.lab.campaign.trace import Packet, Role
from iwf.sip.digest import Credentials
from iwf.sip.endpoint import Endpoint
from iwf.sip.peers import Peers
from iwf.sip.receiver import Handler, Receiver
from iwf.sip.settings import SideSettings, SipSettings
from iwf.sip.transport import Failed, Hop, Transport

Connect = Callable[[SideSettings, Peers], Transport]
AGENT = "campaign.invalid"


class Station:
    """`system` has the address that each of its roles sends to."""

    def __init__(
        self,
        clock: Clock,
        connect: Connect,
        place: Address,
        system: Mapping[Role, Hop],
        link: Link,
        record: Callable[[Packet], None],
        note: Callable[[str], None],
    ) -> None:
        self.place = place
        self.roles = tuple(system)
        transports = {hop.transport for hop in system.values()}
        if transports == {"udp"}:  # a large request may still come over TCP (RFC 3261 18.1.1)
            transports.add("tcp")
        listen = [str(Hop(transport, *place)) for transport in sorted(transports, reverse=True)]
        self.settings = SideSettings.model_validate({"listen": listen, "tls": link.tls})
        self._peers = Peers({role: [hop] for role, hop in system.items()}, link.allow)
        self._clock, self._record, self._note = clock, record, note
        self.transport = connect(self.settings, self._peers)
        self.endpoint = Endpoint(clock, self, self._peers, SipSettings.model_validate({}), AGENT)
        if link.username:
            self.endpoint.credentials = Credentials(link.username, link.password.get_secret_value())
        self.handlers: dict[str, Handler] = {}
        self._receiver = Receiver(self.endpoint, self.handlers)

    def receive(self, data: bytes, source: Hop) -> None:
        if not self._peers.knows(source.host):
            self._note(f"A message from {source.host} was refused, as allow does not list it.")
        elif data.strip(b"\r\n\0 "):
            self._keep(data, source, inbound=True)
        self._receiver.receive(data, source)

    def send(self, data: bytes, hop: Hop, failed: Failed | None = None) -> None:
        def not_sent(why: str) -> None:
            self._note(f"A message could not be sent to {hop}: {why}.")
            if failed:
                failed(why)

        try:
            self._keep(data, self._peers.address_of(hop), inbound=False)
        except OSError as error:
            self._note(f"A message could not be sent to {hop}: {error}.")
        self.transport.send(data, hop, not_sent)

    def local(self, hop: Hop) -> Address:
        return self.transport.local(hop)

    def connected(self, hop: Hop) -> bool:
        return self.transport.connected(hop)

    def _keep(self, data: bytes, hop: Hop, *, inbound: bool) -> None:
        here, there = self.place, (hop.host, hop.port)
        ends = (there, here) if inbound else (here, there)
        self._record(Packet(self._clock.wall(), self.roles, inbound, *ends, data, hop.transport))
