"""Encrypts a call's keys for the store.

The key for that follows from a secret of the KMS, which every node that could take the call
over has anyway, and which is never in the store.
"""

import base64
import secrets

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from iwf.keys.derive import kdf
from iwf.keys.fault import KeyFault
from iwf.keys.ring import Keyring

_VERSION, _OWN_KMS = "1", "own"
_NONCE = 12


def _cipher(ring: Keyring, source: str) -> AESGCM:
    if source == _OWN_KMS:
        secret = ring.master.secret if ring.master else None
    else:
        secret = found.rsk if (found := ring.sets.get(bytes.fromhex(source))) else None
    if secret is None:
        raise KeyFault("we do not hold the KMS key under which the call's keys were stored")
    return AESGCM(kdf(secret, 0xF0, b"gsmr-frmcs-iwf stored keys"))


def seal(ring: Keyring, data: bytes, uid: bytes | None = None) -> str:
    """Under the key set with that UID if we have it. Raises KeyFault."""
    if uid not in ring.sets and not ring.master:
        if not ring.sets:
            raise KeyFault("we hold no KMS key under which to store a call's keys")
        uid = max(ring.sets, key=lambda each: (ring.sets[each].period, each))
    source = uid.hex() if uid and uid in ring.sets else _OWN_KMS
    sealed = (nonce := secrets.token_bytes(_NONCE)) + _cipher(ring, source).encrypt(
        nonce, data, b""
    )
    return f"{_VERSION}:{source}:{base64.b64encode(sealed).decode()}"


def unseal(ring: Keyring, text: str) -> bytes:
    """Raises KeyFault."""
    try:
        version, source, rest = text.split(":")
        if version != _VERSION:
            raise KeyFault("the call's keys are stored in another version's format")
        sealed = base64.b64decode(rest)
        return _cipher(ring, source).decrypt(sealed[:_NONCE], sealed[_NONCE:], b"")
    except (ValueError, InvalidTag):
        raise KeyFault("the call's stored keys are damaged, or under another KMS key") from None
