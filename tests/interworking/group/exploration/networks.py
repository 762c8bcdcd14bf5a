"""Both networks, reduced to what the pure link can tell of them, and to who has ended what.

A request of the IWF takes effect at once, and whatever a network sends waits in `post`. That
covers a slow request too: the link cannot tell it from an earlier event whose news is slow.
"""

from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import NamedTuple

from iwf.base.side import Side
from iwf.lab.adhoc import GATEWAY
from iwf.lab.frmcs import CAB
from iwf.legs.events import Answered, Criteria, Ending, Party
from iwf.legs.setups import AdhocSetup, VgcsSetup
from tests.interworking.rig import GCREP

REC = "FRMCS_CT_REC"
GCREP_NUMBER = "sip:+4318800000@mgcf.rail.example;user=phone"
DRIVER = "sip:+4317700001@mgcf.rail.example;user=phone"
ALIAS = "sip:311.Leading%20driver@0081"
_IN_FRMCS = _AN_ALERT, _A_VOICE_CALL = "an alert", "a voice call"


class Violation(Exception):
    pass


class Fate(Enum):
    ON = auto()
    ENDED = auto()  # and word of that is on its way
    KNOWN_ENDED = auto()  # the IWF has had word
    UNSURE = auto()  # ended in a network that could not tell the IWF so


@dataclass(eq=False)
class Emergency:
    origin: Side
    areas: tuple[str, ...]
    fate: Fate = Fate.ON
    raised: tuple[str, ...] = ()  # the areas, the alert and the voice call that it has had
    left_by: Side | None = None  # the network whose end reaches the IWF on a leg in the call
    muddled: bool = False  # the IWF has missed something, so no later end is sure either


@dataclass(eq=False)
class Call:
    """A VGCS call, or an ad hoc group with its alert and its voice call."""

    side: Side
    name: str
    setup: object
    own: Emergency | None  # if a user has raised it
    serves: list = field(default_factory=list)
    may_serve: list = field(default_factory=list)
    voice: bool = False
    alert: bool = False
    alerted: bool = False  # whether the GCRep is among those who get the cancellation
    initiator: object = None
    lost_a_leg: bool = False
    dialogs: list = field(default_factory=list)  # that the network still has

    @property
    def on(self):
        return self.voice or self.alert

    @property
    def members(self):
        return [dialog for dialog in self.dialogs if dialog.member]


@dataclass(eq=False)
class Dialog:
    call: Call | None  # None if the INVITE was turned away
    member: bool = False


class Kind(Enum):
    INVITATION = auto()
    ANSWER = auto()
    REFUSAL = auto()
    END = auto()
    FAULT = auto()  # a BYE that names one
    CONFIRMATION = auto()
    DISAVOWAL = auto()
    CLOSED = auto()
    CLEARED = auto()
    ALERT = auto()
    CANCELLATION = auto()
    RECEIPT = auto()
    ALERT_ANSWER = auto()


class Message(NamedTuple):
    kind: Kind
    to: object  # a dialog, a call, or whoever waits for an answer
    detail: object
    ends: tuple  # the emergencies of whose end it tells
    sent: float


def add(items, more):
    items += [item for item in more if item not in items]


class Networks:
    def __init__(self, switches):
        self.switches = switches
        self.now = 0.0
        self.post = []
        self.calls = []  # that are on
        self.emergencies = []
        self.beyond_telling = False  # a call may go on, and the IWF cannot know
        self._groups = 0
        self._free_names = []
        self._turned_away = ()
        self._ending = ()

    def send(self, kind, to, detail=None):
        self.post.append(Message(kind, to, detail, self._ending, self.now))

    def find(self, name):
        return next((call for call in self.calls if call.name == name), None)

    # Users

    def raise_in_gsmr(self, number):
        self.emergencies.append(emergency := Emergency(Side.GSMR, (number,), raised=(number,)))
        self._invite(self._vgcs(number, DRIVER, emergency, [emergency]))

    def raise_in_frmcs(self, areas):
        """`areas` maps numbers to names."""
        self.emergencies.append(emergency := Emergency(Side.FRMCS, tuple(areas), raised=_IN_FRMCS))
        setup = AdhocSetup(GCREP, Party(CAB, ALIAS), Criteria(REC, tuple(areas.values())))
        group = self._group(setup, emergency, [emergency])
        group.alert = group.voice = True
        self._alert(group)
        self._invite(group)

    def end(self, call, *, as_the_iwf_leaves=False):
        """Of a REC in several places, a user ends only the part that they are in."""
        others = [other for other in self.calls if other is not call and other.side is call.side]
        live = [each for each in call.serves if each.fate in (Fate.ON, Fate.UNSURE)]
        ended = [each for each in live if all(each not in other.serves for other in others)]
        if call.side is Side.FRMCS and call.own:
            ended = [each for each in ended if each is call.own]
        elif call.side is Side.GSMR:
            ended = [each for each in ended if {*each.areas} <= {*each.raised, call.name}]
        ended = [each for each in ended if not each.muddled]
        _unsettle([*call.may_serve, *live])
        invited = bool(call.dialogs) and not call.lost_a_leg
        alerted = call.alert and call.alerted and (call.voice or call.own is not None)
        told = bool(call.members) or invited or alerted
        for emergency in live:
            emergency.muddled |= not told
        # With no alert to ask, that is like a server that ends a call with its initiator.
        if told and not (as_the_iwf_leaves and not call.own and not call.alert):
            self._ending = tuple(ended)
            for emergency in ended:
                emergency.fate = Fate.ENDED
                emergency.left_by = call.side if call.members else None
        self._end_voice(call)
        self._ending = ()
        for other in self.calls:
            self.merge(other.serves)
        self._cancel(call)

    # Faults

    def drop(self, dialog, *, told):
        call = dialog.call
        call.lost_a_leg = True
        echoing = call.side is Side.FRMCS and not call.own and call.members != call.dialogs
        if echoing and self.switches.frmcs.renames_caller:
            self._lose_track()
        if told:
            self.send(Kind.FAULT, dialog)
        self.leave(dialog)

    # What no IWF could get right. docs/reference/group-calls.md lists these limits.

    def mistake(self, call):
        """A leg that was lost unseen before a restart looks like a call that ended during it."""
        self.beyond_telling |= call.on or any(
            emergency.fate is Fate.ON for emergency in call.serves
        )
        _unsettle(call.serves)

    def merge(self, emergencies):
        """RECs that were raised at once on both sides are one, so the end of either ends both."""
        over = {each.origin for each in emergencies if each.fate is not Fate.ON}
        _unsettle(each for each in emergencies if each.origin.other in over)

    def muddle(self):
        """A restart has lost what explains a message, or an end looks like tidying up a leg."""
        self.post[:] = [message._replace(ends=()) for message in self.post]
        for emergency in self.emergencies:
            if emergency.fate is not Fate.KNOWN_ENDED:
                emergency.fate, emergency.muddled = Fate.UNSURE, True

    def _lose_track(self):
        """An echo under another name, of a call that we could not release, is like a new REC."""
        self.emergencies.append(Emergency(Side.FRMCS, ()))
        self.muddle()

    def strand(self):
        """With no leg in either network and no call to rejoin, nothing shows that a REC is on."""
        _unsettle(self.emergencies)

    # The IWF's requests. `serves` is the emergencies on whose behalf it acts.

    def dial_vgcs(self, setup, serves):
        number, switches = setup.called[4:].partition("@")[0], self.switches.gsmr
        if (switches.challenges or switches.stalls) and self._every_second(number):
            return self._refused(Ending.LOST) if switches.challenges else Dialog(None)
        if new := (vgcs := self.find(number)) is None:
            _check_raising(serves, Side.GSMR, number)
            caller = setup.called if switches.renames_caller else GCREP_NUMBER
            vgcs = self._vgcs(number, caller, None, [])
        for old in vgcs.members if vgcs.members and switches.clears_old_leg else ():
            vgcs.dialogs.remove(old)
            self.send(Kind.END, old)
        if new and switches.echo:
            self._invite(vgcs)
        return self._admit(vgcs, serves, Answered())

    def dial_adhoc(self, setup, serves):
        switches = self.switches.frmcs
        challenged = ("all", "rejoins") if setup.session else ("all",)
        if switches.challenges in challenged and self._every_second(setup.session):
            return self._refused(Ending.LOST)
        if setup.session:
            group = self.find(setup.session.replace("sip:session-", "sip:"))
            if not (group and group.voice):
                return self._refused(Ending.NO_SUCH_CALL)
        elif setup.group_id:
            group = self.find(setup.group_id)
            if not (group and group.alert):
                return self._refused(Ending.NO_SUCH_CALL)
        else:
            _check_raising(serves, Side.FRMCS, _A_VOICE_CALL)
            group = self._group(setup, None, [])
        if group.setup.client_id not in (None, setup.client_id) and switches.demands_client_id:
            return self._refused(Ending.REFUSED)
        if group.members and switches.one_leg_each:
            return self._refused(Ending.LOST)
        new, group.voice = not group.voice, True
        if new and switches.echo:
            self._invite(group)
        named = setup.group_id or (None if switches.answer_names_group == "no" else group.name)
        dialog = self._admit(group, serves, Answered(group_id=named, session=_session(group)))
        if new:
            group.initiator = dialog
        elif group.alert and switches.cancels_for_leaver:
            self._alert(group)
        return dialog

    def raise_alert(self, listener, setup, serves):
        switches = self.switches.frmcs
        if switches.challenges == "all" and self._every_second("alert"):
            self.send(Kind.ALERT_ANSWER, listener, Ending.LOST)
            return
        _check_raising(serves, Side.FRMCS, _AN_ALERT)
        group = self._group(setup, None, list(serves))
        group.alert = True
        named = group.name if switches.alert_names_group else None
        self.send(Kind.ALERT_ANSWER, listener, Answered(group_id=named))
        if switches.receipts:
            self.send(Kind.RECEIPT, group, setup.client_id)
        if switches.echo:
            self._alert(group)

    def cancel_alert(self, listener, setup):
        switches, group = self.switches.frmcs, self.find(setup.group_id)
        if switches.challenges == "all" and self._every_second("cancellation"):
            self.send(Kind.ALERT_ANSWER, listener, Ending.LOST)
        elif not (group and group.alert) or (group.own and switches.only_initiator_cancels):
            self.send(Kind.ALERT_ANSWER, listener, Ending.NO_SUCH_CALL)
            # It has been told that the alert is cancelled, though only for itself.
            self.beyond_telling |= bool(group and switches.cancels_for_leaver)
        else:
            _check_ending(group, "cancelled")
            self.send(Kind.ALERT_ANSWER, listener, Answered())
            if switches.ends_with_alert:
                self._end_voice(group)
            self._cancel(group)

    def has(self, dialog):
        return dialog.call is not None and dialog in dialog.call.dialogs

    def kill(self, dialog):
        _check_ending(dialog.call, "killed")
        dialog.call.dialogs.remove(dialog)
        self._end_voice(dialog.call)

    def release(self, dialog):
        _check_ending(dialog.call, "released")
        self.leave(dialog)
        if self.switches.frmcs.honours_release:
            self._end_voice(dialog.call)
        else:
            self.beyond_telling = True

    def leave(self, dialog):
        if not self.has(dialog):
            return
        call, switches = dialog.call, self.switches.frmcs
        call.dialogs.remove(dialog)
        if call.side is Side.FRMCS and dialog.member:
            if call.alert and switches.cancels_for_leaver:
                call.alerted = False
                self.send(Kind.CANCELLATION, call)
            if dialog is call.initiator and switches.ends_with_initiator:
                self._end_voice(call)

    # Within a network

    def _every_second(self, request):
        before = self._turned_away
        self._turned_away = tuple(sorted({*before} ^ {request or ""}))
        return len(self._turned_away) > len(before)

    def _refused(self, ending):
        self.send(Kind.REFUSAL, dialog := Dialog(None), ending)
        return dialog

    def _admit(self, call, serves, answered):
        call.dialogs.append(dialog := Dialog(call, member=True))
        add(call.serves, serves)
        self.merge(call.serves)
        self.send(Kind.ANSWER, dialog, answered)
        return dialog

    def _vgcs(self, number, caller, own, serves):
        sender = f"sip:{number}@mgcf.rail.example;user=gsmr"
        setup = VgcsSetup(GCREP_NUMBER, Party(caller), 0, sender)
        self.calls.append(vgcs := Call(Side.GSMR, number, setup, own, serves, voice=True))
        return vgcs

    def _group(self, setup, own, serves):
        named = {getattr(getattr(m.to, "call", m.to), "name", None) for m in self.post}
        free = [name for name in self._free_names if name not in named]
        if free and self.switches.frmcs.reuses_ids:  # but not while news of the old one travels
            self._free_names.remove(name := free[-1])
        else:
            self._groups += 1
            name = f"sip:{self._groups}@mcx"
        self.calls.append(group := Call(Side.FRMCS, name, setup, own, serves))
        return group

    def _notice(self, group):
        caller = group.setup.caller
        if not group.own and self.switches.frmcs.renames_caller:
            caller = replace(caller, address=GATEWAY)
        return AdhocSetup(GCREP, caller, group.setup.criteria, group_id=group.name)

    def _alert(self, group):
        notice, group.alerted = self._notice(group), True
        if notice.caller.function and not self.switches.frmcs.alias_in_alert:
            notice = replace(notice, caller=Party(notice.caller.address))
        self.send(Kind.ALERT, group, notice)

    def _invite(self, call):
        setup = call.setup
        if call.side is Side.FRMCS:
            setup = replace(self._notice(call), session=_session(call))
            if call.alert and not self.switches.frmcs.repeats_criteria:
                setup = replace(setup, criteria=Criteria())
        call.dialogs.append(dialog := Dialog(call))
        self.send(Kind.INVITATION, dialog, setup)

    def _end_voice(self, call):
        for dialog in call.dialogs:
            self.send(Kind.END, dialog)
        call.voice, call.dialogs, call.initiator = False, [], None
        self._tidy(call)

    def _cancel(self, group):
        if group.alert and group.alerted:
            self.send(Kind.CANCELLATION, group)
        group.alert = False
        self._tidy(group)

    def _tidy(self, call):
        if not call.on and call in self.calls:
            self.calls.remove(call)
            self._free_names += [call.name] * (call.side is Side.FRMCS)


def _unsettle(emergencies):
    for emergency in emergencies:
        if emergency.fate is Fate.ON:
            emergency.fate = Fate.UNSURE


def _session(group):
    return group.name.replace("sip:", "sip:session-")


def _check_raising(serves, side, what):
    """A first call may cross the end. A second may not: the IWF has to wait for a late end."""
    late = [each for each in serves if each.fate is Fate.ENDED and each.left_by is side]
    late = [each for each in late if what in each.raised]
    if all(each.fate is Fate.KNOWN_ENDED or each in late for each in serves):
        raise Violation(f"an ended REC is raised again: {what}")
    for emergency in serves:
        emergency.raised = tuple(sorted({*emergency.raised, what}))


def _check_ending(call, what):
    """The IWF may take back what it has raised itself in FRMCS, to raise it in another group."""
    protected = [call.own] if call.own else call.serves if call.side is Side.GSMR else []
    if protected and all(emergency.fate is Fate.ON for emergency in protected):
        raise Violation(f"{call.name} is {what} without a real end")
