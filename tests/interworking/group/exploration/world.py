"""The pure link between the modelled networks. This stands in for the switchboard and its legs."""

from collections import Counter, deque
from dataclasses import dataclass
from enum import Enum, auto
from types import SimpleNamespace

from iwf.base.side import Side
from iwf.interworking.group import commands as c
from iwf.interworking.group import events as e
from iwf.interworking.group.agenda import SetTimer
from iwf.interworking.group.endings import Farewell
from iwf.interworking.group.links import Links
from iwf.interworking.group.participation import State
from iwf.interworking.recovery import saved_links
from iwf.legs.cause import GONE, NORMAL, Cause
from iwf.legs.events import Answered, Ending, Notice, Released
from iwf.legs.setups import VgcsSetup
from iwf.mapping import GroupCall
from tests.interworking.group.exploration.networks import Fate, Kind, Networks, Violation, add

FAULT = Cause(41, 500, "a fault", fault=True)
_LONGEST_CHAIN = 500


class Phase(Enum):
    OFFERED = auto()
    CALLING = auto()
    RESUMING = auto()
    OPEN = auto()
    KILLING = auto()
    RELEASING = auto()
    LOST = auto()  # a BYE is still heard


@dataclass(eq=False)
class Line:
    """The IWF's end of a dialog."""

    phase: Phase
    request: c.Request | None = None
    leg: c.LegId | None = None
    silent: bool = False


class World:
    def __init__(self, policy, switches):
        self.networks = Networks(switches)
        self.links = Links(policy)
        self.lines = {}  # by dialog
        self.timers = {}  # when each is due
        self.warned = False  # the log says that something may go on in a network
        self._serves = {}  # the emergencies for which each link stands
        self._asked = {}  # the call of each request that is still held
        self._opening = []
        self._answered = []  # the links that the store would have
        self._count = 0
        self._events = deque()

    # What the explorer may do

    def deliverable(self):
        """Nothing overtakes the invitation or the answer that begins its dialog."""
        post, first = self.networks.post, (Kind.INVITATION, Kind.ANSWER)
        return (
            index
            for index, message in enumerate(post)
            if not any(other.to is message.to and other.kind in first for other in post[:index])
        )

    def deliver(self, index):
        message = self.networks.post.pop(index)
        kind, to, detail = message[:3]
        if kind is Kind.INVITATION:
            self.lines[to] = Line(Phase.OFFERED, request := c.Request(detail))
            self._offer(request, to.call)
        elif kind is Kind.ALERT:
            self._offer(c.Request(detail, alert=True), to)
        elif kind is Kind.CANCELLATION:
            self._tell(self.links, e.AlertCancelled(to.name, None))
        elif kind is Kind.RECEIPT:
            self._tell(self.links, e.AlertReceipt(detail, to.name))
        elif kind is Kind.ALERT_ANSWER:
            self._tell(to, detail if isinstance(detail, Answered) else Released(detail, FAULT))
        elif kind is Kind.CLEARED:
            self.networks.leave(to)
            self._tell(detail.participation, c.News(detail, c.Cleared()))
        elif line := self.lines.get(to):
            self._on_line(line, message)
        self._run()

    def time_out(self, dialog):
        """Our leg gets no answer for so long that we give it up, though the network keeps it."""
        line = self.lines[dialog]
        line.phase, line.silent = Phase.LOST, True
        self.networks.send(Kind.CLEARED, dialog, line.leg)
        self._news(line, Released(Ending.LOST, FAULT, notice=Notice.SILENCE))
        self._run()

    def next_timer(self):
        return min(self.timers.values(), default=None)

    def expire(self):
        key = min(self.timers, key=self.timers.get)
        self.networks.now = self.timers.pop(key)
        self._tell(*key)
        self._run()

    def may_restart(self):
        """The store has only calls that were answered, and nothing that a link has left behind."""
        links = self.links
        own = sum(link.participant.alert is not None for link in links.all)
        unstored = links.reception.held or links.alerts.withdrawn() or len(links.alerts) > own
        steady = (Phase.OPEN, Phase.LOST, Phase.RESUMING)
        settled = all(line.phase in steady for line in self.lines.values())
        stored = all(link.live and link in self._answered for link in links.all)
        settled &= all(message.kind is not Kind.CLEARED for message in self.networks.post)
        return bool(links.all) and settled and stored and not unstored

    def restart(self):
        stored = saved_links.restored(saved_links.gather(list(map(self._as_call, self.links.all))))
        ending = [m.to for m in self.networks.post if m.kind is Kind.END and m.to in self.lines]
        several = len(self.links.all) > 1
        unexplained = any(message.kind in _NEED_HISTORY for message in self.networks.post)
        if unexplained or any(several or self.lines[each].phase is Phase.LOST for each in ending):
            self.networks.muddle()
            self.networks.beyond_telling |= unexplained
        for dialog, line in self.lines.items():
            if line.phase is not Phase.LOST and not self.networks.has(dialog):
                self.networks.mistake(dialog.call)
        self._opening = [self._serves[link] for link in self.links.all]
        self.links, self.lines, self.timers = Links(self.links.policy), {}, {}
        self._serves, self._answered = {}, []
        post = self.networks.post
        post[:] = [message for message in post if message.kind not in _FOR_THE_PROCESS]
        self._tell(self.links, stored)
        self._run()
        self._answered = list(self.links.all)

    def _as_call(self, link):
        """As much of a LinkCall as the store looks at."""

        def leg_of(participation):
            dialog = participation.joined or participation.state is State.RESUMING
            dialog = dialog and self._dialog_of(participation.leg)
            return dialog and SimpleNamespace(up=True, snapshot=lambda: {"dialog": dialog})

        name, kind, origin, level = link.about[:4]
        return SimpleNamespace(
            link=link,
            record=SimpleNamespace(id=name, kind=kind, origin=origin, level=level),
            adhoc_leg=leg_of(link.participant.participation),
            vgcs_leg=lambda call: leg_of(link.areas.calls[call].dispatcher),
        )

    # From the networks

    def _offer(self, request, call):
        self._asked[request] = call
        self._tell(self.links, e.Offered(request))

    def _on_line(self, line, message):
        kind, dialog, phase = message.kind, message.to, line.phase
        if kind is Kind.ANSWER and phase in (Phase.CALLING, Phase.RESUMING):
            line.phase = Phase.OPEN
            self._news(line, message.detail)
        elif kind is Kind.CONFIRMATION and phase is Phase.OPEN:
            add(dialog.call.serves, message.detail)
            self._news(line, c.Confirmed())
        elif kind is Kind.DISAVOWAL and phase not in (Phase.LOST, Phase.KILLING):
            line.phase = Phase.LOST
            how = (Ending.NO_SUCH_CALL, GONE) if phase is Phase.RESUMING else (Ending.LOST, FAULT)
            self._news(line, Released(*how, notice=Notice.DISOWNED))
        elif kind in (Kind.END, Kind.FAULT, Kind.REFUSAL, Kind.CLOSED):
            del self.lines[dialog]
            if phase is Phase.OFFERED:
                self._tell(self.links, e.Withdrawn(line.request))
            elif phase is Phase.KILLING or kind is Kind.CLOSED:
                self._news(line, c.Closed())
            elif kind is Kind.END:
                self._news(line, Released(Ending.ENDED, NORMAL))
            else:
                self._news(line, Released(message.detail or Ending.LOST, FAULT))
            participation = line.leg and line.leg.participation
            if message.ends and line.silent and participation.leg and dialog.call.side is Side.GSMR:
                self.networks.muddle()
            elif phase is not Phase.OFFERED:
                for emergency in message.ends:
                    emergency.fate = Fate.KNOWN_ENDED

    def _news(self, line, event):
        self._tell(line.leg.participation, c.News(line.leg, event))

    def _tell(self, listener, event):
        self._events.append((listener, event))

    def _run(self):
        now = self.networks.now
        for _ in range(_LONGEST_CHAIN):
            if self._events:
                commands = self.links.tell(*self._events.popleft(), now)
                for command in commands:
                    self._carry_out(command)
                self._check_links()
            elif due := [key for key, time in self.timers.items() if time <= now]:
                del self.timers[due[0]]
                self._tell(*due[0])
            else:
                held = [*self.links.reception.held, *(x.request for x in self.lines.values())]
                self._asked = {r: call for r, call in self._asked.items() if r in held}
                return
        raise Violation("the link goes round in a circle")

    def _check_links(self):
        live = self.links.live
        groups = Counter(group for link in live for group in link.adhoc.groups)
        if max(groups.values(), default=1) > 1:
            raise Violation("two links have one call")
        for link in live:
            if link.joined and link.areas.joined:
                add(self._answered, [link])
            self._tie(link)

    def _tie(self, link):
        """A link stands for the emergency of each user's call that it is in."""
        parts = [link.participant.participation, *(vgcs.dispatcher for vgcs in link.areas)]
        serves, calls = self._serves[link], [self._call_of(part) for part in parts]
        add(serves, [call.own for call in calls if call and call.own])
        self.networks.merge(serves)
        if calls[0]:
            add(calls[0].serves, serves)

    def _call_of(self, participation):
        dialog = self._dialog_of(participation.leg) if participation.leg else None
        return dialog.call if dialog else None

    def _dialog_of(self, leg):
        return next((dialog for dialog, line in self.lines.items() if line.leg is leg), None)

    def _served_at(self, place):
        vgcs = isinstance(place, GroupCall) and self.links.vgcs_calls.get(place)
        links, served = vgcs.links if vgcs else [place], []
        for link in links:
            add(served, self._serves.get(link, ()))
        return served

    # From the link

    def _carry_out(self, command):
        networks = self.networks
        match command:
            case SetTimer(timers, name, None):
                self.timers.pop((timers, name), None)
            case SetTimer(timers, name, seconds):
                self.timers[timers, name] = round(networks.now + seconds, 3)
            case c.Log(_, event):
                self.warned |= "may go on" in event or event == "alert raises nothing"
            case c.Admit(request):
                self._count += 1
                self._opening = [list(self._asked[request].serves)]
                self._tell(self.links, e.Admitted(request, f"link-{self._count}"))
            case c.Opened(link):
                self._serves[link] = self._opening.pop(0)
            case c.Forgotten(link):
                del self._serves[link]
                self._answered = [other for other in self._answered if other is not link]
            case c.Refuse(request):
                for dialog in [d for d, line in self.lines.items() if line.request is request]:
                    del self.lines[dialog]
                    networks.leave(dialog)
            case c.RaiseAlert(link, listener, setup):
                networks.raise_alert(listener, setup, self._serves[link])
            case c.CancelAlert(listener, setup):
                networks.cancel_alert(listener, setup)
            case c.Take(leg, request):
                self._take(leg, request)
            case c.Dial(leg, setup):
                dial = networks.dial_vgcs if isinstance(setup, VgcsSetup) else networks.dial_adhoc
                self.lines[dial(setup, self._served_at(leg.place))] = Line(Phase.CALLING, leg=leg)
            case c.Resume(leg, {"dialog": dialog}):
                self.lines[dialog] = Line(Phase.RESUMING, leg=leg)
                answer = Kind.ANSWER if networks.has(dialog) else Kind.DISAVOWAL
                networks.send(answer, dialog, Answered())
            case c.Answer() | c.Probe() | c.Confirm() | c.Close():
                if dialog := self._dialog_of(command.leg):
                    self._on_leg(dialog, command)

    def _take(self, leg, request):
        dialog = next((d for d, line in self.lines.items() if line.request is request), None)
        if dialog is None:
            self._tell(leg.participation, c.News(leg, Released(Ending.ENDED, NORMAL)))
            return
        self.lines[dialog] = line = Line(Phase.OPEN, leg=leg)
        if isinstance(leg.place, GroupCall):
            add(dialog.call.serves, self._served_at(leg.place))
        self._news(line, c.Taken(request.setup))

    def _on_leg(self, dialog, command):
        networks = self.networks
        if isinstance(command, c.Close):
            self._close(dialog, command.farewell)
        elif isinstance(command, c.Answer):
            dialog.member = True
        elif not networks.has(dialog):
            networks.send(Kind.DISAVOWAL, dialog)
        elif isinstance(command, c.Confirm):
            add(dialog.call.may_serve, served := self._served_at(command.leg.place))
            networks.send(Kind.CONFIRMATION, dialog, served)

    def _close(self, dialog, farewell):
        networks, line = self.networks, self.lines[dialog]
        member = networks.has(dialog) and dialog.member
        if farewell is Farewell.KILL:
            line.phase = Phase.KILLING
            networks.kill(dialog) if member else networks.leave(dialog)
            self.warned |= not member and dialog.call is not None and dialog.call.on
            networks.send(Kind.CLOSED, dialog)
        elif farewell is Farewell.RELEASE and line.phase is not Phase.CALLING:
            line.phase = Phase.RELEASING
            networks.release(dialog) if member else networks.leave(dialog)
            networks.send(Kind.CLOSED if member else Kind.DISAVOWAL, dialog)
        elif farewell is Farewell.RELEASE:  # if the answer crosses our CANCEL, the BYE releases
            del self.lines[dialog]
            networks.release(dialog) if member else networks.leave(dialog)
            self._news(line, c.Closed())
        else:
            del self.lines[dialog]
            if farewell is not Farewell.NOTHING:
                networks.leave(dialog)


_NEED_HISTORY = (Kind.ALERT, Kind.INVITATION, Kind.ALERT_ANSWER)
_FOR_THE_PROCESS = (Kind.CONFIRMATION, Kind.DISAVOWAL, Kind.ALERT_ANSWER)
