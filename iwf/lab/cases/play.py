"""Plays one case: sets the simulated networks as it says, makes its calls, and sets them back."""

import contextlib
from collections.abc import Iterator, Mapping
from functools import partial

from iwf.base.side import Side
from iwf.lab.call import LabCall
from iwf.lab.cases import facts
from iwf.lab.cases.addressing import addressed_by, areas_meant, check_areas, in_frmcs
from iwf.lab.cases.model import NOBODY, Answer, Call, Case
from iwf.lab.cases.steps import Steps
from iwf.lab.cases.texts import TextTrial
from iwf.lab.cases.voice import VoiceTrial
from iwf.lab.frmcs import FrmcsNetwork
from iwf.lab.gsmr import user_to_user
from iwf.lab.lab import Lab
from iwf.lab.network import SimulatedNetwork
from iwf.lab.redirection import forward
from iwf.lab.script import ScenarioError, Script


def play_case(
    lab: Lab, case: Case, switches: Mapping[tuple[Side, str], object], notes: list[str]
) -> Script:
    for call in case.calls:
        check_areas(lab.site.config.mapper, call)
    lab.use_accounts()
    with contextlib.ExitStack() as stack:
        for (side, name), value in switches.items():
            stack.enter_context(_set(getattr(lab.switches, side), name, value))
        for network in lab.all_networks:  # the steps say who speaks
            stack.enter_context(_set(network, "reply", b""))
        for number, call in enumerate(case.calls, 1):
            try:
                yield from _play_call(lab, call, notes)
            except ScenarioError as error:
                raise ScenarioError(f"call {number}: {error}" if case.then else error) from None


def _play_call(lab: Lab, call: Call, notes: list[str]) -> Script:
    used: list[Answer] = []
    with contextlib.ExitStack() as stack:
        for target, name, value in _behaviour(lab, call, used):
            stack.enter_context(_set(target, name, value))
        if call.kind == "text":
            yield from TextTrial(lab, call, notes).play()
        else:
            yield from Steps(VoiceTrial(lab, call, notes)).play()
    for answer in call.answers if call.kind == "private" else ():
        if not any(answer is each for each in used):
            raise ScenarioError(f"answers expects a call for {answer.user or 'a user'}; none came")


@contextlib.contextmanager
def _set(target: object, name: str, value: object) -> Iterator[None]:
    usual = getattr(target, name)
    setattr(target, name, value)
    try:
        yield
    finally:
        setattr(target, name, usual)


def _behaviour(lab: Lab, call: Call, used: list[Answer]) -> Iterator[tuple[object, str, object]]:
    """The attributes of the simulated networks that the call's own keys change."""
    mapper = lab.site.config.mapper
    if holder := call.alias_holder:
        found = None if holder.lower() == NOBODY else in_frmcs(holder, mapper.domains.frmcs)
        yield from ((server, "holder_of", lambda _: found) for server in lab.frmcs_networks)
    if not call.answers:
        return
    status = call.answers[0].status
    if call.kind == "private":
        for network in lab.all_networks:
            yield network, "on_call", partial(_answer, network, call.answers, used)
    elif call.kind == "text":
        yield from ((server, "refuse", status) for server in lab.text_servers(call.origin.other))
    elif call.origin is Side.GSMR:
        yield from ((server, "refuse_calls", status) for server in lab.frmcs_networks)
    else:
        barred = {
            group.number: answer.status
            for answer in reversed(call.answers)
            for group in addressed_by(mapper, call).calls
            if not answer.user
            or (group.international_code, group.area) in areas_meant(mapper, answer.user)
        }
        yield from ((network, "barred", barred) for network in lab.gsmr_networks)


def _answer(
    network: SimulatedNetwork, answers: list[Answer], used: list[Answer], call: LabCall
) -> None:
    assert call.invite is not None
    called = facts.of_invite(call.side, call.invite)["called"]
    answer = next((a for a in answers if not a.user or facts.is_address(a.user, called)), Answer())
    used.append(answer)
    data = [user_to_user(answer.user_data)] if answer.user_data else []
    if answer.forward_to and isinstance(network, FrmcsNetwork):
        forward(network, call, in_frmcs(answer.forward_to, network.domains.iwf))
    elif answer.forward_to:  # GSM-R forwards by itself, so this answer is still to be used
        used.pop()
        network.pick_up(call)
    elif answer.status and answer.after:
        call.ring()
        refuse = partial(call.hang_up, *data, status=answer.status)
        network.clock.call_later(answer.after, lambda: call.over or refuse())
    elif answer.status:
        call.hang_up(*data, status=answer.status)
    else:
        network.pick_up(call, answer.after, data)
