"""What an invitation or an alert is: a new call, a known one, an echo, or too early to say.

Each network invites the IWF back to the call that it has just started there. A server may name
another caller in that echo, send it after the call's end, and give its names to a new call. An
echo must raise nothing, but a new REC must never be lost: in doubt, a request waits and is new.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import Enum, auto

from iwf.interworking.group.agenda import REPEAT_LIMIT, REPEAT_WAIT
from iwf.legs.events import Criteria
from iwf.legs.setups import AdhocSetup

WAIT = 1.0  # for the server to withdraw the request, or to say what explains it
HAS_ENDED = "it is for a call that has ended"
_JUST_ENDED = 2.0


@dataclass(frozen=True)
class Offer:
    """A request from FRMCS, with what the tables say of it."""

    setup: AdhocSetup
    alert: bool
    network: str  # the GCRep's international code
    areas: frozenset[str]  # that its criteria or its location give
    rec: bool
    incomplete: bool  # a voice call that only its alert could place
    from_gcrep: bool  # its caller is a GCRep of that network
    alerted: bool = False  # since the end of any call in its group


@dataclass(frozen=True)
class Call:
    """An ad hoc call, as a link knows it."""

    network: str
    names: frozenset[str]  # the groups of its alert and its voice call, or else its session
    session: str | None
    initiator: str | None
    criteria: Criteria
    ours: bool  # it began in GSM-R


@dataclass(frozen=True)
class LinkedCall(Call):
    areas: frozenset[str]
    rec: bool
    unnamed: bool  # FRMCS has not answered our alert or our call yet


@dataclass(frozen=True)
class EndedCall(Call):
    time: float
    released: bool  # we ended it, and the server may have kept it all the same
    unnamed: bool = False  # we had started its voice call, and never learnt the group
    rejoined: bool = False  # just before its end, for which a server may alert us again


@dataclass(frozen=True)
class CancelledAlert:
    network: str
    group_id: str
    time: float
    overtook: bool  # the cancellation found no alert here


@dataclass(frozen=True)
class WithdrawnAlert:
    """One that we are still trying to cancel."""

    group_id: str | None
    initiator: str | None
    criteria: Criteria


Ended = EndedCall | CancelledAlert | WithdrawnAlert


class Kind(Enum):
    NEW = auto()
    KNOWN = auto()
    ECHO = auto()
    WAIT = auto()


@dataclass(frozen=True)
class Verdict:
    kind: Kind
    why: str = ""
    known: int | None = None  # its place among the linked calls
    # If not, an alert is left to its voice call, and a voice call is confirmed before it counts.
    certain: bool = True


def recognise(
    offer: Offer, linked: Sequence[LinkedCall], ended: Iterable[Ended], now: float, *, waited: bool
) -> Verdict:
    ours = [call for call in linked if call.ours and call.network == offer.network]
    for index, call in enumerate(linked):
        if _has_its_name(offer, call) and _is_meant(offer, call):
            return Verdict(Kind.KNOWN, known=index)
    caller = offer.setup.caller.address
    if offer.from_gcrep or any(c.initiator == caller and _is_alike(offer, c) for c in ours):
        return Verdict(Kind.ECHO, "it is the echo of our own call")
    verdicts = [verdict for record in ended if (verdict := _judge(offer, record, now, waited))]
    if echoes := [verdict for verdict in verdicts if verdict.kind is Kind.ECHO]:
        return max(echoes, key=lambda verdict: verdict.certain)
    if any(call.unnamed and _is_alike(offer, call) for call in ours):
        verdicts.append(Verdict(Kind.WAIT, "the answer to our own call may show it to be ours"))
    if offer.incomplete:
        verdicts.append(Verdict(Kind.WAIT, "its alert may say where it is"))
    return verdicts[0] if verdicts and not waited else Verdict(Kind.NEW, certain=not verdicts)


def _has_its_name(offer: Offer, call: Call) -> bool:
    names = (offer.setup.group_id, offer.setup.session)
    return call.network == offer.network and not call.names.isdisjoint(names)


def _is_meant(offer: Offer, call: LinkedCall) -> bool:
    """For a request with that call's name, which the server may have given out again."""
    if offer.rec and not call.rec:
        return False
    if not offer.areas or offer.areas & call.areas:
        return True
    if offer.setup.session and call.session:
        return offer.setup.session == call.session
    return offer.setup.caller.address == call.initiator


def _is_alike(offer: Offer, call: Call) -> bool:
    """An echo may leave criteria out, but adds none."""
    theirs, ours = offer.setup.criteria, call.criteria
    return theirs.call_type in (None, ours.call_type) and set(theirs.areas) <= set(ours.areas)


def _judge(offer: Offer, record: Ended, now: float, waited: bool) -> Verdict | None:
    setup = offer.setup
    if isinstance(record, WithdrawnAlert):
        if record.group_id:
            late = setup.group_id == record.group_id
        elif not (late := setup.caller.address == record.initiator) and offer.alert:
            alike = setup.criteria == record.criteria
            return Verdict(Kind.WAIT, "it may be the alert that we withdraw") if alike else None
    elif record.network != offer.network:
        return None
    elif isinstance(record, CancelledAlert):
        window = REPEAT_LIMIT if record.overtook and offer.alert else _JUST_ENDED
        late = setup.group_id == record.group_id and now - record.time < window
    elif _is_for(offer, record, now - record.time, waited):
        return Verdict(Kind.ECHO, HAS_ENDED)
    else:
        late = _may_be_for(offer, record, now - record.time)
    if not late:
        return None
    # An invitation to an ended call is withdrawn, but an alert cannot be.
    why = "it resembles a call that has just ended"
    return Verdict(Kind.ECHO if offer.alert else Kind.WAIT, why, certain=False)


def _has_its_recent_name(offer: Offer, ended: EndedCall, age: float) -> bool:
    """The echo of our own call may be repeated for as long as any request."""
    stirred = ended.released or ended.rejoined
    window = REPEAT_LIMIT if ended.ours else REPEAT_WAIT if stirred else _JUST_ENDED
    return _has_its_name(offer, ended) and age < window


def _is_for(offer: Offer, ended: EndedCall, age: float, waited: bool) -> bool:
    setup = offer.setup
    if setup.caller.address != ended.initiator:
        return False
    if ended.ours and setup.criteria == ended.criteria and age < _JUST_ENDED:
        return True
    # The server has kept a call that we released, unless an alert shows a new one by its names.
    kept = ended.released and not offer.alert and ended.session in (None, setup.session)
    return kept and waited and _has_its_recent_name(offer, ended, age - WAIT) and not offer.alerted


def _may_be_for(offer: Offer, ended: EndedCall, age: float) -> bool:
    if _has_its_recent_name(offer, ended, age):
        return offer.setup.caller.address == ended.initiator or not offer.alert or age < _JUST_ENDED
    return ended.unnamed and not offer.alert and _is_alike(offer, ended) and age < REPEAT_WAIT
