"""What a cab radio reports in User-to-User (TS 102 610): an alarm, or a confirmation (CHPC)."""

from collections.abc import Sequence
from enum import IntEnum

from iwf.gsmr import uui
from iwf.gsmr.uui import Tag
from iwf.legs.notices import Confirmation, RadioNotice, SafetyAlarm

_CHPC_LENGTH = 13
_ENDINGS = {0x01: "power lost", 0x02: "radio link failure", 0x10: "left by the user"}


class Answer(IntEnum):
    """Of the confirmation centre."""

    ACCEPTED = 0x00
    RETRY = 0x01
    FATAL = 0x80


def notice_in(user_data: Sequence[str]) -> RadioNotice | None:
    """An alarm counts before all else, also one whose engine number cannot be read."""
    if not user_data:
        return None
    found = _elements(user_data)
    if Tag.DSD_ALARM in found:
        return SafetyAlarm(_digits(found[Tag.DSD_ALARM]))
    for tag in (Tag.CHPC_INITIATOR, Tag.CHPC_RECEIVER):
        if len(value := found.get(tag, b"")) == _CHPC_LENGTH:
            return _confirmation(tag, value)
    return None


def answer_in(user_data: Sequence[str]) -> Answer | None:
    found = _elements(user_data)
    for tag in (Tag.CHPC_INITIATOR, Tag.CHPC_RECEIVER):
        if len(value := found.get(tag, b"")) == 1:
            return Answer.FATAL if value[0] & Answer.FATAL else Answer(min(value[0], 1))
    return None


def answer_value(confirmation: Confirmation, answer: Answer) -> str:
    """For User-to-User. It repeats the confirmation's tag, and has no length octet."""
    tag = Tag.CHPC_INITIATOR if confirmation.role == "initiator" else Tag.CHPC_RECEIVER
    return uui.tagged_value(bytes([tag, answer]))


def _elements(user_data: Sequence[str]) -> dict[int, bytes]:
    return dict(element for payload in uui.payloads(user_data) for element in uui.elements(payload))


def _digits(value: bytes) -> str | None:
    digits = uui.decode_bcd(value)
    return digits if digits.isdigit() and digits.strip("0") else None


def _confirmation(tag: Tag, value: bytes) -> Confirmation:
    priority, cause = value[7:9]
    endings = [words for bit, words in _ENDINGS.items() if cause & bit]
    return Confirmation(
        "initiator" if tag is Tag.CHPC_INITIATOR else "receiver",
        _digits(value[9:]),
        5 - priority if 1 <= priority <= 5 else None,
        int.from_bytes(value[:3], "little") / 10,
        int.from_bytes(value[3:7], "little") / 10,
        ", ".join(endings) or (f"cause {cause}" if cause else "normal"),
    )
