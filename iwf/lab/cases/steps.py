"""What the parties do in a call that is set up, and what must follow from each step."""

from collections.abc import Callable

from iwf.base.side import Side
from iwf.lab.call import LabCall
from iwf.lab.cases import facts
from iwf.lab.cases.addressing import areas_meant, in_frmcs
from iwf.lab.cases.model import Step
from iwf.lab.cases.parties import Areas, Group, Party, User
from iwf.lab.cases.talk import Talk
from iwf.lab.cases.trial import Arrivals
from iwf.lab.cases.voice import VoiceTrial
from iwf.lab.frmcs import criteria_for
from iwf.lab.redirection import parties, transfer_request
from iwf.lab.script import ScenarioError, Script
from iwf.mcx.dialect import info_of

_SETTLE = 0.1  # seconds for the ACKs, and for the floor to be announced
_STAYS = 2.0  # seconds for which a call that must go on is watched
_REPAIR = 120.0  # a leg that is lost without a word is found by a probe or a media timeout


class Steps:
    def __init__(self, trial: VoiceTrial) -> None:
        self._trial = trial
        self._mapper = trial.mapper
        self._early: Talk | None = None

    def play(self) -> Script:
        trial, call, plan = self._trial, self._trial.call, self._trial.call.plan
        yield from trial.dial()
        # Who raises a group call in GSM-R speaks at once, and the IWF must keep the first word.
        if plan and plan[0].do == "speak" and isinstance(trial.caller, Areas):
            self._early = Talk(trial, plan[0], trial.caller) if call.by_caller(plan[0]) else None
        yield from trial.judge_set_up()
        if plan and not self._early:
            yield _SETTLE
        for number, step in enumerate(plan, 1):
            self._last = number == len(plan)
            try:
                yield from _ACTIONS[step.do](self, step, *self._parties(step))
                yield from self._check_areas(step)
            except ScenarioError as error:
                who = "" if step.do == "wait" else f" by {self._side_of(step).label}"
                raise ScenarioError(f"step {number}, {step.do}{who}: {error}") from None

    def _side_of(self, step: Step) -> Side:
        trial = self._trial
        party = trial.caller if trial.call.by_caller(step) else trial.called
        return party.side if party else trial.call.origin.other

    def _parties(self, step: Step) -> tuple[Party | None, Party | None]:
        """Who acts, and the other. A party that the lab does not play is None."""
        trial = self._trial
        actor, other = trial.caller, trial.called
        by_caller = trial.call.by_caller(step)
        own, far = (actor, other) if by_caller else (other, actor)
        if step.area and isinstance(own, Areas):
            keys = areas_meant(self._mapper, step.area)
            calls = [(self._mapper.group_call(vgcs.number), vgcs) for vgcs in own.running]
            chosen = [v for c, v in calls if c and (c.international_code, c.area) in keys]
            if not chosen:
                raise ScenarioError(f"the call is not in the area {step.area}")
            own = Areas(lambda: chosen)
        if own and step.do != "wait" and trial.call.outcome != "ringing":
            # GSM-R may end a group call in which the IWF has no leg.
            if step.do != "hang_up" and (complaint := own.not_up()):
                raise ScenarioError(complaint)
            if isinstance(own, User) and own.call.over:
                raise ScenarioError("the call is over")
        return own, far

    def _then(self, step: Step, complaint: Callable[[], str | None] | None) -> Script:
        if complaint is None:
            self._trial.unchecked(f"what follows {step.do}")
            yield _SETTLE
        else:
            took = yield from self._trial.until(complaint, step.expect.within)
            self._trial.notes.append(f"{step.do} took effect after {took:.2f} s")

    def _check_areas(self, step: Step) -> Script:
        trial, called = self._trial, self._trial.called
        wanted = step.areas if step.expect.areas is None else step.expect.areas
        if wanted is not None and isinstance(called, Areas):
            yield from trial.until(lambda: trial.wrong_areas(called, wanted), step.expect.within)
        elif wanted is not None:
            trial.unchecked(f"the areas after {step.do}")

    def speak(self, step: Step, own: Party | None, far: Party | None) -> Script:
        talk, self._early = self._early or Talk(self._trial, step, own), None
        yield from talk.judge(far, last=self._last)

    def take_floor(self, step: Step, own: Party | None, far: Party | None) -> Script:
        assert isinstance(own, Group)
        own.group.floor.take(own.user)
        yield from self._then(step, far.not_unmuted if isinstance(far, Areas) else None)

    def release_floor(self, step: Step, own: Party | None, far: Party | None) -> Script:
        assert isinstance(own, Group)
        if not own.has_floor:
            raise ScenarioError("the FRMCS user does not have the floor")
        own.group.floor.release(own.user)
        yield from self._then(step, far.not_idle if far else None)

    def hold(self, step: Step, own: Party | None, far: Party | None) -> Script:
        holding, leg = step.do == "hold", _leg(own)
        if leg.holding == holding:
            raise ScenarioError(f"it {'holds the call already' if holding else 'holds no call'}")
        leg.hold(holding)

        def complaint() -> str | None:
            follows = _leg(far).negotiator.remote_holds == holding
            return (
                None if follows else f"the other party is {'not' if holding else 'still'} on hold"
            )

        yield from self._then(step, complaint if far else None)
        yield _SETTLE

    def dial(self, step: Step, own: Party | None, far: Party | None) -> Script:
        before = len(_leg(far).terminal.digits) if far else 0
        _leg(own).terminal.dial(step.digits or "")

        def complaint() -> str | None:
            got = _leg(far).terminal.digits[before:]
            return None if got == step.digits else f"the other party has got the digits {got!r}"

        yield from self._then(step, complaint if far else None)
        yield 2 * _SETTLE  # a digit is reported as it begins

    def transfer(self, step: Step, own: Party | None, far: Party | None) -> Script:
        trial, first, user = self._trial, _leg(own), _leg(far)
        domains, server = self._mapper.domains, trial.lab.frmcs
        if first.side is not Side.FRMCS:
            raise ScenarioError("no FRMCS user is in the call")
        called = in_frmcs(trial.call.called or "", domains.iwf)
        ids = parties(first) if first.invite else (called, trial.frmcs_caller)
        reports, told = Arrivals([server.messages]), len(user.requests)
        targets = Arrivals(network.incoming for network in trial.lab.all_networks)
        server.send_message(transfer_request(*ids, in_frmcs(step.to or "", domains.iwf)))

        def outcomes() -> list[str]:
            return [said for each in reports() if (said := info_of(each).transfer_outcome)]

        yield from self._then(step, lambda: None if outcomes() else "no outcome is reported")
        if outcomes() != [wanted := "success" if step.expect.transferred else "fail"]:
            raise ScenarioError(f"expected the outcome {wanted}, but the IWF reports {outcomes()}")
        if step.expect.transferred:
            first.hang_up()
            target = User(targets()[-1].side, targets()[-1])
            if own is trial.caller:
                trial.caller = target
            else:
                trial.called = target
        yield _SETTLE
        self._check_up(trial.caller, trial.called)

        def complaint() -> str | None:
            got = facts.connected_in(user.side, user.requests[told:])
            same = facts.is_address(step.expect.connected or "", got)
            return None if same else f"GSM-R is shown {facts.shown(got)} as connected"

        if step.expect.connected:
            yield from trial.until(complaint, step.expect.within)

    def change_areas(self, step: Step, own: Party | None, far: Party | None) -> Script:
        assert isinstance(own, Group)
        call_type = self._trial.addressed.call_type
        own.group.change_criteria(criteria_for(call_type, *(step.areas or ())))
        yield _SETTLE

    def lose_leg(self, step: Step, own: Party | None, far: Party | None) -> Script:
        assert own is not None
        trial, up = self._trial, step.expect.up
        own.lose_leg(step.cause)
        start, limit = trial.lab.clock.now(), step.expect.within or _REPAIR

        def not_repaired() -> str | None:
            self._check_up(far)  # a fault is not an end
            return own.not_up()

        if trial.call.is_group if up is None else up:
            yield from trial.until(not_repaired, limit)
        elif far:
            yield from trial.until(far.not_ended, limit)
        else:
            trial.unchecked("what follows lose_leg")
        trial.notes.append(f"lose_leg took effect after {trial.lab.clock.now() - start:.2f} s")
        yield _SETTLE

    def wait(self, step: Step, own: Party | None, far: Party | None) -> Script:
        yield step.seconds or 0
        if step.expect.up is False:
            for party in filter(None, (own, far)):
                if complaint := party.not_ended():
                    raise ScenarioError(complaint)
        elif self._trial.call.outcome != "ringing":
            self._check_up(own, far)

    def hang_up(self, step: Step, own: Party | None, far: Party | None) -> Script:
        assert own is not None
        everywhere = self._trial.called if step.area else own
        own.hang_up(step.cause)
        others_left = isinstance(everywhere, Areas) and bool(everywhere.running)
        if others_left if step.expect.up is None else step.expect.up:
            yield step.expect.within or _STAYS
            self._check_up(far)
            return
        yield from self._then(step, far.not_ended if far else None)
        if (cause := step.expect.cause) and far:
            got = [each for leg in far.legs for each in facts.cause_in(leg)]
            if cause not in got:
                raise ScenarioError(f"expected cause {cause}, but it is {facts.shown(got)}")

    def _check_up(self, *ends: Party | None) -> None:
        for party in filter(None, ends):
            if complaint := party.not_up():
                raise ScenarioError(f"expected that the call goes on, but {complaint}")


def _leg(party: Party | None) -> LabCall:
    assert party is not None
    return party.legs[-1]


_ACTIONS: dict[str, Callable[[Steps, Step, Party | None, Party | None], Script]] = {
    "speak": Steps.speak,
    "take_floor": Steps.take_floor,
    "release_floor": Steps.release_floor,
    "hold": Steps.hold,
    "resume": Steps.hold,
    "dial": Steps.dial,
    "transfer": Steps.transfer,
    "change_areas": Steps.change_areas,
    "lose_leg": Steps.lose_leg,
    "wait": Steps.wait,
    "hang_up": Steps.hang_up,
}
