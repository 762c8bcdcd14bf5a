"""Worker processes on real sockets."""

import asyncio
import functools
import os
import resource
import signal
import socket
import subprocess
import sys
import time
from contextlib import asynccontextmanager
from pathlib import Path

import pytest
import uvloop

from iwf.base.side import Side
from iwf.lab.terminal import Terminal
from iwf.media import api
from iwf.media.sdp.negotiation import Negotiator
from iwf.media.workers.pool import MediaError, WorkerPool
from iwf.server.transport.loop import LoopClock, LoopDatagrams
from tests.media.quality import human_speech, stoi_of
from tests.media.rig import HOST, codec_set, free_ports, rtp, sdp

FLOOR_PACKET = b"\x80\xcc\x00\x02\x00\x00\x00\x07MCPT"


def in_a_loop(test):
    @functools.wraps(test)
    def run(*arguments, **named):
        uvloop.run(test(*arguments, **named))

    return run


async def until(condition, seconds=15):
    async with asyncio.timeout(seconds):
        while not condition():
            await asyncio.sleep(0.005)


async def stats_of(stream):
    answer = asyncio.Future()
    stream.stats(answer.set_result)
    return await answer


@asynccontextmanager
async def running(ports=20, **settings):
    codecs = codec_set(**{"ports": free_ports(ports), "workers": 1} | settings)
    pool = WorkerPool(codecs.settings, codecs)
    await pool.start()
    pool.terminals = []
    try:
        yield pool
    finally:
        await pool.stop()
        for terminal in pool.terminals:
            terminal.close()


def connect(pool, bridge, side, **options):
    """A stream with a terminal at its far end, and the list of the stream's events."""
    loop, events = asyncio.get_running_loop(), []
    stream = bridge.open_stream(side, events.append, **options)
    terminal = Terminal(LoopClock(loop), LoopDatagrams(loop), stream.address)
    pool.terminals.append(terminal)
    ours = Negotiator(pool.codecs, side, stream.address, stream.port, stream.floor_port)
    theirs = Negotiator(pool.codecs, side, stream.address, terminal.port, terminal.floor_port)
    theirs.receive_offer(ours.create_offer(floor=""))
    ours.receive_answer(theirs.create_answer(floor=""))
    stream.configure(ours.agreement)
    terminal.configure(theirs.agreement)
    return stream, terminal, events


def private_call(pool, **options):
    bridge = pool.open_bridge(relay_digits=True)
    gsmr, frmcs = connect(pool, bridge, Side.GSMR), connect(pool, bridge, Side.FRMCS, **options)
    gsmr[0].play(frmcs[0])
    frmcs[0].play(gsmr[0])
    return gsmr, frmcs


def alive(pid):
    try:
        with open(f"/proc/{pid}/stat") as file:
            return file.read().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@pytest.fixture(params=["pure", "compiled"])
def frame_path(request, monkeypatch):
    monkeypatch.delenv("LD_LIBRARY_PATH", raising=False)
    if request.param == "compiled":
        monkeypatch.setenv("LD_LIBRARY_PATH", str(request.getfixturevalue("lane_folder")))
    return request.param


@in_a_loop
async def test_speech_and_digits_cross_between_an_ipv4_and_an_ipv6_side(frame_path):
    async with running(frmcs={"address": "::1"}) as pool:
        (gsmr, radio, events), (frmcs, phone, _) = private_call(pool)
        assert (gsmr.address, frmcs.address) == (HOST, "::1")
        speech = human_speech(1.5)
        radio.say(speech)
        phone.say(speech)
        await until(lambda: min(len(radio.heard), len(phone.heard)) > len(speech))
        radio.dial("5")
        await until(lambda: phone.digits == "5")
        assert stoi_of(speech, radio.heard) > 0.9
        assert stoi_of(speech, phone.heard) > 0.9
        assert events == [api.DigitReceived("5")]
        stats = await stats_of(gsmr)
        assert (stats.codec, stats.packets_lost) == ("PCMA", 0)
        assert stats.packets_received > 75
        maps = Path(f"/proc/{pool.pids[0]}/maps").read_text()
        assert ("libiwf-lane" in maps) == (frame_path == "compiled")


@pytest.mark.parametrize("srtp", ["off", "required"])
@in_a_loop
async def test_a_killed_worker_is_replaced_and_its_call_resumes_on_the_same_ports(srtp):
    async with running(srtp=srtp) as pool:
        (gsmr, radio, events), (frmcs, phone, floor_events) = private_call(pool, floor=True)
        granted = []
        phone.on_floor = granted.append
        frmcs.send_floor(FLOOR_PACKET)
        radio.say(human_speech(0.2))
        await until(lambda: phone.heard and granted and not radio.speaking)
        gsmr.send_digits("###")
        (first,) = pool.pids
        os.kill(first, signal.SIGKILL)
        await until(lambda: api.DigitsSent() in events)
        assert pool.pids != [first]
        assert pool.restarts == 1
        assert radio.digits.endswith("###")

        speech = human_speech(1.2)
        for terminal in (radio, phone):
            terminal.forget()
            terminal.say(speech)
        frmcs.send_floor(FLOOR_PACKET)
        phone.send_floor(FLOOR_PACKET)
        await until(lambda: min(len(radio.heard), len(phone.heard)) > len(speech))
        assert stoi_of(speech, radio.heard) > 0.9
        assert stoi_of(speech, phone.heard) > 0.9
        assert granted == [FLOOR_PACKET] * 2
        assert floor_events == [api.FloorPacket(FLOOR_PACKET)]
        assert phone.stats.packets_dropped == 0


@in_a_loop
async def test_a_talk_burst_cut_by_a_crash_still_ends_in_its_events():
    async with running() as pool:
        bridge = pool.open_bridge(relay_digits=False)
        gsmr, radio, events = connect(pool, bridge, Side.GSMR, detect_speech=True)
        frmcs, _, played = connect(pool, bridge, Side.FRMCS)
        radio.say(human_speech(5))
        await until(lambda: events)
        frmcs.play_burst(gsmr)
        os.kill(pool.pids[0], signal.SIGKILL)
        await until(lambda: len(events) == 3 and played)
        assert events == [api.SpeechStarted(), api.SpeechEnded(), api.SpeechStarted()]
        assert played == [api.BurstPlayed()]


def files_of(pid):
    return len(os.listdir(f"/proc/{pid}/fd"))


@in_a_loop
async def test_a_death_is_seen_at_once_behind_unread_messages(monkeypatch):
    monkeypatch.setattr("iwf.media.workers.process._PATIENCE", 1000)
    async with running() as pool:
        stream, _, _ = connect(pool, pool.open_bridge(relay_digits=True), Side.GSMR)
        await stats_of(stream)
        (first,), process, answers = pool.pids, pool._workers[0].process, []
        files = files_of(first)
        # The loop must not turn, so that the answers pile up and the last command stays unread.
        for _ in range(20):
            stream.stats(answers.append)
        process._flush()
        time.sleep(0.3)
        os.kill(first, signal.SIGSTOP)
        os.waitid(os.P_PID, first, os.WSTOPPED)
        stream.stats(answers.append)
        process._flush()
        os.kill(first, signal.SIGKILL)
        os.waitid(os.P_PID, first, os.WEXITED | os.WNOWAIT)
        await until(lambda: len(answers) == 21)
        assert pool.restarts == 1
        assert files_of(pool.pids[0]) == files  # it has inherited nothing


@pytest.mark.parametrize("room", [2, 3], ids=["no socket", "one socket of two"])
@in_a_loop
async def test_a_worker_at_its_file_limit_fails_only_the_stream_that_does_not_fit(room):
    async with running() as pool:
        (pid,) = pool.pids
        files, limits = files_of(pid), resource.prlimit(pid, resource.RLIMIT_NOFILE)
        free = [n for n in range(100) if not os.path.lexists(f"/proc/{pid}/fd/{n}")]
        resource.prlimit(pid, resource.RLIMIT_NOFILE, (free[room], limits[1]))
        bridge = pool.open_bridge(relay_digits=False)
        fits, radio, _ = connect(pool, bridge, Side.GSMR)
        failed, _, _ = connect(pool, bridge, Side.GSMR)
        assert await stats_of(failed) == api.StreamStats()
        assert files_of(pid) == files + 2

        resource.prlimit(pid, resource.RLIMIT_NOFILE, limits)
        later, other_radio, _ = connect(pool, bridge, Side.GSMR)
        later.play(fits)
        await stats_of(later)
        radio.say(human_speech(0.2))
        await until(lambda: other_radio.heard)
        bridge.close()
        await until(lambda: not pool.closing)
        assert (files_of(pid), pool.restarts) == (files, 0)


@in_a_loop
async def test_a_hung_worker_is_replaced(monkeypatch):
    async with running() as pool:
        stream = pool.open_bridge(relay_digits=True).open_stream(Side.GSMR, print)
        (first,) = pool.pids
        os.kill(first, signal.SIGSTOP)
        monkeypatch.undo()
        assert await stats_of(stream) == api.StreamStats()
        assert not alive(first)


@pytest.mark.parametrize("dormant", [False, True])
@in_a_loop
async def test_ports_are_free_at_once_and_nothing_is_left(dormant):
    before = len(os.listdir("/proc/self/fd"))
    async with running(ports=4) as pool:
        pids, closed = pool.pids, []
        for _ in range(300):  # a pre-empting call needs the ports before the worker has let go
            bridge = pool.open_bridge(relay_digits=dormant)
            first = bridge.open_stream(Side.GSMR, print)
            bridge.open_stream(Side.FRMCS, print)
            assert pool.ports_in_use == 4
            with pytest.raises(api.NoPortError, match="no media port is free"):
                bridge.open_stream(Side.GSMR, print)
            first.close(closed.append)
            bridge.close()
        assert pool.ports_in_use == 0
        await until(lambda: len(closed) == 300 and not pool.closing)
        assert len(os.listdir(f"/proc/{pids[0]}/fd")) < 10
        assert pool.restarts == 0
    assert not alive(pids[0])
    assert len(os.listdir("/proc/self/fd")) == before


@in_a_loop
async def test_a_port_that_another_program_holds_is_skipped_and_packets_are_marked():
    async with running(dscp=34) as pool:
        first = pool.settings.rtp_ports[0]
        with socket.socket(type=socket.SOCK_DGRAM) as peer:
            peer.bind((HOST, first + 1))
            peer.setsockopt(socket.IPPROTO_IP, socket.IP_RECVTOS, 1)
            peer.settimeout(10)
            stream = pool.open_bridge(relay_digits=True).open_stream(Side.GSMR, print)
            assert stream.port == first + 2
            negotiator = Negotiator(pool.codecs, Side.GSMR, HOST, stream.port)
            negotiator.receive_offer(sdp(f"audio {first + 1} RTP/AVP 8"))
            negotiator.create_answer()
            stream.configure(negotiator.agreement)
            stream.play(stream)
            await stats_of(stream)
            peer.sendto(rtp(8, 1, 1, b"\x55" * 160), (HOST, stream.port))
            data, ancillary, _, source = peer.recvmsg(2000, 64)
        assert (data[12:], source) == (b"\x55" * 160, (HOST, stream.port))
        assert ancillary[0][2][0] >> 2 == 34


@in_a_loop
async def test_workers_default_to_the_cores_and_share_the_calls():
    async with running(workers=0) as pool:
        assert len(pool.pids) == pool.workers_ready == len(os.sched_getaffinity(0))
    async with running(workers=2) as pool:
        streams = [
            pool.open_bridge(relay_digits=True).open_stream(Side.GSMR, print) for _ in "abcd"
        ]
        for stream in streams:
            await stats_of(stream)
        assert len({len(os.listdir(f"/proc/{pid}/fd")) for pid in pool.pids}) == 1


@in_a_loop
async def test_an_address_that_is_not_ours_fails_the_start():
    with pytest.raises(MediaError, match=r"FRMCS media cannot bind 192\.0\.2\.1"):
        async with running(frmcs={"address": "192.0.2.1"}):
            pass


def test_workers_exit_when_the_server_is_killed():
    script = """
import asyncio
from iwf.media.workers.pool import WorkerPool
from iwf.media.settings import MediaSettings
async def main():
    pool = WorkerPool(MediaSettings(workers=2), None)
    await pool.start()
    print(*pool.pids, flush=True)
    await asyncio.sleep(60)
asyncio.run(main())
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as server:
        pids = [int(pid) for pid in server.stdout.readline().split()]
        assert [alive(pid) for pid in pids] == [True, True]
        server.kill()
    deadline = time.monotonic() + 10
    while any(map(alive, pids)) and time.monotonic() < deadline:
        time.sleep(0.01)
    assert not any(map(alive, pids))


@in_a_loop
async def test_speech_that_the_kernel_does_not_send_is_an_obstacle(frame_path):
    async with running() as pool:
        (_, phone, _), (stream, _, _) = private_call(pool)
        counts = []
        stream.watch(counts.append)
        stream.configure(stream._agreement._replace(remote=(HOST, 0)))
        phone.say(human_speech(2))
        await until(lambda: counts)
        assert counts[0].obstacle.why == f"RTP cannot be sent to {HOST}:0: Invalid argument"


@in_a_loop
async def test_a_strangers_packets_stay_out_of_a_running_call_and_are_counted(frame_path):
    async with running(latching="off") as pool:
        (gsmr, radio, _), (frmcs, phone, _) = private_call(pool)
        radio.say(human_speech(0.8))
        await until(lambda: len(phone.heard) > 3200)
        with socket.socket(type=socket.SOCK_DGRAM) as stranger:
            for packet in (b"", b"\x80", rtp(8, 1, 160, bytes(160)), bytes(3000)):
                stranger.sendto(packet, (HOST, gsmr.port))
                await asyncio.sleep(0.05)
        await until(lambda: len(phone.heard) > 12000)
        stats = await stats_of(gsmr)
        assert (stats.packets_dropped, stats.packets_lost) == (4, 0)
        assert (await stats_of(frmcs)).packets_sent >= 35


@pytest.mark.parametrize("cause", ["speech", "floor control", "digits", "time"])
@in_a_loop
async def test_a_private_call_reaches_its_worker_only_when_media_needs_it(monkeypatch, cause):
    monkeypatch.setattr("iwf.media.workers.dormancy._PATIENCE", 0.3 if cause == "time" else 1000)
    async with running() as pool:
        idle = files_of(pool.pids[0])
        (gsmr, radio, _), (frmcs, phone, events) = private_call(pool, floor=True)
        await asyncio.sleep(0.1)
        assert files_of(pool.pids[0]) == idle or cause == "time"
        if cause == "speech":
            phone.say(human_speech(0.2))
            await until(lambda: len(radio.heard) >= 3200)  # with its first frame
        elif cause == "floor control":
            phone.send_floor(FLOOR_PACKET)
            await until(lambda: events == [api.FloorPacket(FLOOR_PACKET)])
        elif cause == "digits":
            gsmr.send_digits("7")
            await until(lambda: radio.digits == "7")
        await until(lambda: files_of(pool.pids[0]) == idle + 5)
        frmcs.bridge.close()
        await until(lambda: files_of(pool.pids[0]) == idle)


@in_a_loop
async def test_a_dormant_call_outlives_its_worker():
    async with running() as pool:
        (_, radio, _), (_, phone, _) = private_call(pool)
        os.kill(pool.pids[0], signal.SIGKILL)
        await until(lambda: pool.restarts)
        radio.say(human_speech(0.3))
        await until(lambda: len(phone.heard) >= 3200)
        assert pool.restarts == 1
