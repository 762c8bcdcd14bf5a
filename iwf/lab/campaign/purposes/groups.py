"""Purposes of group calls and of the railway emergency call (6.3.3.5, 7.1.1.1)."""

from collections.abc import Iterator

from iwf.lab.campaign.purposes import group_checks as checks
from iwf.lab.campaign.purposes.addresses import is_numeric, reached
from iwf.lab.campaign.purposes.call_checks import (
    has_function,
    has_level,
    requests,
    stays_normal,
)
from iwf.lab.campaign.purposes.identities import names_group
from iwf.lab.campaign.purposes.purpose import Basis, Purpose, every, on


def _linked_both_ways(name: str, noun: str, clauses: tuple[str, str]) -> Iterator[Purpose]:
    yield Purpose(
        f"{name}.to-frmcs",
        f"{noun} from GSM-R raises its ad hoc call, and each side hears the other.",
        clauses[0],
        on(f"{name}-from-gsmr", every(checks.criteria(name), checks.linked)),
    )
    yield Purpose(
        f"{name}.to-gsmr",
        f"{noun} from FRMCS raises its GSM-R group call, and each side hears the other.",
        clauses[1],
        on(f"{name}-from-frmcs", every(checks.dials(name), checks.linked)),
    )


_FROM_GSMR, _FROM_FRMCS = "drivers-from-gsmr", "drivers-from-frmcs"
_BOTH = f"{_FROM_GSMR} {_FROM_FRMCS}"
PURPOSES = [
    Purpose(
        "group.to-frmcs.adhoc",
        "A group call that invites the GCRep's number raises an ad hoc call with floor control.",
        "6.3.3.5.0/2, 7.1.1.1.2, FRS 10.5.5.27, FRS 16.5.6",
        on(_FROM_GSMR, checks.is_adhoc),
        Basis.SECOND_HAND,
    ),
    Purpose(
        "group.to-frmcs.criteria",
        "The call type, group ID and area of the CT5 number become the criteria.",
        "6.3.3.5.2/2, 7.1.1.1.1/1, 6.3.3.0/1",
        on(_FROM_GSMR, checks.criteria("drivers")),
    ),
    Purpose(
        "group.to-frmcs.calling",
        "The calling address is an MC service ID.",
        "6.3.3.5.1",
        on(_FROM_GSMR, checks.calling_is_mc_id),
    ),
    Purpose(
        "group.to-frmcs.additional",
        "The CT5 number in From becomes the calling group.",
        "6.3.3.5.1, 6.3.3.0/1",
        on(_FROM_GSMR, names_group("drivers")),
    ),
    Purpose(
        "group.to-frmcs.priority",
        "The requested priority is the declared one, and Resource-Priority is Normal.",
        "7.1.1.1.1/2, TS 103 765-2 6.2.5",
        on(
            _FROM_GSMR,
            every(
                lambda e: requests(e.forwarded(), e.declared.groups.drivers.requested_priority),
                stays_normal,
            ),
        ),
    ),
    Purpose(
        "group.to-frmcs.initiator",
        "The initiator's User-to-User crosses, and its functional number is shown as an alias.",
        "7.1.1.1.1/3",
        on(_FROM_GSMR, checks.initiator_to_frmcs("drivers")),
        Basis.SECOND_HAND,
    ),
    Purpose(
        "group.to-gsmr.ct5",
        "An ad hoc call that invites the GCRep's ID dials the CT5 number of its criteria.",
        "6.3.3.5.0/1, 6.3.3.5.2/2, FRS 10.5.5.23",
        on(_FROM_FRMCS, every(checks.dials("drivers"), is_numeric(reached))),
    ),
    Purpose(
        "group.to-gsmr.calling",
        "The calling address is an E.164 SIP-R URI.",
        "6.3.3.5.1, 7.1.1.1.2",
        on(_FROM_FRMCS, checks.calling_is_e164),
    ),
    Purpose(
        "group.to-gsmr.priority",
        "The request has a Resource-Priority with the group's level.",
        "7.1.1.1.2",
        on(_FROM_FRMCS, lambda e: has_level(e.forwarded(), e.declared.groups.drivers.emlpp)),
        Basis.RECALLED,
    ),
    Purpose(
        "group.linked",
        "The two group calls are linked, so that each side hears the other.",
        "4.2, FRS 10.5.5.25, FRS 10.5.5.29",
        on(_BOTH, checks.linked),
    ),
    Purpose(
        "group.floor",
        "Speech from GSM-R goes to FRMCS under a floor that the IWF has asked for.",
        "4.2",
        on(_BOTH, checks.asks_for_floor),
        Basis.SECOND_HAND,
    ),
    Purpose(
        "group.unmute",
        "While an FRMCS user has the floor, the dispatcher is unmuted in GSM-R.",
        "4.2",
        on(_BOTH, checks.unmutes),
        Basis.SECOND_HAND,
    ),
    Purpose(
        "group.mute",
        "When the floor falls idle, the dispatcher dials mute.",
        "4.2",
        on(_BOTH, checks.mutes),
        Basis.SECOND_HAND,
    ),
    Purpose(
        "group.ended-in-frmcs",
        "The end of the ad hoc call ends the GSM-R group call, whichever side began it.",
        "4.2, FRS 10.5.5.24, FRS 10.5.5.28i",
        on(f"{_FROM_FRMCS} {_FROM_GSMR}-ended-in-frmcs", checks.ends_in_gsmr),
        Basis.RECALLED,
    ),
    Purpose(
        "group.ended-in-gsmr",
        "The end of the GSM-R group call ends the ad hoc call, whichever side began it.",
        "4.2, FRS 10.5.5.24i, FRS 10.5.5.28",
        on(f"{_FROM_GSMR} {_FROM_FRMCS}-ended-in-gsmr", checks.ends_in_frmcs),
        Basis.SECOND_HAND,
    ),
    Purpose(
        "broadcast.to-frmcs",
        "A GSM-R broadcast is marked so that FRMCS users cannot talk in it.",
        "FRS 8.2.3.4.9",
        on("broadcast-from-gsmr", checks.one_way),
    ),
    Purpose(
        "broadcast.to-gsmr",
        "An ad hoc call in which only the initiator talks dials the declared broadcast.",
        "FRS 8.2.3.4.8",
        on("broadcast-from-frmcs", checks.dials("broadcast")),
    ),
    *_linked_both_ways(
        "foreign", "A call in another manager's area", ("FRS 10.5.5.26", "FRS 10.5.5.22")
    ),
    *_linked_both_ways(
        "banking",
        "A banking call",
        ("FRS 10.6.4.24, FRS 10.6.4.25", "FRS 10.6.4.21, FRS 10.6.4.22"),
    ),
    *_linked_both_ways(
        "maintenance",
        "A maintenance call",
        ("FRS 10.7.4.2, FRS 10.7.4.3", "FRS 10.7.4.1, FRS 10.7.4.3"),
    ),
    Purpose(
        "rec.to-frmcs.raised",
        "A GSM-R REC raises an alert with its criteria, and a voice call.",
        "4.3, FRS 10.11.4.35, FIS 4.3.3.1.3",
        on("rec-from-gsmr", checks.raises_both),
        Basis.SECOND_HAND,
    ),
    Purpose(
        "rec.to-frmcs.one-group",
        "The alert and the voice call have the same group.",
        "FIS 4.3.3.1.4",
        on("rec-from-gsmr", checks.one_group),
        Basis.SECOND_HAND,
    ),
    Purpose(
        "rec.to-frmcs.priority",
        "The REC has the requested priority that is declared for it.",
        "4.3, 7.1.1.1.1/2",
        on(
            "rec-from-gsmr",
            lambda e: requests(checks.request(e, "rec"), e.declared.groups.rec.requested_priority),
        ),
    ),
    Purpose(
        "rec.to-frmcs.no-indicator",
        "No request of a REC sets the MCX emergency indicator.",
        "FIS 4.3.6.1.5",
        on("rec-from-gsmr", checks.no_emergency_indicator),
    ),
    Purpose(
        "rec.to-frmcs.initiator",
        "FRMCS is told the function of the REC's initiator.",
        "7.1.1.1.1/3, FIS 4.3.6.2.1v",
        on("rec-from-gsmr", checks.initiator_to_frmcs("rec")),
        Basis.SECOND_HAND,
    ),
    Purpose(
        "rec.to-gsmr.raised",
        "An FRMCS REC dials the emergency group of its area.",
        "4.3, FRS 10.11.4.32",
        on("rec-from-frmcs", checks.dials("rec")),
        Basis.SECOND_HAND,
    ),
    Purpose(
        "rec.to-gsmr.priority",
        "That call has the highest level.",
        "4.3, 7.1.1.1.2",
        on("rec-from-frmcs", lambda e: has_level(checks.invite_to_gsmr(e), 0)),
        Basis.RECALLED,
    ),
    Purpose(
        "rec.to-gsmr.initiator",
        "GSM-R is told the function of the REC's initiator.",
        "6.3.3.4.1/8",
        on("rec-from-frmcs", lambda e: has_function(checks.invite_to_gsmr(e), e.need("f.driver"))),
        Basis.SECOND_HAND,
    ),
    Purpose(
        "rec.linked",
        "The two RECs are linked, so that each side hears the other.",
        "FRS 10.11.4.2",
        on("rec-from-gsmr rec-from-frmcs", checks.linked),
    ),
    Purpose(
        "rec.ended-in-frmcs",
        "The end of the alert ends the GSM-R REC, whichever side began it.",
        "FRS 10.11.4.33, FRS 10.11.4.36i",
        on("rec-from-frmcs rec-from-gsmr-ended-in-frmcs", checks.ends_in_gsmr),
        Basis.RECALLED,
    ),
    Purpose(
        "rec.ended-in-gsmr",
        "The end of the GSM-R REC cancels the alert, whichever side began it.",
        "FRS 10.11.4.33i, FRS 10.11.4.36",
        on("rec-from-gsmr rec-from-frmcs-ended-in-gsmr", checks.cancels_alert),
        Basis.SECOND_HAND,
    ),
]
