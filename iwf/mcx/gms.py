"""Subscribes to a group's keys at the group management server (TS 24.481 6.3.13, RFC 6665)."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import structlog

from iwf.base.clock import Alarm
from iwf.keys import group_documents
from iwf.mcx.dialect import SERVICE_HEADERS, McxDialect
from iwf.mcx.wire import resource_lists
from iwf.mcx.wire.mcpttinfo import McpttInfo
from iwf.sip.dialog import Dialog
from iwf.sip.errors import RequestError, SipSyntaxError
from iwf.sip.headers import number, with_params
from iwf.sip.message import Request, Response
from iwf.sip.multipart import Content, find, parts_of
from iwf.sip.requests import Envelope, OutgoingRequest
from iwf.sip.server_transaction import ServerTransaction
from iwf.sip.transport import Hop

log = structlog.get_logger()

EVENT = "xcap-diff"
_RETRY_DELAYS = (1.0, 2.0, 5.0, 10.0, 30.0)
_NOTIFY_WAIT = 32.0  # timer N
_SOONEST = 5.0  # seconds between refreshes, whatever the server grants
_USED_CSEQS = 100  # more than fail-over and challenges take for the first SUBSCRIBE


class Notification(NamedTuple):
    document: bytes | None
    expires: int | None
    terminated: str | None  # why


def read_notification(request: Request) -> Notification:
    """Raises RequestError or SipSyntaxError."""
    if with_params(request.get("Event") or "")[0].lower() != EVENT:
        raise RequestError(489, f"only {EVENT} is subscribed to", headers=[("Allow-Events", EVENT)])
    state, params = with_params(request.get("Subscription-State") or "active")
    reason = (params.get("reason") or "no reason")[:40] if state.lower() == "terminated" else None
    document = find(parts_of(request), group_documents.XCAP_DIFF)
    return Notification(document, number(params.get("expires") or ""), reason)


class Subscription:
    """Is kept up until `stop`. `failed` is told of each attempt that has failed."""

    def __init__(
        self, dialect: Callable[[], McxDialect], group: str, user: str, failed: Callable[[], None]
    ) -> None:
        self.group = group
        self.trouble: str | None = None
        self._dialect, self._user, self._failed = dialect, user, failed
        self._timer = Alarm(dialect().endpoint.clock)
        self._call_id: str | None = None
        self._dialog: Dialog | None = None
        self._notified = False  # since our latest request
        self._granted: int | None = None  # seconds
        self._least = 0  # seconds that the server wants to be asked for
        self._failures = 0
        self._timer.start(0, self._subscribe)

    def stop(self) -> None:
        """The next NOTIFY gets 481, which ends it at the server."""
        self._timer.stop()
        self._call_id = self._dialog = None

    def _subscribe(self) -> None:
        def answered(response: Response) -> None:
            if self._call_id == call_id:
                self._answered(response, refresh=dialog is not None)

        dialect, dialog = self._dialect(), self._dialog
        self._notified, self._granted = False, None
        if dialog:
            call_id = dialog.id[0]
            dialog.send("SUBSCRIBE", self._content(dialog.next_hop()), answered)
            return
        endpoint, (peers, psi) = dialect.endpoint, dialect.systems.adhoc(self._user, self.group)
        envelope = Envelope(peers, dialect.security.settings.gms_psi or "", psi.own)
        content = self._content(next(iter(envelope.hops(endpoint)), None))
        request = OutgoingRequest(endpoint, "SUBSCRIBE", envelope, content, answered, urgent=True)
        self._call_id = call_id = request.call_id

    def _content(self, hop: Hop | None) -> Content:
        dialect = self._dialect()
        seconds = max(int(dialect.security.settings.group_key_refresh * 1.25), self._least)
        headers = [
            *SERVICE_HEADERS,
            dialect.asserted,
            ("Event", EVENT),
            ("Accept", f"{group_documents.XCAP_DIFF}, multipart/mixed"),
            ("Expires", str(seconds)),
            *([dialect.endpoint.contact(hop, dialect.profile.contact_user)] if hop else []),
        ]
        info = McpttInfo(request_uri=self.group, calling_user_id=self._user)
        selected = resource_lists.write(group_documents.selector(self.group))
        return Content(headers, [info.part(), selected])

    def _answered(self, response: Response, *, refresh: bool) -> None:
        least = number(response.get("Min-Expires") or "") or 0
        if response.status < 300:
            self._grant(number(response.get("Expires") or ""))
        elif response.status == 423 and least > self._least:
            self._least = least
            self._timer.start(0 if self._failures == 0 else _SOONEST, self._subscribe)
            self._failures += 1
        elif refresh:  # as by a server that has restarted
            self.stop()
            self._subscribe()
        else:
            cause = self._dialect().read_release(response).cause
            self._fail(f"{response.status} {cause.text}".strip())

    def _grant(self, seconds: int | None) -> None:
        """The answer and the NOTIFY come in either order, and each may shorten the time."""
        self._granted = min(filter(None, (seconds, self._granted)), default=None)
        refresh = self._dialect().security.settings.group_key_refresh
        if self._notified:
            due = min(0.8 * self._granted, refresh) if self._granted else refresh
            self._timer.start(max(due, _SOONEST), self._subscribe)
        else:
            self._timer.start(_NOTIFY_WAIT, lambda: self._fail("no NOTIFY has come"))

    def takes(self, transaction: ServerTransaction) -> Notification | None:
        """None for a NOTIFY of another subscription. Raises as `read_notification` does."""
        request = transaction.request
        if request.call_id != self._call_id:
            return None
        notification = read_notification(request)
        if notification.terminated:
            self._fail(f"the server has ended it: {notification.terminated}")
        elif not self._notified:
            self._notified, self.trouble, self._failures = True, None, 0
            self._dialog = self._dialog or _dialog_of(transaction, self._dialect())
            self._grant(notification.expires)
        return notification

    def _fail(self, why: str) -> None:
        trouble = f"no subscription to the keys of {self.group} ({why})"
        if trouble != self.trouble:
            log.warning("group keys not subscribed to", group=self.group, why=why)
        self.trouble = trouble
        self.stop()
        delay = _RETRY_DELAYS[min(self._failures, len(_RETRY_DELAYS) - 1)]
        self._timer.start(delay, self._subscribe)
        self._failures += 1
        self._failed()


def _dialog_of(notify: ServerTransaction, dialect: McxDialect) -> Dialog | None:
    """The NOTIFY makes it (4.4.1). Without one, each refresh is a new subscription."""
    try:
        dialog = Dialog.as_uas(dialect.endpoint, notify)
    except (RequestError, SipSyntaxError):
        return None
    return replace(dialog, local=notify.request.lines("To")[0], local_cseq=_USED_CSEQS)
