"""The files of deploy/cluster with real Kamailio, Redis and two nodes, each in a network namespace.

The addresses are those of docker-compose.yml. The simulated networks run in this process.
"""

import contextlib
import ctypes
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from iwf.base.side import Side
from iwf.config import load_config
from iwf.lab.process import running_iwf
from iwf.sip.message import parse
from tests.deploy.compose import Project, load, sh
from tests.server.rig import Iwf, networks, until
from tests.support import ROOT, judge

FILES = ROOT / "deploy/cluster"
KAMAILIO = {Side.GSMR: "192.0.2.40", Side.FRMCS: "198.51.100.40"}
PEERS = {Side.GSMR: "192.0.2.50", Side.FRMCS: "198.51.100.50"}
NODE_SETS = {Side.GSMR: 10, Side.FRMCS: 20}
_REDIS = "203.0.113.50"
# A busy machine misses the defaults. A REC then goes ahead without its alert or its claim, and
# other calls are shed.
_PATIENCE = "[calls]\nalert_wait = 2\noverload_wait = 3\n[cluster]\nclaim_wait = 0.4\n"
_libc = ctypes.CDLL(None, use_errno=True)


@contextlib.contextmanager
def inside(namespace):
    """Sockets, threads and processes that this thread makes meanwhile belong to the namespace."""

    def enter(file):
        assert _libc.setns(file.fileno(), 0) == 0, os.strerror(ctypes.get_errno())

    with open("/proc/thread-self/ns/net") as own, open(f"/run/netns/{namespace}") as other:
        enter(other)
        try:
            yield
        finally:
            enter(own)


def beside_python(program):
    """`make interop` unpacks Kamailio into the virtual environment."""
    return shutil.which(program, path=Path(sys.executable).parent) or judge(program)


class Daemon:
    def __init__(self, namespace, folder):
        self.namespace, self.folder, self.process = namespace, folder, None
        folder.mkdir()

    def _start(self, *command, **options):
        with inside(self.namespace), (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(
                command, cwd=self.folder, stdout=log, stderr=log, start_new_session=True, **options
            )

    @property
    def log(self):
        return (self.folder / "log").read_text(errors="replace")

    def kill(self):
        if self.process:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()
            self.process = None


class Redis(Daemon):
    def __init__(self, namespace, folder, host=_REDIS, port=6379):
        super().__init__(namespace, folder)
        self.host, self.port = host, port
        self.arguments = [FILES / "redis.conf"]

    def start(self):
        # Debian's redis-tools has the server's program under this name, and enables no service.
        program = shutil.which("redis-server") or judge("redis-check-rdb")
        self._start("redis-server", *self.arguments, executable=program)
        until(lambda: self.ask("ping") == "PONG")

    def ask(self, *words):
        with inside(self.namespace):
            command = [judge("redis-cli"), "-h", self.host, "-p", str(self.port), *words]
            return subprocess.run(command, capture_output=True, text=True).stdout.strip()

    def keys(self, kind):
        return self.ask("keys", f"iwf:1:record:{kind}/*").split()

    def lose_data(self):
        shutil.rmtree(self.folder / "appendonlydir")


class Kamailio(Daemon):
    def __init__(self, namespace, folder, run):
        super().__init__(namespace, folder)
        self._run, self.changed = run, False
        self.listed = (FILES / "dispatcher.list").read_text()
        shutil.copy(FILES / "kamailio.cfg", folder)
        site = (FILES / "site.cfg").read_text()
        (folder / "site.cfg").write_text(site.replace("/etc/kamailio", str(folder)))

    def start(self, listed=None):
        self.kill()
        self.changed = listed is not None
        (self.folder / "dispatcher.list").write_text(listed or self.listed)
        config = self.folder / "kamailio.cfg"
        until(lambda: not sh("ip", "netns", "pids", self.namespace))
        self._start(beside_python("kamailio"), "-DD", "-m", "256", "-f", config, "-Y", self._run)
        until(lambda: self.process.poll() is not None or "URI" in self.ask("dispatcher.list"))
        assert self.process.poll() is None, self.log

    def ask(self, *words):
        command = [beside_python("kamcmd"), "-s", f"unixs:{self._run}/kamailio_ctl", *words]
        return subprocess.run(list(map(str, command)), capture_output=True, text=True).stdout

    def flags(self):
        return dict(re.findall(r"URI: (\S+)\s+FLAGS: (\w)", self.ask("dispatcher.list")))

    def is_up(self, node):
        """Whether the dispatcher uses that node, on each side."""
        return [self.flags()[node.uri(side)] == "A" for side in Side]

    def set_state(self, state, node, side):
        said = self.ask("dispatcher.set_state", state, NODE_SETS[side], node.uri(side))
        assert "error" not in said, said


class Node:
    def __init__(self, project, name, folder, url):
        self.name, self.folder = name, folder
        self.namespace = project.namespace(name)
        networks = project.compose["services"][name]["networks"]
        self.hosts = {network: given["ipv4_address"] for network, given in networks.items()}
        self.iwf = None
        self._switch = project.host("switch")
        self._running = contextlib.ExitStack()
        self._earlier = []
        self._paused = []
        self._cut = ()
        folder.mkdir(parents=True)
        text = (FILES / f"{name}.toml").read_text().replace(f"redis://{_REDIS}:6379/0", url)
        (folder / "iwf.toml").write_text(text.replace("/var/lib/iwf", "state") + _PATIENCE)

    def uri(self, side):
        return f"sip:{self.hosts[side]}:5060"

    @property
    def alive(self):
        return self.iwf is not None and self.iwf.process.poll() is None

    def start(self):
        self.stop()
        self._earlier = self.log()
        path = self.folder / "iwf.toml"
        with inside(self.namespace):
            process = self._running.enter_context(running_iwf(path, self.folder / "log"))
        self.iwf = Iwf(path, process)

    def stop(self):
        self.come_back()
        self._running.close()

    def get(self, path):
        with inside(self.namespace):
            return self.iwf.get(path)

    def post(self, path):
        with inside(self.namespace):
            assert self.iwf.post(path).status < 300

    @property
    def calls(self):
        return self.get("calls") + self.get("links") if self.alive else []

    def log(self, event=None):
        """Of all its lives."""
        lines = [*self._earlier, *(self.iwf.log() if self.iwf else ())]
        return [line for line in lines if event in (None, line["event"])]

    def _signal(self, pids, number):
        for pid in pids:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, number)

    def kill(self):
        """With its media workers, as when the machine fails."""
        self._signal([self.iwf.process.pid, *self.iwf.children()], signal.SIGKILL)
        self.iwf.process.wait()

    def pause(self):
        self._paused = [self.iwf.process.pid, *self.iwf.children()]
        self._signal(self._paused, signal.SIGSTOP)

    def partition(self, *networks):
        """Its ports at the switch go dead, which the node itself cannot see."""
        self._cut = networks or tuple(self.hosts)
        for network in self._cut:
            sh("ip", "-n", self._switch, "link", "set", "dev", self._port(network), "nomaster")

    def come_back(self):
        self._signal(self._paused, signal.SIGCONT)
        for network in self._cut:
            port = self._port(network)
            sh("ip", "-n", self._switch, "link", "set", "dev", port, "master", network)
        self._paused, self._cut = [], ()

    def _port(self, network):
        (own,) = json.loads(sh("ip", "-n", self.namespace, "-j", "link", "show", "dev", network))
        ports = json.loads(sh("ip", "-n", self._switch, "-j", "link"))
        return next(port["ifname"] for port in ports if port["ifindex"] == own["link_index"])


class Cluster:
    prefix, url = "iwf-cluster", f"redis://{_REDIS}:6379/0"

    def __init__(self, stack, folder):
        assert os.geteuid() == 0, "network namespaces need root"
        self.folder = folder
        shutil.copytree(ROOT / "mapping", folder / "mapping")
        self.project = project = Project(load(), None, folder, prefix=self.prefix)
        stack.callback(project.down)
        run = stack.enter_context(tempfile.TemporaryDirectory())  # a socket's path must be short
        self.peers = project.host("peers", **PEERS)
        self._make_store(stack)
        self.kamailio = Kamailio(project.namespace("kamailio"), folder / "kamailio", run)
        self.nodes = [
            Node(project, name, folder / "nodes" / name, self.url) for name in ("node1", "node2")
        ]
        for stop in (self.kamailio.kill, *(node.stop for node in self.nodes)):
            stack.callback(stop)

    def _make_store(self, stack):
        self.redis = Redis(self.project.namespace("redis"), self.folder / "redis")
        stack.callback(self.redis.kill)

    def mend_store(self):
        if not self.redis.process:
            self.redis.start()

    def restore(self):
        """Mends whatever the last test did."""
        self.mend_store()
        if not self.kamailio.process or self.kamailio.changed:
            self.kamailio.start()
        for node in self.nodes:
            node.come_back()
        if self.call_counts() != [0, 0]:  # only after a failure
            for node in self.nodes:
                if node.alive:
                    node.kill()
            self.redis.ask("flushall")
        with ThreadPoolExecutor() as pool:
            list(pool.map(Node.start, [node for node in self.nodes if not node.alive]))
        for node in self.nodes:
            node.post("resume")
        until(lambda: len(self.redis.keys("node")) == 2 and not self.redis.keys("links"))
        self.send_to(self.nodes)

    def send_to(self, nodes, *sides):
        """Has the dispatcher choose only those for new requests."""
        for side in sides or Side:
            for node in self.nodes:
                self.kamailio.set_state("ap" if node in nodes else "d", node, side)

    def call_counts(self):
        return [len(node.calls) for node in self.nodes]

    @contextlib.contextmanager
    def networks(self, transport="udp"):
        """`.seen` has each SIP message that Kamailio has sent to them."""
        path = self.folder / "nodes/lab/iwf.toml"
        path.parent.mkdir(exist_ok=True)
        text = (FILES / "iwf.toml").read_text()
        path.write_text(re.sub(r"udp(?=:[0-9.]+\.50:)", transport, text))
        with contextlib.ExitStack() as stack:
            with inside(self.peers):
                simulated = stack.enter_context(networks(load_config(path)))
            simulated.seen = []

            def tap(data, source, *_):
                if source[0] in KAMAILIO.values():
                    simulated.seen.append(parse(data))

            for station in simulated.lab.stations:
                station.transport.taps.append(tap)
            yield simulated
            simulated.do(simulated.lab.hang_up)
            until(lambda: self.call_counts() == [0, 0])
