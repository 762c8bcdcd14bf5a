"""The stored form of links, and the way back from it. Fields are added only with a default."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from pydantic import TypeAdapter

from iwf.base.side import Side
from iwf.interworking.call import Context
from iwf.interworking.group.adhoc import AdhocCall, Cancelled, client_id_after
from iwf.interworking.group.events import Restored, StoredLink
from iwf.interworking.group.live.link_call import LinkCall
from iwf.interworking.group.live.switchboard import Switchboard
from iwf.interworking.group.particulars import Particulars, Standing
from iwf.interworking.group.procedure import State as LinkState
from iwf.interworking.record import CallRecord
from iwf.legs.events import Criteria, Party
from iwf.legs.leg import Leg
from iwf.legs.setups import AdhocSetup
from iwf.mapping import GroupCall, Network
from iwf.mapping.group_row import McGroup
from iwf.mapping.tables import Position

State = dict[str, Any]  # JSON values


@dataclass
class _Adhoc:
    criteria: Criteria
    broadcast: bool = False
    location: Position | None = None
    mc_group: McGroup | None = None


@dataclass
class _Setup:
    called: str
    caller: Party
    adhoc: _Adhoc
    priority: int | None = None
    additional_calling: str | None = None
    hops_left: int = 70


@dataclass
class _Area:
    call: GroupCall
    origin: Side
    leg: State | None


@dataclass
class _Link:
    record: CallRecord
    network: Network
    setup: _Setup
    areas: list[GroupCall]
    origin_area: GroupCall | None
    addressed: dict[str, tuple[GroupCall, ...]]
    ended_areas: list[GroupCall]
    group_ids: list[str]
    group_id: str | None  # the voice call's
    session: str | None
    alert_group: str | None
    own_alert: str | None  # the client ID with which we raised it
    leg: State | None
    dropped: bool = False  # FRMCS has answered 481 at an earlier recovery
    own_call: bool | None = None  # whether we started the voice call; if not said, by its origin
    cancelled: str = Cancelled.NO.name  # the alert, while it is open whether that was an end
    renewed: bool = False  # a network has shown the REC while its leg was being taken back
    departures: int = 0  # lost legs for which the server may yet cancel the alert


@dataclass
class _Links:
    links: list[_Link]
    areas: list[_Area]


_LINKS = TypeAdapter(_Links)


def save(calls: Sequence[LinkCall]) -> State:
    return dict(_LINKS.dump_python(gather(calls), mode="json"))


def gather(calls: Sequence[LinkCall]) -> _Links:
    areas = {
        vgcs.call: _Area(vgcs.call, vgcs.origin, _snapshot(call.vgcs_leg(vgcs.call)))
        for call in calls
        for vgcs in call.link.areas
    }
    return _Links([_saved(call) for call in calls if call.link.areas], list(areas.values()))


def _snapshot(leg: Leg | None) -> State | None:
    return leg.snapshot() if leg and leg.up else None


def _saved(call: LinkCall) -> _Link:
    link, adhoc, setup = call.link, call.link.adhoc, call.link.adhoc.setup
    alert, leg = link.participant.alert, _snapshot(call.adhoc_leg)
    stored = _Adhoc(setup.criteria, setup.broadcast, setup.location, setup.mc_group)
    return _Link(
        call.record,
        link.about.network,
        _Setup(
            setup.called,
            setup.caller,
            stored,
            setup.priority,
            setup.additional_calling,
            setup.hops_left,
        ),
        list(link.areas.calls),
        link.areas.origin,
        link.addressing.by_gcrep,
        sorted(link.areas.ended),
        sorted(adhoc.groups),
        adhoc.voice_group,
        adhoc.session,
        adhoc.alert_group,
        adhoc.client_id if alert and alert.may_stand else None,
        leg,
        link.state in (LinkState.RETURNING, LinkState.GONE),
        adhoc.started_by_us,
        adhoc.cancelled.name,
        leg is not None and link.state is LinkState.REJOINING,
        adhoc.departures,
    )


def ids(state: State) -> set[str]:
    """Empty if the state is damaged."""
    try:
        return {link["record"]["id"] for link in state["links"]}
    except (KeyError, TypeError):
        return set()


def resume(context: Context, groups: Switchboard, state: State) -> None:
    """Raises ValueError or KeyError for a state that is damaged."""
    saved = _LINKS.validate_python(state)
    wanted = [old for old in saved.links if not _is_back(context, groups, old)]
    records = {old.record.id: old.record for old in wanted}
    groups.restore(restored(replace(saved, links=wanted)), records)


def restored(saved: _Links) -> Restored:
    areas = {area.call: area for area in saved.areas}
    for old in saved.links:
        if not old.areas or not areas.keys() >= set(old.areas):
            raise ValueError(f"link {old.record.id} is incomplete")
    legs = {call: areas[call].leg for old in saved.links for call in old.areas}
    return Restored([_stored(old, areas) for old in saved.links], legs)


def _is_back(context: Context, groups: Switchboard, old: _Link) -> bool:
    """Whether a peer has invited us back already."""
    return old.record.id in context.calls or any(
        link.about.code == old.network.international_code
        and not link.adhoc.groups.isdisjoint(old.group_ids)
        for link in groups.links.live
    )


def _stored(old: _Link, areas: dict[GroupCall, _Area]) -> StoredLink:
    record, setup = old.record, old.setup
    adhoc = AdhocCall(
        AdhocSetup(
            setup.called,
            setup.caller,
            setup.adhoc.criteria,
            setup.priority,
            broadcast=setup.adhoc.broadcast,
            location=setup.adhoc.location,
            additional_calling=setup.additional_calling,
            hops_left=setup.hops_left,
            mc_group=setup.adhoc.mc_group,
        ),
        old.own_alert or client_id_after(record.id),
        groups=frozenset(old.group_ids),
        alert_group=old.alert_group,
        voice_group=old.group_id,
        session=old.session,
        started_by_us=record.origin is Side.GSMR if old.own_call is None else old.own_call,
        cancelled=Cancelled[old.cancelled],
        departures=old.departures,
    )
    family = replace(old.areas[0], area="")
    return StoredLink(
        Particulars(record.id, record.kind, record.origin, record.level, old.network, family),
        adhoc,
        [(call, areas[call].origin) for call in old.areas],
        old.origin_area,
        old.addressed,
        old.ended_areas,
        old.own_alert is not None,
        old.leg,
        Standing.DISOWNED if old.dropped else Standing.RENEWED if old.renewed else Standing.ON,
    )
