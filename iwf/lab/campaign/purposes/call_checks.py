"""How a private call, its priority and its supplementary services are judged."""

import re
from collections.abc import Callable

from iwf.base.side import Side
from iwf.lab.campaign.evidence import Evidence
from iwf.lab.campaign.listening import media_lines
from iwf.lab.campaign.purposes.addresses import (
    Found,
    Place,
    found_in,
    in_domain,
    is_party,
    names,
)
from iwf.lab.campaign.purposes.purpose import Check
from iwf.lab.campaign.purposes.speech import both_are_heard
from iwf.lab.campaign.reading import Seen, SipUri, presents, same_identity
from iwf.lab.campaign.verdict import FailedError, UndecidedError
from iwf.sip import xml

_IMMEDIATE, _OTHER = "forwarding-immediate-list", "forwarding-other-list"
_CAUSES = {"immediate": "480", "no-answer": "408", "manual-input": "487"}  # table 6.3.3.4.2-1
_REASONS = {"302": "immediate", "480": "immediate", "487": "manual-input"}  # else no-answer


def has_floor(seen: Seen) -> bool:
    lines = media_lines(seen.body("application/sdp"))
    return any(line.kind == "application" and "MCPTT" in line.formats for line in lines)


def talks(evidence: Evidence) -> str:
    answer = evidence.final(evidence.forwarded(decisive=True))
    evidence.accepted(decisive=bool(answer and answer.status < 300))
    return both_are_heard(evidence)


def is_private(evidence: Evidence) -> str:
    seen = evidence.forwarded()
    if (kind := seen.value("session-type")) != "private":
        raise FailedError(f"The session type is {kind or 'missing'}, not private.")
    if has_floor(seen):
        raise FailedError("The offer has floor control.")
    return "The call is private, and has no floor control."


def release_crosses(evidence: Evidence) -> str:
    far = evidence.near.other
    evidence.accepted()
    if not evidence.first(evidence.in_dialog(False, evidence.near, "BYE")):
        raise UndecidedError("The call did not last until the caller hung up.")
    if not evidence.first(evidence.in_dialog(True, far, "BYE")):
        raise evidence.missing(f"No BYE reached {far.label}")
    return f"A BYE reached {far.label}."


# Priority


def level_in(seen: Seen) -> int:
    for item in seen.message.items("Resource-Priority"):
        if match := re.fullmatch(r"(?i)q735\.([0-4])", item):
            return int(match[1])
    raise FailedError(f"There is no Resource-Priority of q735 in {seen.name}.")


def has_level(seen: Seen, wanted: int) -> str:
    if (level := level_in(seen)) != wanted:
        raise FailedError(f"The level in {seen.name} is q735.{level}, not q735.{wanted}.")
    return f"The level is q735.{level}."


def requested_in(seen: Seen) -> int:
    text = seen.value("user-requested-priority") or "missing"
    if not re.fullmatch("[1-9][0-9]{5}", text):
        raise FailedError(f"<user-requested-priority> is {text}, and should have six digits.")
    return int(text)


def requests(seen: Seen, wanted: int) -> str:
    if (given := requested_in(seen)) != wanted:
        raise FailedError(f"<user-requested-priority> is {given}, and is declared as {wanted}.")
    return f"The requested priority is {given}."


def priority_to_frmcs(evidence: Evidence) -> str:
    wanted = evidence.declared.priorities.to_frmcs[level_in(evidence.stimulus)]
    return requests(evidence.forwarded(), wanted)


def priority_to_gsmr(evidence: Evidence) -> str:
    wanted = evidence.declared.priorities.to_gsmr[requested_in(evidence.stimulus)]
    return has_level(evidence.forwarded(), wanted)


def stays_normal(evidence: Evidence) -> str:
    seen, normal = evidence.forwarded(), evidence.declared.frmcs.normal_priority
    values = [item.lower() for item in seen.message.items("Resource-Priority")]
    if not values:
        raise UndecidedError("There is no Resource-Priority, which a server may take as Normal.")
    if normal.lower() not in values or any(v.startswith("mcptt") and v != normal for v in values):
        raise FailedError(f"Resource-Priority is {', '.join(values)}, and Normal is {normal}.")
    return f"Resource-Priority is {normal}."


# Functional numbers (6.3.3.4.1)


def _pairs(evidence: Evidence, carries: Callable[[Seen], object]) -> list[tuple[Seen, Seen]]:
    pairs = [(sent, got) for sent, got in evidence.crossings() if carries(sent)]
    evidence.cited.clear()
    evidence.cite(*(seen.packet for pair in pairs for seen in pair))
    if not pairs:
        raise evidence.missing("The call was not set up", decisive=False)
    return pairs


def _said(what: str, pairs: list[tuple[Seen, Seen]]) -> str:
    return f"{what} in {', '.join(str(got.status or got.method) for _, got in pairs)}."


def user_data_crosses(evidence: Evidence) -> str:
    for sent, got in (pairs := _pairs(evidence, lambda seen: seen.user_data)):
        if got.user_data != sent.user_data:
            given = ", ".join(got.user_data) or "missing"
            raise FailedError(f"User-to-User in {got.name} is {given}, not {sent.user_data[0]}.")
    return _said("User-to-User is unchanged", pairs)


def shows_driver(evidence: Evidence, seen: Seen) -> Found:
    """Either way of 6.3.3.4.1 is lawful: the rephrased FA, or the FA(EIRENE)."""
    number, alias = evidence.need("g.driver"), evidence.declared.gsmr_parties.driver_alias
    found = found_in(seen, "functional alias", seen.value("functional-alias-URI"))
    if found.parsed.user == number:
        in_domain(lambda _: found, "iwf")(evidence)
    elif not (alias or found.parsed.user.lstrip("+").isdigit()):
        raise UndecidedError(f"{found}, and no gsmr_parties.driver_alias says if that is right.")
    elif not names(alias or number, found.uri):
        raise FailedError(f"{found}, and should stand for {number}.")
    return found


def number_becomes_alias(evidence: Evidence) -> str:
    pairs = _pairs(evidence, lambda seen: seen.user_data)
    shown = [shows_driver(evidence, got).uri for _, got in pairs]
    return _said(f"The alias is {shown[0]}", pairs)


def has_function(seen: Seen, number: str) -> str:
    if not presents(seen.user_data, number):
        given = ", ".join(seen.user_data) or "missing"
        raise FailedError(f"User-to-User in {seen.name} is {given}, and should present {number}.")
    return f"User-to-User presents {number}."


def alias_becomes_number(key: str) -> Check:
    def check(evidence: Evidence) -> str:
        number = evidence.need(key)
        for _, got in (pairs := _pairs(evidence, lambda seen: seen.value("functional-alias-URI"))):
            has_function(got, number)
        return _said(f"User-to-User presents {number}", pairs)

    return check


# Call history (6.3.3.4.2)


def _history(seen: Seen) -> list[str]:
    if seen.packet.side is Side.GSMR:
        return seen.addresses("History-Info")
    lists = [*seen.elements(_IMMEDIATE), *seen.elements(_OTHER)]
    texts = (str(text).strip() for each in lists for text in each.itertext())
    return [text for text in texts if SipUri.parse(text)]


def _in_history(key: str) -> Place:
    def place(evidence: Evidence) -> Found:
        value, seen = evidence.need(key), evidence.forwarded()
        for uri in (listed := _history(seen)):
            if names(value, uri):
                return Found(f"The forwarding party in {seen.name}", uri)
        given = ", ".join(dict.fromkeys(listed)) or "nobody"
        raise FailedError(f"The history in {seen.name} names {given}, and should name {value}.")

    return place


def listed(key: str, domain: str = "") -> Check:
    place = _in_history(key)
    return in_domain(place, domain) if domain else is_party(place, key)


def _causes_in(seen: Seen) -> list[str]:
    uris = filter(None, map(SipUri.parse, seen.addresses("History-Info")))
    return [uri.params["cause"] for uri in uris if "cause" in uri.params]


def _reasons_in(seen: Seen) -> list[str]:
    found = ["immediate" for each in seen.elements(_IMMEDIATE) for _ in each.iter("{*}entry")]
    for each in seen.elements(_OTHER):
        for entry in each.iter("{*}entry"):
            given = next(entry.iter("{*}forwarding-reason"), None)
            reason = seen.value("forwarding-reason") if given is None else xml.text_of(given)
            found.append((reason or "no reason").lower().replace("immediate", "the wrong list"))
    return found


def reason_to_frmcs(evidence: Evidence) -> str:
    (cause,), given = _causes_in(evidence.stimulus), _reasons_in(evidence.forwarded())
    if set(given) != {wanted := _REASONS.get(cause, "no-answer")}:
        raise FailedError(f"Cause {cause} became {', '.join(given) or 'nothing'}, not {wanted}.")
    return f"Cause {cause} became {wanted}."


def reason_to_gsmr(evidence: Evidence) -> str:
    (reason,), given = _reasons_in(evidence.stimulus), _causes_in(evidence.forwarded())
    if set(given) != {wanted := _CAUSES[reason]}:
        raise FailedError(f"Reason {reason} became {', '.join(given) or 'nothing'}, not {wanted}.")
    return f"Reason {reason} became cause {wanted}."


# The railway's applications


def _addressed(seen: Seen) -> list[str]:
    values = (seen.criteria or {}).values()
    return [*seen.recipients, *(item.strip() for value in values for item in value.split(";"))]


def reaches_controller(evidence: Evidence) -> str:
    """By a private call, or by the ad hoc call of FIS 4.4.5.1, which the server places."""
    wanted, seen = evidence.need("f.controller"), evidence.forwarded(decisive=True)
    given = _addressed(seen)
    if any(names(wanted, uri) for uri in given):
        return f"The call is for {wanted}."
    placed = (seen.criteria or {}).get("frmcs_useinitiatorlocation", "").lower() == "true"
    if placed and any(value.startswith("FRMCS_CT_DRIVER2CONTROLLER") for value in given):
        return "The server is asked to choose the driver's controller."
    raise FailedError(f"The call is for {', '.join(given) or 'nobody'}, not for {wanted}.")


def alarm_arrives(evidence: Evidence) -> str:
    """No text gives the alarm a form in FRMCS, so a call or a text to the controller will do."""
    wanted, stimulus = evidence.need("f.controller"), evidence.stimulus
    for seen in evidence.arrivals(Side.FRMCS, "MESSAGE"):
        if any(names(wanted, uri) for uri in seen.recipients):
            evidence.cite(seen.packet)
            return f"A text went to {wanted}."
    said = reaches_controller(evidence)
    if evidence.forwarded().user_data != stimulus.user_data:
        raise FailedError("The controller was called, but got neither the alarm nor a text.")
    return f"{said} It carries the alarm."


def reaches_team(evidence: Evidence) -> str:
    wanted, seen = evidence.need("f.shunting_group"), evidence.forwarded(decisive=True)
    if not any(given == wanted or same_identity(given, wanted) for given in _addressed(seen)):
        raise FailedError(f"The call does not address {wanted}.")
    if seen.value("session-type") in (None, "private"):
        raise FailedError("The call is for one user, and not for the team.")
    return f"A group call addresses {wanted}."
