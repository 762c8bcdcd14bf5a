import contextlib
import socket
from pathlib import Path

import pytest

from iwf.config import load_config
from iwf.lab.process import free_ports, running_iwf, write_loopback_config
from iwf.sip.transport import Hop
from tests.judges.sipp.player import HOST, Sipp

SCENARIOS = Path(__file__).parent / "scenarios"
_PEERS = {"mgcf": ("gsmr", "mgcf"), "mcptt": ("frmcs", "mcptt_server")}


class Stage:
    """A real `iwf serve`. A scenario's name begins with the peer that it plays."""

    def __init__(self, stack, directory, transport="udp", **overrides):
        config = write_loopback_config(directory, overrides, transport=transport)
        self._settings = load_config(config).settings
        self._stack, self._directory, self._transport = stack, directory, transport
        stack.enter_context(running_iwf(config, directory / "iwf.log"))

    def server(self, name, *options, **keys):
        side, role = _PEERS[name.split("-")[0]]
        (peer,) = getattr(getattr(self._settings, side), role)
        return self._play(name, options, port=Hop.parse(peer).port, **keys)

    def client(self, name, *options, **keys):
        side, _ = _PEERS[name.split("-")[0]]
        listener = getattr(self._settings, side).listen[0]
        return self._play(name, options, to=Hop.parse(listener).port, **keys)

    def _play(self, name, options, **keys):
        # A message out of turn is dropped, as if lost. The scenario still has to reach its end.
        patient = ["-default_behaviors", "none", "-recv_timeout", "20s", "-max_retrans", 30]
        scenario, transport = SCENARIOS / f"{name}.xml", self._transport
        sipp = Sipp(scenario, self._directory, *patient, *options, transport=transport, **keys)
        return self._stack.enter_context(sipp)

    def media_socket(self):
        """For what SIPp cannot read. The next port is free too, for RTCP."""
        sock = self._stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
        sock.bind((HOST, free_ports(2)[0]))
        return sock


@pytest.fixture
def stage(tmp_path):
    with contextlib.ExitStack() as stack:
        yield lambda *args, **overrides: Stage(stack, tmp_path, *args, **overrides)
    assert "Traceback" not in (tmp_path / "iwf.log").read_text()
