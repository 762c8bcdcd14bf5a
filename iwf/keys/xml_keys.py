"""The keys that protect XML on one hop, derived from the SPK (TS 33.180 9.3.3 and F.1.4)."""

import base64
import binascii
from collections.abc import Sequence
from dataclasses import dataclass, field

from iwf.keys.derive import Key, kdf
from iwf.keys.fault import KeyFault

_CONFIDENTIALITY, _INTEGRITY = 0x51, 0x52


@dataclass(frozen=True)
class XmlKey:
    """What one sender uses under one SPK."""

    key_id: int
    cipher: bytes = field(repr=False)
    integrity: bytes = field(repr=False)

    @classmethod
    def of(cls, spk: Key, sender: str) -> "XmlKey":
        inputs = sender.encode(), spk.key_id.to_bytes(4)
        cipher, integrity = (kdf(spk.secret, fc, *inputs) for fc in (_CONFIDENTIALITY, _INTEGRITY))
        return cls(spk.key_id, cipher[-16:], integrity[-16:])

    @property
    def name(self) -> str:
        return to_base64(self.key_id.to_bytes(4))


def named(keys: Sequence[XmlKey], name: str | None) -> list[XmlKey]:
    """One for each identity that the sender may have used. Raises KeyFault if there is none."""
    key_id = None if name is None else from_base64(name, "the key's name")
    found = [key for key in keys if key_id in (None, key.key_id.to_bytes(4))]
    if not found:
        raise KeyFault(f"no SPK for this peer has the ID {(key_id or b'')[:8].hex() or 'none'}")
    return found


def to_base64(data: bytes) -> str:
    return base64.b64encode(data).decode()


def from_base64(text: str | None, what: str) -> bytes:
    try:
        return base64.b64decode("".join((text or "").split()), validate=True)
    except (binascii.Error, ValueError):
        raise KeyFault(f"{what} is not base64") from None
