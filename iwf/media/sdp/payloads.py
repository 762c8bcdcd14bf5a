"""The payload types of an m=audio line."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType

from iwf.base.memo import memoized
from iwf.codecs.format import CLOCK_RATES
from iwf.media.sdp.parameters import Parameters
from iwf.sip.sdp import Attribute, Attributes, Media, RtpMap, parse_parameters

EVENTS = "telephone-event"
NOISE = "CN"
_NAMES = {name.lower(): name for name in (*CLOCK_RATES, EVENTS, NOISE)}


@dataclass(frozen=True, slots=True)
class Payload:
    number: int
    name: str
    rate: int
    parameters: Parameters
    channels: int = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "parameters", MappingProxyType(dict(self.parameters)))

    @property
    def kind(self) -> tuple[str, int, bool]:
        """What a payload type's number stands for throughout a session (RFC 3264 8.3.2)."""
        return self.name, self.rate, self.parameters.get("octet-align") == "1"

    def attributes(self) -> Attributes:
        rtpmap = RtpMap(self.name, self.rate, 2 if self.name == "opus" else 1)  # RFC 7587 7
        fmtp = ";".join(f"{name}={value}" for name, value in self.parameters.items())
        fmtp = "0-15" if self.name == EVENTS else fmtp
        lines = [("rtpmap", f"{self.number} {rtpmap}")]
        return [*lines, ("fmtp", f"{self.number} {fmtp}")] if fmtp else lines


class Payloads(tuple[Payload, ...]):
    """One object for each recent text, which by its identity is the key to what follows from it.

    A peer describes its codecs in the same words in every call.
    """

    __hash__ = object.__hash__

    def __eq__(self, other: object) -> bool:
        return self is other

    @cached_property
    def attributes(self) -> tuple[Attribute, ...]:
        return tuple(attribute for payload in self for attribute in payload.attributes())

    @cached_property
    def by_number(self) -> Mapping[int, Payload]:
        return MappingProxyType({payload.number: payload for payload in self})

    @cached_property
    def formats(self) -> tuple[str, ...]:
        return tuple(str(payload.number) for payload in self)

    @cached_property
    def size(self) -> int:
        return len(str(self))


def read_payloads(media: Media) -> Payloads:
    described = [item for item in media.attributes if item[0] in ("rtpmap", "fmtp")]
    return _payloads((media.formats, tuple(described)))


def _read_payloads(text: tuple[tuple[str, ...], tuple[tuple[str, str], ...]]) -> Payloads:
    media = Media("audio", 0, "", text[0], attributes=text[1])
    fmtp = media.by_format("fmtp")
    return Payloads(
        Payload(
            number,
            _NAMES.get(rtpmap.encoding.lower(), rtpmap.encoding),
            rtpmap.clock_rate,
            parse_parameters(fmtp.get(str(number), "")),
            rtpmap.channels,
        )
        for number, rtpmap in media.rtpmaps().items()
    )


_payloads = memoized(_read_payloads, lambda text: len(str(text)) // 2)
