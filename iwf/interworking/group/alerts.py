"""The alerts that the IWF raises and cancels. Both outlive their link until FRMCS has answered."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any, ClassVar

from iwf.interworking.group.agenda import REPEAT_WAIT, Agenda, Listener, Timers
from iwf.interworking.group.commands import CancelAlert, RaiseAlert, log
from iwf.interworking.group.recognition import WithdrawnAlert
from iwf.legs.events import Answered, Ending, Notice, Released
from iwf.legs.setups import AdhocSetup

_RETRY_INTERVAL = 2.0
_PATIENCE = 120.0  # for a cancellation to get through, or for a late receipt
_MAY_GO_ON = "alert may go on in FRMCS"


class State(Enum):
    SENT = auto()
    PAUSED = auto()  # between two attempts
    UNNAMED = auto()  # accepted, but its group is still to be named
    STANDING = auto()
    WITHDRAWN = auto()  # its REC is over, and it is cancelled when its group is named
    OVER = auto()


class Timer(Enum):
    RETRY = auto()
    PATIENCE = auto()
    NOTICE = auto()  # for FRMCS to name an alert, or to announce its cancellation


@dataclass(frozen=True)
class Named:
    group_id: str


@dataclass(frozen=True)
class AlertSettled:
    """For the link. Without a group, the alert has failed for now."""

    alert: "OwnAlert"
    group_id: str | None


class Unknown(Enum):
    """What it means if FRMCS knows no such alert."""

    GONE = auto()
    NOTHING = auto()  # the group was a guess
    GONE_IF_NOTICED = auto()  # it is another's alert, and a server may keep that from us


class Cancellation:
    def __init__(self, agenda: Agenda, setup: AdhocSetup, call: str, unknown: Unknown) -> None:
        self.setup = setup
        self.over = False
        self._agenda = agenda
        self._call = call
        self._unknown = unknown
        self._deadline = agenda.now + _PATIENCE
        self._timers = Timers(agenda, self)
        self.handle(Timer.RETRY)

    @property
    def awaits_notice(self) -> bool:
        return Timer.NOTICE in self._timers

    def stop(self) -> None:
        self.over = True
        self._timers.stop_all()

    def noticed(self) -> None:
        """FRMCS has told us that the alert is cancelled."""
        self._unknown = Unknown.GONE
        self._timers.stop(Timer.NOTICE)

    def handle(self, event: Answered | Released | Timer) -> None:
        if event is Timer.NOTICE:
            self._warn("FRMCS has refused its cancellation, and has announced none")
        elif self.over:
            return
        elif isinstance(event, Timer):
            self._agenda.do(CancelAlert(self, self.setup))
        elif isinstance(event, Released):
            self._failed(event)
        else:
            self.over = True

    def _failed(self, released: Released) -> None:
        if released.ending is Ending.LOST and self._agenda.now < self._deadline:
            self._timers.start(Timer.RETRY, _RETRY_INTERVAL)
            return
        self.over = True
        if released.ending is not Ending.NO_SUCH_CALL or self._unknown is Unknown.NOTHING:
            self._warn(f"its cancellation failed: {released.cause.text}")
        elif self._unknown is Unknown.GONE_IF_NOTICED:
            self._timers.start(Timer.NOTICE, REPEAT_WAIT)

    def _warn(self, why: str) -> None:
        group = self.setup.group_id
        self._agenda.do(log("warning", _MAY_GO_ON, call=self._call, group=group, why=why))


class OwnAlert:
    """With `stored`, it was raised before a restart, and `setup` has its group if it was named."""

    def __init__(
        self, agenda: Agenda, link: Listener, call: str, setup: AdhocSetup, *, stored: bool
    ) -> None:
        self.state = State.STANDING if setup.group_id else State.UNNAMED
        self.setup = setup
        self.group_id = setup.group_id
        self.answered = True  # whether the latest attempt is
        self.cancellations: list[Cancellation] = []
        self._agenda = agenda
        self._link = link
        self._call = call
        self._timers = Timers(agenda, self)
        self._echoed: str | None = None  # the group of an alert that looked like its echo
        self._guess: str | None = None
        self._unanswered = False  # whether any attempt got no answer, and may have got through
        if not stored:
            self._send()

    @property
    def may_stand(self) -> bool:
        return self.state is not State.OVER and (self.state is not State.PAUSED or self._unanswered)

    def withdraw(self, voice_group: str | None) -> None:
        """The voice call's group should be the alert's too (FIS 4.3.3.1.4), so it is a guess."""
        self._timers.stop_all()
        self._guess, before = voice_group, self.state
        self.state = State.OVER if before in (State.STANDING, State.OVER) else State.WITHDRAWN
        if before is State.STANDING:
            self._cancel(self.group_id)
        elif before is State.UNNAMED or (before is State.PAUSED and self._unanswered):
            self._cancel_unnamed()
        elif before is State.PAUSED:
            self.state = State.OVER

    def let_stand(self, *, warn: bool) -> None:
        if warn and self.state is not State.OVER:
            self._warn("the IWF has left without an end")
        self._over()

    def echoed(self, group_id: str) -> None:
        self._echoed = group_id
        if self.answered:
            self.handle(Named(group_id))

    def handle(self, event: Answered | Released | Named | Timer) -> None:
        if isinstance(event, Answered | Released):
            self.answered = True
        if isinstance(event, Answered) and (group_id := event.group_id or self._echoed):
            event = Named(group_id)
        key = event if isinstance(event, Timer) else type(event)
        if step := self._TRANSITIONS.get((self.state, key)):
            step(self, event)

    def _send(self, _: object = None) -> None:
        self.state, self.answered = State.SENT, False
        self._agenda.do(RaiseAlert(self._link, self, self.setup))

    def _accepted(self, _: Answered) -> None:
        self.state = State.UNNAMED
        self._timers.start(Timer.NOTICE, REPEAT_WAIT)

    def _still_unnamed(self, _: Timer) -> None:
        event, why = "voice call outside its alert's group", "FRMCS has not named that group"
        self._agenda.do(log("warning", event, call=self._call, why=why))

    def _failed(self, released: Released) -> None:
        self._agenda.do(log("error", "alert failed", call=self._call, why=released.cause.text))
        self._unanswered |= released.notice is not Notice.TOLD
        self.state = State.PAUSED if released.ending is Ending.LOST else State.OVER
        if self.state is State.PAUSED:
            self._timers.start(Timer.RETRY, _RETRY_INTERVAL)
        self._agenda.report(self._link, AlertSettled(self, None))

    def _named(self, named: Named) -> None:
        self._timers.stop_all()
        self.state, self.group_id = State.STANDING, named.group_id
        self._agenda.report(self._link, AlertSettled(self, named.group_id))

    def _named_again(self, named: Named) -> None:
        """An attempt that seemed to have failed has raised a second alert."""
        cancelled = [cancellation.setup.group_id for cancellation in self.cancellations]
        if self._unanswered and named.group_id not in (self.group_id, *cancelled):
            self._cancel(named.group_id)

    def _named_late(self, named: Named) -> None:
        self._over()
        self.group_id = named.group_id
        if all(each.setup.group_id != named.group_id for each in self.cancellations):
            self._cancel(named.group_id)

    def _failed_late(self, released: Released) -> None:
        if self._unanswered or released.notice is not Notice.TOLD:
            self._cancel_unnamed()
        else:
            self._over()

    def _cancel_unnamed(self, _: object = None) -> None:
        self._warn("FRMCS has not named its group")
        self._cancel(self._guess, Unknown.NOTHING)
        self._timers.start(Timer.PATIENCE, _PATIENCE)

    def _cancel(self, group_id: str | None, unknown: Unknown = Unknown.GONE) -> None:
        setup = replace(self.setup, group_id=group_id)
        self.cancellations.append(Cancellation(self._agenda, setup, self._call, unknown))

    def _warn(self, why: str) -> None:
        self._agenda.do(log("warning", _MAY_GO_ON, call=self._call, group=self.group_id, why=why))

    def _over(self, _: object = None) -> None:
        self.state = State.OVER
        self._timers.stop_all()

    _TRANSITIONS: ClassVar[dict[tuple[State, object], Callable[[Any, Any], None]]] = {
        (State.SENT, Answered): _accepted,
        (State.SENT, Released): _failed,
        (State.SENT, Named): _named,
        (State.PAUSED, Timer.RETRY): _send,
        (State.PAUSED, Named): _named,
        (State.UNNAMED, Named): _named,
        (State.UNNAMED, Timer.NOTICE): _still_unnamed,
        (State.STANDING, Named): _named_again,
        (State.WITHDRAWN, Answered): _cancel_unnamed,
        (State.WITHDRAWN, Released): _failed_late,
        (State.WITHDRAWN, Named): _named_late,
        (State.WITHDRAWN, Timer.PATIENCE): _over,
    }


class Alerts:
    def __init__(self, agenda: Agenda) -> None:
        self._agenda = agenda
        self._own: list[OwnAlert] = []
        self._others: list[Cancellation] = []  # of alerts that FRMCS users raised

    def __len__(self) -> int:
        self._sweep()
        return len(self._own) + len(self._others)

    def raise_(
        self, link: Listener, call: str, setup: AdhocSetup, *, stored: bool = False
    ) -> OwnAlert:
        self._sweep()
        self._own.append(alert := OwnAlert(self._agenda, link, call, setup, stored=stored))
        return alert

    def cancel(self, call: str, setup: AdhocSetup, *, seen: bool) -> None:
        """Another's alert. Unless we have `seen` it, there may have been none."""
        unknown = Unknown.GONE_IF_NOTICED if seen else Unknown.GONE
        self._sweep()
        self._others.append(Cancellation(self._agenda, setup, call, unknown))

    def spare(self, group_id: str | None) -> None:
        """That group is a new call's now, which a repeated cancellation would end."""
        for cancellation in self._cancellations():
            if group_id and cancellation.setup.group_id == group_id:
                cancellation.stop()

    def receipt(self, client_id: str | None, group_id: str) -> None:
        """A receipt that names no client can only be for the one alert that waits for it."""
        if client_id:
            meant = [alert for alert in self._own if alert.setup.client_id == client_id]
        elif all(alert.group_id != group_id for alert in self._own):
            meant = [a for a in self._own if a.state is not State.OVER and not a.group_id]
        else:
            meant = []
        if len(meant) == 1:
            self._agenda.report(meant[0], Named(group_id))

    def echoed(self, setup: AdhocSetup) -> None:
        """An echo names an alert only if it can be no other's."""
        looks = setup.caller.address, setup.criteria
        alike = [a for a in self._own if (a.setup.caller.address, a.setup.criteria) == looks]
        unnamed = [a for a in alike if a.state is not State.OVER and not a.group_id]
        known = any(alert.group_id == setup.group_id for alert in alike)
        if setup.group_id and len(unnamed) == 1 and not known:
            unnamed[0].echoed(setup.group_id)

    def cancelled(self, group_id: str) -> None:
        for cancellation in self._others:
            if cancellation.setup.group_id == group_id:
                cancellation.noticed()

    def withdrawn(self) -> list[WithdrawnAlert]:
        named = [each.setup for each in self._cancellations() if each.setup.group_id]
        unnamed = [alert.setup for alert in self._own if alert.state is State.WITHDRAWN]
        return [WithdrawnAlert(s.group_id, s.caller.address, s.criteria) for s in named + unnamed]

    def _cancellations(self) -> list[Cancellation]:
        own = [cancellation for alert in self._own for cancellation in alert.cancellations]
        return [cancellation for cancellation in own + self._others if not cancellation.over]

    def _sweep(self) -> None:
        self._others = [each for each in self._others if each.awaits_notice or not each.over]
        self._own = [
            alert
            for alert in self._own
            if alert.state is not State.OVER or not all(each.over for each in alert.cancellations)
        ]
