"""Each identity of a call as it came in and as it went out, with the rule that explains it.

The packets say what happened. The tables are only asked why.
"""

import contextlib
import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from iwf.base.side import Side
from iwf.capture.bodies import Body
from iwf.capture.replay.calls import Call, area_names, group_of, is_receipt, uri_in
from iwf.capture.replay.leg import Leg, texts_of
from iwf.gsmr import uui
from iwf.gsmr.cell import cell_in
from iwf.gsmr.position import position_in
from iwf.mapping import GroupCall, Kind, Mapped, Mapper, Refusal
from iwf.mapping.address import Address, fold
from iwf.mapping.directory import Whereabouts
from iwf.mapping.groups import Basis
from iwf.mapping.tables import LOWEST_EMLPP
from iwf.mcx.wire import location
from iwf.sip.errors import SipSyntaxError

NONE = "none"
_Ask = Callable[[str], Mapped | None]
_MOST_LEGS = 200


class Identity(NamedTuple):
    role: str
    before: str
    after: str
    rule: str


def identities_of(call: Call, mapper: Mapper | None) -> list[Identity]:
    legs = call.carriers or [leg for leg in call.legs if not is_receipt(texts_of(leg.opener))]
    source = next((leg for leg in legs if leg.inbound and leg.side is call.origin), None)
    if source is None:
        return []
    onward = [leg for leg in legs if not leg.inbound]
    if call.is_group:  # a leg back to the origin only rejoins
        onward = [leg for leg in onward if leg.side is not source.side]
    rules = _Rules(mapper, call, source)
    if not call.carriers:  # an alert's cancellation names no more than the alert did
        onward = onward[:1]
    rows: list[Identity] = []
    for earlier, leg in zip([None, *onward], onward[:_MOST_LEGS], strict=False):
        rows += rules.onward(leg, earlier)
    if answered := next((leg for leg in onward if leg.accepted), None):
        rows += rules.connected(answered) if not call.is_group else ()
    elif not onward and source.status >= 400:
        rows.append(rules.refused())
    return _unique(rows)


def _unique(rows: list[Identity]) -> list[Identity]:
    found: dict[tuple[str, ...], Identity] = {}
    for row in rows:
        found.setdefault(row[:3], row)
    return list(found.values())


def _function(leg: Leg) -> str:
    if leg.side is Side.FRMCS:
        return uri_in(texts_of(leg.opener).get("Functional alias", ""))
    number = uui.functional_number(leg.request.lines("User-to-User"))
    return number.digits if number else ""


def _group(leg: Leg) -> str:
    texts = texts_of(leg.opener)
    if "Call type" in texts:
        return f"{texts['Call type']} in {', '.join(area_names(texts)) or 'no named area'}"
    return group_of(leg) or uri_in(texts.get("Group") or texts.get("Called", ""))


class _Rules:
    def __init__(self, mapper: Mapper | None, call: Call, source: Leg) -> None:
        self._mapper, self._call, self._source = mapper, call, source
        self._texts = texts_of(source.opener)
        if call.is_group:  # an invitation need not repeat what its alert said
            self._texts = texts_of(call.legs[0].opener) | self._texts

    def onward(self, leg: Leg, earlier: Leg | None) -> Iterator[Identity]:
        texts, to = texts_of(leg.opener), leg.side

        def pair(label: str) -> tuple[str, str]:
            return uri_in(self._texts.get(label, "")), uri_in(texts.get(label, ""))

        before, after = pair("Called")
        if self._call.is_group and (group_of(leg) or leg.side is Side.FRMCS):
            before, after = _group(self._source), _group(leg)
            rows = [("Group", before, after, self._group_rule(leg))]
        elif earlier is None:
            before = uri_in(self._texts.get("Called alias", "")) or before
            rows = [("Called", before, after, self._called_rule(before, after, to))]
        elif (after, to) == (uri_in(texts_of(earlier.opener).get("Called", "")), earlier.side):
            return  # another attempt, or another part of a text
        else:
            rows = [self._next_target(leg, earlier, after)]
        if rows[0][0] == "Transferred":  # the rest is that of the party who stays
            yield Identity(f"Transferred, to {to.label}", *rows[0][1:])
            return
        before, after = (
            uri_in(each.get("forwarded-by-mcptt-id") or each.get("Diverted", ""))
            for each in (self._texts, texts)
        )
        if before:
            rows.append(("Forwarded by", before, after, self._rule(before, after, *self._any(to))))
        before, after = pair("Caller")
        rows.append(("Caller", before, after, self._rule(before, after, *self._callers(leg))))
        before, after = _function(self._source), _function(leg)
        rows.append(("Function", before, after, self._function_rule(before, after, to)))
        before, after = pair("Priority")
        rows.append(("Priority", before, after, self._priority_rule(before, after, leg)))
        for role, before, after, rule in rows:
            if (before or after) and not (to is self._source.side and before == after):
                yield Identity(f"{role}, to {to.label}", before or NONE, after or NONE, rule)

    def connected(self, leg: Leg) -> Iterator[Identity]:
        before, after = (
            uri_in(texts_of(each.final).get("Connected", "")) for each in (leg, self._source)
        )
        if after and leg.method == "INVITE" and leg.side is not self._source.side:
            before, to = before or uri_in(texts_of(leg.opener).get("Called", "")), self._source.side
            asks: list[_Ask] = []
            if mapper := self._mapper:
                asks = [mapper.connected_to_gsmr if to is Side.GSMR else mapper.connected_to_frmcs]
            rule = self._rule(before, after, *asks)
            yield Identity(f"Connected, to {to.label}", before, after, rule)

    def refused(self) -> Identity:
        source, final = self._source, self._source.final
        called = _group(source) if self._call.is_group else uri_in(self._texts.get("Called", ""))
        status = final.start_line.removeprefix("SIP/2.0 ") if final else ""
        role = f"{'Group' if self._call.is_group else 'Called'}, to {source.side.other.label}"
        return Identity(role, called, f"refused: {status}", texts_of(final).get("Warning", ""))

    def _next_target(self, leg: Leg, earlier: Leg, after: str) -> tuple[str, str, str, str]:
        """A leg that follows another of the same call."""
        texts = texts_of(leg.opener)
        before, side = uri_in(texts_of(earlier.opener).get("Called", "")), earlier.side.label
        if 300 <= earlier.status < 400:
            return "Redirected", before, after, f"{side} named it in its {earlier.status}."
        if "call-forwarding-ind" in texts:
            return "Forwarded", before, after, f"{side} asked to forward the call."
        if "call-transfer-ind" in texts or any(
            each.accepted and each.settled < leg.began for each in self._call.carriers
        ):
            before_it = (e for e in reversed(self._call.legs) if e.number < leg.number)
            asking = next((each for each in before_it if each.inbound), self._source)
            before = uri_in(texts_of(asking.opener).get("Caller", ""))
            return "Transferred", before, after, f"{asking.side.label} asked to transfer the call."
        return "Called instead", before, after, f"{side} answered {earlier.status or 'nothing'}."

    def _called_rule(self, before: str, after: str, to: Side) -> str:
        mapper, request = self._mapper, self._source.request
        if mapper is None:
            return ""
        with contextlib.suppress(Refusal, SipSyntaxError):
            from_frmcs = self._source.side is Side.FRMCS
            code = mapper.called_to_gsmr(before).uri if from_frmcs else before
            if mapper.directory.is_short_code(code):
                position = location.read(Body(request).parts) if from_frmcs else None
                position = position or position_in(request.lines("User-to-User"))
                place = Whereabouts(position, cell_in(request))
                if controller := mapper.directory.controller(code, place):
                    rule = self._rule(controller.number, after, *self._called(to))
                    return f"{controller.rule} {rule}".rstrip()
        return self._rule(before, after, *self._called(to))

    def _called(self, to: Side) -> list[_Ask]:
        if not (mapper := self._mapper) or to is self._source.side:
            return []
        if to is Side.GSMR:
            return [mapper.called_to_gsmr]
        return [mapper.called_to_frmcs, lambda uri: mapper.for_mcdata(mapper.called_to_frmcs(uri))]

    def _any(self, to: Side) -> list[_Ask]:
        if not (mapper := self._mapper):
            return []
        return [mapper.generic_to_gsmr if to is Side.GSMR else mapper.generic_to_frmcs]

    def _callers(self, leg: Leg) -> list[_Ask]:
        if not (mapper := self._mapper) or leg.side is self._source.side:
            return []
        group = mapper.group_call(group_of(leg) or group_of(self._source) or "")
        network = mapper.gcrep_for(group) if group else None
        if network is None:
            return [mapper.calling_to_gsmr if leg.side is Side.GSMR else mapper.calling_to_frmcs]
        if leg.side is Side.FRMCS:
            return [lambda uri: mapper.group_caller_to_frmcs(uri, network), mapper.calling_to_frmcs]
        why = "The GCRep calls, since the group call register knows it as a dispatcher."
        return [lambda _: Mapped(mapper.gcrep_uri(network), Kind.E164, why)]

    def _rule(self, before: str, after: str, *asks: _Ask) -> str:
        """That of the mapping which gives `after`. Else what the first would have given."""
        results: list[str] = []
        for ask in asks if before else ():
            try:
                mapped = ask(before)
            except Refusal as refusal:
                results.append(f"These tables do not give it: {refusal.detail}.")
                continue
            if mapped and fold(Address.parse(mapped.uri).user) == fold(Address.parse(after).user):
                return mapped.rule
            results += [f"These tables give {mapped.uri}."] if mapped else []
        return results[0] if results else ""

    def _function_rule(self, before: str, after: str, to: Side) -> str:
        if not (mapper := self._mapper) or not before or to is self._source.side:
            return ""
        if to is Side.FRMCS:
            asks = (partial(mapper.alias_for_number, national=each) for each in (False, True))
            return self._rule(before, after, *asks)
        number = mapper.number_for_alias(before)
        if not number or not after or not number.endswith(after.lstrip("0")):
            return f"These tables give {number or 'no number'}."
        return self._rule(before, number, mapper.generic_to_gsmr)

    def _priority_rule(self, before: str, after: str, leg: Leg) -> str:
        if not (mapper := self._mapper) or not after or leg.side is self._source.side:
            return ""
        stated = int(found[0]) if (found := re.search(r"\b[0-9]{1,9}$", before)) else None
        group = mapper.group_call(group_of(leg) or group_of(self._source) or "")
        level = mapper.emlpp(stated) if leg.side is Side.GSMR else stated
        level, rule = LOWEST_EMLPP if level is None else level, "The priorities table."
        if stated is None:
            rule = "A call without a priority has the lowest."
        if group and mapper.group_emlpp(group) < level:
            level, rule = mapper.group_emlpp(group), "The group's row sets the least priority."
        given = f"eMLPP {level}" if leg.side is Side.GSMR else str(mapper.requested_priority(level))
        return rule if given == after else f"These tables give {given}."

    def _group_rule(self, leg: Leg) -> str:
        mapper = self._mapper
        group = mapper and mapper.group_call(group_of(leg) or group_of(self._source) or "")
        if not mapper or not group:
            return ""
        if mc_group := mapper.mc_group(group):
            return f"The row in groups links {group.number} to {mc_group.uri}."
        name = " and ".join(mapper.area_names(group))
        area = "has no row in areas" if name == group.area else f"is {name} in areas"
        rule = (
            f"Group {group.call_type}/{group.group_id} is {mapper.frmcs_call_type(group)}, "
            f"and area {group.area} of network {group.international_code} {area}."
        )
        return rule + (self._basis(mapper, group) if leg.side is Side.GSMR else "")

    def _basis(self, mapper: Mapper, group: GroupCall) -> str:
        network = mapper.gcrep_by_id(uri_in(self._texts.get("Called", "")))
        if network is None:
            return ""
        position = None
        for leg in (self._call.legs[0], self._source):
            with contextlib.suppress(SipSyntaxError):
                position = location.read(Body(leg.request).parts) or position
        call_type = self._texts.get("Call type", "")
        placed = mapper.place(
            network, call_type, area_names(self._texts), position, broadcast=group.is_broadcast
        )
        unknown = "".join(f" {name} has no row in areas." for name in placed.unknown[:3])
        by_name = placed.basis is Basis.CRITERIA or group not in placed.calls
        return unknown if by_name else f" It is placed by {placed.basis.value}.{unknown}"
