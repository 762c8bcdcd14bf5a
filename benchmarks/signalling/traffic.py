"""SIPp's private calls through a server, and a capture of the requests that begin calls."""

import contextlib
import random
import subprocess
import time
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import dpkt

from benchmarks.signalling.servers import SUBSCRIBERS, subscriber
from iwf.lab.gsmr import pfn
from iwf.lab.process import free_ports
from tests.judges.sipp.player import Sipp

SCENARIOS = Path(__file__).parent / "scenarios"
HOLD = 200  # ms; a call that ended at once could be spared its record in the store
LEVELS = (2, 3, 3, 4, 4, 4, 4, 4, 4, 4)
_OPTIONS = (
    *("-default_behaviors", "none"),  # sippy may send the 180 after the 200; that is no failure
    *("-l", 10_000, "-buff_size", 4 << 20, "-deadcall_wait", 0),
)
FOR_EVER = 10**8
_random = random.Random(1)


def play(server, scenario, *options, rows=(), **keys):
    """`rows` fill [field0] and so on, one row for each call."""
    if rows:
        path = server.folder / f"fields-{_random.getrandbits(32)}.csv"
        path.write_text("SEQUENTIAL\n" + "".join(";".join(map(str, row)) + "\n" for row in rows))
        options += ("-inf", path)
    return Sipp(SCENARIOS / f"{scenario}.xml", server.folder, *_OPTIONS, *options, **keys)


def _train():
    return _random.randrange(10_000, 100_000)


def mcptt_server(server):
    """It sends back whatever speech it gets."""
    rows = [(_random.randrange(SUBSCRIBERS), _train()) for _ in range(20_000)]
    options = {"port": server.onward, "calls": FOR_EVER, "floor_port": free_ports(2)[0]}
    return play(server, "mcptt", "-rtp_echo", rows=rows, **options)


def call_row(level, speech_port):
    """Every call has its own parties, so that no cache makes it look cheaper than it is."""
    caller = f"+43177{_random.randrange(10**7, 10**8)}"
    called, _ = subscriber(_random.randrange(SUBSCRIBERS))
    function = pfn(f"0432{_train()}01")[1].partition(";")[0]
    return caller, called, function, level, speech_port


def caller(server, rate, count):
    port = free_ports(2)[0]
    rows = [call_row(LEVELS[index % len(LEVELS)], port) for index in range(count)]
    options = ("-r", rate, "-d", HOLD, "-recv_timeout", "8s")
    return play(server, "caller", *options, rows=rows, to=server.port, calls=count)


class Outcome(NamedTuple):
    answered: Counter  # by eMLPP level
    shed: Counter
    failed: int  # in any other way
    seconds: float

    @classmethod
    def of(cls, sipp, count):
        failed = count - sipp.succeeded(patience=3600)
        seconds = time.monotonic() - sipp.began
        found = {"answered": Counter(), "shed": Counter()}
        for what, level, *_ in map(str.split, sipp.notes):
            found[what][int(level)] += 1
        return cls(*found.values(), failed, seconds)

    @property
    def flawless(self):
        return not self.failed and not self.shed


def calls(server, rate, count):
    with caller(server, rate, count) as sipp:
        return Outcome.of(sipp, count)


@contextlib.contextmanager
def capturing(server, ports, pattern):
    """Gives a list, which afterwards holds the time, destination port and bytes of each INVITE
    and MESSAGE to one of `ports` that holds the pattern. It stays empty if we may not capture."""
    path, log, packets = server.folder / "requests.pcap", server.folder / "dumpcap.log", []
    methods = " or ".join(f"udp[8:4] = 0x{start.hex()}" for start in (b"INVI", b"MESS"))
    wanted = f"({' or '.join(f'udp dst port {port}' for port in ports)}) and ({methods})"
    command = ["dumpcap", "-q", "-P", "-B", "64", "-i", "lo", "-f", wanted, "-w", path]
    with log.open("wb") as output, subprocess.Popen(command, stderr=output) as process:
        try:
            while process.poll() is None and b"File: " not in log.read_bytes():
                time.sleep(0.05)
            yield packets
            time.sleep(0.5)  # the kernel hands packets over in blocks
        finally:
            process.terminate()
    if path.exists():
        with path.open("rb") as file:
            for when, frame in dpkt.pcap.Reader(file):
                if pattern.search(frame):
                    udp = dpkt.ethernet.Ethernet(frame).data.data
                    packets.append((float(when), udp.dport, udp.data))
        path.unlink()


def delays(packets, key, arrived, left):
    """For each match of the pattern `key`, the seconds from the first packet for which
    `arrived(port, data)` holds to the first for which `left` does."""
    first = {arrived: {}, left: {}}
    for when, port, data in packets:
        if match := key.search(data):
            for test, times in first.items():
                if test(port, data):
                    times.setdefault(match[match.lastindex], when)
    return [
        when - first[arrived][name] for name, when in first[left].items() if name in first[arrived]
    ]
