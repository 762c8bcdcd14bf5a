"""Protects the bodies of all SIP messages between us and the MC servers (TS 24.379 6.6.1).

It stands in the endpoint, so no procedure can send a body past it or read one before it.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

import structlog

from iwf.keys import group_documents, payload, xml_cipher, xml_signature
from iwf.keys.derive import Key, Purpose
from iwf.keys.fault import KeyFault
from iwf.keys.group_files import Spk
from iwf.keys.group_settings import Protection
from iwf.keys.service import Security
from iwf.keys.xml_keys import XmlKey
from iwf.mcx.settings import FrmcsSettings
from iwf.mcx.wire import location, mcdatainfo, mcpttinfo, presence, resource_lists, sds
from iwf.sip.borders import HOME
from iwf.sip.endpoint import Endpoint
from iwf.sip.errors import RequestError, SipSyntaxError
from iwf.sip.message import Message, Request
from iwf.sip.multipart import Part, parts_of
from iwf.sip.transport import Hop

log = structlog.get_logger()

ALARM = "signalling protection"
NOT_INTACT = "139 integrity protection check failed"
NOT_DECRYPTED = "140 unable to decrypt XML content"
_ROOTS = {
    **dict.fromkeys(mcpttinfo.CONTENT_TYPES, "mcpttinfo"),
    mcdatainfo.CONTENT_TYPE: "mcdatainfo",
    resource_lists.CONTENT_TYPE: "resource-lists",
    location.CONTENT_TYPE: "location-info",
    presence.PIDF: "presence",
    group_documents.XCAP_DIFF: "xcap-diff",
}
# A refusal of these would leave a call standing, and their bodies decide nothing.
_NEVER_REFUSED = ("ACK", "BYE", "CANCEL", "PRACK")


class HopKeys(NamedTuple):
    """The keys between two servers. The first SPK is for sending."""

    spks: list[Key]
    ours: XmlKey
    theirs: list[XmlKey]

    @classmethod
    def of(cls, spks: Sequence[Spk], own: str, peers: Sequence[str]) -> "HopKeys":
        """`own` and `peers` are the identities for which the key file names no others."""
        theirs = [XmlKey.of(s.key, peer) for s in spks for peer in s.peer_identities or peers]
        ours = XmlKey.of(spks[0].key, spks[0].own_identity or own)
        return cls([spk.key for spk in spks], ours, list(dict.fromkeys(theirs)))


_Server = tuple[str, bool]  # a system, and whether it is its MCData server


def _server(border: str, parts: Sequence[Part]) -> _Server:
    return border, any("mcdata" in part.media_type for part in parts)


class _Fault(Exception):
    def __init__(self, told: str, why: object) -> None:
        self.told, self.why = told, str(why)


class Guard:
    """`demanded` is wanted of every system. Beyond that, we protect as each server does."""

    def __init__(
        self,
        endpoint: Endpoint,
        keys: Mapping[str, HopKeys],
        demanded: Collection[Protection],
        set_alarm: Callable[[str, str | None], None],
        random: xml_cipher.Random,
    ) -> None:
        self.demanded = frozenset(demanded)
        self.always = self.demanded  # what we send, whatever the peer does
        self._endpoint = endpoint
        self.keys = keys
        self._set_alarm = set_alarm
        self._random = random
        before = endpoint.guard if isinstance(endpoint.guard, Guard) else None
        self._theirs: dict[_Server, set[Protection]] = before._theirs if before else {}
        self._failing: set[str] = before._failing if before else set()

    def seal(self, parts: Sequence[Part], hop: Hop) -> Sequence[Part]:
        border = border_of(self._endpoint, hop)
        theirs = self._theirs.get(_server(border, parts), ())
        wanted, keys = self.always.union(theirs), self.keys.get(border)
        if not (wanted and keys):  # with `require`, the configuration has a key for each system
            return parts
        parts = [self._encrypted(part, keys, wanted) for part in parts]
        if "integrity" not in wanted:
            return parts
        signed: dict[str, bytes] = {}
        for index, part in enumerate(parts):
            if part.media_type in _ROOTS:
                signed[name := f"{self._endpoint.new_id()}@{self._endpoint.agent}"] = part.data
                parts[index] = part._replace(headers=(*part.headers, ("Content-ID", f"<{name}>")))
        if signed:
            parts.append(Part(xml_signature.CONTENT_TYPE, xml_signature.sign(signed, keys.ours)))
        return parts

    def _encrypted(self, part: Part, keys: HopKeys, wanted: Collection[Protection]) -> Part:
        kind, data = part.media_type, part.data
        if kind in _ROOTS and "confidentiality" in wanted:
            data = xml_cipher.encrypt(data, _ROOTS[kind], keys.ours, self._random)
        elif kind == sds.SIGNALLING_TYPE and "sds" in wanted and not data[0] & payload.PROTECTED:
            now = self._endpoint.clock.wall()
            data = payload.protect(data, keys.spks[0], now, self._random(16))
        return part._replace(data=data)

    def open(self, message: Message, source: Hop) -> RequestError | None:
        """Leaves only what can be trusted among the message's parts, and that in the clear."""
        try:
            parts = parts_of(message)
        except SipSyntaxError:
            return None  # whoever reads it finds the same
        if not any(map(_is_guarded, parts)):
            return None
        border = border_of(self._endpoint, source)
        opening = _Opening(self.keys.get(border), self.demanded, message.call_id)
        try:
            message.parts = tuple(opening.run(parts))
        except _Fault as fault:
            message.parts = tuple(part for part in parts if not _is_guarded(part))
            refused = isinstance(message, Request) and message.method not in _NEVER_REFUSED
            event = "protected body refused" if refused else "protected body ignored"
            log.warning(event, call_id=message.call_id, source=str(source), why=fault.why)
            if border not in self._failing:
                self._failing.add(border)
                self._set_alarm(ALARM, f"a body from {source} failed: {fault.why}")
            return RequestError(403, fault.told) if refused else None
        if border in self._failing and opening.seen:
            self._failing.remove(border)
            if not self._failing:
                self._set_alarm(ALARM, None)
        self._follow(_server(border, parts), opening.seen, source)
        return None

    def _follow(self, server: _Server, seen: Mapping[Protection, bool], source: Hop) -> None:
        theirs = self._theirs.setdefault(server, set())
        for protection, present in seen.items():
            if present != (protection in theirs) and protection not in self.demanded:
                theirs ^= {protection}
                event = "peer protects signalling" if present else "peer's signalling unprotected"
                (log.info if present else log.warning)(event, peer=str(source), what=protection)


def reveal(message: Message, keys: HopKeys) -> bool:
    """For one who only watches the hop, in either direction. Tells whether it could be opened."""
    both = keys._replace(theirs=[keys.ours, *keys.theirs])
    try:
        message.parts = tuple(_Opening(both, (), message.call_id).run(parts_of(message)))
    except (_Fault, SipSyntaxError):
        return False
    return True


def _is_guarded(part: Part) -> bool:
    kind = part.media_type
    return kind in _ROOTS or kind in (sds.SIGNALLING_TYPE, xml_signature.CONTENT_TYPE)


def _content_id(part: Part) -> str | None:
    return next((value.strip("<> ") for name, value in part.headers if name == "Content-ID"), None)


class _Opening:
    """Of one message: integrity first, and then confidentiality (6.6.1.4)."""

    def __init__(self, keys: HopKeys | None, demanded: Collection[Protection], call: str) -> None:
        self.seen: dict[Protection, bool] = {}  # as far as this message shows
        self._spks, self._keys = (keys.spks, keys.theirs) if keys else ([], [])
        self._demanded = demanded
        self._call_id = call

    def run(self, parts: Sequence[Part]) -> list[Part]:
        signed, opened = self._signed(parts), []
        for part in parts:
            try:
                if part.media_type in _ROOTS:
                    opened.append(self._xml(part, _content_id(part) in signed))
                elif part.media_type == sds.SIGNALLING_TYPE:
                    opened.append(self._signalling(part))
                elif part.media_type != xml_signature.CONTENT_TYPE:
                    opened.append(part)
            except _Fault as fault:
                if part.media_type != location.CONTENT_TYPE:  # no reason to refuse an emergency
                    raise
                log.warning("location not read", call_id=self._call_id, why=fault.why)
        return opened

    def _signed(self, parts: Sequence[Part]) -> set[str]:
        documents = [part.data for part in parts if part.media_type == xml_signature.CONTENT_TYPE]
        named = [(name, part.data) for part in parts if (name := _content_id(part)) is not None]
        if documents and (len(documents) > 1 or len(dict(named)) < len(named)):
            raise _Fault(NOT_INTACT, "two parts have one Content-ID, or hold signatures")
        try:
            return (
                xml_signature.verify(documents[0], dict(named), self._keys) if documents else set()
            )
        except KeyFault as fault:
            raise _Fault(NOT_INTACT, fault) from None

    def _xml(self, part: Part, signed: bool) -> Part:
        root = _ROOTS[part.media_type]
        if root == "xcap-diff":  # its keys have signatures of their own
            return part
        self._note("integrity", signed, NOT_INTACT, f"the {root} body is not signed", root)
        try:
            data, encrypted, exposed = xml_cipher.decrypt(part.data, root, self._keys)
        except KeyFault as fault:
            raise _Fault(NOT_DECRYPTED, fault) from None
        except SipSyntaxError:
            return part  # for its reader to refuse
        if encrypted or exposed:
            why = f"{exposed} is in the clear"
            self._note("confidentiality", not exposed, NOT_DECRYPTED, why, root)
        return part._replace(data=data)

    def _signalling(self, part: Part) -> Part:
        """One that is signed, or is under the users' own key, is left to the reader of the SDS."""
        protected = part.data[:1] != b"" and bool(part.data[0] & payload.PROTECTED)
        if not payload.is_protected(part.data):
            why = "the signalling part of the SDS is in the clear"
            self._note("sds", protected, NOT_DECRYPTED, why, "")
            return part
        try:
            sealed = payload.Protected.parse(part.data)
            if sealed.key_id >> 28 != Purpose.SPK:
                return part
            self.seen["sds"] = True
            return part._replace(data=sealed.open(spk_in(self._spks, sealed.key_id)))
        except KeyFault as fault:
            raise _Fault(NOT_DECRYPTED, fault) from None

    def _note(self, what: Protection, present: bool, told: str, why: str, root: str) -> None:
        if not present and what in self._demanded:
            raise _Fault(told, f"{why}, and security.signalling is require")
        if root != "location-info":  # which a server may pass on as the client wrote it
            self.seen[what] = present


def spk_in(spks: Sequence[Key], key_id: int) -> Key:
    for spk in spks:
        if spk.key_id == key_id:
            return spk
    raise KeyFault(f"no SPK for this peer has the ID {key_id:08x}")


def border_of(endpoint: Endpoint, hop: Hop) -> str:
    """Where systems share the address, the home system, else the first by name."""
    return min(endpoint.peers.borders_of(hop), default=HOME) if endpoint.peers.borders else HOME


def guard_for(endpoint: Endpoint, settings: FrmcsSettings, security: Security) -> Guard | None:
    policy = security.settings.signalling
    if policy == "off":
        security.set_alarm(ALARM, None)
        return None
    keys = {}
    for border, spks in security.provisioned.spks.items():
        psi = settings.psi_of(settings.borders[border]) if border else settings.psi
        keys[border] = HopKeys.of(spks, psi.own, [psi.adhoc_call, psi.private_call, psi.sds])
    demanded = security.settings.signalling_protection if policy == "require" else ()
    return Guard(endpoint, keys, demanded, security.set_alarm, security.random_bytes)
