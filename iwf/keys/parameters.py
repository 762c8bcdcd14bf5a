"""The key parameters that an I_MESSAGE may carry beside its key (TS 33.180 E.6)."""

from dataclasses import dataclass

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from iwf.keys.derive import Purpose, dpck
from iwf.keys.fault import KeyFault, Malformed
from iwf.keys.mikey import Reader, counted

_PROTECTED = 0x40  # in an MCData message's type
_PAYLOAD = _PROTECTED | 3
_AES_128_GCM = 1
_HEAD, _IV = 32, slice(12, 28)  # of an MCData protected payload (8.5.4.1)
_NOT_REVOKED = 1
_WITH_GROUPS = (Purpose.GMK, Purpose.MKFC, Purpose.MUSIK)
_GROUP_ID = 0x23


@dataclass(frozen=True)
class KeyParameters:
    revoked: bool = False
    activation: int | None = None  # seconds since 1970
    expiry: int | None = None
    text: str = ""
    groups: tuple[str, ...] = ()

    @classmethod
    def read(cls, data: bytes, key: bytes, csb_id: int) -> "KeyParameters":
        """From the general extension. Raises KeyFault."""
        if data and not data[0] & _PROTECTED:
            # The earlier format, which is kept for IWFs, is in the clear. It counts the key
            # types from 1, and its other fields are not to be relied on.
            return cls()
        reader = Reader(_decrypted(data, key, csb_id), "the key parameters")
        purpose, status = reader.number(), reader.number(4)
        activation, expiry = reader.number(5), reader.number(5)
        text, groups = reader.counted().decode(errors="replace"), []
        if purpose in _WITH_GROUPS and reader.left and (listed := reader.counted()):
            names = Reader(listed, "the list of group IDs")
            for _ in range(names.number()):
                names.take(1)
                groups.append(names.counted().decode(errors="replace"))
        revoked = not status & _NOT_REVOKED
        return cls(revoked, activation or None, expiry or None, text, tuple(groups))

    def write(self, purpose: Purpose, key: bytes, csb_id: int, now: float, iv: bytes) -> bytes:
        times = b"".join((time or 0).to_bytes(5) for time in (self.activation, self.expiry))
        status = 0 if self.revoked else _NOT_REVOKED
        plain = bytes([purpose]) + status.to_bytes(4) + times + counted(self.text.encode())
        if purpose in _WITH_GROUPS:
            names = (bytes([_GROUP_ID]) + counted(group.encode()) for group in self.groups)
            plain += counted(bytes([len(self.groups)]) + b"".join(names))
        head = bytes([_PAYLOAD]) + int(now).to_bytes(5) + bytes(5) + bytes([_AES_128_GCM])
        head += iv + csb_id.to_bytes(4)
        return head + b"\0" + counted(AESGCM(dpck(key, csb_id)).encrypt(iv, plain, head))


def _decrypted(data: bytes, key: bytes, csb_id: int) -> bytes:
    if len(data) < _HEAD + 3 + 16:
        raise Malformed("the key parameters are cut short")
    head = data[:_HEAD]
    try:
        plain = AESGCM(dpck(key, csb_id)).decrypt(head[_IV], data[_HEAD + 3 :], head)
    except InvalidTag:
        raise KeyFault("the key parameters cannot be decrypted with the message's key") from None
    # Some wrap them in one more element, whose type is no key's.
    wrapped = len(plain) > 3 and plain[0] >= len(Purpose)
    return plain[3:] if wrapped and int.from_bytes(plain[1:3]) == len(plain) - 3 else plain
