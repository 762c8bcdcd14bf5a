"""One MC user in one service domain: log-in, registration, authorisation and aliases.

OB 7.2.2 and TS 6.2.2 call this readiness. Each refresh goes through the same steps, and repeats
only what the servers no longer know, so that recovery from their restart needs nothing else.
"""

import copy
from collections.abc import Callable
from enum import StrEnum
from typing import Protocol

import structlog

from iwf.base.clock import Alarm
from iwf.gateway.identity import Token, log_in
from iwf.gateway.procedure import Procedure, StepError, Steps
from iwf.gateway.settings import UserSettings
from iwf.gateway.signalling import Series, described
from iwf.gateway.world import World
from iwf.mcx.wire import ipcon, presence
from iwf.mcx.wire.ipcon import IpconInfo
from iwf.sip.digest import Credentials
from iwf.sip.headers import NameAddr, number
from iwf.sip.message import Header, Request, Response
from iwf.sip.multipart import Content, Part, parts_of

log = structlog.get_logger()

Waiter = Callable[[str | None], None]  # gets why the client is not ready
_FOR_EVER = 4294967295  # seconds
_LONGEST_PAUSE = 60.0
_WATCH = 1.0  # seconds between looks at the connection


class State(StrEnum):
    STARTING = "starting"
    READY = "ready"
    REFRESHING = "refreshing"
    FAILED = "failed"
    STOPPED = "stopped"


_NEXT = {
    State.STARTING: {State.READY, State.FAILED, State.STOPPED},
    State.READY: {State.REFRESHING, State.STOPPED},
    State.REFRESHING: {State.READY, State.FAILED, State.STOPPED},
    State.FAILED: {State.STARTING, State.STOPPED},
    State.STOPPED: set(),
}


class ClientListener(Protocol):
    def client_ready(self, client: "McClient", interrupted: bool) -> None:
        """After each refresh too. If `interrupted`, the server may have lost our sessions."""

    def client_failed(self, client: "McClient") -> None:
        """After each attempt. The client goes on trying until it is stopped."""

    def client_stopped(self, client: "McClient") -> None: ...


class McClient:
    def __init__(
        self, world: World, user: UserSettings, domain: str, listener: ClientListener
    ) -> None:
        self.user, self.domain = user, domain
        self.state = State.STARTING
        self.why: str | None = None
        self.failures = 0
        self.service_id = ""
        self._world, self._listener = world, listener
        self._log = log.bind(user=user.id, domain=domain)
        login, server = user.sip_abroad.get(domain, user.sip), world.settings.domains[domain]
        self.identity, self.server = login.identity, server.mcdata
        # All clients share the sockets, transactions and dialogs, but not their credentials.
        self.endpoint = endpoint = copy.copy(world.endpoint)
        endpoint.credentials = Credentials(login.username, login.password.get_secret_value())
        # Its own, so that a late deregistration cannot undo its successor's registration.
        self.contact_user = endpoint.new_id()
        self._client_id = f"urn:uuid:{world.new_id()}"
        registrar = f"sip:{server.sip_domain}"
        self._registration = Series(endpoint, "REGISTER", registrar, self.identity, self.identity)
        self._publications = Series(endpoint, "PUBLISH", self.server, self.identity, self.server)
        self.subscription: str | None = None  # the Call-ID of that to the aliases' status
        self._hop = endpoint.peers.candidates(domain)[0]
        self._registered = False
        self._token: Token | None = None
        self._published: Token | None = None
        self._etags: dict[str, str] = {}  # by event package
        self._aliases: dict[str, str] = {}
        self._on_notify: Callable[[None], None] | None = None
        self._interrupted = False
        self._due = 0.0  # the next refresh
        self._waiters: list[Waiter] = []
        self._procedure: Procedure | None = None
        self._alarm = Alarm(world.clock)
        self._alarm.start(0, self._run)

    @property
    def available(self) -> bool:
        return self.state in (State.READY, State.REFRESHING)

    def _enter(self, state: State) -> None:
        assert state in _NEXT[self.state], (self.state, state)
        self.state = state

    def when_ready(self, waiter: Waiter, *, doubt: bool = False) -> None:
        """With `doubt`, only after the server has confirmed that it knows us."""
        if self.available and not doubt:
            self._world.clock.call_later(0, lambda: waiter(None))
        else:
            self._waiters.append(waiter)
            self.refresh()

    def refresh(self) -> None:
        """Does nothing while an attempt is under way."""
        if self.state in (State.READY, State.FAILED):
            self._enter(State.REFRESHING if self.state is State.READY else State.STARTING)
            self._alarm.start(0, self._run)

    def _run(self) -> None:
        self._procedure = Procedure(self._make_ready(), self._attempted)

    def _attempted(self, why: str | None) -> None:
        timers, before, self.why = self._world.settings.timers, self.state, why
        self._enter(State.FAILED if why else State.READY)
        waiters, self._waiters = self._waiters, []
        if why:
            self.failures += 1
            self._interrupted = True
            self._world.counts["registrations", "failed"] += 1
            self._log.warning("MC user not ready", why=why, attempt=self.failures)
            pause = timers.retry * 2 ** min(max(0, self.failures - timers.retries - 1), 10)
            self._alarm.start(min(pause, max(_LONGEST_PAUSE, timers.retry)), self.refresh)
            self._listener.client_failed(self)
        else:
            interrupted, self._interrupted, self.failures = self._interrupted, False, 0
            if interrupted or before is State.STARTING:
                self._world.counts["registrations", "ready"] += 1
                self._log.info("MC user ready", service_id=self.service_id, proxy=str(self._hop))
            self._alarm.start(_WATCH, self._watch)
            self._listener.client_ready(self, interrupted)
        for waiter in waiters:
            waiter(why)

    def _watch(self) -> None:
        """The server reaches us over our own connection, so a lost one cannot wait."""
        lost = self._hop.reliable and not self.endpoint.transport.connected(self._hop)
        if lost or self._world.clock.now() >= self._due:
            self.refresh()
        else:
            self._alarm.start(_WATCH, self._watch)

    def _make_ready(self) -> Steps[None]:
        clock = self._world.clock
        self._due = clock.now() + self._world.settings.timers.refresh
        self._hop = self.endpoint.peers.candidates(self.domain)[0]
        held = self._token
        if held is None or clock.now() >= held.renew:
            try:
                yield from self._log_in()
            except StepError as error:
                if held is None or clock.now() >= held.expires:
                    raise
                self._log.warning("token not renewed", why=str(error))
        yield from self._register()
        response = yield from self._authorise()
        if response.status == 403 and self._token is held:  # revoked, or its issuer has restarted
            self._token = None
            yield from self._log_in()
            response = yield from self._authorise()
        self._require(response, "the service authorisation")
        if self.user.aliases:
            yield from self._activate()
        assert self._token is not None
        self._due = min(
            self._due, self._token.renew if self._token.renew > clock.now() else self._token.expires
        )

    def _log_in(self) -> Steps[None]:
        self._token = yield from log_in(self._world, self.user)
        self.service_id = self._token.service_id

    def _require(self, response: Response, what: str, granted: int | None = None) -> None:
        if response.status >= 300:
            raise StepError(f"{what} failed: {described(response)}")
        if seconds := granted or number(response.get("Expires")):
            self._due = min(self._due, self._world.clock.now() + seconds / 2)

    def _contact(self) -> Header:
        return self.endpoint.contact(self._hop, self.contact_user, ipcon.CONTACT_PARAMS)

    def _ask(self, series: Series, content: Content, expires: int) -> Steps[Response]:
        for _ in range(2):
            headers = [*content.headers, ("Expires", str(expires))]
            response = yield from series.ask(self._hop, Content(headers, content.parts))
            if response.status != 423 or not (expires := number(response.get("Min-Expires")) or 0):
                break
        return response

    def _register(self) -> Steps[None]:
        self._registered = True  # even if we are stopped before the answer
        expires = max(600, int(4 * self._world.settings.timers.refresh))
        response = yield from self._ask(self._registration, Content([self._contact()]), expires)
        self._registered = response.status < 300
        ours = [NameAddr.parse(c) for c in response.items("Contact") if self.contact_user in c]
        self._require(response, "REGISTER", number(ours[0].params.get("expires")) if ours else None)

    def _publish(self, event: str, parts: list[Part], expires: int = _FOR_EVER) -> Steps[Response]:
        """Without `parts`, it refreshes or removes what was published (RFC 3903 4)."""
        headers = [("Event", event), ("P-Preferred-Service", ipcon.MCDATA)]
        if etag := self._etags.get(event):
            headers.append(("SIP-If-Match", etag))
        response = yield from self._ask(self._publications, Content(headers, parts), expires)
        if response.status < 300:
            self._etags[event] = response.get("SIP-ETag") or ""
        elif not response.local_failure:
            self._etags.pop(event, None)
        return response

    def _authorise(self) -> Steps[Response]:
        """UIC FIS-7970 2.1.2.1.13 asks for PUBLISH."""
        assert self._token is not None
        info = IpconInfo(self._token.access, request_uri=self.service_id, client_id=self._client_id)
        parts = [info.part(), presence.poc_settings(self._client_id)]
        unchanged = self._etags.get("poc-settings") and self._published is self._token
        response = yield from self._publish("poc-settings", [] if unchanged else parts)
        if response.status == 412:
            self._log.warning("the server has forgotten the MC user")
            self._etags, self._aliases, self.subscription = {}, {}, None
            self._interrupted = True
            response = yield from self._publish("poc-settings", parts)
        self._published = self._token if response.status < 300 else None
        return response

    def _lacking(self, *statuses: str) -> list[str]:
        return [alias for alias in self.user.aliases if self._aliases.get(alias) not in statuses]

    def _activate(self) -> Steps[None]:
        info = IpconInfo(request_uri=self.service_id).part()
        if self.subscription is None:
            series = Series(self.endpoint, "SUBSCRIBE", self.server, self.identity, self.server)
            headers = [self._contact(), ("Event", "presence"), ("Accept", presence.PIDF)]
            headers.append(("P-Preferred-Service", ipcon.MCDATA))
            self.subscription = series.call_id  # a NOTIFY may overtake the 200
            response = yield from self._ask(series, Content(headers, [info]), _FOR_EVER)
            if response.status >= 300:
                self.subscription = None
                self._require(response, "the subscription to the aliases")
        if self._etags.get("presence") and not self._lacking(presence.ACTIVATED):
            response = yield from self._publish("presence", [])
            if response.status != 412:
                self._require(response, "the refresh of the aliases")
                return
        wanted = dict.fromkeys(self.user.aliases, "")
        document = presence.write_aliases(self.service_id, self._client_id, wanted)
        self._require(
            (yield from self._publish("presence", [info, document])), "the aliases' PUBLISH"
        )
        # Any NOTIFY may tell of the time before our PUBLISH, so only success ends the wait.
        if self._lacking(presence.ACTIVATED):
            yield self._await_activation
        if lacking := self._lacking(presence.ACTIVATED):
            self.subscription = None
            raise StepError(f"the server has not activated {', '.join(lacking)}")

    def _await_activation(self, done: Callable[[None], None]) -> None:
        self._on_notify = done
        self._alarm.start(8 * self.endpoint.settings.t1, self._stop_waiting)

    def _stop_waiting(self) -> None:
        self._alarm.stop()
        done, self._on_notify = self._on_notify, None
        if done:
            done(None)

    def notified(self, request: Request) -> None:
        """Raises SipSyntaxError."""
        if (aliases := presence.read_aliases(parts_of(request))) is not None:
            self._aliases = aliases
        if (request.get("Subscription-State") or "").lower().startswith("terminated"):
            self.subscription = None
        lacking = self._lacking(presence.ACTIVATED)
        if self._on_notify and not lacking:
            self._stop_waiting()
        elif lacking and self.state is State.READY:
            self._log.warning("functional alias lost", aliases=lacking)
            self._due = 0

    def stop(self) -> None:
        """TS 103 765-2 6.3. The listener hears when the server has answered."""
        self._enter(State.STOPPED)
        self._alarm.stop()
        self._on_notify = self.subscription = None  # a later NOTIFY gets 481, which ends it
        if self._procedure:
            self._procedure.cancel()

        def stopped(why: str | None) -> None:
            if why:
                self._log.warning("MC user not deregistered", why=why)
            else:
                self._log.info("MC user deregistered")
            self._listener.client_stopped(self)

        self._alarm.start(0, lambda: Procedure(self._deregister(), stopped))

    def _deregister(self) -> Steps[None]:
        for event in ("presence", "poc-settings"):
            if self._etags.get(event) and (yield from self._publish(event, [], 0)).local_failure:
                break
        if self._registered:
            response = yield from self._ask(self._registration, Content([self._contact()]), 0)
            self._require(response, "REGISTER")
