"""The server transactions of one endpoint, and a bound on the memory that they take."""

from collections import deque
from collections.abc import Callable

from iwf.base.clock import Alarm, Clock
from iwf.sip.message import Request
from iwf.sip.server_transaction import Finished, Key, ServerTransaction
from iwf.sip.transport import Hop

MAX_FINISHED_BYTES = 64 << 20
_RECORD_BYTES = 900  # what the objects of one record take, besides its text
_UNIT = 4096


class TransactionTable:
    def __init__(self, clock: Clock, t1: Callable[[], float]) -> None:
        self.open: dict[Key, ServerTransaction] = {}
        # As flat, plain tuples, which the garbage collector need not walk.
        self._finished: dict[Key, tuple[bytes, str, bool, str, str, int]] = {}
        self._clock = clock
        self._t1 = t1
        self._load = 0
        self._refused: dict[Key, ServerTransaction] = {}  # INVITEs that only await an ACK
        self._initial: set[Key | None] = set()
        # Every record lives equally long, so one timer serves them all.
        self._expiries: deque[tuple[float, Key, Key | None, int]] = deque()
        self._bytes = 0
        self._alarm = Alarm(clock)

    def __len__(self) -> int:
        return len(self.open) + len(self._finished)

    def finished(self, key: Key) -> Finished | None:
        if (record := self._finished.get(key)) is None:
            return None
        return Finished(record[0], Hop(*record[3:]), record[1], record[2])

    def has_room(self, limit: int) -> bool:
        """Refusals that a peer never acknowledges give way to new requests."""
        while self._load >= limit and self._refused:
            next(iter(self._refused.values())).terminate()
        return self._load < limit

    def add(self, transaction: ServerTransaction) -> None:
        self.open[transaction.key] = transaction
        self._load += _weight(transaction.request)

    def is_merged(self, transaction: ServerTransaction) -> bool:
        """8.2.2.2. A fork to another Request-URI is another call, as at any gateway."""
        request = transaction.request
        key = (request.call_id, request.from_.tag, *request.cseq, request.uri)
        if key in self._initial:
            return True
        self._initial.add(key)
        transaction.merge_key = key
        return False

    def awaits_ack(self, transaction: ServerTransaction) -> None:
        self._refused[transaction.key] = transaction

    def remove(self, transaction: ServerTransaction, record: Finished | None) -> None:
        key, merge_key = transaction.key, transaction.merge_key
        del self.open[key]
        self._load -= _weight(transaction.request)
        # After a refusal, a proxy may rightly try us again with the same CSeq.
        self._refused.pop(key, None)
        if record is None or (transaction.request.method == "INVITE" and not record.accepted):
            self._initial.discard(merge_key)
            merge_key = None
        if record is None:
            return
        request, lifetime = transaction.request, 64 * self._t1()
        size = _RECORD_BYTES + len(record.response) + request.size - len(request.body)
        self._finished[key] = (record.response, record.tag, record.accepted, *record.hop)
        self._expiries.append((self._clock.now() + lifetime, key, merge_key, size))
        self._bytes += size
        while self._bytes > MAX_FINISHED_BYTES:  # the oldest is the least likely to be needed
            self._drop_oldest()
        if not self._alarm.running:
            self._alarm.start(lifetime, self._expire)

    def _drop_oldest(self) -> None:
        _, key, merge_key, size = self._expiries.popleft()
        del self._finished[key]
        self._initial.discard(merge_key)
        self._bytes -= size

    def _expire(self) -> None:
        now, t1 = self._clock.now(), self._t1()
        while self._expiries and self._expiries[0][0] <= now:
            self._drop_oldest()
        if self._expiries:
            self._alarm.start(max(self._expiries[0][0] - now, t1 / 5), self._expire)


def _weight(request: Request) -> int:
    return 1 + request.size // _UNIT + len(request.headers) // 64
