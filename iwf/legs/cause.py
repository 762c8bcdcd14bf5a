"""Why a call ended, read from and written to status, Reason and Warning."""

from dataclasses import dataclass

from iwf.memo import memoized
from iwf.sip.headers import WarningValue, number, quote, split_list, with_params
from iwf.sip.message import Header, Message, Response
from iwf.sip.session import Failure


@dataclass(frozen=True, slots=True)
class Cause:
    q850: int
    status: int = 480  # for a leg that has not been answered
    text: str = ""
    phrase: str = ""
    warn_code: int = 399
    retry_after: int | None = None
    fault: bool = False  # nobody chose to end the call

    @classmethod
    def of_status(cls, status: int, text: str, phrase: str = "", warn_code: int = 399) -> "Cause":
        return cls(_Q850_OF_STATUS.get(status, 127), status, text, phrase, warn_code)

    @property
    def preempted(self) -> bool:
        return self.q850 in (8, 9)


NORMAL = Cause(16)
NO_ANSWER = Cause(19, 480, "no answer")
PREEMPTED = Cause(8, 486, "Preemption", fault=True)
BLOCKED = Cause(46, 486, "Precedence call blocked")
NO_MEDIA = Cause(102, 408, "no media", fault=True)
NO_PORT = Cause(47, 503, "no media port is free", retry_after=5, fault=True)
ALREADY_LINKED = Cause(17, 486, "the IWF is already in this group call")
HANDED_OVER = Cause(41, 503, "left for another node or a restart", retry_after=1, fault=True)
GONE = Cause(16, 480, "the call ended while the IWF was away")
SUPERSEDED = Cause(41, 503, "another node has taken the call over", fault=True)
SHUTDOWN = Cause(41, 503, "the IWF is shutting down", retry_after=5, fault=True)

_Q850_OF_STATUS = {
    400: 41,
    401: 21,
    402: 21,
    403: 21,
    404: 1,
    407: 21,
    408: 102,
    410: 22,
    433: 24,
    480: 20,
    482: 25,
    483: 25,
    484: 28,
    485: 1,
    486: 17,
    487: 31,
    488: 88,
    500: 41,
    501: 79,
    502: 38,
    503: 41,
    504: 102,
    600: 17,
    603: 21,
    604: 1,
    606: 88,
}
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
}


def of_failure(failure: Failure) -> Cause:
    if failure.status == 487:
        return Cause(19, 480, failure.why)
    if failure.status == 488:
        return Cause(88, 488, failure.why, fault=True)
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
        q850 = q850 or (16 if sip < 300 else _Q850_OF_STATUS.get(sip, 31))
        return Cause(q850, 480, text, fault=broken or q850 in _FAULTS)
    status = 480 if message.status < 400 else _HOP_STATUS.get(message.status, message.status)
    if not text:
        text = f"{message.status} {message.phrase}"
    return Cause(
        q850 or _Q850_OF_STATUS.get(message.status, 127),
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
