"""Connections to Redis and to its sentinels that do no DNS, and never reconnect unnoticed."""

import socket
from collections.abc import Mapping, Sequence
from typing import Any

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from iwf.base.net import Address
from iwf.server.stores.names import Names

BROKEN = (redis.RedisError, OSError)  # after one of these, the connection is not used again


class _Pinned(redis.Connection):
    address = ""

    def _connect(self) -> socket.socket:
        name, self.host = self.host, self.address
        try:
            return super()._connect()  # type: ignore[no-any-return,no-untyped-call]
        finally:
            self.host = name


class _PinnedTls(redis.SSLConnection, _Pinned):
    """The certificate is still checked against the name."""


class Connection:
    """Making it, and each method but `close`, raises one of BROKEN."""

    def __init__(self, place: Address, names: Names, options: Mapping[str, Any]) -> None:
        self.place = place
        self._wire: Any
        kind: Any = _PinnedTls if "ssl_cert_reqs" in options else _Pinned
        once = Retry(NoBackoff(), 0)  # a swap that ran twice would report that it lost
        addresses = names.addresses(place[0])
        for address in addresses:
            self._wire = kind(host=place[0], port=place[1], retry=once, protocol=2, **options)
            self._wire.address = address
            try:
                self._wire.connect()
                return
            except BROKEN:
                self.close()
                if address == addresses[-1]:
                    raise

    def ask(self, *commands: Sequence[object]) -> list[Any]:
        """In one trip. A command that is refused has a ResponseError for its reply."""
        self._wire.send_packed_command(self._wire.pack_commands(commands))
        return [self._reply() for _ in commands]

    def _reply(self) -> Any:
        try:
            return self._wire.read_response()
        except redis.ResponseError as error:
            return error

    def await_news(self, seconds: float) -> None:
        """For a subscriber. Returns when events have come, or the time is up."""
        while self._wire.can_read(seconds):
            self._reply()
            seconds = 0

    def close(self) -> None:
        self._wire.disconnect()
