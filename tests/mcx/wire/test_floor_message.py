"""Floor control on the wire (TS 24.380 8). Expected bytes are worked out from the layout."""

import pytest

from iwf.mcx.wire.floor_message import Field, FloorMessage, Kind
from iwf.mcx.wire.floor_sdp import FloorParameters

EXAMPLES = {
    "80cc0004 00000001 4d435054 00020500 0d028000": FloorMessage(
        Kind.REQUEST, 1, {Field.PRIORITY: b"\x05\x00", Field.INDICATOR: b"\x80\x00"}
    ),
    "91cc0006 00000001 4d435054 0102001e 0e060000 00020000 00020500": FloorMessage(
        Kind.GRANTED,
        1,
        {Field.DURATION: b"\x00\x1e", Field.SSRC: b"\0\0\0\2\0\0", Field.PRIORITY: b"\x05\x00"},
        ack_wanted=True,
    ),
    "8acc0004 00000001 4d435054 0a020000 0c020100": FloorMessage(
        Kind.ACK, 1, {Field.SOURCE: b"\0\0", Field.MESSAGE_TYPE: b"\x01\x00"}
    ),
    "84cc0002 00000001 4d435054": FloorMessage(Kind.RELEASE, 1),
    # Seven octets of URI need three of padding.
    "82cc0006 00000001 4d435054 04077369 703a6140 62000000 08020007": FloorMessage(
        Kind.TAKEN, 1, {Field.GRANTED_PARTY: b"sip:a@b", Field.SEQUENCE_NUMBER: b"\0\7"}
    ),
    # From ID 192 on, the length has two octets.
    "85cc0004 00000001 4d435054 c00002ab cd000000": FloorMessage(Kind.IDLE, 1, {192: b"\xab\xcd"}),
}
RELEASE = "84cc0002 00000001 4d435054"


def parsed(text):
    return list(FloorMessage.parse_all(bytes.fromhex(text)))


@pytest.mark.parametrize(("text", "message"), EXAMPLES.items())
def test_messages_are_written_and_read_byte_for_byte(text, message):
    assert bytes(message) == bytes.fromhex(text)
    assert parsed(text) == [message]


@pytest.mark.parametrize(
    "other",
    [
        "80c90001 00000001",  # a receiver report
        "84cc0002 00000001 4d435043",  # MCPC
        "87cc0002 00000001 4d435054",  # a subtype that is not assigned
    ],
)
def test_other_packets_in_a_datagram_are_passed_over(other):
    assert parsed(f"{other} {RELEASE} {other}") == [FloorMessage(Kind.RELEASE, 1)]


def test_rtcp_padding_is_not_a_field():
    assert parsed("a4cc0003 00000001 4d435054 00000004") == [FloorMessage(Kind.RELEASE, 1)]


@pytest.mark.parametrize(
    "text",
    ["84", "84cc0003 00000001 4d435054", "44cc0002 00000001 4d435054"]
    + [f"82cc0003 00000001 4d435054 {field}" for field in ("04030000", "c0000200")],
)
def test_what_is_cut_short_is_refused(text):
    with pytest.raises(ValueError, match=r"not a whole|runs past"):
        parsed(text)


@pytest.mark.parametrize("separator", [";", ":", "; "])
def test_sdp_parameters_are_read_with_either_separator(separator):
    items = ["mc_queueing", "MC_priority=7", "mc_granted", "mc_ssrc=9", "mc_floor_ssrc=4294967295"]
    assert FloorParameters.parse(separator.join(items)) == FloorParameters(
        True, 7, True, False, 9, 2**32 - 1
    )


def test_sdp_parameters_out_of_range_say_nothing():
    assert FloorParameters.parse("mc_priority=256;mc_ssrc=4294967296;x") == FloorParameters()


def test_sdp_parameters_are_written():
    written = str(FloorParameters(True, 5, True, True))
    assert written == "mc_queueing;mc_priority=5;mc_granted;mc_implicit_request"
