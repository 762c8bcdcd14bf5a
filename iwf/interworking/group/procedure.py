"""The procedure of a link, to be read beside FRS 10.11.4 and FIS 4.3.

A link joins one ad hoc call in FRMCS to the VGCS calls of its areas in one GSM-R network. Its
state says where the IWF stands in FRMCS. For an event, the first row that fits applies, and an
event with no row changes nothing. endings.py says what each end does in the two networks.

Until its end, a link also calls those of its areas in which it has no leg
(FRS 10.11.4.32). Calling a group raises it, so it does that only while FRMCS shows that the call
is on. It starts a call in FRMCS only while GSM-R shows the same.
"""

from enum import Enum
from typing import NamedTuple

from iwf.interworking.group.endings import End


class State(Enum):
    NEW = "The link has been opened."
    RAISING = "The IWF is about to raise the alert."
    ALERTING = "The IWF has raised the alert, and waits to be told its group."
    ALERTED = "FRMCS has raised an alert, and its voice call is expected."
    CALLING = "The IWF starts the ad hoc call."
    INVITED = "FRMCS has invited the IWF, which has not answered yet."
    LINKED = "The IWF is a participant of the ad hoc call."
    MOVING = "The voice call is outside the alert's group, and a second is started in it."
    SWITCHING = "The first voice call is gone, and the second is not answered yet."
    CHECKING = "The alert was cancelled. The IWF asks whether it is still a participant."
    REJOINING = "The IWF has lost its leg, and rejoins the ad hoc call."
    VANISHED = "FRMCS no longer has the call. Word of its end may still be on the way."
    RECALLING = "The IWF starts the voice call again, in the group of an alert that may stand."
    RESUMING = "The IWF has restarted, and takes its stored leg back."
    RETURNING = "The stored leg is unknown. The IWF rejoins, but may have missed the end."
    GONE = "FRMCS has no call for the stored link. Word of its end may still be on the way."
    RELEASING = "The call is over, and the IWF releases the ad hoc call."
    ENDED = "Nothing is left to do."


class Event(Enum):
    # In GSM-R
    VGCS_RINGS = "an area rings"
    RINGING = "FRMCS rings"
    TALK = "somebody talks in the chat group"
    VGCS_INVITES = "a VGCS call invites the IWF"
    VGCS_ENDED = "GSM-R ends the VGCS call that began the link, or its last"
    AREA_ENDED = "GSM-R ends another of its VGCS calls"
    VGCS_GONE = "GSM-R no longer has the stored VGCS call that began the link, or its last"
    VGCS_FAILED = "the IWF could not join any of the VGCS calls"
    VGCS_JOINED = "the IWF is in a VGCS call"
    # In FRMCS
    ALERT = "an alert comes"
    ALERT_SETTLED = "our alert gets its group, or fails"
    ALERT_CANCELLED = "the alert is cancelled"
    INVITATION = "the ad hoc call invites the IWF"
    JOINED = "the IWF has joined"
    CONFIRMED = "FRMCS confirms the leg"
    CALL_ENDED = "FRMCS ends the ad hoc call"
    ENDED_AS_WE_LEFT = "FRMCS ends our call just as we give up another leg in it"
    LOST = "the leg is lost, or an attempt fails"
    REFUSED = "FRMCS refuses the IWF"
    NO_SUCH_CALL = "FRMCS has no such call"
    DISOWNED = "FRMCS does not know the stored leg"
    MOVED = "the second voice call is answered, and the first released"
    NOT_MOVED = "the second voice call fails"
    RELEASED = "FRMCS has accepted the release"
    NO_AREA_LEFT = "new criteria leave no area"
    # In the IWF
    NO_LEG = "the IWF has no leg in FRMCS and may try"
    TIME_UP = "the wait is over"
    UNREACHABLE = "the IWF has no leg in either network"
    PATIENCE_OVER = "it has had none for calls.rec_patience"
    RESTORED = "the link is read from the store"
    DOUBLED = "an FRMCS user has raised the same call at the same time"
    MERGED = "another link turns out to have the same call"
    TERMINATED = "the operator ends the call"
    DROPPED = "the IWF is pre-empted, stopped or taken out"
    SUPERSEDED = "another node takes the link over"


class If(Enum):
    ON_IN_GSMR = "GSM-R has just shown that the call is on"
    GSMR_UNDECIDED = "GSM-R has not confirmed a stored leg yet"
    OTHER_NETWORK = "another GSM-R network is linked to the ad hoc call"
    AREA_ENDS_REC = 'calls.area_end is "rec"'
    ALERT_STANDS = "the alert's group is known and has not refused us"
    THEIR_ALERT = "FRMCS raised the alert, and its group has not refused us"
    FROM_FRMCS = "FRMCS raised the call"
    CHAT = "it is in a chat group"
    COVERED = "its initiator has another ad hoc call with all its areas"
    APART = "our voice call is outside the alert's group"
    CANCELLED = "the alert was cancelled"
    UNEXPLAINED = "the alert was cancelled, and no lost leg explains that"
    OUR_CALL = "the IWF started the voice call"
    SESSION = "the session identity is known"
    NO_SESSION = "there is no session to join"
    END_ON_ITS_WAY = "word of the end may still be on the way"
    IN_DOUBT = "another node may have the link"
    STORED_LEG = "a leg was stored"
    STORED_DISOWNED = "FRMCS had disowned it at an earlier restart"
    STORED_RENEWED = "a network had shown the REC since an earlier restart"
    ASKED_BACK = "the operator has asked to rejoin, and the IWF has had no leg since"


class Do(Enum):
    ANSWER_GSMR = "answer GSM-R"
    ANSWER_FRMCS = "answer FRMCS"
    RING_GSMR = "tell GSM-R that it rings"
    RING_FRMCS = "tell FRMCS that it rings"
    ASK_GSMR = "ask GSM-R whether the call is on"
    ASK_FRMCS = "ask FRMCS whether the leg is up"
    RAISE_ALERT = "raise the alert"
    START_CALL = "start the ad hoc call"
    START_SECOND = "start a call in the alert's group"
    SWITCH = "go on with the second call"
    GIVE_UP_FIRST = "go on with the second call, and warn of the first"
    AVOID_GROUP = "give up the alert's group"
    REJOIN = "rejoin"
    RESUME = "take the leg back"
    START_ANEW = "let go of the old alert and call"
    RELEASE = "release the ad hoc call"
    DOUBT_ALERT = "let the alert decide"
    BE_PATIENT = "start calls.rec_patience"
    WARN = "warn that the ad hoc call may go on"


class Row(NamedTuple):
    """`to` is None where the state stays."""

    states: tuple[State, ...]
    event: Event
    when: tuple[If, ...]
    to: State | None
    do: Do | End | None
    clause: str


def _row(
    states: State | tuple[State, ...],
    event: Event,
    *when: If,
    to: State | None = None,
    do: Do | End | None = None,
    by: str,
) -> Row:
    return Row(states if isinstance(states, tuple) else (states,), event, when, to, do, by)


S, E = State, Event
LIVE = tuple(state for state in State if state not in (S.RELEASING, S.ENDED))
_UNSTARTED = (S.NEW, S.RAISING, S.ALERTING, S.ALERTED, S.CALLING)
_SEEKING = (S.REJOINING, S.RETURNING)
_CALL_GONE = (S.VANISHED, S.GONE)
_STORED = (S.RESUMING, S.RETURNING)

_FAULT = "our choice: a fault is not an end"
_EVIDENCE = "our choice: only fresh evidence raises a call"
_MISSED = "our choice: an end may have been missed"
_LEFT = "TS 24.379 17.4.3.2 step 2A"  # a member who leaves the call gets a cancellation
_REJOIN = "TS 24.379 17.4.4.1.1"

# fmt: off
FROM_GSMR = (
    _row(S.NEW, E.VGCS_INVITES, to=S.RAISING, do=Do.ANSWER_GSMR, by="FRS 10.11.4.35"),
    _row(S.NEW, E.VGCS_FAILED, to=S.ENDED, do=End.LOST, by=_EVIDENCE),
    _row(S.RAISING, E.NO_LEG, If.ON_IN_GSMR, to=S.ALERTING, do=Do.RAISE_ALERT, by="FRS 10.11.4.35"),
    _row(S.ALERTING, E.ALERT_SETTLED, to=S.CALLING, by="FIS 4.3.6.5.3"),
    _row(S.ALERTING, E.TIME_UP, to=S.CALLING, by="FIS 4.3.3.1.3"),
    _row(S.CALLING, E.NO_LEG, If.FROM_FRMCS, If.COVERED, by="FIS 4.3.6.10.5"),
    _row(S.CALLING, E.NO_LEG, If.THEIR_ALERT, do=Do.START_CALL, by="FRS 10.11.4.32"),
    _row(S.CALLING, E.NO_LEG, If.ON_IN_GSMR, do=Do.START_CALL, by="FRS 10.11.4.35"),
    _row((S.RAISING, S.CALLING), E.NO_LEG, do=Do.ASK_GSMR, by=_EVIDENCE),
    _row((S.CALLING, S.MOVING), E.NO_SUCH_CALL, If.CANCELLED, to=S.RELEASING, do=End.ALERT_CANCELLED, by="FRS 10.11.4.36i"),
    _row(S.CALLING, E.NO_SUCH_CALL, If.THEIR_ALERT, to=S.VANISHED, by=_EVIDENCE),
    _row(S.CALLING, E.NO_SUCH_CALL, If.ALERT_STANDS, do=Do.AVOID_GROUP, by="FRS 10.11.4.35"),
    _row(S.CALLING, E.REFUSED, If.ALERT_STANDS, do=Do.AVOID_GROUP, by="FRS 10.11.4.35"),
    _row(LIVE, E.JOINED, If.UNEXPLAINED, to=S.CHECKING, do=Do.ASK_FRMCS, by=_LEFT),
    _row(LIVE, E.JOINED, If.APART, to=S.MOVING, do=Do.START_SECOND, by="FIS 4.3.3.1.4"),
    _row(LIVE, E.JOINED, to=S.LINKED, by="FIS 4.3.6.2.1iv"),
    _row(S.LINKED, E.ALERT_SETTLED, If.APART, to=S.MOVING, do=Do.START_SECOND, by="FIS 4.3.3.1.4"),
    _row(S.MOVING, E.MOVED, to=S.LINKED, by="FIS 4.3.3.1.4"),
    _row(S.MOVING, E.NOT_MOVED, to=S.LINKED, do=Do.AVOID_GROUP, by="FRS 10.11.4.35"),
    # The users may have left the first call for the second, which then decides.
    _row(S.MOVING, E.CALL_ENDED, to=S.SWITCHING, do=Do.SWITCH, by="FIS 4.3.3.1.4"),
    _row(S.MOVING, E.LOST, to=S.CALLING, do=Do.GIVE_UP_FIRST, by=_FAULT),
    *(_row(S.SWITCHING, failure, to=S.RELEASING, do=End.FIRST_CALL_ENDED, by="FIS 4.3.6.9.3")
      for failure in (E.LOST, E.REFUSED, E.NO_SUCH_CALL, E.NO_LEG)),
)

FROM_FRMCS = (
    _row(S.NEW, E.ALERT, If.SESSION, to=S.REJOINING, by="FRS 10.11.4.32"),
    _row((S.NEW, *_CALL_GONE), E.ALERT, to=S.ALERTED, by="FRS 10.11.4.32"),
    _row(S.ALERTED, E.TIME_UP, to=S.CALLING, by="FRS 10.11.4.32"),
    # A REC is answered at once, so that it stands while the other side is retried.
    _row(LIVE, E.INVITATION, to=S.INVITED, do=Do.ANSWER_FRMCS, by="FIS 4.3.6.2.1iii"),
)

ENDING = (
    *(_row(LIVE, end, If.AREA_ENDS_REC, to=S.RELEASING, do=End.IN_GSMR, by="FRS 10.11.4.33i")
      for end in (E.VGCS_ENDED, E.AREA_ENDED)),
    _row(LIVE, E.VGCS_ENDED, If.OTHER_NETWORK, to=S.RELEASING, do=End.IN_THIS_NETWORK, by="FRS 10.11.4.36"),
    _row(LIVE, E.VGCS_ENDED, to=S.RELEASING, do=End.IN_GSMR, by="FRS 10.11.4.33i, 10.11.4.36"),
    _row(LIVE, E.CALL_ENDED, to=S.RELEASING, do=End.IN_FRMCS, by="FIS 4.3.6.9.3"),
    _row((*_UNSTARTED, S.SWITCHING), E.ALERT_CANCELLED, If.UNEXPLAINED, to=S.RELEASING, do=End.ALERT_CANCELLED, by="FRS 10.11.4.33, 10.11.4.36i"),
    _row((S.LINKED, S.MOVING), E.ALERT_CANCELLED, If.UNEXPLAINED, to=S.CHECKING, do=Do.ASK_FRMCS, by=_LEFT),
    _row(S.CHECKING, E.CONFIRMED, to=S.RELEASING, do=End.ALERT_CANCELLED, by="FRS 10.11.4.33, 10.11.4.36i"),
    _row(LIVE, E.NO_AREA_LEFT, to=S.ENDED, do=End.NO_AREA_LEFT, by="FRS 10.11.2.10"),
    _row(LIVE, E.TERMINATED, to=S.RELEASING, do=End.BY_OPERATOR, by="FRS 10.11.2.22viii"),
    _row(LIVE, E.DOUBLED, to=S.RELEASING, do=End.DOUBLED, by="our choice: one link for a call"),
    _row(LIVE, E.MERGED, to=S.ENDED, do=End.MERGED, by="our choice: one link for a call"),
)

RELEASING = (
    _row(S.RELEASING, E.NO_LEG, If.NO_SESSION, to=S.ENDED, by="FRS 10.11.4.36"),
    _row(S.RELEASING, E.NO_LEG, If.END_ON_ITS_WAY, by="RFC 3261 15.1.1"),
    _row(S.RELEASING, E.NO_LEG, do=Do.REJOIN, by="FRS 10.11.4.36"),
    _row(S.RELEASING, E.JOINED, do=Do.RELEASE, by="TS 24.379 17.2.3.1.1"),
    *(_row(S.RELEASING, over, to=S.ENDED, by="FRS 10.11.4.36")
      for over in (E.RELEASED, E.CALL_ENDED, E.ENDED_AS_WE_LEFT, E.NO_SUCH_CALL, E.SUPERSEDED)),
    *(_row(S.RELEASING, failure, to=S.ENDED, do=Do.WARN, by="FRS 10.11.4.36")
      for failure in (E.REFUSED, E.TIME_UP)),
)

RESTART = (
    _row(S.NEW, E.RESTORED, If.STORED_LEG, If.STORED_RENEWED, to=S.REJOINING, do=Do.RESUME, by=_FAULT),
    _row(S.NEW, E.RESTORED, If.STORED_LEG, to=S.RESUMING, do=Do.RESUME, by=_FAULT),
    _row(S.NEW, E.RESTORED, If.STORED_DISOWNED, to=S.RETURNING, by=_MISSED),
    _row(S.NEW, E.RESTORED, If.SESSION, to=S.REJOINING, by=_FAULT),
    _row(S.NEW, E.RESTORED, If.ALERT_STANDS, to=S.CALLING, by=_FAULT),
    _row(S.NEW, E.RESTORED, to=S.RAISING, by=_FAULT),
    _row(S.RESUMING, E.DISOWNED, to=S.RETURNING, by=_MISSED),
    # A REC that is over in GSM-R must not join a new call with the same names, and end it.
    _row(S.RETURNING, E.NO_LEG, If.GSMR_UNDECIDED, by=_MISSED),
    _row(S.RETURNING, E.NO_LEG, If.NO_SESSION, to=S.GONE, by=_MISSED),
    _row(S.GONE, E.TIME_UP, to=S.ENDED, do=End.GONE_IN_FRMCS, by=_MISSED),
    # What either network has sent since the restart shows that a REC is on.
    _row(_STORED, E.ALERT, to=S.REJOINING, by="FRS 10.11.4.32"),
    _row(_STORED, E.VGCS_INVITES, to=S.REJOINING, do=Do.ANSWER_GSMR, by="FRS 10.11.4.35"),
    _row(S.GONE, E.VGCS_INVITES, to=S.RECALLING, do=Do.ANSWER_GSMR, by="FRS 10.11.4.35"),
    _row(LIVE, E.VGCS_GONE, to=S.ENDED, do=End.GONE_IN_GSMR, by=_MISSED),
)

FAULTS = (
    _row(LIVE, E.VGCS_INVITES, do=Do.ANSWER_GSMR, by="TS 103 792 4.2, late entry"),
    _row((S.INVITED, S.LINKED, S.CHECKING, S.RESUMING), E.LOST, to=S.REJOINING, by=_FAULT),
    _row((S.NEW, S.ALERTED), E.LOST, If.SESSION, to=S.REJOINING, by=_FAULT),
    _row(S.REJOINING, E.NO_LEG, If.NO_SESSION, to=S.VANISHED, by=_EVIDENCE),
    _row(_SEEKING, E.NO_LEG, If.IN_DOUBT, If.ON_IN_GSMR, do=Do.REJOIN, by=_REJOIN),
    _row(_SEEKING, E.NO_LEG, If.IN_DOUBT, do=Do.ASK_GSMR, by=_EVIDENCE),
    # Rejoining raises nothing, so it needs no evidence. Only "no such call" stops it.
    _row(_SEEKING, E.NO_LEG, do=Do.REJOIN, by=_REJOIN),
    # A server may end a call with its initiator, so of our own call only the alert can tell.
    _row(_SEEKING, E.NO_SUCH_CALL, If.CANCELLED, If.OUR_CALL, If.ALERT_STANDS, to=S.RECALLING, by="TS 24.379 6.3.8.1"),
    _row(LIVE, E.ENDED_AS_WE_LEFT, If.ALERT_STANDS, to=S.RECALLING, do=Do.DOUBT_ALERT, by="TS 24.379 6.3.8.1"),
    _row(LIVE, E.ENDED_AS_WE_LEFT, to=S.RECALLING, by="TS 24.379 6.3.8.1"),
    _row(_CALL_GONE, E.ALERT_CANCELLED, If.OUR_CALL, If.ALERT_STANDS, to=S.RECALLING, by="TS 24.379 6.3.8.1"),
    _row((*_SEEKING, S.RECALLING), E.NO_SUCH_CALL, If.CANCELLED, to=S.RELEASING, do=End.ALERT_CANCELLED, by="FRS 10.11.4.33, 10.11.4.36i"),
    _row(_CALL_GONE, E.ALERT_CANCELLED, to=S.RELEASING, do=End.ALERT_CANCELLED, by="FRS 10.11.4.33, 10.11.4.36i"),
    _row(S.REJOINING, E.NO_SUCH_CALL, to=S.VANISHED, by=_EVIDENCE),
    _row(S.RETURNING, E.NO_SUCH_CALL, to=S.GONE, by=_MISSED),
    _row(S.VANISHED, E.TIME_UP, to=S.RECALLING, by="FRS 10.11.4.2"),
    _row(S.RECALLING, E.NO_LEG, If.END_ON_ITS_WAY, by="RFC 3261 15.1.1"),
    _row(S.RECALLING, E.NO_LEG, If.ALERT_STANDS, If.ON_IN_GSMR, do=Do.START_CALL, by="TS 24.379 17.4.2.2 step 7A"),
    _row(S.RECALLING, E.NO_LEG, If.ALERT_STANDS, do=Do.ASK_GSMR, by=_EVIDENCE),
    _row(S.RECALLING, E.NO_LEG, to=S.RAISING, do=Do.START_ANEW, by="FRS 10.11.4.35"),
    _row(S.RECALLING, E.NO_SUCH_CALL, to=S.RAISING, do=Do.START_ANEW, by="FRS 10.11.4.35"),
    _row(S.RECALLING, E.REFUSED, If.CANCELLED, to=S.RELEASING, do=End.ALERT_CANCELLED, by="FRS 10.11.4.36i"),
    _row(S.RECALLING, E.REFUSED, to=S.CALLING, do=Do.AVOID_GROUP, by="FRS 10.11.4.35"),
    _row(LIVE, E.UNREACHABLE, If.IN_DOUBT, to=S.ENDED, do=End.SUPERSEDED, by=_FAULT),
    _row(LIVE, E.UNREACHABLE, do=Do.BE_PATIENT, by=_FAULT),
    _row(LIVE, E.PATIENCE_OVER, to=S.ENDED, do=End.LOST, by=_FAULT),
    _row(LIVE, E.DROPPED, to=S.ENDED, do=End.LEFT_REC, by=_FAULT),
    _row(LIVE, E.SUPERSEDED, to=S.ENDED, do=End.SUPERSEDED, by=_FAULT),
)

REC = (*FROM_GSMR, *FROM_FRMCS, *ENDING, *RELEASING, *RESTART, *FAULTS)

# Any other group call has no alert, is answered when the other side answers, and is never raised
# a second time in FRMCS.
_SERVICE = "TS 103 792 4.2"
_RINGING = "TS 103 792 7.1.1.1.1"
GROUP_CALL = (
    _row(S.NEW, E.VGCS_INVITES, to=S.CALLING, by=_SERVICE),
    _row(S.CALLING, E.NO_LEG, do=Do.START_CALL, by=_SERVICE),
    _row(S.CALLING, E.RINGING, do=Do.RING_GSMR, by=_RINGING),
    _row(S.INVITED, E.VGCS_RINGS, do=Do.RING_FRMCS, by=_RINGING),
    _row(S.NEW, E.TALK, to=S.CALLING, by=_SERVICE),
    _row(S.CALLING, E.UNREACHABLE, If.CHAT, If.FROM_FRMCS, by=_SERVICE),
    _row(S.LINKED, E.VGCS_FAILED, If.CHAT, to=S.ENDED, do=End.REFUSED_IN_GSMR, by=_SERVICE),
    _row(S.NEW, E.INVITATION, to=S.INVITED, by=_SERVICE),
    _row(LIVE, E.INVITATION, to=S.INVITED, do=Do.ANSWER_FRMCS, by=_SERVICE),
    _row(S.INVITED, E.VGCS_JOINED, do=Do.ANSWER_FRMCS, by=_SERVICE),
    _row((S.NEW, S.INVITED), E.VGCS_FAILED, to=S.ENDED, do=End.REFUSED_IN_GSMR, by=_SERVICE),
    _row(LIVE, E.JOINED, to=S.LINKED, do=Do.ANSWER_GSMR, by=_SERVICE),
    _row(S.LINKED, E.VGCS_INVITES, do=Do.ANSWER_GSMR, by=_SERVICE),
    _row(S.NEW, E.RESTORED, If.STORED_LEG, to=S.RESUMING, do=Do.RESUME, by=_FAULT),
    _row(S.NEW, E.RESTORED, to=S.REJOINING, by=_FAULT),
    _row((S.LINKED, S.RESUMING), E.LOST, to=S.REJOINING, by=_FAULT),
    _row((S.NEW, S.INVITED, S.CALLING), E.LOST, to=S.ENDED, do=End.REFUSED_IN_FRMCS, by=_SERVICE),
    _row(S.REJOINING, E.NO_LEG, If.IN_DOUBT, by=_FAULT),
    _row(S.REJOINING, E.NO_LEG, If.NO_SESSION, to=S.ENDED, do=End.GONE_IN_FRMCS, by=_FAULT),
    _row(S.REJOINING, E.NO_LEG, do=Do.REJOIN, by=_REJOIN),
    _row(LIVE, E.NO_SUCH_CALL, to=S.ENDED, do=End.GONE_IN_FRMCS, by=_FAULT),
    _row(LIVE, E.ENDED_AS_WE_LEFT, to=S.ENDED, do=End.GONE_IN_FRMCS, by=_FAULT),
    _row(LIVE, E.DISOWNED, to=S.ENDED, do=End.GONE_IN_FRMCS, by=_MISSED),
    _row(LIVE, E.REFUSED, to=S.ENDED, do=End.REFUSED_IN_FRMCS, by=_SERVICE),
    _row(LIVE, E.VGCS_GONE, to=S.ENDED, do=End.GONE_IN_GSMR, by=_MISSED),
    _row(LIVE, E.UNREACHABLE, If.IN_DOUBT, to=S.ENDED, do=End.SUPERSEDED, by=_FAULT),
    _row(S.REJOINING, E.UNREACHABLE, If.ASKED_BACK, do=Do.BE_PATIENT, by=_REJOIN),
    _row(S.REJOINING, E.PATIENCE_OVER, to=S.ENDED, do=End.LOST, by=_FAULT),
    _row(LIVE, E.UNREACHABLE, to=S.ENDED, do=End.LOST, by=_FAULT),
    _row(LIVE, E.DROPPED, to=S.ENDED, do=End.LOST, by=_FAULT),
    _row(LIVE, E.SUPERSEDED, to=S.ENDED, do=End.SUPERSEDED, by=_FAULT),
    *(row for row in ENDING if row.event is not E.ALERT_CANCELLED),
    *RELEASING,
)
# fmt: on
