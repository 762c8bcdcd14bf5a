"""The store that several nodes share: Redis or Valkey, directly or found through Sentinel."""

import math
import ssl
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from iwf.base.store import StoreFailure, Swap
from iwf.config.redis import RedisSettings, RedisUrl
from iwf.server.stores.threaded import Operation, StoreError, Verb, decoded

# The 1 is the version of this layout. Each kind of record has a sorted set of its keys by
# expiry, so that listing calls does not walk through every message.
_RECORD, _INDEX = b"iwf:1:record:", b"iwf:1:index:"

# An argument that may be absent is "-" or "+" and its value; "?" expects anything.
_WRITE = """
local function marked(value) return value and '+' .. value or '-' end
local found = redis.call('GET', KEYS[1])
if ARGV[1] ~= '?' and ARGV[1] ~= marked(found) then return {0, found} end
local ttl, time = tonumber(ARGV[3]), redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
if ARGV[2] == '-' or ttl <= 0 then
  redis.call('DEL', KEYS[1])
  redis.call('ZREM', KEYS[2], KEYS[1])
else
  redis.call('SET', KEYS[1], string.sub(ARGV[2], 2), 'PX', ARGV[3])
  redis.call('ZADD', KEYS[2], now + ttl, KEYS[1])
  if redis.call('PTTL', KEYS[2]) < ttl then redis.call('PEXPIRE', KEYS[2], ARGV[3]) end
end
redis.call('ZREMRANGEBYSCORE', KEYS[2], '-inf', now - 1000)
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
        self.patience = (len(url.hosts) + 3) * settings.timeout
        self._url = url
        self._password = _secret(base, settings.password_file) or url.password
        self._sentinel_password = _secret(base, settings.sentinel_password_file)
        self._sentinels = list(url.hosts)
        self._options: dict[str, Any] = {
            "socket_timeout": settings.timeout,
            "socket_connect_timeout": settings.timeout,
            "retry": Retry(NoBackoff(), 0),  # a swap that ran twice would report that it lost
            "protocol": 2,
            **(_tls(settings, base) if url.tls else {}),
        }
        if not url.tls and (settings.ca or settings.certificate):
            raise StoreError("state.redis names certificates, but state.url is not rediss://")
        self._client: redis.Redis | None = None
        self._address = url.hosts[0]

    def run(self, operations: Sequence[Operation]) -> list[Any]:
        try:
            pipeline = self._connect().pipeline(transaction=False)
            for operation in operations:
                pipeline.execute_command(*_command(operation))  # type: ignore[no-untyped-call]
            replies = pipeline.execute(raise_on_error=False)
        except (redis.RedisError, OSError) as error:
            self.close()
            raise StoreError(str(error)) from None
        if any(isinstance(reply, Exception) for reply in replies):
            self.close()  # it may have become a replica
        return list(map(_result, operations, replies))

    def tidy(self) -> None:
        """A deposed master that is cut off from its sentinels still takes writes, to lose them."""
        if self._url.master and self._client:
            try:
                if self._find_master() != self._address:
                    self.close()
            except StoreError:
                pass  # without sentinels, the master that we have is the best guess

    def close(self) -> None:
        client, self._client = self._client, None
        if client:
            client.close()

    def _connect(self) -> redis.Redis:
        if self._client is None:
            url = self._url
            self._address = self._find_master() if url.master else url.hosts[0]
            self._client = redis.Redis(
                *self._address,
                url.database,
                username=url.user,
                password=self._password,
                **self._options,
            )
        return self._client

    def _find_master(self) -> tuple[str, int]:
        why = "no sentinel knows that master"
        for address in list(self._sentinels):
            options = {**self._options, "password": self._sentinel_password}
            try:
                with redis.Redis(*address, **options) as sentinel:
                    command = "SENTINEL", "get-master-addr-by-name", self._url.master
                    found = sentinel.execute_command(*command)
                if found:
                    return found[0].decode(), int(found[1])
            except (redis.RedisError, OSError) as error:
                why = f"no sentinel names the master: {error}"
            self._sentinels.remove(address)
            self._sentinels.append(address)  # ask the others first next time
        raise StoreError(why)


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
    return "EVAL", _WRITE, 2, key, index, expected, _marked(operation.value), milliseconds


def _result(operation: Operation, reply: Any) -> Any:
    if isinstance(reply, Exception):
        # The client puts the command, and with it the value, before the server's words.
        return StoreFailure(str(reply).rpartition("caused error: ")[2].partition(" script: ")[0])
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
        "ssl": True,
        "ssl_cert_reqs": "required",
        "ssl_check_hostname": True,
        "ssl_ca_certs": ca,
        "ssl_certfile": certificate,
        "ssl_keyfile": key,
    }
