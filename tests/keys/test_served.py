"""A real server that fetches its keys from the lab's KMS over HTTPS, and serves protected calls."""

import base64
import subprocess
import time
import zipfile

import pytest
import uvloop

from iwf.keys import exchange
from iwf.keys.derive import Key, Purpose
from iwf.keys.ssrcs import SsrcLedger
from iwf.lab.frmcs import CAB
from iwf.lab.kms import LabKms
from iwf.lab.kms_server import KmsServer
from tests.interworking.rig import CONTROLLER, WORDS, heard_once
from tests.keys import world
from tests.server.rig import iwf_command, networks, serving, until
from tests.server.stores.tools import Redis, ask, opened
from tests.support import judge

pytestmark = pytest.mark.interop


def spellings(secret):
    yield from (secret, secret.hex().encode(), secret.hex().upper().encode(), repr(secret).encode())
    yield base64.b64encode(secret)[:20]


def test_keys_are_fetched_ahead_and_used_and_never_written_anywhere_else(tmp_path):
    kms = LabKms(period=10 * 86_400)
    server = KmsServer(kms, tmp_path / "secret", [CONTROLLER])
    token = tmp_path / "secret/kms-token"
    token.write_text("expired")
    settings = {
        "security": {"private_calls": "require", "kms": [server.settings]},
        "trace": {"enabled": True},
        "log": {"level": "debug"},
    }
    try:
        with serving(tmp_path / "iwf", settings) as iwf, networks(iwf.config) as peers:
            alarms = lambda: iwf.get("status")["alarms"]  # noqa: E731
            until(lambda: {"keys", "kms"} <= set(alarms()))
            assert "refuses the access token" in alarms()["kms"]
            token.write_text(f"{server.token}\n")
            until(lambda: not alarms())
            now, periods = time.time(), kms.certificate.period_at
            ahead = periods(now + 14 * 86_400) - periods(now)
            assert len(list((tmp_path / "secret/kms").glob("*keyprov*"))) == 1 + ahead > 1

            key = Key.new(Purpose.PCK)
            data = exchange.make_message(kms.ring, key, CAB, CONTROLLER, now)
            caller = peers.do(world.call, peers.lab.frmcs, key, data)
            assert until(lambda: caller.status) == 200
            callee = peers.lab.gsmr.incoming[-1]
            for speaker in (caller, callee):
                peers.do(speaker.terminal.say, WORDS)
            until(lambda: heard_once(caller.terminal.heard) and heard_once(callee.terminal.heard))
            replayed = peers.do(world.call, peers.lab.frmcs, key, data)
            assert until(lambda: replayed.status) == 488
            peers.do(caller.hang_up)
            record = iwf.record(caller.session.call_id)
            out = tmp_path / "evidence.zip"
            made = iwf_command("evidence", record["id"], "--out", out, "--config", iwf.path)
            assert made.returncode == 0, made.stderr
            assert "used before" in iwf.log("I_MESSAGE refused")[0]["why"]
        files = [path for path in (tmp_path / "iwf").rglob("*") if path.is_file()]
        assert any(path.suffix == ".pcapng" for path in files)
        with zipfile.ZipFile(out) as archive:
            written = b"".join(
                [*map(archive.read, archive.namelist()), *(f.read_bytes() for f in files)]
            )
        own = kms.key_set(CONTROLLER, now)
        secrets = (key.secret, key.srtp(0).material[:16], key.srtp(1).material[:16], own.rsk[1:33])
        assert [s for secret in secrets for s in spellings(secret) if s in written] == []
        assert server.token.encode() not in written

        curl = [
            judge("curl"),
            "-s",
            "--noproxy",
            "*",
            "-X",
            "POST",
            "--oauth2-bearer",
            server.token,
        ]
        curl += [
            "--cacert",
            server.settings["ca_file"],
            f"{server.url}/keymanagement/identity/v1/init",
        ]
        assert b"<PubEncKey>" in subprocess.run(curl, capture_output=True).stdout
    finally:
        server.close()


def test_the_ledger_of_ssrcs_outlives_a_process_in_sqlite_and_in_redis(tmp_path):
    key = Key.new(Purpose.SPK).srtp(6)

    async def takes(**settings):
        async with opened(tmp_path, **settings) as store:
            ledger = SsrcLedger(store)
            ledger.start()
            await ask(store.get, "a/after-the-scan")
            why_not = ledger.take(77, key, print)
            await ask(store.get, "a/after-the-write")
            return why_not

    with Redis(tmp_path) as redis:
        for settings in ({}, {"url": redis.url, "redis": {"timeout": 10}}):
            assert uvloop.run(takes(**settings)) is None
            assert "used under the same key" in uvloop.run(takes(**settings))
