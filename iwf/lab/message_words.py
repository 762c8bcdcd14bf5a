"""What a MESSAGE is, in a few words for a ladder."""

from iwf.gsmr.text import instant_message, rp, tpdu
from iwf.gsmr.text.imdn import Imdn
from iwf.keys import payload
from iwf.mapping.address import Address
from iwf.mcx import short_data
from iwf.mcx.dialect import info_of
from iwf.mcx.redirection import read_redirect
from iwf.mcx.short_data import SdsReceived
from iwf.mcx.wire import sds
from iwf.sip.errors import RequestError, SipSyntaxError
from iwf.sip.message import Request
from iwf.sip.multipart import find, parts_of


def describe_message(request: Request) -> str | None:
    try:
        return _mcdata(request) if short_data.is_mcdata(request) else _other(request)
    except (RequestError, SipSyntaxError):
        return "MCData" if short_data.is_mcdata(request) else None


def _mcdata(request: Request) -> str:
    if (find(parts_of(request), sds.PAYLOAD_TYPE) or b"") >= bytes([payload.PROTECTED]):
        return f"protected SDS to {Address.parse(short_data.parties_of(request)[1] or '').user}"
    received = short_data.read(request)
    if isinstance(received, SdsReceived):
        return f"SDS to {Address.parse(received.text.recipient).user}"
    return f"SDS notification {received.disposition or ''}"


def _other(request: Request) -> str:
    info = info_of(request)
    if redirect := read_redirect(request, info):
        verb = "forward" if redirect.diversion else "transfer"
        return f"{verb} to {Address.parse(redirect.target).user}"
    if info.response_type:
        return f"outcome {info.forwarding_outcome or info.transfer_outcome}"
    body = instant_message.body_of(request)
    if body.media_type == rp.CONTENT_TYPE:
        return _sms(rp.parse(body.data))
    received = instant_message.read(request, body, 0)
    if isinstance(received, Imdn):
        return f"IMDN {received.disposition or ''}"
    return f"text to {Address.parse(request.uri).user}"


def _sms(relay: rp.Data | rp.Answer) -> str:
    if isinstance(relay, rp.Answer):
        return "RP-ACK" if relay.cause is None else f"RP-ERROR {relay.cause}"
    pdu = tpdu.parse(relay.tpdu, to_mobile=relay.to_mobile)
    if isinstance(pdu, tpdu.StatusReport):
        return "SMS status report"
    place = pdu.data.concatenation
    return f"SMS part {place.position} of {place.total}" if place else "SMS"
