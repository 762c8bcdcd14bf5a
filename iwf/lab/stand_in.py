"""Plays the side that a capture lacks, and begins and ends what must have come from there."""

import contextlib
from collections.abc import Callable
from functools import partial

from iwf.base.side import Side
from iwf.capture.bodies import Body
from iwf.capture.replay.leg import Leg
from iwf.capture.replay.player import Player
from iwf.gsmr import uui
from iwf.gsmr.dialect import asserted_identity, emlpp_level
from iwf.lab.adhoc import AdhocGroup
from iwf.lab.call import LabCall
from iwf.lab.frmcs import criteria_for
from iwf.lab.gsmr import DRIVER
from iwf.lab.lab import Lab
from iwf.lab.vgcs import Vgcs
from iwf.mapping import Refusal
from iwf.mapping.address import Address
from iwf.mcx.dialect import info_of
from iwf.mcx.wire import criteria
from iwf.sip.message import Header, Request

_GRACE = 0.02  # seconds for the IWF to send a request for a cause that it already has
_TOGETHER = 0.5  # seconds within which legs belong to one call
_KILL_TONES = 0.35  # seconds
_Call = LabCall | AdhocGroup | Vgcs


class StandIn:
    def __init__(self, lab: Lab, side: Side, player: Player) -> None:
        self._lab, self._side, self._player = lab, side, player
        self._mapper = lab.site.config.mapper
        self._calls: list[tuple[float, _Call]] = []  # the lab's, by when we first saw them

    def start(self) -> None:
        def at(time: float, action: Callable[[], None]) -> None:
            self._lab.clock.call_later(self._player.when(time) + _GRACE, action)

        for leg in self._player.legs:
            at(leg.began, self._look if leg.inbound else partial(self._begin, leg))
            if ended := _ended_by_iwf(leg):
                at(ended, partial(self._end, leg))

    def _look(self, *new: _Call) -> None:
        lab = self._lab
        groups = lab.gsmr.group_calls if self._side is Side.GSMR else lab.frmcs.groups
        calls: list[_Call] = [*new, *lab.networks[self._side].incoming, *groups]
        known = {id(call) for _, call in self._calls}
        now = lab.clock.now()
        self._calls = [(t, call) for t, call in self._calls if now - t < _TOGETHER or _is_on(call)]
        self._calls += [(now, call) for call in calls if id(call) not in known and _is_on(call)]

    def _end(self, leg: Leg) -> None:
        for since, call in self._calls:
            if abs(since - self._player.when(leg.began)) < _TOGETHER:
                if not isinstance(call, LabCall):
                    call.end()
                elif not call.over:
                    call.hang_up()

    def _begin(self, leg: Leg) -> None:
        """Maps the recorded request backwards. Where that fails, the ladder shows no such call."""
        if leg in self._player.begun:
            return
        begin = self._from_gsmr if self._side is Side.GSMR else self._from_frmcs
        with contextlib.suppress(Refusal):
            if any(detail.label == "Text" for detail in leg.opener.details):
                self._write(leg)
            elif call := begin(leg):
                self._look(call)
                speaker = call.terminal if isinstance(call, LabCall) else call
                if leg.sends_audio:
                    self._lab.networks[self._side].speak_later(speaker.say)

    def _write(self, leg: Leg) -> None:
        request, mapper = leg.request, self._mapper
        texts = {label: text for label, text, _ in leg.opener.details}
        if not texts.get("Part", "1 ").startswith("1 "):
            return
        if self._side is Side.GSMR:
            body = Body(request)
            called = body.value("called-functional-alias-URI") or body.value("mcdata-request-uri")
            to = mapper.connected_to_gsmr(called or next(iter(body.recipients), ""))
            sender = mapper.calling_to_gsmr(body.value("mcdata-calling-user-id"))
            numbers = [Address.parse(mapped.uri).user for mapped in (to, sender)]
            self._lab.ip_sm_gw.send(numbers[0], texts["Text"], numbers[1])
        else:
            sender = mapper.generic_to_frmcs(asserted_identity(request) or request.from_.uri)
            self._lab.mcdata.send(
                mapper.connected_to_frmcs(request.uri).uri, texts["Text"], sender.uri
            )

    def _from_gsmr(self, leg: Leg) -> _Call | None:
        request, mapper, gsmr = leg.request, self._mapper, self._lab.gsmr
        info, body = info_of(request), Body(request)
        level, headers = mapper.emlpp(info.priority), _user_data(request)
        caller = Address.parse(mapper.calling_to_gsmr(body.value("mcptt-calling-user-id")).uri).user
        function = mapper.number_for_alias(info.functional_alias or "")
        if function and not headers:
            headers = [("User-to-User", uui.header_value(uui.FunctionalNumber(function, False)))]
        if info.criteria and info.alert_ind is not False:
            wanted, network = (
                criteria.read(info.criteria),
                mapper.gcrep_by_id(info.calling_user_id or ""),
            )
            caller = DRIVER if network else caller
            network = network or mapper.network(mapper.home_network)
            groups = (
                mapper.group_calls(network, wanted.call_type or "", wanted.areas) if network else []
            )
            group = mapper.group_call(info.calling_group_id or "") or next(iter(groups), None)
            if group and not gsmr.running(group.number):
                return gsmr.raise_group(group.number, caller, level=level, headers=headers)
        elif request.method == "INVITE" and (
            called := info.called_alias or next(iter(body.recipients), info.request_uri)
        ):
            return gsmr.call(
                mapper.connected_to_gsmr(called).uri, caller, level=level, headers=headers
            )
        return None

    def _from_frmcs(self, leg: Leg) -> _Call | None:
        request, mapper, frmcs = leg.request, self._mapper, self._lab.frmcs
        if request.method != "INVITE":
            return None
        level = emlpp_level(request)
        priority = None if level is None else mapper.requested_priority(level)
        function = uui.functional_number(request.lines("User-to-User"))
        mapped = function and mapper.alias_for_number(function.digits, national=function.national)
        alias = mapped.uri if mapped else None
        if group := mapper.group_call(request.uri):
            # One call for all the areas that the recorded IWF called at once.
            together = (
                mapper.group_call(other.request.uri)
                for other in self._player.legs
                if not other.inbound and abs(other.began - leg.began) < _TOGETHER
            )
            if any(self._lab.clock.now() - since < _TOGETHER for since, _ in self._calls):
                return None
            areas = list(dict.fromkeys(mapper.area_name(call) for call in together if call))
            if mapper.is_rec(group):
                return frmcs.raise_rec(*areas, alias=alias)
            text = criteria_for(mapper.frmcs_call_type(group) or "", *areas)
            adhoc = frmcs.new_group(
                text, alias=alias, priority=priority, broadcast=group.is_broadcast
            )
            adhoc.invite(frmcs.gcrep)
            return adhoc
        caller = mapper.generic_to_frmcs(asserted_identity(request) or request.from_.uri).uri
        called = mapper.connected_to_frmcs(request.uri).uri
        return frmcs.call(
            called, caller, alias=alias, priority=priority, headers=_user_data(request)
        )


def _is_on(call: _Call) -> bool:
    return call.calling or call.alerting if isinstance(call, AdhocGroup) else not call.over


def _user_data(request: Request) -> list[Header]:
    return [("User-to-User", value) for value in request.lines("User-to-User")]


def _ended_by_iwf(leg: Leg) -> float | None:
    times = [
        seen.time
        for seen, message, from_iwf in leg.lines
        if from_iwf and isinstance(message, Request) and message.method in ("BYE", "CANCEL")
    ]
    # The last of three tones is the one that is marked, and the cause came before the first.
    first = min([*times, leg.killed_at - _KILL_TONES])
    return first if first < float("inf") else None
