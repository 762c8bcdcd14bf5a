"""Runs SIPp with one scenario, with all of its sockets on loopback."""

import csv
import itertools
import socket
import struct
import subprocess
import time

from iwf.lab.process import free_ports
from tests.support import judge

HOST = "127.0.0.1"
SO_TIMESTAMP = 29  # Linux; the socket module does not name it
_runs = itertools.count()


class Sipp:
    """A server at `port`, or with `to` a client of that port. `keys` fill the scenario's [name]."""

    def __init__(
        self, scenario, directory, *options, port=None, to=None, calls=1, transport="udp", **keys
    ):
        own = free_ports(6)
        self.port = port or own[5]
        self._name = scenario.stem
        self._files = directory / f"{scenario.stem}-{next(_runs)}"
        self._files.mkdir()
        command = [
            *(judge("sipp"), "-sf", scenario, "-nostdin", "-m", calls, "-t", f"{transport[0]}1"),
            *("-i", HOST, "-p", self.port, "-mi", HOST, "-mp", own[0], "-ci", HOST, "-cp", own[4]),
            *("-trace_err", "-error_file", "errors", "-trace_logs", "-log_file", "notes"),
            *("-trace_stat", "-stf", "statistics", *options),
            *(word for key, value in keys.items() for word in ("-key", key, value)),
            *([f"{HOST}:{to}"] if to else []),
        ]
        with (self._files / "screen").open("wb") as screen:
            self.process = subprocess.Popen(
                list(map(str, command)), cwd=self._files, stdout=screen, stderr=screen
            )
        self.began = time.monotonic()
        if not to:
            self.wait_until("it listens", lambda: _bound(transport, self.port))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    def _read(self, name):
        path = self._files / name
        return path.read_text(errors="replace") if path.exists() else ""

    @property
    def notes(self):
        """What the scenario has logged."""
        return self._read("notes").splitlines()

    @property
    def complaints(self):
        errors = self._read("errors") or self._read("screen")
        return f"{self._name}:\n{errors[:6000]}"

    @property
    def statistics(self):
        """SIPp's counters when it ended."""
        return list(csv.DictReader(self._read("statistics").splitlines(), delimiter=";"))[-1]

    def wait_until(self, what, condition, patience=30):
        deadline = time.monotonic() + patience
        while True:
            ended = self.process.poll() is not None
            if condition():
                return
            if ended or time.monotonic() > deadline:
                raise AssertionError(f"waited in vain until {what} in {self.complaints}")
            time.sleep(0.01)

    def wait_for(self, note):
        self.wait_until(f"'{note}' is noted", lambda: note in self.notes)

    def succeeded(self, patience=60):
        """Waits for the end, and returns how many calls passed all of the scenario's checks."""
        self.wait_until("the end", lambda: self.process.poll() is not None, patience)
        return int(self.statistics["SuccessfulCall(C)"])

    def cue(self, call_id):
        """Lets a scenario go on that waits for a NOTIFY, which the IWF never sends."""
        lines = ["NOTIFY sip:cue SIP/2.0", f"Call-ID: {call_id}", "CSeq: 1 NOTIFY", "To: <sip:cue>"]
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
            sock.sendto("\r\n".join([*lines, "", ""]).encode(), (HOST, self.port))


def arrivals(sock):
    """What waits in a socket that has SO_TIMESTAMP set, with the kernel's time of arrival."""
    sock.setblocking(False)
    while True:
        try:
            data, ancillary, _, source = sock.recvmsg(2048, 64)
        except BlockingIOError:
            return
        seconds, microseconds = struct.unpack("ll", ancillary[0][2])
        yield seconds + microseconds / 1e6, data, source, sock.getsockname()


def _bound(transport, port):
    with open(f"/proc/net/{transport}") as table:
        return any(line.split()[1] == f"0100007F:{port:04X}" for line in table)
