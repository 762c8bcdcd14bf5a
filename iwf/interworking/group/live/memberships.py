"""Keeps each GCRep a member of its groups: affiliated, keyed, and listening in a chat's session."""

from collections.abc import Callable
from dataclasses import replace

import structlog

from iwf.base.clock import Alarm
from iwf.interworking.call import Context
from iwf.interworking.group.adhoc import client_id_after
from iwf.interworking.group.live.key_supply import KeySupply
from iwf.legs.cause import NORMAL, Cause
from iwf.legs.events import NOBODY, Answered, Criteria, LegEvent, Party, Released, TalkerChanged
from iwf.legs.leg import LegOwner
from iwf.legs.setups import AdhocSetup
from iwf.mapping.group_row import McGroup
from iwf.mapping.groups import Member
from iwf.mcx.affiliation import publish
from iwf.mcx.leg import AdhocLeg
from iwf.media.api import Bridge, NoPortError

log = structlog.get_logger()

_RETRY_DELAYS = (1.0, 2.0, 5.0, 10.0, 30.0)
_PAUSE = 1.0  # after a link's end, so that the server has seen it leave
_PROBE = 30.0  # an idle session has no media, so only signalling shows that it is gone
_SET_UP = 10.0


class _Task:
    """Something that is tried until it works."""

    failure: str  # for the log and the alarm

    def __init__(self, context: Context, member: Member) -> None:
        self.trouble: str | None = None
        self._context = context
        self._member = member
        self._client_id = client_id_after(member.gcrep)
        self._timer = Alarm(context.clock)
        self._failures = 0

    def _note(self, event: str, level: str = "info", **details: object) -> None:
        getattr(log, level)(event, group=self._member.group.uri, user=self._member.gcrep, **details)

    def _failed(self, cause: Cause, again: Callable[[], None]) -> None:
        why = f"{cause.status} {cause.text}".strip()
        trouble = f"{self.failure}: {self._member.gcrep} in {self._member.group.uri} ({why})"
        if trouble != self.trouble:
            self._note(self.failure, "error", why=why)
        self.trouble = trouble
        self._timer.start(_RETRY_DELAYS[min(self._failures, len(_RETRY_DELAYS) - 1)], again)
        self._failures += 1


class _Affiliation(_Task):
    """It is repeated, because a server that restarts may forget it without a word."""

    failure = "not affiliated"
    _stopped = False
    _standing = False

    def start(self) -> None:
        self._timer.start(0, self._publish)

    def _publish(self) -> None:
        group, user = self._member.group, self._member.gcrep
        publish(self._context.rules.frmcs, group, user, self._client_id, self._answered)

    def _answered(self, result: int | Cause) -> None:
        if self._stopped:
            return
        if isinstance(result, Cause):
            self._failed(result, self._publish)
            return
        if self.trouble or not self._standing:
            self._note("affiliated")
        self.trouble, self._failures, self._standing = None, 0, True
        self._timer.start(
            min(result / 2, self._context.rules.calls.affiliation_refresh), self._publish
        )

    def stop(self) -> None:
        self._stopped = True
        self._timer.stop()

    def withdraw(self) -> None:
        def answered(result: int | Cause) -> None:
            if isinstance(result, Cause):
                self._note("affiliation may go on", "warning", why=f"{result.status} {result.text}")
            else:
                self._note("affiliation ended")

        publish(self._context.rules.frmcs, self._member.group, self._member.gcrep, None, answered)


class _Listening(_Task):
    """Nobody is invited to a chat, so only a member in its session learns that somebody talks."""

    failure = "chat group not heard"

    def __init__(
        self, context: Context, member: Member, talks: Callable[[AdhocSetup, str], None]
    ) -> None:
        super().__init__(context, member)
        self._talks = talks
        self._line: tuple[AdhocLeg, Bridge] | None = None
        group, gcrep = member.group, member.gcrep
        self._setup = AdhocSetup(gcrep, NOBODY, Criteria(), group_id=group.uri, mc_group=group)

    def start(self, delay: float) -> None:
        if not (self._line or self._timer.running):
            self._timer.start(delay, self._join)

    def stop(self) -> None:
        self._timer.stop()
        self._leave()
        self.trouble = None

    def _leave(self) -> None:
        line, self._line = self._line, None
        if line:
            if not line[0].closed:
                line[0].stop_repeating()
                line[0].release(NORMAL, NOBODY)
            line[1].close()

    def _join(self) -> None:
        rules, bridge = self._context.rules, self._context.media.open_bridge(relay_digits=False)
        try:
            leg = AdhocLeg(rules.frmcs, bridge, LegOwner(self._on_event))
        except NoPortError as error:
            bridge.close()
            self._failed(Cause.of_shortage(error), self._join)
            return
        self._line = leg, bridge
        self._timer.start(_SET_UP, lambda: self._lost(Cause(102, 408, "no answer", fault=True)))
        priority = rules.mapper.requested_priority(rules.mapper.group_emlpp(self._member.call))
        caller = Party(self._member.gcrep)
        leg.dial(replace(self._setup, caller=caller, priority=priority, client_id=self._client_id))

    def _lost(self, cause: Cause) -> None:
        self._leave()
        self._failed(cause, self._join)

    def _probe(self) -> None:
        if self._line:
            self.trouble, self._failures = None, 0
            self._timer.start(_PROBE, self._probe)
            self._line[0].probe()

    def _on_event(self, event: LegEvent) -> None:
        if self._line is None:
            return
        leg = self._line[0]
        if isinstance(event, Answered):
            self.trouble = None
            self._note("listening to chat group")
            self._timer.start(_PROBE, self._probe)
        elif isinstance(event, Released):
            self._lost(event.cause)
        elif isinstance(event, TalkerChanged) and event.talking:
            talker = Party(*leg.floor.other_talker)
            self._talks(replace(self._setup, caller=talker), leg.call_id)


class Memberships:
    """`talks` is told of a talker in a chat, and `linked` says whether a link serves a member."""

    def __init__(
        self,
        context: Context,
        talks: Callable[[AdhocSetup, str], None],
        linked: Callable[[Member], bool],
    ) -> None:
        self._context = context
        self._talks = talks
        self._linked = linked
        self._running = self._shared = False
        self.keys = KeySupply(context)
        self._affiliations: dict[Member, _Affiliation] = {}
        self._chats: dict[Member, _Listening] = {}

    @property
    def alarm(self) -> str | None:
        tasks = (*self._affiliations.values(), *self._chats.values())
        return "; ".join([task.trouble for task in tasks if task.trouble][:5]) or None

    def start(self, *, shared: bool = False) -> None:
        """With `shared` there are other nodes, and each would raise the GSM-R call of a chat."""
        self._running, self._shared = True, shared
        self.keys.start()
        self.follow_tables()

    def stop(self) -> None:
        """The affiliations stay, for the other nodes and for the next start."""
        self._running = False
        self.keys.stop()
        for tasks in (self._affiliations, self._chats):
            while tasks:
                tasks.popitem()[1].stop()

    def follow_tables(self) -> None:
        if not self._running:
            return
        self.keys.follow()
        members = self._context.rules.mapper.members
        kept = {(member.gcrep, member.group.uri) for member in members}
        for member in self._affiliations.keys() - set(members):
            (affiliation := self._affiliations.pop(member)).stop()
            if (member.gcrep, member.group.uri) not in kept:
                affiliation.withdraw()
        for member in self._chats.keys() - set(members):
            self._chats.pop(member).stop()
        for member in members:
            if not member.group.implicit and member not in self._affiliations:
                self._affiliations[member] = _Affiliation(self._context, member)
                self._affiliations[member].start()
            if member.group.is_chat and self._shared:
                _warn_of_cluster(member.group)
            elif member.group.is_chat and member not in self._chats:
                self._chats[member] = _Listening(self._context, member, self._talks)
        self.follow_links()

    def follow_links(self) -> None:
        """A link has a leg of its own in the chat, and a member may have only one."""
        for member, listening in self._chats.items():
            if self._linked(member):
                listening.stop()
            else:
                listening.start(_PAUSE)


def _warn_of_cluster(group: McGroup) -> None:
    why = "with a shared store, only GSM-R can begin its call"
    log.warning(_Listening.failure, group=group.uri, why=why)
