"""Reads where and how the peer wants its media from its session description."""

import ipaddress
import re
from functools import partial
from typing import NamedTuple

from iwf.base.memo import memoized, recent
from iwf.base.net import Address
from iwf.media.sdp import preconditions
from iwf.media.sdp.payloads import Payloads, read_payloads
from iwf.media.sdp.refusal import NotAcceptable, Warn
from iwf.sip.sdp import Direction, Media, SdpError, SessionDescription

FLOOR_FORMAT = "MCPTT"
_LONGEST_PTIME = 60
_MILLISECONDS = re.compile("[0-9]{1,4}")


@recent  # an offer is checked before a call is admitted, and then taken
def parse(sdp: bytes) -> tuple[SessionDescription, tuple[Media, ...]]:
    """The description, and its active m=audio lines."""
    try:
        session = SessionDescription.parse(sdp)
    except SdpError as error:
        raise NotAcceptable(Warn.MISCELLANEOUS, f"The SDP cannot be read: {error}") from None
    lines = [media for media in session.media if media.kind == "audio" and media.port]
    if not lines:
        raise NotAcceptable(Warn.MEDIA_TYPE, "The SDP has no active m=audio line")
    return session, tuple(lines)


@recent
def read(sdp: bytes, index: int, ipv6: bool) -> "Remote":
    """By the active m=audio line with that index. Raises NotAcceptable."""
    session, lines = parse(sdp)
    audio = lines[index]
    host = _host(audio.address or session.address, ipv6)
    floor = next(filter(_is_floor, session.media), None)
    floor_host = floor and _host(floor.address or session.address or audio.address, ipv6)
    return Remote(
        session,
        audio,
        read_payloads(audio),
        session.direction(audio),
        (host, audio.port) if host else None,
        _rtcp(audio, host, ipv6) if host else None,
        floor,
        (floor_host, floor.port) if floor and floor_host else None,
        preconditions.status_of(audio) if b"a=des:" in sdp else preconditions.NONE,
    )


class Remote(NamedTuple):
    session: SessionDescription
    audio: Media
    payloads: Payloads
    direction: Direction
    rtp: Address | None
    rtcp: Address | None
    floor: Media | None
    floor_address: Address | None
    preconditions: preconditions.Status

    @property
    def listens(self) -> bool:
        """False on hold, also in the old style with the address 0.0.0.0 (RFC 3264 8.4)."""
        return self.direction.receives and self.rtp is not None

    @property
    def floor_parameters(self) -> str | None:
        if not self.floor:
            return None
        texts = self.floor.by_format("fmtp").items()
        return next((text for format, text in texts if format.upper() == FLOOR_FORMAT), "")

    def ptime(self, codec: str, default: int) -> int:
        """The packet time nearest to the peer's wish that the codec has."""
        step = 10 if codec in ("PCMA", "PCMU") else 20
        longest = min(self._milliseconds("maxptime") or _LONGEST_PTIME, _LONGEST_PTIME)
        return max(step, min(self._milliseconds("ptime") or default, longest) // step * step)

    def _milliseconds(self, attribute: str) -> int:
        for name, value in self.audio.attributes + self.session.attributes:
            if name == attribute and (match := _MILLISECONDS.match(value)):
                return int(match[0])
        return 0


def _is_floor(media: Media) -> bool:
    active = media.kind == "application" and media.port != 0
    return active and FLOOR_FORMAT in map(str.upper, media.formats)


def _host(text: str | None, ipv6: bool) -> str | None:
    if text is None:
        raise NotAcceptable(Warn.MISCELLANEOUS, "The SDP has no c= line")
    return _ipv6_host(text) if ipv6 else _ipv4_host(text)


def _read_host(text: str, ipv6: bool) -> str | None:
    try:
        address = ipaddress.ip_address(text.partition("%")[0])
    except ValueError:
        raise NotAcceptable(Warn.ADDRESS_FORMAT, f"{text[:60]} is not an IP address") from None
    if address.is_unspecified:
        return None
    if address.is_multicast:
        raise NotAcceptable(Warn.MULTICAST, "Multicast media is not supported")
    if (address.version == 6) != ipv6:
        raise NotAcceptable(
            Warn.ADDRESS_FORMAT, f"Our media is on IPv{6 if ipv6 else 4}, and {address} is not"
        )
    return str(address)


_ipv4_host = memoized(partial(_read_host, ipv6=False))
_ipv6_host = memoized(partial(_read_host, ipv6=True))


def _rtcp(audio: Media, host: str, ipv6: bool) -> Address | None:
    if audio.bandwidths and {"RS:0", "RR:0"}.issubset(map(str.upper, audio.bandwidths)):
        return None  # RFC 3556 2
    port = audio.port + 1
    for value in audio.values("rtcp"):  # RFC 3605
        if match := re.fullmatch(r"([0-9]{1,5})(?:\s+IN\s+IP[46]\s+(\S+))?", value):
            port = int(match[1])
            try:
                host = _host(match[2] or host, ipv6) or host
            except NotAcceptable:
                return None  # reports are not worth failing a call for
    return (host, port) if 0 < port < 65536 else None
