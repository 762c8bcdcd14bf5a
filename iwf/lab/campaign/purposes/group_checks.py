"""How group calls and the railway emergency call are judged."""

from iwf.base.side import Side
from iwf.lab.campaign import voice
from iwf.lab.campaign.declaration import Group
from iwf.lab.campaign.evidence import Evidence
from iwf.lab.campaign.listening import Listener
from iwf.lab.campaign.purposes.addresses import called_in, calling, is_numeric, is_party
from iwf.lab.campaign.purposes.call_checks import (
    has_floor,
    shows_driver,
)
from iwf.lab.campaign.purposes.purpose import Check
from iwf.lab.campaign.purposes.speech import both_are_heard, sound_from
from iwf.lab.campaign.reading import Seen, same_identity
from iwf.lab.campaign.verdict import FailedError, UndecidedError
from iwf.mcx.wire.floor_message import Kind

_INDICATORS = ("emergency-ind", "adhoc-emergency-ind")


def _group(evidence: Evidence, name: str) -> Group:
    group: Group = getattr(evidence.declared.groups, name)
    return group


def alerts(evidence: Evidence, *, inbound: bool, raised: bool) -> list[Seen]:
    def wanted(seen: Seen) -> bool:
        notice = seen.initial and seen.method == "MESSAGE" and not seen.flag("adhoc-alert-ind-rcvd")
        return notice and seen.flag("adhoc-alert-ind") is raised

    return evidence.find(inbound, Side.FRMCS, wanted)


def _alert(evidence: Evidence, *, decisive: bool = False) -> Seen:
    evidence.cite(evidence.stimulus.packet)
    if seen := evidence.first(alerts(evidence, inbound=True, raised=True)):
        return seen
    raise evidence.missing("No alert reached FRMCS", decisive=decisive)


def request(evidence: Evidence, name: str, *, decisive: bool = False) -> Seen:
    """What raises the call in FRMCS. A REC's voice call may leave its particulars to the alert."""
    if name == "rec":
        invites = evidence.arrivals(Side.FRMCS, "INVITE")
        evidence.cite(evidence.stimulus.packet)
        return evidence.first(seen for seen in invites if seen.criteria) or _alert(evidence)
    return evidence.forwarded(decisive=decisive)


def has_criteria(seen: Seen, group: Group) -> str:
    if (criteria := seen.criteria) is None:
        raise FailedError(f"There are no criteria in {seen.name}.")
    if (kind := criteria.get("frmcs_calltype", "missing")) != group.call_type:
        raise FailedError(f"FRMCS_CallType is {kind}, and should be {group.call_type}.")
    listed = criteria.get("frmcs_listofadressedarea", "")
    if {name.strip() for name in listed.split(";")} != set(group.area_names):
        raise FailedError(f"The areas are {listed or 'missing'}, not {';'.join(group.area_names)}.")
    return f"The criteria name {kind} in {listed}."


def criteria(name: str) -> Check:
    return lambda e: has_criteria(request(e, name, decisive=True), _group(e, name))


def is_adhoc(evidence: Evidence) -> str:
    seen = evidence.forwarded(decisive=True)
    if (kind := seen.value("session-type")) != "adhoc":
        raise FailedError(f"The session type is {kind or 'missing'}, not adhoc.")
    if not has_floor(seen):
        raise FailedError("The offer has no floor control.")
    return "An ad hoc call with floor control is asked for."


def calling_is_mc_id(evidence: Evidence) -> str:
    found, domains = calling(evidence), evidence.declared.domains
    if found.parsed.host in {domains.gsmr, domains.ims} - {domains.frmcs, domains.iwf}:
        raise FailedError(f"{found}, which is a SIP-R URI and no MC service ID.")
    return f"{found}."


def calling_is_e164(evidence: Evidence) -> str:
    if not (found := calling(evidence)).parsed.user.startswith("+"):
        raise FailedError(f"{found}, and should be an E.164 SIP-R URI.")
    return is_numeric(calling)(evidence)


def invite_to_gsmr(evidence: Evidence, *, decisive: bool = False) -> Seen:
    return evidence.forwarded(method="INVITE", decisive=decisive)


def dials(name: str) -> Check:
    return is_party(lambda e: called_in(invite_to_gsmr(e, decisive=True)), f"groups.{name}.number")


def initiator_to_frmcs(name: str) -> Check:
    def check(evidence: Evidence) -> str:
        evidence.need("g.driver")
        seen, (sent,) = request(evidence, name), evidence.stimulus.user_data
        found, extra = shows_driver(evidence, seen), seen.value("adhoc-additional-information")
        if sent not in seen.user_data and sent not in (extra or "").upper():
            raise FailedError(f"The initiator's User-to-User is not in {seen.name}.")
        return f"{found}, and User-to-User is unchanged."

    return check


def _legs(evidence: Evidence, side: Side) -> list[Seen]:
    """The 200 of each call that was set up on that side, whoever began it."""
    invites = [s for s in evidence.sip if s.initial and s.method == "INVITE"]
    finals = (evidence.final(seen) for seen in invites if seen.packet.side is side)
    return [final for final in finals if final and final.status < 300]


def _joined(evidence: Evidence, *, decisive: bool = False) -> None:
    for side in Side:
        if not _legs(evidence, side):
            raise evidence.missing(f"No call was set up in {side.label}", decisive=decisive)
    evidence.cited.clear()


def linked(evidence: Evidence) -> str:
    _joined(evidence, decisive=True)
    return both_are_heard(evidence)


# Talker control


def asks_for_floor(evidence: Evidence) -> str:
    _joined(evidence)
    loud = [piece for piece in sound_from(evidence, Side.GSMR) if voice.is_loud(piece.pcm)]
    if not loud:
        raise UndecidedError("No speech reached FRMCS.")
    middle = loud[len(loud) // 2]
    sent = Listener(evidence, Side.FRMCS).floor(inbound=False)
    told = [piece for piece in sent if piece.at < middle.at and piece.floor is not Kind.ACK][-1:]
    evidence.cite(*(piece.packet for piece in told), middle.packet)
    if not (told and told[0].floor is Kind.GRANTED):
        raise FailedError("Speech was sent to FRMCS while the IWF did not have the floor.")
    return "The floor was granted for the speech from GSM-R."


def _floor_event(evidence: Evidence, kind: Kind) -> int:
    _joined(evidence)
    sent = Listener(evidence, Side.FRMCS).floor(inbound=False)
    if not any(piece.floor is Kind.TAKEN for piece in sent):
        raise UndecidedError("The call did not last until an FRMCS user took the floor.")
    last = [piece for piece in sent if piece.floor is kind][-1]
    evidence.cite(last.packet)
    return last.at


def unmutes(evidence: Evidence) -> str:
    """A dispatcher who has joined counts as talking, so one that never muted need not unmute."""
    _floor_event(evidence, Kind.TAKEN)
    idle = _floor_event(evidence, Kind.IDLE)
    orders = [order for order in Listener(evidence, Side.GSMR).orders if order.at < idle]
    evidence.cite(*(order.packet for order in orders[-1:]))
    if orders and orders[-1].signal != "unmute":
        raise FailedError(f"While an FRMCS user talked, the last order was {orders[-1].signal}.")
    return "The dispatcher was unmuted." if orders else "The dispatcher had not muted."


def mutes(evidence: Evidence) -> str:
    taken = _floor_event(evidence, Kind.TAKEN)
    _floor_event(evidence, Kind.IDLE)
    for order in Listener(evidence, Side.GSMR).orders:
        if order.at > taken and order.signal == "mute":
            evidence.cite(order.packet)
            return "The dispatcher dialled mute."
    raise evidence.missing("No mute followed Floor Idle")


# Ends


def _ended(evidence: Evidence, side: Side) -> int:
    _joined(evidence)
    cancelled = alerts(evidence, inbound=False, raised=False) if side is Side.FRMCS else []
    if not (end := evidence.first([*cancelled, *evidence.in_dialog(False, side, "BYE")])):
        raise UndecidedError(f"The call did not last until {side.label} ended it.")
    return end.index


def ends_in_gsmr(evidence: Evidence) -> str:
    end = _ended(evidence, Side.FRMCS)
    for order in Listener(evidence, Side.GSMR).orders:
        if order.signal == "kill":
            evidence.cite(order.packet)
            if order.at < end:
                raise FailedError("The dispatcher dialled kill while FRMCS still had the call.")
            return "The dispatcher dialled kill."
    if not evidence.first(evidence.in_dialog(True, Side.GSMR, "BYE")):
        raise evidence.missing("Neither kill nor BYE reached GSM-R")
    if evidence.declared.gsmr.bye_ends_group_call:
        return "The dispatcher sent BYE, which ends the call in this network."
    raise UndecidedError(
        "The dispatcher sent BYE and no kill, which usually leaves the group call running. If it "
        "ends the call in this network, declare gsmr.bye_ends_group_call."
    )


def ends_in_frmcs(evidence: Evidence) -> str:
    end = _ended(evidence, Side.GSMR)
    byes = evidence.in_dialog(True, Side.FRMCS, "BYE")
    if not (bye := evidence.first(seen for seen in byes if seen.index > end)):
        raise evidence.missing("No BYE reached FRMCS")
    if any("release" in line.lower() for line in bye.message.lines("Reason")):
        return "The BYE asks the server to release the call."
    if evidence.near is Side.GSMR:
        return "The call's initiator sent BYE."
    raise UndecidedError("The BYE only leaves the call, so the server's policy decides its end.")


def cancels_alert(evidence: Evidence) -> str:
    """The server ends the voice call of an alert that is cancelled."""
    end = _ended(evidence, Side.GSMR)
    raised = _alert(evidence) if evidence.near is Side.GSMR else evidence.stimulus
    named = evidence.final(raised) if raised.packet.inbound else raised
    group = named.value("mcptt-calling-group-id") if named else None
    later = (seen for seen in alerts(evidence, inbound=True, raised=False) if seen.index > end)
    if not (seen := evidence.first(later)):
        raise evidence.missing("The alert was not cancelled")
    if not _names(seen, group):
        raise FailedError(f"The cancellation does not name the alert's group, {group}.")
    return "The alert was cancelled."


# The REC


def _names(seen: Seen, group: str | None) -> bool:
    named = [*seen.recipients, seen.value("mcptt-calling-group-id"), seen.uri]
    return any(same_identity(uri, group) for uri in named)


def raises_both(evidence: Evidence) -> str:
    alert = _alert(evidence, decisive=True)
    said = has_criteria(alert, evidence.declared.groups.rec)
    if not _legs(evidence, Side.FRMCS):
        raise evidence.missing("No voice call was set up in FRMCS")
    return f"An alert and a voice call were raised. {said}"


def one_group(evidence: Evidence) -> str:
    alert = _alert(evidence)
    answer = evidence.final(alert)
    group = answer.value("mcptt-calling-group-id") if answer else None
    invites = evidence.arrivals(Side.FRMCS, "INVITE")
    if evidence.first(seen for seen in invites if _names(seen, group)):
        return "The voice call is in the alert's group."
    if not (invite := evidence.first(invites)):
        _joined(evidence)
        return "The IWF joined the voice call that the server began in the alert's group."
    if invite.criteria == alert.criteria and not invite.recipients:
        raise UndecidedError("The voice call names no group, so only the server can join the two.")
    raise FailedError(f"The voice call is not in the alert's group, {group}.")


def no_emergency_indicator(evidence: Evidence) -> str:
    sent = evidence.find(True, Side.FRMCS, lambda seen: seen.initial)
    if not sent:
        raise evidence.missing("No request reached FRMCS", decisive=False)
    for seen in sent:
        evidence.cite(seen.packet)
        for name in filter(seen.flag, _INDICATORS):
            raise FailedError(f"<{name}> is true in {seen.name}.")
    return "No request sets an emergency indicator."


def one_way(evidence: Evidence) -> str:
    seen, groups = evidence.forwarded(decisive=True), evidence.declared.groups
    if seen.flag("broadcast-ind"):
        return "The request has <broadcast-ind>."
    kind = (seen.criteria or {}).get("frmcs_calltype")
    shared = kind == groups.drivers.call_type or (kind or "").startswith("FRMCS_CT_")
    if kind == groups.broadcast.call_type and not shared:
        return f"The request has the broadcast's own call type, {kind}."
    raise FailedError("Nothing tells the server that only the initiator may talk.")
