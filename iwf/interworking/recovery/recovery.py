"""Stores established calls, and takes over those of a process that is gone or is leaving.

A private call is one record. All links of one FRMCS call type are one record too, and so live
on one node: any two of them may turn out to be the same call.
"""

import itertools
from collections.abc import Callable

import structlog

from iwf.base.clock import Alarm
from iwf.base.net import host_port
from iwf.base.side import Side
from iwf.base.store import Store, StoreFailure, Swap
from iwf.interworking.call import Call, Context, Observer
from iwf.interworking.group.live.link_call import LinkCall
from iwf.interworking.group.live.switchboard import Switchboard
from iwf.interworking.private.call import PrivateCall
from iwf.interworking.recovery import saved_calls, saved_links
from iwf.interworking.recovery.keeper import (
    HEAD,
    TTL,
    UNOWNED,
    Keeper,
    State,
    Stored,
    fence_key,
    owner_in,
)
from iwf.interworking.recovery.lease import Lease
from iwf.interworking.recovery.stranded import Stranded
from iwf.legs.cause import HANDED_OVER
from iwf.mapping.tables import REC
from iwf.media.api import NoPortError

log = structlog.get_logger()

CALLS, LINKS = "call/", "links/"
_LASTS = 0.5  # seconds from its answer until a private call is stored; a link is stored at once
_CLAIM_LINGER = 3.0  # for a kill to finish, and for late echoes to find the node that knows them
_RELAY_LINGER = 1.0  # a leaving node relays speech until the re-INVITEs have moved it
_SWEEP_INTERVAL = 60.0
_SWEEP_RETRY = 1.0
_DOUBT_PROBES = 2.0
_WARY = 30.0  # after a fail-over, for a node that used the old master to show what it has done
_WINDOW = 16  # takeovers in flight, so that several nodes get a share


def links_key(call_type: str | None) -> str:
    return LINKS + (call_type or "").upper()


def key_of(call: Call) -> str:
    if isinstance(call, LinkCall):
        return links_key(REC if call.rec else call.link.adhoc.setup.criteria.call_type)
    return CALLS + call.record.id


class Recovery(Observer):
    """With `shared`, other nodes use the same store; without, its records are all ours."""

    def __init__(
        self, context: Context, groups: Switchboard, store: Store, *, shared: bool
    ) -> None:
        clock = context.clock
        self.node = node = context.rules.gsmr.endpoint.new_id()
        self.context = context
        self.store = store
        self.keeper = Keeper(clock, store, node, self, shared=shared)
        self.stranded = Stranded(clock)
        self.lease = None
        if shared:
            self.lease = Lease(clock, store, node, lambda: context.rules.cluster.lease, self)
        self._groups = groups
        self._claims: dict[str, Alarm] = {}
        self._young: dict[str, float] = {}  # private calls, with when they are to be stored
        self._maturing = Alarm(clock)
        self._sweeping = False
        self._stopped = False
        self._next_sweep = Alarm(clock)
        self._next_probe = 0.0
        self._wary_until = 0.0
        self._may_be_fenced = False
        self._looked_for_own = False

    def start(self) -> None:
        self.context.observers.append(self)
        self.store.watch(self._store_renewed)
        if self.lease:
            self.lease.start()
        else:
            self._sweep()

    @property
    def busy(self) -> bool:
        """Whether stored calls are being taken back just now."""
        return self._sweeping

    def _store_renewed(self) -> None:
        self._wary_until = self.context.clock.now() + _WARY
        if self.lease:
            self.lease.withhold_judgement()
        self.keeper.verify()

    def hand_over(self) -> None:
        """At the end of a drain. A REC always stays in the store: a shutdown is not its end."""
        everything = self.lease is not None and self.lease.has_successor
        for key in dict.fromkeys(map(key_of, self.context.calls.values())):
            calls = self._calls(key)
            wanted = everything or key == links_key(REC) or self.doubts(calls[0])
            if wanted and (self.keeper.holds(key) or key in self._young or self.lease is None):
                self.keeper.give_up(key, self.describe(key))
                for call in calls:
                    call.abandon()
        self._stopped = True
        self._next_sweep.stop()
        self._maturing.stop()
        for key in list(self._claims):
            self._end_claim(key)

    def stop(self) -> None:
        """When `keeper.idle`, or when there is no more time."""
        self.keeper.stop()
        if self.lease:
            self.lease.stop()

    # Our own records

    def changed(self, call: Call) -> None:
        key = key_of(call)
        if call.over:
            self._young.pop(key, None)
        if isinstance(call, LinkCall):
            if call.over:
                self.claim(key)
            self.keeper.touch(key)
        elif call.record.cause is HANDED_OVER:
            if self.keeper.holds(key):
                self.keeper.give_up(key, None)
        elif call.over or key in self.keeper:
            self.keeper.changed(key, gather=True)
        elif call.record.answered is not None and key not in self._young:
            self._young[key] = self.context.clock.now() + _LASTS
            if not self._maturing.running:
                self._maturing.start(_LASTS, self._store_those_that_last)

    def _store_those_that_last(self) -> None:
        now = self.context.clock.now()
        for key in list(itertools.takewhile(lambda key: self._young[key] <= now, self._young)):
            del self._young[key]
            self.keeper.touch(key, gather=True)
        if self._young:
            due = next(iter(self._young.values()))
            self._maturing.start(max(due - now, _LASTS / 10), self._store_those_that_last)

    def claim(self, key: str) -> None:
        """Keeps a record of links for a while, also with no link in it."""
        if self.lease and not self._stopped:
            alarm = self._claims.setdefault(key, Alarm(self.context.clock))
            alarm.start(_CLAIM_LINGER, lambda: self._end_claim(key))

    def _end_claim(self, key: str) -> None:
        self._claims.pop(key).stop()
        self.keeper.changed(key)

    def _calls(self, key: str) -> list[Call]:
        if key.startswith(LINKS):
            return [link for link in self._groups.calls if key_of(link) == key]
        call = self.context.calls.get(key.removeprefix(CALLS))
        return [call] if call else []

    def serves(self, key: str) -> bool:
        return bool(self._calls(key)) or (key in self._claims and self.keeper.holds(key))

    def describe(self, key: str) -> State | None:
        calls = self._calls(key)
        if key.startswith(LINKS):
            links = [call for call in calls if isinstance(call, LinkCall)]
            return saved_links.save(links) if links or key in self._claims else None
        return (
            saved_calls.save_call(calls[0]) if calls and isinstance(calls[0], PrivateCall) else None
        )

    def lost(self, key: str, state: State) -> None:
        calls = self._calls(key)
        if key.startswith(LINKS):  # those that began after the record was written are still ours
            calls = [call for call in calls if call.record.id in saved_links.ids(state)]
            if key in self._claims:
                self._end_claim(key)

        def let_go() -> None:
            for call in calls:
                if not call.over:
                    log.warning("call taken over by another node", call=call.record.id)
                    call.abandon()

        if self.leaving:
            self.context.clock.call_later(_RELAY_LINGER, let_go)
        else:
            let_go()

    def overlap(self, key: str, ours: State, theirs: State) -> bool:
        return not key.startswith(LINKS) or bool(saved_links.ids(ours) & saved_links.ids(theirs))

    def doubts(self, call: Call) -> bool:
        if self.lease is None or not self.keeper.holds(key := key_of(call)):
            return False
        return not self.lease.valid or self.keeper.unverified(key)

    # The lease

    @property
    def leaving(self) -> bool:
        return self.context.draining

    def contacts(self) -> dict[Side, str]:
        contacts = {}
        for side in Side:
            endpoint = self.context.rules.dialect(side).endpoint
            peer = endpoint.peers.hops[0]
            address = host_port(endpoint.transport.local(peer))
            contacts[side] = f"sip:{address};transport={peer.transport}"
        return contacts

    def on_regained(self) -> None:
        log.warning("lease regained")
        self._may_be_fenced = True
        self.keeper.verify()

    def on_tick(self, *, vacancy: bool) -> None:
        assert self.lease is not None
        self.keeper.home = self.contacts()[Side.GSMR]
        if self.leaving and self.keeper.keys:
            self.store.scan(CALLS, lambda found: self._compare(CALLS, found), HEAD)
            self.store.scan(LINKS, lambda found: self._compare(LINKS, found), HEAD)
        if vacancy:
            self._sweep()
        elif self.lease.refused and not self._looked_for_own:
            self.store.scan(LINKS, self._adopt_own)
        self._lift_fence(self.lease)
        self._probe()

    def _lift_fence(self, lease: Lease) -> None:
        """If it stayed, a later call whose record the store loses would count as taken."""
        if self.leaving:
            self._may_be_fenced = True
        elif self._may_be_fenced and lease.may_judge and self.keeper.verified:
            self._may_be_fenced = False
            self.store.delete(fence_key(self.node))

    def _probe(self) -> None:
        now = self.context.clock.now()
        if self.store.divided:
            self._wary_until = now + _WARY
        if now < self._next_probe:
            return
        self._next_probe = now + _DOUBT_PROBES
        for link in self._groups.calls:
            link.check(doubt=self.doubts(link))
            # A node that saw other data may have taken a leg and dropped it. Probing repairs that.
            for leg in link.legs if now < self._wary_until else ():
                leg.probe()

    def _compare(self, prefix: str, found: dict[str, str] | StoreFailure) -> None:
        if not isinstance(found, StoreFailure):
            self.keeper.compare(prefix, found)

    # Others' records

    @property
    def _may_take(self) -> bool:
        return self.lease is None or (self.lease.may_judge and not self.leaving)

    def _adopt_own(self, found: dict[str, str] | StoreFailure) -> None:
        """With no write, no node can take anything. But whoever had our address is surely gone."""
        if isinstance(found, StoreFailure) or self._looked_for_own or self._stopped:
            return
        self._looked_for_own = True
        for key, text in found.items():
            stored = Stored.read(text)
            if stored and stored.home == self.keeper.home and stored.node != self.node:
                self.keeper.adopt(key, text, stored)
                self._resume(key, stored.state)

    def _sweep(self) -> None:
        if self._stopped:
            return
        self._next_sweep.start(_SWEEP_RETRY, self._sweep)
        if self._sweeping or not self._may_take:
            return
        records: dict[str, str] = {}
        failed = False

        def scanned(found: dict[str, str] | StoreFailure, last: bool) -> None:
            nonlocal failed
            failed |= isinstance(found, StoreFailure)
            if not isinstance(found, StoreFailure):
                shuffled = list(found.items())
                self.context.rules.gsmr.endpoint.rng.shuffle(shuffled)
                records.update(shuffled)
            elif not self.lease:
                self.stranded.unread = found.cause
            if last and not failed:
                self.stranded.unread = None
                # The leases are read after the records, so that a new node is never missed.
                self.lease.look(take) if self.lease else take()

        def take() -> None:
            if not self._sweeping and self._may_take:
                self._take_all(records)

        # Whole records of thousands of calls, asked for by every node at once, would stall Redis.
        self.store.scan(LINKS, lambda found: scanned(found, False), HEAD)
        self.store.scan(CALLS, lambda found: scanned(found, True), HEAD)

    def _take_all(self, heads: dict[str, str]) -> None:
        wanted = [
            (key, head)
            for key, head in heads.items()
            if self._is_vacant(key, owner_in(head) or UNOWNED) and not self.keeper.knows(key, head)
        ]
        if all(key != links_key(REC) for key, _ in wanted):
            self.stranded.waits_no_more()
        wanted.sort(key=lambda item: item[0] != links_key(REC))
        queue, open_, complete = iter(wanted), 0, True

        def next_() -> None:
            nonlocal open_, complete
            for key, head in queue:
                full = len(self.context.admission) + open_ >= self.context.rules.calls.limit
                no_room = full and self.lease and key != links_key(REC)
                if self._stopped or no_room or not self._may_take:
                    complete = False
                    continue
                open_ += 1
                self._fetch_and_take(key, head, taken)
                return
            if not open_:
                self._sweeping = False
                if complete and self.lease:
                    self._next_sweep.start(_SWEEP_INTERVAL, self._sweep)
                elif complete:
                    self._next_sweep.stop()

        def taken(settled: bool) -> None:
            nonlocal open_, complete
            open_ -= 1
            complete &= settled
            next_()

        self._sweeping = True
        for _ in range(_WINDOW):
            next_()

    def _fetch_and_take(self, key: str, head: str, settled: Callable[[bool], None]) -> None:
        """Tells whether that record needs no second look."""

        def fetched(text: str | StoreFailure | None) -> None:
            if not isinstance(text, str) or not text.startswith(head):
                settled(text is None)
            elif Stored.read(text) is None:
                log.error("stored call unreadable", key=key)
                if key == links_key(REC):
                    self.stranded.lost(1, "the record is damaged, or of a later version")
                settled(True)
            else:
                self.take_over(key, text, lambda end: settled(isinstance(end, Swap) and end.done))

        self.store.get(key, fetched)

    def _is_vacant(self, key: str, node: str) -> bool:
        if node == self.node:  # by a swap whose answer never came
            return (
                not self.keeper.holds(key)
                and not self._calls(key)
                and not self.keeper.unverified(key)
            )
        return self.lease is None or self.lease.is_vacant(node)

    def take_over(self, key: str, text: str, done: Callable[[Swap | StoreFailure], None]) -> None:
        stored = Stored.read(text)
        assert stored is not None
        if self.lease and stored.node not in (UNOWNED, self.node):
            self.store.put(fence_key(stored.node), "1", TTL)

        def swapped(result: Swap | StoreFailure) -> None:
            if isinstance(result, StoreFailure) and not self.lease:  # no other node can want it
                self.keeper.adopt(key, text, stored)
                result = Swap(True, text)
            if key == links_key(REC) and isinstance(result, StoreFailure):
                self.stranded.waits(len(saved_links.ids(stored.state)), result.cause)
            elif key == links_key(REC):
                self.stranded.waits_no_more()
            if isinstance(result, Swap) and result.done:
                if self._stopped:
                    self.keeper.give_up(key, None)
                else:
                    self._resume(key, stored.state)
            done(result)

        self.keeper.take(key, text, stored.state, swapped)

    def _resume(self, key: str, state: State) -> None:
        try:
            if key.startswith(LINKS):
                self.claim(key)
                saved_links.resume(self.context, self._groups, state)
            elif not self._calls(key):
                saved_calls.resume_call(self.context, state)
        except (ValueError, KeyError, TypeError, NoPortError) as error:
            why = str(error)[:300] or type(error).__name__
            log.error("call not recovered", key=key, why=why)
            if key == links_key(REC):
                self.stranded.lost(len(saved_links.ids(state)) or 1, why)
        self.keeper.touch(key)
