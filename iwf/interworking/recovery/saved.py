"""The stored form of calls and links, and the way back from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import structlog
from pydantic import TypeAdapter

from iwf.interworking.adhoc_call import AdhocUserCall
from iwf.interworking.call import Context
from iwf.interworking.link import Link
from iwf.interworking.private_call import PrivateCall
from iwf.interworking.record import CallRecord
from iwf.interworking.registry import Registry
from iwf.interworking.seat import Seat
from iwf.legs.events import Setup
from iwf.mapping import GroupCall, Network
from iwf.side import Side

log = structlog.get_logger()

State = dict[str, Any]  # JSON values


@dataclass
class _Call:
    record: CallRecord
    legs: tuple[State, State]  # the GSM-R user's, then the far party's
    far_side: Side
    redirector: State
    broadcast: bool | None  # None unless it is an ad hoc call


@dataclass
class _Area:
    call: GroupCall
    origin: Side
    leg: State | None


@dataclass
class _Link:
    record: CallRecord
    network: Network
    setup: Setup
    areas: list[GroupCall]
    origin_area: GroupCall | None
    addressed: dict[str, list[GroupCall]]
    ended_areas: list[GroupCall]
    group_ids: list[str]
    group_id: str | None
    session: str | None
    alert_group: str | None
    own_alert: str | None  # the client ID with which we raised it
    leg: State | None
    dropped: bool = False  # FRMCS has answered 481 at an earlier recovery


@dataclass
class _Links:
    links: list[_Link]
    areas: list[_Area]


_CALL, _LINKS, _RECORD = TypeAdapter(_Call), TypeAdapter(_Links), TypeAdapter(CallRecord)


def save_call(call: PrivateCall) -> State | None:
    """None until both legs are established."""
    user, far = call.by_side[Side.GSMR], call.far
    if not (user.up and far.up):
        return None
    saved = _Call(
        call.record,
        (user.snapshot(), far.snapshot()),
        far.side,
        call.redirector.snapshot(),
        call.broadcast if isinstance(call, AdhocUserCall) else None,
    )
    # The rest is JSON already, and pydantic would take longer over it than all else here.
    record = _RECORD.dump_python(call.record, mode="json")
    return vars(saved) | {"record": record, "far_side": str(far.side)}


def resume_call(context: Context, state: State) -> None:
    """Raises ValueError for a state that is damaged, and NoPortError."""
    saved = _CALL.validate_python(state)
    call: PrivateCall
    if saved.broadcast is None:
        call = PrivateCall(context, saved.record)
    else:
        call = AdhocUserCall(context, saved.record, broadcast=saved.broadcast)
    try:
        call.redirector.restore(saved.redirector)
        call.resume(saved.far_side, *saved.legs)
    except Exception:
        call.abandon()
        raise


def _leg_of(seat: Seat[Any]) -> State | None:
    return seat.leg.snapshot() if seat.leg and seat.leg.up else None


def save_links(links: Sequence[Link]) -> State:
    areas = dict.fromkeys(area for link in links for area in link.areas.values())
    saved = _Links(
        [_saved_link(link) for link in links if link.areas],
        [_Area(area.call, area.origin, _leg_of(area.seat)) for area in areas],
    )
    return dict(_LINKS.dump_python(saved, mode="json"))


def _saved_link(link: Link) -> _Link:
    membership, alert = link.membership, link.membership.alert
    return _Link(
        link.record,
        link.network,
        link.setup,
        list(link.areas),
        link.origin_area.call if link.origin_area else None,
        link.addressed,
        sorted(link.ended_areas),
        sorted(membership.group_ids),
        membership.group_id,
        membership.session,
        alert.group_id if alert else None,
        alert.client_id if alert and membership.own_alert else None,
        _leg_of(link.seat),
        link.resumption.dropped,
    )


def link_ids(state: State) -> set[str]:
    return {link["record"]["id"] for link in state["links"]}


def resume_links(context: Context, registry: Registry, state: State) -> None:
    """Raises ValueError for a state that is damaged. No call is raised until a peer confirms."""
    saved = _LINKS.validate_python(state)
    areas = {area.call: area for area in saved.areas}
    legs: list[tuple[Seat[Any], State]] = []
    links: list[Link] = []
    for old in saved.links:
        code = old.network.international_code
        twins = (link for group in old.group_ids for link in registry.links_in(group))
        if old.record.id in context.calls or any(
            t.network.international_code == code and t not in links for t in twins
        ):
            continue  # a peer has invited us back already
        if not old.areas or old.setup.adhoc is None or not areas.keys() >= set(old.areas):
            raise ValueError(f"link {old.record.id} is incomplete")
        link = _restored_link(context, registry, old)
        links.append(link)
        legs += [(link.seat, old.leg)] if old.leg else []
        for call in old.areas:
            new = call not in registry.areas
            area = link.add_area(call, areas[call].origin)
            area.reached = True
            legs += [(area.seat, leg)] if new and (leg := areas[call].leg) else []
        link.origin_area = link.areas.get(old.origin_area) if old.origin_area else None
        link.resumption.begin(has_leg=old.leg is not None, dropped=old.dropped)
    for seat, leg in legs:
        seat.resume(leg)
    for link in links:
        link.note("link resumed", areas=link.record.areas)
        link.review()


def _restored_link(context: Context, registry: Registry, old: _Link) -> Link:
    link = Link(context, old.record, registry, old.network, old.areas[0], old.setup)
    link.addressed, link.ended_areas = old.addressed, set(old.ended_areas)
    membership = link.membership
    membership.group_ids, membership.group_id = set(old.group_ids), old.group_id
    membership.session, membership.joined = old.session, True
    if old.alert_group:
        membership.alert_due = False
        membership.alert_seen(old.alert_group)
    if old.own_alert and membership.alert:
        membership.own_alert, membership.alert.client_id = True, old.own_alert
    return link
