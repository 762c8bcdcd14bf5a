"""A call as a short text ladder: GSM-R on the left, the IWF in the middle, FRMCS on the right."""

from collections.abc import Callable
from functools import partial

from iwf.base.net import Address
from iwf.base.side import Side
from iwf.lab.lab import Lab
from iwf.lab.message_words import describe_message
from iwf.lab.secured import revealed
from iwf.lab.station import Station
from iwf.mapping.address import Address as Identity
from iwf.mcx.dialect import info_of
from iwf.mcx.wire import criteria, resource_lists
from iwf.server.transport.sockets import SipSockets
from iwf.sip.errors import SipSyntaxError
from iwf.sip.message import Request, Response, parse
from iwf.sip.multipart import parts_of

_WIDTH = 42
HEADING = f"{'':8}{'GSM-R':<{_WIDTH}}{'IWF':<{_WIDTH - 2}}FRMCS"
_ROUTINE = ("ACK", "PRACK", "OPTIONS")


class Ladder:
    def __init__(self, lab: Lab, show: Callable[[str], None]) -> None:
        self._clock = lab.clock
        self._show = show
        self._start = lab.clock.now()
        self._stations = lab.stations
        self._seen: set[bytes] = set()
        for side, network in lab.networks.items():
            network.on_trace = partial(self._rung, side)
        for station in lab.stations:
            if isinstance(station.transport, SipSockets):
                station.transport.taps.append(partial(self._tapped, station))

    def begin(self) -> None:
        self._start = self._clock.now()
        self._show(HEADING)

    def datagram(self, data: bytes, source: Address, to: Address) -> None:
        """A tap for a network in memory."""
        for station in self._stations:
            if station.place[1:] in (source, to):
                self._tapped(station, data, source, to, "udp")

    def _tapped(self, station: Station, data: bytes, source: Address, to: Address, _: str) -> None:
        if data in self._seen:
            return
        self._seen = {data} if len(self._seen) > 1000 else self._seen | {data}
        try:
            text = _describe(revealed(station, parse(data)))
        except SipSyntaxError:
            text = "malformed message"
        if text:
            # On a connection only the end that listens has its configured port.
            self._rung(station.side, text, to == station.place[1:] or source == station.iwf[1:])

    def _rung(self, side: Side, text: str, from_iwf: bool) -> None:
        text = "".join(c if c.isprintable() else "?" for c in text)[: _WIDTH - 6]
        label, blank = f" {text} ", " " * _WIDTH
        if from_iwf == (side is Side.FRMCS):
            arrow = f"-{label}".ljust(_WIDTH - 1, "-") + ">"
        else:
            arrow = "<" + f"-{label}".ljust(_WIDTH - 1, "-")
        left, right = (arrow, blank) if side is Side.GSMR else (blank, arrow)
        self._show(f"{self._clock.now() - self._start:6.2f} |{left}|{right}|")


def _describe(message: Request | Response) -> str | None:
    method = message.cseq.method
    if method in _ROUTINE:
        return None
    if isinstance(message, Response):
        routine = message.status == 100 or (method != "INVITE" and message.status < 300)
        return None if routine else f"{message.status} {message.phrase}"
    info = info_of(message)
    if info.alert_ind_rcvd:
        return None
    if info.alert_ind is not None:
        return f"MESSAGE alert {'raised' if info.alert_ind else 'cancelled'}"
    if method == "MESSAGE" and (words := describe_message(message)):
        return f"MESSAGE {words}"
    if method != "INVITE" or message.to.tag:
        return f"re-{method}" if method == "INVITE" else method
    if info.criteria:
        call_type = (criteria.read(info.criteria).call_type or "").removeprefix("FRMCS_CT_")
        return f"INVITE ad hoc {call_type}"
    called = info.request_uri or next(iter(resource_lists.read(parts_of(message))), message.uri)
    return f"INVITE {Identity.parse(called).user}"
