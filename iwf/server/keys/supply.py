"""Keeps the server supplied with keys: it fetches ahead, reads new files, and raises the alarms."""

import asyncio
import contextlib
import time
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import structlog

from iwf.base.settings import Problem
from iwf.keys import coverage, wolfssl
from iwf.keys.fault import KeyFault
from iwf.keys.files import (
    KeyFiles,
    cause_of,
    create_master,
    read_ring,
    response_files,
    write_secret,
)
from iwf.keys.pairings import BACKGROUND
from iwf.keys.ring import Certificate, Keyring, KeySet
from iwf.keys.service import Security
from iwf.server.keys.client import KmsClient
from iwf.server.keys.thread import JobThread

log = structlog.get_logger()

_LONGEST_WAIT = 10.0  # seconds between two looks at the files and the calendar


class _Found(NamedTuple):
    ring: Keyring
    keys_alarm: str | None
    kms_alarm: str | None
    wait: float


class _Rounds:
    """The work for one configuration. Only the supply's thread uses it."""

    def __init__(self, files: KeyFiles, *, shared: bool) -> None:
        self.files = files
        self._shared = shared
        self._ring = files.ring
        self._clients = [KmsClient(k, files.base, self._keep) for k in files.settings.kms if k.url]
        self._unwritten: dict[Path, bytes] = {}
        self._write_fault: str | None = None
        self._stamp: object = None
        self._problems: list[Problem] = []
        self._flaws: dict[Certificate | tuple[Certificate, KeySet], str | None] = {}

    def run(self) -> _Found:
        try:
            return self._run()
        except Exception as error:
            log.exception("key supply broke down")
            return _Found(self._ring, f"an internal error: {type(error).__name__}", None, 60)

    def _run(self) -> _Found:
        settings, causes = self.files.settings, self._prepare()
        for path, data in list(self._unwritten.items()):
            self._keep(path, data)
        for client in self._clients:
            client.fetch_due(settings, self._ring, time.time())
        self._read()
        causes += [str(problem) for problem in self._problems]
        causes += coverage.shortfalls(settings, self._ring, time.time())
        causes += self._test()
        faults = [client.fault for client in self._clients if client.fault]
        faults += [self._write_fault] if self._unwritten and self._write_fault else []
        wait = min([_LONGEST_WAIT, *(client.pause for client in self._clients if client.pause)])
        return _Found(
            self._ring, "; ".join(causes[:3]) or None, "; ".join(faults[:3]) or None, wait
        )

    def _prepare(self) -> list[str]:
        own, base = self.files.settings.own_kms, self.files.base
        try:
            if coverage.needs_kms(self.files.settings):
                wolfssl.checked_version()
            # In a cluster, each node would make a KMS of its own.
            if own and not (self._ring.master or self._shared) and create_master(own, base):
                next_step = "the MC system has to import what `iwf keys export` writes"
                log.warning("own KMS made", file=str(base / own.secret_file), next=next_step)
        except KeyFault as fault:
            return [str(fault)]
        except OSError as error:
            return [f"{error.filename}: {cause_of(error)}"]
        return []

    def _keep(self, path: Path, data: bytes) -> None:
        try:
            write_secret(path, data)
            self._unwritten.pop(path, None)
        except OSError as error:
            self._unwritten[path] = data
            self._write_fault = (
                f"fetched keys cannot be kept in {path.parent}, so a restart needs the KMS: "
                f"{cause_of(error)}"
            )

    def _read(self) -> None:
        settings, base = self.files.settings, self.files.base
        stamp: list[object] = [dict(self._unwritten)]
        paths = [base / settings.own_kms.secret_file] if settings.own_kms else []
        for kms in settings.kms:
            with contextlib.suppress(OSError):
                paths += response_files(base / kms.directory)
        for path in paths:
            with contextlib.suppress(OSError):
                stamp.append((path, (status := path.stat()).st_ctime_ns, status.st_size))
        if stamp == self._stamp and not self._problems:
            return
        self._stamp, self._problems, old = stamp, [], self._ring
        ring = read_ring(settings, base, self._problems, self._unwritten)
        if self._problems:  # a file may be half written, and must not cost us what it held
            certificates = {**old.certificates, **ring.certificates}
            ring = Keyring(certificates, {**old.sets, **ring.sets}, ring.master)
        ring = replace(ring, master=ring.master or old.master)
        self._ring = old if ring == old else ring

    def _test(self) -> list[str]:
        """A few in each round, so that a bad key set is known before its period begins."""
        try:
            wolfssl.checked_version()
        except KeyFault:
            return []
        known, ring = self._flaws, self._ring
        self._flaws = {
            k: known[k] if k in known else coverage.flaw_in(k) for k in ring.certificates.values()
        }
        in_use = list(coverage.sets_in_use(ring, time.time()))
        self._flaws.update((pair, known[pair]) for pair in in_use if pair in known)
        for pair in islice((pair for pair in in_use if pair not in known), coverage.MOST_TESTED):
            self._flaws[pair] = coverage.flaw_of(*pair)
        return [flaw for flaw in self._flaws.values() if flaw]


class KeySupply:
    """`shared` says that other nodes use the same store. Without keys it does nothing."""

    def __init__(
        self, loop: asyncio.AbstractEventLoop, security: Security, *, shared: bool
    ) -> None:
        self._loop = loop
        self._security = security
        self._shared = shared
        self._thread = JobThread(loop, "keys")
        self._rounds: _Rounds | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._stopped = False

    def start(self) -> None:
        self._security.on_change.append(self._follow)
        self._follow()

    def stop(self) -> None:
        self._stopped = True
        self._thread.stop()

    def _follow(self) -> None:
        security = self._security
        if self._rounds and self._rounds.files is security.files:
            return
        if self._timer:
            self._timer.cancel()
        self._rounds = _Rounds(security.files, shared=self._shared)
        if coverage.needs_kms(security.settings):
            # It also fills the tables of the thread that will serve the first call.
            security.run(BACKGROUND, wolfssl.warm_up, lambda _: None)
        if (
            coverage.needs_kms(security.settings)
            or security.settings.kms
            or security.settings.own_kms
        ):
            self._round(self._rounds)
        else:
            security.set_alarm("keys", None)
            security.set_alarm("kms", None)

    def _round(self, rounds: _Rounds) -> None:
        self._thread(rounds.run, partial(self._found, rounds))

    def _found(self, rounds: _Rounds, found: object) -> None:
        assert isinstance(found, _Found)
        if rounds is not self._rounds or self._stopped:
            return
        self._timer = self._loop.call_later(found.wait, self._round, rounds)
        self._security.set_alarm("keys", found.keys_alarm)
        self._security.set_alarm("kms", found.kms_alarm)
        if found.ring is not self._security.ring:
            self._security.use_ring(found.ring)
