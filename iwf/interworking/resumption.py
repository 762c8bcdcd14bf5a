"""What a stored REC's link does until FRMCS has shown whether the REC is still on.

A 481 for the stored leg does not tell: the server may have dropped only that leg. Meanwhile it
may have given the group ID to a new REC, which gets a link of its own, a twin of this one.
"""

from enum import Enum, auto
from typing import TYPE_CHECKING

from iwf.clock import Alarm
from iwf.interworking.membership import NO_SUCH_CALL
from iwf.interworking.registry import Registry
from iwf.legs.cause import GONE, Cause
from iwf.legs.events import Adhoc, Criteria, Setup

if TYPE_CHECKING:
    from iwf.interworking.link import Link

_CANCELLATION_WAIT = 4.5  # a MESSAGE that found us away is repeated within T2 (RFC 3261 17.1.2.2)


class State(Enum):
    SETTLED = auto()  # also a link that was never stored
    ASKING = auto()  # by re-INVITE
    REJOINING = auto()  # by the session identity, which cannot raise a call
    GONE = auto()  # only the alert's cancellation would show a real end (FRS 10.11.4.33)


class Resumption:
    def __init__(self, link: "Link", registry: Registry) -> None:
        self.restored = False
        self._state = State.SETTLED
        self._link = link
        self._registry = registry
        self._wait = Alarm(registry.clock)

    @property
    def settled(self) -> bool:
        return self._state is State.SETTLED

    @property
    def dropped(self) -> bool:
        """FRMCS has answered 481, so the REC may have ended and must not be raised anew."""
        return self._state in (State.REJOINING, State.GONE)

    @property
    def gone(self) -> bool:
        return self._state is State.GONE

    @property
    def holds_back(self) -> bool:
        """GSM-R answers first: a REC that is over there must not join a new call and end it."""
        if self._state is not State.REJOINING:
            return self.gone
        link = self._link
        return link.in_gsmr and not any(area.seat.vouches for area in link.areas.values())

    def begin(self, *, has_leg: bool, dropped: bool) -> None:
        self.restored = True
        if dropped:
            self._rejoin()
        elif has_leg and self._link.rec:
            self._state = State.ASKING

    def doubts(self, setup: Setup) -> bool:
        """Whether a set-up that looks like this link's may be for a new REC all the same."""
        return not self.settled and setup.caller.address != self._link.membership.caller

    def confirmed(self) -> None:
        self._state = State.SETTLED

    def lost(self, cause: Cause) -> None:
        """The re-INVITE or a rejoin has failed."""
        if self._state is State.ASKING and cause is not GONE and not self._twins:
            self._state = State.SETTLED  # plainly a fault, and repaired as any other
        elif self._state is State.REJOINING and cause.status in NO_SUCH_CALL:
            self._give_up()
        elif not self.settled:
            self._rejoin()

    def renewed(self) -> None:
        """GSM-R has invited us anew. That may be a new REC, and so is raised if FRMCS has none."""
        gone = self.gone
        self.close()
        if gone:
            self._link.membership.start_anew()

    def stop_waiting(self) -> None:
        if self.gone:
            self._link.leave()

    def close(self) -> None:
        if not self.settled:
            self._wait.stop()
            self._yield_names()
            self._state = State.SETTLED

    def _rejoin(self) -> None:
        self._state = State.REJOINING
        if not self._link.membership.session or any(twin.seat.present for twin in self._twins):
            self._give_up()

    def _give_up(self) -> None:
        self._state = State.GONE
        self._link.membership.session = None
        self._yield_names()
        self._wait.start(_CANCELLATION_WAIT, self.stop_waiting)
        self._link.note("ad hoc call gone")

    @property
    def _twins(self) -> "list[Link]":
        link = self._link
        return [
            other
            for other in self._registry.links
            if other is not link
            and other.family.international_code == link.family.international_code
            and other.group_ids & link.group_ids
        ]

    def _yield_names(self) -> None:
        """Cancelling our alert by its group ID would end the twin's REC."""
        for twin in self._twins:
            for name in twin.group_ids & self._link.group_ids:
                self._link.membership.disown(Adhoc(Criteria(), name))
