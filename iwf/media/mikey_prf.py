"""SRTP master keys from the key that a MIKEY message carried (RFC 3830 4.1, TS 33.180 7.4).

It is here because a worker derives a talker's key when that talker's first packet comes.
"""

import hmac
from enum import IntEnum

from iwf.media.agreement import MasterKey, TalkerKeys

SUITE = "AEAD_AES_128_GCM"
_TEK, _SALT = bytes.fromhex("2AD01C64"), bytes.fromhex("39A2C14B")  # RFC 3830 4.1.3
_KEY_LENGTH, _SALT_LENGTH = 16, 12


class CsId(IntEnum):
    """The crypto sessions of MCPTT (TS 33.180 E.1.3)."""

    INITIATOR = 0  # of a private call
    RECEIVER = 1
    GROUP = 4
    FLOOR = 6


def prf(key: bytes, label: bytes, length: int) -> bytes:
    """PRF-HMAC-SHA-256 (RFC 6043 6.1), for a key and a result of up to 32 bytes."""
    return hmac.digest(key, hmac.digest(key, label, "sha256") + label, "sha256")[:length]


def master_key(tgk: bytes, rand: bytes, csb_id: int, cs_id: int) -> bytes:
    """The master key followed by the master salt."""
    label = bytes([cs_id]) + csb_id.to_bytes(4) + rand
    return prf(tgk, _TEK + label, _KEY_LENGTH) + prf(tgk, _SALT + label, _SALT_LENGTH)


def talker_key(group: TalkerKeys, guk_id: int, *, roc: bool = False) -> MasterKey:
    material = master_key(group.gmk, group.rand, guk_id, CsId.GROUP)
    return MasterKey(SUITE, material, group.gmk_id.to_bytes(4) + guk_id.to_bytes(4), roc, True)
