"""The on-board notification channels beyond the general one (OB 7.3.3.2 to 7.3.3.8)."""

import math
from collections.abc import Callable
from datetime import UTC, datetime

from iwf.base.clock import Alarm
from iwf.gateway import guesses
from iwf.gateway.guesses import LocationSubscriptionData, Notification, SubscriptionData
from iwf.gateway.position import metres_between
from iwf.gateway.world import ApiError, Fix, World

_MOST = 16
_LOOK = 0.5  # seconds between looks at the distance


class _Subscription:
    def __init__(
        self, world: World, data: SubscriptionData, notify: Callable[[Notification], None]
    ) -> None:
        self.data = data
        self.alarm = Alarm(world.clock)
        self._world, self._notify = world, notify
        self._last: Fix | None = None
        self._travelled = math.inf  # so that the first fix is reported
        if data.channel != guesses.GENERAL:
            self.alarm.start(0, self._tick)

    def _tick(self) -> None:
        wanted, source = self.data.parameters, self._world.position
        now = datetime.fromtimestamp(self._world.clock.wall(), UTC)
        stamp = now.isoformat(timespec="milliseconds").replace("+00:00", "Z")
        if wanted is None:
            self.alarm.start(guesses.TIME_INTERVAL, self._tick)
            self._notify(Notification(timeNotif=guesses.TimeReport(timestamp=stamp)))
            return
        fix, periodic = source.fix() if source else None, wanted.locReportType == "periodicLocRep"
        self.alarm.start(wanted.period if periodic else _LOOK, self._tick)
        if fix:
            self._travelled += metres_between(self._last or fix, fix)
            self._last = fix
        if periodic or (fix and self._travelled >= wanted.distance):
            self._travelled = 0
            place = fix._asdict() if fix else {}
            report = guesses.LocationReport(
                locReportId=self.data.subscriptionId, timestamp=stamp, **place
            )
            self._notify(Notification(locReportNotif=report))


class Channels:
    """Methods raise ApiError."""

    def __init__(self, world: World, notify: Callable[[Notification], None]) -> None:
        self._world, self._notify = world, notify
        self._all: dict[str, _Subscription] = {}
        self._add(guesses.GENERAL, None)

    def listed(self) -> list[SubscriptionData]:
        return [subscription.data for subscription in self._all.values()]

    def _add(self, channel: str, parameters: LocationSubscriptionData | None) -> str:
        data = SubscriptionData(
            subscriptionId=self._world.new_id(), channel=channel, parameters=parameters
        )
        self._all[data.subscriptionId] = _Subscription(self._world, data, self._notify)
        return data.subscriptionId

    def subscribe(self, channel: str, parameters: LocationSubscriptionData | None = None) -> str:
        if channel not in guesses.CHANNELS:
            raise ApiError(404, f"the channels are {', '.join(guesses.CHANNELS)}")
        if channel == guesses.LOCATION and self._world.position is None:
            raise ApiError(501, "this gateway has no source for its position")
        for data in self.listed():
            if (data.channel, data.parameters) == (channel, parameters):
                return data.subscriptionId
        if len(self._all) >= _MOST:
            raise ApiError(403, f"an application may have {_MOST} subscriptions")
        return self._add(channel, parameters)

    def unsubscribe(self, name: str) -> None:
        """From a channel, or from one subscription."""
        found = [data for data in self.listed() if name in (data.channel, data.subscriptionId)]
        if not found and name not in guesses.CHANNELS:
            raise ApiError(404, "there is no such channel or subscription")
        for data in found:
            if data.channel == guesses.GENERAL:
                raise ApiError(403, "the general channel lasts as long as the registration")
            self._all.pop(data.subscriptionId).alarm.stop()

    def clear(self) -> None:
        for channel in guesses.CHANNELS:
            if channel != guesses.GENERAL:
                self.unsubscribe(channel)
