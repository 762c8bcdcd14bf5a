"""Links that the operator has taken the IWF out of, and the way back into them."""

from dataclasses import dataclass, replace

from pydantic import TypeAdapter

from iwf.interworking.group.endings import CONSEQUENCES, End, Farewell
from iwf.interworking.group.live.link_call import LinkCall
from iwf.interworking.intake.core import Core
from iwf.interworking.record import CallRecord
from iwf.interworking.recovery import saved_links
from iwf.legs.cause import Cause
from iwf.server.observe.records import Json
from iwf.server.observe.times import utc

_LEFT = Cause(41, 480, "the operator took the IWF out of the call", fault=True)
_KEPT, _MOST = 900.0, 100  # seconds, and links
_RECORD = TypeAdapter(CallRecord)


class CannotRejoinError(Exception):
    """The text says why."""


def _keeps_leg(link: LinkCall) -> bool:
    does = CONSEQUENCES[End.LEFT_REC if link.rec else End.LOST]
    farewell = does.our_call if link.link.adhoc.started_by_us else does.their_call
    return farewell is Farewell.NOTHING and link.in_frmcs


def what_remains(link: LinkCall) -> str:
    """In each network, when the IWF is taken out."""
    gsmr = "In GSM-R the group call goes on without the IWF, until somebody there ends it."
    if _keeps_leg(link):
        frmcs = (
            "In FRMCS the call goes on with a dead leg of the IWF in it; when that leg times out, "
            "the server may end the call."
        )
    elif not link.in_frmcs:
        frmcs = "The IWF stops trying to join the call in FRMCS."
    elif link.link.adhoc.started_by_us:
        frmcs = "In FRMCS the IWF leaves the call that it started, and the server may then end it."
    else:
        frmcs = "In FRMCS the call goes on without the IWF."
    alert = link.link.participant.alert
    if alert and alert.may_stand:
        frmcs += " The emergency alert stands there until an FRMCS user cancels it."
    return f"{gsmr} {frmcs} No speech crosses, and an end on one side does not reach the other."


@dataclass(frozen=True)
class _Left:
    record: CallRecord
    areas: list[str]
    time: float
    remains: str
    state: saved_links.State


class LeftLinks:
    def __init__(self, core: Core) -> None:
        self._core = core
        self._left: dict[str, _Left] = {}

    def leave(self, link: LinkCall) -> str:
        """Returns what remains."""
        state, remains = saved_links.save([link]), what_remains(link)
        for area in state["areas"]:
            area["leg"] = None
        for saved in state["links"] if not _keeps_leg(link) else ():
            saved |= {"leg": None, "renewed": not link.rec}
        areas = [link.rules.mapper.area_name(area) for area in link.areas]
        now = self._core.context.clock.wall()
        self._left[link.record.id] = _Left(link.record, areas, now, remains, state)
        link.drop(_LEFT)
        return remains

    def listed(self) -> list[Json]:
        """The latest first."""
        return [
            {"id": id_, "kind": left.record.kind, "areas": left.areas}
            | {"left": utc(left.time), "remains": left.remains}
            for id_, left in reversed(self._recent().items())
        ]

    def find(self, id_: str) -> CallRecord | None:
        return left.record if (left := self._recent().get(id_)) else None

    def rejoin(self, id_: str) -> str:
        """Returns the ID of the new link, which goes on as after a restart."""
        left, context = self._left[id_], self._core.context
        old, now = left.record, context.clock.wall()
        if refusal := context.admit(old.level):
            raise CannotRejoinError(refusal.text)
        identities = {side: replace(each) for side, each in old.identities.items()}
        new_id = context.rules.gsmr.endpoint.new_id()
        record = CallRecord(new_id, old.kind, old.origin, old.level, now, identities)
        record.tables_version = context.rules.tables_version
        for saved in left.state["links"]:
            saved["record"] = _RECORD.dump_python(record, mode="json")
        saved_links.resume(context, self._core.groups, left.state)
        del self._left[id_]
        if new_id not in context.calls:
            raise CannotRejoinError("the IWF is in that call again already, or the call is gone")
        return new_id

    def _recent(self) -> dict[str, _Left]:
        oldest = self._core.context.clock.wall() - _KEPT
        self._left = dict([(i, x) for i, x in self._left.items() if x.time > oldest][-_MOST:])
        return self._left
