"""Which links and GSM-R group calls exist, and which have only just ended."""

from collections.abc import Callable, Hashable, Iterable
from typing import TYPE_CHECKING, NamedTuple

from iwf.clock import Clock
from iwf.legs.cause import NORMAL
from iwf.legs.events import Setup
from iwf.legs.leg import Invitation, Leg
from iwf.mapping import GroupCall
from iwf.mcx.alert import Alert, State
from iwf.media.api import Bridge, MediaEngine

if TYPE_CHECKING:
    from iwf.interworking.area import Area
    from iwf.interworking.link import Link

SETTLE = 0.5  # after an end, for the network to withdraw its INVITEs for the dead call
_KILL_WAIT = 1.0
_RECEIPT_WAIT = 120.0
_FEW_MARKS = 64


class _Kill(NamedTuple):
    leg: Leg
    deferred: list[Callable[[], None]]


def family_of(call: GroupCall) -> GroupCall:
    """The same group in any area. Only calls of one family can end up in one link."""
    return GroupCall(call.international_code, call.call_type, "", call.group_id)


class Registry:
    def __init__(
        self, clock: Clock, media: MediaEngine, offer: Callable[[Invitation], None]
    ) -> None:
        self.clock = clock
        self.links: list[Link] = []
        self.areas: dict[GroupCall, Area] = {}
        self._media = media
        self._offer = offer
        self._bridges: dict[GroupCall, tuple[Bridge, int]] = {}
        self._kills: dict[GroupCall, _Kill] = {}
        self._left: dict[Hashable, float] = {}
        self._sweep_at = _FEW_MARKS
        self._alerts: dict[str, tuple[Alert, float]] = {}

    @property
    def families(self) -> Iterable[GroupCall]:
        return self._bridges.keys()

    def links_in(self, group_id: str | None) -> "list[Link]":
        """One for each GSM-R network that takes part in that ad hoc group."""
        return [link for link in self.links if group_id in link.group_ids]

    def remove_area(self, area: "Area") -> None:
        del self.areas[area.call]

    def hold_bridge(self, call: GroupCall) -> Bridge:
        family = family_of(call)
        held = self._bridges.get(family)
        bridge, users = held or (self._media.open_bridge(relay_digits=False), 0)
        self._bridges[family] = bridge, users + 1
        return bridge

    def release_bridge(self, call: GroupCall) -> None:
        family = family_of(call)
        bridge, users = self._bridges.pop(family)
        if users > 1:
            self._bridges[family] = bridge, users - 1
        else:
            bridge.close()

    def ending(self, call: GroupCall, leg: Leg, waiting: list[Invitation]) -> Callable[[], None]:
        """A kill is under way, which would also end a new call there. Returns what ends that."""
        kill = self._kills[call] = _Kill(leg, [lambda: self.offer_again(waiting, SETTLE)])
        return lambda: self._ended(call, kill)

    def _ended(self, call: GroupCall, kill: _Kill) -> None:
        if self._kills.get(call) is kill:
            del self._kills[call]
            kill.leg.release(NORMAL)
            self.release_bridge(call)
            for resume in kill.deferred:
                resume()

    def defer(self, call: GroupCall, resume: Callable[[], None], *, ours: bool = True) -> bool:
        """A new call waits for a kill, but not for one that the network does not answer."""
        kill = self._kills.get(call)
        if kill:
            kill.deferred.append(resume)
            # Our new call can use whatever an unanswered INVITE has raised; theirs may be its echo.
            wait = 0 if ours and not kill.leg.up else _KILL_WAIT
            self.clock.call_later(wait, lambda: self._ended(call, kill))
        return kill is not None

    def defer_invitation(self, call: GroupCall, invitation: Invitation) -> bool:
        return self.defer(call, lambda: self.offer_again([invitation], SETTLE), ours=False)

    def offer_again(self, invitations: list[Invitation], delay: float = 0.0) -> None:
        def offer() -> None:
            for invitation in invitations:
                if invitation.open:
                    self._offer(invitation)

        if invitations:
            self.clock.call_later(delay, offer)

    def mark_left(self, key: Hashable, seconds: float) -> None:
        """What is still on its way for a call that we have left must not raise it again."""
        now = self.clock.now()
        if len(self._left) >= self._sweep_at:  # not every time, as many calls may end together
            self._left = {old: until for old, until in self._left.items() if until > now}
            self._sweep_at = 2 * len(self._left) + _FEW_MARKS
        self._left[key] = now + seconds

    def has_left(self, key: Hashable) -> bool:
        return self._left.get(key, 0.0) > self.clock.now()

    def expect_receipt(self, alert: Alert) -> None:
        self._alerts = {own.client_id: self._alerts[own.client_id] for own in self._own_alerts()}
        self._alerts[alert.client_id] = alert, self.clock.now() + _RECEIPT_WAIT

    def is_withdrawn_echo(self, setup: Setup) -> bool:
        return any(alert.is_withdrawn_echo(setup) for alert in self._own_alerts())

    def alerts_like(self, setup: Setup) -> list[Alert]:
        return [alert for alert in self._own_alerts() if alert.may_be_echoed_by(setup)]

    def _own_alerts(self) -> list[Alert]:
        now = self.clock.now()
        recent = (alert for alert, until in self._alerts.values() if until > now)
        return [alert for alert in recent if alert.state is not State.OVER]

    def receipt(self, client_id: str | None, group_id: str | None) -> None:
        if group_id and (entry := self._alerts.get(client_id or "")):
            entry[0].confirmed(group_id)
