"""Five network namespaces, with both gateways and the service domain running in them.

train --- onboard --- domain --- trackside --- rbc
     10.71.1.0/24   10.71.2.0/24    10.71.3.0/24
"""

import contextlib
import ctypes
import json
import os
import secrets
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from iwf.gateway.host.outside import fetch
from iwf.gateway.world import WebRequest
from iwf.lab.station import LabError

HOSTS = ("train", "onboard", "domain", "trackside", "rbc")
ADDRESSES = {"train": {4: "10.71.1.10", 6: "fd71:1::10"}, "rbc": {4: "10.71.3.10", 6: "fd71:3::10"}}
_ADMIN_PORTS = {"onboard": 8081, "trackside": 8082, "domain": 8083}
_NET_ADMIN, _SYS_ADMIN, _CLONE_NEWNET = 12, 21, 0x40000000
_START_TIME = 60.0


def lacking() -> str | None:
    """What this process lacks to build a bench, if anything."""
    if sys.platform != "linux":
        return "Linux"
    status = Path("/proc/self/status").read_text()
    held = int(status.partition("CapEff:")[2].split()[0], 16)
    if not (held >> _NET_ADMIN & 1 and held >> _SYS_ADMIN & 1):
        return "root, or CAP_NET_ADMIN and CAP_SYS_ADMIN"
    if not os.access("/dev/net/tun", os.R_OK | os.W_OK):
        return "/dev/net/tun"
    return None if shutil.which("ip") else "the ip command, from iproute2"


def wait_for(what: str, condition: Callable[[], object], seconds: float = 20) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise LabError(f"waited {seconds:g} s in vain for {what}")
        time.sleep(0.02)


def _ip(*arguments: str, script: str = "") -> None:
    done = subprocess.run(["ip", *arguments], input=script, capture_output=True, text=True)
    if done.returncode:
        raise LabError(f"ip {' '.join(arguments)} failed: {done.stderr.strip()}")


class Bench:
    """`folder` holds the example for the BENCH layout. Methods raise LabError."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder.absolute()
        self.prefix = f"frmcs-{secrets.token_hex(3)}"
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        self._made: list[str] = []

    def __enter__(self) -> "Bench":
        try:
            self._wire()
            shell = f'on() {{ host=$1; shift; ip netns exec "{self.prefix}-$host" "$@"; }}\n'
            (self.folder / "bench.sh").write_text(shell)
            self.start("domain")
            self.start("trackside", "onboard")
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self.stop("onboard", "trackside")
            self.stop(*self.processes)
        finally:
            while self._made:
                _ip("netns", "delete", self._made.pop())

    def namespace(self, host: str) -> str:
        return f"{self.prefix}-{host}"

    def ip(self, host: str, *commands: str) -> None:
        _ip("-n", self.namespace(host), "-batch", "-", script="\n".join(commands) + "\n")

    def command(self, host: str, *words: object) -> list[str]:
        return ["ip", "netns", "exec", self.namespace(host), *map(str, words)]

    @contextlib.contextmanager
    def inside(self, host: str) -> Iterator[None]:
        """A socket that this thread makes meanwhile belongs to that host for good."""
        libc = ctypes.CDLL(None, use_errno=True)
        with (
            open("/proc/thread-self/ns/net") as ours,
            open(f"/run/netns/{self.namespace(host)}") as its,
        ):
            if libc.setns(its.fileno(), _CLONE_NEWNET):
                raise LabError(f"cannot enter {host}: {os.strerror(ctypes.get_errno())}")
            try:
                yield
            finally:
                libc.setns(ours.fileno(), _CLONE_NEWNET)

    def _wire(self) -> None:
        for host in HOSTS:
            _ip("netns", "add", self.namespace(host))
            self._made.append(self.namespace(host))
            with self.inside(host):
                Path("/proc/sys/net/ipv6/conf/default/accept_dad").write_text("0")
                if host in ("onboard", "trackside"):
                    Path("/proc/sys/net/ipv4/ip_forward").write_text("1")
                    Path("/proc/sys/net/ipv6/conf/all/forwarding").write_text("1")
        self.ip(
            "domain",
            "link set lo up",
            "link add core type bridge",
            "link set core up",
            "address add 10.71.2.10/24 dev core",
        )
        for gateway, app, lan, pool, last in (
            ("onboard", "train", 1, 72, 11),
            ("trackside", "rbc", 3, 73, 12),
        ):
            self.ip(
                gateway,
                f"link add lan type veth peer name lan netns {self.namespace(app)}",
                f"link add core type veth peer name {gateway} netns {self.namespace('domain')}",
                f"address add 10.71.2.{last}/24 dev core",
                "link set core up",
            )
            self.ip("domain", f"link set {gateway} master core up")
            for host, number in ((gateway, 2), (app, 10)):
                self.ip(
                    host,
                    "link set lo up",
                    "link set lan up",
                    f"address add 10.71.{lan}.{number}/24 dev lan",
                    f"address add fd71:{lan}::{number}/64 dev lan",
                )
            self.ip(
                app,
                f"route add 10.{pool}.0.0/16 via 10.71.{lan}.2",
                f"route add fd{pool}::/64 via fd71:{lan}::2",
            )
        self.ip(
            "train", "route add 10.71.3.0/24 via 10.71.1.2", "route add fd71:3::/64 via fd71:1::2"
        )

    def log(self, host: str) -> Path:
        return self.folder / f"{host}.log"

    def start(self, *hosts: str) -> None:
        for host in hosts:
            words = (
                sys.executable,
                "-m",
                "iwf",
                "gateway",
                host,
                "--config",
                self.folder / f"{host}.toml",
            )
            with self.log(host).open("wb") as output:
                # In its own session, so that Ctrl-C reaches only us, and we stop them in order.
                self.processes[host] = subprocess.Popen(
                    self.command(host, *words),
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=output,
                    start_new_session=True,
                )
        for host in hosts:
            wait_for(f"{host} to start", partial(self._ready, host), _START_TIME)

    def _ready(self, host: str) -> bool:
        if self.processes[host].poll() is not None:
            raise LabError(f"{host} did not start:\n{self.log(host).read_text()[-2000:]}")
        return b'"event":"ready"' in self.log(host).read_bytes()

    def stop(self, *hosts: str) -> None:
        processes = [self.processes.pop(host) for host in hosts if host in self.processes]
        for process in processes:
            process.send_signal(signal.SIGTERM)
        for process in processes:
            try:
                process.wait(15)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()

    def admin(self, host: str, method: str, path: str, body: object = None) -> Any:
        """JSON is decoded."""
        data = b"" if body is None else json.dumps(body).encode()
        with self.inside(host):
            response = fetch(
                WebRequest(method, f"http://127.0.0.1:{_ADMIN_PORTS[host]}{path}", {}, data)
            )
        if not 200 <= response.status < 300:
            raise LabError(f"{method} {path} at {host}: {response.status} {response.body!r}")
        return json.loads(response.body) if response.body[:1] == b"{" else response.body.decode()
