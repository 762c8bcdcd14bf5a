"""Calls through a real `iwf serve`, with its media workers, on real sockets."""

import asyncio
import contextlib

import pytest

from iwf.config import load_config
from iwf.lab.live import live_lab, run
from iwf.lab.process import running_iwf, write_loopback_config
from iwf.lab.scenarios import SCENARIOS
from iwf.lab.script import Until
from iwf.lab.speech import speech_seconds
from tests.interworking.rig import CONTROLLER, DESK, WEST, WORDS
from tests.media.quality import human_speech, stoi_of


@pytest.mark.interop
def test_human_speech_is_intelligible_in_each_direction(tmp_path, record_property):
    config = load_config(write_loopback_config(tmp_path))
    said = human_speech(6), human_speech(6, start=10)

    async def converse():
        async with live_lab(config) as lab:
            call = lab.gsmr.call(DESK)
            await until(lab, "the answer", lambda: call.up)
            ends = call.terminal, lab.frmcs.incoming[0].terminal
            for terminal, speech in zip(ends, said, strict=True):
                terminal.say(speech)
            await until(lab, "silence", lambda: not any(end.speaking for end in ends))
            await asyncio.sleep(0.3)
            lab.hang_up()
            return ends[1].heard, ends[0].heard

    with running_iwf(config.path, tmp_path / "log"):
        to_frmcs, to_gsmr = map(stoi_of, said, asyncio.run(converse()))
    record_property("stoi", (to_frmcs, to_gsmr))
    assert min(to_frmcs, to_gsmr) >= 0.93


@pytest.mark.parametrize(("host", "transport"), [("127.0.0.1", "tcp"), ("::1", "udp")])
@pytest.mark.interop
def test_a_rec_over_tcp_and_over_ipv6(tmp_path, host, transport):
    config = load_config(write_loopback_config(tmp_path, host=host, transport=transport))

    async def play():
        async with live_lab(config) as lab:
            lab.give_voices()
            await run(lab, SCENARIOS["rec-from-frmcs"].script(lab))
            return lab.gsmr.group_calls[0]

    with running_iwf(config.path, tmp_path / "log"):
        assert asyncio.run(play()).killed


@pytest.mark.interop
@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_speech_resumes_after_kill_9(tmp_path, transport):
    config = load_config(write_loopback_config(tmp_path, transport=transport))

    async def crash(stack):
        first = stack.enter_context(running_iwf(config.path, tmp_path / "first.log"))
        async with live_lab(config) as lab:
            call, ended = lab.frmcs.call(CONTROLLER), lab.gsmr.call(DESK)
            vgcs = lab.gsmr.raise_group(WEST)
            groups = lab.frmcs.groups
            await until(
                lab, "set-up", lambda: call.up and ended.up and groups and groups[0].members
            )
            far, group = lab.gsmr.incoming[0], groups[0]
            await asyncio.sleep(1)
            first.kill()
            first.wait()
            ended.vanish()
            second = running_iwf(config.path, tmp_path / "second.log")
            await asyncio.to_thread(stack.enter_context, second)
            legs = [call, far, *group.members, *vgcs.dispatchers]
            await until(lab, "the re-INVITEs", lambda: all(leg.requests for leg in legs))
            await until(lab, "the orphan's BYE", lambda: lab.frmcs.incoming[0].over)
            await asyncio.sleep(0.2)
            call.terminal.say(WORDS)
            far.terminal.say(WORDS)
            vgcs.say(WORDS)
            group.say(WORDS)
            await until(lab, "speech", lambda: all(heard(leg) for leg in legs))
            assert len(legs) == 4 and not vgcs.killed
            vgcs.end()
            await until(lab, "the alert's end", lambda: not group.alerting)
            lab.hang_up()

    with contextlib.ExitStack() as stack:
        asyncio.run(crash(stack))


def heard(leg):
    return speech_seconds(leg.terminal.heard) > 0.6 * speech_seconds(WORDS)


async def until(lab, what, condition):
    def script():
        yield Until(what, condition, 20)

    await run(lab, script())
