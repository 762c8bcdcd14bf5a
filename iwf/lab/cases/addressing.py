"""What a case addresses, by the user's tables. No case may pass on an area that they lack."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from iwf.base.side import Side
from iwf.lab.cases.model import Call, Case, position_of
from iwf.lab.inventory import areas_of, groups_of
from iwf.lab.script import ScenarioError
from iwf.mapping import GroupCall, Mapper, Network, Refusal
from iwf.mapping.address import Address, fold, number_uri
from iwf.mapping.eirene import BROADCAST_CALL
from iwf.mapping.group_row import McGroup
from iwf.mapping.numbers import without_separators
from iwf.mapping.tables import LOWEST_EMLPP, REC, AreaKey


class Addressed(NamedTuple):
    """A group call, in the terms of both sides."""

    calls: list[GroupCall]
    call_type: str
    names: Sequence[str] = ()
    gcreps: Sequence[Network] = ()
    mc_group: McGroup | None = None


def is_uri(address: str) -> bool:
    return address.lower().startswith(("sip:", "sips:", "tel:"))


def in_gsmr(address: str) -> str:
    return address if is_uri(address) else without_separators(address)


def in_frmcs(address: str, domain: str) -> str:
    return address if is_uri(address) else number_uri(without_separators(address), domain)


def frmcs_priority(mapper: Mapper, priority: int) -> int:
    """0 to 4 are eMLPP levels, and stand for what the table of priorities makes of them."""
    return mapper.requested_priority(priority) if priority <= LOWEST_EMLPP else priority


def areas_meant(mapper: Mapper, entry: str) -> list[AreaKey]:
    """By a name, five digits or the number of a group call."""
    areas = areas_of(mapper)
    if named := areas.named(entry):
        return named
    call = mapper.group_call(entry)
    key = (call.international_code, call.area) if call else None
    return [key] if key and key in areas.names else []


def check_areas(mapper: Mapper, call: Call) -> None:
    """Raises ScenarioError before anything is dialled: a REC would go to the default area."""
    declared = call.expect.unknown_areas
    for entry in declared:
        if areas_meant(mapper, entry):
            raise ScenarioError(f"expected that the tables have no area {entry!r}, but they do")
    excused = {*map(fold, declared)}
    excused |= {group.area for entry in declared if (group := mapper.group_call(entry))}
    for entry in _areas_named(mapper, call):
        group = mapper.group_call(entry)
        if areas_meant(mapper, entry) or (group.area if group else fold(entry)) in excused:
            continue
        if group:
            where = f"{group.area} in network {group.international_code}"
            raise ScenarioError(f"the tables have no area {where}, which {entry} calls")
        nearest = areas_of(mapper).nearest(entry)
        hint = f"; did you mean {nearest!r}?" if nearest else ""
        raise ScenarioError(f"the tables have no area {entry!r}{hint}")


def _areas_named(mapper: Mapper, call: Call) -> Iterator[str]:
    if call.called and (
        mapper.inviting_group(call.called) or (call.is_group and not is_uri(call.called))
    ):
        yield call.called
    yield from (*call.areas, *(call.expect.areas or ()))
    for step in call.steps or ():
        yield from (*filter(None, [step.area]), *(step.areas or ()), *(step.expect.areas or ()))


def addressed_by(mapper: Mapper, call: Call) -> Addressed:
    """For a group call. Raises ScenarioError."""
    if call.origin is Side.FRMCS:
        addressed = _from_frmcs(mapper, call)
    else:
        group = _group_called(mapper, call.called or "")
        names, call_type = mapper.area_names(group), mapper.frmcs_call_type(group) or ""
        addressed = Addressed([group], call_type, names, mc_group=mapper.mc_group(group))
    for group in addressed.calls[:1]:
        kind = "rec" if mapper.is_rec(group) else "broadcast" if group.is_broadcast else "group"
        # FRMCS may mark a call as a broadcast where GSM-R has only a group call for it.
        if kind != call.kind and (kind, call.kind, call.origin) != ("group", "broadcast", "frmcs"):
            raise ScenarioError(f"by the tables {group.number} is of kind {kind}, not {call.kind}")
    return addressed


def _group_called(mapper: Mapper, called: str) -> GroupCall:
    if (group := mapper.group_call(called)) is None:
        raise ScenarioError(f"{called} is not the number of a group call (call type 50 or 51)")
    if mapper.gcrep_for(group) is None:
        raise ScenarioError(f"networks has no row for {group.international_code}")
    return group


def _from_frmcs(mapper: Mapper, call: Call) -> Addressed:
    called, areas = call.called or "", areas_of(mapper)
    group = (
        None
        if areas.named(called) or not mapper.group_call(called)
        else _group_called(mapper, called)
    )
    code = call.network or (group.international_code if group else None)
    network = mapper.network(code or mapper.home_network)
    if network is None:
        raise ScenarioError(f"networks has no row for {code or mapper.home_network}")
    if linked := _mc_group(mapper, called, group, network):
        return linked

    names = [mapper.area_name(group)] if group else [*filter(None, [called]), *call.areas]
    call_type = call.call_type or _call_type(mapper, call, group)
    codes = [code] if code else dict.fromkeys(c for name in names for c, _ in areas.named(name))
    position = position_of(call.position) if call.position else None
    networks = [found for each in codes if (found := mapper.network(each))] or [network]
    calls = [
        each
        for there in networks
        for each in mapper.place(
            there, call_type, names, position, broadcast=call.kind == "broadcast"
        ).calls
    ]
    if code and not group:
        for name in names:
            if (keys := areas.named(name)) and code not in dict(keys):
                raise ScenarioError(f"the tables have no area {name!r} in network {code}")
    gcreps = dict.fromkeys(mapper.gcrep_for(each) or network for each in calls)
    calls = list(dict.fromkeys([*filter(None, [group]), *calls]))
    return Addressed(calls, call_type, names, list(gcreps) or [network])


def _mc_group(
    mapper: Mapper, called: str, group: GroupCall | None, network: Network
) -> Addressed | None:
    members = [
        each
        for each in mapper.members
        if each.call == group or Address.parse(each.group.uri).key == Address.parse(called).key
    ]
    members.sort(key=lambda each: each.call.international_code != network.international_code)
    if members:
        gcrep = mapper.gcrep_for(members[0].call) or network
        return Addressed([members[0].call], "", (), [gcrep], members[0].group)
    return (
        Addressed([], "", (), [network], McGroup(called)) if is_uri(called) and not group else None
    )


def _call_type(mapper: Mapper, call: Call, group: GroupCall | None) -> str:
    """That of the number, or else of the first row of that kind."""
    if group is None and call.kind == "rec":
        return REC
    rows = [GroupCall("", kind, "", group_id) for kind, group_id in sorted(groups_of(mapper))]
    broadcast = call.kind == "broadcast"
    fitting = (
        r for r in rows if (r.call_type == BROADCAST_CALL) == broadcast and not mapper.is_rec(r)
    )
    group = group or next(fitting, None)
    if call_type := group and mapper.frmcs_call_type(group):
        return call_type
    raise ScenarioError(f"groups has no row for this {call.kind} call, so give its call_type")


def could_raise_rec(mapper: Mapper, case: Case) -> bool:
    """Whatever its kind says: a private call to the number of a REC raises it too."""
    for call in case.calls:
        addresses = [call.called, call.caller, *(step.to for step in call.steps or ())]
        addresses += [answer.forward_to for answer in call.answers]
        if (
            call.kind == "rec"
            or mapper.is_rec_call_type(call.call_type or "")
            or any(_is_rec_number(mapper, address) for address in addresses if address)
        ):
            return True
    return False


def _is_rec_number(mapper: Mapper, address: str) -> bool:
    try:
        numbers = [address, mapper.called_to_gsmr(in_frmcs(address, mapper.domains.iwf)).uri]
    except Refusal:
        numbers = [address]
    return any((group := mapper.group_call(n)) and mapper.is_rec(group) for n in numbers)
