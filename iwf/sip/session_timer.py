"""Session timers (RFC 4028)."""

from collections.abc import Callable

from iwf.base.clock import Alarm, Clock
from iwf.base.memo import memoized
from iwf.sip.errors import RequestError
from iwf.sip.headers import number, with_params
from iwf.sip.message import Header, Message, Request, Response


def _session_expires(message: Message) -> tuple[int | None, str]:
    return _interval_and_refresher(message.get("Session-Expires") or "")


@memoized
def _interval_and_refresher(text: str) -> tuple[int | None, str]:
    value, params = with_params(text)
    return number(value), params.get("refresher", "").lower()


def _min_se(message: Message) -> int:
    return (number(with_params(value)[0]) or 0) if (value := message.get("Min-SE")) else 0


def _nothing() -> None: ...


class SessionTimer:
    def __init__(
        self,
        clock: Clock,
        interval: int,
        min_se: int,
        refresh: Callable[[], None],
        expired: Callable[[], None],
    ) -> None:
        self.interval = interval
        self.we_refresh: bool | None = None
        self.min_se = min_se
        self._clock = clock
        self._expiry: float | None = None  # None while the peer runs no timer
        self._refresh, self._expired = refresh, expired
        self._refresh_alarm, self._expiry_alarm = Alarm(clock), Alarm(clock)

    def request_headers(self) -> list[Header]:
        refresher = {None: "", True: ";refresher=uac", False: ";refresher=uas"}[self.we_refresh]
        interval = max(self.interval, self.min_se)  # 7.4
        return [("Session-Expires", f"{interval}{refresher}"), ("Min-SE", str(self.min_se))]

    def raise_interval(self, response: Response) -> bool:
        """Follows a 422. False if asking again would change nothing."""
        wanted = _min_se(response)
        if wanted <= self.interval:
            return False
        self.interval = self.min_se = wanted
        return True

    def accepted(self, response: Response) -> None:
        """7.2. With a peer that runs no timer we still refresh, to notice that it has gone."""
        interval, refresher = _session_expires(response)
        self.interval = max(interval or self.interval, 90)
        self.we_refresh = not interval or refresher != "uas"
        self._start(agreed=bool(interval))

    def accept(self, request: Request) -> list[Header]:
        """Starts the timer that `request` asks for, and returns the headers of our 2xx."""
        interval, refresher = _session_expires(request)
        self.min_se = max(self.min_se, least := _min_se(request))
        self.interval = max(interval or max(self.interval, self.min_se), least, 90)
        supported = _supports_timer(request)
        self.we_refresh = not supported or refresher != "uac"
        self._start(agreed=supported or bool(interval))
        value = f"{self.interval};refresher={'uas' if self.we_refresh else 'uac'}"
        return [("Session-Expires", value), *([("Require", "timer")] if supported else [])]

    def _start(self, *, agreed: bool) -> None:
        """10."""
        self._expiry = self._clock.now() + self.interval if agreed else None
        self.stop()
        if self.we_refresh:
            self._refresh_alarm.start(self.interval / 2, self._refresh)
        if agreed:
            margin = 0 if self.we_refresh else min(32, self.interval / 3)
            self._expiry_alarm.start(self.interval - margin, self._expired)

    def refused(self) -> None:
        """Only a 2xx extends the session (10), so we try again while there is time."""
        if self.we_refresh and not self._refresh_alarm.running:
            left = self.interval if self._expiry is None else self._expiry - self._clock.now()
            self._refresh_alarm.start(max(left / 4, 10), self._refresh)

    def stop(self) -> None:
        self._refresh_alarm.stop()
        self._expiry_alarm.stop()

    def close(self) -> None:
        """Stops for good, and lets go of the session."""
        self.stop()
        self._refresh = self._expired = _nothing


def _supports_timer(request: Request) -> bool:
    return "timer" in request.tokens("Supported") or "timer" in request.tokens("Require")


def check_interval(request: Request, min_se: int) -> None:
    """9: only a peer that supports timers understands a 422."""
    interval, _ = _session_expires(request)
    if interval is not None and interval < min_se and _supports_timer(request):
        why = f"the session interval is {interval} s"
        raise RequestError(422, why, headers=[("Min-SE", str(min_se))])
