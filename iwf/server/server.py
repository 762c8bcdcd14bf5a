"""The life of a server: start, reload, drain and stop."""

import asyncio
import contextlib
import gc
import itertools
import signal
import time
from collections.abc import Callable
from typing import Any

import structlog

from iwf import __version__
from iwf.base.settings import ConfigError, Problem
from iwf.base.side import Side
from iwf.config import Config
from iwf.mapping.sheet import WARNING
from iwf.server import systemd
from iwf.server.admin.commands import Commands
from iwf.server.admin.process import AdminProcess
from iwf.server.garbage import Collections
from iwf.server.observe.logs import Log
from iwf.server.parts import Parts, State
from iwf.server.read_ahead import ReadAhead
from iwf.server.tables.keeper import AT_START, Asked, Keeper, RefusedError, Reloaded
from iwf.sip.heartbeat import Heartbeats

log = structlog.get_logger()

_TICK = 0.1
_POLL = 0.02
_FAREWELL = 4.0  # for kill sequences to be played, and for the last BYEs to be answered
_HASTY_FAREWELL = 0.1
_HEAD_START = 1.0  # for stored links, before the tables compete with them for the processor
_START_EXTENSION = 30_000_000


class Server:
    """Make it within the loop. It and `run` raise ListenError, MediaError, StoreError, TlsError."""

    def __init__(self, config: Config, logs: Log) -> None:
        self.parts = parts = Parts(config, logs)
        self.tables = Keeper(parts, lambda event, details: self.admin.audit(event, **details))
        commands = Commands(parts, self.tables, self.reload, self.stop)
        self.admin = AdminProcess(config, commands, parts.set_alarm)
        self._heartbeats = [Heartbeats(endpoint) for endpoint in parts.endpoints.values()]
        self._collections = Collections()
        self._stop = asyncio.Event()
        self.unwritten_records = 0  # they have gone to the log instead
        self._hurry = False
        self._reloading = asyncio.Lock()
        self._hung_up = asyncio.Event()
        self._unusable: list[Problem] = []  # what the tables lack for the server to become ready

    async def run(self) -> None:
        """Returns when the server has stopped. Raises ConfigError for large tables at fault."""
        for number in (signal.SIGTERM, signal.SIGINT):
            self.parts.loop.add_signal_handler(number, self._on_stop_signal)
        self.parts.loop.add_signal_handler(signal.SIGHUP, self._hung_up.set)
        self.parts.loop.set_exception_handler(self._on_fault)
        async with contextlib.AsyncExitStack() as stack:
            await self._start(stack)
            await self._stop.wait()
            await self._wind_down()
        log.info("stopped")
        if self._unusable:
            raise ConfigError(self._unusable)

    def _on_fault(self, _loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        """A timer or an event has raised, and may have left a call half way through a step."""
        error = context.get("exception")
        log.error("internal error", why=context["message"], exc_info=error)
        if error is not None:
            self.parts.core.repair(error)

    # Start

    async def _start(self, stack: contextlib.AsyncExitStack) -> None:
        """What is started first is stopped last."""
        stack.callback(self._close_journal)
        stack.callback(self.parts.trace.close)
        stack.push_async_callback(self.admin.stop)
        stack.push_async_callback(self.parts.store.close)
        stack.callback(self.tables.stop)
        await self.parts.media.start()
        stack.push_async_callback(self.parts.media.stop)
        self.parts.key_supply.start()
        stack.callback(self.parts.key_supply.stop)
        stack.callback(self.parts.pairings.stop)
        await self.tables.start()
        self._configure_admin()
        self.admin.start()
        self._collections.begin()
        for side in Side:
            receiver = self.parts.core.receiver(side, self.parts.overload.intake(side))
            ahead = ReadAhead(self.parts.core, side, receiver)
            receive = self.parts.transports[side].watching(ahead.receive)
            await self.parts.sockets[side].start(receive, ahead.read)
            stack.push_async_callback(self.parts.sockets[side].stop)
        for heartbeats in self._heartbeats:
            heartbeats.start()
            stack.callback(heartbeats.stop)
        for job in (self._tick(), self._reload_on_signal()):
            stack.callback(asyncio.create_task(job).cancel)
        self.parts.core.recovery.start()
        stack.callback(self.parts.core.recovery.stop)
        memberships = self.parts.core.groups.memberships
        memberships.start(shared=self.parts.core.recovery.lease is not None)
        stack.callback(memberships.stop)
        if self.parts.config.mapper.lean:
            stack.callback(asyncio.create_task(self._load_the_rest()).cancel)
        else:
            await self.tables.follow()
            self._announce()

    async def _load_the_rest(self) -> None:
        """Meanwhile stored calls are taken back, and group calls are served."""
        log.info("loading tables", meanwhile="only group calls can be set up")
        core = self.parts.core
        await asyncio.sleep(_TICK)  # for the store's first answer
        await self._until(
            lambda: not core.recovery.busy and all(link.joins_both for link in core.groups.calls),
            _HEAD_START,
        )
        if self.parts.config.mapper.lean:
            await self.reload(AT_START)
        while self.parts.config.mapper.lean:  # until a reload mends it
            recs = any(link.rec for link in core.groups.calls)
            if not (recs or core.recovery.busy or self._reloading.locked()):
                self.stop()
                return
            await asyncio.sleep(_TICK)
        await self.tables.follow()
        async with self._reloading:
            gc.freeze()  # so that no collection during a call walks the tables
            if self.parts.state is not State.STOPPING:
                self._announce()

    def _announce(self) -> None:
        self.parts.begin()
        settings = self.parts.config.settings
        self._log_notes()
        log.info(
            "ready",
            version=__version__,
            gsmr=settings.gsmr.listen,
            frmcs=settings.frmcs.listen,
            admin=self.admin.url,
        )
        systemd.notify("READY=1")

    def _log_notes(self) -> None:
        for note in (*self.parts.config.codecs.notes, *self.tables.ledger.notes):
            (log.warning if WARNING in note else log.info)("configuration note", note=note)

    async def _tick(self) -> None:
        for count in itertools.count():
            due = self.parts.loop.time() + _TICK
            await asyncio.sleep(_TICK)
            self.parts.journal.counters.loop_lag.observe(max(0.0, self.parts.loop.time() - due))
            if not self._reloading.locked():  # a reload has its own
                self._collections.tick(due)
            self.parts.logs.sum_up()
            if count % 10 == 0:
                self.parts.set_alarm("recovery", self.parts.core.recovery.stranded.alarm)
                self.parts.set_alarm("groups", self.parts.core.groups.memberships.alarm)
                systemd.notify("WATCHDOG=1")
                if self.parts.config.mapper.lean:  # systemd must not end a REC for a slow start
                    systemd.notify(f"EXTEND_TIMEOUT_USEC={_START_EXTENSION}")

    def _configure_admin(self) -> None:
        self.admin.configure(self.parts.config, self.parts.journal.files.policy.series.directory)

    # Reload

    async def _reload_on_signal(self) -> None:
        while await self._hung_up.wait():
            self._hung_up.clear()
            problems, _ = await self.reload(Asked("SIGHUP"))
            version = self.parts.tables_version
            self.admin.audit("reload on SIGHUP", reloaded=not problems, tables_version=version)

    async def reload(self, asked: Asked) -> Reloaded:
        """Puts all of the configuration in force or, if there are problems, none of it."""
        async with self._reloading:
            began, starting = time.monotonic(), self.parts.config.mapper.lean
            reloaded = await self._load(asked)
            problems = reloaded.problems
            if self.parts.config.mapper.lean:
                self._cannot_start(problems)
            elif problems:
                self.parts.journal.counters.reloads["failed"] += 1
                log.error("reload failed", problems=[str(problem) for problem in problems[:50]])
                self.parts.set_alarm(
                    "reload", f"the earlier configuration stays in force: {problems[0]}"
                )
            elif starting:
                self.parts.set_alarm("reload", None)
            else:
                self.parts.journal.counters.reloads["done"] += 1
                self.parts.set_alarm("reload", None)
                self.parts.set_alarm("areas", None)
                self._log_notes()
                seconds = round(time.monotonic() - began, 3)
                log.info("reloaded", seconds=seconds, **self.parts.config.mapper.row_counts)
            return reloaded

    async def _load(self, asked: Asked) -> Reloaded:
        try:
            reloaded = await self.tables.reload(asked)
            self._unusable = []
            self._configure_admin()
            for heartbeats in self._heartbeats:
                heartbeats.start()
        except ConfigError as error:
            return Reloaded(error.problems)
        except RefusedError:  # by If-Match, which says nothing of the files
            raise
        except Exception as error:
            log.exception("reload broke down")
            cause = str(error) or type(error).__name__
            return Reloaded([Problem(self.parts.config.path, None, cause)])
        return reloaded

    def _cannot_start(self, problems: list[Problem]) -> None:
        self._unusable = problems
        log.error("tables unusable", problems=[str(problem) for problem in problems[:50]])
        why = f"only group calls are served, and only while a REC is on: {problems[0]}"
        self.parts.set_alarm("reload", why)

    # Stop

    def stop(self) -> None:
        """Drains, and exits after the last call or at the deadline."""
        if self.parts.state is not State.STOPPING:
            self.parts.stop()
            timeout = self.parts.config.settings.calls.drain_timeout
            log.info("draining", calls=len(self.parts.core.calls), stop_within=timeout)
            systemd.notify("STOPPING=1", f"EXTEND_TIMEOUT_USEC={int((timeout + 15) * 1e6)}")
            self._stop.set()

    def _on_stop_signal(self) -> None:
        self.admin.audit("stop on a signal")
        self._hurry = self.parts.state is State.STOPPING
        self.stop()

    async def _wind_down(self) -> None:
        core = self.parts.core
        await self._until(
            lambda: not (core.calls or core.groups.holds_requests or core.messaging.in_flight),
            0 if self._unusable else self.parts.config.settings.calls.drain_timeout,
        )
        self._give_up_calls()
        await self._until(self._quiet, _FAREWELL)
        if self._hurry:
            await asyncio.sleep(_HASTY_FAREWELL)

    def _close_journal(self) -> None:
        self.unwritten_records = self.parts.journal.close()

    def _give_up_calls(self) -> None:
        self.parts.core.recovery.hand_over()
        if self.parts.core.calls:
            log.warning("dropping calls", calls=len(self.parts.core.calls))
        self.parts.core.shut_down()

    def _quiet(self) -> bool:
        return (
            self.parts.core.recovery.keeper.idle
            and not self.parts.media.ports_in_use
            and not any(
                transaction.pending and transaction.request.method != "OPTIONS"
                for endpoint in self.parts.endpoints.values()
                for transaction in endpoint.client_transactions.values()
            )
        )

    async def _until(self, condition: Callable[[], bool], timeout: float) -> None:
        deadline = self.parts.loop.time() + timeout
        while not (condition() or self._hurry) and self.parts.loop.time() < deadline:
            await asyncio.sleep(_POLL)
