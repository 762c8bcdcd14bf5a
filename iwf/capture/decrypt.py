"""Explains a capture's I_MESSAGEs, and with keys lays open what TS 33.180 protects in it."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from iwf.capture.bodies import Body
from iwf.capture.events import Detail, aside
from iwf.capture.recent import Recent
from iwf.keys import group_documents, payload
from iwf.keys.derive import CsId, Key, Purpose
from iwf.keys.explain import Examined, examine
from iwf.keys.fault import KeyFault
from iwf.keys.ring import Keyring
from iwf.mcx.guard import HopKeys, reveal
from iwf.mcx.sds_security import MIKEY_TYPE
from iwf.mcx.wire import sds
from iwf.media.agreement import MasterKey, TalkerKeys
from iwf.media.sdp.protection import key_management
from iwf.sip.message import Message
from iwf.sip.multipart import Part

if TYPE_CHECKING:
    from iwf.config import Config

_SDS = {sds.SIGNALLING_TYPE: "Protected SDS signalling", sds.PAYLOAD_TYPE: "Protected SDS payload"}
_KEYED = (*_SDS, MIKEY_TYPE, group_documents.XCAP_DIFF)
_MOST_GMKS = 64


def is_closed(part: Part) -> bool:
    """A part of an SDS that is signed or encrypted. It is no fault that it cannot be read."""
    data = part.data
    return part.media_type in _SDS and (payload.is_signed(data) or payload.is_protected(data))


@dataclass(frozen=True)
class CaptureKeys:
    ring: Keyring | None = None
    hops: Sequence[HopKeys] = ()
    group_keys: Sequence[bytes] = ()  # I_MESSAGEs that were delivered beforehand
    members: Sequence[str] = ()  # to whom a GMK may be addressed

    @classmethod
    def of(cls, config: "Config") -> "CaptureKeys":
        keys, frmcs, hops = config.keys, config.settings.frmcs, []
        for border, spks in keys.provisioned.spks.items():
            psi = frmcs.psi_of(frmcs.borders[border]) if border else frmcs.psi
            hops.append(HopKeys.of(spks, psi.own, [psi.adhoc_call, psi.private_call, psi.sds]))
        return cls(
            keys.ring if keys.ring.certificates or keys.ring.master else None,
            hops,
            [transport.i_message for transport in keys.provisioned.group_keys],
            [network.gcrep_mcptt_id for network in config.mapper.networks],
        )

    def with_ring(self, more: Keyring) -> "CaptureKeys":
        ring = self.ring or Keyring()
        certificates, sets = {**more.certificates, **ring.certificates}, {**more.sets, **ring.sets}
        return replace(self, ring=Keyring(certificates, sets, ring.master))


class Unlocker:
    """No detail holds a key."""

    def __init__(self, keys: CaptureKeys) -> None:
        self._keys = keys
        self._examined: Recent[object, Examined] = Recent(1024)
        self._by_call: Recent[str, tuple[MasterKey, ...]] = Recent(8192)
        self._by_id: Recent[int, Key] = Recent(8192)
        self._gmks: dict[int, TalkerKeys] = {}
        self._floor = tuple(spk.srtp(CsId.FLOOR) for hop in keys.hops for spk in hop.spks)
        for spk in (spk for hop in keys.hops for spk in hop.spks):
            self._by_id[spk.key_id] = spk
        for data in keys.group_keys:
            list(self._explain(data, None, keys.members))

    def body_of(self, message: Message) -> tuple[Body, list[Detail]]:
        """The body with all laid open that the keys allow, and what there is to say of that."""
        details: list[Detail] = []
        if self._keys.hops and message.body:
            sealed = Body(message).parts
            opened = any(reveal(message, hop) for hop in self._keys.hops)
            if not opened:
                details.append(aside("Protected XML", "no SPK of the configuration opens it"))
            elif sealed != Body(message).parts:
                details.append(aside("Protected XML", "opened with the SPK"))
        body = Body(message)
        if not (b"key-mgmt" in message.body or any(p.media_type in _KEYED for p in body.parts)):
            return body, details
        sender = body.value("mcptt-calling-user-id") or body.value("mcdata-calling-user-id")
        called = body.value("mcptt-request-uri") or body.value("mcdata-request-uri")
        names = [name for name in (called, *body.recipients) if name and ":" in name]
        sender = sender if sender and ":" in sender else None  # else it is encrypted
        for media in body.media("audio"):
            if body.sdp and (data := key_management(body.sdp, media)) is not None:
                details += self._explain(data, sender, names, message.call_id)
        for part in body.parts:
            if part.media_type == MIKEY_TYPE:
                details += self._explain(part.data, sender, names)
            elif part.media_type == group_documents.XCAP_DIFF:
                with contextlib.suppress(KeyFault):
                    for transport in group_documents.read(part.data):
                        details += self._explain(transport.i_message, None, self._keys.members)
        body.parts = [self._opened(part, sender, names, details) for part in body.parts]
        return body, details

    def media_keys(self, call_id: str | None, kind: str) -> tuple[MasterKey | TalkerKeys, ...]:
        """Those that either end of an m= line may send with."""
        if kind != "audio":
            return self._floor
        return self._by_call.get(call_id or "") or tuple(self._gmks.values())

    def _explain(
        self, data: bytes, sender: str | None, names: Sequence[str], call_id: str | None = None
    ) -> Iterator[Detail]:
        if data and not data.strip(b"\0x \r\n\t\x0b\x0c"):
            yield aside("MIKEY", "blanked, as in the IWF's traces and evidence")
            return
        try:
            found = self._examine(data, sender, tuple(names))
        except KeyFault as fault:
            yield aside("MIKEY", f"cannot be read: {fault}")
            return
        yield from (aside(f"MIKEY {k}", v) for k, v in found.facts.items() if k != "RAND")
        if found.fault:
            yield aside("MIKEY", f"not opened: {found.fault}")
        if found.opened:
            yield aside("MIKEY", "opened")
            self._learn(found.opened.key, call_id)

    def _examine(self, data: bytes, sender: str | None, names: tuple[str, ...]) -> Examined:
        if (found := self._examined.get((data, sender, names))) is None:
            found = examine(data, self._keys.ring, sender, names)
            if found.fault and names == tuple(self._keys.members) and names:
                found = examine(data, self._keys.ring)  # for a member whose key set we hold
            self._examined[data, sender, names] = found
        return found

    def _learn(self, key: Key, call_id: str | None) -> None:
        self._by_id[key.key_id] = key
        if key.purpose is Purpose.GMK:
            self._gmks[key.key_id] = key.of_talkers()
            if len(self._gmks) > _MOST_GMKS:
                del self._gmks[next(iter(self._gmks))]
        elif call_id:
            both = key.srtp(CsId.INITIATOR), key.srtp(CsId.RECEIVER)
            known = self._by_call.get(call_id) or ()
            self._by_call[call_id] = tuple(dict.fromkeys((*both, *known)))[:8]

    def _opened(
        self, part: Part, sender: str | None, names: Sequence[str], details: list[Detail]
    ) -> Part:
        data = part.data
        if not is_closed(part):
            return part
        label, words = _SDS[part.media_type], []
        try:
            if payload.is_signed(data):
                data, words = payload.Signed.parse(data).original, ["signed"]
            if payload.is_protected(data):
                sealed = payload.Protected.parse(data)
                words.append(f"encrypted under key {sealed.key_id:08x}")
                details += (
                    self._explain(sealed.i_message, sender, names) if sealed.i_message else ()
                )
                key = self._by_id.get(sealed.key_id)
                data = sealed.open(key) if key else b""
                words.append("decrypted" if key else "which we do not hold")
        except KeyFault as fault:
            data, words = b"", [*words, f"not opened: {fault}"]
        details.append(aside(label, ", ".join(words)))
        return part._replace(data=data) if data else part
