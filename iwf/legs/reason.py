"""Causes and endings, read from and written to status, Reason and Warning."""

from iwf.base.memo import memoized
from iwf.legs.cause import Q850_OF_STATUS, Cause
from iwf.legs.events import Ending
from iwf.sip.headers import WarningValue, number, quote, split_list, with_params
from iwf.sip.message import Header, Message, Response
from iwf.sip.session import Failure

# Causes by which a network, not a user, ends a call. Any other counts as a real end:
# calling a group again that someone has ended would raise a new call.
_FAULTS = frozenset([8, 9, 27, 34, 38, 41, 42, 43, 44, 47, 102, 111, 127])
# These speak of the hop that they came over, and would mislead on the other leg. A relayed
# 503, for one, would have the caller's network take the whole IWF out of service.
_HOP_STATUS = {
    **dict.fromkeys([401, 407], 403),
    **dict.fromkeys([400, 405, 406, 411, 412, 413, 414, 415, 416, 417, 420, 421, 422, 423], 500),
    **dict.fromkeys([481, 491, 493, 494, 503, 505, 513], 500),
    487: 480,
    580: 500,
}
# A refusal with one of these says that the call is unknown there.
_NO_SUCH_CALL = frozenset([404, 410, 481, 604])
# These say nothing of the call: a challenge or a busy peer may be gone at the next attempt.
_PASSING = frozenset([401, 407, 408, 429, 480, 486, 487, 491, 500, 502, 503, 504, 600])


def ending_of(message: Message, cause: Cause) -> Ending:
    """Of a refusal, a CANCEL or a BYE."""
    if not isinstance(message, Response):
        return Ending.LOST if cause.fault else Ending.ENDED
    if message.status in _NO_SUCH_CALL:
        return Ending.NO_SUCH_CALL
    return Ending.LOST if message.status in _PASSING else Ending.REFUSED


def of_failure(failure: Failure) -> Cause:
    if failure.status == 487:
        return Cause(19, 480, failure.why)
    if failure.status == 488:
        return Cause(88, 488, failure.why, fault=True)
    if failure.status == 580:
        return Cause(47, 580, failure.why, fault=True)
    if failure.status in (408, 504):
        return Cause(102, 504, failure.why, fault=True)
    return Cause(41, 500, failure.why, fault=True)


def of_message(message: Message) -> Cause:
    """From a refusal, a CANCEL or a BYE."""
    reasons = message.lines("Reason")
    if isinstance(message, Response) or len(reasons) > 1 or message.get("Warning"):
        return _read(message.items("Reason"), message)
    return _of_request(reasons[0] if reasons else "")


@memoized
def _of_request(reason: str) -> Cause:
    return _read(split_list(reason), Message())


def _read(items: list[str], message: Message) -> Cause:
    reasons = {protocol.lower(): params for protocol, params in map(with_params, items)}
    causes = {protocol: number(params.get("cause")) for protocol, params in reasons.items()}
    q850 = 8 if "preemption" in reasons else None
    if (stated := causes.get("q.850")) and stated < 128:
        q850 = stated
    text = next((params["text"] for params in reasons.values() if params.get("text")), "")
    warning = next(filter(None, map(WarningValue.parse, message.items("Warning"))), None)
    if warning:
        text = warning.text
    if not isinstance(message, Response):
        sip = causes.get("sip") or 200
        broken = q850 is None and (sip in (408, 481, 488) or 500 <= sip < 600)
        q850 = q850 or (16 if sip < 300 else Q850_OF_STATUS.get(sip, 31))
        return Cause(q850, 480, text, fault=broken or q850 in _FAULTS)
    status = 480 if message.status < 400 else _HOP_STATUS.get(message.status, message.status)
    if not text:
        text = f"{message.status} {message.phrase}"
    return Cause(
        q850 or Q850_OF_STATUS.get(message.status, 127),
        status,
        text,
        warn_code=warning.code if warning and 300 <= warning.code < 400 else 399,
        retry_after=number((message.get("Retry-After") or "").partition(" ")[0].partition(";")[0]),
    )


def reason_header(cause: Cause) -> Header:
    text = f";text={quote(cause.text[:200])}" if cause.text else ""
    return "Reason", f"Q.850;cause={cause.q850}{text}"


def refusal_headers(cause: Cause, agent: str, text: str) -> list[Header]:
    headers = [WarningValue(cause.warn_code, text).header(agent)] if text else []
    if cause.retry_after is not None:
        headers.append(("Retry-After", str(cause.retry_after)))
    return headers
