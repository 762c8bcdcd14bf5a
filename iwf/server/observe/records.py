"""The record of a call, a link or a message. docs/reference/records.md has the keys."""

import socket
from dataclasses import asdict, replace
from enum import StrEnum
from typing import Any

from iwf.base.side import Side
from iwf.interworking.messaging import MessageRecord
from iwf.interworking.record import CallKind, CallRecord, Identities, LegRecord
from iwf.legs.cause import GONE, HANDED_OVER, NORMAL, Cause
from iwf.server.observe.record_files import VERSION
from iwf.server.observe.times import utc, utc_or_none

Json = dict[str, Any]
_NODE = socket.gethostname()
_LINKING_TIME = {Side.GSMR: 2.0, Side.FRMCS: 7.0}  # an alert may wait for its voice call


class Outcome(StrEnum):
    COMPLETED = "completed"  # answered, and ended by a party
    UNHEARD = "unheard"  # the same, but speech was lost, or a side or an area was missing
    DROPPED = "dropped"  # answered, and ended by a fault, pre-emption or the operator
    HANDED_OVER = "handed_over"
    CANCELLED = "cancelled"  # by the caller, or in favour of the same call from the other side
    UNANSWERED = "unanswered"  # busy, declined, unknown or not answered on the other side
    REFUSED = "refused"  # by the IWF, before it went on
    FAILED = "failed"  # by a fault before it was answered, or a REC that was never linked


def outcome_of(record: CallRecord) -> Outcome:
    fault = record.cause is not None and record.cause.fault
    if fault and record.cause == HANDED_OVER:
        return Outcome.HANDED_OVER
    if record.answered is not None:
        if fault:
            return Outcome.DROPPED
        missed_end = record.kind is CallKind.REC and record.cause == GONE
        return Outcome.UNHEARD if record.unheard or missed_end else Outcome.COMPLETED
    lasted = (record.ended or 0) - record.started
    lost = record.failure or record.heard is False or lasted > _LINKING_TIME[record.origin]
    if record.kind is CallKind.REC and lost:
        return Outcome.FAILED  # however it ended, it was never heard on the other side
    if record.ended_by is record.origin or (record.ended_by is None and _is_normal(record)):
        return Outcome.CANCELLED
    if record.offered is None:
        return Outcome.REFUSED
    return Outcome.FAILED if fault else Outcome.UNANSWERED


def cause_of(record: CallRecord) -> Cause:
    """What ended the call, and why it was not heard."""
    cause = record.cause
    assert cause is not None
    if record.answered is None and record.kind is CallKind.REC and not cause.fault:
        if record.failure:
            cause = replace(record.failure, text="" if record.unheard else record.failure.text)
        if not (cause.text or record.unheard) and outcome_of(record) is Outcome.FAILED:
            return replace(cause, text=f"{record.origin.other.label} was never reached")
    if record.unheard is None:
        return cause
    return replace(cause, text="; ".join(filter(None, [cause.text, record.unheard])))


def _is_normal(record: CallRecord) -> bool:
    return record.cause is not None and record.cause.q850 == NORMAL.q850


def call_so_far(record: CallRecord) -> Json:
    """What a call in progress has in common with its record."""
    offered = record.offered
    return {
        "type": "call" if record.kind is CallKind.PRIVATE else "link",
        "id": record.id,
        "kind": str(record.kind),
        "origin": str(record.origin),
        "emlpp": record.level,
        "started": utc(record.started),
        "answered": utc_or_none(record.answered),
        "setup_ms": None if offered is None else round((offered - record.started) * 1000, 1),
        "gsmr": _identities(record.identities[Side.GSMR]),
        "frmcs": _identities(record.identities[Side.FRMCS]),
        "group_id": record.group_id,
        "unknown_areas": record.unknown_areas,
        "tables_version": record.tables_version,
        "heard": record.heard,
        "speech": [
            {"from": str(each.origin), "area": each.area}
            | {"in_s": round(each.came_in, 2), "out_s": round(each.went_out, 2)}
            for each in record.speech
        ],
        "faults": [
            {"why": each.why, "area": each.area}
            | {"since": utc(each.since), "until": utc_or_none(each.until)}
            for each in record.faults
        ],
    }


def call_record(record: CallRecord) -> Json:
    assert record.ended is not None and record.cause is not None
    answered, cause, outcome = record.answered, cause_of(record), outcome_of(record)
    # A REC is answered at once on its own side, whatever becomes of the link.
    taken = answered is not None or (record.kind is CallKind.REC and outcome is not Outcome.REFUSED)
    refusal = not taken and outcome is not Outcome.CANCELLED
    return {
        "version": VERSION,
        **call_so_far(record),
        "areas": record.areas,
        "area_names": record.area_names,
        "ended": utc(record.ended),
        "duration_s": None if answered is None else round(record.ended - answered, 3),
        "outcome": str(outcome),
        "ended_by": str(record.ended_by or "iwf"),
        "cause": {
            "q850": cause.q850,
            "status": cause.status if refusal else None,
            "text": cause.text,
        },
        "legs": [_leg(leg) for leg in record.legs],
        "redirections": [{**asdict(each), "time": utc(each.time)} for each in record.redirections],
        "routing": record.routing,
        "security": record.security,
        "notice": asdict(record.notice) if record.notice else None,
        "node": _NODE,
    }


def _identities(identities: Identities) -> Json:
    return {
        "caller": identities.caller,
        "called": identities.called,
        "function": identities.function,
        "connected": identities.connected,
    }


def _leg(leg: LegRecord) -> Json:
    stats = leg.stats
    return {
        "side": str(leg.side),
        "call_id": leg.call_id,
        "outgoing": leg.outgoing,
        "codec": stats.codec or None,
        "packets_received": stats.packets_received,
        "packets_sent": stats.packets_sent,
        "packets_lost": stats.packets_lost,
        "packets_dropped": stats.packets_dropped,
        "jitter_ms": round(stats.jitter_ms, 2),
    }


def message_outcome(record: MessageRecord) -> Outcome:
    if 0 < record.status < 300 and (record.far_status or 200) < 300:
        return Outcome.COMPLETED
    return Outcome.REFUSED if record.far_status is None else Outcome.FAILED


def message_record(record: MessageRecord) -> Json:
    dialogs = [
        (Side.GSMR, record.gsmr_call_id, record.origin is Side.FRMCS),
        (Side.FRMCS, record.frmcs_call_id, record.origin is Side.GSMR),
        (Side.GSMR, record.onward_call_id, True),
    ]
    gsmr = Identities(record.gsmr_sender, record.gsmr_recipient, record.functional_number)
    frmcs = Identities(
        record.frmcs_sender, record.frmcs_recipient, record.functional_alias, record.alias_holder
    )
    return {
        "version": VERSION,
        "type": "message",
        "id": record.id,
        "kind": record.kind,
        "origin": record.origin,
        "started": utc(record.received),
        "ended": utc(record.finished),
        "gsmr": _identities(gsmr),
        "frmcs": _identities(frmcs),
        "outcome": message_outcome(record),
        "cause": {"status": record.status, "far_status": record.far_status, "text": record.cause},
        "legs": [
            {"side": side, "call_id": call_id, "outgoing": outgoing}
            for side, call_id, outgoing in dialogs
            if call_id
        ],
        "format": record.format,
        "characters": record.characters,
        "parts": record.parts,
        "disposition": record.disposition,
        "message_id": record.message,
        "tables_version": record.tables_version,
        "routing": record.routing,
        "security": record.security,
        "notice": asdict(record.notice) if record.notice else None,
        "node": _NODE,
    }
