"""The process that carries the packets. It ends when the gateway closes its channel."""

import contextlib
import gc
import os
import pickle
import select
import signal
import socket
import sys
import time

from iwf.base.net import Address
from iwf.gateway.plane.forwarder import Forwarder, Tunnel

REPORT_INTERVAL = 0.5
_LONGEST = 9216  # more than the greatest path MTU
_BATCH = 32  # packets from one source, before the critical ones are looked at again
_IP_MTU, _IPV6_MTU = 14, 24  # from linux/in.h and in6.h
_INTERACTIVE = 6  # the first band of the kernel's default queue


def _path_mtu(host: str) -> int:
    """What ICMP has taught the kernel."""
    ipv6 = ":" in host
    try:
        with socket.socket(socket.AF_INET6 if ipv6 else socket.AF_INET, socket.SOCK_DGRAM) as probe:
            probe.connect((host, 9))  # sends nothing
            option = (socket.IPPROTO_IPV6, _IPV6_MTU) if ipv6 else (socket.IPPROTO_IP, _IP_MTU)
            return probe.getsockopt(*option)
    except OSError:  # there is no route, and each packet is counted as not sent
        return _LONGEST


class Worker:
    def __init__(
        self, channel: socket.socket, devices: list[int], path_mtu: int, rate: float
    ) -> None:
        self._channel, self._devices = channel, devices
        self._forwarder = Forwarder(self._send, self._deliver, time.monotonic, path_mtu, rate)
        self._forwarder.catch_up = self._obey
        self._by_port: dict[int, socket.socket] = {}
        self._by_descriptor: dict[int, tuple[int, socket.socket]] = {}
        self._all, self._critical = select.epoll(), select.epoll()
        self._first = {channel.fileno(), devices[1]}
        for descriptor in (channel.fileno(), *devices):
            self._all.register(descriptor, select.EPOLLIN)
        self._critical.register(devices[1], select.EPOLLIN)

    def _send(self, port: int, datagram: bytes, destination: Address) -> None:
        self._by_port[port].sendto(datagram, destination)

    def _deliver(self, device: int, packet: bytes | bytearray) -> None:
        os.write(self._devices[device], packet)

    def run(self) -> None:
        forwarder, report_at = self._forwarder, 0.0
        while True:
            if (now := time.monotonic()) >= report_at:
                report_at = now + REPORT_INTERVAL
                forwarder.learn_mtu(_path_mtu)
                counts = (
                    forwarder.packets,
                    forwarder.octets,
                    {str(k): n for k, n in forwarder.dropped.items()},
                )
                with contextlib.suppress(BlockingIOError, ConnectionError):
                    self._channel.send(pickle.dumps(counts))
            ready = self._all.poll(forwarder.flush() or REPORT_INTERVAL)
            if len(ready) == 1:
                self._serve(ready[0][0])
                continue
            for descriptor, _ in ready:
                if descriptor in self._first:
                    self._serve(descriptor)
            for descriptor, _ in ready:
                if descriptor not in self._first and self._serve(descriptor):
                    for urgent, _ in self._critical.poll(0):
                        self._serve(urgent)

    def _serve(self, descriptor: int) -> bool:
        """Whether more may be waiting there."""
        try:
            if found := self._by_descriptor.get(descriptor):
                port, receive, forward = found[0], found[1].recvfrom, self._forwarder.from_tunnel
                for _ in range(_BATCH):
                    datagram, source = receive(_LONGEST)
                    forward(port, datagram, source[:2])
            elif descriptor in self._devices:
                take = self._forwarder.from_application
                for _ in range(_BATCH):
                    take(os.read(descriptor, _LONGEST))
            else:
                self._obey()
        except BlockingIOError:
            return False
        return True

    def _obey(self) -> bool:
        """Carries out the commands that wait, and says whether there were any."""
        obeyed = False
        while True:
            try:
                data, descriptors, _, _ = socket.recv_fds(self._channel, 65_536, 1)
            except BlockingIOError:
                return obeyed
            except ConnectionError:
                data = b""
            if not data:
                sys.exit(0)
            obeyed, command = True, pickle.loads(data)
            if isinstance(command, Tunnel):
                self._connect(command, socket.socket(fileno=descriptors[0]))
            else:
                self._release(command)

    def _connect(self, tunnel: Tunnel, sock: socket.socket) -> None:
        self._release(tunnel.port)
        sock.setblocking(False)
        if sock.family == socket.AF_INET6:
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_TCLASS, tunnel.dscp << 2)
        else:
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, tunnel.dscp << 2)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY, _INTERACTIVE * tunnel.critical)
        self._by_port[tunnel.port] = sock
        self._by_descriptor[sock.fileno()] = tunnel.port, sock
        self._all.register(sock, select.EPOLLIN)
        if tunnel.critical:
            self._first.add(sock.fileno())
            self._critical.register(sock, select.EPOLLIN)
        self._forwarder.connect(tunnel)

    def _release(self, port: int) -> None:
        if sock := self._by_port.pop(port, None):
            self._forwarder.release(port)
            del self._by_descriptor[sock.fileno()]
            self._all.unregister(sock)  # closing is not enough while the gateway has its copy
            if sock.fileno() in self._first:
                self._first.remove(sock.fileno())
                self._critical.unregister(sock)
            sock.close()


def main() -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):  # sessions outlast the warning
        signal.signal(number, signal.SIG_IGN)
    descriptor, basic, critical, path_mtu = map(int, sys.argv[1:5])
    channel = socket.socket(fileno=descriptor)
    channel.setblocking(False)
    gc.freeze()
    Worker(channel, [basic, critical], path_mtu, float(sys.argv[5])).run()
