"""The neighbours of the system under test, as the trials use them."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from iwf.base.clock import Clock
from iwf.base.net import Address, Datagrams, Receiver, UdpSocket
from iwf.base.side import Side
from iwf.lab.campaign import voice
from iwf.lab.campaign.declaration import Declaration, Part, links
from iwf.lab.campaign.leg import Floor, Leg
from iwf.lab.campaign.script import Script, Until, pause
from iwf.lab.campaign.station import Connect, Station
from iwf.lab.campaign.trace import Packet, Role, Trace
from iwf.lab.terminal import Terminal
from iwf.mcx.dialect import FEATURE_TAGS, info_of
from iwf.media.sdp.profiles import load_codecs
from iwf.media.settings import MediaSettings
from iwf.sip.message import Request, Response
from iwf.sip.multipart import Content
from iwf.sip.requests import Envelope, OutgoingRequest
from iwf.sip.server_transaction import ServerTransaction
from iwf.sip.session import Profile
from iwf.sip.transport import Hop

_FLOOR_DELAY = 0.05
_QUIET = 0.15  # seconds without SIP after which a trial is over
_CALL_ID = re.compile(rb"(?i)\n(?:call-id|i)[ \t]*:\s*(\S+)")
_HEARTBEAT = re.compile(rb"(?i)\ncseq[ \t]*:\s*[0-9]+\s+OPTIONS")


@dataclass
class Sent:
    response: Response | None = None

    @property
    def accepted(self) -> bool:
        return self.response is not None and self.response.status < 300


class Bench:
    """Whoever owns it starts the stations' transports. Raises ConfigError and TlsError."""

    def __init__(
        self,
        declared: Declaration,
        part: Part,
        clock: Clock,
        datagrams: Datagrams,
        connect: Connect,
    ) -> None:
        self.declared, self.part, self.clock = declared, part, clock
        self.packets: list[Packet] = []  # of the whole campaign
        self.ask: Callable[[str], None] = lambda request: None  # the operator
        self._datagrams = datagrams
        self._codecs = load_codecs(
            MediaSettings.model_validate({"srtp": "required" if declared.frmcs.srtp else "off"}),
            {Side.GSMR: declared.gsmr.codecs, Side.FRMCS: declared.frmcs.codecs},
            Path(),
        )
        for side in Side:  # making it would stall the first call
            voice.phrase(side)
        self._last_sip = 0.0
        self._owners: dict[bytes, Trace] = {}
        self.begin(Trace(""))
        self.stations: list[Station] = []
        self._by_role: dict[Role, Station] = {}
        places: dict[tuple[Side, Address], dict[Role, Hop]] = {}
        roles = list(Role) if part is Part.IWF else [Role.MCPTT, Role.MCDATA]
        for role, keys in zip(roles, links(declared, part), strict=True):
            here, there = (str(declared.value(key)) for key in keys)
            if here and there:
                places.setdefault((role.side, Hop.parse(here)[1:]), {})[role] = Hop.parse(there)
        for (side, place), system in places.items():
            link = declared.gsmr if side is Side.GSMR else declared.frmcs
            self._add(Station(clock, connect, place, system, link, self._record, self.note))

    def _add(self, station: Station) -> None:
        self.stations.append(station)
        self._by_role |= dict.fromkeys(station.roles, station)
        station.handlers["INVITE"] = lambda transaction: self._invited(station, transaction)
        station.handlers["MESSAGE"] = self._messaged
        station.handlers["PUBLISH"] = lambda transaction: transaction.reply(200)

    # A trial's round

    def begin(self, trace: Trace) -> None:
        self.trace = trace
        self.legs: list[Leg] = []
        self.messages: list[Request] = []
        self.cancellations: list[Sent] = []  # of alerts
        # Until a trial says how to take them, calls are refused, and messages accepted.
        self.on_call: Callable[[Leg], None] = Leg.hang_up
        self.on_message: Callable[[ServerTransaction], None] = lambda taken: taken.reply(200)
        self.on_clear: list[Callable[[], object]] = []  # ends what the trial has raised

    def clear(self) -> Script:
        """Ends all that goes on, and waits until the system has nothing more to say."""
        self.trace.judged, self.on_call = len(self.trace.packets), Leg.hang_up
        for undo in self.on_clear:
            undo()
        for leg in self.legs:
            leg.hang_up()
        yield pause(0.02)
        alive = any(packet.inbound for packet in self.trace.packets)
        yield self.until(lambda: not alive or self._settled())
        if alive and not all(sent.accepted for sent in self.cancellations):
            self.ask("The alert's cancellation was not accepted. Make sure that the REC is over.")

    def _settled(self) -> bool:
        ended = all(leg.session.over for leg in self.legs)
        answered = all(sent.response for sent in self.cancellations)
        return ended and answered and self.clock.now() - self._last_sip >= _QUIET

    def until(self, condition: Callable[[], object], share: float = 1.0) -> Until:
        return Until(condition, share * self.declared.timing.patience)

    def note(self, text: str) -> None:
        if text not in self.trace.notes:
            self.trace.notes.append(text)

    def incoming(self, side: Side) -> list[Leg]:
        return [leg for leg in self.legs if leg.side is side and leg.invite]

    def new_id(self) -> str:
        return self.stations[0].endpoint.new_id()

    # Towards the system

    def call(self, role: Role, uri: str, sender: str, content: Content, floor: bool = False) -> Leg:
        leg = self._leg(self._by_role[role], floor)
        leg.dial(Envelope(role, uri, sender), content)
        self.legs.append(leg)
        return leg

    def send(self, role: Role, uri: str, sender: str, content: Content) -> Sent:
        def done(response: Response) -> None:
            sent.response = response

        sent, endpoint = Sent(), self._by_role[role].endpoint
        OutgoingRequest(endpoint, "MESSAGE", Envelope(role, uri, sender), content, done)
        return sent

    def _leg(self, station: Station, floor: bool) -> Leg:
        side, serves = station.roles[0].side, self.part is Part.IWF
        tags = "" if side is Side.GSMR else FEATURE_TAGS + ";isfocus" * serves
        profile = Profile(station.settings, f"session-{self.new_id()}", tags)
        sockets = _MediaSockets(self._datagrams, self.clock, station.roles, self._record)
        terminal = Terminal(self.clock, sockets, station.place[0])
        leg = Leg(station, side, self._codecs, terminal, profile)
        if floor:
            leg.floor = Floor(leg, lambda then: self.clock.call_later(_FLOOR_DELAY, then), serves)
        return leg

    # From the system

    def _invited(self, station: Station, transaction: ServerTransaction) -> None:
        request = transaction.request
        group = station.roles[0].side is Side.FRMCS and info_of(request).session_type != "private"
        leg = self._leg(station, group and b"m=application" in request.body)
        try:
            leg.take(transaction)
        except Exception as error:
            self.note(f"The campaign could not take an INVITE: {error}.")
            raise
        self.legs.append(leg)
        self.on_call(leg)

    def _messaged(self, transaction: ServerTransaction) -> None:
        self.messages.append(transaction.request)
        self.on_message(transaction)

    def _record(self, packet: Packet) -> None:
        self.packets.append(packet)
        call_id = None if packet.media else _CALL_ID.search(packet.data)
        if not packet.media and _HEARTBEAT.search(packet.data):
            return
        # What comes late belongs to the round that began its call.
        trace = self._owners.setdefault(call_id[1], self.trace) if call_id else self.trace
        trace.packets.append(packet)
        if not packet.media and trace is self.trace:
            self._last_sip = self.clock.now()


@dataclass(frozen=True)
class _MediaSockets:
    datagrams: Datagrams
    clock: Clock
    roles: tuple[Role, ...]
    record: Callable[[Packet], None]

    def bind(self, address: Address, receiver: Receiver) -> UdpSocket:
        return _MediaSocket(self, address, receiver)

    def keep(self, inbound: bool, source: Address, destination: Address, data: bytes) -> None:
        now = self.clock.wall()
        self.record(Packet(now, self.roles, inbound, source, destination, data, media=True))


class _MediaSocket:
    def __init__(self, sockets: _MediaSockets, address: Address, receiver: Receiver) -> None:
        def received(data: bytes, source: Address) -> None:
            sockets.keep(True, source[:2], self.address, data)
            receiver(data, source)

        self._sockets, self._socket = sockets, sockets.datagrams.bind(address, received)
        self.address = self._socket.address

    def send(self, data: bytes, destination: Address) -> None:
        self._sockets.keep(False, self.address, destination, data)
        self._socket.send(data, destination)

    def close(self) -> None:
        self._socket.close()
