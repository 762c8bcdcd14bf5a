"""What a running server is made of, and how a new configuration is put in force in all of it."""

import asyncio
import contextlib
import time
from collections.abc import Callable
from dataclasses import replace
from enum import StrEnum

import structlog

from iwf.base.clock import Alarm
from iwf.base.side import Side
from iwf.config import Config
from iwf.config.assemble import core_of, endpoint_of, peers_of, rules_for_tables, rules_of
from iwf.interworking.call import Observer
from iwf.mapping import Mapper
from iwf.media.workers.pool import WorkerPool
from iwf.server.keys.supply import KeySupply
from iwf.server.keys.thread import JobThread
from iwf.server.observe.journal import Journal
from iwf.server.observe.ladders import WatchedTransport
from iwf.server.observe.logs import Log
from iwf.server.observe.refusals import Refusals
from iwf.server.observe.trace import Trace
from iwf.server.observe.unheard import Unheard
from iwf.server.overload import Overload
from iwf.server.recording.recording import Recording
from iwf.server.stores import open_store
from iwf.server.transport.loop import LoopClock
from iwf.server.transport.sockets import SipSockets
from iwf.server.transport.tls import TlsContexts

log = structlog.get_logger()

_FILING = 0.2  # seconds between two looks at the messages that have passed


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


class Parts:
    """Make it within the loop. Raises MediaError, StoreError and TlsError."""

    def __init__(self, config: Config, logs: Log) -> None:
        self.config = config
        self.tables_version = 0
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
        self.journal = Journal(config, self.alarm_for("records"), self.alarm_for("timeline"))
        self.trace = Trace(
            config, (each.taps for each in self.sockets.values()), self.alarm_for("trace")
        )
        self.transports = {
            side: WatchedTransport(self.sockets[side], side, self.journal.ladders) for side in Side
        }
        self.endpoints = {
            side: endpoint_of(config, self.clock, self.transports[side], peers[side])
            for side in Side
        }
        self.media = WorkerPool(settings.media, config.codecs)
        self.store = open_store(settings.state, self.loop, self.alarm_for("store"), base=base)
        self.pairings = JobThread(self.loop, "pairings")
        self.core = core_of(
            config, self.clock, self.endpoints, self.media, self.store, self.pairings
        )
        security = self.core.context.rules.security
        security.report_alarms(self.set_alarm)
        self.key_supply = KeySupply(self.loop, security, shared=settings.state.url is not None)
        self.overload = Overload(self.core, self.clock)
        self.unheard = Unheard(lambda cause: self.set_alarm("unheard", cause))
        refusals = Refusals(self.core)
        self.core.context.observers += [
            self.journal,
            _Alarms(self.set_alarm),
            self.unheard,
            refusals,
        ]
        self.recording = Recording(config, self.loop, self.clock, self.media, self.set_alarm)
        self.core.context.observers.append(self.recording)
        self.journal.ladders.on_refusal = refusals.refused
        self.journal.timelines.local = lambda side, peer: self.sockets[side].local(peer)
        logs.follow(self.journal)
        self._filing = Alarm(self.clock)
        self._file()

    def _file(self) -> None:
        self._filing.start(_FILING, self._file)
        self.journal.tick()

    @property
    def ready(self) -> bool:
        return self.state is State.SERVING and self.media.workers_ready > 0

    def set_alarm(self, name: str, cause: str | None) -> None:
        """An alarm shows in the status and the metrics until its cause is None."""
        if cause is None:
            if self.alarms.pop(name, None) is not None:
                log.info("alarm cleared", alarm=name)
        elif self.alarms.get(name) != cause:
            self.alarms[name] = cause
            log.error("alarm", alarm=name, why=cause)

    def alarm_for(self, name: str) -> Callable[[str | None], None]:
        def from_any_thread(cause: str | None) -> None:
            with contextlib.suppress(RuntimeError):  # the loop has closed
                self.loop.call_soon_threadsafe(self.set_alarm, name, cause)

        return from_any_thread

    async def apply(self, config: Config, tables_version: int) -> None:
        settings, base = config.settings, config.path.parent
        tls = {}
        for side in Side:
            files = settings.side(side).tls
            tls[side] = await asyncio.to_thread(TlsContexts.load, files, base) if files else None
        # All three begin in one turn of the loop, so no request meets a mixture of old and new.
        # The sockets then go on to resolve new names.
        await asyncio.gather(
            *(self.sockets[s].reconfigure(settings.side(s), settings.sip, tls[s]) for s in Side),
            self._put_in_force(config, tables_version),
        )

    async def _put_in_force(self, config: Config, tables_version: int) -> None:
        settings = config.settings
        self.config, self.loaded = config, time.time()
        for endpoint in self.endpoints.values():
            endpoint.settings, endpoint.agent = settings.sip, settings.domains.iwf
        self.tables_version, security = tables_version, self.core.context.rules.security
        self.core.reconfigure(rules_of(config, self.endpoints, security, tables_version))
        self.media.settings = settings.media
        self.media.set_codecs(config.codecs)
        self.logs.settings = settings.log
        self.journal.reconfigure(config)
        self.trace.reconfigure(config)
        self.recording.reconfigure(config)

    def use_tables(self, mapper: Mapper, version: int) -> None:
        self.config, self.tables_version = replace(self.config, mapper=mapper), version
        security = self.core.context.rules.security
        self.core.reconfigure(rules_for_tables(self.config, self.endpoints, security, version))

    def begin(self) -> None:
        if self.state is State.STARTING:
            self.state = State.SERVING

    def stop(self) -> None:
        self.state = State.STOPPING
        self.core.drain()

    def drain(self) -> None:
        self.core.drain()
        if self.state in (State.STARTING, State.SERVING):
            self.state = State.DRAINING
            log.info("draining", calls=len(self.core.calls))

    def resume(self) -> None:
        if self.state is State.DRAINING:
            self.state = State.SERVING
            self.core.resume()
            log.info("resumed")
