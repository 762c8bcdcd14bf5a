"""The file that describes the system under test: its addresses, numbers and options."""

import re
from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, model_validator

from iwf.base.document import Document
from iwf.base.settings import ConfigError, Problem, Section
from iwf.mapping.settings import Domain
from iwf.media.sdp.profiles import codec_name
from iwf.sip.settings import NetworkText, TlsSettings, TokenText
from iwf.sip.transport import Hop, is_ip_address
from iwf.sip.uri import Uri

VERSION = 1
REC = "FRMCS_CT_REC"
_SEPARATORS = re.compile(r"[\s().-]")
# A CT5 number of group 299 or 599 in any spelling, or the short code of either.
_EMERGENCY = re.compile(r"(?:(?:900)?[0-9]{3})?(?:5[01][0-9]{5}|1)[25]99")


class Part(StrEnum):
    """What is under test."""

    IWF = "iwf"
    MCX = "mcx"


def _number(pattern: str, form: str) -> AfterValidator:
    def check(text: str) -> str:
        digits = _SEPARATORS.sub("", text)
        if text and not re.fullmatch(pattern, digits):
            raise ValueError(f"{text!r} is not {form}")
        return digits

    return AfterValidator(check)


def _uri(text: str) -> str:
    text = text.strip().removeprefix("<").removesuffix(">").replace(" ", "%20")
    if text and not Uri.parse(text).user:
        raise ValueError(f"{text!r} has nothing before an @")
    return text


def _address(text: str) -> str:
    if text and not Hop.parse(text).port:
        raise ValueError(f"{text!r} has no port")
    return text and str(Hop.parse(text))


def _codec(text: str) -> str:
    if (name := codec_name(text)) == "EVS":
        raise ValueError("the campaign cannot judge speech in EVS; use AMR-WB")
    return name


def _name(text: str) -> str:
    if not text.strip() or not text.isprintable() or re.search('[;"“”„]', text):
        raise ValueError(f"{text!r} cannot stand in criteria")
    return text.strip()


E164 = Annotated[str, _number(r"\+[1-9][0-9]{4,14}", "an international number, such as +4312345")]
Eirene = Annotated[
    str, _number(r"[0-9]{3}[1-8][0-9]{3,14}", "an EIRENE number with its international code")
]
Dialled = Annotated[str, _number(r"\+?[0-9]{3,20}", "a number")]
Ct5 = Annotated[str, _number(r"[0-9]{3}5[0-9]{9}", "an international CT5 number of 13 digits")]
Digits = Annotated[str, Field(pattern=r"^[0-9*#A-D]{1,8}$")]
Identity = Annotated[str, AfterValidator(_uri)]
AddressText = Annotated[str, AfterValidator(_address)]
Codec = Annotated[str, AfterValidator(_codec)]
Name = Annotated[str, AfterValidator(_name)]
Level = Annotated[int, Field(ge=0, le=4)]
Requested = Annotated[int, Field(ge=100_000, le=999_999)]


class Domains(Section):
    gsmr: Domain = Field(description="The domain of GSM-R users and groups, in GSM-R.")
    ims: Domain = Field(description="The domain of FRMCS users and groups, in GSM-R.")
    frmcs: Domain = Field(description="The domain of FRMCS users and groups, in FRMCS.")
    iwf: Domain = Field(description="The domain of GSM-R users and groups, in FRMCS.")
    other_gsmr: list[Domain] = Field([], description="Further GSM-R domains.")
    other_frmcs: list[Domain] = Field(
        [], description="Further FRMCS domains, such as those of partner systems."
    )


class Link(Section):
    iwf: AddressText = Field("", description="Where the IWF takes this side's SIP.")
    iwf_for_texts: AddressText = Field("", description="Where it takes texts, if not there.")
    allow: list[NetworkText] = Field(
        [], description="Further networks from which the system under test sends SIP."
    )
    username: str = Field("", description="The campaign's digest user, if it is challenged.")
    password: SecretStr = Field(SecretStr(""), description="That user's password.")
    tls: TlsSettings | None = Field(None, description="The campaign's own certificates, for TLS.")

    @model_validator(mode="after")
    def _user_with_password(self) -> Self:
        if bool(self.username) != bool(self.password.get_secret_value()):
            raise ValueError("username and password go together")
        return self


class GsmrLink(Link):
    mgcf: AddressText = Field("", description="Where the IWF expects the MGCF.")
    ip_sm_gw: AddressText = Field("", description="Where it expects the IP-SM-GW, if it has one.")
    codecs: list[Codec] = Field(["PCMA", "PCMU"], min_length=1, description="On IWF-g2.")
    text_format: Literal["text", "cpim"] = Field(
        "text", description='How the campaign wraps a text: "text" or "cpim". It reads both.'
    )
    unmute: Digits = Field("###", description="The digits of a dispatcher who starts to talk.")
    mute: Digits = Field("#**", description="The digits of a dispatcher who stops talking.")
    kill: Digits = Field("***", description="The digits that end a group call.")
    bye_ends_group_call: bool = Field(
        False, description="Whether this network ends a group call on a dispatcher's BYE alone."
    )


class FrmcsLink(Link):
    mcptt_server: AddressText = Field("", description="The address of the MCPTT server.")
    mcdata_server: AddressText = Field("", description="That of the MCData server, if any.")
    codecs: list[Codec] = Field(["AMR-WB"], min_length=1, description="On IWF-1.")
    srtp: bool = Field(False, description="Whether media is SRTP, with keys exchanged by SDES.")
    normal_priority: TokenText = Field(
        "mcpttp.0", description='The Resource-Priority that stands for "Normal".'
    )


class Psi(Section):
    iwf: Identity = Field(min_length=1, description="The IWF's public service identity.")
    private_call: Identity = Field(min_length=1, description="The server's, for private calls.")
    adhoc_call: Identity = Field(min_length=1, description="For ad hoc calls and alerts.")
    sds: Identity = Field("", description="For short data.")


class GsmrParties(Section):
    subscriber: E164 = Field(min_length=1, description="A GSM-R subscriber's telephone number.")
    other_subscriber: E164 = Field("", description="Another, who forwards and is transferred to.")
    mc_id: Identity = Field("", description="An MC service ID that stands for a GSM-R user.")
    mc_id_number: Dialled = Field("", description="The number that the IWF looks up for it.")
    driver: Eirene = Field("", description="A driver's functional number in the home network.")
    driver_alias: Identity = Field("", description="The alias that rephrases it.")
    controller: Eirene = Field("", description="A controller whom the routing places in GSM-R.")
    controller_alias: Identity = Field("", description="The alias that rephrases it.")
    public_address: Eirene = Field("", description="The public address of a train in GSM-R.")
    public_address_alias: Identity = Field("", description="The alias that rephrases it.")
    confirmation_centre: Dialled = Field(
        "", description="The number that takes confirmations of high-priority calls."
    )


class FrmcsParties(Section):
    user_id: Identity = Field(min_length=1, description="The MCPTT ID of an FRMCS user.")
    user_mcdata_id: Identity = Field("", description="That user's MCData ID, if it differs.")
    user_number: E164 = Field("", description="The telephone number that stands for that user.")
    fa164: E164 = Field("", description="A number that the routing maps to an FA(164).")
    fa_eirene: Eirene = Field("", description="A number that it maps to an FA(EIRENE).")
    driver: Eirene = Field("", description="A driver's number, which it rephrases as an alias.")
    driver_alias: Identity = Field("", description="That alias.")
    short_code: Dialled = Field("", description="A short code that leads to a controller.")
    controller: Identity = Field("", description="Whom it reaches if the caller has no position.")
    public_address: Eirene = Field("", description="The public address of a train in FRMCS.")
    public_address_alias: Identity = Field("", description="The identity that it is mapped to.")
    shunting_team: Dialled = Field("", description="What a GSM-R driver dials to call a team.")
    shunting_group: str = Field(
        "", description="The group ID, alias or call type by which FRMCS knows that team's call."
    )
    unheld_alias: Identity = Field("", description="For a server: an alias that nobody holds.")


class Refused(Section):
    forbidden: Dialled = Field("", description="A number that operator policy keeps from FRMCS.")
    not_frmcs: Dialled = Field("", description="A number that belongs to nobody in FRMCS.")


class Priorities(Section):
    to_frmcs: dict[Level, Requested] = Field(
        {}, description="The requested priority of each eMLPP level. Level 0 is left to the REC."
    )
    to_gsmr: dict[Requested, Level] = Field(
        {}, description="The eMLPP level of each requested priority."
    )


class Group(Section):
    number: Ct5 = Field("", description="The CT5 number: code, call type, area and group ID.")
    call_type: Name = Field("", description="Its FRMCS_CallType.")
    areas: Annotated[list[Name], BeforeValidator(lambda v: [v] if isinstance(v, str) else v)] = (
        Field([], description="What FRMCS calls its area, if not the area's five digits.")
    )
    alias: Identity = Field("", description="The alias that rephrases the number, if one does.")
    gcrep_id: Identity = Field("", description="The GCRep's MCPTT ID.")
    gcrep_number: Dialled = Field("", description="The GCRep's number.")
    emlpp: Level = Field(3, description="The call's level in GSM-R. A REC always has 0.")
    requested_priority: Requested = Field(100_100, description="The call's priority in FRMCS.")

    @model_validator(mode="after")
    def _whole(self) -> Self:
        needed = ("number", "call_type", "gcrep_id", "gcrep_number")
        if self.model_fields_set and (missing := [k for k in needed if not getattr(self, k)]):
            raise ValueError(f"a group needs {' and '.join(missing)}")
        return self

    @property
    def area_names(self) -> list[str]:
        return self.areas or [self.number[5:10]]


_NO_GROUP = Group.model_validate({})


class Groups(Section):
    rec: Group = Field(_NO_GROUP, description="The railway emergency call in one area.")
    drivers: Group = Field(_NO_GROUP, description="The drivers' group call in one area.")
    broadcast: Group = Field(_NO_GROUP, description="A broadcast call.")
    foreign: Group = Field(
        _NO_GROUP, description="A drivers' group call in another infrastructure manager's area."
    )
    banking: Group = Field(_NO_GROUP, description="A banking call.")
    maintenance: Group = Field(_NO_GROUP, description="A trackside maintenance call.")


class Timing(Section):
    patience: float = Field(5.0, gt=0, le=120, description="Seconds to wait for each reaction.")
    pause: float = Field(
        2.5, ge=0, le=120, description="Seconds between group calls, so that each counts as new."
    )
    operator: float = Field(
        0,
        ge=0,
        le=3600,
        description="For a server: seconds to wait for a call that you are asked to make from a "
        "terminal. With 0 you are not asked.",
    )


class Declaration(Section):
    version: int
    name: str = Field(
        "The system under test", min_length=1, description="The system's name in the report."
    )
    domains: Domains = Field(description="The domains of TS 103 792 6.3.1.1.")
    gsmr: GsmrLink = Field(GsmrLink.model_validate({}), description="IWF-g1 and IWF-g5.")
    frmcs: FrmcsLink = Field(description="IWF-1 and IWF-2.")
    psi: Psi = Field(description="The public service identities.")
    gsmr_parties: GsmrParties = Field(description="Parties in GSM-R.")
    frmcs_parties: FrmcsParties = Field(description="Parties in FRMCS.")
    refused: Refused = Field(Refused.model_validate({}), description="What must not cross.")
    priorities: Priorities = Field(Priorities.model_validate({}), description="The priorities.")
    groups: Groups = Field(Groups.model_validate({}), description="The group calls.")
    timing: Timing = Field(Timing.model_validate({}), description="How long the campaign waits.")

    def value(self, key: str) -> object:
        found: object = self
        for name in key.split("."):
            found = getattr(found, name)
        return found

    @property
    def frmcs_number(self) -> str:
        """For the trials in which any party in FRMCS will do."""
        parties = self.frmcs_parties
        return parties.user_number or parties.driver or parties.fa_eirene or parties.fa164

    @property
    def mcdata_user(self) -> str:
        return self.frmcs_parties.user_mcdata_id or self.frmcs_parties.user_id


_PAIRS = (
    ("gsmr_parties.mc_id", "gsmr_parties.mc_id_number"),
    ("gsmr_parties.public_address", "gsmr_parties.public_address_alias"),
    ("frmcs_parties.short_code", "frmcs_parties.controller"),
    ("frmcs_parties.public_address", "frmcs_parties.public_address_alias"),
    ("frmcs_parties.shunting_team", "frmcs_parties.shunting_group"),
)
_NEEDS = (
    *_PAIRS,
    *(pair[::-1] for pair in _PAIRS),
    ("gsmr_parties.driver_alias", "gsmr_parties.driver"),
    ("gsmr_parties.controller_alias", "gsmr_parties.controller"),
    ("frmcs_parties.driver", "frmcs_parties.driver_alias"),
    ("frmcs.mcdata_server", "psi.sds"),
)


def links(declared: Declaration, part: Part) -> list[tuple[str, str]]:
    """The keys of each address at which the campaign stands, and of the one that it sends to."""

    def for_texts(side: str) -> str:
        return f"{side}.iwf_for_texts" if declared.value(f"{side}.iwf_for_texts") else f"{side}.iwf"

    frmcs = [("frmcs.mcptt_server", "frmcs.iwf"), ("frmcs.mcdata_server", for_texts("frmcs"))]
    if part is Part.MCX:
        return [(iwf, server) for server, iwf in frmcs]
    return [("gsmr.mgcf", "gsmr.iwf"), ("gsmr.ip_sm_gw", for_texts("gsmr")), *frmcs]


def load(path: Path, part: Part) -> Declaration:
    """Raises ConfigError with every problem."""
    document = Document(path, VERSION)
    declared = document.validate(Declaration)
    faults = [*_lacking(declared), *_address_faults(declared, part), *_emergencies(declared)]
    problems: list[Problem] = [
        document.problem(key.split("."), f"{key} {why}") for key, why in dict.fromkeys(faults)
    ]
    if problems:
        raise ConfigError(problems)
    return declared


def _lacking(declared: Declaration) -> Iterator[tuple[str, str]]:
    for key, needed in _NEEDS:
        if declared.value(key) and not declared.value(needed):
            yield key, f"needs {needed}"


def _address_faults(declared: Declaration, part: Part) -> Iterator[tuple[str, str]]:
    for ours, theirs in links(declared, part):
        if missing := [key for key in (ours, theirs) if not declared.value(key)]:
            optional = ("gsmr.ip_sm_gw", "frmcs.mcdata_server")
            yield from ((key, "is missing") for key in missing if key not in optional)
            continue
        here, there = (Hop.parse(str(declared.value(key))) for key in (ours, theirs))
        side = ours.partition(".")[0]
        if not is_ip_address(here.host) or here.wildcard:
            yield ours, "needs an IP address of this machine, because the campaign stands there"
        elif there.wildcard:
            yield theirs, "needs the address at which the system is reached"
        elif here.transport != there.transport:
            yield ours, f"has another transport than {theirs}"
        elif is_ip_address(there.host) and (":" in here.host) != (":" in there.host):
            yield ours, f"has another IP version than {theirs}"
        elif here == there:
            yield ours, f"is the same address as {theirs}"
        elif here.transport == "tls" and not declared.value(f"{side}.tls"):
            yield ours, f"uses TLS, which needs the table {side}.tls"


def _emergencies(declared: Declaration) -> Iterator[tuple[str, str]]:
    """Only groups.rec is held back without the user's consent, so nothing else may be a REC."""
    why = "would raise a railway emergency call, which only groups.rec may do"
    tables = {name: declared.value(name) for name in ("gsmr_parties", "frmcs_parties", "refused")}
    tables |= {f"groups.{name}": group for name, group in declared.groups if name != "rec"}
    rec = declared.groups.rec
    reserved = {REC, rec.number, rec.call_type.upper(), rec.alias.upper()} - {""}
    for name, table in tables.items():
        assert isinstance(table, Section)
        for key, value in table:
            text = str(value).upper()
            user = re.sub(r"^SIPS?:|[@;].*", "", text)
            if text in reserved or user in reserved or _EMERGENCY.fullmatch(user):
                yield f"{name}.{key}", why
            elif (key, value) == ("emlpp", 0):
                yield f"{name}.{key}", "is the emergency level, which only groups.rec may have"
