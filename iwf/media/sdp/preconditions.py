"""Quality-of-service preconditions (RFC 3312). The IWF has nothing of its own to reserve."""

from typing import NamedTuple

from iwf.sip.sdp import Attribute, Media

# A bit for each direction, as the writer of the line sees it.
_NAMES = ("none", "send", "recv", "sendrecv")
_BITS = {name: bits for bits, name in enumerate(_NAMES)}
_SEND, _BOTH = 1, 3
_OPPOSITE = {"local": "remote", "remote": "local", "e2e": "e2e"}
_READY = {"local": _BOTH, "remote": 0, "e2e": _SEND}  # by our own status type

OFFERED: tuple[Attribute, ...] = (
    ("curr", "qos local sendrecv"),
    ("curr", "qos remote none"),
    ("des", "qos mandatory local sendrecv"),
    ("des", "qos optional remote sendrecv"),
)


class Status(NamedTuple):
    attributes: tuple[Attribute, ...]  # of our answer
    met: bool


NONE = Status((), True)


def _reversed(bits: int) -> int:
    return bits >> 1 | (bits & 1) << 1


def _lines(media: Media, name: str) -> list[tuple[str, str, int]]:
    """Any strength, and then the status type and the direction as we would write them (5.2)."""
    found = []
    for value in media.values(name):
        match value.lower().split():
            case ["qos", *strength, kind, way] if kind in _OPPOSITE and way in _BITS:
                found.append(("".join(strength), _OPPOSITE[kind], _reversed(_BITS[way])))
    return found


def status_of(offer: Media) -> Status:
    """Preconditions of other types are left out: a refusal might be that of an emergency call."""
    wanted = [line for line in _lines(offer, "des") if line[0] in ("mandatory", "optional", "none")]
    if not wanted:
        return NONE
    current = {kind: _READY[kind] for _, kind, _ in wanted}
    for _, kind, bits in _lines(offer, "curr"):
        current[kind] = _READY[kind] | bits
    lacking = dict.fromkeys(current, 0)
    for strength, kind, bits in wanted:
        lacking[kind] |= bits & ~current[kind] if strength == "mandatory" else 0
    attributes = (
        *(("curr", f"qos {kind} {_NAMES[bits]}") for kind, bits in current.items()),
        *(("des", f"qos {strength} {kind} {_NAMES[bits]}") for strength, kind, bits in wanted),
        *(("conf", f"qos {kind} {_NAMES[bits]}") for kind, bits in lacking.items() if bits),
    )
    return Status(attributes, not any(lacking.values()))
