"""The ad hoc emergency alert (TS 24.379 12.1A)."""

import uuid
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto

import structlog

from iwf.clock import Alarm
from iwf.legs.dialect import party_headers
from iwf.legs.events import Adhoc, Setup
from iwf.mcx import criteria
from iwf.mcx.dialect import SERVICE_HEADERS, McxDialect, info_of, sender_of
from iwf.mcx.mcpttinfo import McpttInfo
from iwf.sip.message import Request, Response
from iwf.sip.multipart import Content
from iwf.sip.requests import Envelope, OutgoingRequest

log = structlog.get_logger()
_RETRY_INTERVAL = 2.0
_CANCEL_PATIENCE = 120.0


@dataclass(frozen=True)
class AlertRaised:
    setup: Setup


@dataclass(frozen=True)
class AlertCancelled:
    group_id: str | None
    recipient: str | None


@dataclass(frozen=True)
class AlertReceipt:
    client_id: str | None
    group_id: str | None


AlertNotice = AlertRaised | AlertCancelled | AlertReceipt


def read_notice(request: Request, info: McpttInfo) -> AlertNotice | None:
    if info.alert_ind_rcvd is not None:
        return AlertReceipt(info.client_id, info.calling_group_id)
    if info.alert_ind is None:
        return None
    if not info.alert_ind:
        return AlertCancelled(info.calling_group_id or info.request_uri, info.request_uri)
    adhoc = Adhoc(criteria.read(info.criteria), info.calling_group_id)
    caller, hops_left = sender_of(request, info), request.max_forwards - 1
    called = info.request_uri or ""
    return AlertRaised(Setup(called, caller, info.priority, adhoc=adhoc, hops_left=hops_left))


class State(Enum):
    RAISING = auto()
    RAISED = auto()
    CANCELLING = auto()
    OVER = auto()


class Alert:
    """An alert that we raise, or one that we know of and may have to cancel.

    It outlives its link, since a cancellation has to wait for the alert's group ID.
    """

    def __init__(self, dialect: McxDialect, setup: Setup, group_id: str | None = None) -> None:
        self.state = State.RAISED if group_id else State.OVER
        self.group_id = group_id
        self.client_id = uuid.UUID(int=dialect.endpoint.rng.getrandbits(128), version=4).urn
        self._dialect = dialect
        self._setup = setup
        self.awaits_receipt = False  # accepted, but its group is still to be named
        self._unwanted = False
        self._settled: Callable[[], None] = lambda: None
        self._again = Alarm(dialect.endpoint.clock)

    def raise_(self, settled: Callable[[], None]) -> None:
        """`settled` is called at each answer, good or bad."""
        assert self._setup.adhoc is not None
        self.state, self._settled = State.RAISING, settled
        info = McpttInfo(
            alert_ind=True,
            criteria=criteria.write(self._setup.adhoc.criteria),
            priority=self._setup.priority,
        )
        self._send(info, self._raise_answered)

    def _raise_answered(self, response: Response) -> None:
        if self.state is not State.RAISING:
            return
        if response.status < 300:
            info = info_of(response)
            if group_id := info.calling_group_id or info.request_uri:
                self.confirmed(group_id)
                return
            self.awaits_receipt = True
        else:
            log.error("alert failed", status=response.status, why=response.local_failure)
            if not _passing(response):
                self.state = State.OVER
            elif not self._unwanted:
                self._again.start(_RETRY_INTERVAL, lambda: self.raise_(self._settled))
        self._settled()

    def confirmed(self, group_id: str) -> None:
        if self.state is State.RAISING:
            self._again.stop()
            self.state, self.group_id = State.RAISED, group_id
            if self._unwanted:
                self.cancel()
            self._settled()

    def cancel(self) -> None:
        self._unwanted = True
        self._again.stop()
        if self.state is State.RAISED:
            self.state = State.CANCELLING
            self._send_cancel(self._dialect.endpoint.clock.now() + _CANCEL_PATIENCE)

    def _send_cancel(self, deadline: float) -> None:
        def answered(response: Response) -> None:
            if _passing(response) and self._dialect.endpoint.clock.now() < deadline:
                self._again.start(_RETRY_INTERVAL, lambda: self._send_cancel(deadline))
                return
            self.state = State.OVER
            if response.status >= 300:
                log.warning("alert not cancelled", group=self.group_id, status=response.status)

        self._send(McpttInfo(request_uri=self.group_id, alert_ind=False), answered)

    def is_withdrawn_echo(self, setup: Setup) -> bool:
        """Whether that may be the echo of this alert, which we are still trying to cancel."""
        assert setup.adhoc is not None
        if not self._unwanted or self.state is State.OVER:
            return False
        if self.group_id:
            return setup.adhoc.group_id == self.group_id
        return setup.caller.address == self._setup.caller.address

    def may_be_echoed_by(self, setup: Setup) -> bool:
        """Whether only the answer to this withdrawn alert can tell its echo from a new alert."""
        assert setup.adhoc is not None and self._setup.adhoc is not None
        unanswered = self._unwanted and self.state is State.RAISING
        return unanswered and setup.adhoc.criteria == self._setup.adhoc.criteria

    def forget(self) -> None:
        """Leaves the alert as it is in FRMCS."""
        self.state = State.OVER
        self._again.stop()

    def _send(self, info: McpttInfo, done: Callable[[Response], None]) -> None:
        dialect, caller = self._dialect, self._setup.caller
        user, alias = dialect.shown(caller)
        info = replace(info, calling_user_id=user, functional_alias=alias, client_id=self.client_id)
        psi = dialect.settings.psi
        headers = [*SERVICE_HEADERS, dialect.asserted, *party_headers(caller)]
        envelope = Envelope("mcptt_server", psi.adhoc_call, psi.own, self._setup.hops_left)
        content = Content(headers, [info.part()])
        OutgoingRequest(dialect.endpoint, "MESSAGE", envelope, content, done, urgent=True)


def _passing(response: Response) -> bool:
    status = response.status
    return status in (408, 480) or (500 <= status < 600 and status != 501)
