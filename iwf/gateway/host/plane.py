"""The user plane as the signalling process sees it.

This process owns the devices and the sockets, so a worker that dies is replaced and every session
goes on.
"""

import asyncio
import contextlib
import errno
import os
import pickle
import socket
import subprocess
import sys
from collections import Counter, deque
from pathlib import Path

import structlog

import iwf
from iwf.gateway.addresses import half
from iwf.gateway.host.tun import PlaneError, open_tun
from iwf.gateway.plane.forwarder import Tunnel
from iwf.gateway.settings import GatewaySettings
from iwf.server.transport.loop import bound_socket

log = structlog.get_logger()

_START_TIME, _SILENCE = 30.0, 3.0  # seconds without a report, before and after the first
# It runs with our privilege, so it must import nothing from the current folder.
_COMMAND = "import sys; sys.path.insert(0, sys.argv.pop(1)); "
_COMMAND += "import iwf.gateway.host.worker as w; w.main()"
_BUFFER = 1 << 20
_FORWARDING = {4: "net/ipv4/ip_forward", 6: "net/ipv6/conf/all/forwarding"}


class ProcessPlane:
    def __init__(self, settings: GatewaySettings) -> None:
        self._settings = settings.user_plane
        self._networks = {prefix for each in settings.remotes.values() for prefix in each.prefixes}
        self._devices: list[int] = []
        self._sockets: dict[int, socket.socket] = {}
        self._tunnels: dict[int, Tunnel] = {}
        self._commands: deque[Tunnel | int] = deque()
        self._next_port = self._settings.first_port
        self._process: subprocess.Popen[bytes] | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._last = [Counter[str]() for _ in range(3)]
        self.packets, self.octets, self.dropped = (Counter[str]() for _ in range(3))
        self.restarts = 0
        self.running = asyncio.Event()

    async def start(self) -> None:
        """Raises PlaneError. Call `stop` in any case."""
        settings, self._loop = self._settings, asyncio.get_running_loop()
        try:
            bound_socket((str(settings.address), 0), socket.SOCK_DGRAM).close()
        except OSError as error:
            raise PlaneError(
                f"cannot use user_plane.address {settings.address}: {error.strerror}"
            ) from None
        for critical in (False, True):
            prefixes = [half(prefix, critical) for prefix in settings.virtual]
            prefixes += [] if critical else self._networks
            name = f"{settings.device}{critical:d}"
            self._devices.append(open_tun(name, max(1500, settings.path_mtu), prefixes))
        for name in (_FORWARDING[prefix.version] for prefix in settings.virtual):
            with contextlib.suppress(OSError):
                if Path("/proc/sys", name).read_text().strip() == "0":
                    why = "only applications on this host can use sessions"
                    log.warning("forwarding is off", sysctl=name.replace("/", "."), why=why)
        self._spawn()
        try:
            await asyncio.wait_for(self.running.wait(), _START_TIME)
        except TimeoutError:
            raise PlaneError("the user plane's process does not start") from None

    def _spawn(self) -> None:
        settings, root = self._settings, str(Path(iwf.__file__).parent.parent)
        try:
            self._channel, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
            with theirs:
                passed = [theirs.fileno(), *self._devices]
                arguments = map(str, [*passed, settings.path_mtu, settings.rate * 125])
                command = [sys.executable, "-P", "-c", _COMMAND, root, *arguments]
                self._process = subprocess.Popen(command, stdin=subprocess.DEVNULL, pass_fds=passed)
        except OSError as error:
            log.error("user plane not started", why=str(error))
            self._timer = self._loop.call_later(1, self._spawn)
            return
        self._channel.setblocking(False)
        self._loop.add_reader(self._channel.fileno(), self._read)
        self._expect_report(_START_TIME)
        self._last = [Counter[str]() for _ in range(3)]
        self._commands = deque(self._tunnels.values())
        self._flush()

    def _expect_report(self, seconds: float) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = self._loop.call_later(seconds, lambda: self._read(overdue=True))

    def _read(self, *, overdue: bool = False) -> None:
        try:
            data = self._channel.recv(65_536)
        except BlockingIOError:
            if overdue:
                self._replace("it has hung")
            return
        except ConnectionError:
            data = b""
        if not data:
            self._replace("it has ended")
            return
        self.running.set()
        self._expect_report(_SILENCE)
        now = [Counter[str](counts) for counts in pickle.loads(data)]
        more = [new - old for new, old in zip(now, self._last, strict=True)]
        for total, added in zip((self.packets, self.octets, self.dropped), more, strict=True):
            total.update(added)
        self._last = now
        if more[2]:
            log.warning("packets dropped", **more[2])

    def _replace(self, why: str) -> None:
        pause = 0 if self.running.is_set() else 1
        log.error("user plane replaced", why=why, status=self._kill(), sessions=len(self._tunnels))
        self.restarts += 1
        self._timer = self._loop.call_later(pause, self._spawn)

    def _kill(self) -> int | None:
        self.running.clear()
        if self._timer:
            self._timer.cancel()
        process, self._process = self._process, None
        if process is None:
            return None
        self._loop.remove_reader(self._channel.fileno())
        self._loop.remove_writer(self._channel.fileno())
        self._channel.close()
        process.kill()
        return process.wait()

    def stop(self) -> None:
        self._kill()
        for port in list(self._sockets):
            self.release(port)
        while self._devices:
            os.close(self._devices.pop())

    def reserve(self) -> int:
        first, last = self._settings.first_port, self._settings.last_port
        for _ in range(last - first + 1):
            port = self._next_port
            self._next_port = port + 1 if port < last else first
            if port in self._sockets:
                continue
            try:
                sock = bound_socket((str(self._settings.address), port), socket.SOCK_DGRAM)
            except OSError as error:
                if error.errno == errno.EADDRINUSE:
                    continue
                raise OSError(f"no socket for the tunnel: {error.strerror}") from None
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER)
            self._sockets[port] = sock
            return port
        raise OSError(f"every tunnel port from {first} to {last} is in use")

    def connect(self, tunnel: Tunnel) -> None:
        if self._tunnels.get(tunnel.port) != tunnel:
            self._tunnels[tunnel.port] = tunnel
            self._commands.append(tunnel)
            self._flush()

    def release(self, port: int) -> None:
        self._sockets.pop(port).close()
        if self._tunnels.pop(port, None):
            self._commands.append(port)
            self._flush()

    def _flush(self) -> None:
        if self._process is None:
            return
        while self._commands:
            command = self._commands[0]
            try:
                if isinstance(command, int):
                    self._channel.send(pickle.dumps(command))
                elif self._tunnels.get(command.port) is command:
                    socket.send_fds(
                        self._channel,
                        [pickle.dumps(command)],
                        [self._sockets[command.port].fileno()],
                    )
            except OSError:  # it is full; or the worker has gone, and the next is told all
                self._loop.add_writer(self._channel.fileno(), self._flush)
                return
            self._commands.popleft()
        self._loop.remove_writer(self._channel.fileno())
