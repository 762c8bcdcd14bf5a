"""SDP (RFC 8866), line by line."""

import base64
import re
from dataclasses import replace

from iwf.capture.anonymise.scrub import Scrub, UnreadableError
from iwf.capture.anonymise.vocabulary import set_of
from iwf.media.agreement import MasterKey
from iwf.media.sdp.keying import Crypto

_TECHNICAL = set_of(
    "sendrecv sendonly recvonly inactive rtcp-mux rtcp-rsize ptime maxptime rtpmap fmtp des "
    "curr conf rtcp-fb setup connection mid label group floorid accept-types silencesupp"
)
_ALL_DIGITS = ("fmtp", "rtpmap")  # rates and SSRCs; the others have small numbers


def other_key(scrub: Scrub, key: MasterKey) -> MasterKey:
    """What stands in for an SRTP key."""
    noise = scrub.pseudonyms.noise
    return replace(key, material=noise("key", key.material.hex(), len(key.material)))


def rewrite(scrub: Scrub, data: bytes) -> bytes:
    """Raises UnreadableError."""
    text = data.decode(errors="replace").removeprefix("\ufeff")
    if not re.match(r"\s*v *= *0\s", text + "\n"):
        raise UnreadableError("SDP that does not begin with v=0")
    lines = (line and _line(scrub, line) for line in re.split(r"\r\n|\r|\n", text))
    newline = "\r\n" if "\r\n" in text else "\n"
    return newline.join(line for line in lines if line is not None).encode()


def _line(scrub: Scrub, line: str) -> str | None:
    kind, _, value = line.strip().partition("=")
    kind, fields = kind.strip(), value.split()
    if kind in ("v", "t", "r", "z", "b"):
        return f"{kind}={scrub.technical(value)}"
    if kind == "m":
        return f"m={scrub.token(value, 6)}"
    if kind == "c":
        return f"c={_address(scrub, fields)}"
    if kind == "o" and len(fields) > 3:
        session = scrub.opaque(fields[1])
        session = f"1{session[1:]}" if len(session) > 9 else session  # it must fit its integer
        version, address = scrub.technical(fields[2]), _address(scrub, fields[3:])
        return f"o={scrub.user(fields[0])} {session} {version} {address}"
    if kind in ("s", "i", "o"):
        return line if value.strip() in ("", "-", "speech") else f"{kind}={scrub.text(value)}"
    if kind == "a":
        return _attribute(scrub, value)
    scrub.drop(f"the SDP line {kind}=" if len(kind) == 1 else "a line of SDP that has no type")
    return None


def _address(scrub: Scrub, fields: list[str]) -> str:
    def field(text: str) -> str:
        host, slash, rest = text.partition("/")
        return (
            text
            if text.upper() in ("IN", "IP4", "IP6")
            else scrub.host(host) + slash + scrub.token(rest)
        )

    return " ".join(map(field, fields))


def _attribute(scrub: Scrub, text: str) -> str | None:
    name, colon, value = text.partition(":")
    key, fields = name.strip().lower(), value.split()
    if key == "fmtp" and "=" in value:
        format, _, listed = value.strip().partition(" ")
        known = [each for each in listed.split(";") if scrub.is_token(each.partition("=")[0])]
        if len(known) <= listed.count(";"):
            scrub.drop("a codec's parameter that we do not know")
        value = f"{format} {';'.join(known)}"
    if key in _TECHNICAL:
        return f"a={name}{colon}{scrub.token(value, 10 if key in _ALL_DIGITS else 4)}"
    if key == "rtcp" and fields:
        return f"a={name}:{scrub.token(fields[0], 5)} {_address(scrub, fields[1:])}".strip()
    if key == "ssrc" and len(fields) == 2 and fields[1].startswith("cname:"):
        return f"a={name}:{scrub.technical(fields[0])} cname:{scrub.opaque(fields[1][6:])}"
    if key == "crypto" and len(fields) > 2:
        rest = [_inline(scrub, fields[2], Crypto.parse(value)), *map(scrub.token, fields[3:])]
        return f"a={name}:{scrub.technical(fields[0])} {scrub.token(fields[1])} {' '.join(rest)}"
    scrub.drop("a MIKEY message" if key == "key-mgmt" else f"the SDP attribute {key[:40]}")
    return None


def _inline(scrub: Scrub, text: str, crypto: Crypto | None) -> str:
    """RFC 4568 6.1. The lifetime and the MKI stay."""

    def key(item: str) -> str:
        match = re.fullmatch(r"(?i)(inline:)([^|]*)((?:\|[0-9^:]{1,24}){0,2})", item)
        if not match:
            return scrub.opaque(item)
        if crypto is None:
            return match[1] + scrub.opaque(re.sub("[+/]", "A", match[2])) + match[3]
        return (
            match[1] + base64.b64encode(other_key(scrub, crypto.key).material).decode() + match[3]
        )

    return ";".join(map(key, text.split(";")))
