"""MCData's protected payloads and authenticated payloads (TS 33.180 8.5.4 and 8.5.5)."""

from collections.abc import Callable
from typing import NamedTuple

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from iwf.keys.derive import Key, dpck
from iwf.keys.fault import KeyFault

PROTECTED, AUTHENTICATED = 0x40, 0x80  # bits 7 and 8 of the message type (TS 24.282 15.2.2)
_AES_128_GCM = _ECCSI = 1
_TAG, _SIGNATURE_LENGTH = 16, 129
# TS 33.180 numbers none of these elements. We write what openMCX does, and read any number.
_CIPHERTEXT, _ORIGINAL, _SIGNING_DATA, _UID, _KMS, _SIGNATURE = 0x78, 0x71, 0x72, 0x73, 0x74, 0x75


def is_protected(data: bytes) -> bool:
    """A signed one has to be unwrapped first."""
    return bool(data) and data[0] & (PROTECTED | AUTHENTICATED) == PROTECTED


def is_signed(data: bytes) -> bool:
    return bool(data) and bool(data[0] & AUTHENTICATED)


class _Reader:
    def __init__(self, data: bytes, name: str) -> None:
        self._data, self._name = data, name
        self.position = 0

    def take(self, count: int) -> bytes:
        self.position += count
        if self.position > len(self._data):
            raise KeyFault(f"the {self._name} payload is cut short")
        return self._data[self.position - count : self.position]

    def number(self, size: int) -> int:
        return int.from_bytes(self.take(size))

    def element(self, size: int) -> bytes:
        """The value of a TLV, whose length takes `size` octets."""
        self.take(1)
        return self.take(self.number(size))

    def end(self) -> None:
        if self.position != len(self._data):
            raise KeyFault(f"something follows the {self._name} payload")


def _element(iei: int, value: bytes, size: int = 2) -> bytes:
    if len(value) >> 8 * size:
        raise KeyFault(f"{len(value)} bytes are too many for an element of the payload")
    return bytes([iei]) + len(value).to_bytes(size) + value


class Protected(NamedTuple):
    """Table 8.5.4.1-1."""

    time: int  # seconds since 1970
    iv: bytes
    key_id: int
    header: bytes  # the associated data
    ciphertext: bytes
    i_message: bytes | None  # which some senders put here, and not in a body of its own

    @classmethod
    def parse(cls, data: bytes) -> "Protected":
        reader = _Reader(data, "protected")
        _, time, _, sequence, algorithm = map(reader.number, (1, 5, 4, 1, 1))
        if algorithm != _AES_128_GCM:
            raise KeyFault(f"payload algorithm {algorithm} is not DP_AES_128_GCM")
        if sequence:
            raise KeyFault("the protected payload is one of a series, which only files need")
        iv, key_id = reader.take(16), reader.number(4)
        header, ciphertext = data[: reader.position], reader.element(2)
        if len(ciphertext) < _TAG:
            raise KeyFault("the protected payload is cut short")
        i_message = reader.element(2) if reader.position < len(data) else None
        reader.end()
        return cls(time, iv, key_id, header, ciphertext, i_message)

    def open(self, key: Key) -> bytes:
        try:
            return AESGCM(dpck(key.secret, self.key_id)).decrypt(
                self.iv, self.ciphertext, self.header
            )
        except InvalidTag:
            why = f"the payload does not decrypt under key {self.key_id:08x}"
            raise KeyFault(f"{why}: it was altered, or the key differs from ours") from None


def protect(message: bytes, key: Key, now: float, iv: bytes, kind: int | None = None) -> bytes:
    """`kind` is the message type, for data that does not begin with one. `iv` has 16 bytes."""
    kind = (message[0] if kind is None else kind) & ~AUTHENTICATED | PROTECTED
    header = bytes([kind]) + int(now).to_bytes(5) + bytes(5) + bytes([_AES_128_GCM])
    header += iv + key.key_id.to_bytes(4)
    ciphertext = AESGCM(dpck(key.secret, key.key_id)).encrypt(iv, message, header)
    return header + _element(_CIPHERTEXT, ciphertext)


class Signed(NamedTuple):
    """Table 8.5.5-1."""

    original: bytes
    uid: bytes
    kms: str
    covered: bytes  # all but the signature's value
    signature: bytes

    @classmethod
    def parse(cls, data: bytes) -> "Signed":
        reader = _Reader(data, "signed")
        reader.take(1)
        original = reader.element(2)
        if (algorithm := reader.number(1)) != _ECCSI:
            raise KeyFault(f"signature algorithm {algorithm} is not ECCSI")
        signer = _Reader(reader.element(2), "signed")
        uid, kms = signer.element(1), signer.element(1).decode(errors="replace")
        signer.end()
        signature = reader.element(2)
        reader.end()
        if len(signature) != _SIGNATURE_LENGTH:
            raise KeyFault(f"the payload's signature has {len(signature)} bytes")
        return cls(original, uid, kms, data[:-_SIGNATURE_LENGTH], signature)


def sign(message: bytes, uid: bytes, kms: str, signature_of: Callable[[bytes], bytes]) -> bytes:
    signer = _element(_UID, uid, 1) + _element(_KMS, kms.encode(), 1)
    covered = bytes([message[0] | AUTHENTICATED]) + _element(_ORIGINAL, message)
    covered += bytes([_ECCSI]) + _element(_SIGNING_DATA, signer)
    covered += bytes([_SIGNATURE]) + _SIGNATURE_LENGTH.to_bytes(2)
    return covered + signature_of(covered)
