"""A real `iwf serve` with its real store, killed between a message and what follows it."""

import asyncio
import socket
import subprocess
from contextlib import ExitStack, closing
from pathlib import Path
from types import SimpleNamespace

import pytest

from iwf.base.side import Side
from iwf.config import load_config
from iwf.lab.live import live_lab
from iwf.lab.process import free_ports, running_iwf, write_loopback_config
from iwf.sip.transport import Hop
from tests.interworking.messaging.world import Peer, World, ucs2_part
from tests.server.stores.tools import Redis
from tests.support import judge

LONGEST = "secret" + "🚆" * 1994


class Served(World):
    """The scripted peers on real sockets."""

    def __init__(self, config, stack):
        self._stack, self._receivers = stack, {}
        self.network = self
        self.clock = SimpleNamespace(advance=lambda _seconds: None)
        gsmr, frmcs = config.settings.gsmr, config.settings.frmcs
        self.gateway = Peer(self, port(gsmr.ip_sm_gw), port(gsmr.listen), 200)
        self.server = Peer(self, port(frmcs.mcdata_server), port(frmcs.listen), 202)

    def bind(self, address, receiver):
        sock = self._stack.enter_context(closing(socket.socket(type=socket.SOCK_DGRAM)))
        sock.bind(address)
        sock.settimeout(0.01)
        self._receivers[sock] = receiver
        return SimpleNamespace(address=address, send=sock.sendto)

    def until(self, condition):
        for _ in range(1500):
            for sock, receiver in self._receivers.items():
                try:
                    receiver(*sock.recvfrom(65535))
                except TimeoutError:
                    continue
            if result := condition():
                return result
        raise AssertionError("waited in vain")


def port(hops):
    return Hop.parse(hops[0]).port


@pytest.mark.parametrize("store", ["sqlite", pytest.param("redis", marks=pytest.mark.interop)])
def test_parts_and_reports_outlive_kill_9(tmp_path, store):
    with ExitStack() as stack:
        state = {}
        if store == "redis":
            state = {"url": stack.enter_context(Redis(tmp_path)).url, "redis": {"timeout": 10}}
        config = load_config(write_loopback_config(tmp_path / "iwf", {"state": state}))
        world = Served(config, stack)
        with running_iwf(config.path, tmp_path / "first.log") as process:
            assert world.until(world.sms(ucs2_part("secret", 2, 2))).status == 202
            assert world.until(world.cpim("secret", "display")).status == 202
            assert world.until(world.sds(LONGEST, "81")).status == 200
            process.kill()
        there = world.server.requests[0]
        back = next(m for m in world.gateway.requests if m["Content-Type"] == "message/cpim")
        with running_iwf(config.path, tmp_path / "second.log"):
            for send in (
                lambda: world.sms(ucs2_part("top ", 1, 2)),
                lambda: world.cpim("secret", "display"),
                lambda: world.notify(there, 3),
                lambda: world.imdn(back),
            ):
                assert world.until(send()).status in (200, 202)
    _, whole, notification = world.server.requests
    assert back.body.endswith(LONGEST.encode())
    assert whole.text == "top secret"
    assert notification.parts["application/vnd.3gpp.mcdata-signalling"][:2] == b"\x05\x02"
    assert sum(b"<displayed/>" in message.body for message in world.gateway.requests) == 1
    assert not any("secret" in log.read_text() for log in tmp_path.glob("*.log"))


def test_sipp_sends_texts(tmp_path):
    config = load_config(write_loopback_config(tmp_path))
    gsmr, spare = config.settings.gsmr, free_ports(6)
    command = [
        *(judge("sipp"), f"127.0.0.1:{port(gsmr.listen)}", "-nostdin", "-i", "127.0.0.1"),
        *("-sf", Path(__file__).with_name("cpim.xml"), "-p", str(port(gsmr.ip_sm_gw))),
        *("-ci", "127.0.0.1", "-cp", str(spare[0]), "-mi", "127.0.0.1", "-mp", str(spare[2])),
        *("-m", "50", "-r", "100", "-timeout", "60"),
    ]

    async def main():
        async with live_lab(config, [Side.FRMCS]) as lab:
            result = await asyncio.to_thread(subprocess.run, command, capture_output=True)
            assert result.returncode == 0, result.stdout + result.stderr
            return sorted(received.text.strip() for received in lab.mcdata.inbox)

    with running_iwf(config.path, tmp_path / "iwf.log"):
        assert asyncio.run(main()) == sorted(f"Text {n}" for n in range(1, 51))
