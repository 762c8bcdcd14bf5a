"""A real `iwf serve` with its real store, killed between a message and what follows it."""

import asyncio
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest

from iwf.base.side import Side
from iwf.config import load_config
from iwf.lab.live import live_lab
from iwf.lab.process import free_ports, running_iwf, write_loopback_config
from tests.interworking.messaging.served import Served, port
from tests.interworking.messaging.world import ucs2_part
from tests.server.stores.tools import Redis
from tests.support import judge

LONGEST = "secret" + "🚆" * 1994


@pytest.mark.interop
@pytest.mark.parametrize("store", ["sqlite", "redis"])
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
