"""The simulated networks on real sockets."""

import asyncio
import contextlib
import socket
from collections.abc import AsyncIterator, Callable, Collection, Mapping
from functools import cache
from pathlib import Path

from iwf.base.net import Address, Datagrams, Receiver, UdpSocket
from iwf.base.side import Side
from iwf.config import Config
from iwf.lab.lab import Lab
from iwf.lab.script import Script, Until, expect, play
from iwf.lab.station import IWF, LabError, Site, Station
from iwf.lab.switches import Switches
from iwf.server.transport.loop import LoopClock, LoopDatagrams
from iwf.server.transport.sockets import SipSockets
from iwf.server.transport.tls import TlsError
from iwf.sip.multipart import NO_CONTENT
from iwf.sip.requests import Envelope, OutgoingRequest
from iwf.sip.settings import TlsSettings
from iwf.sip.transport import Hop, is_ip_address

Tap = Callable[[bytes, Address, Address], None]


class _TappedSocket:
    def __init__(self, inner: Datagrams, address: Address, receiver: Receiver, tap: Tap) -> None:
        def received(data: bytes, source: Address) -> None:
            tap(data, source, self.address)
            receiver(data, source)

        self._socket = inner.bind(address, received)
        self._tap = tap
        self.address = self._socket.address

    def send(self, data: bytes, destination: Address) -> None:
        self._tap(data, self.address, destination)
        self._socket.send(data, destination)

    def close(self) -> None:
        self._socket.close()


class TappedDatagrams:
    def __init__(self, inner: Datagrams, tap: Tap) -> None:
        self._inner, self._tap = inner, tap

    def bind(self, address: Address, receiver: Receiver) -> UdpSocket:
        return _TappedSocket(self._inner, address, receiver, self._tap)


@contextlib.asynccontextmanager
async def live_lab(
    config: Config,
    sides: Collection[Side] = tuple(Side),
    places: Mapping[Side, Hop] | None = None,
    media_tap: Tap | None = None,
    switches: Switches | None = None,
    certificates: Path | None = None,
) -> AsyncIterator[Lab]:
    """`certificates` is a folder with those of the peers. Raises LabError or ListenError."""
    loop = asyncio.get_running_loop()
    datagrams: Datagrams = LoopDatagrams(loop)
    if media_tap:
        datagrams = TappedDatagrams(datagrams, media_tap)
    tls = {side: own for side in sides if (own := _peers_tls(config, side, certificates))}
    site = Site(config, LoopClock(loop), datagrams, SipSockets, tls=tls, locate=_located)
    try:
        lab = Lab(site, sides, places, switches)
    except TlsError as error:
        raise LabError(f"the lab's certificate cannot be used (see --tls): {error}") from None
    async with contextlib.AsyncExitStack() as stack:
        for station in lab.stations:
            assert isinstance(station.transport, SipSockets)
            await station.transport.start(station.receive)
            stack.push_async_callback(station.transport.stop)
        yield lab


def _peers_tls(config: Config, side: Side, folder: Path | None) -> TlsSettings | None:
    """Without a folder the lab shows the IWF's own certificate, which does on one machine."""
    if (own := config.settings.side(side).tls) is None:
        return None
    base = config.path.parent
    certificate, key, ca = base / own.certificate, base / own.key, base / own.ca
    if folder:
        name = side if (folder / f"{side}.crt").exists() else "lab"
        certificate, key = folder / f"{name}.crt", folder / f"{name}.key"
        ca = folder / "ca.crt" if (folder / "ca.crt").exists() else ca
    # The lab dials the address of the IWF's listener, which its certificate need not name.
    files = {"certificate": certificate, "key": key, "ca": ca}
    return TlsSettings.model_validate(files | {"verify_name": False})


@cache
def _located(place: Hop) -> Hop:
    """A name that cannot be looked up stays, and so does a service that needs DNS SRV."""
    if is_ip_address(place.host) or not place.port:
        return place
    try:
        found = socket.getaddrinfo(place.host, place.port, type=socket.SOCK_DGRAM)
    except OSError:
        return place
    return place._replace(host=str(min(found, key=lambda entry: entry[0])[4][0]))


async def run(lab: Lab, script: Script) -> None:
    """Raises what the scenario raises."""
    outcome: asyncio.Future[Exception | None] = asyncio.get_running_loop().create_future()
    play(lab.clock, script, lambda error: None if outcome.done() else outcome.set_result(error))
    with contextlib.closing(script):  # if we are cancelled, it must dial no more
        if error := await outcome:
            raise error


def iwf_answers(station: Station) -> Script:
    statuses: list[int] = []
    envelope = Envelope(IWF, f"sip:{station.site.config.settings.domains.iwf}", "sip:lab.example")
    OutgoingRequest(
        station.endpoint, "OPTIONS", envelope, NO_CONTENT, lambda r: statuses.append(r.status)
    )
    hint = ", and trusts the lab's certificate (see --tls)" * (station.place.transport == "tls")
    yield Until(f"the IWF answers at {station.iwf}", lambda: statuses)
    serves = f"the IWF runs at {station.iwf} and serves {station.place}{hint}"
    expect(statuses == [200], f"{serves}, but OPTIONS got {statuses[0]}")
