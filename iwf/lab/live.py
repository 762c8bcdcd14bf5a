"""The simulated networks on real sockets."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable, Collection, Mapping

from iwf.base.net import Address, Datagrams, Receiver, UdpSocket
from iwf.base.side import Side
from iwf.config import Config
from iwf.lab.lab import Lab
from iwf.lab.script import Script, Until, expect, play
from iwf.lab.station import IWF, Site, Station
from iwf.lab.switches import Switches
from iwf.server.transport.loop import LoopClock, LoopDatagrams
from iwf.server.transport.sockets import SipSockets
from iwf.sip.multipart import NO_CONTENT
from iwf.sip.requests import Envelope, OutgoingRequest
from iwf.sip.transport import Hop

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
) -> AsyncIterator[Lab]:
    """Raises LabError or ListenError."""
    loop = asyncio.get_running_loop()
    datagrams: Datagrams = LoopDatagrams(loop)
    if media_tap:
        datagrams = TappedDatagrams(datagrams, media_tap)
    lab = Lab(Site(config, LoopClock(loop), datagrams, SipSockets), sides, places, switches)
    async with contextlib.AsyncExitStack() as stack:
        for station in lab.stations:
            assert isinstance(station.transport, SipSockets)
            await station.transport.start(station.receive)
            stack.push_async_callback(station.transport.stop)
        yield lab


async def run(lab: Lab, script: Script) -> None:
    """Raises what the scenario raises."""
    outcome: asyncio.Future[Exception | None] = asyncio.get_running_loop().create_future()
    play(lab.clock, script, lambda error: None if outcome.done() else outcome.set_result(error))
    if error := await outcome:
        raise error


def iwf_answers(station: Station) -> Script:
    statuses: list[int] = []
    envelope = Envelope(IWF, f"sip:{station.site.config.settings.domains.iwf}", "sip:lab.example")
    OutgoingRequest(
        station.endpoint, "OPTIONS", envelope, NO_CONTENT, lambda r: statuses.append(r.status)
    )
    yield Until(f"the IWF answers at {station.iwf}", lambda: statuses)
    expect(statuses == [200], f"the IWF at {station.iwf} serves {station.place}: {statuses[0]}")
