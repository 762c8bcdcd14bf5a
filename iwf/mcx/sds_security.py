"""End-to-end protection of one-to-one SDS under a PCK (TS 33.180 8, TS 24.282 6.6).

A first message carries its key. Later ones, in either direction, may only name it, so each key
is kept in the store, sealed, where other nodes and a later process find it.
"""

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

from iwf.base.steps import Step
from iwf.base.store import StoreFailure, Swap, pack, unpack
from iwf.keys import exchange, payload
from iwf.keys.derive import Key, Purpose
from iwf.keys.fault import KeyFault, Overloaded
from iwf.keys.service import Security
from iwf.mapping.address import Address
from iwf.mapping.tables import LOWEST_EMLPP
from iwf.mcx.guard import spk_in
from iwf.mcx.wire import sds
from iwf.sip.multipart import Part, find

MIKEY_TYPE = "application/mikey"
_BINARY = (sds.SIGNALLING_TYPE, sds.PAYLOAD_TYPE)
_VERSION = 1
_SKEW = 300.0  # seconds for which a sender's clock may be ahead

T = TypeVar("T")


class Unprotected(KeyFault):
    """A text lacks what the policy demands. That is no secret, so the sender is told."""


@dataclass
class Opened:
    """How a message was protected."""

    parts: list[Part] = field(default_factory=list, repr=False)
    key_id: int | None = None  # of the payload
    signed: bool = False
    # Those of the signalling part, which its reports get too.
    report_key: str | None = None
    report_signed: bool = False


def in_words(key_id: int | None, signed: bool) -> str:
    how = "in the clear" if key_id is None else f"encrypted under PCK {key_id:08x}"
    return f"In FRMCS the text is {how}{', and signed' if signed else ''}."


def _digest(*facts: object) -> str:
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:32]


def _pair(one: str, other: str) -> str:
    return f"textkey/{_digest(sorted(Address.parse(user).key for user in (one, other)))}"


def _seen(sealed: payload.Protected) -> str:
    return f"textseen/{_digest(sealed.header.hex())}"


async def _result(begin: Callable[[Callable[[T | KeyFault], None]], object]) -> T:
    outcome: T | KeyFault = await Step(begin)
    if isinstance(outcome, KeyFault):
        raise outcome
    return outcome


class SdsSecurity:
    """Its procedures raise KeyFault; Overloaded is for a sender that is to try again."""

    def __init__(self, security: Security) -> None:
        self._security = security
        self._settings = security.settings
        self._lifetime = security.settings.message_key_lifetime
        self._store = security.store

    # From FRMCS

    async def open(self, parts: Sequence[Part], sender: str | None, recipient: str) -> Opened:
        opened = Opened([part for part in parts if part.media_type not in _BINARY])
        i_message = find(parts, MIKEY_TYPE)
        for kind in _BINARY:
            if (data := find(parts, kind)) is None:
                continue
            if data[:1] >= bytes([payload.PROTECTED]) and not (sender and recipient):
                raise KeyFault("a protected SDS must name its sender and one recipient")
            if signed := payload.is_signed(data):
                data = await self._verified(payload.Signed.parse(data), sender or "")
            key = None
            if payload.is_protected(data):
                sealed = payload.Protected.parse(data)
                key = await self._key_of(sealed, i_message, sender or "", recipient)
                data = sealed.open(key)
                if kind == sds.PAYLOAD_TYPE:
                    await self._refuse_replay(sealed, opened.parts)
            pck = key.key_id if key and key.purpose is Purpose.PCK else None
            if kind == sds.PAYLOAD_TYPE:
                opened.key_id, opened.signed = pck, signed
            else:
                opened.report_key = f"{_pair(sender or '', recipient)}/{pck:08x}" if pck else None
                opened.report_signed = signed
            opened.parts.append(Part(kind, data))
        if self._settings.messages == "require" and find(parts, sds.PAYLOAD_TYPE) is not None:
            if opened.key_id is None:
                raise Unprotected("the SDS is not encrypted, and security.messages is require")
            if self._settings.sign_messages and not opened.signed:
                raise Unprotected("the SDS is not signed, and security.sign_messages is set")
        return opened

    async def _verified(self, signed: payload.Signed, sender: str) -> bytes:
        """The signature must be the sender's, whatever UID stands beside it."""
        ring, when = self._security.ring, self._security.clock.wall()
        if payload.is_protected(signed.original):  # it may be from the key period before
            self._check_age("payload", when := payload.Protected.parse(signed.original).time)
        proof = signed.covered, signed.signature
        job = partial(exchange.verify, ring, sender, *proof, when, signed.kms or None)
        await _result(partial(self._security.run, LOWEST_EMLPP, job))
        return signed.original

    async def _key_of(
        self, sealed: payload.Protected, i_message: bytes | None, sender: str, recipient: str
    ) -> Key:
        security, key_id = self._security, sealed.key_id
        if key_id >> 28 == Purpose.SPK:
            return spk_in(
                [s.key for each in security.provisioned.spks.values() for s in each], key_id
            )
        if key_id >> 28 != Purpose.PCK:
            raise KeyFault(f"key {key_id:08x} is no PCK, and only one-to-one SDS is interworked")
        self._check_age("payload", sealed.time)
        pair, i_message = _pair(sender, recipient), i_message or sealed.i_message
        fields = await self._read(f"{pair}/{key_id:08x}", needed=i_message is None)
        if fields and (i_message is None or fields["from"] == _digest(i_message.hex())):
            return Key(key_id, security.unseal(fields["key"]), b"")
        if i_message is None:
            raise KeyFault(f"PCK {key_id:08x} of {sender[:80]} is not known, or no longer")
        # The server may store a message and repeat it, so the age is checked here.
        found: exchange.Opened = await _result(
            partial(
                security.open,
                i_message,
                initiator=sender,
                responders=[recipient],
                level=LOWEST_EMLPP,
                fresh=False,
            )
        )
        self._check_age("I_MESSAGE", found.message.time)
        if found.key.key_id != key_id:
            raise KeyFault(f"the payload needs key {key_id:08x}, and {found.key.key_id:08x} came")
        self._keep(pair, found.key, i_message)
        return found.key

    def _check_age(self, what: str, time: float) -> None:
        age = self._security.clock.wall() - time
        if age > self._lifetime:
            raise KeyFault(f"the {what} is {age:.0f} s old, over security.message_key_lifetime")
        if age < -_SKEW:
            raise KeyFault(f"the {what} is dated {-age:.0f} s in the future")

    async def _refuse_replay(self, sealed: payload.Protected, parts: Sequence[Part]) -> None:
        """A repeat has its message's ID, and is passed on once. Under another it is a replay."""
        name = _seen(sealed)
        signalling = find(parts, sds.SIGNALLING_TYPE) or b""
        value = pack(_VERSION, {"message": _digest(sds.message_id_in(signalling).hex())})
        result: Swap | StoreFailure = await Step(
            lambda done: self._store.swap(name, None, value, self._lifetime + _SKEW, done)
        )
        if isinstance(result, Swap) and result.value != value:
            raise KeyFault("the payload has come before, in another message")

    async def _read(self, name: str, *, needed: bool) -> dict[str, Any] | None:
        found: str | StoreFailure | None = await Step(lambda done: self._store.get(name, done))
        if isinstance(found, StoreFailure) and needed:
            raise Overloaded("the store, which has the key, is unavailable")
        return None if isinstance(found, StoreFailure) else unpack(_VERSION, found)

    def _keep(self, pair: str, key: Key, i_message: bytes) -> None:
        fields = {"key": self._security.seal(key.secret), "from": _digest(i_message.hex())}
        self._store.put(f"{pair}/{key.key_id:08x}", pack(_VERSION, fields), self._lifetime)
        self._store.put(pair, pack(_VERSION, {}), self._lifetime)

    # Towards FRMCS

    async def is_due(self, sender: str, recipient: str) -> bool:
        """Under `accept`, a reply to a protected text is protected, and nothing else."""
        if self._settings.messages == "accept":
            return await self._read(_pair(sender, recipient), needed=True) is not None
        return self._settings.messages == "require"

    async def protect(self, data: bytes, sender: str, recipient: str) -> tuple[list[Part], str]:
        """The parts for a DATA PAYLOAD, and a sentence for the record.

        Each text has a key of its own, so none depends on what the recipient has kept.
        """
        security, key = self._security, Key.new(Purpose.PCK)
        i_message: bytes = await _result(
            partial(security.make, key, initiator=sender, responder=recipient, level=LOWEST_EMLPP)
        )
        self._keep(_pair(sender, recipient), key, i_message)
        data = self._sealed(data, key)
        # Both ends have the key, so our own text could be sent back to us as the other's.
        ours = _seen(payload.Protected.parse(data))
        self._store.put(ours, pack(_VERSION, {}), self._lifetime + _SKEW)
        if signed := self._settings.sign_messages:
            data = await self._signed(data, sender)
        parts = [Part(sds.PAYLOAD_TYPE, data), Part(MIKEY_TYPE, i_message)]
        return parts, in_words(key.key_id, signed)

    async def protect_report(self, data: bytes, sender: str, key: str | None, sign: bool) -> bytes:
        if key:
            if (fields := await self._read(key, needed=True)) is None:
                raise KeyFault("the key of the message has expired before its report")
            secret = self._security.unseal(fields["key"])
            data = self._sealed(data, Key(int(key[-8:], 16), secret, b""))
        return await self._signed(data, sender) if sign else data

    def _sealed(self, data: bytes, key: Key) -> bytes:
        security = self._security
        return payload.protect(data, key, security.clock.wall(), security.random_bytes(16))

    async def _signed(self, data: bytes, sender: str) -> bytes:
        ring, now = self._security.ring, self._security.clock.wall()

        def job() -> bytes:
            signer = ring.own(sender, now)
            signature_of = partial(exchange.sign, ring, sender, now=now)
            return payload.sign(data, signer.identifier, signer.certificate.uri, signature_of)

        signed: bytes = await _result(partial(self._security.run, LOWEST_EMLPP, job))
        return signed
