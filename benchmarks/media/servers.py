"""The two servers, each on loopback, behind the same few methods."""

import asyncio
import contextlib
import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from pathlib import Path

from benchmarks.media.load import HOST, PCMA, End
from iwf.base.side import Side
from iwf.config import load_config
from iwf.lab.live import live_lab
from iwf.lab.process import free_ports, running_iwf, write_loopback_config
from tests.judges.sipp.player import Sipp
from tests.support import ROOT

_PEERS = "127.0.0.77"  # rtpengine's far ends; no other program wants their ports there
_AMR_WB = 96
_DRIVER = "04320031101"


class Server:
    name: str
    pid: int

    def _pids(self):
        children = Path(f"/proc/{self.pid}/task/{self.pid}/children").read_text().split()
        return [self.pid, *map(int, children)]

    def cpu(self):
        """Seconds of all its processes and threads, user and system, by their CPU clocks."""
        return sum(time.clock_gettime(~pid << 3 | 2) for pid in self._pids())

    def confine(self, core):
        for pid in self._pids():
            for thread in os.listdir(f"/proc/{pid}/task"):
                os.sched_setaffinity(int(thread), {core})

    def encoder(self):
        """The file of the AMR-WB encoder that it has loaded."""
        maps = "".join(Path(f"/proc/{pid}/maps").read_text() for pid in self._pids())
        return re.search(r"/\S*libvo-amrwbenc\S*", maps)[0]

    def memory(self):
        """Resident bytes of all its processes."""
        texts = (Path(f"/proc/{pid}/smaps_rollup").read_text() for pid in self._pids())
        return sum(1024 * int(re.search(r"Rss:\s+(\d+)", text)[1]) for text in texts)


async def _until(condition, what):
    for _ in range(3000):
        if condition():
            return
        await asyncio.sleep(0.005)
    raise SystemExit(f"timed out waiting until {what}")


class Iwf(Server):
    """`iwf serve` with its default profiles. The lab's networks make the calls over SIP."""

    name = "IWF"

    @classmethod
    @contextlib.asynccontextmanager
    async def start(cls, most_calls, gsmr_codec="PCMA", recording=None, workers=1):
        self = cls()
        with tempfile.TemporaryDirectory() as folder:
            self.folder = Path(folder)
            settings = {"gsmr": {"codecs": [gsmr_codec]}, "recording": recording or {}}
            settings["media"] = {"workers": workers}
            ports = (10 if recording else 6) * most_calls + 20
            path = write_loopback_config(self.folder, settings, media_ports=ports)
            with running_iwf(path, Path(folder, "iwf.log")) as process:
                async with live_lab(load_config(path)) as lab:
                    self.pid, self._lab, self._groups = process.pid, lab, 0
                    lab.frmcs.on_call = lambda call: call.answer()
                    await self._settle()
                    yield self
                    await self.hang_up()

    async def _settle(self):
        """The server takes calls before it has loaded its admin API."""
        for _ in range(100):
            before = self.cpu()
            await asyncio.sleep(0.5)
            if self.cpu() - before < 0.01:
                return

    async def calls(self, count, group=False, comfort_noise=True, octet_aligned=True):
        """The lab's terminals give up their ports to the load, once all the calls are up.

        `comfort_noise` says whether the GSM-R end agrees to RFC 3389.
        """
        packing = "octet-aligned" if octet_aligned else "bandwidth-efficient"
        for side, network in self._lab.networks.items():
            network.codecs = network.codecs.tuned(
                side, amr_wb={"packing": packing, "mode_set": [2]}
            )
        gsmr = self._lab.gsmr
        gsmr.codecs = gsmr.codecs.tuned(Side.GSMR, comfort_noise=comfort_noise)
        calls = [await (self._group_call() if group else self._call()) for _ in range(count)]
        return [tuple(map(self._take_over, call)) for call in calls]

    async def _call(self):
        caller = self._lab.gsmr.call(_DRIVER)
        await _until(lambda: caller.up and self._lab.frmcs.incoming[-1].up, "a call is up")
        return caller, self._lab.frmcs.incoming[-1]

    async def _group_call(self):
        """Each in an area of its own. FRMCS sends nothing while the floor is idle."""
        self._groups += 1
        lab, known = self._lab, set(self._lab.frmcs.groups)
        vgcs = lab.gsmr.raise_group(f"04350{70000 + self._groups}200", level=3)
        await _until(
            lambda: vgcs.dispatchers and any(g.members for g in set(lab.frmcs.groups) - known),
            "a group call is linked",
        )
        return (vgcs.dispatchers[0],)

    async def hang_up(self):
        self._lab.gsmr.hang_up()
        await asyncio.sleep(0.5)

    @staticmethod
    def _take_over(call):
        call.terminal.close()
        agreed = call.negotiator.agreement
        return End(call.terminal.port, agreed.remote[1], agreed.payload_type)


class Rtpengine(Server):
    name = "rtpengine"

    @classmethod
    @contextlib.asynccontextmanager
    async def start(cls, most_calls, record_to=None, rebuilt=False):
        """It has one media thread, and Debian's libraries or else the IWF's `rebuilt` ones."""
        self = cls()
        environment = {k: v for k, v in os.environ.items() if rebuilt or k != "LD_LIBRARY_PATH"}
        self._flags = {"record call": "yes"} if record_to else {}
        program = shutil.which("rtpengine", path=Path(sys.executable).parent)
        program = program or shutil.which("rtpengine")
        if program is None:
            raise SystemExit("rtpengine is not installed; `make bench` installs it")
        ports = free_ports(10 * most_calls + 50)
        self._peer_ports, self._calls = ports[2 : 4 * most_calls + 10 : 2], []
        options = (
            "--config-file=none --foreground --log-stderr --log-level=2 --table=-1 "
            f"--interface={HOST} --listen-ng={HOST}:{ports[0]} --num-threads=1 --delete-delay=0 "
            f"--port-min={ports[4 * most_calls + 10]} --port-max={ports[-1]}"
        )
        options += f" --recording-dir={record_to} --recording-method=pcap" if record_to else ""
        with (
            subprocess.Popen(
                [program, *options.split()], stderr=subprocess.DEVNULL, env=environment
            ) as process,
            socket.socket(type=socket.SOCK_DGRAM) as self._control,
        ):
            try:
                self.pid = process.pid
                self._control.connect((HOST, ports[0]))
                self._control.settimeout(10)
                await _until(self._answers, "rtpengine answers")
                yield self
            finally:
                process.kill()

    async def calls(self, count, octet_aligned=True, **_):
        return [self._call(f"octet-align={octet_aligned:d};mode-set=2") for _ in range(count)]

    def _call(self, parameters):
        own = self._peer_ports[2 * len(self._calls) :][:2]
        self._calls.append(ids := {"call-id": uuid.uuid4().hex, "from-tag": "a"})
        codec = {"mask": ["PCMA"], "transcode": [f"AMR-WB/16000/1/12650//{parameters}"]}
        offered = self._exchange("offer", ids | {"codec": codec}, f"{own[0]} RTP/AVP {PCMA}")
        amr_wb = f"a=rtpmap:{_AMR_WB} AMR-WB/16000\r\na=fmtp:{_AMR_WB} {parameters}"
        media = f"{own[1]} RTP/AVP {_AMR_WB}\r\n{amr_wb}"
        answered = self._exchange("answer", ids | {"to-tag": "b"}, media)
        return End(own[0], answered, PCMA, _PEERS), End(own[1], offered, _AMR_WB, _PEERS)

    async def hang_up(self):
        while self._calls:
            self._ask(self._calls.pop() | {"command": "delete"})
        await asyncio.sleep(0.5)

    def _answers(self):
        with contextlib.suppress(ConnectionRefusedError):
            return self._ask({"command": "ping"})

    def _exchange(self, command, fields, media):
        session = f"v=0\r\no=- 1 1 IN IP4 {_PEERS}\r\ns=-\r\nc=IN IP4 {_PEERS}\r\nt=0 0\r\n"
        sdp = f"{session}m=audio {media}\r\n"
        reply = self._ask(fields | self._flags | {"command": command, "ICE": "remove", "sdp": sdp})
        if not (port := re.search(r"m=audio ([1-9]\d*)", reply)):
            raise SystemExit(f"rtpengine refused the call; is libavcodec-extra there? {reply}")
        return int(port[1])

    def _ask(self, message):
        self._control.send(f"{uuid.uuid4().hex} {_bencode(message)}".encode())
        return self._control.recv(65536).decode(errors="replace")


@contextlib.contextmanager
def recorder(folder):
    """SIPp answers. Yields the [recording.siprec] table, and the sockets to which RTP comes."""
    ports = free_ports(6)
    with contextlib.ExitStack() as stack:
        sinks = [stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(2)]
        for sink, port in zip(sinks, ports[::2], strict=False):
            sink.bind((HOST, port))
            sink.settimeout(1)
        scenario = ROOT / "tests/server/recording/recorder.xml"
        options = {"port": ports[4], "calls": 10**6, "transport": "tcp"}
        stack.enter_context(Sipp(scenario, folder, **options, gsmr=ports[0], frmcs=ports[2]))
        yield {"listen": [f"tcp:{HOST}:{ports[5]}"], "recorders": [f"tcp:{HOST}:{ports[4]}"]}, sinks


def _bencode(value):
    if isinstance(value, dict):
        return f"d{''.join(_bencode(key) + _bencode(item) for key, item in value.items())}e"
    if isinstance(value, list):
        return f"l{''.join(map(_bencode, value))}e"
    return f"{len(value)}:{value}"
