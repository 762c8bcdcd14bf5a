"""SRTP master keys: exchanged in SDP (SDES, RFC 4568) or provisioned in a file."""

import base64
import re
from typing import Literal, NamedTuple, Self

from pydantic import Field, model_validator

from iwf.base.settings import Section
from iwf.media.agreement import Keys, MasterKey
from iwf.media.settings import SrtpSuite

# Bytes of key and salt: RFC 7714 14.1, RFC 4568 6.2.1.
KEY_LENGTHS = {"AEAD_AES_128_GCM": 28, "AES_CM_128_HMAC_SHA1_80": 30}

_CRYPTO = re.compile(
    r"([0-9]{1,9})\s+(\w+)\s+inline:([A-Za-z0-9+/=]+)"
    r"(?:\|(?:2\^)?[0-9]+)?(?:\|([0-9]{1,20}):([0-9]{1,3}))?((?:\s+\S+)*)",
    re.IGNORECASE,
)


class Crypto(NamedTuple):
    """The value of one a=crypto line."""

    tag: int
    key: MasterKey

    @classmethod
    def parse(cls, text: str) -> "Crypto | None":
        """None for a line that we cannot honour in full (RFC 4568 7.1.2)."""
        match = _CRYPTO.fullmatch(text.strip())
        if not match:
            return None
        suite, material = match[2].upper(), _from_base64(match[3])
        if len(material) != KEY_LENGTHS.get(suite):
            return None
        # The other session parameters weaken the protection or change the key derivation.
        if any(not name.upper().startswith(("-", "WSH=")) for name in match[6].split()):
            return None
        try:
            mki = int(match[4]).to_bytes(int(match[5])) if match[4] else b""
        except OverflowError:
            return None
        return cls(int(match[1]), MasterKey(suite, material, mki))

    def __str__(self) -> str:
        return f"{self.tag} {self.key.suite} inline:{base64.b64encode(self.key.material).decode()}"


class KeyFile(Section):
    """The file that `media.srtp_keys` names. The peer holds the same two keys, swapped."""

    version: Literal[1]
    suite: SrtpSuite
    send: str = Field(repr=False)
    receive: str = Field(repr=False)

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        length = KEY_LENGTHS[self.suite]
        for name, key in (("send", self.send), ("receive", self.receive)):
            if len(_from_base64(key)) != length:
                raise ValueError(
                    f"{name}: {self.suite} needs {length} bytes of key and salt in base64; "
                    f"make them with: openssl rand -base64 {length}"
                )
        if self.keys.send == self.keys.receive:
            raise ValueError("send and receive must be different keys (RFC 3711 9.1)")
        return self

    @property
    def keys(self) -> Keys:
        return Keys(
            MasterKey(self.suite, _from_base64(self.send), shared=True),
            MasterKey(self.suite, _from_base64(self.receive), shared=True),
        )


def _from_base64(text: str) -> bytes:
    bare = text.strip().rstrip("=")
    try:
        return base64.b64decode(bare + "=" * (-len(bare) % 4), validate=True)
    except ValueError:
        return b""
