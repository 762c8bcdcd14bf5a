"""Where each address stands (tables 6.2-2 and 6.2-3), and the checks that apply to any of them."""

import re
from collections.abc import Callable
from typing import NamedTuple

from iwf.base.side import Side
from iwf.lab.campaign.evidence import Evidence
from iwf.lab.campaign.purposes.purpose import Check
from iwf.lab.campaign.reading import Seen, SipUri, same_identity
from iwf.lab.campaign.verdict import FailedError


class Found(NamedTuple):
    what: str
    uri: str

    @property
    def parsed(self) -> SipUri:
        if (uri := SipUri.parse(self.uri)) is None:
            raise FailedError(f"{self.what} is {self.uri}, which is no SIP URI with a user part.")
        return uri

    def __str__(self) -> str:
        return f"{self.what} is {self.uri}"


Place = Callable[[Evidence], Found]


def found_in(seen: Seen, what: str, uri: str | None) -> Found:
    if not uri:
        raise FailedError(f"There is no {what} in {seen.name}.")
    return Found(f"The {what} in {seen.name}", uri)


def called_in(seen: Seen) -> Found:
    if seen.packet.side is Side.GSMR:
        return found_in(seen, "called address", seen.uri)
    if len(seen.recipients) > 1:
        raise FailedError(f"There are {len(seen.recipients)} called addresses in {seen.name}.")
    return found_in(seen, "called address", next(iter(seen.recipients), None))


def called(evidence: Evidence) -> Found:
    return called_in(evidence.forwarded())


def reached(evidence: Evidence) -> Found:
    """The called address of a request that has to arrive."""
    return called_in(evidence.forwarded(decisive=True))


def calling_in(seen: Seen) -> Found:
    if seen.packet.side is Side.GSMR:
        return found_in(seen, "calling address", seen.asserted)
    named = seen.value("mcptt-calling-user-id") or seen.value("mcdata-calling-user-id")
    return found_in(seen, "calling address", named)


def calling(evidence: Evidence) -> Found:
    return calling_in(evidence.forwarded())


def additional(evidence: Evidence) -> Found:
    seen = evidence.forwarded()
    gsmr = seen.packet.side is Side.GSMR
    uri = seen.message.from_.uri if gsmr else seen.value("mcptt-calling-group-id")
    return found_in(seen, "additional calling address", uri)


def _connected(seen: Seen) -> str | None:
    return seen.asserted if seen.packet.side is Side.GSMR else seen.value("mcptt-called-party-id")


def connected(evidence: Evidence) -> Found:
    evidence.final(evidence.forwarded())
    answer = evidence.accepted()
    return found_in(answer, "connected address", _connected(answer))


def transferred(evidence: Evidence) -> Found:
    near = evidence.near
    evidence.accepted()
    if not (sent := evidence.first(evidence.in_dialog(False, near.other, "UPDATE", "INVITE"))):
        raise evidence.missing("The call did not last until the transfer", decisive=False)
    later = evidence.in_dialog(True, near, "UPDATE", "INVITE")
    told = evidence.first(s for s in reversed(later) if s.index > sent.index and _connected(s))
    if told is None:
        raise evidence.missing(f"No UPDATE or re-INVITE told {near.label} who is connected")
    return found_in(told, "connected address", _connected(told))


def names(value: str, uri: str) -> bool:
    """Whether the URI has that number, or the user part of that alias."""
    wanted, given = SipUri.parse(value), SipUri.parse(uri)
    return given is not None and given.user == (wanted.user if wanted else value)


def is_party(place: Place, key: str) -> Check:
    """Other purposes judge the domain."""

    def check(evidence: Evidence) -> str:
        value, found = evidence.need(key), place(evidence)
        if not (found.parsed and names(value, found.uri)):
            raise FailedError(f"{found}, and should stand for {value}.")
        return f"{found}."

    return check


def is_identity(place: Place, key: str) -> Check:
    def check(evidence: Evidence) -> str:
        value, found = evidence.need(key), place(evidence)
        if not same_identity(value, found.uri):
            raise FailedError(f"{found}, and should be {value}.")
        return f"{found}."

    return check


def in_domain(place: Place, domain: str) -> Check:
    """6.3.1.1 allows several IWF domains, which are taken to lie within the declared one."""

    def check(evidence: Evidence) -> str:
        domains, found = evidence.declared.domains, place(evidence)
        allowed = [getattr(domains, domain), *getattr(domains, f"other_{domain}", ())]
        host = found.parsed.host
        within = host.endswith(f".{domains.iwf}") and host not in dict(domains).values()
        if host in allowed or (domain == "iwf" and within):
            return f"{found}."
        name = {"gsmr": "a GSM-R", "ims": "the IMS", "frmcs": "an FRMCS", "iwf": "the IWF"}[domain]
        text = f"{found}, and should have {name} domain ({', '.join(allowed)})."
        if domain == "frmcs" and re.fullmatch("[0-9]{4}", host):
            text += (
                " Table 6.2-1 and the FRS show an organisation code there, against this clause. "
                "If FRMCS uses that code as a domain, declare it in domains.other_frmcs."
            )
        raise FailedError(text)

    return check


def is_numeric(place: Place) -> Check:
    """The form that table 6.2-1 gives to SIP-R URIs, FA(164) and FA(EIRENE)."""

    def check(evidence: Evidence) -> str:
        found = place(evidence)
        user, _, params = found.parsed
        if not re.fullmatch(r"\+?[0-9]+", user):
            raise FailedError(f"{found}, and should have an international number.")
        if params.get("user") != (kind := "phone" if user.startswith("+") else "gsmr"):
            raise FailedError(f"{found}, and should have user={kind}.")
        return f"{found}."

    return check
