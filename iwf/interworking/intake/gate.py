"""In a cluster, brings each request about a group call to the node that has calls of its type."""

from collections.abc import Callable
from dataclasses import dataclass

import structlog

from iwf.base.clock import Alarm
from iwf.base.side import Side
from iwf.base.store import StoreFailure, Swap
from iwf.interworking.recovery import saved_links
from iwf.interworking.recovery.keeper import Stored
from iwf.interworking.recovery.lease import PREFIX, Node
from iwf.interworking.recovery.recovery import Recovery, links_key
from iwf.sip.errors import RequestError
from iwf.sip.message import Request
from iwf.sip.multipart import Content
from iwf.sip.server_transaction import ServerTransaction

log = structlog.get_logger()

# The proxy adds this to a request that has been redirected. It names the node that it was sent to,
# or is "yes" if the proxy will follow no further redirection.
REDIRECTED = "IWF-Redirected"
_POLL = 0.1


@dataclass(frozen=True)
class _Waiter:
    side: Side
    transaction: ServerTransaction
    proceed: Callable[[], None]


class Gate:
    def __init__(self, recovery: Recovery) -> None:
        self.recovery = recovery
        self.claims: dict[str, _Claim] = {}

    def retries(self, request: Request) -> bool:
        return request.get(REDIRECTED) is not None

    def may_have_moved_on(self) -> bool:
        return self.recovery.lease is not None and self.recovery.lease.just_woken

    def route(
        self,
        side: Side,
        transaction: ServerTransaction,
        call_type: str | None,
        proceed: Callable[[], None],
    ) -> None:
        """Calls `proceed`, now or soon, unless the request is for another node."""
        recovery, key = self.recovery, links_key(call_type)
        lease = recovery.lease
        if key in self.claims:
            self.claims[key].waiters.append(_Waiter(side, transaction, proceed))
        elif lease is None or not lease.valid or recovery.serves(key):
            proceed()
        elif recovery.leaving and lease.has_successor:
            raise RequestError(503, "this node is draining", headers=[("Retry-After", "5")])
        else:
            self.claims[key] = _Claim(self, key, _Waiter(side, transaction, proceed))


class _Claim:
    """Whatever goes wrong with the store, the waiting requests go ahead here."""

    def __init__(self, gate: Gate, key: str, first: _Waiter) -> None:
        self.waiters = [first]
        self._gate = gate
        self._recovery = recovery = gate.recovery
        self._key = key
        self._settings = recovery.context.rules.cluster
        self._clock = recovery.context.clock
        self._give_up_at = self._clock.now() + self._settings.lease + 5 * _POLL
        self._timer = Alarm(self._clock)
        self._try(None)

    def _await_store(self) -> None:
        self._timer.start(self._settings.claim_wait, self._proceed)

    def _try(self, expected: str | None) -> None:
        self._await_store()
        self._recovery.keeper.take(self._key, expected, saved_links.save([]), self._swapped)

    def _swapped(self, result: Swap | StoreFailure) -> None:
        recovery = self._recovery
        if isinstance(result, StoreFailure) or result.done:
            recovery.claim(self._key)
            self._proceed()
        elif self.waiters:
            stored, text = Stored.read(result.value), result.value
            if stored is None or text is None:
                self._try(text)
            elif stored.node == recovery.node:
                recovery.claim(self._key)
                self._proceed()
            else:
                self._await_store()
                recovery.store.get(PREFIX + stored.node, lambda lease: self._owner(text, lease))

    def _owner(self, record: str, lease: str | StoreFailure | None) -> None:
        if isinstance(lease, StoreFailure) or not self.waiters:
            self._proceed()
            return
        owner, ours = Node.read(lease), self._recovery.lease
        if owner.leaving if owner else ours and ours.may_judge:
            self._await_store()
            self._recovery.take_over(self._key, record, self._swapped)
            return
        self.waiters = [waiter for waiter in self.waiters if not _redirect(waiter, owner)]
        # The rest could not reach the owner, which may have died within its lease.
        if self.waiters and owner and self._clock.now() < self._give_up_at:
            self._timer.start(_POLL, lambda: self._try(None))
        else:
            self._proceed()

    def _proceed(self) -> None:
        self._timer.stop()
        if self._gate.claims.get(self._key) is self:
            del self._gate.claims[self._key]
        waiters, self.waiters = self.waiters, []
        for waiter in waiters:
            try:
                if waiter.transaction.pending:
                    waiter.proceed()
            except Exception:
                log.exception("request not handled", call_id=waiter.transaction.request.call_id)
                waiter.transaction.refuse(RequestError(500, "the request could not be handled"))


def _redirect(waiter: _Waiter, owner: Node | None) -> bool:
    contact = owner.contacts.get(waiter.side) if owner else None
    tried = waiter.transaction.request.get(REDIRECTED)
    if not contact or tried in ("yes", contact.partition(";")[0]):
        return False
    waiter.transaction.reply(302, Content([("Contact", f"<{contact}>")]))
    return True
