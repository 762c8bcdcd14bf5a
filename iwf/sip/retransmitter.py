"""Repeats a response that the user agent, not its transaction, must get through."""

from collections.abc import Callable

from iwf.base.clock import Alarm
from iwf.sip.server_transaction import ServerTransaction


class Retransmitter:
    """For a 2xx (RFC 3261 13.3.1.4) or a reliable 1xx (RFC 3262 3), on every transport."""

    def __init__(
        self, transaction: ServerTransaction, gave_up: Callable[[], None], *, capped: bool
    ) -> None:
        endpoint = transaction.endpoint
        self._transaction = transaction
        self._interval = endpoint.settings.t1
        self._cap = endpoint.settings.t2 if capped else float("inf")
        self._left = 64 * self._interval
        self._gave_up = gave_up
        self._alarm = Alarm(endpoint.clock)
        self._alarm.start(self._interval, self._repeat)

    def _repeat(self) -> None:
        self._transaction.resend()
        self._left -= self._interval
        self._interval = min(2 * self._interval, self._cap)
        if self._interval < self._left:
            self._alarm.start(self._interval, self._repeat)
        else:
            self._alarm.start(self._left, self._gave_up)

    def stop(self) -> None:
        self._alarm.stop()
