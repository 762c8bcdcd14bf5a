"""MCPTT call control on IWF-1 (TS 24.379), with the IWF as a participating function."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import structlog

from iwf.base.side import Side
from iwf.keys.service import Security
from iwf.legs.cause import Cause
from iwf.legs.dialect import (
    Dialect,
    answer_mode_headers,
    is_withheld,
    party_headers,
    read_answer_mode,
)
from iwf.legs.events import NOBODY, Criteria, Ending, Party
from iwf.legs.setups import AdhocSetup, AdhocUserSetup, PrivateSetup, Setup, VgcsSetup
from iwf.mapping.group_row import CHAT, PREARRANGED, McGroup
from iwf.mapping.tables import Position
from iwf.mcx.settings import FrmcsSettings
from iwf.mcx.systems import Systems
from iwf.mcx.wire import criteria, location, resource_lists
from iwf.mcx.wire.mcpttinfo import McpttInfo
from iwf.media.sdp.profiles import CodecSet
from iwf.sip.endpoint import Endpoint
from iwf.sip.errors import RequestError, SipSyntaxError
from iwf.sip.message import Header, Message, Request
from iwf.sip.multipart import Content, Part, parts_of
from iwf.sip.requests import Envelope
from iwf.sip.session import Profile
from iwf.sip.uri import Uri

log = structlog.get_logger()

_ICSI = "urn:urn-7:3gpp-service.ims.icsi.mcptt"
_ICSI_REF = f'+g.3gpp.icsi-ref="{_ICSI.replace(":", "%3A")}"'
FEATURE_TAGS = f";+g.3gpp.mcptt;{_ICSI_REF}"
SERVICE_HEADERS: tuple[Header, ...] = (
    ("Accept-Contact", "*;+g.3gpp.mcptt;require;explicit"),
    ("Accept-Contact", f"*;{_ICSI_REF};require;explicit"),
    ("P-Asserted-Service", _ICSI),
)

# What an MC warning code says beyond its status: the status and Q.850 cause for GSM-R.
_WARNINGS = {
    107: (403, 57),  # private calls barred
    110: (603, 21),  # declined
    127: (403, 21),  # callee not callable
    141: (403, 57),  # it is the caller who is unknown, which a 404 would deny
    144: (403, 21),  # callee barred
    145: (404, 1),  # nobody holds the alias
    146: (480, 20),  # callee not registered
    159: (603, 21),  # callee refuses this caller
}
_WARNING_OF_Q850 = {1: "145 unable to determine called party", 21: "110 call declined"}
_NO_SUCH_ALERT = "187 "  # for a call in the group of an alert that is over (17.4.2.2 step 7A)
# With any other reason a BYE only leaves an ad hoc call (17.2.3.1.1).
RELEASE: Header = ("Reason", 'SIP;cause=200;text="User requested release"')
_NO_INFO = McpttInfo()
_CODED = re.compile(r"([0-9]{3}) ")


def info_of(message: Message) -> McpttInfo:
    """For messages that cannot be refused: a body that is unreadable says nothing."""
    try:
        return (McpttInfo.read(parts_of(message)) if message.body else None) or _NO_INFO
    except SipSyntaxError:
        return _NO_INFO


def sender_of(message: Message, info: McpttInfo) -> Party:
    user_data = tuple(message.lines("User-to-User"))
    return Party(
        info.calling_user_id, info.functional_alias, False, user_data, is_withheld(message)
    )


def group_in(answer: Message, setup: AdhocSetup) -> str | None:
    """Servers name the group in either element, and may repeat our own names in the other."""
    info, ours = info_of(answer), (setup.caller.address, setup.called, setup.additional_calling)
    named = (info.calling_group_id, info.request_uri)
    return next((name for name in named if name and name not in ours), None)


def _location_in(request: Request) -> Position | None:
    try:
        return location.read(parts_of(request))
    except SipSyntaxError as error:  # no reason to refuse an emergency
        log.warning("location not read", call_id=request.call_id, why=str(error))
        return None


def location_parts(setup: Setup) -> list[Part]:
    return [location.write(setup.location)] if setup.location else []


def read_adhoc_setup(request: Request, info: McpttInfo, called: str) -> AdhocSetup:
    """Of an INVITE or an alert."""
    contact = request.contact if request.method == "INVITE" else None
    return AdhocSetup(
        called,
        sender_of(request, info),
        criteria.read(info.criteria),
        info.priority,
        info.calling_group_id,
        contact.uri if contact else None,
        bool(info.broadcast_ind),
        _location_in(request),
        hops_left=request.max_forwards - 1,
    )


class McxDialect(Dialect):
    side = Side.FRMCS

    def __init__(
        self,
        endpoint: Endpoint,
        codecs: CodecSet,
        settings: FrmcsSettings,
        iwf_domain: str,
        is_gcrep: Callable[[str], object],
        security: Security | None = None,
    ) -> None:
        self.asserted: Header = ("P-Asserted-Identity", f"<{settings.psi.own}>")
        user = Uri.parse(settings.psi.own).user or "iwf"
        profile = Profile(settings, user, FEATURE_TAGS, (self.asserted,))
        super().__init__(endpoint, codecs, profile, security)
        self.settings = settings
        self.systems = Systems(endpoint, settings)
        self._is_gcrep = is_gcrep
        self._anonymous = settings.anonymous_id or f"sip:anonymous@{iwf_domain}"

    def shown(self, party: Party) -> tuple[str | None, str | None]:
        """The ID and the alias. MC clients display both, so withheld ones are not sent."""
        return (self._anonymous, None) if party.withheld else (party.address, party.function)

    def caller_id(self, party: Party) -> str:
        return self.shown(party)[0] or self._anonymous

    def read_setup(self, request: Request) -> Setup:
        parts = parts_of(request)
        info = McpttInfo.read(parts)
        if info is None:
            raise RequestError(400, "the INVITE has no mcptt-info body")
        session_type = (info.session_type or ("adhoc" if info.criteria else "private")).lower()
        if session_type not in ("private", "adhoc", PREARRANGED, CHAT):
            raise RequestError(403, f"100 session type {session_type[:30]} is not interworked")
        contact, adhoc = request.contact, session_type != "private"
        unfocused = contact is not None and "isfocus" not in contact.params
        if self.settings.require_isfocus and unfocused and not adhoc:
            raise RequestError(403, "104 isfocus not assigned")
        called = [info.request_uri] if info.request_uri else resource_lists.read(parts)
        if len(called) != 1:
            raise RequestError(403, "145 unable to determine called party")
        kind: Callable[..., PrivateSetup] = PrivateSetup
        if adhoc and self._is_gcrep(called[0]):
            setup = read_adhoc_setup(request, info, called[0])
            if session_type == "adhoc":
                return setup
            group = McGroup(setup.group_id or "", session_type)
            return replace(setup, criteria=Criteria(), mc_group=group)
        if adhoc:
            wanted, broadcast = criteria.read(info.criteria), bool(info.broadcast_ind)
            kind = partial(AdhocUserSetup, criteria=wanted, broadcast=broadcast)
        return kind(
            called[0],
            sender_of(request, info),
            info.priority,
            called_is_alias=bool(info.call_to_alias_ind),
            called_alias=info.called_alias,
            additional_calling=info.calling_group_id,
            answer_mode=read_answer_mode(request, "Answer-Mode"),
            priv_answer_mode=read_answer_mode(request, "Priv-Answer-Mode"),
            hops_left=request.max_forwards - 1,
            history=info.history,
            location=_location_in(request),
        )

    def write_setup(self, setup: Setup) -> tuple[Envelope, Content, list[str]]:
        assert not isinstance(setup, VgcsSetup)
        caller, alias = self.shown(setup.caller)
        info_with = partial(
            McpttInfo,
            calling_user_id=caller or self._anonymous,
            calling_group_id=setup.additional_calling,
            functional_alias=alias,
            priority=setup.priority,
        )
        headers = [
            *SERVICE_HEADERS,
            ("Resource-Priority", self.settings.resource_priority),  # TS 103 765-2 6.2.5
            *party_headers(setup.caller),
        ]
        peers, psi = self.systems.of(setup)
        if isinstance(setup, AdhocSetup) and (group := setup.mc_group):
            info = info_with(
                session_type=group.session_type,
                request_uri=group.uri,
                calling_group_id=None,
                broadcast_ind=setup.broadcast or None,
                client_id=setup.client_id,
            )
            uri, parts = setup.session or group.psi or psi.adhoc_call, [info.part()]
        elif isinstance(setup, AdhocSetup):
            info = info_with(
                session_type="adhoc",
                request_uri=setup.group_id,
                broadcast_ind=setup.broadcast or None,
                client_id=setup.client_id,
                criteria=criteria.write(setup.criteria),
                alert_group_ind=True if setup.group_id and not setup.session else None,
                end_to_end_security=setup.protected or None,
            )
            uri, parts = setup.session or psi.adhoc_call, [info.part()]
        else:
            info = info_with(
                session_type="private",
                call_to_alias_ind=setup.called_is_alias or None,
                called_alias=setup.called_alias,
                transfer_ind=setup.transferred or None,
                forwarding_ind=bool(setup.history) or None,
                forwarding_count=len(setup.history) or None,
                history=setup.history
                and tuple(replace(d, by=d.by or self._anonymous) for d in setup.history),
            )
            headers += [("Replaces", setup.replaces)] if setup.replaces else []
            headers += answer_mode_headers(setup, self.settings.answer_mode)
            uri, parts = psi.private_call, [info.part(), resource_lists.write(setup.called)]
        parts += location_parts(setup)
        return Envelope(peers, uri, psi.own, setup.hops_left), Content(headers, parts), []

    def read_party(self, message: Message) -> Party:
        user_data, withheld = tuple(message.lines("User-to-User")), is_withheld(message)
        if not (message.body or user_data or withheld):
            return NOBODY
        info = info_of(message)
        return Party(info.called_party_id, info.functional_alias, False, user_data, withheld)

    def write_party(self, party: Party) -> Content:
        address, alias = self.shown(party)
        if not (party.address or alias):
            return Content(party_headers(party), [])
        info = McpttInfo(called_party_id=address if party.address else None, functional_alias=alias)
        return Content(party_headers(party), [info.part()])

    def read_cause(self, message: Message) -> Cause:
        cause = super().read_cause(message)
        coded = _CODED.match(cause.text)
        if coded and not isinstance(message, Request) and int(coded[1]) in _WARNINGS:
            status, q850 = _WARNINGS[int(coded[1])]
            return replace(cause, status=status, q850=cause.q850 if message.get("Reason") else q850)
        return cause

    def read_ending(self, message: Message, cause: Cause) -> Ending:
        ending = super().read_ending(message, cause)
        over = ending is Ending.REFUSED and cause.text.startswith(_NO_SUCH_ALERT)
        return Ending.NO_SUCH_CALL if over else ending

    def write_cause(self, cause: Cause, *, refusal: bool) -> list[Header]:
        headers = super().write_cause(cause, refusal=refusal)
        if cause.preempted:  # RFC 4411
            headers.insert(0, ("Reason", 'preemption;cause=1;text="UA Preemption"'))
        return headers

    def warning_text(self, cause: Cause) -> str:
        """A text that begins with three digits is an MC warning code to the reader."""
        if coded := _WARNING_OF_Q850.get(cause.q850):
            return f"{coded}: {cause.text}" if cause.text else coded
        return f"GSM-R: {cause.text}" if _CODED.match(cause.text) else cause.text
