"""A line of the log, as a sentence of a timeline."""

from collections.abc import Mapping
from typing import Any

_SENTENCES = {
    "call began": "{caller} began a {kind} call, at eMLPP level {emlpp}.",
    "call taken over": "This server took the call over, after a restart or from another node.",
    "call answered": "Both sides are connected.",
    "call ended": "The call was ended by {by}, with Q.850 cause {q850}. {why}",
    "call recorded": "The outcome is {outcome}. {why}",
    "leg dialled": "The IWF calls.",
    "leg invited": "The network invites the IWF.",
    "leg resumed": "The IWF takes its stored leg back.",
    "leg released": "The leg is over: {ending} (Q.850 {q850}). {why}",
    "leg closed": "The IWF closes its leg ({farewell}).",
    "area joined": "The IWF is in the area's group call.",
    "ad hoc call joined": "The IWF is in the ad hoc call {group}.",
    "alert raised": "The alert stands, in group {group}.",
    "floor sent": "Sent {message}.",
    "floor received": "Received {message}.",
    "floor lost": "The IWF has no floor: {why}.",
    "group control": "The IWF sends {action}.",
    "speech began": "Somebody began to talk.",
    "speech ended": "The talker fell silent, after {seconds} s of speech at {dbov} dBov.",
    "speech cannot cross": "Speech cannot cross: {why}.",
    "speech fault over": "No longer so: {why}.",
}
_WORDS = {"gsmr": "GSM-R", "frmcs": "FRMCS", "iwf": "the IWF", "rec": "railway emergency"}
_ELSEWHERE = frozenset(["call", "call_id", "side", "area", "ago", "exc_info", "record"])
_LONGEST = 1000


def sentence(event: str, fields: Mapping[str, Any]) -> str:
    given = {key: value for key, value in fields.items() if value is not None}
    given |= {key: _WORDS.get(given[key], given[key]) for key in ("by", "kind") if key in given}
    try:
        return _SENTENCES[event].format_map(given).strip()[:_LONGEST]
    except KeyError:
        details = ", ".join(
            f"{k}: {v}" for k, v in given.items() if k not in _ELSEWHERE and v != ""
        )
        return f"{event[:1].upper()}{event[1:]}{f' ({details[:_LONGEST]})' if details else ''}."
