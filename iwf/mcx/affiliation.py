"""Affiliates a GCRep to a group, as a participating function does (TS 24.379 9.2.2.2.6)."""

from collections.abc import Callable

from iwf.legs.cause import Cause
from iwf.mapping.group_row import McGroup
from iwf.mcx.dialect import SERVICE_HEADERS, McxDialect
from iwf.mcx.wire import group_presence
from iwf.mcx.wire.mcpttinfo import McpttInfo
from iwf.sip.headers import number
from iwf.sip.message import Response
from iwf.sip.multipart import Content
from iwf.sip.requests import Envelope, OutgoingRequest

_FOR_EVER = 2**32 - 1  # a controlling function refuses anything shorter with 423


def publish(
    dialect: McxDialect,
    group: McGroup,
    user: str,
    client_id: str | None,
    done: Callable[[int | Cause], None],
) -> None:
    """`done` gets the seconds that were granted. Without a client, the affiliation is ended."""

    def answered(response: Response) -> None:
        if response.status < 300:
            done(number(response.get("Expires") or "") or _FOR_EVER)
        else:
            done(dialect.read_release(response).cause)

    endpoint = dialect.endpoint
    peers, psi = dialect.systems.adhoc(user, group.uri)
    expires = _FOR_EVER if client_id else 0
    headers = [*SERVICE_HEADERS, dialect.asserted, ("Event", "presence"), ("Expires", str(expires))]
    parts = [
        McpttInfo(request_uri=group.uri, calling_user_id=user).part(),
        group_presence.write(group.uri, user, client_id, endpoint.new_id()),
    ]
    envelope = Envelope(peers, group.psi or psi.adhoc_call, psi.own)
    OutgoingRequest(endpoint, "PUBLISH", envelope, Content(headers, parts), answered)
