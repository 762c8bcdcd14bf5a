import asyncio
import signal
import socket
import subprocess
import sys
import threading

import pytest

from iwf.base.settings import ConfigError
from iwf.base.store import StoreFailure
from iwf.config import StateSettings, load_mapping, write_example
from iwf.config.redis import RedisUrl
from iwf.server.stores import StoreError, open_store
from tests.server.stores.tools import Redis, ask, free_port, opened, until
from tests.support import judge

PATIENT = {"timeout": 10}


async def works(store, key="call/1", value="1"):
    async with asyncio.timeout(30):
        while await ask(store.put, key, value, 60) is not None:
            await asyncio.sleep(0.05)


async def test_a_restart_of_redis_is_an_alarm_that_clears(tmp_path):
    with Redis(tmp_path) as server:
        async with opened(tmp_path, url=server.url, redis=PATIENT) as store:
            await works(store)
            server.stop()
            assert isinstance(await ask(store.get, "call/1"), StoreFailure)
            server.start()
            await until(lambda: store.alarms[-1:] == [None])
            assert store.alarms[0].startswith(f"Redis at 127.0.0.1:{server.port}: ")
            assert await ask(store.put, "call/1", "1", 60) is None


async def test_after_one_timeout_nothing_waits_for_a_silent_redis(tmp_path):
    with Redis(tmp_path) as server:
        async with opened(tmp_path, url=server.url, redis={"timeout": 0.3}) as store:
            await works(store)
            server.process.send_signal(signal.SIGSTOP)
            assert isinstance(await ask(store.get, "call/1"), StoreFailure)
            answer = ask(store.get, "call/1")
            await asyncio.sleep(0)
            assert isinstance(answer.result(), StoreFailure)
            server.process.send_signal(signal.SIGCONT)
            await works(store, "call/2")
            assert await ask(store.get, "call/1") == "1"


async def test_a_full_redis_is_an_alarm_that_names_no_value(tmp_path):
    with Redis(tmp_path) as server:
        async with opened(tmp_path, url=server.url, redis=PATIENT) as store:
            await works(store)
            server.ask("config", "set", "maxmemory", "1")
            failure = await ask(store.put, "sms/1", "a private remark", 60)
            assert "maxmemory" in failure.cause
            assert "private" not in failure.cause + store.alarm
            assert await ask(store.get, "call/1") == "1"
            server.ask("config", "set", "maxmemory", "0")
            await until(lambda: store.alarm is None)


async def test_nothing_stays_in_redis_once_it_has_expired(tmp_path):
    with Redis(tmp_path) as server:
        async with opened(tmp_path, url=f"{server.url}/3", redis=PATIENT) as store:
            await ask(store.put, "call/1", "1", 60)
            assert "iwf:1:record:call/1" in server.ask("-n", "3", "keys", "*")
            store.delete("call/1")
            await ask(store.put, "sms/1", "1", 0.05)
            await until(lambda: server.ask("-n", "3", "keys", "*") == "")


async def test_passwords(tmp_path):
    (tmp_path / "password").write_text("p@ss/word\n")
    with Redis(tmp_path, "requirepass p@ss/word", "user iwf on >other ~iwf:* +@all") as server:
        place = f"127.0.0.1:{server.port}"
        for url, more in (
            (f"redis://:p%40ss%2Fword@{place}", {}),
            (f"redis://iwf:other@{place}", {}),
            (f"redis://{place}", {"password_file": "password"}),
        ):
            async with opened(tmp_path, url=url, redis=PATIENT | more) as store:
                assert await ask(store.put, "call/1", "1", 60) is None
        async with opened(tmp_path, url=f"redis://:mistyped@{place}", redis=PATIENT) as store:
            assert "password" in (await ask(store.get, "call/1")).cause
            assert "mistyped" not in store.alarm


def certificate(directory, name):
    """It signs itself, and so is its own authority."""
    command = (
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
        f" -subj /CN={name} -addext subjectAltName=IP:127.0.0.1 -keyout {name}.key -out {name}.pem"
    )
    subprocess.run(
        [judge("openssl"), *command.split()], cwd=directory, check=True, capture_output=True
    )
    return directory / f"{name}.pem", directory / f"{name}.key"


async def test_tls_checks_both_certificates(tmp_path):
    (pem, key), (ours, _) = certificate(tmp_path, "redis"), certificate(tmp_path, "iwf")
    lines = f"tls-cert-file {pem}", f"tls-key-file {key}", f"tls-ca-cert-file {ours}"
    mutual = PATIENT | {"ca": "redis.pem", "certificate": "iwf.pem", "key": "iwf.key"}
    with Redis(tmp_path, *lines, tls=True) as server:
        url = f"rediss://127.0.0.1:{server.port}"
        async with opened(tmp_path, url=url, redis=mutual) as store:
            assert await ask(store.put, "call/1", "1", 60) is None
        async with opened(tmp_path, url=url, redis=mutual | {"ca": "iwf.pem"}) as store:
            assert "certificate verify failed" in (await ask(store.get, "call/1")).cause
        async with opened(
            tmp_path, url=url.replace("127.0.0.1", "localhost"), redis=mutual
        ) as store:
            assert "mismatch" in (await ask(store.get, "call/1")).cause
        async with opened(tmp_path, url=url, redis=PATIENT | {"ca": "redis.pem"}) as store:
            assert isinstance(await ask(store.get, "call/1"), StoreFailure)


async def test_sentinel_leads_to_the_new_master(tmp_path):
    (tmp_path / "sentinel").write_text("watchword")
    with (
        Redis(tmp_path, "repl-diskless-sync-delay 0") as master,
        Redis(tmp_path, f"replicaof 127.0.0.1 {master.port}") as replica,
    ):
        await until(lambda: "master_link_status:up" in replica.ask("info", "replication"))
        lines = (
            f"sentinel monitor iwf 127.0.0.1 {master.port} 1",
            "sentinel down-after-milliseconds iwf 500",
            "sentinel failover-timeout iwf 2000",
            "requirepass watchword",
        )
        with Redis(tmp_path, *lines, sentinel=True) as sentinel:
            url = f"redis+sentinel://127.0.0.1:{free_port()},127.0.0.1:{sentinel.port}/iwf"
            settings = PATIENT | {"sentinel_password_file": "sentinel"}
            known = "-a", "watchword", "sentinel", "replicas", "iwf"
            async with opened(tmp_path, url=url, redis=settings) as store:
                await works(store)
                await until(lambda: replica.ask("get", "iwf:1:record:call/1") == "1")
                await until(lambda: "master-link-status\nok" in sentinel.ask(*known))
                master.stop()
                await works(store, "call/2", "2")
                assert await ask(store.scan, "call/") == {"call/1": "1", "call/2": "2"}


@pytest.mark.parametrize(
    ("url", "redis", "cause"),
    [
        ("redis://127.0.0.1", {"password_file": "absent"}, "absent: No such file"),
        ("rediss://127.0.0.1", {"ca": "absent"}, "absent cannot be used for TLS"),
        ("redis://127.0.0.1", {"ca": "ca.pem"}, "is not rediss://"),
    ],
)
def test_what_waiting_cannot_mend_is_an_error_at_once(tmp_path, url, redis, cause):
    with pytest.raises(StoreError, match=cause):
        open_store(StateSettings(url=url, redis=redis), None, base=tmp_path)


def test_without_the_client_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "redis", None)
    with pytest.raises(StoreError, match=r"gsmr-frmcs-iwf\[redis\]"):
        open_store(StateSettings(url="redis://127.0.0.1"), None)


def test_urls():
    assert RedisUrl.parse("redis://h") == RedisUrl((("h", 6379),), None, 0, False, None, None)
    assert RedisUrl.parse("valkeys+sentinel://u:p@[::1],b:1/m/2") == RedisUrl(
        (("::1", 26379), ("b", 1)), "m", 2, True, "u", "p"
    )


@pytest.mark.parametrize(
    "url",
    [
        "http://:secret@h",
        "redis://:secret@h/x",
        "redis://:secret@h:0",
        "redis://:secret@a,b",
        "redis+sentinel://:secret@a",
        "redis://:secret@h?db=1",
    ],
)
def test_a_bad_url_is_reported_with_its_line_and_without_its_password(tmp_path, url):
    with pytest.raises(ConfigError, match=r"iwf.toml:\d+: state.url: ") as raised:
        load_mapping(write_example(tmp_path, {"state": {"url": url}}))
    assert "secret" not in str(raised.value)


async def test_a_full_redis_still_takes_what_a_takeover_needs(tmp_path):
    with Redis(tmp_path) as server:
        async with opened(tmp_path, url=server.url, redis=PATIENT) as store:
            await works(store)
            server.ask("config", "set", "maxmemory", "1")
            for key in ("node/1", "fence/1", "links/REC", "call/1"):
                assert await ask(store.put, key, "new", 60) is None
                assert await ask(store.scan, key) == {key: "new"}
            assert isinstance(await ask(store.put, "call/2", "new", 60), StoreFailure)


async def test_a_new_connection_is_reported_before_its_first_answer(tmp_path):
    with Redis(tmp_path) as server:
        async with opened(tmp_path, url=server.url, redis=PATIENT) as store:
            renewals = []
            store.watch(lambda: renewals.append(True))
            await works(store)
            assert not renewals
            server.stop()
            server.start()
            await works(store)
            assert renewals == [True] and not store.divided


async def test_a_silent_dns_does_not_hold_up_a_reconnection(tmp_path, monkeypatch):
    resolve, answers = socket.getaddrinfo, threading.Event()

    def getaddrinfo(host, *more, **options):
        if host == "store.test":
            answers.wait()
        return resolve("127.0.0.1", *more, **options)

    monkeypatch.setattr(socket, "getaddrinfo", getaddrinfo)
    monkeypatch.setattr("iwf.server.stores.names._REFRESH", 0.01)
    with Redis(tmp_path) as server:
        url = f"redis://store.test:{server.port}"
        async with opened(tmp_path, url=url) as store:
            assert "DNS has no address for store.test" in (await ask(store.get, "call/1")).cause
            answers.set()
            await works(store)
            answers.clear()
            server.ask("client", "kill", "type", "normal")
            await works(store, "call/2")
            answers.set()


@pytest.mark.interop
async def test_the_sentinel_with_the_highest_epoch_is_believed(tmp_path):
    with Redis(tmp_path) as old, Redis(tmp_path) as new:
        stale, current = (
            (f"sentinel monitor iwf 127.0.0.1 {server.port} 2", f"sentinel config-epoch iwf {n}")
            for n, server in enumerate((old, new))
        )
        with (
            Redis(tmp_path, *stale, sentinel=True) as first,
            Redis(tmp_path, *current, sentinel=True) as second,
        ):
            url = f"redis+sentinel://127.0.0.1:{first.port},127.0.0.1:{second.port}/iwf"
            async with opened(tmp_path, url=url, redis=PATIENT) as store:
                await works(store)
                second.stop()
                await asyncio.sleep(1.5)
                await works(store, "call/2")
                assert len(new.ask("keys", "*record:call*").split()) == 2
                assert old.ask("keys", "*") == ""
