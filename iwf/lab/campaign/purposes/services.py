"""Purposes of the private call itself, its priority and its supplementary services."""

from iwf.lab.campaign.purposes import call_checks as checks
from iwf.lab.campaign.purposes.addresses import (
    in_domain,
    is_party,
    reached,
    transferred,
)
from iwf.lab.campaign.purposes.purpose import Basis, Purpose, every, on

PURPOSES = [
    Purpose(
        "call.to-frmcs.speech",
        "A call from GSM-R is answered, and each party hears the other.",
        "4.4, FRS 10.2.4.35, FRS 10.10.2.9",
        on("gsmr-calls-user", checks.talks),
    ),
    Purpose(
        "call.to-gsmr.speech",
        "A call from FRMCS is answered, and each party hears the other.",
        "4.4, FRS 10.2.4.29, FRS 10.10.2.3",
        on("frmcs-calls-fa164", checks.talks),
    ),
    Purpose(
        "call.to-frmcs.private",
        "A call to one user becomes a private call without floor control.",
        "4.4, FRS 16.5.6",
        on("gsmr-calls-user", checks.is_private),
        Basis.SECOND_HAND,
    ),
    Purpose(
        "call.release",
        "When either caller hangs up, the other side is released.",
        "4.4",
        on("gsmr-calls-user frmcs-calls-fa164", checks.release_crosses),
    ),
    Purpose(
        "priority.to-frmcs",
        "Each eMLPP level becomes the requested priority that is declared for it.",
        "FRS 8.2.8.3.10, FRS 8.2.8.3.11, TS 103 765-2 6.2.5",
        on("gsmr-priorities", checks.priority_to_frmcs),
        Basis.RECALLED,
    ),
    Purpose(
        "priority.normal",
        "Resource-Priority towards FRMCS is Normal at every level.",
        "TS 103 765-2 6.2.5",
        on("gsmr-priorities", checks.stays_normal),
    ),
    Purpose(
        "priority.to-gsmr",
        "Each requested priority becomes the eMLPP level that is declared for it.",
        "FRS 8.2.8.3.8, FRS 8.2.8.3.9, FRS 8.2.11.6.8",
        on("frmcs-priorities", checks.priority_to_gsmr),
        Basis.RECALLED,
    ),
    Purpose(
        "function.to-frmcs",
        "A GSM-R party's PFN is shown as its FA, or as an FA(EIRENE) in the IWF domain.",
        "6.3.3.4.0/1, 6.3.3.4.1/1, 6.3.3.4.1/2, 6.3.3.4.1/3, 6.3.3.4.1/4, 6.3.3.4.1/7, "
        "FRS 10.2.4.39, FRS 10.10.2.13",
        on("gsmr-presents frmcs-hears-function", checks.number_becomes_alias),
        Basis.SECOND_HAND,
    ),
    Purpose(
        "function.otdi",
        "A functional number that comes as uncompressed OTDI is shown likewise.",
        "6.3.3.4.1/1",
        on("gsmr-presents-otdi", checks.number_becomes_alias),
        Basis.RECALLED,
    ),
    Purpose(
        "function.to-gsmr",
        "Where FRMCS sends no User-to-User, one is made that presents the FA's number.",
        "6.3.3.4.1/8, FRS 10.2.4.33, FRS 10.10.2.7",
        on("frmcs-presents gsmr-hears-alias", checks.alias_becomes_number("f.driver")),
        Basis.SECOND_HAND,
    ),
    Purpose(
        "function.fa-eirene",
        "The user part of an FA(EIRENE) is presented as the functional number.",
        "6.3.3.4.1/5",
        on("frmcs-presents-fa-eirene", checks.alias_becomes_number("f.fa_eirene")),
        Basis.SECOND_HAND,
    ),
    Purpose(
        "user-data.to-frmcs",
        "User-to-User from GSM-R crosses unchanged in INVITE, 180, 200 and BYE.",
        "6.3.3.4.1/6",
        on("gsmr-presents frmcs-hears-function", checks.user_data_crosses),
    ),
    Purpose(
        "user-data.to-gsmr",
        "User-to-User from FRMCS crosses unchanged in those messages, even beside an alias.",
        "6.3.3.4.1/6",
        on("frmcs-sends-user-data gsmr-hears-user-data", checks.user_data_crosses),
    ),
    Purpose(
        "history.to-frmcs.gsmr-party",
        "A GSM-R party in History-Info is listed as an FA(164) or FA(EIRENE) in the IWF domain.",
        "6.3.3.4.2/2, 6.3.3.4.2/3, 6.3.3.1.0/1, 6.3.3.1.1/1, 6.3.3.1.1/6, 6.3.3.1.1/7, 6.3.3.1.1/8",
        {
            "gsmr-history-e164": checks.listed("g.other_subscriber", "iwf"),
            "gsmr-history-eirene": checks.listed("g.controller", "iwf"),
        },
        Basis.SECOND_HAND,
    ),
    Purpose(
        "history.to-frmcs.frmcs-party",
        "An FRMCS party in History-Info is listed as an FA(164) or FA(EIRENE) in an FRMCS domain.",
        "6.3.3.4.2/3, 6.3.3.1.1/4, 6.3.3.1.1/5",
        {
            "gsmr-history-fa164": checks.listed("f.fa164", "frmcs"),
            "gsmr-history-fa-eirene": checks.listed("f.fa_eirene", "frmcs"),
        },
        Basis.SECOND_HAND,
    ),
    Purpose(
        "history.to-frmcs.fa-domain",
        "An FRMCS party that is rephrased is listed as its FA, in an FRMCS domain.",
        "6.3.3.1.1/5",
        on("gsmr-history-driver", checks.listed("f.driver_alias", "frmcs")),
        Basis.SECOND_HAND,
    ),
    Purpose(
        "history.to-frmcs.reason",
        "Each cause becomes the list and the reason of table 6.3.3.4.2-2.",
        "6.3.3.4.2/4",
        on("gsmr-forwards", checks.reason_to_frmcs),
        Basis.RECALLED,
    ),
    Purpose(
        "history.to-gsmr.mc-id",
        "An MC service ID in a forwarding list stands in History-Info as its number.",
        "6.3.3.4.2/1, 6.3.3.1.2/1, 6.3.3.1.2/2",
        on("frmcs-history-mc-id", checks.listed("f.user_number")),
        Basis.SECOND_HAND,
    ),
    Purpose(
        "history.to-gsmr.alias",
        "An alias in a forwarding list stands in History-Info as its number, in the IMS domain.",
        "6.3.3.4.2/3, 6.3.3.1.2/3, 6.3.3.1.2/4, 6.3.3.1.2/5, 6.3.3.1.2/6",
        {
            "frmcs-history-fa164": checks.listed("f.fa164", "ims"),
            "frmcs-history-fa-eirene": checks.listed("f.fa_eirene", "ims"),
            "frmcs-history-driver": checks.listed("f.driver", "ims"),
        },
        Basis.SECOND_HAND,
    ),
    Purpose(
        "history.to-gsmr.reason",
        "Each forwarding reason becomes the cause of table 6.3.3.4.2-1.",
        "6.3.3.4.2/4",
        on("frmcs-forwards", checks.reason_to_gsmr),
        Basis.SECOND_HAND,
    ),
    Purpose(
        "transfer.in-frmcs",
        "After a transfer in FRMCS, GSM-R is told the new number in the IMS domain.",
        "6.3.3.4.3/1",
        on(
            "gsmr-is-transferred",
            every(is_party(transferred, "f.fa164"), in_domain(transferred, "ims")),
        ),
    ),
    Purpose(
        "transfer.in-gsmr",
        "After a transfer in GSM-R, FRMCS is told the new FA(164) in the IWF domain.",
        "6.3.3.4.3/1",
        on(
            "frmcs-is-transferred",
            every(is_party(transferred, "g.other_subscriber"), in_domain(transferred, "iwf")),
        ),
    ),
    Purpose(
        "controller.in-frmcs",
        "A GSM-R driver's short code reaches the responsible controller in FRMCS.",
        "FRS 10.3.4.22",
        on("gsmr-calls-controller", checks.reaches_controller),
    ),
    Purpose(
        "controller.in-gsmr",
        "A call to a controller's alias reaches that controller in GSM-R.",
        "FRS 10.3.4.19",
        on("frmcs-calls-controller", is_party(reached, "g.controller")),
    ),
    Purpose(
        "public-address.in-frmcs",
        "A GSM-R user reaches the public address of a train in FRMCS.",
        "FRS 10.23.4.16",
        on("gsmr-calls-public-address", is_party(reached, "f.public_address_alias")),
    ),
    Purpose(
        "public-address.in-gsmr",
        "An FRMCS user reaches the public address of a train in GSM-R.",
        "FRS 10.23.4.15",
        on("frmcs-calls-public-address", is_party(reached, "g.public_address")),
    ),
    Purpose(
        "shunting.team",
        "A GSM-R driver who dials a team's number begins that team's group call in FRMCS.",
        "FRS 10.8.4.4, FRS 10.8.4.27, FRS 10.8.4.28",
        on("gsmr-calls-team", checks.reaches_team),
    ),
    Purpose(
        "alarm.to-frmcs",
        "The alarm of a driver safety device reaches the FRMCS controller, in a call or a text.",
        "FRS 11.34.3.20",
        on("gsmr-alarm", checks.alarm_arrives),
        Basis.SECOND_HAND,
    ),
    Purpose(
        "confirmation.to-gsmr",
        "The confirmation of a high-priority call reaches the centre in GSM-R unchanged.",
        "FRS 10.11.4.37",
        on(
            "frmcs-confirms",
            every(is_party(reached, "g.confirmation_centre"), checks.user_data_crosses),
        ),
        Basis.SECOND_HAND,
    ),
]
