"""Calls and links in progress, as the API shows them."""

import time

from iwf.base.side import Side
from iwf.interworking.call import Call
from iwf.interworking.group.live.link_call import LinkCall
from iwf.interworking.record import CallRecord
from iwf.legs.leg import Leg
from iwf.server.admin.left import what_remains
from iwf.server.observe.records import Json, call_so_far


def view_of(call: Call) -> Json:
    record = call.record
    view = call_so_far(record)
    view["age_s"] = round(max(0.0, time.time() - record.started), 1)
    view["legs"] = [_leg(leg) for leg in call.legs]
    if record.answered is None:
        view["state"] = "setting_up"
    elif isinstance(call, LinkCall):
        view["state"] = "connected" if call.joins_both else "repairing"
    else:
        view["state"] = "held" if any(leg.held for leg in call.legs) else "connected"
    if isinstance(call, LinkCall):
        view["frmcs_connected"] = call.in_frmcs
        view["talker"] = _talker(call)
        view["areas"] = [
            {
                "number": group.number,
                "name": call.rules.mapper.area_name(group),
                "connected": connected,
            }
            for group, connected in call.areas.items()
        ]
        view["leaving_leaves"] = what_remains(call)
    else:
        view["parties"] = _parties(record, call.legs)
    return view


def _parties(record: CallRecord, legs: list[Leg]) -> Json:
    """A leg knows its party once that has said who it is."""
    caller, callee = record.identities[record.origin], record.identities[record.origin.other]
    named = {record.origin: caller.caller, record.origin.other: callee.connected or callee.called}
    for redirection in record.redirections:
        named[Side.FRMCS] = redirection.target if redirection.success else named[Side.FRMCS]
    for side, leg in zip((Side.GSMR, Side.FRMCS), legs, strict=False):
        named[side] = (leg.snapshot()["address"] if leg.up else None) or named[side]
    return {str(side): named[side] for side in Side}


def _leg(leg: Leg) -> Json:
    agreement = leg.media.negotiator.agreement
    return {
        "side": leg.side,
        "call_id": leg.call_id,
        "outgoing": leg.outgoing,
        "connected": leg.up,
        "codec": agreement.codec if agreement else None,
    }


def _talker(link: LinkCall) -> Json | None:
    """GSM-R does not tell a dispatcher who has the uplink, so there it is the area."""
    side = link.talker
    if side is Side.FRMCS and link.speech.leg:
        user, alias = link.speech.leg.floor.other_talker
        return {"side": side, "user": user, "function": alias, "area": None}
    if side is Side.GSMR:
        area = link.talking_area and link.rules.mapper.area_name(link.talking_area)
        return {"side": side, "user": None, "function": None, "area": area}
    return None
