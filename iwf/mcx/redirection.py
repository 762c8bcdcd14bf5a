"""The MESSAGEs that forward or transfer a private call (TS 24.379 11.1.8 and 11.1.9)."""

import re
from dataclasses import dataclass

import structlog

from iwf.legs.cause import Cause
from iwf.legs.events import Diversion
from iwf.mcx.dialect import SERVICE_HEADERS, McxDialect
from iwf.mcx.wire import resource_lists
from iwf.mcx.wire.forwarding_lists import IMMEDIATE, REASONS
from iwf.mcx.wire.mcpttinfo import McpttInfo
from iwf.sip.errors import RequestError
from iwf.sip.message import Request, Response
from iwf.sip.multipart import Content, parts_of
from iwf.sip.requests import Envelope, OutgoingRequest

log = structlog.get_logger()
FORWARD, TRANSFER = "forward-private-call-request", "transfer-private-call-request"
_REPLACES = re.compile(r"[!-:<-~]+(?:;[!-:<-~]+)+")  # RFC 3891 6.1


@dataclass(frozen=True)
class Redirect:
    """`by` asks that `user`, who is in a call with `by` or calling it, call `target`."""

    user: str
    by: str
    target: str
    target_is_alias: bool  # whose holder is still to be found
    alias: str | None  # by which the target was found
    diversion: Diversion | None  # of a forwarding; None for a transfer
    replaces: str | None = None  # the target's dialog with `by`, in an announced transfer


def read_redirect(request: Request, info: McpttInfo) -> Redirect | None:
    """Raises RequestError."""
    if info.request_type not in (FORWARD, TRANSFER):
        return None
    user = info.request_uri or next(iter(resource_lists.read(parts_of(request))), None)
    forwarding = info.request_type == FORWARD
    if forwarding:
        by = info.forwarded_by or info.calling_user_id
        target = info.forwarding_target or info.forwarding_target_orig or info.called_party_id
        alias = info.forwarding_target_orig if info.forwarding_target_is_alias else None
        unresolved = not info.forwarding_target and bool(alias or info.call_to_alias_ind)
    else:
        by, target, alias = info.calling_user_id, info.called_party_id, info.called_alias
        unresolved = bool(info.call_to_alias_ind) and alias in (None, target)
    if not (user and by and target):
        raise RequestError(403, "145 the request does not name all three parties")
    if info.replaces and not _REPLACES.fullmatch(info.replaces):
        raise RequestError(400, "replaces-header-value does not name a dialog")
    reason = (info.forwarding_reason or "").lower()
    reason = reason if reason in REASONS else IMMEDIATE
    diversion = (
        Diversion(by, reason, info.forwarded_by_alias, target, alias) if forwarding else None
    )
    alias = None if unresolved else alias
    return Redirect(user, by, target, unresolved, alias, diversion, info.replaces)


def is_forwarded(cause: Cause) -> bool:
    """Whether a refusal announces a forwarding request: 480 with warning 175."""
    return cause.status == 480 and cause.text.startswith("175")


def report(dialect: McxDialect, redirect: Redirect, *, success: bool) -> None:
    """Tells whoever asked how it went, as the user's client would."""
    outcome, forwarding = "success" if success else "fail", redirect.diversion is not None
    info = McpttInfo(
        calling_user_id=redirect.user,
        called_party_id=redirect.target,
        response_type=f"{'forward' if forwarding else 'transfer'}-private-call-response",
        forwarding_outcome=outcome if forwarding else None,
        transfer_outcome=None if forwarding else outcome,
    )

    def answered(response: Response) -> None:
        if response.status >= 300:
            log.warning("outcome not reported", to=redirect.by, status=response.status)

    peers, psi = dialect.systems.mcptt(redirect.by)
    parts = [info.part(), resource_lists.write(redirect.by)]
    envelope = Envelope(peers, psi.private_call, psi.own)
    content = Content([*SERVICE_HEADERS, dialect.asserted], parts)
    OutgoingRequest(dialect.endpoint, "MESSAGE", envelope, content, answered, urgent=True)
