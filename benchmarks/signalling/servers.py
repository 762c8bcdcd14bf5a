"""The three servers, each on loopback between SIPp's caller and the MCPTT server's port."""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import ClassVar

from benchmarks.media.servers import Server
from iwf.config import load_config
from iwf.lab.process import free_ports, running_iwf, write_loopback_config
from iwf.sip.transport import Hop
from tests.judges.sipp.player import HOST

SUBSCRIBERS = 5000
_KAMAILIO = """\
#!KAMAILIO
children=1
disable_tcp=yes
auto_aliases=no
dns=no
rev_dns=no
listen=udp:{host}:{port}
loadmodule "tm.so"
loadmodule "sl.so"
loadmodule "pv.so"
loadmodule "rr.so"
request_route {{
  if (method == "INVITE") record_route(); else loose_route();
  $du = "sip:{host}:{onward}";
  t_relay();
}}
"""


def subscriber(index):
    """The number and the MC service ID."""
    return f"+43188{300_000 + index}", f"sip:user.{index}@mcx.rail.example"


class SipServer(Server):
    port: int  # where calls arrive
    onward: int  # where it sends them
    folder: Path

    @classmethod
    @contextlib.contextmanager
    def start(cls):
        self = cls()
        with tempfile.TemporaryDirectory(prefix="iwf-bench-") as folder:
            self.folder = Path(folder)
            with self._running() as process:
                self.pid = process.pid
                self._settle()
                if process.poll() is not None:
                    raise SystemExit(f"{self.name} did not start:\n{self.log.read_text()}")
                yield self

    @property
    def log(self):
        return self.folder / "log"

    def _settle(self):
        """Until it has loaded all that it loads."""
        for _ in range(100):
            before = self.cpu()
            time.sleep(0.4)
            if self.cpu() - before < 0.03:
                return

    @contextlib.contextmanager
    def _group(self, command, **environment):
        with self.log.open("wb") as log:
            process = subprocess.Popen(
                list(map(str, command)),
                env=os.environ | environment,
                stdout=log,
                stderr=log,
                process_group=0,
            )
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()


class Iwf(SipServer):
    """With the default log, records, metrics and recovery, and room for the calls that queue."""

    name = "IWF"
    calls: ClassVar = {"limit": 1000}
    media_ports = 4400

    def _running(self):
        path = write_loopback_config(
            self.folder, {"calls": self.calls}, media_ports=self.media_ports
        )
        with (self.folder / "subscribers.csv").open("a") as table:
            for number, mc_id in map(subscriber, range(SUBSCRIBERS)):
                table.write(f"{mc_id},{number}\n")
        settings = load_config(path).settings
        gsmr, frmcs = settings.gsmr, settings.frmcs
        hops = gsmr.listen[0], frmcs.mcptt_server[0], frmcs.listen[0], gsmr.mgcf[0]
        self.port, self.onward, self.frmcs_port, self.mgcf = (Hop.parse(h).port for h in hops)
        self.mcdata = Hop.parse(frmcs.mcdata_server[0]).port
        return running_iwf(path, self.log)


class Sippy(SipServer):
    name = "sippy"

    def _running(self):
        program = shutil.which("b2bua_simple", path=Path(sys.executable).parent)
        if program is None:
            raise SystemExit("sippy is not installed; `make bench` installs it")
        self.port, self.onward = free_ports(2)
        command = [program, "-f", "-l", HOST, "-p", self.port, "-n", f"{HOST}:{self.onward}"]
        return self._group(command, SIPLOG_BEND="none")


class Kamailio(SipServer):
    name = "Kamailio"

    def _running(self):
        self.port, self.onward = free_ports(2)
        config = self.folder / "kamailio.cfg"
        config.write_text(_KAMAILIO.format(host=HOST, port=self.port, onward=self.onward))
        options = ["-f", config, "-DD", "-E", "-m", 512, "-Y", self.folder, "-w", self.folder]
        program = shutil.which("kamailio", path=Path(sys.executable).parent)
        program = program or shutil.which("kamailio")
        if program is None:
            raise SystemExit("Kamailio is missing; `make bench` unpacks it.")
        return self._group([program, *options])
