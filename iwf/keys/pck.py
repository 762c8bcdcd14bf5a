"""The SRTP keys of a private call (TS 33.180 7.4.1)."""

from iwf.keys.derive import CsId, Key
from iwf.media.agreement import Keys


def call_keys(key: Key, caller: bool) -> Keys:
    """For the end that sent the I_MESSAGE if `caller`, and else for the other."""
    first, second = key.srtp(CsId.INITIATOR), key.srtp(CsId.RECEIVER)
    return Keys(first, second) if caller else Keys(second, first)
