"""More calls than the IWF can serve, with speech going on and RECs raised meanwhile."""

import audioop
import contextlib
import functools
import itertools
import math
import re
import socket
import struct
import threading
import time
from operator import add
from typing import NamedTuple

from benchmarks.signalling import traffic
from benchmarks.signalling.servers import Iwf
from iwf.lab.process import free_ports
from iwf.lab.speech import synthetic
from tests.judges.sipp.player import HOST, SO_TIMESTAMP, arrivals

_RECS_A_SECOND = 2
STRETCH = 280  # seconds
_TALKERS_STAY = 4.0  # seconds longer than they talk
_FRAME = 0.02
_RUN_UP = 1.0  # seconds of overload before the first REC, and after the last
_AREA = re.compile(rb'04350([67][0-9]{4})299|Area="([67][0-9]{4})"')


class Seen(NamedTuple):
    calls: traffic.Outcome
    recs: int
    failed_recs: int
    rec_delays: list[float]
    speech_sent: int
    speech_lost: int
    longest_gap: float


class Talkers:
    """Calls in progress. Their speech is transcoded, sent back by SIPp, and transcoded again."""

    def __init__(self, server, stack, seconds, count):
        self._sockets = [
            stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(count)
        ]
        ports = free_ports(2 * count)[::2]
        for sock, port in zip(self._sockets, ports, strict=True):
            sock.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMP, 1)
            sock.bind((HOST, port))
        rows = [traffic.call_row(max(traffic.LEVELS), port) for port in ports]
        hold = ("-d", round(1000 * seconds))
        sipp = traffic.play(server, "caller", *hold, rows=rows, to=server.port, calls=count)
        self.sipp = stack.enter_context(sipp)
        sipp.wait_until("the talkers' calls are up", lambda: len(sipp.notes) == count)
        remote = {int(own): int(theirs) for *_, own, theirs in map(str.split, sipp.notes)}
        for sock, port in zip(self._sockets, ports, strict=True):
            sock.connect((HOST, remote[port]))
        self.sent = 0
        self.heard = [[] for _ in ports]  # times of arrival

    def talk(self, until, seconds):
        """Loud throughout, so that no packet is left out as a pause."""
        pcm = synthetic(1.0)
        frames = [pcm[start : start + 320] for start in range(0, len(pcm), 320)]
        loud = sorted(frames, key=lambda frame: audioop.rms(frame, 2))[len(frames) // 2 :]
        began = time.monotonic()
        for index, frame in enumerate(itertools.cycle(loud)):
            if index * _FRAME > seconds or until.wait(began + index * _FRAME - time.monotonic()):
                break
            packet = struct.pack("!BBHII", 0x80, 8, index % 65536, 160 * index, 1)
            for sock in self._sockets:
                sock.send(packet + audioop.lin2alaw(frame, 2))
                self.sent += 1
            self._listen()
        time.sleep(0.5)
        self._listen()

    def _listen(self):
        for sock, times in zip(self._sockets, self.heard, strict=True):
            times += [when for when, *_ in arrivals(sock)]


def _recs(server, stack, total, seconds):
    """Half from each side, each in an area of its own."""
    count, options = total // 2, ("-d", 1000, "-recv_timeout", "8s")
    options += ("-r", count, "-rp", round(1000 * seconds))
    for scenario, first, port in (
        ("rec-from-gsmr", 60_000, server.port),
        ("rec-from-frmcs", 70_000, server.frmcs_port),
    ):
        keys = {"rows": [[first + n] for n in range(count)], "floor_port": free_ports(2)[0]}
        yield stack.enter_context(
            traffic.play(server, scenario, *options, to=port, calls=count, **keys)
        )


@contextlib.contextmanager
def peers(server):
    with (
        traffic.mcptt_server(server),
        traffic.play(server, "mgcf", port=server.mgcf, calls=traffic.FOR_EVER),
    ):
        yield


def run(rate, seconds):
    """In stretches, as SIPp's talkers would not answer a session refresh."""
    stretches = math.ceil(seconds / STRETCH)
    with Iwf.start() as server, peers(server):
        return sum_of([stretch(server, rate, seconds / stretches, 4) for _ in range(stretches)])


def sum_of(runs):
    calls, recs, failed, delays, sent, lost, gaps = zip(*runs, strict=True)
    outcome = traffic.Outcome(*(functools.reduce(add, each) for each in zip(*calls, strict=True)))
    delays = list(itertools.chain(*delays))
    return Seen(outcome, sum(recs), sum(failed), delays, sum(sent), sum(lost), max(gaps))


def stretch(server, rate, seconds, talking):
    count, over = round(rate * seconds), threading.Event()
    total = 2 * round(_RECS_A_SECOND * seconds / 2)
    with contextlib.ExitStack() as stack:
        inward, outward = (server.port, server.frmcs_port), (server.onward, server.mgcf)
        talkers = Talkers(server, stack, seconds + _TALKERS_STAY, talking)
        voice = threading.Thread(target=talkers.talk, args=[over, seconds])
        with traffic.capturing(server, inward + outward, _AREA) as packets:
            voice.start()
            try:
                with traffic.caller(server, rate, count) as flood:
                    time.sleep(_RUN_UP)
                    recs = list(_recs(server, stack, total, seconds - 2 * _RUN_UP))
                    calls = traffic.Outcome.of(flood, count)
                answered = sum(sipp.succeeded() for sipp in recs)
            finally:
                over.set()
                voice.join()
        calls = calls._replace(failed=calls.failed + talking - talkers.sipp.succeeded())
    # From the first request of a REC until the INVITE of its voice call leaves on the other side.
    delays = traffic.delays(
        packets,
        _AREA,
        lambda to, _: to in inward,
        lambda to, data: to in outward and data.startswith(b"INVITE"),
    )
    # The IWF answers a REC before the other side has it, so the answer alone proves nothing.
    failed = total - (min(answered, len(delays)) if packets else answered)
    gaps = [b - a for times in talkers.heard for a, b in itertools.pairwise(times)]
    lost = max(talkers.sent - sum(map(len, talkers.heard)), 0)
    return Seen(calls, total, failed, delays, talkers.sent, lost, max(gaps, default=seconds))
