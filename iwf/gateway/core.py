"""One gateway: its start, the requests from the service domain, its journey and its end."""

from collections.abc import Callable, Iterator
from enum import StrEnum
from typing import Any

import structlog

from iwf.base.clock import Alarm
from iwf.gateway import guesses, refusals
from iwf.gateway.application import Application
from iwf.gateway.client import McClient
from iwf.gateway.client import State as ClientState
from iwf.gateway.context import Binding
from iwf.gateway.holder import Holder, ServedNetwork
from iwf.gateway.signalling import ExtendedReceiver
from iwf.gateway.world import ApiError, World
from iwf.mcx.wire import ipcon
from iwf.mcx.wire.ipcon import IpconInfo
from iwf.sip.errors import RequestError
from iwf.sip.multipart import parts_of
from iwf.sip.server_transaction import ServerTransaction
from iwf.sip.uri import Uri

log = structlog.get_logger()

_FAREWELL = 6  # times T1: how long the end waits for the service domain
_LOOK = 0.02  # seconds


class Phase(StrEnum):
    RUNNING = "running"
    WARNING = "warning"  # T_DEREGISTRATION_TIMER runs
    CLOSING = "closing"


class Gateway:
    def __init__(self, world: World) -> None:
        settings = world.settings
        self.world = world
        self.phase = Phase.RUNNING
        start = settings.transport.start
        self._first = settings.home if start is None else start
        # A gateway that has to attach is in no domain until it has done so.
        self.domain = None if settings.transport.attach else self._first or None
        self.applications = {
            name: Application(world, name, profile, self.domain)
            for name, profile in settings.applications.items()
        }
        networks = [ServedNetwork(world, name, each) for name, each in settings.networks.items()]
        self._holders: list[Holder] = [*self.applications.values(), *networks]
        self._trigger = 0  # counts them, so that only the last is followed
        self._alarm = Alarm(world.clock)
        self.receive = ExtendedReceiver(
            world.endpoint, self._invited, {"NOTIFY": self._notified}
        ).receive

    def start(self) -> None:
        """OB 7.1.1."""
        for holder in self._holders:
            holder.start()
        if self._first and not self.domain:
            self.transition(self.world.settings.domains[self._first].plmn)

    def clients(self) -> Iterator[tuple[Holder, McClient]]:
        return ((holder, client) for holder in self._holders for client in holder.clients)

    def _invited(self, invite: ServerTransaction) -> None:
        try:
            info = IpconInfo.read(parts_of(invite.request))
            if info.request_type != ipcon.REQUEST_TYPE:
                raise RequestError(488, f"only {ipcon.REQUEST_TYPE} is served here")
            user = Uri.parse(invite.request.uri).user
            found = [pair for pair in self.clients() if pair[1].state is not ClientState.STOPPED]
            # A registrar may still hold the Contact that we had before a restart.
            found = [pair for pair in found if pair[1].contact_user == user] or [
                pair
                for pair in found
                if info.request_uri and pair[1].service_id == info.request_uri
            ]
            if not found or self.phase is not Phase.RUNNING:
                raise RequestError(*refusals.NOT_BOUND)
            holder, client = found[-1]
            holder.invited(client, invite, info)
        except RequestError:
            self.world.counts["sessions", "refused"] += 1
            raise

    def _notified(self, transaction: ServerTransaction) -> None:
        for _, client in self.clients():
            if client.subscription == transaction.request.call_id:
                client.notified(transaction.request)
                transaction.reply(200)
                return
        raise RequestError(481, "no such subscription")

    def transition(self, plmn: str | None) -> None:
        """A network transition trigger (OB 7.1.3.1). None leaves FRMCS. Raises ApiError."""
        settings = self.world.settings
        target = next((name for name, d in settings.domains.items() if d.plmn == plmn), None)
        if not settings.onboard or self.phase is not Phase.RUNNING:
            raise ApiError(409, "only a running on-board gateway changes its domain")
        if plmn is not None and target is None:
            raise ApiError(404, "no configured domain has that PLMN ID")
        self._trigger = trigger = self._trigger + 1
        self._alarm.stop()

        def attached(why: str | None) -> None:
            if trigger != self._trigger or self.phase is not Phase.RUNNING:
                return
            if why:  # the applications stay where they are
                self.world.counts["transitions", "failed"] += 1
                log.error("cannot attach to the transport domain", plmn=plmn, why=why)
                self._alarm.start(settings.timers.retry, lambda: self.transition(plmn))
            elif target != self.domain:
                self.world.counts["transitions", "made"] += 1
                log.info("domain changed", left=self.domain, entered=target)
                self.domain = target
                for application in self.applications.values():
                    application.move(target)

        if plmn is None or target == self.domain:
            attached(None)
        else:
            self.world.transport.attach(plmn, attached)

    def shut_down(self, done: Callable[[], None]) -> None:
        """OB 7.1.2, TS 6.3.1.3. A second call cuts T_DEREGISTRATION_TIMER short."""
        if self.phase is Phase.WARNING:
            self._close(done)
        elif self.phase is Phase.RUNNING:
            self.phase, wait = Phase.WARNING, self.world.settings.timers.deregistration
            bound = [app for app in self.applications.values() if app.binding is Binding.BOUND]
            log.info("stopping", applications=len(bound))
            warning = guesses.UpcomingDeregistration(timeToDeregistration=wait)
            for application in bound:
                application.notify(guesses.Notification(upcomingDeregistration=warning))
            self._alarm.start(wait if bound else 0, lambda: self._close(done))

    def _close(self, done: Callable[[], None]) -> None:
        self.phase, clock = Phase.CLOSING, self.world.clock
        for holder in self._holders:
            holder.tear_down()
        deadline = clock.now() + _FAREWELL * self.world.endpoint.settings.t1

        def look() -> None:
            users = [client.user.id for _, client in self.clients()]
            if users and clock.now() < deadline:
                self._alarm.start(_LOOK, look)
                return
            if users:
                log.warning("the service domain has not confirmed deregistration", users=users)
            done()

        self._alarm.start(0, look)

    def status(self) -> dict[str, Any]:
        applications = {name: app.binding.value for name, app in self.applications.items()}
        users = [
            {
                "holder": holder.name,
                "user": c.user.id,
                "domain": c.domain,
                "state": c.state.value,
                "why": c.why,
            }
            for holder, c in self.clients()
        ]
        sessions = [
            {
                "sessionId": session.id,
                "holder": holder.name,
                **session.status().model_dump(mode="json", exclude_none=True),
            }
            for holder in self._holders
            for session in holder.sessions.values()
        ]
        general = {
            "gateway": self.world.settings.gateway,
            "phase": self.phase.value,
            "domain": self.domain,
        }
        return general | {"applications": applications, "users": users, "sessions": sessions}

    def session_states(self) -> Iterator[str]:
        return (session.state for holder in self._holders for session in holder.sessions.values())
