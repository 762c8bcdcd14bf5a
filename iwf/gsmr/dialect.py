"""SIP-R on IWF-g1 (TS 103 792 table 6.2-2, TS 103 389)."""

import re
from collections.abc import Callable

from iwf.base.side import Side
from iwf.gsmr import history_info, uui
from iwf.gsmr.dispatcher import INFO_PACKAGE
from iwf.gsmr.settings import GsmrSettings
from iwf.legs.dialect import (
    ANONYMOUS,
    Dialect,
    answer_mode_headers,
    is_withheld,
    party_headers,
    read_answer_mode,
)
from iwf.legs.events import NOBODY, Party
from iwf.legs.setups import AdhocSetup, PrivateSetup, Setup, VgcsSetup
from iwf.media.sdp.profiles import CodecSet
from iwf.sip.endpoint import Endpoint
from iwf.sip.errors import SipSyntaxError
from iwf.sip.headers import NameAddr
from iwf.sip.ims import served_originator
from iwf.sip.message import Message, Request
from iwf.sip.multipart import Content
from iwf.sip.requests import Envelope
from iwf.sip.session import Profile

LOWEST_LEVEL = 4
_Q735 = [f"q735.{level}" for level in range(LOWEST_LEVEL + 1)]


def asserted_identity(message: Message) -> str | None:
    """The sip URI if there is one; RFC 3325 allows a tel URI beside it."""
    uris = []
    for item in message.items("P-Asserted-Identity"):
        try:
            # This header has no parameters, so a bare URI keeps its own.
            uris.append(NameAddr.parse(item if "<" in item else f"<{item}>").uri)
        except SipSyntaxError:
            continue
    if len(uris) < 2:
        return uris[0] if uris else served_originator(message)
    numbered = [uri for uri in uris if re.match(r"(?i)(sips?|tel):(%2b|[+(0-9])", uri)]
    return min(numbered or uris, key=lambda uri: uri.lower().startswith("tel:"), default=None)


def emlpp_level(request: Request) -> int | None:
    tokens = request.tokens("Resource-Priority")
    for level, token in enumerate(_Q735):
        if token in tokens:
            return level
    return None


class GsmrDialect(Dialect):
    side = Side.GSMR

    def __init__(
        self,
        endpoint: Endpoint,
        codecs: CodecSet,
        settings: GsmrSettings,
        is_gcrep: Callable[[str], object],
    ) -> None:
        info = (("Recv-Info", INFO_PACKAGE),) if settings.group_control == "info" else ()
        super().__init__(endpoint, codecs, Profile(settings, headers=info, prefer_100rel=True))
        self.settings = settings
        self._is_gcrep = is_gcrep

    def read_setup(self, request: Request) -> Setup:
        party = self.read_party(request)
        sender = request.from_.uri
        anonymous = sender.lower().startswith(("sip:anonymous@", "sips:anonymous@"))
        caller = Party(
            party.address or (None if anonymous else sender),
            party.function,
            party.national,
            party.user_data,
            party.withheld or anonymous,
        )
        level, sender_shown = emlpp_level(request), None if anonymous else sender
        if self._is_gcrep(request.uri):
            return VgcsSetup(request.uri, caller, level, sender_shown, request.max_forwards - 1)
        return PrivateSetup(
            request.uri,
            caller,
            level,
            additional_calling=sender_shown,
            answer_mode=read_answer_mode(request, "Answer-Mode"),
            priv_answer_mode=read_answer_mode(request, "Priv-Answer-Mode"),
            hops_left=request.max_forwards - 1,
            history=history_info.read(request),
        )

    def read_precedence(self, request: Request) -> Setup:
        kind = VgcsSetup if self._is_gcrep(request.uri) else PrivateSetup
        return kind(request.uri, NOBODY, emlpp_level(request), additional_calling=request.from_.uri)

    def write_setup(self, setup: Setup) -> tuple[Envelope, Content, list[str]]:
        assert not isinstance(setup, AdhocSetup)
        caller = setup.caller
        sender = setup.additional_calling or (None if caller.withheld else caller.address)
        level = LOWEST_LEVEL if setup.priority is None else setup.priority
        headers = [*self.write_party(caller).headers, ("Resource-Priority", f"q735.{level}")]
        if isinstance(setup, PrivateSetup):
            headers += answer_mode_headers(setup)
            headers += history_info.write(setup.history, setup.called)
        envelope = Envelope("mgcf", setup.called, sender or ANONYMOUS, setup.hops_left)
        return envelope, Content(headers), self.settings.require

    def read_party(self, message: Message) -> Party:
        user_data = tuple(message.lines("User-to-User"))
        function, national = (user_data and uui.functional_number(user_data)) or (None, False)
        return Party(
            asserted_identity(message), function, national, user_data, is_withheld(message)
        )

    def write_party(self, party: Party) -> Content:
        headers = party_headers(party)
        if party.address:
            # A withheld number still goes to the MGCF, which is trusted to hide it (RFC 3325).
            headers.append(("P-Asserted-Identity", f"<{party.address}>"))
        if party.function and not party.user_data and not party.withheld:  # 6.3.3.4.1
            number = uui.FunctionalNumber(party.function, party.national)
            headers.append(("User-to-User", uui.header_value(number)))
        return Content(headers)
