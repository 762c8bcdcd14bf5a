"""Records a REC that was refused before it became a call, whichever layer refused it."""

import re
from collections import deque

from iwf.base.side import Side
from iwf.interworking.call import Observer
from iwf.interworking.intake.core import Core
from iwf.interworking.record import CallKind, CallRecord
from iwf.legs.cause import Cause
from iwf.legs.events import Criteria, Party
from iwf.legs.setups import AdhocSetup, Setup, VgcsSetup
from iwf.server.observe.ladders import Entry
from iwf.sip.errors import RequestError, SipSyntaxError
from iwf.sip.message import BadRequestError, Request, parse

# These ask for another attempt, answer a copy, or follow a CANCEL.
_NO_REFUSALS = frozenset([401, 407, 422, 482, 487])
_GROUP_NUMBER = re.compile(rb"5[01][0-9]{8}")
_REC_CALL = re.compile(rb"FRMCS_CT_REC", re.IGNORECASE)
_ALERT = re.compile(rb"alert-ind(?!-rcvd)[^>]*>\s*(?:<[^>]*>\s*)?(?:true|1)")
_WARNING = re.compile(rb'\nWarning: [0-9]{3} \S+ "(.*)"')
_TAG = re.compile(r";\s*tag\s*=", re.IGNORECASE)
_URI = re.compile(r"<([^>]*)>")
_STRANGERS_A_MINUTE = 10  # anybody can send us a datagram


class Refusals(Observer):
    def __init__(self, core: Core) -> None:
        self._core = core
        self._recorded: deque[str] = deque(maxlen=256)
        self._strangers: deque[float] = deque(maxlen=_STRANGERS_A_MINUTE)

    def recorded(self, record: CallRecord) -> None:
        if record.kind is CallKind.REC and record.legs:
            self._recorded.append(record.legs[0].call_id)

    def refused(self, call_id: str, first: Entry, response: bytes) -> None:
        """For a request outside any call, to which we have sent that failure."""
        (when, side, _, peer, data), core = first, self._core
        status, lease = int(response[8:11]), core.recovery.lease
        passed_on = status == 503 and core.recovery.leaving and lease and lease.has_successor
        if status in _NO_REFUSALS or passed_on or not _may_be_rec(side, data):
            return
        if call_id in self._recorded or core.groups.has_seen(call_id):
            return
        if (setup := self._rec_in(side, data)) is None:
            return
        if not core.endpoints[side].peers.knows(peer.host):
            if len(self._strangers) == _STRANGERS_A_MINUTE and when - self._strangers[0] < 60:
                return
            self._strangers.append(when)
        warning = _WARNING.search(response)
        why = (warning[1] if warning else response[12:].partition(b"\r")[0]).decode(
            errors="replace"
        )
        cause = Cause.of_status(status, f"{why} (from {peer})")
        core.context.record_refusal(side, setup, call_id, CallKind.REC, cause)

    def _rec_in(self, side: Side, data: bytes) -> Setup | None:
        """As much as can be read of it."""
        try:
            request = parse(data)
        except BadRequestError as error:
            request = error.request
        except SipSyntaxError:
            return None
        if not isinstance(request, Request) or _TAG.search(request.get("To") or ""):
            return None
        rules = self._core.context.rules
        try:
            setup = rules.dialect(side).read_setup(request)
        except (RequestError, SipSyntaxError):
            sender = request.get("From") or ""
            sender = found[1] if (found := _URI.search(sender)) else sender.partition(";")[0]
            if side is Side.FRMCS:
                return AdhocSetup(request.uri, Party(sender), Criteria())
            setup = VgcsSetup(request.uri, Party(sender), additional_calling=sender)
        return setup if side is Side.FRMCS or rules.policy.is_meant_as_rec(setup) else None


def _may_be_rec(side: Side, data: bytes) -> bool:
    if data.startswith(b"MESSAGE "):
        return side is Side.FRMCS and bool(_ALERT.search(data)) and b"alert-ind-rcvd" not in data
    return bool((_GROUP_NUMBER if side is Side.GSMR else _REC_CALL).search(data))
