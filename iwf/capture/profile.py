"""The interworking profile: what each SIP message must hold, clause by clause."""

import re
from collections.abc import Iterator

from iwf.base.side import Side
from iwf.capture import user_data
from iwf.capture.bodies import ENCRYPTED, Body
from iwf.capture.decrypt import is_closed
from iwf.capture.explain import is_initial
from iwf.gsmr import uui
from iwf.gsmr.dialect import asserted_identity, emlpp_level
from iwf.gsmr.text import rp
from iwf.mapping import eirene
from iwf.mapping.address import Address
from iwf.mapping.numbers import is_e164
from iwf.mcx.wire import criteria, sds
from iwf.media.sdp.payloads import read_payloads
from iwf.sip.headers import unquote, with_params
from iwf.sip.message import Request, Response
from iwf.sip.multipart import find

Breach = tuple[str, str, str]  # the clause, what it expects, what was found

_IWF = "TS 103 792"
_NONE = "none"
_FRMCS_SIGNS = re.compile(rb"(?i)vnd\.3gpp\.mc(?:ptt|data)|\+g\.3gpp\.mc(?:ptt|data)")
_GSMR_SIGNS = re.compile(
    rb"(?i)user=gsmr|q735\.|gsmr-uui|etsi\.groupcall|message/cpim|vnd\.3gpp\.sms|oma\.sip-im"
)
_SIP_R = "sip:+<E.164>@host;user=phone or sip:<international EIRENE number>@host;user=gsmr"
_RECS = [(eirene.GROUP_CALL, id) for id in (eirene.TRAIN_EMERGENCY, eirene.SHUNTING_EMERGENCY)]
_EMERGENCY_INDICATORS = ("emergency-ind", "adhoc-emergency-ind")


def side_of(data: bytes) -> Side | None:
    """By what only that side sends. FRMCS comes first: it carries GSM-R numbers too."""
    if _FRMCS_SIGNS.search(data):
        return Side.FRMCS
    return Side.GSMR if _GSMR_SIGNS.search(data) else None


def breaches(message: Request | Response, body: Body, side: Side | None) -> Iterator[Breach]:
    yield from body.faults
    yield from _sip(message)
    if side:
        yield from _user_to_user(message)
    if isinstance(message, Request) and is_initial(message):
        if side is Side.GSMR:
            yield from _gsmr(message, body)
        elif side is Side.FRMCS and not body.faults:
            yield from _frmcs(message, body)


def _sip(message: Request | Response) -> Iterator[Breach]:
    invite = message.cseq.method == "INVITE"
    if isinstance(message, Request):
        if not message.via.branch.startswith("z9hG4bK"):
            yield "RFC 3261 8.1.1.7", "a branch that starts z9hG4bK", message.via.branch or _NONE
        if message.get("Max-Forwards") is None:
            yield "RFC 3261 8.1.1.6", "Max-Forwards", _NONE
        if invite and not message.get("Contact"):
            yield "RFC 3261 8.1.1.8", "a Contact in an INVITE", _NONE
        return
    if invite and 200 <= message.status < 300:
        if not message.to.tag:
            yield "RFC 3261 8.2.6.2", "a To tag in the 2xx to an INVITE", _NONE
        if not message.get("Contact"):
            yield "RFC 3261 12.1.1", "a Contact in the 2xx to an INVITE", _NONE
    if message.status < 200 and "100rel" in message.tokens("Require") and not message.get("RSeq"):
        yield "RFC 3262 3", "an RSeq in a reliable provisional response", _NONE


def _user_to_user(message: Request | Response) -> Iterator[Breach]:
    clause = f"{_IWF} 6.3.3.4.1"
    for data, params in map(with_params, message.items("User-to-User")):
        ours = params.get("content", "gsmr-uui").lower() == "gsmr-uui"
        if ours and not re.fullmatch(r"(?:[0-9A-Fa-f]{2})+", unquote(data)):
            yield clause, "User-to-User as whole octets in hexadecimal", data
    for payload in uui.payloads(message.lines("User-to-User")):
        if rest := user_data.unread(payload):
            yield clause, "whole elements in User-to-User", f"{rest.hex().upper()} at its end"
        for tag, value in uui.elements(payload):
            digits = uui.decode_bcd(value)
            if tag == uui.Tag.PFN and value and not _is_international(digits):
                yield clause, "a functional number with its international code", digits


def _is_international(digits: str) -> bool:
    """Railways have layouts of their own, so only what is plainly national is refused."""
    national = eirene.parse_national(digits) and not eirene.parse_international(digits)
    return digits.isdigit() and 3 < len(digits) <= eirene.LONGEST and not national


def _is_sip_r(uri: str) -> bool:
    address = Address.parse(uri)
    if not address.host:
        return False
    if address.user_parameter == "phone":
        return is_e164(address.user)
    return address.user_parameter == "gsmr" and _is_international(address.user)


def group_number(uri: str) -> eirene.FunctionalNumber | None:
    address = Address.parse(uri)
    number = eirene.parse_any(address.user) if address.user_parameter != "phone" else None
    groups = (eirene.GROUP_CALL, eirene.BROADCAST_CALL)
    return number if number and number.layout.lead in groups else None


def _gsmr(request: Request, body: Body) -> Iterator[Breach]:
    table = f"{_IWF} table {'6.2-2' if request.method == 'INVITE' else '6.2-3'}"
    # SMS at transport level goes between a mobile and its service centre, which has a name.
    if find(body.parts, rp.CONTENT_TYPE) is not None:
        return
    if not _is_sip_r(request.uri):
        yield f"{_IWF} 6.2", f"a called address {_SIP_R}", request.uri
    caller = asserted_identity(request)
    if caller is None:
        yield table, "the calling address in P-Asserted-Identity", _NONE
    elif not _is_sip_r(caller):
        yield f"{_IWF} 6.2", f"a calling address {_SIP_R}", caller
    if request.method != "INVITE":
        return
    level, stated = emlpp_level(request), request.get("Resource-Priority")
    group = group_number(request.from_.uri) or group_number(request.uri)
    if level is None and (group or stated):
        clause = f"{_IWF} table 7.1.1.1.2-1" if group else "RFC 4412, q735 namespace"
        yield clause, "Resource-Priority from q735.0 to q735.4", stated or _NONE
    elif level and group and (group.layout.lead, group.parts["function"]) in _RECS:
        yield f"{_IWF} 4.3", "the pre-emptive priority q735.0 on a REC", f"q735.{level}"


def _frmcs(request: Request, body: Body) -> Iterator[Breach]:
    for name, text in body.info or ():
        if text != ENCRYPTED and Address.parse(text).user_parameter and not _is_sip_r(text):
            yield f"{_IWF} 6.2", f"an FA(164) or FA(EIRENE) in <{name}>: {_SIP_R}", text
    if request.method == "INVITE":
        yield from _mcptt_call(body)
    elif any("mcdata" in line for _, line in request.headers) or b"3gpp.mcdata-" in request.body:
        yield from _short_data(body)
    elif body.is_true("adhoc-alert-ind") and not body.value("adhoc-alert-ind-rcvd"):
        yield from _criteria(body)


def _mcptt_call(body: Body) -> Iterator[Breach]:
    table = f"{_IWF} table 6.2-2"
    if body.info is None:
        yield table, "an mcptt-info body", _NONE
        return
    if not body.value("mcptt-calling-user-id"):
        yield table, "the calling address in <mcptt-calling-user-id>", _NONE
    kind, priority = body.value("session-type"), body.value("user-requested-priority")
    if not re.fullmatch("[1-9][0-9]{5}", priority or ""):
        expected = "<user-requested-priority> of six digits, the first not 0"
        yield "TS 103 765-2 6.2.5", expected, priority or _NONE
    if kind == "private":
        called = [uri] if (uri := body.value("mcptt-request-uri")) else body.recipients
        if len(called) != 1:
            expected = "one called address, in <mcptt-request-uri> or a resource list"
            yield table, expected, ", ".join(called) or _NONE
        if body.floor:
            yield f"{_IWF} 4.4", "a point-to-point call without floor control", "m=application"
    elif kind in ("adhoc", "prearranged", "chat"):
        if body.sdp and not body.floor:
            yield f"{_IWF} 4.2", "floor control (m=application) in a group call", _NONE
        if kind == "adhoc":
            yield from _criteria(body)
    else:
        yield (
            f"{_IWF} 4.4 and 6.3.3.5.0",
            "<session-type> private, adhoc, prearranged or chat",
            kind or _NONE,
        )
    for audio in body.media("audio"):
        names = [payload.name for payload in read_payloads(audio)]
        if "AMR-WB" not in names:
            yield "TS 26.179", "AMR-WB among the codecs offered", ", ".join(names) or _NONE


def _criteria(body: Body) -> Iterator[Breach]:
    text = body.value("call-participants-criterias")
    call_type = criteria.read(text).call_type
    if text is None:
        yield f"{_IWF} 6.3.3.5.2", "criteria in <call-participants-criterias>", _NONE
    elif call_type is None:
        yield f"{_IWF} 6.3.3.5.2", "FRMCS_CallType among the criteria", text
    elif call_type == criteria.REC:
        for name in filter(body.is_true, _EMERGENCY_INDICATORS):
            yield "FIS 4.3.6.1.5", "no emergency indicator on a REC", f"<{name}> true"


def _short_data(body: Body) -> Iterator[Breach]:
    table = f"{_IWF} table 6.2-3"
    signalling = find(body.parts, sds.SIGNALLING_TYPE)
    if body.info is None:
        yield table, "an mcdata-info body", _NONE
        return
    if signalling is None:
        yield "TS 24.282 9.2.2", "an mcdata-signalling part", _NONE
        return
    if any(is_closed(part) and part.data is signalling for part in body.parts):
        return
    if isinstance(sds.parse_signalling(signalling), sds.Notification):
        return
    if (kind := body.value("request-type")) != "one-to-one-sds":
        yield f"{_IWF} 4.5", "<request-type> one-to-one-sds", kind or _NONE
    if find(body.parts, sds.PAYLOAD_TYPE) is None:
        yield "TS 24.282 9.2.2", "an mcdata-payload part", _NONE
    if not body.value("mcdata-calling-user-id"):
        yield table, "the calling address in <mcdata-calling-user-id>", _NONE
    if not body.value("mcdata-request-uri") and len(body.recipients) != 1:
        yield table, "the called address in <mcdata-request-uri>", _NONE
