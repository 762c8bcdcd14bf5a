"""Trials of an MCX server, in which the campaign stands where the IWF would."""

from collections.abc import Callable
from dataclasses import replace
from uuid import uuid4

from iwf.base.side import Side
from iwf.lab.campaign.bench import Bench, Sent
from iwf.lab.campaign.declaration import Group, Part
from iwf.lab.campaign.leg import Leg
from iwf.lab.campaign.script import Script, Until, pause
from iwf.lab.campaign.trace import Role
from iwf.lab.campaign.trials.texts import send_sds
from iwf.lab.campaign.trials.trial import (
    Round,
    Trial,
    criteria_of,
    keys,
    mcptt_calls,
    mcptt_sends,
    number_uri,
)
from iwf.mcx.dialect import RELEASE, info_of
from iwf.mcx.short_data import ONE_TO_ONE
from iwf.mcx.wire import resource_lists, sds
from iwf.mcx.wire.floor_message import Field, Kind
from iwf.mcx.wire.mcdatainfo import McdataInfo
from iwf.mcx.wire.mcpttinfo import McpttInfo
from iwf.sip.message import Message, Response

TRIALS: list[Trial] = []


def _trial(name: str, title: str, needs: str = "") -> Callable[[Round], Round]:
    def add(script: Round) -> Round:
        origin = Role.MCDATA if "mcdata" in needs else Role.MCPTT
        rec, group = "groups.rec" in needs, "groups." in needs
        trial = Trial(name, title, origin, keys(needs), lambda _: [script], Part.MCX, rec, group)
        TRIALS.append(trial)
        return script

    return add


def _subscriber(bench: Bench) -> str:
    return number_uri(bench.declared.gsmr_parties.subscriber, bench.declared.domains.iwf)


def _private(bench: Bench, called: str, *, alias: bool) -> Script:
    def dial(listed: str, info: McpttInfo) -> Leg:
        return mcptt_calls(bench, info, [("Answer-Mode", "Auto")], [resource_lists.write(listed)])

    info = McpttInfo("private", calling_user_id=_subscriber(bench))
    call = dial(called, replace(info, call_to_alias_ind=alias or None))
    patience = max(bench.declared.timing.patience, bench.declared.timing.operator)
    yield Until(lambda: call.final, patience)
    final = call.final
    if isinstance(final, Response) and final.status == 300 and info_of(final).request_uri:
        call = dial(info_of(final).request_uri or "", replace(info, called_alias=called))
        yield Until(lambda: call.final, patience)
    yield pause(0.1)
    if call.up:
        ended: list[Response] = []
        call.hang_up()
        call.session.when_bye_answered(ended.append)
        yield bench.until(lambda: ended)


@_trial("server-private-call", "A GSM-R user calls an FRMCS user")
def _call_user(bench: Bench) -> Script:
    return _private(bench, bench.declared.frmcs_parties.user_id, alias=False)


@_trial("server-alias-call", "A GSM-R user calls an alias", "f.driver_alias")
def _call_alias(bench: Bench) -> Script:
    return _private(bench, bench.declared.frmcs_parties.driver_alias, alias=True)


@_trial("server-unheld-alias", "A GSM-R user calls an alias that nobody holds", "f.unheld_alias")
def _call_nobody(bench: Bench) -> Script:
    return _private(bench, bench.declared.frmcs_parties.unheld_alias, alias=True)


@_trial("server-text", "A GSM-R user sends a text, and asks for a report", "frmcs.mcdata_server")
def _text(bench: Bench) -> Script:
    info = McdataInfo(ONE_TO_ONE, bench.declared.mcdata_user, _subscriber(bench))
    sent = send_sds(bench, info, sds.Requested.DELIVERY, listed=True)
    yield bench.until(lambda: sent.response and (sent.response.status >= 300 or bench.messages))


def _request_of(bench: Bench, group: Group) -> McpttInfo:
    return McpttInfo(
        calling_user_id=group.gcrep_id,
        client_id=uuid4().urn,
        priority=group.requested_priority,
        criteria=criteria_of(group),
    )


def _adhoc(bench: Bench, info: McpttInfo) -> Script:
    """The server's invitation back into the call is refused, as by an IWF that is in it."""
    call = mcptt_calls(bench, replace(info, session_type="adhoc"))
    bench.on_clear.insert(0, lambda: call.hang_up([RELEASE]))
    yield bench.until(lambda: call.final)
    if not (call.up and (floor := call.floor)):
        return
    yield pause(0.2)
    floor.received.clear()
    floor.send(Kind.REQUEST, {Field.PRIORITY: bytes([1, 0])})
    answers = {Kind.GRANTED, Kind.DENY, Kind.QUEUE_POSITION_INFO}
    yield bench.until(lambda: answers & set(floor.received))
    floor.received.clear()
    floor.send(Kind.RELEASE, {})
    yield bench.until(lambda: {Kind.IDLE, Kind.TAKEN} & set(floor.received))


@_trial("server-group-call", "A GSM-R group call asks for an ad hoc call", "groups.drivers.number")
def _group_call(bench: Bench) -> Script:
    group = bench.declared.groups.drivers
    alias = number_uri(group.number, bench.declared.domains.iwf)
    return _adhoc(bench, replace(_request_of(bench, group), calling_group_id=alias))


@_trial("server-rec", "A GSM-R REC raises an alert and its voice call", "groups.rec.number")
def _rec(bench: Bench) -> Script:
    def group() -> str | None:
        news: list[Message] = [*([sent.response] if sent.response else []), *bench.messages]
        return next(filter(None, (info_of(each).calling_group_id for each in news)), None)

    def cancel() -> Sent:
        return mcptt_sends(bench, replace(info, request_uri=group(), alert_ind=False))

    info = _request_of(bench, bench.declared.groups.rec)
    sent = mcptt_sends(bench, replace(info, alert_ind=True))
    bench.on_clear.append(cancel)
    yield bench.until(lambda: sent.response and (sent.response.status >= 300 or group()))
    if named := group():
        yield from _adhoc(bench, replace(info, request_uri=named, alert_group_ind=True))
        bench.on_clear.remove(cancel)
        cancelled = cancel()
        yield bench.until(lambda: cancelled.response)


def _asked(bench: Bench, request: str) -> Script:
    bench.on_call = Leg.answer
    bench.ask(request)
    yield Until(lambda: bench.incoming(Side.FRMCS), bench.declared.timing.operator)
    yield pause(0.5)


@_trial("server-calls", "An FRMCS user calls a GSM-R subscriber", "timing.operator")
def _calls_us(bench: Bench) -> Script:
    return _asked(bench, f"Make a private call from a terminal to {_subscriber(bench)}.")


@_trial("server-raises-rec", "An FRMCS user raises a REC", "timing.operator groups.rec.number")
def _raises_rec(bench: Bench) -> Script:
    area = bench.declared.groups.rec.area_names[0]
    bench.on_clear.append(lambda: bench.ask("End that REC from the terminal, if it goes on."))
    yield from _asked(bench, f"Raise a REC in {area} from a terminal.")
    if bench.legs:
        yield bench.until(lambda: bench.messages)
