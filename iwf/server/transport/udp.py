"""One SIP listener on UDP."""

import asyncio
import errno
import socket
from collections.abc import Callable, Sequence
from functools import lru_cache

import structlog

from iwf.base.net import Address
from iwf.server.transport.loop import MAX_DATAGRAM, READS_PER_TURN, bound_socket
from iwf.sip.transport import Hop

log = structlog.get_logger()

ReadAhead = Callable[[Sequence[tuple[bytes, Hop]]], None]
_SHORT_RUN = 4  # datagrams, too few to gain from reading ahead
_IP_PKTINFO = 8  # Linux; the socket module names it from Python 3.12
_RECEIVE_BUFFER = 4 << 20  # the kernel grants at most net.core.rmem_max


@lru_cache(maxsize=256)
def _hop(source: Address) -> Hop:
    return Hop("udp", source[0], source[1])


class UdpListener:
    """On a wildcard address it learns which of the host's addresses each datagram came to."""

    def __init__(
        self,
        listener: Hop,
        received: Callable[[bytes, Hop, Address], None],
        read_ahead: ReadAhead | None = None,
    ) -> None:
        self._loop = asyncio.get_running_loop()
        self._received = received
        self._read_ahead = read_ahead
        self._address = (listener.host, listener.port)
        self._buffer = memoryview(bytearray(MAX_DATAGRAM))  # new ones would fragment the heap
        self._wildcard = listener.wildcard
        self._ipv6 = ":" in listener.host
        self._socket = sock = bound_socket(self._address, socket.SOCK_DGRAM)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER)
        if self._wildcard and self._ipv6:
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVPKTINFO, 1)
        elif self._wildcard:
            sock.setsockopt(socket.IPPROTO_IP, _IP_PKTINFO, 1)
        self._loop.add_reader(sock.fileno(), self._read)

    def _read(self) -> None:
        """The first datagram goes on at once, and any that have queued are read in one run."""
        for most in (1, READS_PER_TURN):
            run = self._take(most)  # it may hold a REC, so no fault may end it
            if len(run) > _SHORT_RUN and self._read_ahead:
                try:
                    self._read_ahead([each[:2] for each in run])
                except Exception:
                    log.exception("messages not read ahead")
            for data, source, local in run:
                try:
                    self._received(data, source, local)
                except Exception:
                    log.exception("message not handled", source=str(source))

    def _take(self, most: int) -> list[tuple[bytes, Hop, Address]]:
        sock, buffer, local, taken = self._socket, self._buffer, self._address, []
        try:
            for _ in range(most):
                if self._wildcard:
                    size, ancillary, _flags, source = sock.recvmsg_into([buffer], 64)
                    info = ancillary[0][2]  # in6_pktinfo or in_pktinfo
                    packed = info[:16] if self._ipv6 else info[4:8]
                    local = (socket.inet_ntop(sock.family, packed), local[1])
                else:
                    size, source = sock.recvfrom_into(buffer)
                taken.append((buffer[:size].tobytes(), _hop(source), local))
        except OSError:
            pass
        return taken

    def send(self, data: bytes, local_host: str, destination: Address) -> None:
        """Raises OSError, except for a full queue: retransmission mends that."""
        try:
            if not self._wildcard:
                self._socket.sendto(data, destination)
                return
            packed = socket.inet_pton(self._socket.family, local_host)
            if self._ipv6:
                info = (socket.IPPROTO_IPV6, socket.IPV6_PKTINFO, packed + bytes(4))
            else:
                info = (socket.IPPROTO_IP, _IP_PKTINFO, bytes(4) + packed + bytes(4))
            self._socket.sendmsg([data], [info], 0, destination)
        except OSError as error:
            if error.errno not in (errno.EAGAIN, errno.ENOBUFS):
                raise

    def close(self) -> None:
        self._loop.remove_reader(self._socket.fileno())
        self._socket.close()
