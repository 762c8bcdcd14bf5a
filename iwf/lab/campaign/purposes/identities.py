"""Purposes of routing and of the basic addresses, for calls and texts alike (6.2 to 6.3.3.3)."""

from collections.abc import Iterator

from iwf.gsmr.text import cpim, plain_text
from iwf.lab.campaign.evidence import Evidence
from iwf.lab.campaign.purposes.addresses import (
    Found,
    additional,
    called,
    calling,
    connected,
    in_domain,
    is_identity,
    is_numeric,
    is_party,
    reached,
)
from iwf.lab.campaign.purposes.purpose import Basis, Check, Purpose, every, on
from iwf.lab.campaign.reading import same_identity
from iwf.lab.campaign.trace import Role
from iwf.lab.campaign.trials.texts import TEXT
from iwf.lab.campaign.verdict import FailedError, UndecidedError
from iwf.sip.errors import RequestError, SipSyntaxError

_FORBIDDEN = "403 MCX Interworking Forbidden"


def _routed_to(role: Role) -> Check:
    def check(evidence: Evidence) -> str:
        seen = evidence.forwarded(decisive=True)
        if role not in seen.packet.roles:
            raise FailedError(f"The {seen.method} left by {seen.packet.roles[0]}, not by {role}.")
        return f"The {seen.method} left by {role}."

    return check


def _looked_up(evidence: Evidence) -> Found:
    evidence.need("f.user_number")  # else the trial has called another party
    return reached(evidence)


def _refused(evidence: Evidence) -> str:
    stimulus = evidence.stimulus
    final = evidence.final(stimulus)
    if passed := evidence.first(evidence.arrivals(evidence.near.other, stimulus.method)):
        raise FailedError(f"The {passed.method} reached FRMCS.")
    if final is None:
        raise evidence.missing("No final response came")
    if final.status < 300:
        raise FailedError(f"The system answered {final.status}.")
    return f"The system answered {final.message.start_line[8:]}."


def _forbidden(evidence: Evidence) -> str:
    said, final = _refused(evidence), evidence.final(evidence.stimulus)
    if final and final.message.start_line[8:].lower().split() == _FORBIDDEN.lower().split():
        return said
    raise FailedError(f"{said} The clause demands {_FORBIDDEN}.")


def _sds_text(payload: bytes) -> str:
    """TS 24.282 15.1.4, with one payload."""
    if payload[:1] != b"\x03" and payload[:1] and payload[0] & 0x3F == 3:
        raise UndecidedError("The SDS is protected, and the campaign holds no key.")
    if payload[:3] != b"\x03\x01\x78" or payload[5:6] != b"\x01":
        raise FailedError("The SDS does not have one payload of text.")
    return payload[6 : 5 + int.from_bytes(payload[3:5])].decode(errors="replace")


def _text_arrives(evidence: Evidence) -> str:
    seen = evidence.forwarded(decisive=True)
    if Role.MCDATA in seen.packet.roles or Role.MCPTT in seen.packet.roles:
        if (kind := seen.value("request-type")) != "one-to-one-sds":
            raise FailedError(f"The request type is {kind or 'missing'}, not one-to-one-sds.")
        text = _sds_text(seen.body("application/vnd.3gpp.mcdata-payload") or b"")
    else:
        try:
            parts = [
                cpim.Cpim.parse(part.data).content if part.media_type == "message/cpim" else part
                for part in seen.parts
            ]
            texts = [plain_text.read(part) for part in parts if part.media_type == "text/plain"]
        except (RequestError, SipSyntaxError) as error:
            raise FailedError(f"The instant message cannot be read: {error}.") from None
        if parts and not texts:
            raise UndecidedError(f"The campaign does not read {parts[0].media_type}.")
        text = "".join(texts)
    if TEXT not in text:
        raise FailedError(f"The text arrived as {text!r}, and was sent as {TEXT!r}.")
    return "The text arrived unchanged."


def names_group(name: str) -> Check:
    """6.3.3.4.1 allows an FA or an FA(EIRENE) at IWF-1."""

    def check(evidence: Evidence) -> str:
        group, found = getattr(evidence.declared.groups, name), additional(evidence)
        if same_identity(found.uri, group.alias):
            return f"{found}."
        if not (group.alias or found.parsed.user.lstrip("+").isdigit()):
            raise UndecidedError(f"{found}, and groups.{name}.alias does not say if that is right.")
        return is_party(additional, f"groups.{name}.number")(evidence)

    return check


def _to_frmcs(noun: str, verb: str, clause: str) -> Iterator[Purpose]:
    """6.3.3.2.1 and 6.3.3.3.1 demand the same of a call and of a text."""
    call, stem, trial = noun == "call", f"{noun}.to-frmcs", f"gsmr-{verb}"
    role = Role.MCPTT if call else Role.MCDATA
    yield Purpose(
        f"{stem}.routed",
        f"A {noun} for an FRMCS user leaves by {role}.",
        "6.0/1, 6.3.2.1/1, " + ("6.3.3.2.0/2, FRS 16.5.2" if call else "6.3.3.3.0/1"),
        on(f"{trial}-user", _routed_to(role)),
    )
    yield Purpose(
        f"{stem}.forbidden",
        f"A {noun} that operator policy forbids gets {_FORBIDDEN}.",
        "6.3.2.1/2",
        on(f"{trial}-forbidden", _forbidden),
    )
    yield Purpose(
        f"{stem}.not-in-frmcs",
        f"A {noun} for a number that is not in FRMCS gets a final refusal, and does not cross.",
        f"{clause}/1, {clause}/2",
        on(f"{trial}-nobody", _refused),
    )
    by_number = ", FRS 10.2.4.38, FRS 10.10.2.12" if call else ""
    by_function = ", FRS 10.2.4.37, FRS 10.4.4.17, FRS 10.10.2.11" if call else ""
    for name, suffix, result, check, more in (
        (
            "mc-id",
            "user",
            "its MC service ID",
            is_identity(_looked_up, "f.user_id" if call else "mcdata_user"),
            f", 6.1/1, 6.2/2, 6.3.0/1, 6.3.3.1.1/4{by_number}",
        ),
        ("fa164", "fa164", "an FA(164)", is_party(reached, "f.fa164"), ", 6.2/4"),
        ("fa-eirene", "fa-eirene", "an FA(EIRENE)", is_party(reached, "f.fa_eirene"), ", 6.2/4"),
        (
            "fa",
            "driver",
            "an FA",
            is_party(reached, "f.driver_alias"),
            f", 6.3.3.0/1, 6.3.3.1.1/2, 6.3.3.1.1/3{by_number}{by_function}",
        ),
    ):
        yield Purpose(
            f"{stem}.called-{name}",
            f"The called number becomes {result} where the routing function says so.",
            f"{clause}/3{more}",
            on(f"{trial}-{suffix}", check),
        )
    yield Purpose(
        f"{stem}.called-domain",
        "A called FA(164) or FA(EIRENE) has an FRMCS domain.",
        f"{clause}/4, 6.3.1.1/5",
        on(f"{trial}-fa164 {trial}-fa-eirene", in_domain(called, "frmcs")),
    )
    yield Purpose(
        f"{stem}.called-fa-domain",
        "A called FA has an FRMCS domain.",
        f"{clause}/4",
        on(f"{trial}-driver", in_domain(called, "frmcs")),
    )
    yield Purpose(
        f"{stem}.calling",
        "The GSM-R party's number becomes an FA(164).",
        f"{clause}/5" + (", 6.3.3.2.0/1, FRS 10.2.4.40, FRS 10.10.2.14" if call else ""),
        on(f"{trial}-user", is_party(calling, "g.subscriber")),
    )
    yield Purpose(
        f"{stem}.calling-domain",
        "The calling address has the IWF domain.",
        f"{clause}/6, 6.3.1.1/3",
        on(f"{trial}-user", in_domain(calling, "iwf")),
    )
    yield Purpose(
        f"{stem}.form",
        "An FA(164) has user=phone, and an FA(EIRENE) has user=gsmr.",
        "6.2/3",
        on(f"{trial}-fa164 {trial}-fa-eirene", every(is_numeric(called), is_numeric(calling))),
    )


def _to_gsmr(noun: str, verb: str, clause: str) -> Iterator[Purpose]:
    call, stem, trial = noun == "call", f"{noun}.to-gsmr", f"frmcs-{verb}"
    role = Role.MGCF if call else Role.IP_SM_GW
    yield Purpose(
        f"{stem}.routed",
        f"A {noun} for a GSM-R user leaves by {role}.",
        "6.3.2.2/1, FRS 16.5.7" if call else "6.3.2.2/2",
        on(f"{trial}-fa164", _routed_to(role)),
    )
    by_number = ", FRS 10.2.4.32, FRS 10.10.2.6" if call else ""
    by_function = ", FRS 10.2.4.31, FRS 10.4.4.16, FRS 10.10.2.5" if call else ""
    for name, suffix, given, result, key, more in (
        ("mc-id", "mc-id", "MC service ID", "its number", "g.mc_id_number", ""),
        ("fa164", "fa164", "FA(164)", "an E.164 URI", "g.subscriber", by_number),
        ("fa-eirene", "fa-eirene", "FA(EIRENE)", "an EIRENE URI", "g.driver", ""),
        ("fa", "driver", "FA", "an EIRENE URI", "g.driver", by_number + by_function),
    ):
        yield Purpose(
            f"{stem}.called-{name}",
            f"A called {given} becomes {result}.",
            f"{clause}/1{more}",
            on(f"{trial}-{suffix}", is_party(reached, key)),
        )
    yield Purpose(
        f"{stem}.called-domain",
        "A called address that was an alias has a GSM-R domain.",
        "6.3.1.2, " + (clause if call else f"{clause}/2"),
        on(f"{trial}-fa164 {trial}-fa-eirene {trial}-driver", in_domain(called, "gsmr")),
    )
    yield Purpose(
        f"{stem}.calling",
        "The FRMCS party's MC service ID becomes its number.",
        f"{clause}/2, FRS 10.2.4.34, FRS 10.10.2.8" if call else f"{clause}/3",
        on(f"{trial}-fa164", is_party(calling, "f.user_number")),
    )
    yield Purpose(
        f"{stem}.calling-domain",
        "The calling address has the IMS domain.",
        f"{clause}/{3 if call else 4}",
        on(f"{trial}-fa164", in_domain(calling, "ims")),
    )
    yield Purpose(
        f"{stem}.form",
        "The called and the calling address are E.164 or EIRENE SIP-R URIs.",
        "6.2/1",
        on(f"{trial}-fa164 {trial}-fa-eirene", every(is_numeric(called), is_numeric(calling))),
    )


CALLS = [
    *_to_frmcs("call", "calls", "6.3.3.2.1"),
    Purpose(
        "call.to-frmcs.connected",
        "The connected MC service ID or alias becomes its number.",
        "6.3.3.2.1/7",
        {
            "gsmr-calls-user": is_party(connected, "f.user_number"),
            "gsmr-calls-fa164": is_party(connected, "f.fa164"),
            "gsmr-calls-fa-eirene": is_party(connected, "f.fa_eirene"),
            "gsmr-calls-driver": is_party(connected, "f.driver"),
        },
    ),
    Purpose(
        "call.to-frmcs.connected-domain",
        "A connected address that was an alias has the IMS domain.",
        "6.3.3.2.1/8",
        on("gsmr-calls-fa164 gsmr-calls-fa-eirene gsmr-calls-driver", in_domain(connected, "ims")),
    ),
    Purpose(
        "call.to-frmcs.additional",
        "The CT5 number of a group call that invites one user becomes the calling group.",
        "6.3.3.2.0/1, 6.3.3.4.1",
        on("gsmr-group-invites-user", names_group("drivers")),
    ),
    *_to_gsmr("call", "calls", "6.3.3.2.2"),
    Purpose(
        "call.to-gsmr.connected",
        "The connected number becomes an FA(164) or an FA(EIRENE).",
        "6.3.3.2.2/4",
        {
            "frmcs-calls-fa164": is_party(connected, "g.subscriber"),
            "frmcs-calls-fa-eirene": is_party(connected, "g.driver"),
        },
    ),
    Purpose(
        "call.to-gsmr.connected-domain",
        "The connected address has the IWF domain.",
        "6.3.3.2.2/5",
        on("frmcs-calls-fa164 frmcs-calls-fa-eirene", in_domain(connected, "iwf")),
    ),
    Purpose(
        "call.to-gsmr.additional",
        "A calling group that is an FA(EIRENE) becomes the CT5 number in From.",
        "6.3.3.2.0/1, 6.3.3.4.1",
        on("frmcs-group-invites-user", is_party(additional, "groups.drivers.number")),
    ),
]

TEXTS = [
    *_to_frmcs("text", "texts", "6.3.3.3.1"),
    Purpose(
        "text.to-frmcs.content",
        "An instant message becomes a one-to-one SDS with the same text.",
        "4.5, FRS 11.27.4.11i",
        on("gsmr-texts-user", _text_arrives),
        Basis.SECOND_HAND,
    ),
    *_to_gsmr("text", "texts", "6.3.3.3.2"),
    Purpose(
        "text.to-gsmr.content",
        "An SDS becomes an instant message with the same text.",
        "4.5, FRS 11.27.4.10i",
        on("frmcs-texts-fa164", _text_arrives),
        Basis.SECOND_HAND,
    ),
]
