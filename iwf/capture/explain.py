"""What a SIP message means for interworking, as a list of details."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from iwf.base.net import host_port
from iwf.base.side import Side
from iwf.capture import text_words, user_data
from iwf.capture.bodies import Body
from iwf.capture.decrypt import CaptureKeys
from iwf.capture.events import Describe, Detail, aside, fact
from iwf.gsmr import uui
from iwf.gsmr.dialect import asserted_identity
from iwf.gsmr.settings import Sequences
from iwf.mapping import describe_number
from iwf.mapping.address import Address, fold
from iwf.mcx.wire import criteria
from iwf.media.agreement import MasterKey
from iwf.media.sdp.payloads import EVENTS, NOISE, read_payloads
from iwf.sip.errors import SipSyntaxError
from iwf.sip.headers import NameAddr, WarningValue, with_params
from iwf.sip.message import Request, Response
from iwf.sip.transport import is_ip_address

if TYPE_CHECKING:
    from iwf.config import Config

CONTROL = "Dispatcher"
_EMLPP = (
    "railway emergency",
    "control-command",
    "public emergency and group calls",
    "railway operation",
    "railway information",
)
_CATEGORIES = {  # TS 103 765-2 table A-1
    "101100": "emergency voice",
    "100200": "urgent driver to controller",
    "100201": "driver to controller",
    "100100": "default",
}
_Q850 = {
    1: "unallocated number",
    8: "pre-emption",
    9: "pre-emption, circuit reserved",
    16: "normal clearing",
    17: "user busy",
    18: "no user responding",
    19: "no answer",
    20: "subscriber absent",
    21: "call rejected",
    27: "destination out of order",
    28: "invalid number format",
    31: "normal, unspecified",
    34: "no circuit available",
    38: "network out of order",
    41: "temporary failure",
    42: "congestion",
    46: "precedence call blocked",
    47: "resource unavailable",
    57: "not authorised",
    88: "incompatible destination",
    102: "timer expired",
    127: "interworking",
}
_IDENTITIES = {
    "mcptt-request-uri": "Called",
    "mcdata-request-uri": "Called",
    "mcptt-calling-user-id": "Caller",
    "mcdata-calling-user-id": "Caller",
    "mcptt-called-party-id": "Connected",
    "mcptt-calling-group-id": "Group",
    "functional-alias-uri": "Functional alias",
    "called-functional-alias-uri": "Called alias",
}
_ELEMENTS = {
    "session-type": "Session type",
    "request-type": "Request type",
    "call-to-functional-alias-ind": "Call to an alias",
    "adhoc-alert-ind": "Alert",
    "adhoc-alert-ind-rcvd": "Alert received",
    "adhoc-grp-emg-alert-grp-ind": "In the alert's group",
    "broadcast-ind": "Broadcast",
}
_CRITERIA = {
    "calltype": "Call type",
    "listofadressedarea": "Areas",
    "useadressedarea": "Use the areas",
    "listofinitiatingarea": "Initiating areas",
}
_PLAIN_HEADERS = ("Privacy", "Answer-Mode", "Priv-Answer-Mode")
_ACTION = re.compile(rb"(?im)^action\s*=\s*([a-z]+)")
_SIGNAL = re.compile(rb"(?im)^signal\s*=\s*([0-9*#A-D])")


@dataclass(frozen=True)
class Vocabulary:
    """What a configuration adds to decoding. The defaults need none."""

    describe: Describe = describe_number
    sequences: Mapping[str, str] = field(default_factory=Sequences().model_dump)  # by action
    evs_library: str | None = None
    keys: tuple[MasterKey, ...] = ()  # provisioned for SRTP
    security: CaptureKeys = field(default_factory=CaptureKeys)

    @classmethod
    def of(cls, config: "Config") -> "Vocabulary":
        def describe(digits: str) -> str | None:
            return config.mapper.describe_number(f"sip:{digits}@-;user=gsmr") or describe_number(
                digits
            )

        sequences, keys = config.settings.gsmr.sequences.model_dump(), config.codecs.provisioned
        both = (keys.send, keys.receive) if keys and isinstance(keys.receive, MasterKey) else ()
        return cls(describe, sequences, config.codecs.evs_library, both, CaptureKeys.of(config))


def is_initial(message: Request | Response) -> bool:
    """Whether it starts a call or stands outside any."""
    return (
        isinstance(message, Request)
        and message.method in ("INVITE", "MESSAGE")
        and not message.to.tag
    )


def control_action(message: Request | Response) -> str | None:
    action = _ACTION.search(message.body) if message.cseq.method == "INFO" else None
    return action[1].decode().lower() if action else None


def explain(
    message: Request | Response, body: Body, side: Side | None, describe: Describe
) -> list[Detail]:
    def identity(label: str, uri: str) -> Detail:
        address = Address.parse(uri)
        eirene = address.user_parameter == "gsmr" or (side and not address.user_parameter)
        words = describe(address.user) if eirene and address.user.isdigit() else None
        host = "" if is_ip_address(address.host.strip("[]")) else address.host
        parameter = f";user={address.user_parameter}" if address.user_parameter else ""
        meaning = f"{fold(address.user)}@{host}{parameter}"
        return Detail(label, f"{uri} ({words})" if words else uri, meaning)

    details = [identity(label, uri) for label, uri in _addresses(message, body, side)]
    for name, text in body.info or ():
        if name.lower() in _IDENTITIES:
            details.append(identity(_IDENTITIES[name.lower()], text))
        else:
            details += _element(name, text)
    for payload in uui.payloads(message.lines("User-to-User")):
        details += (fact(*pair) for pair in user_data.details(payload, describe))
    details += _headers(message)
    if message.cseq.method == "MESSAGE":
        details += text_words.details(body)
    elif message.cseq.method == "INFO":
        if action := control_action(message):
            details.append(fact(CONTROL, action))
        elif signal := _SIGNAL.search(message.body):
            details.append(fact("Digit", signal[1].decode()))
    details += _media(body)
    return list(dict.fromkeys(details))


def _addresses(
    message: Request | Response, body: Body, side: Side | None
) -> Iterator[tuple[str, str]]:
    """TS 103 792 tables 6.2-2 and 6.2-3."""
    initial = is_initial(message)
    if side is Side.FRMCS:
        if isinstance(message, Request) and initial:
            yield "Service", message.uri
        yield from (("Called", uri) for uri in body.recipients)
    else:
        asserted = asserted_identity(message)
        if isinstance(message, Request) and initial:
            yield "Called", message.uri
            yield "Caller", asserted or message.from_.uri
            if asserted and Address.parse(asserted).user != Address.parse(message.from_.uri).user:
                yield "Additional caller", message.from_.uri
        elif asserted:
            yield "Connected", asserted
    for name, label in (("History-Info", "Diverted"), ("Refer-To", "Transfer to")):
        for item in message.items(name):
            try:
                uri = NameAddr.parse(item).uri.partition("?")[0]
            except SipSyntaxError:
                continue
            cause = with_params(uri)[1].get("cause")
            yield f"{label} with cause {cause}" if cause else label, uri


def _element(name: str, text: str) -> Iterator[Detail]:
    if name == "call-participants-criterias":
        for key, value in criteria.parse(text).items():
            meaning = ";".join(sorted(map(fold, value.split(";"))))
            yield Detail(_CRITERIA.get(key, f"Criterion {key}"), value, meaning)
    elif name == "user-requested-priority":
        words = _CATEGORIES.get(text)
        yield Detail("Priority", f"{text} ({words})" if words else text, text)
    elif name.endswith("-client-id"):
        yield aside("Client ID", text)
    else:
        meaning = {"1": "true", "0": "false"}.get(text, text) if "-ind" in name else text
        # An indicator that is false says what its absence says, but for the end of an alert.
        absent = meaning == "false" and "alert-ind" not in name
        yield Detail(_ELEMENTS.get(name, name), text, None if absent else meaning.lower())


def _headers(message: Request | Response) -> Iterator[Detail]:
    for value in message.items("Resource-Priority"):
        if match := re.fullmatch(r"(?i)q735\.([0-4])", value):
            yield fact("Priority", f"eMLPP {match[1]} ({_EMLPP[int(match[1])]})")
        else:
            yield fact("Resource-Priority", value.lower())
    for name in _PLAIN_HEADERS:
        if (text := message.get(name)) and text.lower() != "none":
            yield Detail(name, text, text.lower())
    for protocol, params in map(with_params, message.items("Reason")):
        cause, is_q850 = params.get("cause", ""), protocol.upper() == "Q.850"
        known = _Q850.get(int(cause)) if is_q850 and re.fullmatch("[0-9]{1,3}", cause) else None
        words = "; ".join(dict.fromkeys(filter(None, (known, params.get("text")))))
        meaning = f"{protocol.upper()} {cause}"
        # A call that ends with no reason given ends normally.
        normal = meaning == "Q.850 16"
        yield Detail(
            "Cause", f"{meaning} ({words})" if words else meaning, None if normal else meaning
        )
    for warning in filter(None, map(WarningValue.parse, message.items("Warning"))):
        coded = re.match(r"[0-9]{3}\b", warning.text)  # the codes of TS 24.379 4.4
        yield Detail("Warning", warning.text, coded[0] if coded else None)


def _media(body: Body) -> Iterator[Detail]:
    if body.sdp is None:
        return
    for media in body.media("audio"):
        payloads = read_payloads(media)
        names = dict.fromkeys(payload.name for payload in payloads)
        speech = sorted(name for name in names if name not in (EVENTS, NOISE))
        yield Detail("Codecs", ", ".join(names), ", ".join(speech))
        yield aside("Audio at", host_port((media.address or body.sdp.address or "", media.port)))
        if (direction := body.sdp.direction(media)) != "sendrecv":
            yield fact("Direction", direction.value)
        if "SAVP" in media.protocol.upper():
            yield fact("Encryption", "SRTP")
    if floor := body.floor:
        parameters = "; ".join(floor.by_format("fmtp").values())
        yield Detail("Floor control", parameters or "yes", "yes")
