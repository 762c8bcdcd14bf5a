"""What can happen next in a world, and what must hold once nothing more does."""

from functools import partial
from typing import NamedTuple

from iwf.base.side import Side
from tests.interworking.group.exploration.networks import Fate, Violation
from tests.interworking.group.exploration.world import Phase
from tests.interworking.rig import WEST, YARD

AREAS = {WEST: "West-Junction", YARD: "West-Yard"}
_MOST_EMERGENCIES = 2
_LONGEST_DELAY = 4.0  # T2: by then a lost message has been repeated
_PAUSE = 6.0  # longer than all the short timers
_CALM = 50.0  # for probes to find a dead leg, and for its repair
_LONGEST_TIDYING = 400.0


class Move(NamedTuple):
    action: object
    argument: object = None

    def apply(self, world):
        self.action(world, *([] if self.argument is None else [self.argument]))

    def describe(self, world):
        words, networks = self.action.__name__.replace("_", " "), world.networks
        if self.action in (deliver, hold_back):
            message = networks.post[self.argument]
            call = getattr(message.to, "call", message.to)
            return f"{words} {message.kind.name} {getattr(call, 'name', '')}"
        if self.action is end:
            return f"a user ends {networks.calls[self.argument].name}"
        if self.action in _LEG_FAULTS:
            return f"{words} in {_legs(world)[self.argument].call.name}"
        return f"{words} {self.argument or ''}"


def deliver(world, index):
    world.deliver(index)


def deliver_all(world, but=None):
    post = world.networks.post
    for _ in range(300):
        index = next((index for index in world.deliverable() if post[index] is not but), None)
        if index is None:
            return
        world.deliver(index)
    raise Violation("the IWF and a network answer each other without end")


def hold_back(world, index):
    """A message is lost, and all else goes on until it has been repeated."""
    lost = world.networks.post[index]
    others = partial(deliver_all, but=lost)
    others(world)
    _pass(world, max(lost.sent + _LONGEST_DELAY, world.networks.now), others)


def expire_a_timer(world):
    world.expire()


def hold_all_messages(world):
    _pass(world, world.networks.post[0].sent + _LONGEST_DELAY, lambda _: None)


def wait(world, seconds=_PAUSE):
    deliver_all(world)
    _pass(world, world.networks.now + seconds, deliver_all)


def _pass(world, until, between):
    while (due := world.next_timer()) is not None and due <= until:
        world.expire()
        between(world)
    world.networks.now = round(until, 3)


def raise_in_gsmr(world):
    world.networks.raise_in_gsmr(WEST)


def raise_in_frmcs(world, count=1):
    world.networks.raise_in_frmcs(dict(list(AREAS.items())[:count]))


def end(world, index):
    call, parts = world.networks.calls[index], [link.participant for link in world.links.live]
    leaves = call.side is Side.FRMCS and any(part.participation.departing() for part in parts)
    world.networks.end(call, as_the_iwf_leaves=leaves)


def clear_the_leg(world, index):
    world.networks.drop(_legs(world)[index], told=True)


def forget_the_leg(world, index):
    world.networks.drop(_legs(world)[index], told=False)


def time_out_the_leg(world, index):
    world.time_out(_legs(world)[index])


def restart(world):
    world.restart()


_LEG_FAULTS = (clear_the_leg, forget_the_leg, time_out_the_leg)


def _legs(world):
    members = (dialog for call in world.networks.calls for dialog in call.members)
    return [d for d in members if d in world.lines and world.lines[d].phase is Phase.OPEN]


def possible(world):
    networks, post, due = world.networks, world.networks.post, world.next_timer()
    moves = [Move(deliver, index) for index in world.deliverable()]
    if post:
        deadline = post[0].sent + _LONGEST_DELAY
        moves.append(Move(deliver_all))
        if networks.now < deadline:
            moves.append(Move(hold_all_messages))
            moves += [Move(hold_back, index) for index in world.deliverable()]
    if due is not None:
        moves += [Move(wait)] + [Move(expire_a_timer)] * (not post or due <= deadline)
    if len(networks.emergencies) < _MOST_EMERGENCIES:
        moves += [Move(raise_in_frmcs)] + [Move(raise_in_gsmr)] * (networks.find(WEST) is None)
    moves += [Move(end, index) for index in range(len(networks.calls))]
    moves += [Move(fault, index) for index in range(len(_legs(world))) for fault in _LEG_FAULTS]
    return moves + [Move(restart)] * world.may_restart()


def calm_down(world):
    wait(world, _CALM)
    networks = world.networks
    to_rejoin = any(call.voice for call in networks.calls if call.side is Side.FRMCS)
    stranded = world.links.live and not (_legs(world) or to_rejoin)
    if stranded:
        if networks.switches.frmcs.ends_with_initiator:
            networks.strand()
        wait(world, world.links.policy.settings.rec_patience)
    _check_calm(world)


def end_everything(world):
    while world.networks.calls:
        end(world, 0)
        wait(world)
    wait(world, _LONGEST_TIDYING)
    links = world.links
    held, vgcs_calls, alerts = links.reception.held, list(links.vgcs_calls), len(links.alerts)
    if links.all or held or vgcs_calls or alerts or world.timers or world.networks.calls:
        raise Violation("something is left")


AFTER_THE_FAULTS = (deliver_all, calm_down, end_everything)


def _check_calm(world):
    networks = world.networks
    linked = [call for call in networks.calls if any(d in _legs(world) for d in call.dialogs)]
    groups = [call for call in linked if call.side is Side.FRMCS]
    for emergency in networks.emergencies:
        reached = all(networks.find(area) in linked for area in emergency.areas)
        heard = reached and any(emergency in group.serves for group in groups)
        if emergency.fate is Fate.ON and not heard:
            raise Violation("a live REC is not linked")
    if any(len(call.dialogs) > 1 for call in networks.calls):
        raise Violation("the IWF has two legs in one call")
    possibly_on = sum(each.fate in (Fate.ON, Fate.UNSURE) for each in networks.emergencies)
    if max(len(groups), len(world.links.live)) > possibly_on:
        raise Violation("there are more links than RECs")
    ours = [link.participant.alert for link in world.links.live if link.participant.alert]
    stray = [call.name for call in networks.calls if call not in linked]
    stray = stray[sum(alert.group_id is None for alert in ours) :]
    one_sided = bool(groups) != (len(linked) > len(groups))
    if (stray or one_sided) and not (world.warned or networks.beyond_telling):
        raise Violation(f"a call outlives its REC, and nothing warns: {stray}")
