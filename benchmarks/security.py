"""What MC security adds to the set-up of calls: python -m benchmarks security [ROUNDS [FLOOD]]

Two servers take turns, one in the clear and one that requires every protection. Each figure runs
from a message leaving a simulated network to the server's next one arriving.
"""

import contextlib
import itertools
import multiprocessing
import re
import socket
import statistics
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import structlog

from iwf.lab import secured_setup
from tests.interworking.rig import WEST
from tests.server.rig import networks, serving, until

ROUNDS = 12
FLOOD = 100  # I_MESSAGEs a second, which is about three times what one core can check
_REST = 0.15
_TARGETS = {"Private": 50, "REC": 10}


class Site:
    def __init__(self, stack, folder, *, secured):
        tables = secured_setup.prepare(folder) if secured else {}
        self.iwf = stack.enter_context(serving(folder, tables))
        self.peers = stack.enter_context(networks(self.iwf.config))
        self.lab, self.seen, self.delays = self.peers.lab, [], defaultdict(list)
        self.ports = {
            side: network.station.place.port for side, network in self.lab.networks.items()
        }
        for station in self.lab.stations:
            station.transport.taps.append(self._tap)
        self.lab.gsmr.on_call = lambda call: call.answer()
        if secured:
            until(lambda: self.iwf.log("group key received"))

    def _tap(self, data, source, destination, _):
        self.seen.append((time.perf_counter(), data, source[1], destination[1]))

    def _first(self, pattern, *, sender=None, receiver=None):
        for when, data, source, destination in list(self.seen):
            here = source == self.ports[sender] if sender else destination == self.ports[receiver]
            if here and re.match(pattern, data, re.DOTALL):
                return when
        return None

    def measure(self, origin, begin, end, steps):
        """`steps` has each figure's name, the side that gets the message, and how it begins."""
        self.seen.clear()
        call = self.peers.do(begin)
        for name, side, pattern in steps:
            arrived = until(lambda s=side, p=pattern: self._first(p, receiver=s))
            began = self._first(rb"INVITE|MESSAGE", sender=origin)
            alert = self._first(rb"MESSAGE", receiver="frmcs")
            if (
                alert and alert < arrived and origin == "gsmr"
            ):  # less the server's time to answer it
                began += min(arrived, until(lambda: self._first(rb"SIP/2", sender="frmcs"))) - alert
            self.delays[name].append(arrived - began)
        time.sleep(_REST)
        self.peers.do(end, call)
        until(lambda: not (self.lab.gsmr.running(WEST) or self.iwf.get("calls")))
        time.sleep(_REST)

    def private_calls(self, serial):
        gsmr, frmcs = self.lab.gsmr, self.lab.frmcs
        self.measure(
            "frmcs",
            lambda: frmcs.call(f"sip:+43177{serial:05}@iwf.rail.example;user=phone"),
            lambda call: call.hang_up(),
            [
                ("Private, from FRMCS: INVITE to INVITE", "gsmr", rb"INVITE"),
                (
                    "Private, from FRMCS: to the 200, if GSM-R answers at once",
                    "frmcs",
                    rb"SIP/2.0 200.*CSeq: \d+ INVITE",
                ),
            ],
        )
        frmcs.on_call = lambda call: None
        self.measure(
            "gsmr",
            lambda: gsmr.call(f"04322{serial:04}01"),
            lambda call: call.hang_up(),
            [("Private, from GSM-R: INVITE to INVITE", "frmcs", rb"INVITE")],
        )

    def recs(self, note=""):
        self.measure(
            "gsmr",
            lambda: self.lab.gsmr.raise_group(WEST),
            lambda call: call.end(),
            [
                (f"REC from GSM-R{note}: INVITE to alert", "frmcs", rb"MESSAGE"),
                (f"REC from GSM-R{note}: INVITE to INVITE", "frmcs", rb"INVITE"),
            ],
        )
        self.measure(
            "frmcs",
            lambda: self.lab.frmcs.raise_rec("West-Junction"),
            lambda call: call.end(),
            [(f"REC from FRMCS{note}: alert to INVITE", "gsmr", rb"INVITE")],
        )

    def bad_invite(self):
        """A private call that is refused: for its signature, or in the clear for its address."""
        self.seen.clear()
        call = self.peers.do(self.lab.frmcs.call, "sip:+4317700001@iwf.rail.example;user=phone")
        until(lambda: call.status)
        invite = next(data for _, data, *_ in self.seen if data.startswith(b"INVITE"))
        self.peers.do(call.hang_up)
        if found := re.search(rb"mikey .{100}", invite):  # its RAND is damaged
            at = found.start() + 40
            return invite[:at] + (b"B" if invite[at : at + 1] == b"A" else b"A") + invite[at + 1 :]
        return invite.replace(b"@iwf.", b"@nil.").replace(b"+4317700001", b"nobody-here")


def flood(invite, destination, rate, under_way):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        sender.bind(("127.0.0.1", 0))
        via = b"Via: SIP/2.0/UDP 127.0.0.1:%d;branch=z9hG4bK%%d" % sender.getsockname()[1]
        began = time.monotonic()
        for number in itertools.count():
            data = re.sub(rb"Via: [^\r]*", via % number, invite, count=1)
            data = re.sub(rb"Call-ID: [^\r]*", b"Call-ID: flood%d" % number, data, count=1)
            sender.sendto(data, destination)
            if number == rate:
                under_way.set()
            time.sleep(max(0, began + number / rate - time.monotonic()))


@contextlib.contextmanager
def flooded(site, rate):
    hop = site.lab.frmcs.station.iwf
    spawn = multiprocessing.get_context("spawn")
    arguments = site.bad_invite(), (hop.host, hop.port), rate, (under_way := spawn.Event())
    process = spawn.Process(target=flood, args=arguments)
    process.start()
    try:
        until(under_way.is_set, 60)
        yield
    finally:
        process.terminate()
        process.join()


def main(rounds=ROUNDS, flood_rate=FLOOD):
    structlog.configure(logger_factory=structlog.ReturnLoggerFactory())
    rounds = int(rounds)
    with contextlib.ExitStack() as stack:
        folders = [Path(stack.enter_context(tempfile.TemporaryDirectory())) for _ in range(2)]
        sites = [Site(stack, folder, secured=bool(n)) for n, folder in enumerate(folders)]
        for site in sites:
            for serial in range(2):
                site.private_calls(serial)
            site.recs()
            site.delays.clear()
        for number, site in itertools.product(range(rounds), sites):
            site.private_calls(100 + number)
            site.recs()
        for site in sites:
            with flooded(site, int(flood_rate)):
                for _ in range(rounds):
                    site.recs(", in a flood")
        refused = sites[1].iwf.log("I_MESSAGE refused")
        assert "signature is not" in refused[-1]["why"], "the flood never cost a signature"
    print("| Set-up | Clear, ms | Secured, ms | Added | Longest secured | Target |")
    print("|---|---|---|---|---|---|")
    for name in sorted(sites[0].delays):
        clear, secured = (1000 * statistics.median(site.delays[name]) for site in sites)
        added, longest = secured - clear, 1000 * max(sites[1].delays[name])
        target = _TARGETS[re.split("[ ,]", name)[0]]
        verdict = f"{target}: {'met' if added <= target else '**missed**'}"
        print(f"| {name} | {clear:.1f} | {secured:.1f} | {added:.1f} | {longest:.0f} | {verdict} |")


if __name__ == "__main__":
    if {"-h", "--help"} & set(sys.argv):
        sys.exit(print(__doc__))
    main(*sys.argv[1:])
