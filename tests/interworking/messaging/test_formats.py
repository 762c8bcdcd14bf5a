"""Any text through every format and back, any bytes into every reader, and tshark on our SMS."""

import json
import subprocess
from contextlib import suppress

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from iwf.gsmr.text import alphabet, rp, tpdu
from iwf.gsmr.text.cpim import Cpim
from iwf.gsmr.text.imdn import Imdn
from iwf.mcx.wire import sds
from iwf.sip.errors import RequestError, SipSyntaxError
from tests.interworking.messaging.world import SMS, World, ucs2_part
from tests.support import judge

FORMATS = [("text", None), ("cpim", None), ("sms", None), ("sms", {"pdu": "deliver"})]
DEFAULT_ALPHABET = (
    "@£$¥èéùìòÇ\nØø\rÅåΔ_ΦΓΛΩΠΨΣΘΞÆæßÉ !\"#¤%&'()*+,-./0123456789:;<=>?"
    "¡ABCDEFGHIJKLMNOPQRSTUVWXYZÄÖÑÜ§¿abcdefghijklmnopqrstuvwxyzäöñüà"
)
GSM = DEFAULT_ALPHABET + "\f^{}\\[~]|€"
texts = st.builds(
    str.__mul__,
    st.text(min_size=1, max_size=100) | st.text(GSM, min_size=1, max_size=100),
    st.integers(1, 10),
)


def written(world, text, options=""):
    if world.settings["gsmr"]["message_format"] == "sms":
        world.acknowledge_sms()
    assert world.sds(text, options, wait=2)().status == 200
    return list(world.gateway.requests)


@pytest.mark.parametrize(("message_format", "sms"), FORMATS)
@settings(max_examples=40)
@given(texts)
@example("Grüße, Ελλάδα\r\nligne 2\n\r🚆 " * 37)
@example("🚆" * 1000)
@example("€" * 1000)
@example("a" * 152 + "€" + "@" * 7)
@example("\r\n\r\nFrom: <x>\r\n--iwf-boundary--\r\n\r\n")
@example("\ufeff\x00\x1b\uffff")
def test_a_text_comes_back_unchanged(message_format, sms, text):
    world = World(message_format, sms)
    for message in reversed(written(world, text)):
        world.im(message.body, message["Content-Type"], wait=0.01)
    assert [message.text for message in world.server.requests] == [text]


@pytest.mark.parametrize(
    ("text", "lengths"),
    [
        ("a" * 160, [160]),
        ("a" * 161, [153, 8]),
        ("a" * 152 + "€" * 5, [152, 10]),
        ("α" * 70, [140]),
        ("α" * 71, [134, 8]),
        ("🚆" * 36, [132, 12]),
    ],
)
def test_parts_are_full_but_split_no_character(text, lengths):
    assert list(map(len, alphabet.split(text)[1])) == lengths


def test_the_longest_text_fits_an_sms():
    assert len(alphabet.split("🚆" * 8000)[1]) <= 255


def test_a_time_stamp_is_read_with_its_zone():
    assert tpdu.read_time(bytes.fromhex("62101010000040")) == 0x6955B900
    assert tpdu.read_time(bytes.fromhex("5221139100000a")) == 0x6955B900
    assert tpdu.read_time(bytes(7)) is None


def damaged(data):
    edits = st.lists(st.tuples(st.integers(0, len(data) - 1), st.binary(max_size=2)), max_size=4)

    def apply(changes):
        result = data
        for position, new in changes:
            result = result[:position] + new + result[position + 1 :]
        return result

    return edits.map(apply)


@settings(max_examples=150)
@given(st.data())
def test_no_damage_is_a_fault_of_ours(data):
    world = World()
    cpim = (
        b"From: <im:a@x>\r\nNS: i <urn:ietf:params:imdn>\r\ni.Message-ID: 1\r\nDateTime: 2026-01-01"
        b"T00:00:00Z\r\ni.Disposition-Notification: display\r\n\r\n"
        b"Content-Type: text/plain\r\n\r\nHi"
    )
    world.im(data.draw(damaged(cpim)), "message/cpim")
    for sms in (
        ucs2_part("Hi", 1, 1, first=0x61),
        "0101039134210011040491341100006210100000000002c834",
    ):
        world.im(data.draw(damaged(bytes.fromhex(sms))), SMS, to="sip:smsc@x", sender="tel:+4312")
    world.sds(options=data.draw(st.binary(max_size=4)).hex())
    world.sds(payload=data.draw(damaged(bytes.fromhex("03 01 78 0003 01 4869"))))
    for message in list(world.server.requests):
        world.notify(message, 4)
    assert all(record.status < 500 for record in world.records)


@given(st.binary(max_size=60))
def test_a_reader_refuses_what_it_cannot_read(data):
    readers = [rp.parse, Cpim.parse, Imdn.parse, sds.parse_signalling, sds.read_text]
    for read in (*readers, lambda data: tpdu.parse(data, to_mobile=True)):
        with suppress(SipSyntaxError, RequestError):
            assert read(data) is not None


def dissect(messages, directory, *fields):
    """What tshark finds in whole SIP messages."""
    dump = "".join(f"000000 {message.data.hex(' ')}\n" for message in messages)
    capture = directory / "sms.pcap"
    command = [judge("text2pcap"), "-q", "-u", "5060,5060", "-", capture]
    subprocess.run(command, input=dump, text=True, check=True, capture_output=True)
    wanted = [word for field in (*fields, "_ws.malformed") for word in ("-e", field)]
    command = [
        judge("tshark"),
        "-r",
        capture,
        "-o",
        "gsm_sms.reassemble:FALSE",
        "-T",
        "json",
        *wanted,
    ]
    packets = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
    layers = [packet["_source"]["layers"] for packet in packets]
    assert not any("_ws.malformed" in layer for layer in layers)
    return [tuple(layer.get(field, [None])[0] for field in fields) for layer in layers]


def test_tshark_reads_our_texts(tmp_path):
    cases = [
        (pdu, text, written(World("sms", {"pdu": pdu, "service_centre": "+43177000"}), text))
        for pdu in ("submit", "deliver")
        for text in (GSM, GSM * 3, "Grüße aus Ελλάδα 🚆", "Ελλάδα 🚆\n" * 30)
    ]
    fields = "sms_text", "udh.mm.msg_part", "udh.mm.msg_parts", "tp-da", "tp-oa"
    messages = [message for _, _, parts in cases for message in parts]
    rows = dissect(
        messages, tmp_path, *(f"gsm_sms.{f}" for f in fields), "gsm_a.dtap.cld_party_bcd_num"
    )
    for pdu, text, parts in cases:
        found, rows = rows[: len(parts)], rows[len(parts) :]
        assert "".join(row[0] for row in found) == text
        parties = ("4317712345", None) if pdu == "submit" else (None, "4318820001")
        assert {row[3:] for row in found} == {(*parties, "43177000")}
        if len(parts) > 1:
            assert [row[1:3] for row in found] == [
                (str(n + 1), str(len(parts))) for n in range(len(parts))
            ]


def test_tshark_reads_our_acknowledgements_and_status_reports(world, tmp_path):
    world.sms("0101 03913421 00 11 04 04913411 0000 62101000000000 02 c834")
    world.sms(ucs2_part("Hi", 1, 1, first=0x61, mr=42))
    world.notify(world.server.requests[1], 2), world.notify(world.server.requests[1], 1)
    fields = "tp-mti", "tp-mr", "tp-ra", "dis_field.st_error", "scts.year"
    rows = dissect(
        world.gateway.requests, tmp_path, "gsm_a.rp.msg_type", *(f"gsm_sms.{f}" for f in fields)
    )
    assert rows == [
        ("0x02", "0", None, None, None, None),
        ("0x03", "1", None, None, None, "26"),
        ("0x01", "2", "42", "4318820001", "0", "26"),
    ]
