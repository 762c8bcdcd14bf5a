"""The keys of TS 33.180, their identifiers (annex G), and what is derived from them (annex F)."""

import hashlib
import hmac
import secrets
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum

from iwf.media.agreement import MasterKey, TalkerKeys
from iwf.media.mikey_prf import SUITE, CsId, master_key, talker_key

__all__ = ["CsId", "Key", "Purpose", "dpck", "guk_id", "kdf", "uid"]

_RANDOM_PART = 0x0FFFFFFF  # of an identifier; the rest is its purpose tag


class Purpose(IntEnum):
    GMK = 0
    PCK = 1
    CSK = 2
    SPK = 3
    MKFC = 4
    MSCCK = 5
    MUSIK = 6


def _string(fc: int, parameters: tuple[bytes, ...]) -> bytes:
    return bytes([fc]) + b"".join(value + len(value).to_bytes(2) for value in parameters)


def kdf(key: bytes, fc: int, *parameters: bytes) -> bytes:
    """TS 33.220 B.2."""
    return hmac.digest(key, _string(fc, parameters), "sha256")


def uid(identity: str, kms_uri: str, period: int, offset: int, period_number: int) -> bytes:
    """The MIKEY-SAKKE UID in format 2 (F.2.1)."""
    numbers = (
        n.to_bytes(max(1, (n.bit_length() + 7) // 8)) for n in (period, offset, period_number)
    )
    parameters = (b"MIKEY-SAKKE-UID", identity.encode(), kms_uri.encode(), *numbers)
    return hashlib.sha256(_string(0, parameters)).digest()


def guk_id(gmk: bytes, gmk_id: int, user: str) -> int:
    """F.1.3. Given a GUK-ID instead, it returns the GMK-ID."""
    return gmk_id ^ (int.from_bytes(kdf(gmk, 0x50, user.encode())[-4:]) & _RANDOM_PART)


def dpck(key: bytes, key_id: int) -> bytes:
    """The key that encrypts MCData payloads (F.1.5)."""
    return kdf(key, 0x53, key_id.to_bytes(4))[-len(key) :]


def purpose_of(key_id: int) -> Purpose | None:
    return Purpose(tag) if (tag := key_id >> 28) < len(Purpose) else None


@dataclass(frozen=True)
class Key:
    """A PCK, GMK, CSK or SPK. A GMK's `key_id` is the GMK-ID."""

    key_id: int
    secret: bytes = field(repr=False)
    rand: bytes = field(repr=False)
    roc: bool = False  # each SRTP packet carries its rollover count (RFC 4771)

    @classmethod
    def new(
        cls, purpose: Purpose, random_bytes: Callable[[int], bytes] = secrets.token_bytes
    ) -> "Key":
        key_id = purpose << 28 | int.from_bytes(random_bytes(4)) & _RANDOM_PART
        return cls(key_id, random_bytes(16), random_bytes(16), purpose is Purpose.GMK)

    @property
    def purpose(self) -> Purpose | None:
        return purpose_of(self.key_id)

    def srtp(self, cs_id: int) -> MasterKey:
        material = master_key(self.secret, self.rand, self.key_id, cs_id)
        return MasterKey(SUITE, material, self.key_id.to_bytes(4), self.roc, True)

    def of_talker(self, user: str) -> MasterKey:
        return talker_key(self.of_talkers(), guk_id(self.secret, self.key_id, user), roc=self.roc)

    def of_talkers(self) -> TalkerKeys:
        return TalkerKeys(self.key_id, self.secret, self.rand)
