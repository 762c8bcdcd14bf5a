"""Subscribes to a group's keys at the group management server (TS 24.481 6.3.13, RFC 5875)."""

from collections.abc import Callable
from typing import NamedTuple

from iwf.keys import group_documents
from iwf.legs.cause import Cause
from iwf.mcx.dialect import SERVICE_HEADERS, McxDialect
from iwf.mcx.wire import resource_lists
from iwf.mcx.wire.mcpttinfo import McpttInfo
from iwf.sip.errors import RequestError
from iwf.sip.headers import number, with_params
from iwf.sip.message import Request, Response
from iwf.sip.multipart import Content, find, parts_of
from iwf.sip.requests import Envelope, OutgoingRequest

EVENT = "xcap-diff"


class Notification(NamedTuple):
    subscription: str  # its Call-ID
    document: bytes | None
    expires: int | None
    terminated: str | None  # why


def subscribe(
    dialect: McxDialect,
    psi: str,
    group: str,
    user: str,
    seconds: int,
    done: Callable[[int | Cause], None],
) -> str:
    """Returns the Call-ID. `done` gets the seconds that were granted.

    Each is a new subscription, which a server that has restarted takes as well as any other.
    """

    def answered(response: Response) -> None:
        if response.status < 300:
            done(number(response.get("Expires") or "") or seconds)
        else:
            done(dialect.read_release(response).cause)

    endpoint, (peers, own) = dialect.endpoint, dialect.systems.adhoc(user, group)
    envelope = Envelope(peers, psi, own.own)
    headers = [
        *SERVICE_HEADERS,
        dialect.asserted,
        ("Event", EVENT),
        ("Accept", f"{group_documents.XCAP_DIFF}, multipart/mixed"),
        ("Expires", str(seconds)),
        *(
            endpoint.contact(hop, dialect.profile.contact_user)
            for hop in envelope.hops(endpoint)[:1]
        ),
    ]
    parts = [
        McpttInfo(request_uri=group, calling_user_id=user).part(),
        resource_lists.write(group_documents.selector(group)),
    ]
    content = Content(headers, parts)
    return OutgoingRequest(endpoint, "SUBSCRIBE", envelope, content, answered, urgent=True).call_id


def read_notification(request: Request) -> Notification:
    """Raises RequestError or SipSyntaxError."""
    if with_params(request.get("Event") or "")[0].lower() != EVENT:
        raise RequestError(489, f"only {EVENT} is subscribed to", headers=[("Allow-Events", EVENT)])
    state, params = with_params(request.get("Subscription-State") or "active")
    reason = (params.get("reason") or "no reason")[:40] if state.lower() == "terminated" else None
    document = find(parts_of(request), group_documents.XCAP_DIFF)
    return Notification(request.call_id, document, number(params.get("expires") or ""), reason)
