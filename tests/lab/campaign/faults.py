"""For each purpose, one thing that a system could do wrong."""

from iwf.base.side import Side
from tests.lab.campaign.edits import both, drop, edit, media, misroute

GSMR, FRMCS = Side.GSMR, Side.FRMCS


def element(name, value, **where):
    """Gives an element of mcpttinfo or mcdatainfo another value."""
    return edit(rf"(<{name}[^>]*>(?:<mc\w+>)?)[^<]*", rf"\g<1>{value}", **where)


def domain_of(name, domain):
    return edit(rf"(<{name}[^@]*@)[^;<\"]*", rf"\g<1>{domain}")


def without(name):
    return edit(rf"<{name}[ >].*?</{name}>", "")


def status(old, new):
    return edit(rf"^SIP/2.0 {old} [^\r]*", f"SIP/2.0 {new}")


def events(codes):
    """Replaces the codes of telephone-events, whose packets have 16 bytes."""

    def change(data):
        event = len(data) == 16 and data[1] & 127 >= 96
        return data[:12] + bytes([codes.get(data[12], data[12])]) + data[13:] if event else data

    return media(change, side=GSMR)


def stays_muted():
    """The dispatcher dials mute on joining, and no digit after it."""
    dialled = {}

    def change(data):
        if len(data) != 16 or data[1] & 127 < 96:
            return data
        timestamps = dialled.setdefault(data[8:12], [])
        timestamps += [] if data[4:8] in timestamps else [data[4:8]]
        return data if timestamps.index(data[4:8]) < 3 else None

    return media(change, side=GSMR)


def floor_lost(kind, *, inbound=True):
    def change(data):
        return None if data[8:12] == b"MCPT" and data[0] & 15 == kind else data

    return media(change, inbound=inbound)


def no_speech(side):
    return media(lambda data: data if data[8:12] == b"MCPT" else None, side=side)


STAR, HASH = 10, 11
# A steady 1 kHz tone in A-law, which is loud and is not the speech.
TONE = media(
    lambda d: d[:12] + b"\x34\x21\x21\x34\xb4\xa1\xa1\xb4" * 20 if len(d) == 172 else d, side=GSMR
)
WRONG_CALLEE = both(
    edit(r'(<entry uri="sip:\+?)', r"\g<1>9"), edit(r"(request-uri[^>]*><\w+>sip:\+?)", r"\g<1>9")
)
CALLEE_AT_IMS = both(domain_of("entry", "ims.rail.example"), domain_of("mcdata-request-uri", "x"))
WRONG_NUMBER = edit(r"^(\w+ sip:\+?\d+)\d@", r"\1@", side=GSMR)
ASSERTED_NUMBER = edit(r"(P-Asserted-Identity: <sip:\+?)\d", r"\g<1>7", side=GSMR)
ASSERTED_DOMAIN = edit(r"(P-Asserted-Identity: <[^@]*@)ims", r"\1mcx", side=GSMR)
NO_USER_DATA = edit(r"User-to-User: [^\r]*\r\n", "")
WRONG_AREA = edit(r'(AdressedArea=")(?!True)', r"\1Old-")
NO_KILL = both(events({STAR: 1}), drop("^BYE", side=GSMR))
EMERGENCY = edit("<anyExt>", "<anyExt><adhoc-emergency-ind>true</adhoc-emergency-ind>")
LOW_PRIORITY = element("user-requested-priority", 100000)
CALLING = "mc(?:ptt|data)-calling-user-id"


def _basic(noun):
    return {
        f"{noun}.to-frmcs.routed": misroute,
        f"{noun}.to-frmcs.forbidden": status(403, "403 Forbidden"),
        f"{noun}.to-frmcs.not-in-frmcs": status(404, "200 OK"),
        f"{noun}.to-frmcs.called-mc-id": CALLEE_AT_IMS,
        f"{noun}.to-frmcs.called-fa164": WRONG_CALLEE,
        f"{noun}.to-frmcs.called-fa-eirene": WRONG_CALLEE,
        f"{noun}.to-frmcs.called-fa": edit("Leading%20driver", "Driver%202"),
        f"{noun}.to-frmcs.called-domain": CALLEE_AT_IMS,
        f"{noun}.to-frmcs.called-fa-domain": CALLEE_AT_IMS,
        f"{noun}.to-frmcs.calling": element(CALLING, "sip:gateway@iwf.rail.example"),
        f"{noun}.to-frmcs.calling-domain": domain_of(CALLING, "mgcf.rail.example"),
        f"{noun}.to-frmcs.form": edit(r";user=(phone|gsmr)", "", side=FRMCS),
        f"{noun}.to-gsmr.routed": misroute,
        f"{noun}.to-gsmr.called-mc-id": WRONG_NUMBER,
        f"{noun}.to-gsmr.called-fa164": WRONG_NUMBER,
        f"{noun}.to-gsmr.called-fa-eirene": edit(r"^(\w+ sip:)043", r"\1"),
        f"{noun}.to-gsmr.called-fa": edit(r"^(\w+ sip:\d+)01@", r"\g<1>02@"),
        f"{noun}.to-gsmr.called-domain": edit(r"^(\w+ [^@]*@)mgcf", r"\1iwf"),
        f"{noun}.to-gsmr.calling": ASSERTED_NUMBER,
        f"{noun}.to-gsmr.calling-domain": ASSERTED_DOMAIN,
        f"{noun}.to-gsmr.form": edit(r"^(\w+ )sip:([^@]*)@\S*", r"\1tel:\2", side=GSMR),
        f"{noun}.to-frmcs.content": edit("please", "pl??se"),
        f"{noun}.to-gsmr.content": edit("\xc3\xa4", "ae"),
    }


FAULTS = {
    **{name: fault for name, fault in _basic("call").items() if not name.endswith("content")},
    **_basic("text"),
    "call.to-frmcs.connected": ASSERTED_NUMBER,
    "call.to-frmcs.connected-domain": ASSERTED_DOMAIN,
    "call.to-frmcs.additional": without("mcptt-calling-group-id"),
    "call.to-gsmr.connected": without("mcptt-called-party-id"),
    "call.to-gsmr.connected-domain": domain_of("mcptt-called-party-id", "mcx.rail.example"),
    "call.to-gsmr.additional": edit(r"From: <sip:\d+", "From: <sip:+4318814711", side=GSMR),
    "call.to-frmcs.speech": TONE,
    "call.to-gsmr.speech": no_speech(FRMCS),
    "call.to-frmcs.private": edit("m=audio", "m=application 9 udp MCPTT\r\nm=audio"),
    "call.release": drop("^BYE"),
    "priority.to-frmcs": LOW_PRIORITY,
    "priority.normal": edit("mcpttp.0", "mcpttp.15"),
    "priority.to-gsmr": edit(r"q735\.\d", "q735.1"),
    "function.to-frmcs": element(
        "functional-alias-URI", "sip:04325432101@mcx.rail.example;user=gsmr"
    ),
    "function.otdi": without("functional-alias-URI"),
    "function.to-gsmr": edit("User-to-User: 00050640", "User-to-User: 00050604"),
    "function.fa-eirene": NO_USER_DATA,
    "user-data.to-frmcs": edit(r"User-to-User: [^\r]*\r\n", "", start="BYE"),
    "user-data.to-gsmr": edit("User-to-User: 00", "User-to-User: 000500"),
    "history.to-frmcs.gsmr-party": edit("@iwf.rail", "@mgcf.rail"),
    "history.to-frmcs.frmcs-party": edit("@mcx.rail", "@iwf.rail"),
    "history.to-frmcs.fa-domain": edit(r"\.0081@mcx.rail.example", ".0081@0081"),
    "history.to-frmcs.reason": both(
        edit("forwarding-immediate-list", "forwarding-other-list"),
        element("forwarding-reason", "migrated"),
    ),
    "history.to-gsmr.mc-id": edit(r"History-Info: [^\r]*\r\n", ""),
    "history.to-gsmr.alias": edit(r"(History-Info: <[^@]*@)ims", r"\1mcx"),
    "history.to-gsmr.reason": edit(r"cause=\d+>", "cause=302>"),
    "transfer.in-frmcs": drop("^UPDATE"),
    "transfer.in-gsmr": domain_of("mcptt-called-party-id", "mgcf.rail.example"),
    "controller.in-frmcs": edit("Primary", "Secondary"),
    "controller.in-gsmr": WRONG_NUMBER,
    "public-address.in-frmcs": edit("Public%20address", "Intercom"),
    "public-address.in-gsmr": WRONG_NUMBER,
    "shunting.team": element("session-type", "private"),
    "alarm.to-frmcs": both(drop("^MESSAGE"), NO_USER_DATA),
    "confirmation.to-gsmr": NO_USER_DATA,
    "group.to-frmcs.adhoc": element("session-type", "private"),
    "group.to-frmcs.criteria": edit("MULTITRAIN_NORMAL", "MULTITRAIN_URGENT"),
    "group.to-frmcs.calling": element(CALLING, "sip:+43177555551@mgcf.rail.example;user=phone"),
    "group.to-frmcs.additional": edit("sip:0435012345200", "sip:0435012346200", side=FRMCS),
    "group.to-frmcs.priority": element("user-requested-priority", 3),
    "group.to-frmcs.initiator": NO_USER_DATA,
    "group.to-gsmr.ct5": edit("^INVITE sip:043", "INVITE sip:041"),
    "group.to-gsmr.calling": edit(r"(Identity: <sip:)\+\d+", r"\g<1>04371234501", side=GSMR),
    "group.to-gsmr.priority": edit(r"Resource-Priority: [^\r]*\r\n", ""),
    "group.linked": no_speech(GSMR),
    "group.floor": floor_lost(1, inbound=False),  # it never asks, and so is never granted
    "group.unmute": stays_muted(),
    "group.mute": events({STAR: HASH}),
    "group.ended-in-frmcs": NO_KILL,
    "group.ended-in-gsmr": drop("^BYE"),
    "broadcast.to-frmcs": without("broadcast-ind"),
    "broadcast.to-gsmr": edit("^INVITE sip:04351", "INVITE sip:04350"),
    "foreign.to-frmcs": WRONG_AREA,
    "foreign.to-gsmr": edit("^INVITE sip:041", "INVITE sip:043"),
    "banking.to-frmcs": no_speech(FRMCS),
    "banking.to-gsmr": WRONG_NUMBER,
    "maintenance.to-frmcs": drop("^INVITE"),
    "maintenance.to-gsmr": TONE,
    "rec.to-frmcs.raised": drop("^MESSAGE"),
    "rec.to-frmcs.one-group": element("mcptt-request-uri", "sip:other@mcx.rail.example"),
    "rec.to-frmcs.priority": LOW_PRIORITY,
    "rec.to-frmcs.no-indicator": EMERGENCY,
    "rec.to-frmcs.initiator": without("functional-alias-URI"),
    "rec.to-gsmr.raised": edit("^INVITE sip:0435012345299", "INVITE sip:0435012345599"),
    "rec.to-gsmr.priority": edit(r"q735\.0", "q735.2"),
    "rec.to-gsmr.initiator": NO_USER_DATA,
    "rec.linked": no_speech(FRMCS),
    "rec.ended-in-frmcs": NO_KILL,
    "rec.ended-in-gsmr": drop("^MESSAGE.*alert-ind>false"),
    "mcx.call.answered": edit(r"m=audio \d+", "m=audio 0"),
    "mcx.call.focus": edit(";isfocus", ""),
    "mcx.call.connected": element("mcptt-called-party-id", "sip:desk.1@mcx.rail.example"),
    "mcx.call.release": edit(r"^SIP/2.0 200 OK(.*CSeq: \d+ BYE)", r"SIP/2.0 481 Gone\1"),
    "mcx.alias.held": without("mcptt-request-uri"),
    "mcx.alias.unheld": status(403, "200 OK"),
    "mcx.text.accepted": status(202, "403 Forbidden"),
    "mcx.text.reported": edit("(signalling\r\n\r\n\x05.{6}).{16}", r"\1" + "x" * 16),
    "mcx.group.answered": edit(r"m=application \d+", "m=application 0"),
    "mcx.floor.request": floor_lost(1),
    "mcx.floor.release": floor_lost(5),
    "mcx.rec.alert": without("mcptt-calling-group-id"),
    "mcx.rec.voice": edit(r"(CSeq: \d+ INVITE.*group-id[^>]*><mcpttURI>sip:)", r"\1other-"),
    "mcx.rec.cancelled": edit(r"^SIP/2.0 200 OK(.*MESSAGE.*Length: 0)", r"SIP/2.0 404 No\1"),
    "mcx.outgoing.addresses": without("mcptt-calling-user-id"),
    "mcx.outgoing.priority": without("user-requested-priority"),
    "mcx.outgoing.rec": drop("^MESSAGE"),
    "mcx.outgoing.no-indicator": EMERGENCY,
}
