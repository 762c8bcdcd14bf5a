"""The parties of a MESSAGE within a call's dialog, whose Request-URI is only our own Contact."""

from dataclasses import dataclass

from iwf.legs.events import Party
from iwf.mapping import Mapper, Refusal
from iwf.mapping.address import Address


@dataclass(frozen=True)
class Speakers:
    user: Party  # as GSM-R names it
    user_id: str  # as FRMCS names that user
    peer: Party  # in FRMCS


@dataclass(frozen=True)
class InCall:
    speakers: Speakers | Refusal  # or why a text must name its recipient
    # What the sender calls the other end of the dialog. That may be `default_caller`, an
    # anonymous ID, or the party before a transfer, so none of them is ever routed.
    known_as: tuple[str, ...]

    @property
    def known(self) -> Speakers | None:
        return self.speakers if isinstance(self.speakers, Speakers) else None

    def require(self) -> Speakers:
        if isinstance(self.speakers, Refusal):
            raise self.speakers
        return self.speakers

    def names_other_number(self, mapper: Mapper, address: str | None) -> bool:
        """Whether a body's recipient is someone else than the dialog's other end."""
        known = map(mapper.number_in, (*self.known_as, mapper.calling_to_gsmr(None).uri))
        return mapper.number_in(address or "") not in (None, *known)

    def names_other_id(self, address: str) -> bool:
        key = Address.parse(address).key
        return bool(address) and all(key != Address.parse(name).key for name in self.known_as)
