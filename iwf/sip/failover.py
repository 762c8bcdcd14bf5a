"""When a request stops waiting for a silent peer, and goes to the next (RFC 3263 4.3)."""

from collections.abc import Callable

from iwf.base.clock import Alarm, Clock
from iwf.sip.peers import Peers
from iwf.sip.transport import Hop


class Failover:
    """Once one request has waited a peer out, the others that wait for it move on too."""

    __slots__ = ("_alarm", "_hop", "_peers")

    def __init__(self, clock: Clock, peers: Peers) -> None:
        self._alarm = Alarm(clock)
        self._peers = peers
        self._hop: Hop | None = None

    def watch(self, hop: Hop, seconds: float, why: str, move_on: Callable[[], None]) -> None:
        def silent() -> None:
            self.stop()
            self._peers.fell_silent(hop, why)
            move_on()

        self.after(seconds, silent)
        self._hop = hop
        self._peers.await_word(hop, self, lambda: self._alarm.start(0, silent))

    def after(self, seconds: float, callback: Callable[[], None]) -> None:
        self.stop()
        self._alarm.start(seconds, callback)

    def stop(self) -> None:
        self._alarm.stop()
        if self._hop:
            self._peers.stop_awaiting(self._hop, self)
            self._hop = None
