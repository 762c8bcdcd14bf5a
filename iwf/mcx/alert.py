"""The messages of the ad hoc emergency alert (TS 24.379 12.1A)."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from iwf.legs.dialect import party_headers
from iwf.legs.events import Answered, Released
from iwf.legs.setups import AdhocSetup
from iwf.mcx.dialect import SERVICE_HEADERS, McxDialect, group_in, location_parts, read_adhoc_setup
from iwf.mcx.wire import criteria
from iwf.mcx.wire.mcpttinfo import McpttInfo
from iwf.sip.message import Request, Response
from iwf.sip.multipart import Content
from iwf.sip.requests import Envelope, OutgoingRequest

Done = Callable[[Answered | Released], None]


@dataclass(frozen=True)
class Raised:
    setup: AdhocSetup


@dataclass(frozen=True)
class Cancellation:
    group_id: str | None
    recipient: str | None


@dataclass(frozen=True)
class Receipt:
    client_id: str | None
    group_id: str | None  # None in the receipt for a cancellation


AlertNotice = Raised | Cancellation | Receipt


def read_notice(request: Request, info: McpttInfo) -> AlertNotice | None:
    if info.alert_ind_rcvd or (info.alert_ind is None and info.alert_ind_rcvd is not None):
        raised = info.alert_ind_rcvd and info.alert_ind is not False
        return Receipt(info.client_id, info.calling_group_id if raised else None)
    if info.alert_ind is None:
        return None
    if not info.alert_ind:
        return Cancellation(info.calling_group_id or info.request_uri, info.request_uri)
    return Raised(read_adhoc_setup(request, info, info.request_uri or ""))


def raise_alert(dialect: McxDialect, setup: AdhocSetup, done: Done) -> None:
    text = criteria.write(setup.criteria)
    _send(dialect, setup, McpttInfo(alert_ind=True, criteria=text, priority=setup.priority), done)


def cancel_alert(dialect: McxDialect, setup: AdhocSetup, done: Done) -> None:
    """Without a group, only the client ID and the criteria can say which alert is meant."""
    text = None if setup.group_id else criteria.write(setup.criteria)
    info = McpttInfo(request_uri=setup.group_id, alert_ind=False, criteria=text)
    _send(dialect, setup, info, done)


def _send(dialect: McxDialect, setup: AdhocSetup, info: McpttInfo, done: Done) -> None:
    def answered(response: Response) -> None:
        if response.status < 300:
            done(Answered(group_id=group_in(response, setup)))
        else:
            done(dialect.read_release(response))

    user, alias = dialect.shown(setup.caller)
    info = replace(info, calling_user_id=user, functional_alias=alias, client_id=setup.client_id)
    peers, psi = dialect.systems.of(setup)
    headers = [*SERVICE_HEADERS, dialect.asserted, *party_headers(setup.caller)]
    envelope = Envelope(peers, psi.adhoc_call, psi.own, setup.hops_left)
    content = Content(headers, [info.part(), *(location_parts(setup) if info.alert_ind else ())])
    OutgoingRequest(dialect.endpoint, "MESSAGE", envelope, content, answered, urgent=True)
