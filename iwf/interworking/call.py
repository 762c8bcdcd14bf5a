"""What private calls and group links have in common: admission, a record, and observers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TypeVar

import structlog

from iwf.base.clock import Alarm, Clock
from iwf.base.side import Side
from iwf.gsmr.notices import notice_in
from iwf.interworking.admission import Admission
from iwf.interworking.hearing import Hearing
from iwf.interworking.inquiries import Inquiries
from iwf.interworking.messaging import MessageRecord
from iwf.interworking.record import CallKind, CallRecord, Identities, LegRecord
from iwf.interworking.rules import Rules
from iwf.legs.cause import BLOCKED, SHUTDOWN, Cause
from iwf.legs.leg import Invitation, Leg, LegOwner, Listener
from iwf.legs.notices import SafetyAlarm
from iwf.legs.setups import Setup
from iwf.mapping.tables import HIGHEST_EMLPP
from iwf.media.api import MediaEngine, StreamStats

log = structlog.get_logger()

L = TypeVar("L", bound=Leg)
_STATS_WAIT = 3.0  # long enough for the kill sequence, after which an area's leg closes
_MAX_LEG_RECORDS = 64
_MAX_UNKNOWN_AREAS, _LONGEST_NAME = 500, 100


class Observer:
    """Is told how calls fare. What it raises is logged, and harms no call."""

    def began(self, call: "Call") -> None:
        """Before all else, also for one that is taken over. Only its record may be looked at."""

    def changed(self, call: "Call") -> None:
        """The call went on, was answered, gained or lost a leg, a fault or speech, or ended."""

    def talks(self, call: "Call", leg: Leg) -> None:
        """A talk burst begins in one of a link's areas."""

    def recorded(self, record: CallRecord) -> None:
        """Once for each call, refused ones too, when its media figures are in."""

    def message_recorded(self, record: MessageRecord) -> None:
        """Once for each text message and each report."""

    def alarmed(self, name: str, cause: str) -> None:
        """A call has shown a fault in the configuration."""


class Context:
    """What all calls share."""

    def __init__(
        self, clock: Clock, media: MediaEngine, rules: Rules, doubts: Callable[["Call"], bool]
    ) -> None:
        self.clock = clock
        self.media = media
        self.rules = rules
        self.admission = Admission()
        self.inquiries = Inquiries()
        self.calls: dict[str, Call] = {}
        self.observers: list[Observer] = []
        self.draining = False
        # Whether another node may have taken a call over, so that we must not end or repair it.
        self.doubts = doubts

    def new_record(self, kind: CallKind, origin: Side, level: int, setup: Setup) -> CallRecord:
        identities = {origin: Identities.of(setup), origin.other: Identities()}
        call_id = self.rules.gsmr.endpoint.new_id()
        record = CallRecord(call_id, kind, origin, level, self.clock.wall(), identities)
        record.tables_version = self.rules.tables_version
        record.notice = notice_in(setup.caller.user_data)
        if isinstance(record.notice, SafetyAlarm):
            log.warning("driver safety device alarm", call=call_id, engine=record.notice.engine)
        return record

    def admit(self, level: int) -> Cause | None:
        """Makes room for a new call, or says why there is none."""
        settings = self.rules.calls
        if self.draining and not (level == HIGHEST_EMLPP and settings.rec_while_draining):
            return SHUTDOWN
        return None if self.admission.make_room(level, settings.limit) else BLOCKED

    def refuse(self, invitation: Invitation, kind: CallKind, cause: Cause) -> None:
        invitation.refuse(cause)
        side = invitation.dialect.side
        self.record_refusal(side, invitation.setup, invitation.call_id, kind, cause)

    def record_refusal(
        self,
        side: Side,
        setup: Setup,
        call_id: str,
        kind: CallKind,
        cause: Cause,
        unknown_areas: Sequence[str] = (),
    ) -> None:
        kind = CallKind.REC if self.rules.policy.is_meant_as_rec(setup) else kind
        rec = kind is CallKind.REC
        level = HIGHEST_EMLPP if rec else self.rules.translator.level(side, setup)
        record = self.new_record(kind, side, level, setup)
        record.ended, record.cause = record.started, cause
        record.legs.append(LegRecord(side, call_id, False, StreamStats()))
        self.unknown_areas(record, unknown_areas)
        say = log.error if rec else log.info
        say("call refused", call=record.id, emlpp=level, status=cause.status, why=cause.text)
        self.tell(lambda observer: observer.recorded(record))

    def unknown_areas(self, record: CallRecord, names: Sequence[str]) -> None:
        """Names in a call's criteria for which GSM-R is not called."""
        given = dict.fromkeys(name[:_LONGEST_NAME] for name in names)
        new = [name for name in given if name not in record.unknown_areas]
        if new := new[: _MAX_UNKNOWN_AREAS - len(record.unknown_areas)]:
            record.unknown_areas += new
            log.error("unknown area", call=record.id, emlpp=record.level, names=new)
            why = f"call {record.id} named {'; '.join(new)[:200]}, which has no row in areas"
            self.tell(lambda observer: observer.alarmed("areas", why))

    def tell(self, news: Callable[[Observer], None]) -> None:
        for observer in self.observers:
            try:
                news(observer)
            except Exception:
                log.exception("observer failed")


class Call(ABC):
    _hearing: Hearing | None = None

    def __init__(self, context: Context, record: CallRecord) -> None:
        self.context = context
        self.rules = context.rules
        self.record = record
        self.arrived = record.started  # or earlier, for a request that had to queue
        self._open_legs = 0
        self._recorded = False
        self._stats_wait = Alarm(context.clock)
        context.calls[record.id] = self
        context.admission.enter(self)
        context.tell(lambda observer: observer.began(self))

    @property
    def level(self) -> int:
        return self.record.level

    @property
    def over(self) -> bool:
        return self.record.ended is not None

    @property
    def in_doubt(self) -> bool:
        return self.context.doubts(self)

    @property
    @abstractmethod
    def legs(self) -> list[Leg]: ...

    @property
    def talker(self) -> Side | None:
        """The side on which someone has the floor, in a call with floor control."""
        return None

    @abstractmethod
    def drop(self, cause: Cause) -> None:
        """The IWF clears its legs. A group call goes on within each network."""

    @abstractmethod
    def abandon(self) -> None:
        """Lets go of established legs without a word, as someone else is to take them over."""

    def open_leg(self, open_: Callable[[LegOwner], L], listener: Listener) -> L:
        """Raises NoPortError."""
        owner = LegOwner(listener, self.changed, lambda: self.in_doubt)
        return self.open_shared_leg(open_, owner)

    def open_shared_leg(self, open_: Callable[[LegOwner], L], owner: LegOwner) -> L:
        """For one that may outlive this call, in whose record it is. Raises NoPortError."""
        owner = owner._replace(closed=self._leg_closed)
        leg = self.context.admission.with_ports(self.level, lambda: open_(owner))
        self._open_legs += 1
        return leg

    def _leg_closed(self, leg: Leg, stats: StreamStats) -> None:
        self._open_legs -= 1
        if leg.call_id and not self._recorded:
            entry = LegRecord(leg.side, leg.call_id, leg.outgoing, stats)
            self.record.legs[_MAX_LEG_RECORDS:] = [entry]
        if self.over and not self._open_legs:
            self._hand_in()

    def note(self, event: str, **details: object) -> None:
        log.info(event, call=self.record.id, **details)
        self.changed()

    def changed(self) -> None:
        self.context.tell(lambda observer: observer.changed(self))

    def offered(self, setup: Setup) -> None:
        record = self.record
        if record.offered is None:
            record.offered = self.context.clock.wall()
            record.identities[record.origin.other] = Identities.of(setup)

    def _answered(self) -> None:
        if self.record.answered is None:
            self.record.answered = self.context.clock.wall()
            self.note("call answered")

    def _finish(self, cause: Cause, by: Side | None) -> None:
        record = self.record
        record.ended, record.cause, record.ended_by = self.context.clock.wall(), cause, by
        if self._hearing:
            self._hearing.stop()
        del self.context.calls[record.id]
        self.context.admission.leave(self)
        self.note("call ended", by=str(by or "iwf"), q850=cause.q850, why=cause.text)
        self._stats_wait.start(_STATS_WAIT if self._open_legs else 0, self._hand_in)

    def _hand_in(self) -> None:
        self._stats_wait.stop()
        if not self._recorded:
            self._recorded = True
            if self._hearing:
                self._hearing.conclude()
            self.context.tell(lambda observer: observer.recorded(self.record))
            self._let_go()

    def _let_go(self) -> None:
        for leg in self.legs:
            leg.disown()
