"""The life of a server: start, reload, drain and stop."""

import asyncio
import contextlib
import itertools
import signal
import time
from collections.abc import Callable
from enum import StrEnum

import structlog

from iwf import __version__
from iwf.base.net import host_port
from iwf.base.settings import ConfigError, Problem
from iwf.base.side import Side
from iwf.config import Config
from iwf.config.assemble import core_of, endpoint_of, peers_of, rules_of
from iwf.interworking.call import Observer
from iwf.interworking.intake.overload import Overload
from iwf.legs.cause import SHUTDOWN
from iwf.mapping.sheet import WARNING
from iwf.media.workers.pool import WorkerPool
from iwf.server import systemd
from iwf.server.admin.commands import Commands
from iwf.server.admin.process import AdminProcess
from iwf.server.garbage import Collections
from iwf.server.observe.journal import Journal
from iwf.server.observe.ladders import WatchedTransport
from iwf.server.observe.logs import Log
from iwf.server.observe.trace import Trace
from iwf.server.reload import load_again
from iwf.server.stores import open_store
from iwf.server.transport.loop import LoopClock
from iwf.server.transport.sockets import SipSockets
from iwf.server.transport.tls import TlsContexts
from iwf.sip.errors import RequestError
from iwf.sip.heartbeat import Heartbeats
from iwf.sip.server_transaction import ServerTransaction

log = structlog.get_logger()

_TICK = 0.1
_POLL = 0.02
_FAREWELL = 4.0  # for kill sequences to be played, and for the last BYEs to be answered
_HASTY_FAREWELL = 0.1


class State(StrEnum):
    STARTING = "starting"
    SERVING = "serving"
    DRAINING = "draining"  # refuses new calls until it is resumed
    STOPPING = "stopping"  # refuses new calls, and exits after the last one


class _Alarms(Observer):
    def __init__(self, set_alarm: Callable[[str, str], None]) -> None:
        self._set_alarm = set_alarm

    def alarmed(self, name: str, cause: str) -> None:
        self._set_alarm(name, cause)


class Server:
    """Make it within the loop. It and `run` raise ListenError, MediaError, StoreError, TlsError."""

    def __init__(self, config: Config, logs: Log) -> None:
        self.config = config
        self.logs = logs
        self.state = State.STARTING
        self.started = self.loaded = time.time()
        self.alarms: dict[str, str] = {}
        self.loop = asyncio.get_running_loop()
        self.clock = LoopClock(self.loop)
        settings, base = config.settings, config.path.parent
        peers = {side: peers_of(config, side) for side in Side}
        self.sockets = {
            side: SipSockets(settings.side(side), peers[side], settings.sip, base) for side in Side
        }
        self.journal = Journal(config, self._alarm_for("records"))
        self.trace = Trace(
            config, (each.taps for each in self.sockets.values()), self._alarm_for("trace")
        )
        self.transports = {
            side: WatchedTransport(self.sockets[side], side, self.journal.ladders) for side in Side
        }
        self.endpoints = {
            side: endpoint_of(config, self.clock, self.transports[side], peers[side])
            for side in Side
        }
        self.admin = AdminProcess(settings.admin.address, Commands(self), self._alarm_for("admin"))
        self.media = WorkerPool(settings.media, config.codecs)
        self.store = open_store(settings.state, self.loop, self._alarm_for("store"), base=base)
        self.core = core_of(config, self.clock, self.endpoints, self.media, self.store)
        self.overload = Overload(self.core)
        self.core.context.observers += [self.journal, _Alarms(self.set_alarm)]
        logs.annotate, logs.about_rec = self.journal.annotate, self.journal.about_rec
        self._heartbeats = [Heartbeats(endpoint) for endpoint in self.endpoints.values()]
        self._collections = Collections()
        self._stop = asyncio.Event()
        self._hurry = False
        self._reloading = asyncio.Lock()
        self._hung_up = asyncio.Event()

    @property
    def ready(self) -> bool:
        return self.state is State.SERVING and self.media.workers_ready > 0

    async def run(self) -> None:
        """Returns when the server has stopped."""
        for number in (signal.SIGTERM, signal.SIGINT):
            self.loop.add_signal_handler(number, self._on_stop_signal)
        self.loop.add_signal_handler(signal.SIGHUP, self._hung_up.set)
        async with contextlib.AsyncExitStack() as stack:
            await self._start(stack)
            await self._stop.wait()
            await self._wind_down()
        log.info("stopped")

    # Start

    async def _start(self, stack: contextlib.AsyncExitStack) -> None:
        """What is started first is stopped last."""
        stack.callback(self.journal.spool.close)
        stack.callback(self.trace.close)
        stack.push_async_callback(self.admin.stop)
        stack.push_async_callback(self.store.close)
        await self.media.start()
        stack.push_async_callback(self.media.stop)
        self._configure_admin()
        self.admin.start()
        self._collections.begin()
        for side in Side:
            receive = self.transports[side].watching(self.endpoints[side].receive)
            await self.sockets[side].start(receive, self.endpoints[side].read_ahead)
            stack.push_async_callback(self.sockets[side].stop)
        for heartbeats in self._heartbeats:
            heartbeats.start()
            stack.callback(heartbeats.stop)
        for job in (self._tick(), self._reload_on_signal()):
            stack.callback(asyncio.create_task(job).cancel)
        self.core.recovery.start()
        stack.callback(self.core.recovery.stop)
        self._announce()

    def _announce(self) -> None:
        if self.state is State.STARTING:
            self.state = State.SERVING
        settings = self.config.settings
        self._log_notes()
        log.info(
            "ready",
            version=__version__,
            gsmr=settings.gsmr.listen,
            frmcs=settings.frmcs.listen,
            admin=f"http://{host_port(self.admin.address)}/",
        )
        systemd.notify("READY=1")

    def _log_notes(self) -> None:
        for note in (*self.config.codecs.notes, *self.config.mapper.notes):
            (log.warning if WARNING in note else log.info)("configuration note", note=note)

    async def _tick(self) -> None:
        for count in itertools.count():
            due = self.loop.time() + _TICK
            await asyncio.sleep(_TICK)
            self.journal.counters.loop_lag.observe(self.loop.time() - due)
            if not self._reloading.locked():  # a reload has its own
                self._collections.tick(due, self.overload.waiting)
            self.logs.sum_up()
            if count % 10 == 0:
                systemd.notify("WATCHDOG=1")

    def _configure_admin(self) -> None:
        self.admin.configure(self.config.admin_token, self.journal.files.policy.series.directory)

    def set_alarm(self, name: str, cause: str | None) -> None:
        """An alarm shows in the status and the metrics until its cause is None."""
        if cause is None:
            if self.alarms.pop(name, None) is not None:
                log.info("alarm cleared", alarm=name)
        elif self.alarms.get(name) != cause:
            self.alarms[name] = cause
            log.error("alarm", alarm=name, why=cause)

    def _alarm_for(self, name: str) -> Callable[[str | None], None]:
        def from_any_thread(cause: str | None) -> None:
            with contextlib.suppress(RuntimeError):  # the loop has closed
                self.loop.call_soon_threadsafe(self.set_alarm, name, cause)

        return from_any_thread

    # Reload

    async def _reload_on_signal(self) -> None:
        while await self._hung_up.wait():
            self._hung_up.clear()
            await self.reload()

    async def reload(self) -> list[Problem]:
        """Puts all of the configuration in force or, if there are problems, none of it."""
        async with self._reloading:
            began = time.monotonic()
            try:
                await self._apply(await load_again(self.config))
            except ConfigError as error:
                problems = error.problems
            except Exception as error:
                log.exception("reload broke down")
                problems = [Problem(self.config.path, None, str(error) or type(error).__name__)]
            else:
                self.journal.counters.reloads["done"] += 1
                self.set_alarm("reload", None)
                self.set_alarm("areas", None)
                self._log_notes()
                seconds = round(time.monotonic() - began, 3)
                log.info("reloaded", seconds=seconds, **self.config.mapper.row_counts)
                return []
            self.journal.counters.reloads["failed"] += 1
            log.error("reload failed", problems=[str(problem) for problem in problems[:50]])
            self.set_alarm("reload", f"the earlier configuration stays in force: {problems[0]}")
            return problems

    async def _apply(self, config: Config) -> None:
        settings, base = config.settings, config.path.parent
        tls = {}
        for side in Side:
            files = settings.side(side).tls
            tls[side] = await asyncio.to_thread(TlsContexts.load, files, base) if files else None
        # All three begin in one turn of the loop, so no request meets a mixture of old and new.
        # The sockets then go on to resolve new names.
        await asyncio.gather(
            *(self.sockets[s].reconfigure(settings.side(s), settings.sip, tls[s]) for s in Side),
            self._put_in_force(config),
        )
        for heartbeats in self._heartbeats:
            heartbeats.start()

    async def _put_in_force(self, config: Config) -> None:
        settings = config.settings
        self.config, self.loaded = config, time.time()
        for endpoint in self.endpoints.values():
            endpoint.settings, endpoint.agent = settings.sip, settings.domains.iwf
        self.core.reconfigure(rules_of(config, self.endpoints))
        self.media.settings = settings.media
        self.media.set_codecs(config.codecs)
        self.logs.settings = settings.log
        self.journal.reconfigure(config)
        self.trace.reconfigure(config)
        self._configure_admin()

    # Drain and stop

    def drain(self) -> None:
        self.core.drain()
        if self.state in (State.STARTING, State.SERVING):
            self.state = State.DRAINING
            log.info("draining", calls=len(self.core.calls))

    def resume(self) -> None:
        if self.state is State.DRAINING:
            self.state = State.SERVING
            self.core.context.draining = False
            log.info("resumed")

    def stop(self) -> None:
        """Drains, and exits after the last call or at the deadline."""
        if self.state is not State.STOPPING:
            self.state = State.STOPPING
            self.core.drain()
            timeout = self.config.settings.calls.drain_timeout
            log.info("draining", calls=len(self.core.calls), stop_within=timeout)
            systemd.notify("STOPPING=1", f"EXTEND_TIMEOUT_USEC={int((timeout + 15) * 1e6)}")
            self._stop.set()

    def _on_stop_signal(self) -> None:
        self._hurry = self.state is State.STOPPING
        self.stop()

    async def _wind_down(self) -> None:
        core = self.core
        await self._until(
            lambda: not (core.calls or core.groups.holds_requests or core.messaging.in_flight),
            self.config.settings.calls.drain_timeout,
        )
        await self._give_up_calls()
        await self._until(self._quiet, _FAREWELL)
        if self._hurry:
            await asyncio.sleep(_HASTY_FAREWELL)

    async def _give_up_calls(self) -> None:
        """The drain is over. No new call is taken from here on, not even a REC."""
        for endpoint in self.endpoints.values():
            endpoint.handlers["INVITE"] = endpoint.handlers["MESSAGE"] = _refuse
        self.core.recovery.hand_over()
        if self.core.calls:
            log.warning("dropping calls", calls=len(self.core.calls))
        self.core.shut_down()

    def _quiet(self) -> bool:
        return (
            self.core.recovery.keeper.idle
            and not self.media.ports_in_use
            and not any(
                transaction.pending and transaction.request.method != "OPTIONS"
                for endpoint in self.endpoints.values()
                for transaction in endpoint.client_transactions.values()
            )
        )

    async def _until(self, condition: Callable[[], bool], timeout: float) -> None:
        deadline = self.loop.time() + timeout
        while not (condition() or self._hurry) and self.loop.time() < deadline:
            await asyncio.sleep(_POLL)


def _refuse(_: ServerTransaction) -> None:
    raise RequestError(503, SHUTDOWN.text, headers=[("Retry-After", str(SHUTDOWN.retry_after))])
