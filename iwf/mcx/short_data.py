"""One-to-one standalone SDS on IWF-2 (TS 24.282 9.2.2 and 12.2), as a participating function."""

import re
from dataclasses import dataclass, replace
from uuid import NAMESPACE_URL, UUID, uuid5

import structlog

from iwf.base.steps import Step
from iwf.keys.fault import KeyFault, Overloaded
from iwf.keys.service import Security
from iwf.legs.dialect import is_withheld, party_headers
from iwf.legs.events import Party
from iwf.legs.text import RETRY_AFTER, Disposition, Text, Verdict, text_parts, verdict_of
from iwf.mcx.sds_security import Opened, SdsSecurity, in_words
from iwf.mcx.settings import FrmcsSettings
from iwf.mcx.systems import System, Systems
from iwf.mcx.wire import resource_lists, sds
from iwf.mcx.wire.mcdatainfo import McdataInfo
from iwf.mcx.wire.sds import Notification, Requested, Signalling, Status
from iwf.sip.endpoint import Endpoint
from iwf.sip.errors import RequestError, SipSyntaxError
from iwf.sip.headers import WarningValue
from iwf.sip.message import Header, Request, Response
from iwf.sip.multipart import Content, Part, find, parts_of
from iwf.sip.requests import Envelope, OutgoingRequest
from iwf.sip.uri import Uri

log = structlog.get_logger()

ONE_TO_ONE = "one-to-one-sds"
_ICSI = "urn:urn-7:3gpp-service.ims.icsi.mcdata.sds"
SERVICE_HEADERS: tuple[Header, ...] = (
    ("Accept-Contact", "*;+g.3gpp.mcdata.sds;require;explicit"),
    ("Accept-Contact", f'*;+g.3gpp.icsi-ref="{_ICSI.replace(":", "%3A")}";require;explicit'),
    ("P-Asserted-Service", _ICSI),
)
_PEER = "the MCData server"
_CODED = re.compile(r"([0-9]{3})\b")
_STATUS_OF_WARNING = {
    141: 403,  # it is the sender who is unknown, which a 404 would deny
    145: 404,  # nobody holds the alias
    203: 413,
    204: 404,
    218: 413,
}
# UNDELIVERED is no failure report. With it a client asks its participating function to deliver
# the message again (12.2.1.1, and timer TDP1 in F.2.1). SDS cannot say that a message has failed.
_STATUS = {Disposition.DELIVERED: Status.DELIVERED, Disposition.READ: Status.READ}
_DISPOSITION = {
    **{status: disposition for disposition, status in _STATUS.items()},
    Status.DELIVERED_AND_READ: Disposition.READ,
}


@dataclass(frozen=True)
class Receipt:
    """What a notification about a received SDS has to repeat."""

    conversation: str
    message: str
    sender: str
    recipient: str
    controller: str | None
    key: str | None = None  # in the store, if the signalling part was under the users' own key
    signed: bool = False  # that part


@dataclass(frozen=True)
class SdsReceived:
    text: Text
    receipt: Receipt


@dataclass(frozen=True)
class NotificationReceived:
    message: UUID
    disposition: Disposition | None
    sender: str | None
    recipient: str | None
    status: Status


def is_mcdata(request: Request) -> bool:
    """Whether a MESSAGE from FRMCS is for the MCData service, whatever state its body is in."""
    names = ("P-Asserted-Service", "P-Preferred-Service", "Accept-Contact", "Content-Type")
    if any("mcdata" in line.lower() for name in names for line in request.lines(name)):
        return True
    return has_sds(request)


def has_sds(request: Request) -> bool:
    """A plain text may well quote a media type."""
    multipart = (request.get("Content-Type") or "").lower().lstrip().startswith("multipart/")
    return multipart and b"application/vnd.3gpp.mcdata-" in request.body.lower()


def parties_of(request: Request) -> tuple[str | None, str | None]:
    """The sender and the recipient, which a protected SDS needs for its key. Raises as `read`."""
    parts = text_parts(request)
    info = McdataInfo.read(parts) or McdataInfo()
    _require_one_to_one(info)
    named = [info.request_uri] if info.request_uri else resource_lists.read(parts)
    return info.calling_user_id, next(iter(named), None)


def _require_one_to_one(info: McdataInfo) -> None:
    kind = (info.request_type or ONE_TO_ONE).lower()
    if "group" in kind or info.calling_group_id:
        raise RequestError(403, "100 group SDS is not interworked, only one-to-one SDS")
    if kind != ONE_TO_ONE:
        raise RequestError(403, f"100 request type {kind[:30]} is not interworked")


def read(
    request: Request, opened: Opened | None = None, *, in_call: bool = False
) -> SdsReceived | NotificationReceived:
    """Within a call it need not name the parties. Raises RequestError or SipSyntaxError."""
    parts = opened.parts if opened else text_parts(request)
    info, binary = McdataInfo.read(parts), find(parts, sds.SIGNALLING_TYPE)
    if info is None and in_call:
        info = McdataInfo()
    if info is None:
        raise RequestError(403, "199 the MESSAGE has no mcdata-info part")
    _require_one_to_one(info)
    if binary is None:
        raise RequestError(403, "199 the MESSAGE has no mcdata-signalling part")
    signalling = sds.parse_signalling(binary)
    targets = [info.request_uri] if info.request_uri else resource_lists.read(parts)
    if isinstance(signalling, Notification):
        disposition, target = _DISPOSITION.get(signalling.status), next(iter(targets), None)
        return NotificationReceived(
            signalling.message, disposition, info.calling_user_id, target, signalling.status
        )
    payload = find(parts, sds.PAYLOAD_TYPE)
    if payload is None:
        raise RequestError(403, "199 the MESSAGE has no mcdata-payload part")
    if in_call and not targets:
        targets = [""]
    if len(targets) != 1:
        raise RequestError(403, "204 the SDS does not name exactly one recipient")
    wanted = set()
    if (in_call or info.calling_user_id) and signalling.requested:
        wanted.add(Disposition.FAILED)  # for our record alone
        if Requested.DELIVERY in signalling.requested:
            wanted.add(Disposition.DELIVERED)
        if Requested.READ in signalling.requested:
            wanted.add(Disposition.READ)
    user_data = tuple(request.lines("User-to-User"))
    sender = Party(
        info.calling_user_id, info.functional_alias, False, user_data, is_withheld(request)
    )
    text = Text(
        targets[0],
        sender,
        sds.read_text(payload),
        frozenset(wanted),
        signalling.time,
        info.call_to_alias_ind,
        request.max_forwards - 1,
    )
    ids = signalling.conversation.hex, signalling.message.hex
    receipt = Receipt(*ids, sender.address or "", targets[0], _psi(info))
    if opened:
        receipt = replace(receipt, key=opened.report_key, signed=opened.report_signed)
    return SdsReceived(text, receipt)


def _psi(info: McdataInfo) -> str | None:
    try:
        Uri.parse(info.controller_psi or "")
    except SipSyntaxError:
        return None
    return info.controller_psi


class ShortData:
    """Sends one SDS or one notification. `call_id` and `holder` tell afterwards where it went."""

    def __init__(
        self,
        endpoint: Endpoint,
        settings: FrmcsSettings,
        iwf_domain: str,
        security: Security | None,
    ) -> None:
        self.protection: list[str] = []  # sentences for the record
        self.call_id: str | None = None
        self.holder: str | None = None  # who had the alias that the SDS was for
        self._endpoint = endpoint
        on = security is not None and security.settings.messages != "off"
        self._security = SdsSecurity(security) if security and on else None
        self._systems = Systems(endpoint, settings)
        self._anonymous = settings.anonymous_id or f"sip:anonymous@{iwf_domain}"

    async def send(self, text: Text, message: UUID, sent_at: float) -> Verdict:
        try:
            return await self._send(text, message, sent_at)
        except KeyFault as fault:
            return self._unprotected("text", fault)

    def _unprotected(self, what: str, fault: KeyFault) -> Verdict:
        """What cannot be protected is not sent."""
        log.error(f"{what} not protected", why=str(fault))
        self.protection[:] = [f"The {what} was not sent, as it cannot be protected: {fault}."]
        if isinstance(fault, Overloaded):
            return Verdict(500, f"the {what} cannot be protected just now", retry_after=RETRY_AFTER)
        return Verdict(488, f"the {what} cannot be protected")

    async def _payload(self, text: str, sender: str, recipient: str) -> list[Part]:
        data, security = sds.write_text(text), self._security
        if security and await security.is_due(sender, recipient):
            parts, how = await security.protect(data, sender, recipient)
            self.protection[:] = [how]
            return parts
        self.protection[:] = [in_words(None, False)] if security else []
        return [Part(sds.PAYLOAD_TYPE, data)]

    async def _send(self, text: Text, message: UUID, sent_at: float) -> Verdict:
        sender = text.sender
        hidden = sender.withheld or not sender.address
        info = McdataInfo(
            ONE_TO_ONE,
            text.recipient,  # TS 103 792 table 6.2-3; TS 24.282 reads the resource list
            self._anonymous if hidden else sender.address,
            functional_alias=None if sender.withheld else sender.function,
            call_to_alias_ind=text.to_alias,
        )
        # SMS has no conversations, so all that one party writes to another is one.
        conversation = uuid5(NAMESPACE_URL, f"{info.calling_user_id} {text.recipient}")
        requested = Requested.READ if Disposition.READ in text.wanted else Requested.NOTHING
        if text.wanted - {Disposition.READ}:
            requested |= Requested.DELIVERY
        signalling = Signalling(int(sent_at), conversation, message, requested)

        async def attempt(info: McdataInfo, target: str) -> Response:
            payload = await self._payload(text.body, info.calling_user_id or "", target)
            binary = [Part(sds.SIGNALLING_TYPE, bytes(signalling)), *payload]
            parts = [info.part(), resource_lists.write(target), *binary]
            content = Content(party_headers(sender), parts)
            system = self._systems.mcdata(target)
            return await self._request(system, system.psi.sds, content, text.hops_left)

        response = await attempt(info, text.recipient)
        if response.status == 300 and text.to_alias:
            self.holder = _holder(response)
            if not self.holder:
                return Verdict(404, f"{_PEER} named no holder of the alias", far_status=300)
            info = replace(
                info, request_uri=self.holder, called_alias=text.recipient, call_to_alias_ind=False
            )
            response = await attempt(info, self.holder)
        return _verdict(response)

    async def notify(self, receipt: Receipt, disposition: Disposition, hops_left: int) -> Verdict:
        ids = UUID(receipt.conversation), UUID(receipt.message)
        notification = Notification(_STATUS[disposition], int(self._endpoint.clock.wall()), *ids)
        info = McdataInfo(request_uri=receipt.sender, calling_user_id=receipt.recipient)
        data, key, signed = bytes(notification), receipt.key, receipt.signed
        try:
            if self._security and (key or signed):
                data = await self._security.protect_report(data, receipt.recipient, key, signed)
        except KeyFault as fault:
            return self._unprotected("report", fault)
        parts = [info.part(), resource_lists.write(receipt.sender), Part(sds.SIGNALLING_TYPE, data)]
        system = self._systems.mcdata(receipt.controller, receipt.sender)
        psi = receipt.controller or system.psi.sds
        return _verdict(await self._request(system, psi, Content((), parts), hops_left))

    def _request(
        self, system: System, psi: str, content: Content, hops_left: int
    ) -> Step[Response]:
        own = system.psi.own
        headers = [*SERVICE_HEADERS, ("P-Asserted-Identity", f"<{own}>"), *content.headers]
        envelope = Envelope(system.peer_list, psi, own, hops_left).begin(self._endpoint)
        self.call_id = envelope.call_id
        content = Content(headers, content.parts)
        return Step(
            lambda done: OutgoingRequest(self._endpoint, "MESSAGE", envelope, content, done)
        )


def _holder(response: Response) -> str | None:
    """The 300 names the alias's holder in its body; its Contact is not the target."""
    try:
        info = McdataInfo.read(parts_of(response))
    except (SipSyntaxError, RequestError):
        return None
    return info.request_uri if info else None


def _verdict(response: Response) -> Verdict:
    verdict = verdict_of(response, _PEER)
    warnings = filter(None, map(WarningValue.parse, response.items("Warning")))
    coded = next(filter(None, (_CODED.match(warning.text) for warning in warnings)), None)
    if coded is None or verdict.accepted:
        return verdict
    status = verdict.status if verdict.temporary else _STATUS_OF_WARNING.get(int(coded[1]))
    why = f"{verdict.why} with warning {coded[1]}"
    return replace(verdict, status=status or verdict.status, why=why)
