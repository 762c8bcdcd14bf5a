"""Purposes for an MCX server, as an IWF meets it at IWF-1 and IWF-2."""

from iwf.base.side import Side
from iwf.lab.campaign.evidence import Evidence
from iwf.lab.campaign.listening import Listener, media_lines
from iwf.lab.campaign.purposes.addresses import (
    Found,
    called_in,
    calling_in,
    found_in,
    is_identity,
    is_party,
)
from iwf.lab.campaign.purposes.call_checks import has_floor, requested_in
from iwf.lab.campaign.purposes.group_checks import alerts, no_emergency_indicator
from iwf.lab.campaign.purposes.purpose import Basis, Check, Purpose, every, on
from iwf.lab.campaign.reading import Seen, same_identity
from iwf.lab.campaign.verdict import FailedError, InapplicableError, UndecidedError
from iwf.mcx.wire.floor_message import Kind

_SIGNALLING = "application/vnd.3gpp.mcdata-signalling"
_NOTIFICATION = b"\x05"
_ABSENT_USER = (408, 480, 486, 600, 603)
_FLOOR_ANSWERS = (Kind.GRANTED, Kind.DENY, Kind.QUEUE_POSITION_INFO)


def _invites(evidence: Evidence) -> list[Seen]:
    return evidence.find(False, Side.FRMCS, lambda s: s.initial and s.method == "INVITE")


def _answer(evidence: Evidence, *, decisive: bool = False) -> Seen:
    """To the campaign's last INVITE. The server is not to blame for a user who does not answer."""
    if not (invite := evidence.first(reversed(_invites(evidence)))):
        raise UndecidedError("The campaign did not get as far as the call.")
    final = evidence.final(invite)
    if final and final.status < 300:
        return final
    if final is None or final.status in _ABSENT_USER:
        raise UndecidedError(f"No user answered ({final.status if final else 'no response'}).")
    error = FailedError if decisive else UndecidedError
    raise error(f"The server answered {final.message.start_line[8:]}.")


def _connects(evidence: Evidence) -> str:
    answer = _answer(evidence, decisive=True)
    if not any(line.kind == "audio" for line in media_lines(answer.body("application/sdp"))):
        provisional = evidence.find(True, Side.FRMCS, lambda s: 100 < s.status < 200)
        if not any(media_lines(seen.body("application/sdp")) for seen in provisional):
            raise FailedError("The answer accepts no audio.")
    if has_floor(answer):
        raise FailedError("The answer has floor control, which was not offered.")
    return "The call was answered with audio and without floor control."


def _is_focus(evidence: Evidence) -> str:
    contact = _answer(evidence).message.contact
    if contact is None or "isfocus" not in contact.params:
        raise FailedError("The Contact of the 200 lacks isfocus.")
    return f"The session identity is {contact.uri}."


def _connected(evidence: Evidence) -> Found:
    answer = _answer(evidence)
    if not (uri := answer.value("mcptt-called-party-id")):
        raise InapplicableError("The server names no connected address, which is optional.")
    return found_in(answer, "connected address", uri)


def _takes_bye(evidence: Evidence) -> str:
    _answer(evidence)
    if not (bye := evidence.first(evidence.in_dialog(False, Side.FRMCS, "BYE"))):
        raise UndecidedError("The call did not last until the campaign hung up.")
    if not (final := evidence.final(bye)) or final.status >= 300:
        raise FailedError(f"The BYE got {final.status if final else 'no response'}.")
    return "The BYE was accepted."


def _resolves_alias(evidence: Evidence) -> str:
    first = evidence.final(evidence.stimulus)
    if first and first.status == 300 and not first.value("mcptt-request-uri"):
        raise FailedError("The 300 does not name the alias's holder in its body.")
    _answer(evidence, decisive=True)
    return "The holder answered" + (" after a 300." if first and first.status == 300 else ".")


def _refuses_unheld(evidence: Evidence) -> str:
    final = evidence.final(evidence.stimulus)
    if evidence.first(evidence.arrivals(Side.FRMCS, "INVITE")):
        return "The server sought the alias in GSM-R."
    if final is None:
        raise evidence.missing("No final response came")
    if final.status < 400:
        raise FailedError(f"The server answered {final.status} for an alias that nobody holds.")
    return f"The server answered {final.message.start_line[8:]}."


def _accepts(evidence: Evidence) -> str:
    return f"The server answered {evidence.accepted(decisive=True).status}."


def _reports(evidence: Evidence) -> str:
    evidence.accepted()
    sent = evidence.stimulus.body(_SIGNALLING) or b""
    for seen in evidence.arrivals(Side.FRMCS, "MESSAGE"):
        if (body := seen.body(_SIGNALLING) or b"").startswith(_NOTIFICATION):
            evidence.cite(seen.packet)
            if body[7:39] != sent[6:38]:
                raise FailedError("The notification has other IDs than the text.")
            return "The notification has the text's conversation and message IDs."
    raise UndecidedError("No notification came; the user's terminal may not have sent one.")


def _sets_up_group(evidence: Evidence) -> str:
    if not has_floor(_answer(evidence, decisive=True)):
        raise FailedError("The answer has no floor control.")
    return "The call was answered with floor control."


def _group_in(seen: Seen, request: Seen) -> str | None:
    """Servers name it in either element, and may repeat the request's names in the other."""
    ours = (request.value("mcptt-calling-user-id"), request.value("mcptt-calling-group-id"))
    named = (seen.value("mcptt-calling-group-id"), seen.value("mcptt-request-uri"))
    return next(
        (uri for uri in named if uri and not any(same_identity(uri, o) for o in ours)), None
    )


def _floor_reaction(evidence: Evidence, asked: Kind, answers: tuple[Kind, ...]) -> str:
    _answer(evidence)
    listener = Listener(evidence, Side.FRMCS)
    sent = next((piece for piece in listener.floor(inbound=False) if piece.floor is asked), None)
    if sent is None:
        raise UndecidedError("The call had no floor control, or did not last.")
    evidence.cite(sent.packet)
    for piece in listener.floor(inbound=True):
        if piece.floor is not None and piece.floor in answers and piece.at > sent.at:
            evidence.cite(piece.packet)
            return f"The server sent Floor {piece.floor.name.replace('_', ' ').title()}."
    raise evidence.missing(f"The Floor {asked.name.title()} got no answer")


def _frees_floor(evidence: Evidence) -> str:
    if "Granted" not in _floor_reaction(evidence, Kind.REQUEST, _FLOOR_ANSWERS):
        raise UndecidedError("The floor was not granted, so there was none to release.")
    return _floor_reaction(evidence, Kind.RELEASE, (Kind.IDLE, Kind.TAKEN))


def _alert_group(evidence: Evidence, *, decisive: bool = False) -> str:
    answer = evidence.accepted(decisive=decisive)
    for seen in (answer, *evidence.arrivals(Side.FRMCS, "MESSAGE")):
        if group := seen.value("mcptt-calling-group-id"):
            evidence.cite(seen.packet)
            return group
    raise evidence.missing("No answer or receipt named the alert's group", decisive=decisive)


def _voice_in_group(evidence: Evidence) -> str:
    group, answer = _alert_group(evidence), _answer(evidence, decisive=True)
    if (named := _group_in(answer, evidence.stimulus)) and not same_identity(named, group):
        raise FailedError(f"The voice call is in {named}, and the alert in {group}.")
    return f"The voice call is in {group}."


def _cancels(evidence: Evidence) -> str:
    if not (sent := evidence.first(alerts(evidence, inbound=False, raised=False))):
        raise UndecidedError("No alert was raised that the campaign could cancel.")
    if not (final := evidence.final(sent)) or final.status >= 300:
        raise FailedError(
            f"The cancellation got {final.status if final else 'no response'}, so the alert may "
            "still be on."
        )
    return "The cancellation was accepted."


def _invitation(evidence: Evidence) -> Seen:
    if not (seen := evidence.first(evidence.arrivals(Side.FRMCS, "INVITE"))):
        raise UndecidedError("No INVITE came; the call may not have been made.")
    return seen


def _has_priority(evidence: Evidence) -> str:
    return f"The requested priority is {requested_in(_invitation(evidence))}."


def _rec_arrives(evidence: Evidence) -> str:
    group, invite = evidence.declared.groups.rec, _invitation(evidence)
    if not (alert := evidence.first(alerts(evidence, inbound=True, raised=True))):
        raise FailedError("The GCRep was invited, but not alerted.")
    for seen in (alert, invite):
        if not same_identity((found := called_in(seen)).uri, group.gcrep_id):
            raise FailedError(f"{found}, and should be {group.gcrep_id}.")
    if (kind := (alert.criteria or {}).get("frmcs_calltype", "missing")) != group.call_type:
        raise FailedError(f"The alert's FRMCS_CallType is {kind}, not {group.call_type}.")
    names = [seen.value("mcptt-calling-group-id") for seen in (alert, invite)]
    if not same_identity(*names):
        raise FailedError(f"The alert is in group {names[0]}, and the voice call in {names[1]}.")
    return f"The GCRep was alerted and invited in {names[0]}."


def _purpose(name: str, statement: str, clauses: str, trial: str, check: Check) -> Purpose:
    """We know a server's procedures only from other projects' notes on TS 24.379."""
    return Purpose(f"mcx.{name}", statement, clauses, on(trial, check), Basis.SECOND_HAND)


PURPOSES = [
    _purpose(
        "call.answered",
        "A private call from an FA(164) in the IWF domain is set up without floor control.",
        "4.4, 6.3.1.1/2",
        "server-private-call",
        _connects,
    ),
    _purpose(
        "call.focus",
        "The answer's Contact is a session identity with isfocus.",
        "TS 24.379 11.1.1",
        "server-private-call",
        _is_focus,
    ),
    _purpose(
        "call.connected",
        "A connected address in the answer is the called user's MC service ID.",
        "6.2/2",
        "server-private-call",
        is_identity(_connected, "f.user_id"),
    ),
    _purpose(
        "call.release", "The IWF's BYE is accepted.", "4.4", "server-private-call", _takes_bye
    ),
    _purpose(
        "alias.held",
        "A call to an alias reaches its holder, at once or after a 300 that names the holder.",
        "6.3.3.2.1, FRS 10.2.4.38",
        "server-alias-call",
        _resolves_alias,
    ),
    _purpose(
        "alias.unheld",
        "A call to an alias that nobody holds is refused, or is sought in GSM-R.",
        "TS 24.379 11.1.1",
        "server-unheld-alias",
        _refuses_unheld,
    ),
    _purpose(
        "text.accepted",
        "A one-to-one SDS from an FA(164) in the IWF domain is accepted.",
        "4.5, FRS 11.27.4.11i",
        "server-text",
        _accepts,
    ),
    _purpose(
        "text.reported",
        "The delivery notification comes back with the text's IDs.",
        "TS 24.282 12.2",
        "server-text",
        _reports,
    ),
    _purpose(
        "group.answered",
        "An ad hoc call with the criteria of a GSM-R group is set up with floor control.",
        "6.3.3.5.2, FRS 10.5.5.27",
        "server-group-call",
        _sets_up_group,
    ),
    _purpose(
        "floor.request",
        "A Floor Request is granted, denied or queued.",
        "5.2.1, TS 24.380 6.3",
        "server-group-call",
        lambda e: _floor_reaction(e, Kind.REQUEST, _FLOOR_ANSWERS),
    ),
    _purpose(
        "floor.release",
        "A Floor Release is followed by Floor Idle or Floor Taken.",
        "5.2.1, TS 24.380 6.3",
        "server-group-call",
        _frees_floor,
    ),
    _purpose(
        "rec.alert",
        "The IWF's alert is accepted, and its group is named in the answer or in a receipt.",
        "FRS 10.11.4.35",
        "server-rec",
        lambda e: f"The alert's group is {_alert_group(e, decisive=True)}.",
    ),
    _purpose(
        "rec.voice",
        "The voice call is set up in the alert's group.",
        "FIS 4.3.3.1.4",
        "server-rec",
        _voice_in_group,
    ),
    _purpose(
        "rec.cancelled",
        "The IWF may cancel the alert that it raised.",
        "FRS 10.11.4.36",
        "server-rec",
        _cancels,
    ),
    _purpose(
        "outgoing.addresses",
        "A call to the IWF domain reaches the IWF, with the called and the calling address.",
        "6.3.1.1/1, 6.3.1.1/2, 6.3.1.1/4, 6.2/2",
        "server-calls",
        every(
            is_party(lambda e: called_in(_invitation(e)), "g.subscriber"),
            lambda e: f"The caller is {calling_in(_invitation(e)).parsed.user}.",
        ),
    ),
    _purpose(
        "outgoing.priority",
        "That call has a requested priority of six digits.",
        "TS 103 765-2 6.2.5",
        "server-calls",
        _has_priority,
    ),
    _purpose(
        "outgoing.rec",
        "A REC alerts and invites the GCRep in one group, with the REC's call type.",
        "6.3.3.5.0/1, 6.3.3.5.2/1, FRS 10.11.4.32, FIS 4.3.3.1.4",
        "server-raises-rec",
        _rec_arrives,
    ),
    _purpose(
        "outgoing.no-indicator",
        "No request of that REC sets the MCX emergency indicator.",
        "FIS 4.3.6.1.5",
        "server-raises-rec",
        no_emergency_indicator,
    ),
]
