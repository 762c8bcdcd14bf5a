"""Call forwarding and call transfer."""

from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from functools import partial

from iwf.base.side import Side
from iwf.lab.call import LabCall
from iwf.lab.frmcs import CAB
from iwf.lab.lab import Heard, Lab
from iwf.lab.network import SimulatedNetwork
from iwf.lab.redirection import forward, parties, transfer_request
from iwf.lab.scenarios.registry import answered, hears, scenario
from iwf.lab.script import Script, Until, expect
from iwf.lab.speech import duration, speech_seconds
from iwf.mcx.dialect import info_of

_DESKS = "sip:desk.1@mcx.rail.example", "sip:desk.2@mcx.rail.example"
_DESK_NUMBERS = "+4318820001", "+4318820002"
_MOBILES = "+4317700001", "+4317700002"


@contextmanager
def _taking_calls(network: SimulatedNetwork, on_call: Callable[[LabCall], None]) -> Iterator[None]:
    usual, network.on_call = network.on_call, on_call
    try:
        yield
    finally:
        network.on_call = usual


def _talk(lab: Lab, user: LabCall, other: LabCall) -> Script:
    """`other` has just picked up, and so speaks by itself."""
    user.terminal.forget()
    user.terminal.say(lab.phrases[Side.GSMR])
    yield from hears(lab, Side.FRMCS, lambda: other.terminal.heard)
    yield from hears(lab, Side.GSMR, lambda: user.terminal.heard)
    user.hang_up()
    yield Until("the other leg is cleared", lambda: other.over)


@scenario("forwarded-in-gsmr", Side.GSMR)
def forwarded_in_gsmr(lab: Lab) -> Script:
    """A busy GSM-R user's call is forwarded to an FRMCS desk, which sees its history"""
    busy, desk = lab.gsmr.uri(_MOBILES[1]), lab.gsmr.uri(_DESK_NUMBERS[0])
    history = f"<{busy}>;index=1, <{desk};cause=486>;index=1.1;mp=1"
    call = lab.gsmr.call(_DESK_NUMBERS[0], headers=[("History-Info", history)])
    yield from answered(call)
    if lab.plays(Side.FRMCS) and (invite := lab.frmcs.incoming[-1].invite):
        reasons = [diversion.reason for diversion in info_of(invite).history]
        expect(reasons == ["no-answer"], f"FRMCS sees one forwarding on no answer: {reasons}")
    call.hang_up()


@scenario("forwarded-in-frmcs", Side.GSMR, both=True)
def forwarded_in_frmcs(lab: Lab) -> Script:
    """An FRMCS desk forwards a GSM-R driver's call to another, and the IWF calls that one"""

    def on_call(call: LabCall) -> None:
        if parties(call)[1] == _DESKS[0]:
            forward(lab.frmcs, call, _DESKS[1])
        else:
            lab.frmcs.pick_up(call)

    with _taking_calls(lab.frmcs, on_call):
        call = lab.gsmr.call(_DESK_NUMBERS[0])
        yield from answered(call)
    expect(parties(lab.frmcs.incoming[-1])[1] == _DESKS[1], "the second desk has the call")
    yield from _talk(lab, call, lab.frmcs.incoming[-1])


@scenario("forwarding-loop", Side.GSMR, both=True)
def forwarding_loop(lab: Lab) -> Script:
    """Two FRMCS desks forward their calls to each other"""

    def on_call(call: LabCall) -> None:
        forward(lab.frmcs, call, _DESKS[parties(call)[1] == _DESKS[0]])

    with _taking_calls(lab.frmcs, on_call):
        call = lab.gsmr.call(_DESK_NUMBERS[0])
        yield Until("the call is refused", lambda: call.status)
    expect(call.status == 482, f"the call gets 482, not {call.status}")


def _transfer(lab: Lab, user: str, by: str, target: str) -> Generator[Until, None, str | None]:
    """Returns the outcome that the IWF reports."""
    messages = lab.frmcs.messages
    before = messages[-1] if messages else None
    lab.frmcs.send_message(transfer_request(user, by, target))
    yield Until("the IWF reports an outcome", lambda: messages and messages[-1] is not before)
    return info_of(messages[-1]).transfer_outcome


@scenario("transfer", Side.GSMR, both=True)
def transfer(lab: Lab) -> Script:
    """An FRMCS desk transfers a GSM-R driver, in vain to a busy cab and then to another desk"""
    call = lab.gsmr.call(_DESK_NUMBERS[0])
    yield from answered(call)
    first = lab.frmcs.incoming[-1]
    with _taking_calls(lab.frmcs, lambda busy: busy.hang_up(status=486)):
        outcome = yield from _transfer(lab, *parties(first), CAB)
    expect(outcome == "fail" and first.up and call.up, "the first call outlives a failed transfer")
    outcome = yield from _transfer(lab, *parties(first), _DESKS[1])
    expect(outcome == "success", "the transfer succeeds")
    first.hang_up()
    yield Until("GSM-R is told who is connected", lambda: call.requests)
    shown = call.requests[-1].get("P-Asserted-Identity") or ""
    expect(_DESK_NUMBERS[1] in shown, f"GSM-R is shown the second desk, not {shown}")
    yield from _talk(lab, call, lab.frmcs.incoming[-1])


@scenario("transfer-to-gsmr", Side.FRMCS, both=True)
def transfer_to_gsmr(lab: Lab) -> Script:
    """An FRMCS driver calls a GSM-R user, and transfers that user to another in GSM-R"""
    first, second = (f"sip:{n}@{lab.frmcs.domains.iwf};user=phone" for n in _MOBILES)
    call = lab.frmcs.call(first, priority=100100)
    yield from answered(call)
    user = lab.gsmr.incoming[-1]
    outcome = yield from _transfer(lab, first, CAB, second)
    expect(outcome == "success", "the transfer succeeds")
    call.hang_up()
    target = lab.gsmr.incoming[-1]  # both have picked up, and so speak by themselves
    for party in (user, target):
        yield Until("each hears the other", partial(_has_heard, party))
    yield duration(lab.phrases[Side.GSMR])
    lab.heard.append(Heard(Side.GSMR, user.terminal.heard))
    user.hang_up()
    yield Until("the other GSM-R leg is cleared", lambda: target.over)


def _has_heard(call: LabCall) -> bool:
    return speech_seconds(call.terminal.heard) > 0.2
