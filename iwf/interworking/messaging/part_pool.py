"""The stored parts that one sender has sent to one recipient under one reference."""

from dataclasses import dataclass, field

import structlog

from iwf.base.side import Side
from iwf.interworking.messaging.joining import Piece
from iwf.interworking.messaging.ledger import Fields, digest
from iwf.interworking.messaging.record import MessageRecord

log = structlog.get_logger()

PREFIX = "sms/parts/"
NEVER_COMPLETED = "the rest never came"
_PARTIES = ("gsmr_sender", "gsmr_recipient", "frmcs_sender", "frmcs_recipient")


@dataclass
class Pool:
    """References are soon used again, so it also knows the parts that were last passed on.

    Otherwise a late repeat of one would wait, and might end up in the next message.
    """

    pieces: list[Piece] = field(default_factory=list)  # oldest first
    passed: list[str] = field(default_factory=list)
    passed_at: float = 0
    doubted_at: float = 0
    about: Fields = field(default_factory=dict)  # for the record of what is dropped

    @classmethod
    def read(cls, fields: Fields | None, now: float) -> "Pool":
        """Release add231a has only `waiting`, `passed` and `at`."""
        if fields is None:
            return cls()
        notes = fields.get("notes", {})
        pieces = [
            Piece(part, *notes.get(digest(part), (now, False)))
            for part in dict.fromkeys([*fields.get("older", ()), *fields["waiting"].values()])
        ]
        pieces.sort(key=lambda piece: piece.stored)
        doubted_at, about = fields.get("doubted", 0), fields.get("about", {})
        return cls(pieces, fields["passed"], fields["at"], doubted_at, about)

    def fields(self) -> Fields:
        newest = {str(piece.position): piece.part for piece in self.pieces}
        return {
            "waiting": newest,
            "older": [p.part for p in self.pieces if newest[str(p.position)] != p.part],
            "notes": {digest(p.part): [p.stored, p.timed, p.whole] for p in self.pieces},
            "passed": self.passed,
            "at": self.passed_at,
            "doubted": self.doubted_at,
            "about": self.about,
        }

    def describe(self, record: MessageRecord) -> None:
        self.about = {name: getattr(record, name) for name in ("origin", *_PARTIES)}

    def remove(self, pieces: list[Piece]) -> list[Piece]:
        self.pieces = [piece for piece in self.pieces if piece not in pieces]
        return pieces

    def expire(self, before: float) -> list[Piece]:
        return self.remove([piece for piece in self.pieces if piece.stored <= before])

    def loss(self, id_: str, pieces: list[Piece], why: str, now: float) -> MessageRecord:
        """Logs that acknowledged parts will not be delivered, and gives their record."""
        place = pieces[0].pdu.data.concatenation
        assert place is not None
        if why == NEVER_COMPLETED and all(piece.whole for piece in pieces):
            why = "the whole was refused for a time, and not sent again"
        positions = ", ".join(map(str, sorted(piece.position for piece in pieces)))
        cause = f"dropped part {positions} of {place.total}, reference {place.reference}: {why}"
        origin, first = Side(self.about.get("origin", Side.GSMR)), min(p.stored for p in pieces)
        record = MessageRecord(id_, origin, first, now, status=504, cause=cause)
        record.format, record.parts = "sms", place.total
        for name in _PARTIES:
            setattr(record, name, self.about.get(name))
        log.warning("SMS parts dropped", id=id_, why=cause)
        return record
