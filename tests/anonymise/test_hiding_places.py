"""Messages that are built to hold a secret in each place, and to be faulty in each way."""

import base64
import io
import random
import re
import struct

import pylibsrtp
import pytest

from iwf.capture.traffic import Traffic
from iwf.mapping.eirene import describe_number
from tests.anonymise.leaks import anonymised, bcd, findings, leaks, septets
from tests.capture.tools import (
    CAPTURES,
    A,
    B,
    details,
    inspected,
    multipart,
    rtp,
    sdp,
    sip,
    traffic_of,
    tshark,
    written,
)

KEY = bytes(range(100, 130))
NUMBER, PLACE = "6649876543", "Hütteldorf"
SECRETS = [NUMBER, PLACE, "tteldorf", "Kowalski", "bahnnetz", "98765", "172.29.13.77", KEY]
BLOB = base64.b64encode(KEY).decode()
INFO = "application/vnd.3gpp.mcptt-info+xml"


def capture(*messages, transport="udp"):
    return written((n, each, A, B, transport) for n, each in enumerate(messages))


def datagrams(file):
    return [each.data for each in Traffic(io.BytesIO(file))]


def carrying(kind, body, *headers, method="MESSAGE"):
    body = body if isinstance(body, bytes) else body.encode()
    start = f"{method} sip:+431@example.org;user=phone SIP/2.0"
    return sip(start, headers=[f"Content-Type: {kind}", *headers], body=body)


def sms(tpdu):
    centre = b"\x91" + bcd(f"43{NUMBER}")
    data = bytes([1, 7, len(centre)]) + centre + bytes([0, len(tpdu)]) + tpdu
    return carrying("application/vnd.3gpp.sms", data)


def sds(kind, content):
    payload = b"\x03\x01\x78" + (len(content) + 1).to_bytes(2) + bytes([kind]) + content
    return carrying("application/vnd.3gpp.mcdata-payload", payload)


def info(inner):
    return carrying(INFO, f"<mcpttinfo><mcptt-Params>{inner}</mcptt-Params></mcpttinfo>")


def floor(field, value):
    body = bytes([field, len(value)]) + value + bytes(-(len(value) + 2) % 4)
    return struct.pack("!BBHI4s", 0x82, 204, 2 + len(body) // 4, 7, b"MCPT") + body


HEADERS = [
    f'From: "Anna Kowalski, {PLACE}" <sip:+43-{NUMBER};isub=98765@bahnnetz.at;user=phone>;tag=1',
    f"To: Kowalski <tel:{NUMBER};phone-context=bahnnetz.at>;place={PLACE}",
    'Contact: sip:%4Bowalski:98765@172.29.13.77:5062;expires=60;+sip.instance="<urn:x:98765>"',
    "Via: SIP/2.0/TCP sbc.bahnnetz.at;received=172.29.13.77;branch=z9hG4bK-172.29.13.77",
    "Refer-To: <sip:H%C3%BCtteldorf.Switchman@bahnnetz?Replaces=98765%40bahnnetz%3Bto-tag%3D98765>",
    f"History-Info: <sip:{NUMBER}@x?Reason=SIP%3Btext%3D%22Kowalski%22&X=98765>;index=1",
    f"Diversion: <sip:{NUMBER}@x>;reason=Kowalski;Kowalski;%4B%6F%77%61%6C%73%6B%69",
    f'Authorization: Digest username="{NUMBER}@bahnnetz", nonce="{BLOB}", response="{KEY.hex()}"',
    f"Proxy-Authorization: Bearer {BLOB}",
    f'WWW-Authenticate: Digest realm="bahnnetz.at", ck="{KEY.hex()}"',
    f'Warning: 399 172.29.13.77 "no area {PLACE} for sip:Kowalski@bahnnetz, or {NUMBER}"',
    f"Retry-After: 5 (call {NUMBER})",
    "P-Access-Network-Info: 3GPP-GERAN;cgi-3gpp=2320398765ABC",
    f"Subject: meet at\r\n {PLACE}",
    "User-Agent: bahnnetz/98765",
    f"X-Train: {NUMBER}",
    "Kowalski.Subject: x",
    "Call-Info: <https://bahnnetz.at/Kowalski.jpg>;purpose=icon",
    f'P-Asserted-Identity: "Kowalski <sip:{NUMBER}@bahnnetz',
    f"User-to-User: 04{NUMBER.encode().hex()};encoding=hex",
    f"User-to-User: 000905{bcd(NUMBER).hex()}0509{bcd(NUMBER).hex()};content=gsmr-uui",
    f"User-to-User: {PLACE.encode().hex()};content=other",
    "User-to-User: Kowalski",
    "X-Place: Kowalski\x00",
    f"Expires: 60 From: <tel:+{NUMBER}>",
    'Contact: <sip:x>;expires="no 98765"',
    "Supported: Kowalski-98765",
    f"{PLACE} is no header",
]
SDP = [
    f"a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:{BLOB}|2^20|1:4",
    f"a=crypto:1 F8_128_HMAC_SHA1_32 inline:{BLOB};inline:{BLOB} FEC_KEY=inline:{BLOB}",
    f"a=key-mgmt:mikey {BLOB}",
    f"k=base64:{BLOB}",
    "a=candidate:1 1 UDP 1 172.29.13.77 5000 typ host",
    "a=rtcp:5001 IN IP4 172.29.13.77",
    "a=fmtp:8 yard=98765",
    f"i={PLACE}\r\ne=Kowalski@bahnnetz\r\np=+43 {NUMBER}",
]
DELIVER, STAMP = b"\x0c\x91" + bcd(f"43{NUMBER}"), bcd("26030114300000")
MESSAGES = [
    *(sip(headers=[line]) for line in HEADERS),
    *(carrying("application/sdp", sdp(A[0], 4000, extra=f"{line}\r\n")) for line in SDP),
    sip(f"SIP/2.0 404 No Kowalski at {PLACE}"),
    sip(f"INVITE sip:{PLACE} Kowalski@bahnnetz SIP/2.0"),
    sip() + PLACE.encode(),
    sip(body=PLACE.encode()),
    sip(headers=["Content-Type: text/plain"], body=PLACE.encode() * 2)[:-3],
    carrying("application/mikey", KEY),
    carrying("application/isup", bcd(NUMBER)),
    carrying("application/sdp", PLACE),
    carrying("text/plain;charset=UTF-16", PLACE.encode("utf-16")),
    carrying("text/plain;charset=ISO-8859-1", PLACE.encode("latin-1")),
    carrying("text/plain;charset=Kowalski", PLACE),
    carrying("text/plain", b"\xff" + PLACE.encode()),
    carrying("text/plain", base64.b64encode(PLACE.encode()), "Content-Transfer-Encoding: base64"),
    carrying("text/plain", f"action=kill\r\n{PLACE}", method="INFO"),
    carrying("message/sipfrag", f"SIP/2.0 200 OK\r\nTo: <sip:{NUMBER}@x>\r\n", method="NOTIFY"),
    carrying(
        "message/cpim", f"From: <sip:{NUMBER}@x>\r\n\r\nContent-Type: image/png\r\n\r\n{PLACE}"
    ),
    carrying("multipart/mixed;boundary=b", f"{PLACE}\r\n--b\r\n\r\n{PLACE}\r\n--b--\r\n{PLACE}"),
    carrying("multipart/mixed;boundary=b", f"--b\r\n\r\n{PLACE}"),
    info(f"<!-- {PLACE} --><yard>{PLACE}</yard><mc-org a='98765'><![CDATA[{PLACE}]]></mc-org>"),
    info("<mcptt-request-uri><mcpttURI>sip:&#75;owalski@bahnnetz</mcpttURI></mcptt-request-uri>"),
    info(f"<mcptt-client-id type='Encrypted'><data>{BLOB}</data></mcptt-client-id>{PLACE}"),
    info(f"<mcptt-access-token><mcpttString>{BLOB}</mcpttString></mcptt-access-token>"),
    info(
        "<anyExt xmlns:Kowalski='http://bahnnetz.at/x'><Kowalski:name>98765</Kowalski:name></anyExt>"
    ),
    info(
        "<call-participants-criterias>FRMCS_CallType=“FRMCS_CT_REC”, FRMCS_ListOfAddressedArea ="
        f"“{PLACE} Nord;98765”,Kowalski=sip:{NUMBER}@bahnnetz</call-participants-criterias>"
    ),
    info(f"<open>{PLACE}"),
    carrying(INFO, f"<!DOCTYPE a [<!ENTITY e '{PLACE}'>]><mcpttinfo>&e;</mcpttinfo>"),
    sms(b"\x04" + DELIVER + b"\0\0" + STAMP + b"\x10" + septets("Kowalski 98765 x")),
    sms(b"\x04" + DELIVER + b"\0\x08" + STAMP + b"\x14" + PLACE.encode("utf-16-be")),
    sms(b"\x04" + DELIVER + b"\0\x04" + STAMP + b"\x08Kowalski"),
    sms(b"\x04\x0e\xd0" + septets("Kowalski") + b"\0\0" + STAMP + b"\0"),
    sms(b"\x44" + DELIVER + b"\0\x08" + STAMP + b"\x0c\x09\x22\x07\x0a\x81" + bcd(NUMBER) + b"\0a"),
    sds(1, f"at {PLACE} 🚆".encode()),
    sds(5, KEY),
    carrying("application/vnd.3gpp.mcdata-payload", b"\x43" + KEY),
    floor(4, b"sip:Kowalski@bahnnetz"),
    floor(2, f"\0\1no {PLACE}".encode()),
    floor(19, KEY),
    floor(4, b"sip:Kowalski@bahnnetz")[:-4],
    b"\x81\xca\x00\x04\0\0\0\x07\x01\x08Kowalski\0\0",
    rtp(1, 0, KEY),
    f"GET /{PLACE} HTTP/1.1\r\n\r\n".encode(),
]


@pytest.mark.parametrize("message", MESSAGES, ids=range(len(MESSAGES)))
def test_a_secret_goes_and_a_fault_stays(message):
    original = capture(message)
    new, summary = anonymised(original)
    assert leaks(original, SECRETS) or b"ISO-8859" in message
    assert leaks(new, SECRETS) == [] and not leaks(str(summary.replaced).encode(), [KEY])
    assert findings(new) == findings(original)
    assert summary.written or summary.dropped
    assert "a packet that could not be rewritten" not in summary.dropped


def test_what_is_dropped_is_named():
    head, body = multipart(("application/mikey", KEY), ("application/sdp", sdp(A[0], 4000)))
    new, summary = anonymised(capture(sip(headers=[head, "X-Yard: 7"], body=body), b"not SIP"))
    assert summary.dropped == {
        "a MIKEY message": 1,
        "the header X-Yard": 1,
        "a datagram that is not SIP, RTP or RTCP": 1,
    }
    assert "Codecs" in details(inspected(new)["messages"][0]) and b"mikey" not in new


def test_one_subscriber_is_one_however_the_number_is_written():
    uris = [f"tel:{lead}{NUMBER}" for lead in ("+43", "0043", "0", "+43-")] + ["tel:112"]
    new = datagrams(anonymised(capture(*(sip(f"INVITE {uri} SIP/2.0") for uri in uris)))[0])
    *numbers, emergency = (re.search(rb"tel:(\S+)", each)[1].decode() for each in new)
    code, own = numbers[0][1:3], numbers[0][3:]
    assert numbers[1:] == [f"00{code}{own}", f"0{own}", f"+{code}-{own}"] and emergency == "112"


def test_each_number_stays_its_own_and_of_its_kind():
    """A national number is a finding, unless it happens to read as an international one."""
    numbers = [f"{code}2{train:05}01" for train in range(1, 1200, 23) for code in ("", "043")]
    numbers += ["0435012345299", "900041712345" + "02", "0436123455401", "04331116004201", "1200"]
    original = capture(*(sip(f"MESSAGE sip:{n}@x;user=gsmr SIP/2.0", n) for n in numbers))
    new = anonymised(original)[0]
    after = [re.search(rb"sip:(\d+)", each)[1].decode() for each in datagrams(new)]
    assert findings(new) == findings(original) and len(set(after)) == len(numbers)
    assert set(after) & set(numbers) == {"1200"}
    for old, replaced in zip(numbers, after, strict=True):
        kinds = (re.sub(r"\b[0-9]+\b", "", describe_number(each)) for each in (old, replaced))
        assert len(set(kinds)) == 1 and replaced[-2:] == old[-2:]


def test_one_position_is_one_in_user_to_user_and_in_xml():
    file = (CAPTURES / "controller-by-location.pcapng").read_bytes()
    bits = (48 << 20 | 12 << 14 | 1) << 85 | (16 << 20 | 12 << 14) << 57  # 48°12' N, 16°12' E
    original = capture(sip(headers=[f"User-to-User: 00060E{bits:028X}"]), *datagrams(file))
    new = anonymised(original)[0]
    [(degrees, minutes)] = set(
        re.findall(r"(\d+)°(\d+)'[\d.]+\"N", str(inspected(new)).replace("\\", ""))
    )
    [coded] = set(re.findall(rb"<latitude[^>]*><threebytes>(\d+)", new))
    assert int(int(coded) * 90 / 2**23 * 60) == 60 * int(degrees) + int(minutes) != 48 * 60 + 12
    assert not leaks(new, ["4492565", "754974"])


def test_srtp_is_silenced_under_another_key_and_its_digits_stay_readable():
    def session(key, direction):
        return pylibsrtp.Session(pylibsrtp.Policy(key=key, ssrc_type=direction))

    sender = session(KEY, pylibsrtp.Policy.SSRC_ANY_OUTBOUND)
    extra = f"a=rtpmap:101 telephone-event/8000\r\na=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:{BLOB}"
    offer = carrying("application/sdp", sdp(A[0], 4000, extra=extra, protocol="RTP/SAVP"))
    packets = [rtp(1, 0, b"Kowalski" * 20), rtp(2, 160, b"\x07\x80\2\0", 101)]
    packets.append(rtp(3, 999, b"\x0b\x80\2\0", 101))
    media = [(1, sender.protect(each), (A[0], 4000), (B[0], 4000)) for each in packets]
    first, *new = datagrams(anonymised(written([(0, offer, A, B), *media]))[0])
    key = base64.b64decode(re.search(rb"inline:(\S+)", first)[1])
    receiver = session(key, pylibsrtp.Policy.SSRC_ANY_INBOUND)
    clear = [receiver.unprotect(each)[12:] for each in new]
    assert key != KEY and clear == [b"\xd5" * 160, b"\x00\x80\2\0", b"\x0b\x80\2\0"]


@pytest.mark.parametrize(
    ("codec", "speech", "silence"),
    [
        ("opus/48000/2", b"\x78" + KEY, b"\xf8\xff\xfe"),
        ("EVS/16000", KEY + b"abc", b"\x0f"),  # 13.2 kbit/s; NO_DATA (TS 26.445 table A.4)
        ("G729/8000", KEY, bytes(30)),
        ("AMR-WB/16000", KEY, bytes(30)),
        ("telephone-event/8000", KEY, bytes(30)),
    ],
)
def test_no_codec_lets_its_payload_through(codec, speech, silence):
    offer = carrying("application/sdp", sdp(B[0], 4000, "96", f"a=rtpmap:96 {codec}\r\n"))
    early = (0, rtp(1, 0, speech, 96), (A[0], 4000), (B[0], 4000))
    assert datagrams(anonymised(written([early, (1, offer, B, A)]))[0])[0][12:] == silence


@pytest.mark.interop
def test_damage_anywhere_lets_no_secret_out_and_breaks_nothing():
    dice, damaged = random.Random(1), []
    whole = MESSAGES + [each.data for each in traffic_of(CAPTURES / "safety-alarm.pcapng")][:8]
    for message in whole * 2:
        place = dice.randrange(len(message))
        insert = dice.choice([b"", b'"', b"<", b">", b";", b",", b"=", b"\n", b"%", b"\xff", b":"])
        damaged.append(message[:place] + insert + message[place + dice.randrange(3) :])
    new, summary = anonymised(capture(*damaged))
    assert leaks(new, SECRETS) == []
    assert "a packet that could not be rewritten" not in summary.dropped


@pytest.mark.interop
def test_tshark_finds_no_new_malformed_packet(tmp_path):
    original, malformed = capture(*MESSAGES), []
    for file in (original, anonymised(original)[0]):
        (tmp_path / "file").write_bytes(file)
        rows = tshark(tmp_path / "file", "frame.time_epoch", where="_ws.malformed")
        malformed.append({int(float(time)) % 1000 for (time,) in rows})
    assert malformed[1] <= malformed[0]
