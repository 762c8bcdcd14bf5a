"""One MCData IPcon session, from either end (OB 7.3.2, TS 6.3.2)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from enum import StrEnum
from typing import Protocol

import structlog

from iwf.base.clock import Alarm
from iwf.gateway import guesses, refusals
from iwf.gateway.addresses import Ip, Network
from iwf.gateway.addressing import Addressing
from iwf.gateway.client import McClient
from iwf.gateway.guesses import FinalAnswer, IpAddr, Notification, Offer
from iwf.gateway.settings import CategorySettings, RemoteSettings
from iwf.gateway.signalling import described, warnings_of
from iwf.gateway.world import World
from iwf.mcx.wire import ipcon, resource_lists
from iwf.mcx.wire.ipcon import IpconInfo, TunnelMedia
from iwf.sip import session as sip
from iwf.sip.errors import RequestError, SipSyntaxError
from iwf.sip.headers import WarningValue
from iwf.sip.incoming import IncomingSession
from iwf.sip.message import Message, Request, Response
from iwf.sip.multipart import NO_CONTENT, Content, parts_of
from iwf.sip.outgoing import OutgoingSession
from iwf.sip.requests import Envelope
from iwf.sip.server_transaction import ServerTransaction

log = structlog.get_logger()

_BYE_WAIT = 4  # times T1: how long a DELETE waits for the server


class State(StrEnum):
    WAITING = "waiting"  # for the MC client
    INVITING = "inviting"
    OFFERED = "offered"  # to the application
    OPEN = "open"
    ENDED = "ended"


_NEXT = {
    State.WAITING: {State.INVITING, State.OFFERED, State.ENDED},
    State.INVITING: {State.WAITING, State.OPEN, State.ENDED},
    State.OFFERED: {State.OPEN, State.ENDED},
    State.OPEN: {State.ENDED},
    State.ENDED: set(),
}


class Owner(Protocol):
    name: str

    def notify(self, notification: Notification) -> None: ...

    def session_ended(self, session: "Session") -> None: ...


class Listener:
    """What an IPcon session has no use for, of all that SIP reports."""

    def on_changed(self) -> None: ...

    def on_provisional(self, response: Response, early_media: bool) -> None: ...

    def on_answered(self, response: Response) -> None: ...

    def on_modified(self, request: Request) -> None: ...

    def on_info(self, request: Request) -> None:
        raise RequestError(469, "an IPcon session has no info package")

    def in_doubt(self) -> bool:
        return False


class Session(Listener):
    """What both ends have in common."""

    originator = ""

    def __init__(
        self,
        world: World,
        owner: Owner,
        client: McClient | None,
        category: str,
        settings: CategorySettings,
        remote_id: str,
    ) -> None:
        self.id = world.new_id()
        self.state = State.WAITING
        self.client, self.category, self.remote_id = client, category, remote_id
        self.addressing = Addressing(world, settings)
        self._world, self._owner = world, owner
        self._log = log.bind(sessionId=self.id, staticId=owner.name, remoteId=remote_id)
        self._timer = Alarm(world.clock)
        self._media: TunnelMedia | None = None
        self._sip: sip.Session | None = None

    def status(self) -> guesses.SessionStatusData:
        known = self.state is State.OPEN
        return guesses.SessionStatusData.model_validate(
            {
                "sessionOriginator": self.originator,
                "sessionState": self.state.value,
                "communicationCategory": self.category,
                "remoteId": self.remote_id,
                "nextHopIPAddress": IpAddr.of(self.addressing.next_hop) if known else None,
                "destApplicationIPAddress": IpAddr.of(self.addressing.destination)
                if known
                else None,
            }
        )

    def _enter(self, state: State) -> None:
        assert state in _NEXT[self.state], (self.state, state)
        self.state = state

    def _reserve(self) -> TunnelMedia:
        """Raises OSError."""
        local = str(self._world.settings.user_plane.address), self._world.plane.reserve()
        self._media = TunnelMedia(local, self._world.endpoint.rng.getrandbits(32))
        return self._media

    def _profile(self, client: McClient) -> sip.Profile:
        return sip.Profile(self._world.settings.client, client.contact_user, ipcon.CONTACT_PARAMS)

    def _open(self) -> None:
        self._enter(State.OPEN)
        self._timer.stop()
        self.on_changed()
        self._world.counts["sessions", "opened"] += 1
        call_id = self._sip.dialog.id[0] if self._sip and self._sip.dialog else None
        self._log.info(
            "session open",
            call_id=call_id,
            category=self.category,
            virtual=str(self.addressing.destination),
        )

    def _end(self, why: str, *, tell: bool, cause: str = refusals.MCX_NOT_REACHABLE) -> None:
        before = self.state
        self._enter(State.ENDED)
        self._timer.stop()
        if self._media:
            self._world.plane.release(self._media.local[1])
        self.addressing.release()
        outcome = (
            "closed"
            if before is State.OPEN
            else "declined"
            if cause == refusals.DECLINED
            else "failed"
        )
        self._world.counts["sessions", outcome] += 1
        self._log.info(f"session {outcome}", why=why)
        if tell and before in (State.OPEN, State.OFFERED):
            closure = guesses.SessionClosure(sessionId=self.id, detail=why)
            self._owner.notify(Notification(sessionClosure=closure))
        elif tell:
            details = guesses.NoSuccess(sessionId=self.id, ErrorCause=cause, ErrorDetail=why)
            answer = FinalAnswer.model_validate({outcome: details})
            self._owner.notify(Notification(openSessionFinalAnswerNotif=answer))
        self._owner.session_ended(self)

    def refuse(self, status: int, warning: str, *, tell: bool) -> None:
        """For a session that is offered."""
        assert self._sip is not None
        self._sip.end(
            Content([WarningValue(399, warning).header(self._world.endpoint.agent)]), status
        )
        self._end(warning, tell=tell, cause=refusals.DECLINED if status == 603 else "")

    def close(self, why: str, *, tell: bool, done: Callable[[], None] | None = None) -> None:
        """`done` is called once the server has answered the BYE, or has had its time."""
        was_open = self.state is State.OPEN
        if self.state is State.OFFERED:
            self.refuse(480, why, tell=tell)
        else:
            if self._sip:
                self._sip.end(Content([ipcon.USER_ENDS_CALL]))
            self._end(why, tell=tell)
        if done is None:
            return

        def answered(_: Response) -> None:
            if self._timer.running:
                self._timer.start(0, done)

        waits = was_open and self._sip and self._sip.when_bye_answered(answered)
        self._timer.start(_BYE_WAIT * self._world.endpoint.settings.t1 if waits else 0, done)

    def probe(self) -> None:
        """A server that has lost the session answers 481, and so ends it."""
        if self.state is State.OPEN and self._sip:
            self._sip.send("OPTIONS", NO_CONTENT, lambda _: None)

    def recover(self) -> None:
        """OB 7.1.3.4 names no means. A new offer confirms the dialog and both tunnel ends."""
        if self.state is State.OPEN and self._sip:
            self._sip.modify(offer=True)

    def on_changed(self) -> None:
        if self.state is State.OPEN and self._media and self._media.remote:
            self._world.plane.connect(
                self.addressing.tunnel(self._media.local[1], self._media.remote)
            )

    def on_ended(self, cause: Message | sip.Failure) -> None:
        if isinstance(cause, Response):
            self._end(described(cause), tell=True, cause=refusals.error_cause(cause))
        elif isinstance(cause, Request):  # with any Reason, as the session is gone whatever it says
            reason = f": {text[:200]}" if (text := cause.get("Reason")) else ""
            self._end(f"{cause.method} from the other end{reason}", tell=True)
        else:
            assert isinstance(cause, sip.Failure)
            self._end(cause.why, tell=True)


class Outgoing(Session):
    originator = "localApplication"

    def start(self, local: Ip, remote: RemoteSettings, priority: int) -> None:
        """Nothing is sent or notified before this has returned (OB 7.3.2.1 step 1)."""
        self._target, self._doubted = remote.uri(self.remote_id), False
        try:
            if self.client is None:
                raise LookupError("the application has no service domain here")
            data = self.addressing.offer(self._owner.name, local, remote.prefixes).write()
            self._reserve()
        except (LookupError, OSError) as error:
            why = str(error)
            self._timer.start(0, lambda: self._end(why, tell=True))
            return
        self._info = IpconInfo(
            request_type=ipcon.REQUEST_TYPE,
            to_alias="true" * remote.alias,
            priority=str(priority),
            application_data=data,
        )
        limit = self._world.settings.timers.open_session
        self._timer.start(limit, lambda: self.close(f"no answer within {limit:g} s", tell=True))
        self.client.when_ready(self._client_ready)

    def _client_ready(self, why: str | None) -> None:
        if self.state is State.WAITING and why:
            self._end(why, tell=True)
        elif self.state is State.WAITING:
            self._enter(State.INVITING)
            self._invite()

    def _invite(self) -> None:
        client = self.client
        assert client is not None and self._media is not None
        headers = [*ipcon.INVITE_HEADERS, ("P-Preferred-Identity", f"<{client.identity}>")]
        headers.append(("Resource-Priority", self._world.settings.client.resource_priority))
        content = Content(headers, [self._info.part(), resource_lists.write(self._target)])
        envelope = Envelope(client.domain, client.server, client.identity)
        self._sip = OutgoingSession(
            client.endpoint, self._profile(client), self._media, self, envelope, content
        )

    def on_answered(self, response: Response) -> None:
        try:
            self.addressing.answered(IpconInfo.read(parts_of(response)).application_data)
        except (ValueError, RequestError) as error:
            self.close(str(error), tell=True)
            return
        self._open()
        success = guesses.Success(
            sessionId=self.id,
            nextHopIPAddress=IpAddr.of(self.addressing.next_hop),
            destApplicationIPAddress=IpAddr.of(self.addressing.destination),
        )
        self._owner.notify(Notification(openSessionFinalAnswerNotif=FinalAnswer(success=success)))

    def on_ended(self, cause: Message | sip.Failure) -> None:
        if isinstance(cause, Response) and self.client:
            if cause.status == 300 and self._info.to_alias and (holder := _holder(cause)):
                self._info = replace(self._info, to_alias="", called_alias=self._target)
                self._target = holder
                self._invite()
                return
            if warnings_of(cause).startswith(ipcon.USER_UNKNOWN[:4]) and not self._doubted:
                self._doubted = True  # the server has restarted since our last refresh
                self._enter(State.WAITING)
                self.client.when_ready(self._client_ready, doubt=True)
                return
        super().on_ended(cause)


def _holder(response: Response) -> str:
    """Who has the functional alias (TS 24.282 20.4.2)."""
    try:
        return IpconInfo.read(parts_of(response)).request_uri
    except (SipSyntaxError, RequestError):
        return ""


class Incoming(Session):
    originator = "remoteApplication"

    def __init__(
        self,
        world: World,
        owner: Owner,
        client: McClient,
        invite: ServerTransaction,
        info: IpconInfo,
        categories: Mapping[str, CategorySettings],
        prefixes: Sequence[Network] = (),
    ) -> None:
        """Raises RequestError, and then holds nothing."""
        try:
            offer = Offer.read(info.application_data)
            category = _category(info.priority, categories)
            remote_id = offer.static_id or info.calling_user_id[:255]
            super().__init__(world, owner, client, category, categories[category], remote_id)
            self.addressing.offered(offer, prefixes)
            media = self._reserve()
        except ValueError as error:
            raise RequestError(488, str(error)) from None
        except OSError as error:
            raise RequestError(486, str(error)) from None
        try:
            self._sip = IncomingSession(client.endpoint, invite, self._profile(client), media, self)
        except Exception:
            world.plane.release(media.local[1])
            raise
        self._enter(State.OFFERED)
        self._log = self._log.bind(caller=info.calling_user_id[:255])
        self._timer.start(
            world.settings.timers.incoming_session,
            lambda: self.refuse(*refusals.TIMED_OUT, tell=True),
        )

    def accept(self, host: Ip) -> None:
        """Raises ValueError or LookupError, and is then still offered."""
        assert isinstance(self._sip, IncomingSession)
        info = IpconInfo(application_data=self.addressing.answer(host).write())
        self._sip.accept(Content((), [info.part()]))
        self._open()


def _category(priority: str, categories: Mapping[str, CategorySettings]) -> str:
    """By all six digits, or else by the four of the category (TS 103 765-2 6.2.5)."""
    for digits in (6, 4):
        for name, category in categories.items():
            if str(category.priority)[:digits] == priority[:digits]:
                return name
    name = min(categories, key=lambda name: categories[name].critical)
    log.warning("unknown priority", priority=priority[:20], category=name)
    return name
