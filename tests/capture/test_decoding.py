"""What inspect says of messages that are written out here byte by byte."""

import pytest

from iwf.base.side import Side
from tests.capture.tools import A, B, details, inspected, multipart, sdp, sip, written

h = bytes.fromhex
DRIVER = "sip:04921234501@ims.example;user=gsmr"
CALLER = "P-Asserted-Identity: <sip:+4930123456@mgcf.example;user=phone>"
REC = "From: <sip:0435012345299@mgcf.example;user=gsmr>;tag=1"
AMR_WB = "a=rtpmap:96 AMR-WB/16000\r\n"
FLOOR = "m=application 4002 udp MCPTT\r\n"
CRITERIA = "FRMCS_CallType=”FRMCS_CT_REC”, FRMCS_ListOfAddressedArea=“West;East”"
IDS = "006955b900" + "11" * 16 + "22" * 16


def one(data, **options):
    result = inspected(written([(0, data, A, B)]), **options)
    return (result["messages"] or result["floor"] or [None])[0], result["findings"]


def gsmr(*headers, uri=DRIVER, method="INVITE", body=b""):
    return sip(f"{method} {uri} SIP/2.0", headers=headers, body=body)


def with_uui(data):
    return gsmr(CALLER, f"User-to-User: {data};encoding=hex;content=gsmr-uui")


def mcptt(kind="adhoc", media=AMR_WB + FLOOR, **changes):
    elements = {
        "session-type": kind,
        "mcptt-request-uri": "<mcpttURI>sip:gcrep@iwf.example</mcpttURI>",
        "mcptt-calling-user-id": "<mcpttURI>sip:anna@mcx.example</mcpttURI>",
        "user-requested-priority": "101100",
        "call-participants-criterias": CRITERIA if kind == "adhoc" else None,
    } | {name.replace("_", "-"): value for name, value in changes.items()}
    params = "".join(f"<{name}>{value}</{name}>" for name, value in elements.items() if value)
    info = f"<mcpttinfo><mcptt-Params>{params}</mcptt-Params></mcpttinfo>"
    header, body = multipart(
        ("application/sdp", sdp(A[0], 4000, "96", media)),
        ("application/vnd.3gpp.mcptt-info+xml", info.encode()),
    )
    return sip("INVITE sip:psi@iwf.example SIP/2.0", headers=[header], body=body)


def sds(payload="03 01 78 0003 01 4869", signalling=f"01{IDS}81", kind="one-to-one-sds"):
    info = (
        f"<mcdatainfo><mcdata-Params><request-type>{kind}</request-type>"
        "<mcdata-request-uri><mcdataURI>sip:+4311@iwf.example;user=phone</mcdataURI></mcdata-request-uri>"
        "<mcdata-calling-user-id><mcdataURI>sip:anna@mcx.example</mcdataURI></mcdata-calling-user-id>"
        "</mcdata-Params></mcdatainfo>"
    )
    parts = {"info+xml": info.encode(), "signalling": h(signalling), "payload": h(payload)}
    header, body = multipart(
        *((f"application/vnd.3gpp.mcdata-{k}", v) for k, v in parts.items() if v)
    )
    return sip("MESSAGE sip:psi@iwf.example SIP/2.0", headers=[header], body=body)


def text(content_type, body):
    return gsmr(CALLER, f"Content-Type: {content_type}", method="MESSAGE", body=body)


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        (
            gsmr(CALLER, REC, "Resource-Priority: q735.0"),
            {
                "Called": f"{DRIVER} (leading driver of train 12345, network 049)",
                "Additional caller": "sip:0435012345299@mgcf.example;user=gsmr "
                "(railway emergency call in area 12345, network 043)",
                "Priority": "eMLPP 0 (railway emergency)",
            },
        ),
        (
            with_uui("00030D2C01003200000005002143259905064029214305F1"),
            {
                "Confirmation (CHPC)": "by the initiator, group call reference 12345299, eMLPP 0, "
                "lasted 30.0 s, ended 5.0 s ago",
                "Functional number": "04921234501: leading driver of train 12345, network 049",
            },
        ),
        (with_uui("000200"), {"Confirmation (CHPC)": "accepted"}),
        (with_uui("000500"), {"Functional number": "none"}),
        (
            with_uui("0005064029214305F1060E6062FAA20B17D410E30900A07D20"),
            {
                "Position (eLDA)": "48°12'30.50\"N 16°22'15.25\"E, 170 m high, 120 km/h, "
                "heading 90°, 5 s old, distance 250 m"
            },
        ),
        (
            with_uui("04303030303231323334353031"),
            {"Functional number (OTDI)": "000021234501: leading driver of train 12345"},
        ),
        (
            mcptt(),
            {
                "Caller": "sip:anna@mcx.example",
                "Call type": "FRMCS_CT_REC",
                "Areas": "West;East",
                "Priority": "101100 (emergency voice)",
                "Floor control": "yes",
            },
        ),
        (sds(), {"Text": "Hi", "Reports wanted": "delivery"}),
        (sds("", f"0502{IDS}"), {"Report": "delivered"}),
        (text("text/plain;charset=ISO-8859-1", b"Gr\xfc\xdfe"), {"Text": "Grüße"}),
        (
            text("message/cpim", b"From: <im:a@b>\r\n\r\nContent-Type: text/plain\r\n\r\nHi"),
            {"Text": "Hi"},
        ),
        (
            text(
                "application/vnd.3gpp.sms",
                h("0101 03913421 00 11 04 04913411 0000 62101000000000 02 c834"),
            ),
            {"Text": "Hi", "SMS": "delivered from tel:+4311"},
        ),
        (
            gsmr(
                "Content-Type: text/plain",
                method="INFO",
                body=b"Method=VGCS-Control\r\naction=kill\r\n",
            ),
            {"Dispatcher": "kill"},
        ),
        (
            sip("SIP/2.0 486 Busy Here", headers=["Reason: Q.850;cause=46"]),
            {"Cause": "Q.850 46 (precedence call blocked)"},
        ),
        (
            h("91cc0006 00000001 4d435054 0102001e 0e060000 00020000 00020500"),
            {"Duration": "30 s", "Floor priority": "5", "Acknowledgement": "wanted"},
        ),
        (h("86cc0003 00000001 4d435054 02020004"), {"Cause": "4: pre-empted"}),
    ],
    ids=lambda value: next(iter(value)) if isinstance(value, dict) else "",
)
def test_a_correct_message_is_decoded_and_has_no_finding(message, expected):
    entry, findings = one(message)
    assert expected.items() <= details(entry).items()
    assert findings == []


@pytest.mark.parametrize(
    ("message", "clause", "expected"),
    [
        (
            gsmr(CALLER, uri="sip:21234501@ims.example;user=gsmr"),
            "TS 103 792 6.2",
            "called address",
        ),
        (
            gsmr(CALLER, REC, "Resource-Priority: q735.0", uri="tel:+4311"),
            "TS 103 792 6.2",
            "called",
        ),
        (gsmr(CALLER.replace("+49", "0")), "TS 103 792 6.2", "calling address"),
        (gsmr(), "TS 103 792 table 6.2-2", "P-Asserted-Identity"),
        (gsmr(method="MESSAGE"), "TS 103 792 table 6.2-3", "P-Asserted-Identity"),
        (gsmr(CALLER, REC), "TS 103 792 table 7.1.1.1.2-1", "Resource-Priority"),
        (gsmr(CALLER, REC, "Resource-Priority: q735.3"), "TS 103 792 4.3", "q735.0"),
        (gsmr(CALLER, "Resource-Priority: q735.7"), "RFC 4412, q735 namespace", "q735.4"),
        (with_uui("00050640292"), "TS 103 792 6.3.3.4.1", "hexadecimal"),
        (with_uui("0005064029"), "TS 103 792 6.3.3.4.1", "whole elements"),
        (with_uui("00050412325410"), "TS 103 792 6.3.3.4.1", "international code"),
        (mcptt(mcptt_calling_user_id=None), "TS 103 792 table 6.2-2", "calling address"),
        (mcptt("private", AMR_WB, mcptt_request_uri=None), "TS 103 792 table 6.2-2", "one called"),
        (mcptt(mcptt_request_uri="sip:0664@iwf.example;user=phone"), "TS 103 792 6.2", "FA(164)"),
        (mcptt("private"), "TS 103 792 4.4", "without floor control"),
        (mcptt(media=AMR_WB), "TS 103 792 4.2", "floor control"),
        (mcptt("first-to-answer"), "TS 103 792 4.4 and 6.3.3.5.0", "private, adhoc"),
        (mcptt(user_requested_priority="15"), "TS 103 765-2 6.2.5", "six digits"),
        (mcptt(call_participants_criterias=None), "TS 103 792 6.3.3.5.2", "criteria"),
        (mcptt(call_participants_criterias='a="b"'), "TS 103 792 6.3.3.5.2", "FRMCS_CallType"),
        (mcptt(adhoc_emergency_ind="true"), "FIS 4.3.6.1.5", "no emergency indicator"),
        (mcptt(media="a=rtpmap:96 opus/48000/2\r\n" + FLOOR), "TS 26.179", "AMR-WB"),
        (mcptt(mc_org="<"), "TS 24.379 F.1", "well-formed"),
        (sds(kind="group-sds"), "TS 103 792 4.5", "one-to-one-sds"),
        (sds("03 01 78 0003 02 4869"), "TS 103 792 4.5", "UTF-8 text"),
        (sds(""), "TS 24.282 9.2.2", "mcdata-payload"),
        (sds(signalling="0100"), "TS 24.282 15.1", "an SDS"),
        (sip().replace(b"CSeq", b"XSeq"), "RFC 3261 7 and 8.1.1", "well-formed"),
        (sip().replace(b"z9hG4bK", b""), "RFC 3261 8.1.1.7", "z9hG4bK"),
        (sip("SIP/2.0 200 OK", headers=["To: <sip:b@c>"]), "RFC 3261 8.2.6.2", "To tag"),
        (sip("SIP/2.0 180 Ringing", headers=["Require: 100rel"]), "RFC 3262 3", "RSeq"),
        (sip(headers=["Content-Type: application/sdp"], body=b"x"), "RFC 8866 5", "session"),
        (h("82cc0003 00000001 4d435054 04207369"), "TS 24.380 8.1", "whole fields"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_breach_gives_one_finding(message, clause, expected):
    (finding,) = one(message)[1]
    assert (finding["packet"], finding["clause"]) == (1, clause)
    assert expected in finding["expected"] and finding["found"]


def test_ordinary_sip_is_held_to_the_profile_only_when_its_side_is_named():
    invite = sip("INVITE sip:bob@example.org SIP/2.0")
    assert one(invite)[1] == []
    entry, findings = one(invite, sides={(A[0], 0): Side.GSMR})
    assert (entry["side"], len(findings)) == ("gsmr", 2)


def test_a_retransmission_is_marked_and_found_at_fault_once():
    result = inspected(written([(0, gsmr(), A, B), (0.5, gsmr(), A, B)]))
    assert [message["repeated"] for message in result["messages"]] == [False, True]
    assert len(result["findings"]) == 1


def test_silence_from_the_other_end():
    invite, ok = gsmr(CALLER), sip("SIP/2.0 200 OK")

    def expected(*packets):
        return [finding["expected"] for finding in inspected(written(packets))["findings"]]

    assert expected(*((time, invite, A, B) for time in (0, 0.5, 1.5))) == [
        "a response to this INVITE"
    ]
    answered = [(0, invite, A, B), *((time, ok, B, A) for time in (1, 1.5, 2.5))]
    assert expected(*answered) == ["an ACK for this answer"]
    assert expected(*answered, (3, sip(f"ACK {DRIVER} SIP/2.0"), A, B), (3.1, ok, B, A)) == []
