"""What each end of a link does in the two networks. Only a real end kills, releases or cancels."""

from enum import Enum
from typing import NamedTuple

from iwf.base.side import Side


class End(Enum):
    IN_GSMR = "end: GSM-R has ended it"
    IN_THIS_NETWORK = "end: one of several GSM-R networks has ended it"
    IN_FRMCS = "end: FRMCS has ended it"
    FIRST_CALL_ENDED = "end: FRMCS has ended the only voice call"
    ALERT_CANCELLED = "end: FRMCS has ended the alert"
    NO_AREA_LEFT = "end: it goes on elsewhere"
    BY_OPERATOR = "end: the operator has ended it"
    DOUBLED = "end: ours gives way"
    MERGED = "end: the other link goes on"
    LOST = "end: given up"
    LEFT_REC = "end: the IWF leaves"
    REFUSED_IN_GSMR = "end: GSM-R has refused it"
    REFUSED_IN_FRMCS = "end: FRMCS has refused it"
    GONE_IN_GSMR = "end: GSM-R has no such call"
    GONE_IN_FRMCS = "end: FRMCS has no such call"
    SUPERSEDED = "end: left to another node"


class Farewell(Enum):
    KILL = "kill"  # the dispatcher's digits end the VGCS call for everyone
    RELEASE = "release"  # ends the ad hoc call for everyone
    CANCEL = "cancel"  # ends the alert for everyone
    LEAVE = "leave"  # it goes on without the IWF; of our own alert, the log warns
    NOTHING = "nothing"  # not a word is said


class Consequence(NamedTuple):
    vgcs_calls: Farewell
    our_call: Farewell  # an ad hoc call that the IWF started
    their_call: Farewell
    our_alert: Farewell
    their_alert: Farewell
    by: Side | None  # for the record; None is the IWF


KILL, RELEASE, CANCEL, LEAVE, NOTHING = Farewell
_G, _F = Side.GSMR, Side.FRMCS

# A VGCS call that several links share gets the farewell of the last.
# fmt: off
CONSEQUENCES = {end: Consequence(*row) for end, row in {
    #                      VGCS     our call their    our      their    by
    #                      calls             call     alert    alert
    End.IN_GSMR:          (KILL,    RELEASE, RELEASE, CANCEL,  CANCEL,  _G),
    End.IN_THIS_NETWORK:  (KILL,    RELEASE, LEAVE,   CANCEL,  NOTHING, _G),
    End.IN_FRMCS:         (KILL,    RELEASE, LEAVE,   CANCEL,  NOTHING, _F),
    End.FIRST_CALL_ENDED: (KILL,    RELEASE, LEAVE,   CANCEL,  NOTHING, _F),
    # The cancellation may have been for this GCRep alone (FIS 4.3.6.7).
    End.ALERT_CANCELLED:  (KILL,    RELEASE, LEAVE,   NOTHING, NOTHING, _F),
    End.NO_AREA_LEFT:     (KILL,    LEAVE,   LEAVE,   LEAVE,   NOTHING, _F),
    End.BY_OPERATOR:      (KILL,    RELEASE, RELEASE, CANCEL,  CANCEL,  None),
    End.DOUBLED:          (LEAVE,   RELEASE, LEAVE,   CANCEL,  NOTHING, None),
    End.MERGED:           (LEAVE,   LEAVE,   LEAVE,   LEAVE,   NOTHING, None),
    End.LOST:             (LEAVE,   LEAVE,   LEAVE,   LEAVE,   NOTHING, None),
    # A server may end a call when its initiator leaves, so we stay in name.
    End.LEFT_REC:         (LEAVE,   NOTHING, LEAVE,   LEAVE,   NOTHING, None),
    End.REFUSED_IN_GSMR:  (LEAVE,   LEAVE,   LEAVE,   NOTHING, NOTHING, _G),
    End.REFUSED_IN_FRMCS: (LEAVE,   LEAVE,   LEAVE,   NOTHING, NOTHING, _F),
    # Nobody saw the end. But nobody else would ever cancel our alert.
    End.GONE_IN_GSMR:     (LEAVE,   LEAVE,   LEAVE,   CANCEL,  NOTHING, _G),
    End.GONE_IN_FRMCS:    (LEAVE,   LEAVE,   LEAVE,   LEAVE,   NOTHING, _F),
    End.SUPERSEDED:       (NOTHING, NOTHING, NOTHING, NOTHING, NOTHING, None),
}.items()}
# fmt: on
