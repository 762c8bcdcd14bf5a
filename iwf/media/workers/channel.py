"""The private line between the server and one of its workers: tuples, and sockets with them."""

import pickle
import socket
from array import array
from collections.abc import Iterator, Sequence
from typing import Any

Message = tuple[Any, ...]

BEAT = 0.2  # seconds after which a worker says something, to show that it lives

_LONGEST = 128 * 1024
_MOST_MESSAGES = 64  # in one datagram; with three sockets each, within the kernel's 253
_ROOM_FOR_SOCKETS = socket.CMSG_SPACE(3 * _MOST_MESSAGES * array("i").itemsize)
_BATCH = 8  # datagrams read at a time, so that a busy peer does not starve other work


class Channel:
    """Never blocks. Messages wait in `backlog` for `flush`, which sends several at a time, as
    waking the other end costs more than most of them do."""

    def __init__(self, end: socket.socket) -> None:
        end.setblocking(False)
        self.socket = end
        self.backlog: list[Message] = []
        self._descriptors: list[Sequence[int]] = []  # of each message
        self._buffer = memoryview(bytearray(_LONGEST))

    def send(self, message: Message, descriptors: Sequence[int] = ()) -> None:
        """The descriptors must stay open until the message has gone."""
        self.backlog.append(message)
        self._descriptors.append(descriptors)

    def flush(self) -> None:
        """What the other end has no room for stays in the backlog."""
        while self.backlog:
            batch = self.backlog[:_MOST_MESSAGES]
            while len(data := pickle.dumps(batch)) > _LONGEST and len(batch) > 1:
                del batch[len(batch) // 2 :]
            sent, descriptors = len(batch), array("i")
            for some in filter(None, self._descriptors[:sent]):
                descriptors.extend(some)
            rights = [(socket.SOL_SOCKET, socket.SCM_RIGHTS, descriptors)] if descriptors else []
            try:
                self.socket.sendmsg([data], rights)
            except ConnectionError:  # reading will find the end of the line
                sent = len(self.backlog)
            except OSError:  # no room, or too many descriptors in flight
                return
            del self.backlog[:sent], self._descriptors[:sent]

    def receive(self) -> Iterator[tuple[list[Message], list[int]]]:
        """Each datagram's messages and, in the same order, their descriptors.

        Raises EOFError if the other end is gone.
        """
        left = _BATCH
        while left:
            left -= 1
            try:
                size, rights, _, _ = self.socket.recvmsg_into([self._buffer], _ROOM_FOR_SOCKETS)
            except BlockingIOError:
                return
            except ConnectionResetError:  # reported once, ahead of what is still to be read
                left = -1  # all of it, as libuv calls no reader again after an error
                continue
            if not size:
                raise EOFError
            descriptors = array("i", rights[0][2]).tolist() if rights else []
            yield pickle.loads(self._buffer[:size]), descriptors
