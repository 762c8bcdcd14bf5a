"""Takes keys and credentials out of a SIP message. Every length stays as it was."""

import re

_CRYPTO_LINE = re.compile(rb"a=(?:crypto|key-mgmt):[^\r\n]*", re.IGNORECASE)
_KEY = re.compile(rb"(inline:|mikey +)([A-Za-z0-9+/]+)", re.IGNORECASE)
_GROUP_KEY = re.compile(rb"(<(?:[\w.-]{1,40}:)?GKTP(?:\s[^<>]*)?>)([^<]+)")  # TS 24.481 7.7
_ELSEWHERE = re.compile(
    rb"(\n(?:(?:proxy-)?(?:authorization|authentication-info)[ \t]*:|k=(?:clear|base64):))"
    rb"((?:[^\r\n]|\r?\n[ \t])*)"
    rb"|(application/mikey[^\r\n]*(?:\r?\n[^\r\n]+)*\r?\n\r?\n)(.*?)(?=\r?\n--|\Z)",
    re.IGNORECASE | re.DOTALL,
)
_GROUP_KEY = re.compile(rb"(<(?:[\w.-]{1,40}:)?GKTP(?:\s[^<>]*)?>)([^<]*)")


def without_keys(data: bytes) -> bytes:
    """SRTP keys (RFC 4568, RFC 4567) and the messages that carry group keys become zeros."""
    if b"GKTP" in data:
        data = _GROUP_KEY.sub(lambda key: key[1] + re.sub(rb"\S", b"0", key[2]), data)
    return _CRYPTO_LINE.sub(
        lambda line: _KEY.sub(lambda key: key[1] + b"A" * len(key[2]), line[0]), data
    )


def without_secrets(data: bytes) -> bytes:
    """Also credentials, SDP's k= line (RFC 4566 5.12), MIKEY bodies and group keys."""

    def blanked(match: re.Match[bytes]) -> bytes:
        name, value = match.group(1, 2) if match[1] else match.group(3, 4)
        return name + re.sub(rb"\S", b"x", value)

    if b"GKTP" in data:
        data = _GROUP_KEY.sub(lambda key: key[1] + re.sub(rb"\S", b"0", key[2]), data)
    return _ELSEWHERE.sub(blanked, without_keys(data))
