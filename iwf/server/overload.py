"""Which new requests wait or are shed when they come faster than they can be served.

A few are served in each turn of the loop. Between turns the sockets are read, so responses,
requests within dialogs and emergencies, none of which ever waits here, are ahead of the queue.
"""

from collections import Counter, deque
from functools import lru_cache
from typing import NamedTuple

import structlog

from iwf.base.clock import Alarm, Clock
from iwf.base.side import Side
from iwf.interworking.intake.core import Core
from iwf.legs.cause import Cause
from iwf.legs.dialect import Dialect
from iwf.legs.setups import PrivateSetup
from iwf.mapping import Refusal
from iwf.mapping.tables import HIGHEST_EMLPP, LOWEST_EMLPP
from iwf.server.read_ahead import read_bodies
from iwf.sip.errors import RequestError, SipSyntaxError
from iwf.sip.message import Request
from iwf.sip.multipart import Content
from iwf.sip.receiver import Handler, Intake
from iwf.sip.server_transaction import ServerTransaction

log = structlog.get_logger()

# No Retry-After: the peer would hold back its emergency calls too (RFC 3261 21.5.4).
OVERLOADED = Cause(42, 503, "the IWF is overloaded", fault=True)
_IN_A_TURN = 32  # the same steps for several calls in a row find the processor's caches warm
_FEWEST_IN_A_TURN = 4
_TURN = 0.025  # seconds that a turn should take at most, as a REC from GSM-R waits for two
_STARVED = 8  # times calls.overload_wait
_FEW = 16  # so short a queue tells of a stall of the machine, not of overload


@lru_cache(maxsize=len(Side))
def _refusal(dialect: Dialect) -> Content:
    return Content(dialect.write_cause(OVERLOADED, refusal=True))


class _Waiting(NamedTuple):
    since: float
    side: Side
    transaction: ServerTransaction
    serve: Handler


class Overload:
    """One queue for both sides."""

    def __init__(self, core: Core, clock: Clock) -> None:
        self.shed: Counter[tuple[Side, int]] = Counter()  # by origin and eMLPP level
        self._core = core
        self._clock = clock
        self._queues: list[deque[_Waiting]] = [deque() for _ in range(LOWEST_EMLPP + 1)]
        self._served: deque[float] = deque()  # when, of those that came out of the queue
        self._room = _IN_A_TURN
        self._last_turn: float | None = None  # when it began, if it was full
        self._turn = Alarm(self._clock)

    def intake(self, side: Side) -> Intake:
        return _Intake(self, side)

    @property
    def waiting(self) -> int:
        return sum(map(len, self._queues))

    def level(self, side: Side, request: Request) -> int:
        """What cannot be read has the lowest level; its handler will say what is wrong."""
        rules = self._core.context.rules
        try:
            if request.method == "MESSAGE":
                return LOWEST_EMLPP if self._is_new_text(side, request) else HIGHEST_EMLPP
            setup = rules.dialect(side).read_precedence(request)
            if isinstance(setup, PrivateSetup):
                return rules.translator.private_level(side, setup)
            if rules.policy.is_rec(setup):
                return HIGHEST_EMLPP
            return rules.translator.group_level(side, setup, rules.policy.calls_of(setup))
        except (RequestError, SipSyntaxError, Refusal):
            return LOWEST_EMLPP

    def _is_new_text(self, side: Side, request: Request) -> bool:
        """The others are alerts, or belong to a call or an SMS that is under way."""
        if side is Side.GSMR:
            return request.get("In-Reply-To") is None
        return self._core.messaging.is_mcdata(request)

    def holds_back(self, side: Side, transaction: ServerTransaction, serve: Handler) -> bool:
        if not self._turn.running:
            self._turn.start(0, self._serve_next)
            return False
        level = self.level(side, transaction.request)
        if level == HIGHEST_EMLPP:
            return False
        self._queues[level].append(_Waiting(self._clock.now(), side, transaction, serve))
        if self._too_long():
            self._shed_one()
        return True

    def _too_long(self) -> bool:
        """Whether one has waited for too long, and at the recent rate the newest would too."""
        horizon = self._forget_served()
        for queue in self._queues:
            if queue and queue[0].since < horizon:
                return self.waiting > max(len(self._served), _FEW)
        return False

    def _forget_served(self) -> float:
        horizon = self._clock.now() - self._core.context.rules.calls.overload_wait
        while self._served and self._served[0] < horizon:
            self._served.popleft()
        return horizon

    def _shed_one(self) -> None:
        """The newest of the lowest level, which is mostly the one that has just come."""
        level = LOWEST_EMLPP
        while not self._queues[level]:
            level -= 1
        self._shed(self._queues[level].pop(), level)

    def _shed(self, waiting: _Waiting, level: int) -> None:
        _, side, transaction, _ = waiting
        if transaction.pending:
            transaction.shed(OVERLOADED.status, _refusal(self._core.context.rules.dialect(side)))
            self.shed[side, level] += 1
            request = transaction.request
            log.warning("shed", method=request.method, call_id=request.call_id, emlpp=level)

    def _serve_next(self) -> None:
        now = self._clock.now()
        if self._last_turn is not None:
            fitting = self._room * _TURN / max(now - self._last_turn, 0.001)
            self._room = max(round(fitting), _FEWEST_IN_A_TURN)
        self._room = room = min(self._room, _IN_A_TURN)
        run: list[_Waiting] = []
        for level, queue in enumerate(self._queues):
            while queue and len(run) < room:
                if (waiting := queue.popleft()).transaction.pending:  # else it was cancelled
                    run.append(waiting)
            if queue and run:
                self._shed_starved(level, now)
        self._last_turn = now if len(run) == room else None
        if run:
            self._served += [now] * len(run)
            self._read_ahead(run)
            for waiting in run:
                waiting.serve(waiting.transaction)
            self._forget_served()
            self._turn.start(0, self._serve_next)

    def _read_ahead(self, run: list[_Waiting]) -> None:
        try:
            for side in Side:
                requests = (each.transaction.request for each in run if each.side is side)
                read_bodies(self._core, side, (r for r in requests if r.method == "INVITE"))
        except Exception:  # the run has left the queue, and must still be served
            log.exception("messages not read ahead")

    def _shed_starved(self, level: int, now: float) -> None:
        """Higher levels may take every turn, and a caller must not wait for ever."""
        queue = self._queues[level]
        horizon = now - _STARVED * self._core.context.rules.calls.overload_wait
        while queue and queue[0].since < horizon:
            self._shed(queue.popleft(), level)


class _Intake(NamedTuple):
    overload: Overload
    side: Side

    def is_urgent(self, request: Request) -> bool:
        return self.overload.level(self.side, request) == HIGHEST_EMLPP

    def holds_back(self, transaction: ServerTransaction, serve: Handler) -> bool:
        return self.overload.holds_back(self.side, transaction, serve)
