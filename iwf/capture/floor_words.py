"""Floor control messages (TS 24.380 8) in words."""

from collections.abc import Iterator

from iwf.capture.events import Detail, aside, fact
from iwf.mcx.wire.floor_message import Field, FloorMessage, Kind

_DENIALS = {
    1: "another has the floor",
    2: "an error in the server",
    3: "there is only one participant",
    4: "the retry-after time is running",
    5: "receive only",
    6: "no resources",
    7: "the queue is full",
}
_REVOCATIONS = {
    1: "there is only one client",
    2: "the talk burst is too long",
    3: "no permission to talk",
    4: "pre-empted",
    6: "no resources",
}
_SOURCES = ("a participant", "the participating function", "the controlling function")
_INDICATORS = (
    "normal",
    "broadcast",
    "system",
    "emergency",
    "imminent peril",
    "queueing",
    "dual floor",
    "temporary group",
    "multi-talker",
)
_TEXTS: dict[int, str] = {
    Field.GRANTED_PARTY: "Talker",
    Field.USER_ID: "User",
    9: "Queued user",
    Field.FUNCTIONAL_ALIAS: "Functional alias",
}


def name(kind: Kind) -> str:
    return f"Floor {kind.name.replace('_', ' ').title()}"


def details(message: FloorMessage) -> Iterator[Detail]:
    for field, value in message.fields.items():
        first, number = int.from_bytes(value[:1]), int.from_bytes(value[:2])
        if field in _TEXTS:
            yield fact(_TEXTS[field], value.decode(errors="replace"))
        elif field == Field.PRIORITY:
            yield fact("Floor priority", str(first))
        elif field == Field.DURATION:
            yield fact("Duration", f"{number} s")
        elif field == Field.REJECT_CAUSE:
            words = (_REVOCATIONS if message.kind is Kind.REVOKE else _DENIALS).get(number, "other")
            phrase = value[2:].decode(errors="replace")
            yield fact("Cause", f"{number}: {words}" + (f" ({phrase})" if phrase else ""))
        elif field == Field.QUEUE_INFO:
            yield fact("Queue position", str(first))
        elif field == Field.PERMISSION_TO_REQUEST:
            yield fact("May request", "yes" if number else "no")
        elif field == Field.SEQUENCE_NUMBER:
            yield aside("Sequence number", str(number))
        elif field == Field.SOURCE:
            yield aside("Source", _SOURCES[number] if number < len(_SOURCES) else str(number))
        elif field == Field.MESSAGE_TYPE and first & 15 in list(Kind):
            yield fact("Acknowledges", name(Kind(first & 15)))
        elif field == Field.INDICATOR:
            flags = [word for bit, word in enumerate(_INDICATORS) if number & 0x8000 >> bit]
            yield fact("Kind of call", ", ".join(flags) or "none given")
        elif field == Field.SSRC:
            yield aside("Talker's SSRC", f"0x{value[:4].hex()}")
        else:
            yield aside(f"Field {field}", value.hex().upper())
    if message.ack_wanted:
        yield aside("Acknowledgement", "wanted")
