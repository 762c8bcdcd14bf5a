"""The store that several nodes share: Redis or Valkey, directly or found through Sentinel."""

import math
import ssl
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import redis
import structlog

from iwf.base.net import Address, host_port
from iwf.base.store import StoreFailure, Swap
from iwf.config.redis import RedisSettings, RedisUrl
from iwf.server.stores.names import Names
from iwf.server.stores.resp import BROKEN, Connection
from iwf.server.stores.sentinels import Sentinels
from iwf.server.stores.threaded import Operation, StoreError, Verb, decoded

log = structlog.get_logger()

# The 1 is the version of this layout. Each kind of record has a sorted set of its keys by
# expiry, so that listing calls does not walk through every message.
_RECORD, _INDEX = b"iwf:1:record:", b"iwf:1:index:"
# These few small records are what a takeover of RECs needs.
_VITAL = (b"node/", b"fence/", b"links/")

# An argument that may be absent is "-" or "+" and its value; "?" expects anything.
# At maxmemory Redis stops a script only at its first write, and never for a removal. So the index
# is pruned first for a vital record, and for one that only replaces another.
_WRITE = """
local function marked(value) return value and '+' .. value or '-' end
local found = redis.call('GET', KEYS[1])
if ARGV[1] ~= '?' and ARGV[1] ~= marked(found) then return {0, found} end
local ttl, time = tonumber(ARGV[3]), redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local function prune() redis.call('ZREMRANGEBYSCORE', KEYS[2], '-inf', now - 1000) end
local spared = found or ARGV[4] == '1'
if spared then prune() end
if ARGV[2] == '-' or ttl <= 0 then
  redis.call('DEL', KEYS[1])
  redis.call('ZREM', KEYS[2], KEYS[1])
else
  redis.call('SET', KEYS[1], string.sub(ARGV[2], 2), 'PX', ARGV[3])
  redis.call('ZADD', KEYS[2], now + ttl, KEYS[1])
  if redis.call('PTTL', KEYS[2]) < ttl then redis.call('PEXPIRE', KEYS[2], ARGV[3]) end
end
if not spared then prune() end
return {1, false}
"""
_SCAN = """
local found = {}
for _, key in ipairs(redis.call('ZRANGE', KEYS[1], 0, -1)) do
  local wanted = string.sub(key, 1, #ARGV[1]) == ARGV[1]
  local value = wanted and redis.call('GETRANGE', key, 0, ARGV[2])
  if value == '' then value = redis.call('GET', key) end
  if value then found[#found + 1] = {key, value} end
end
return found
"""


class RedisBackend:
    """Raises StoreError for a file of the settings that cannot be used."""

    def __init__(self, url: RedisUrl, settings: RedisSettings, base: Path) -> None:
        self.name = str(url)
        self.patience = 5 * settings.timeout
        self.generation = 0
        if not url.tls and (settings.ca or settings.certificate):
            raise StoreError("state.redis names certificates, but state.url is not rediss://")
        options = {
            "socket_timeout": settings.timeout,
            "socket_connect_timeout": settings.timeout,
            **(_tls(settings, base) if url.tls else {}),
        }
        password = _secret(base, settings.password_file) or url.password
        watching = {**options, "password": _secret(base, settings.sentinel_password_file)}
        self._options = {**options, "db": url.database, "username": url.user, "password": password}
        self._timeout = settings.timeout
        self._names = names = Names(settings.timeout)
        self._place = url.hosts[0]
        self._connection: Connection | None = None
        self._replicas: set[tuple[bytes, ...]] = set()
        self._sentinels = None
        if url.master:
            self._sentinels = Sentinels(
                url.hosts, url.master, names, lambda place: Connection(place, names, watching)
            )

    @property
    def divided(self) -> bool:
        sentinels = self._sentinels
        return sentinels is not None and (sentinels.master != self._place or sentinels.failing_over)

    @property
    def trouble(self) -> str | None:
        return self._sentinels.trouble if self._sentinels else None

    def run(self, operations: Sequence[Operation]) -> list[Any]:
        try:
            connection = self._connect()
            if self._sentinels:
                *replies, role = connection.ask(*map(_command, operations), ["ROLE"])
                self._check_role(connection, role)
            else:
                replies = connection.ask(*map(_command, operations))
        except BROKEN as error:
            self._disconnect()
            if self._sentinels:
                self._sentinels.master_failed()
            raise StoreError(str(error)) from None
        if any(isinstance(reply, redis.ReadOnlyError) for reply in replies):
            self._disconnect()  # its name or its address may lead to the master by now
        return list(map(_result, operations, replies))

    def tidy(self) -> None:
        """Redis lets records expire by itself."""

    def close(self) -> None:
        self._disconnect()
        self._names.close()
        if self._sentinels:
            self._sentinels.close()

    def _disconnect(self) -> None:
        connection, self._connection = self._connection, None
        if connection:
            connection.close()

    def _connect(self) -> Connection:
        place = self._sentinels.await_master(self._timeout) if self._sentinels else self._place
        if self._connection and self._connection.place == place:
            return self._connection
        self._disconnect()
        self._connection = connection = Connection(place, self._names, self._options)
        if self._sentinels:
            if place != self._place:
                self._replicas = set()
            self._check_role(connection, *connection.ask(["ROLE"]))
            log.info("store's master found", master=host_port(place))
        self.generation += 1
        self._place = place
        return connection

    def _check_role(self, connection: Connection, role: Any) -> None:
        assert self._sentinels is not None
        if isinstance(role, Exception):
            return  # an ACL forbids the question, and a replica still shows by refusing writes
        if role[0] != b"master":
            self._disconnect()
            its_master: Address | None = None
            if role[0] == b"slave":
                its_master = role[1].decode(), int(role[2])
            self._sentinels.master_failed(its_master)
            raise StoreError(f"{host_port(connection.place)} is not the master")
        replicas = {tuple(replica[:2]) for replica in role[2]}
        if self._replicas - replicas:
            self._sentinels.replica_left()
        self._replicas = replicas


def _marked(value: bytes | None) -> bytes:
    return b"-" if value is None else b"+" + value


def _command(operation: Operation) -> tuple[object, ...]:
    key, index = _RECORD + operation.key, _INDEX + operation.key.partition(b"/")[0]
    if operation.verb is Verb.GET:
        return "GET", key
    if operation.verb is Verb.SCAN:
        return "EVAL", _SCAN, 1, index, key, (operation.head or 0) - 1
    expected = _marked(operation.expected) if operation.verb is Verb.SWAP else b"?"
    milliseconds = math.ceil(min(operation.ttl, 1e9) * 1000)
    vital = int(operation.key.startswith(_VITAL))
    return "EVAL", _WRITE, 2, key, index, expected, _marked(operation.value), milliseconds, vital


def _result(operation: Operation, reply: Any) -> Any:
    if isinstance(reply, Exception):
        return StoreFailure(str(reply).partition(" script: ")[0])
    if operation.verb is Verb.GET:
        return decoded(reply)
    if operation.verb is Verb.SCAN:
        return {decoded(key.removeprefix(_RECORD)): decoded(value) or "" for key, value in reply}
    if operation.verb is Verb.SWAP:
        return Swap(bool(reply[0]), decoded(operation.value if reply[0] else reply[1]))
    return None


def _secret(base: Path, file: Path | None) -> str | None:
    try:
        return (base / file).read_text("utf-8-sig").strip("\r\n") if file else None
    except OSError as error:
        raise StoreError(f"{error.filename}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise StoreError(f"{file}: the password is not UTF-8") from None


def _tls(settings: RedisSettings, base: Path) -> dict[str, Any]:
    ca, certificate, key = (
        str(base / file) if file else None
        for file in (settings.ca, settings.certificate, settings.key)
    )
    context, loading = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), ca
    try:
        if ca:
            context.load_verify_locations(ca)
        if loading := certificate:
            context.load_cert_chain(loading, key, password="")
    except OSError as error:
        raise StoreError(f"{loading} cannot be used for TLS: {error.strerror}") from None
    return {
        "ssl_cert_reqs": "required",
        "ssl_check_hostname": True,
        "ssl_ca_certs": ca,
        "ssl_certfile": certificate,
        "ssl_keyfile": key,
    }
