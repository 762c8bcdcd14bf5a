"""Runs a capture through the real core in memory, or against a running IWF."""

import asyncio
import contextlib
import dataclasses
import itertools
import random
import secrets
import socket
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path

from iwf.base.clock import VirtualClock
from iwf.base.net import Address, VirtualNetwork
from iwf.base.side import Side
from iwf.capture.captured import Captured
from iwf.capture.reader import CaptureError
from iwf.capture.replay.leg import packet_pile
from iwf.capture.replay.peer import Post
from iwf.capture.replay.player import PATIENCE, Player
from iwf.capture.replay.result import Result
from iwf.capture.replay.roles import Named
from iwf.capture.replay.shelf import Pile, Shelf
from iwf.capture.replay.transcript import Transcript
from iwf.capture.report import Scenes, write_capture_report
from iwf.capture.traffic import Traffic, counted
from iwf.config import Config
from iwf.lab.lab import Lab
from iwf.lab.live import TappedDatagrams
from iwf.lab.stand_in import StandIn
from iwf.lab.station import LabError, Site, Station
from iwf.lab.virtual import VirtualIwf, start_stations, virtual_site
from iwf.media.settings import SideMedia
from iwf.server.transport.loop import LoopClock, LoopDatagrams
from iwf.server.transport.sockets import SipSockets
from iwf.sip.memory import DatagramTransport
from iwf.sip.transport import Hop, is_ip_address

_NETWORKS = {Side.GSMR: "192.0.2", Side.FRMCS: "198.51.100"}  # RFC 5737; in memory only
_ALONE = 6.0  # seconds that a call runs on after the capture, if the lab plays the other side


def in_memory(config: Config) -> Config:
    """The configuration with addresses of its own, so that no replay depends on a site's.

    Its SRTP keys follow the `random` module's seed: it is not for use on a real network.
    """
    settings, changes = config.settings, {}
    media = {}
    for side, network in _NETWORKS.items():
        peers = {
            role: [f"udp:{network}.2:{5060 + 1000 * index + n}" for n in range(len(hops))]
            for index, (role, hops) in enumerate(settings.side(side).peer_lists().items())
        }
        own = {"listen": [f"udp:{network}.1:5060"], "advertise": None, "allow": []}
        changes[side.value] = settings.side(side).with_peers(peers).model_copy(update=own)
        media[side.value] = SideMedia(address=f"{network}.1")
    moved = settings.media.model_copy(update=media)
    return dataclasses.replace(
        config,
        settings=settings.model_copy(update={**changes, "media": moved}),
        codecs=dataclasses.replace(config.codecs, settings=moved, random_bytes=random.randbytes),
    )


def tap_into(
    traffic: list[Captured] | Pile[Captured], wall: Callable[[], float]
) -> Callable[..., None]:
    def tap(data: bytes, source: Address, destination: Address, transport: str = "udp") -> None:
        traffic.append(Captured(len(traffic) + 1, wall(), source, destination, transport, data))

    return tap


def transcribe(traffic: Iterable[Captured], config: Config, named: Named, work: Path) -> Transcript:
    """Raises CaptureError if there is nothing to replay. `work` takes the decoded audio."""
    (work / "recorded").mkdir()
    transcript = Transcript(traffic, config, named, work / "recorded")
    if not transcript.legs:
        where = " at the addresses given" if named.iwf or named.peers else ""
        raise CaptureError(
            f"nothing to replay: it holds no INVITE or MESSAGE that begins a call{where}"
        )
    return transcript


def _replayed(traffic: Iterable[Captured], config: Config, named: Named, work: Path) -> Transcript:
    (work / "replayed").mkdir()
    return Transcript(traffic, config, named, work / "replayed")


def replay_offline(recorded: Transcript, config: Config, work: Path) -> Result:
    """Opens no socket. It seeds the `random` module, from which the media plane draws."""
    random.seed(0)
    clock, rng, config = VirtualClock(recorded.start), random.Random(0), in_memory(config)
    network, traffic = VirtualNetwork(clock), packet_pile(Shelf())
    network.delays = lambda *_: [0.0]
    network.taps.append(tap_into(traffic, clock.wall))

    settings = config.settings
    if not recorded.has_media:  # only signalling was captured, so silence is no fault
        settings = settings.model_copy(
            update={"media": settings.media.model_copy(update={"timeout": 0})}
        )
    VirtualIwf(dataclasses.replace(config, settings=settings), clock, network, rng)

    site = virtual_site(config, clock, network, rng)
    stations = [
        Station(site, side, role, place)
        for side in recorded.sides
        for role, places in config.settings.side(side).peer_lists().items()
        for place in places
    ]
    player = Player(recorded, clock, network, _posts(stations))
    for station in stations:
        assert isinstance(station.transport, DatagramTransport)
        station.transport.start(partial(player.receive, station.side, _post(station)))

    missing = next((side for side in Side if side not in recorded.sides), None)
    if missing:
        lab = Lab(site, [missing])
        lab.give_voices(recorded=False)
        start_stations(lab)
        StandIn(lab, missing, player).start()
    player.start()
    clock.advance(recorded.end - recorded.start + (_ALONE if missing else PATIENCE))

    peers = {(f"{net}.2", 0): side for side, net in _NETWORKS.items()}
    replayed = _replayed(traffic, config, Named(peers), work)
    replayed.start = recorded.start
    replayed.tapped = set(Side)
    return Result(recorded, replayed, missing, notes=_notes(recorded))


def _notes(recorded: Transcript) -> list[str]:
    severed = counted(len(recorded.severed), "call")
    note = f"Not replayed: {severed} whose start is not in the capture."
    return [*recorded.notes, *[note] * bool(recorded.severed)]


def report_on(capture: Path, config: Config, report: Path, scenes: Scenes = ()) -> None:
    """On the capture as it is. Each call is shown with the scene in which it began."""
    with capture.open("rb") as file, tempfile.TemporaryDirectory(prefix="iwf-report-") as work:
        transcript = Transcript(traffic := Traffic(file), config, Named(), Path(work))
        transcript.notes[:0] = traffic.warnings
        write_capture_report(report, capture.name, transcript, scenes)


def _post(station: Station) -> Post:
    return Post(station.transport, station.place, station.iwf)


def _posts(stations: Sequence[Station]) -> dict[Side, list[Post]]:
    posts: dict[Side, list[Post]] = {}
    for station in stations:
        posts.setdefault(station.side, []).append(_post(station))
    return posts


async def replay_live(
    recorded: Transcript,
    config: Config,
    targets: Mapping[Side, Hop],
    places: Mapping[Side, Hop],
    work: Path,
) -> Result:
    """Plays the peers of each side in `targets`, in real time. Raises LabError or OSError."""
    loop, traffic = asyncio.get_running_loop(), packet_pile(Shelf())
    clock, tap = LoopClock(loop), tap_into(traffic, time.time)
    datagrams = TappedDatagrams(LoopDatagrams(loop), tap)
    stations = []
    for side, target in targets.items():
        own = config.settings.side(side).model_copy(
            update={"listen": [str(target)], "advertise": None}
        )
        aimed = dataclasses.replace(config, settings=config.settings.model_copy(update={side: own}))
        site = Site(aimed, clock, datagrams, SipSockets)
        chosen = [places[side]] if side in places else _places(config, side, target)
        stations += [Station(site, side, "", place) for place in chosen]

    # The target's SDP says where its media goes, but it cannot lead us to a recorded host.
    ours = {target.host for target in targets.values()} | {s.place.host for s in stations}
    foreign = {end[0] for c in recorded.traffic for end in (c.source, c.destination)} - ours
    refused: set[str] = set()

    def may_send_to(host: str) -> bool:
        refused.update({host} & foreign)
        return host not in foreign

    salt = f"{secrets.token_hex(4)}-"
    player = Player(
        recorded, clock, datagrams, _posts(stations), salt=salt, may_send_to=may_send_to
    )
    async with contextlib.AsyncExitStack() as stack:
        for station in stations:
            assert isinstance(station.transport, SipSockets)
            station.transport.taps.append(tap)
            await station.transport.start(partial(player.receive, station.side, _post(station)))
            stack.push_async_callback(station.transport.stop)
        stack.callback(player.close)
        start = time.time()
        player.start()
        await asyncio.sleep(recorded.end - recorded.start + PATIENCE)
        heard = len(traffic)
        if player.hang_up():
            await asyncio.sleep(0.5)

    named = Named(
        {station.place[1:]: station.side for station in stations}
        | {target[1:]: side for side, target in targets.items()},
        [target[1:] for target in targets.values()],
    )
    replayed = _replayed(itertools.islice(traffic, heard), config, named, work)
    replayed.start = start
    notes = [
        f"No media was sent to {host}: it is an address in the capture." for host in sorted(refused)
    ]
    if not any(line.from_iwf for leg in replayed.legs for line in leg.lines):
        notes.append("The target sent nothing. Is it running, and does it take us for a peer?")
    target_names = ", ".join(map(str, targets.values()))
    return Result(recorded, replayed, target=target_names, notes=_notes(recorded) + notes)


def _places(config: Config, side: Side, target: Hop) -> list[Hop]:
    """The configured peers that are on this machine, or else any port that faces the target."""
    family = socket.AF_INET6 if ":" in target.host else socket.AF_INET
    with socket.socket(family, socket.SOCK_DGRAM) as probe:
        probe.connect((target.host, target.port))  # only asks for a route
        host = probe.getsockname()[0]
    firsts = [hops[0] for hops in config.settings.side(side).peer_lists().values() if hops]
    if places := [
        p._replace(transport=target.transport) for p in dict.fromkeys(firsts) if p.host == host
    ]:
        return places
    with socket.socket(
        family, socket.SOCK_STREAM if target.reliable else socket.SOCK_DGRAM
    ) as probe:
        probe.bind((host, 0))
        return [Hop(target.transport, host, probe.getsockname()[1])]


def resolved(target: Hop) -> Hop:
    """Raises LabError."""
    if target.transport == "tls":
        raise LabError(f"{target}: a capture is replayed over udp or tcp")
    if is_ip_address(target.host):
        return target
    try:
        found = socket.getaddrinfo(target.host, target.port, type=socket.SOCK_DGRAM)
    except OSError as error:
        raise LabError(f"{target.host}: {error.strerror}") from None
    return target._replace(host=str(min(found, key=lambda entry: entry[0])[4][0]))
