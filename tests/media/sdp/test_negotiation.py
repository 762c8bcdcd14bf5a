"""Offers and answers, against SDP written by hand."""

import json
import random
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from iwf.base.side import Side
from iwf.media.sdp.negotiation import Direction, Negotiator, NotAcceptable, check_offer
from tests.media.rig import HOST, codec_set, sdp

CODECS = codec_set()
WITH_AMR = codec_set(["PCMA", "AMR"], ["AMR-WB", "AMR"])
AMR_WB = "a=rtpmap:104 AMR-WB/16000"
EVS = "a=rtpmap:110 EVS/16000"
FLOOR = "m=application 4002 udp MCPTT"


def negotiator(side=Side.FRMCS, codecs=CODECS):
    return Negotiator(codecs, side, HOST, 2000, 2002)


def answer_to(offer, ours=None, **options):
    ours = ours or negotiator()
    ours.receive_offer(offer)
    return lines(ours.create_answer(**options))


def lines(body):
    return body.decode().splitlines()


def streams(body):
    return [line for line in (body if isinstance(body, list) else lines(body)) if line[0] == "m"]


def origin(body):
    return tuple(map(int, re.search(rb"o=- (\d+) (\d+)", body).groups()))


def test_the_offer_to_gsmr():
    assert lines(negotiator(Side.GSMR).create_offer())[2:] == [
        "s=-",
        "c=IN IP4 127.0.0.1",
        "t=0 0",
        "m=audio 2000 RTP/AVP 8 0 13 96",
        "a=rtpmap:8 PCMA/8000",
        "a=rtpmap:0 PCMU/8000",
        "a=rtpmap:13 CN/8000",
        "a=rtpmap:96 telephone-event/8000",
        "a=fmtp:96 0-15",
        "a=ptime:20",
        "a=maxptime:200",
        "a=sendrecv",
    ]


def test_the_offer_to_frmcs_has_both_packings_events_at_each_rate_and_no_evs():
    offer = lines(negotiator().create_offer(floor="mc_queueing"))
    assert [line.split()[1] for line in offer if line.startswith("a=rtpmap")] == [
        "AMR-WB/16000",
        "AMR-WB/16000",
        "opus/48000/2",
        "telephone-event/16000",
        "telephone-event/48000",
    ]
    assert ["octet-align=1" in line for line in offer if "mode-change" in line] == [False, True]
    assert offer[offer.index(streams(offer)[0]) + 1] == "i=speech"
    assert offer[-2:] == ["m=application 2002 udp MCPTT", "a=fmtp:MCPTT mc_queueing"]


def test_the_answer_has_our_favourite_under_the_offers_number_and_the_matching_events():
    ours = negotiator()
    offer = sdp(
        "audio 4000 RTP/AVP 111 104 100 101",
        "a=rtpmap:111 OPUS/48000/2",
        "a=rtpmap:104 amr-wb/16000/1",
        "a=rtpmap:100 telephone-event/8000",
        "a=rtpmap:101 telephone-event/16000",
        "a=rtcp:4011 IN IP4 127.0.0.2",
    )
    assert streams(answer_to(offer, ours)) == ["m=audio 2000 RTP/AVP 104 101"]
    agreed = ours.agreement
    assert (agreed.codec, agreed.payload_type, agreed.event_type) == ("AMR-WB", 104, 101)
    assert (agreed.remote, agreed.remote_rtcp) == ((HOST, 4000), ("127.0.0.2", 4011))


def test_the_profile_sets_the_order():
    ours = negotiator(codecs=CODECS.tuned(Side.FRMCS, order=["opus"]))
    assert "a=rtpmap:96 opus/48000/2" in lines(ours.create_offer())


@pytest.mark.parametrize(
    ("fmtp", "aligned"), [("", False), ("octet-align=0", False), ("OCTET-ALIGN=1", True)]
)
def test_no_octet_align_means_bandwidth_efficient(fmtp, aligned):
    ours = negotiator()
    answer = answer_to(sdp("audio 4000 RTP/AVP 104", AMR_WB, f"a=fmtp:104 {fmtp}"), ours)
    assert ours.agreement.format.octet_align is aligned
    assert any("octet-align=1" in line for line in answer) is aligned


def test_an_offered_mode_set_is_returned_and_limits_what_we_send():
    ours = negotiator()
    answer = answer_to(sdp("audio 4000 RTP/AVP 104", AMR_WB, "a=fmtp:104 mode-set=0, 1"), ours)
    assert any("mode-set=0,1;" in line for line in answer)
    assert (ours.agreement.format.modes, ours.agreement.format.mode) == ((0, 1), 1)


@pytest.mark.parametrize("as_agreement", [False, True])
def test_a_mode_set_that_only_the_answer_has_is_passed_back_to_the_caller(as_agreement):
    codecs = codec_set(["AMR-WB"], ["AMR-WB"])
    caller, callee = negotiator(Side.GSMR, codecs), negotiator(Side.FRMCS, codecs)
    caller.receive_offer(sdp("audio 4000 RTP/AVP 104", AMR_WB))
    assert b"mode-set" not in callee.create_offer(like=caller)
    callee.receive_answer(
        sdp("audio 5000 RTP/AVP 96", "a=rtpmap:96 AMR-WB/16000", "a=fmtp:96 mode-set=0,1")
    )
    assert b"mode-set=0,1" in caller.create_answer(
        like=callee.agreement if as_agreement else callee
    )
    assert caller.agreement.format.modes == callee.agreement.format.modes == (0, 1)


def test_a_codec_that_both_legs_have_is_preferred():
    caller, callee = negotiator(Side.GSMR, WITH_AMR), negotiator(Side.FRMCS, WITH_AMR)
    caller.receive_offer(
        sdp("audio 4000 RTP/AVP 8 99", "a=rtpmap:99 AMR/8000", "a=fmtp:99 mode-set=7")
    )
    offer = lines(callee.create_offer(like=caller))
    assert next(line for line in offer if "rtpmap" in line) == "a=rtpmap:96 AMR/8000"
    assert any(line.startswith("a=fmtp:96 mode-set=7") for line in offer)
    callee.receive_answer(sdp("audio 5000 RTP/AVP 96", "a=rtpmap:96 AMR/8000"))
    assert streams(caller.create_answer(like=callee)) == ["m=audio 2000 RTP/AVP 99"]


@pytest.mark.parametrize(
    ("offer", "code", "text"),
    [
        (
            sdp("audio 4000 RTP/AVP 18 3"),
            305,
            "No common codec: the offer has G729, GSM; we have AMR-WB",
        ),
        (sdp("audio 4000 RTP/AVP 104", AMR_WB, "a=fmtp:104 crc=1"), 305, "crc is not supported"),
        (sdp("audio 4000 RTP/AVP 104", AMR_WB, "a=fmtp:104 mode-set=9"), 305, "mode-set=9"),
        (sdp("audio 4000 RTP/AVP 104", AMR_WB + "/2"), 305, "one channel"),
        (sdp("audio 4000 RTP/AVP 104", "a=rtpmap:104 AMR-WB/8000"), 305, "16000, not 8000"),
        (sdp("audio 4000 RTP/AVP 110", EVS, "a=fmtp:110 evs-mode-switch=0"), 305, "no EVS library"),
        (sdp("video 4000 RTP/AVP 31"), 304, "m=audio"),
        (sdp("audio 0 RTP/AVP 104", AMR_WB), 304, "m=audio"),
        (sdp("audio 4000 RTP/SAVP 104", AMR_WB), 302, "SRTP is not enabled"),
        (sdp("audio 4000 UDP/TLS/RTP/SAVPF 104", AMR_WB), 302, "UDP/TLS"),
        (sdp("audio 4000 RTP/SAVP 104", AMR_WB, "a=key-mgmt:mikey AQID"), 306, "MIKEY-SAKKE"),
        (sdp("audio 4000 RTP/AVP 104", AMR_WB, address="::1"), 301, "IPv4"),
        (sdp("audio 4000 RTP/AVP 104", AMR_WB, address="mgw.example"), 301, "mgw.example"),
        (sdp("audio 4000 RTP/AVP 104", AMR_WB, address="239.1.1.1"), 330, "Multicast"),
        (b"hello", 399, "v=0"),
    ],
)
def test_a_refusal_says_why(offer, code, text):
    with pytest.raises(NotAcceptable, match=text) as refusal:
        check_offer(CODECS, Side.FRMCS, offer)
    assert refusal.value.warn_code == code


@pytest.mark.parametrize("fmtp", ["evs-mode-switch=1;br=13.2", "br=9.6-24.4;bw=swb"])
def test_without_a_library_evs_is_taken_in_io_mode_where_the_offer_allows_it(fmtp):
    ours = negotiator()
    answer = answer_to(sdp("audio 4000 RTP/AVP 110", EVS, f"a=fmtp:110 {fmtp}"), ours)
    assert any("evs-mode-switch=1" in line for line in answer)
    assert ours.agreement.format.io_mode


@pytest.mark.parametrize("fmtp", ["evs-mode-switch=0", "br=13.2"])
def test_without_a_library_amr_wb_is_the_fallback_from_evs_primary(fmtp):
    ours = negotiator(codecs=CODECS.tuned(Side.FRMCS, order=["EVS"]))
    offer = sdp("audio 4000 RTP/AVP 110 104", EVS, f"a=fmtp:110 {fmtp}", AMR_WB)
    assert streams(answer_to(offer, ours)) == ["m=audio 2000 RTP/AVP 104"]


@pytest.mark.parametrize(
    ("media", "attributes", "ptime"),
    [
        ("8", [], 20),
        ("8", ["a=ptime:30"], 30),
        ("8", ["a=ptime:120"], 60),
        ("8", ["a=ptime:40.0", "a=maxptime:20"], 20),
        ("8", ["a=ptime:0"], 20),
        ("99", ["a=rtpmap:99 AMR/8000", "a=ptime:50"], 40),
        ("99", ["a=rtpmap:99 AMR/8000", "a=ptime:10"], 20),
    ],
)
def test_packet_time(media, attributes, ptime):
    ours = negotiator(Side.GSMR, WITH_AMR)
    answer_to(sdp(f"audio 4000 RTP/AVP {media}", *attributes), ours)
    assert ours.agreement.ptime == ptime


@pytest.mark.parametrize(
    ("attribute", "address", "answered", "holds", "sends"),
    [
        ("sendrecv", HOST, "sendrecv", False, True),
        ("sendonly", HOST, "recvonly", True, False),
        ("recvonly", HOST, "sendonly", False, True),
        ("inactive", HOST, "inactive", True, False),
        ("sendrecv", "0.0.0.0", "sendrecv", True, False),
    ],
)
def test_hold(attribute, address, answered, holds, sends):
    ours = negotiator(Side.GSMR)
    answer = answer_to(sdp("audio 4000 RTP/AVP 8", f"a={attribute}", address=address), ours)
    assert (answer[-1], ours.remote_holds, ours.agreement.sends) == (f"a={answered}", holds, sends)


def test_our_own_hold_outlasts_the_peers_offer():
    offer = sdp("audio 4000 RTP/AVP 8")
    assert answer_to(offer, negotiator(Side.GSMR), direction=Direction.SENDONLY)[-1] == "a=sendonly"


def test_the_version_rises_only_with_a_change():
    ours = negotiator(Side.GSMR)
    first = ours.create_offer()
    ours.receive_answer(sdp("audio 4000 RTP/AVP 8"))
    assert ours.create_offer() == first
    ours.rollback()
    session, version = origin(first)
    assert origin(ours.create_offer(direction=Direction.SENDONLY)) == (session, version + 1)


def test_each_fork_may_answer_differently():
    ours = negotiator(Side.GSMR)
    ours.create_offer()
    ours.receive_answer(sdp("audio 4000 RTP/AVP 8"))
    ours.receive_answer(sdp("audio 5000 RTP/AVP 0 8"))
    assert (ours.agreement.codec, ours.agreement.remote) == ("PCMU", (HOST, 5000))
    assert dict(ours.agreement.incoming).keys() == {0, 8}


def test_an_answer_with_numbers_of_its_own_is_sent_to_under_those():
    ours = negotiator()
    ours.create_offer()
    ours.receive_answer(sdp("audio 4000 RTP/AVP 104", AMR_WB, "a=fmtp:104 octet-align=1"))
    assert ours.agreement.payload_type == 104
    assert dict(ours.agreement.incoming).keys() == {97, 104}


def test_a_refused_offer_or_answer_changes_nothing():
    ours = negotiator(Side.GSMR)
    answer_to(sdp("audio 4000 RTP/AVP 8"), ours)
    agreed = ours.agreement
    with pytest.raises(NotAcceptable):
        ours.receive_offer(sdp("audio 5000 RTP/AVP 18", "a=sendonly"))
    ours.create_offer()
    with pytest.raises(NotAcceptable, match="the answer has G729"):
        ours.receive_answer(sdp("audio 5000 RTP/AVP 18", "a=sendonly"))
    assert ours.agreement is agreed
    assert not ours.remote_holds


@pytest.mark.parametrize(
    ("extra", "text"),
    [
        ([], None),
        ([FLOOR], ""),
        ([FLOOR, "a=fmtp:MCPTT mc_granted"], "mc_granted"),
        ([FLOOR.replace("4002", "0")], None),
    ],
)
def test_the_peers_floor_parameters(extra, text):
    ours = negotiator()
    ours.receive_offer(sdp("audio 4000 RTP/AVP 104", AMR_WB, *extra))
    assert ours.remote_floor == text
    ours.create_answer(floor="")
    assert ours.agreement.remote_floor == (None if text is None else (HOST, 4002))


def test_lines_that_we_refuse_keep_their_places():
    ours = negotiator()
    offer = sdp("video 3000 RTP/AVP 31", FLOOR, "m=audio 4000 RTP/AVP 104", AMR_WB)
    refused = ["m=video 0 RTP/AVP 31", "m=application 0 udp MCPTT"]
    assert streams(answer_to(offer, ours)) == [*refused, "m=audio 2000 RTP/AVP 104"]
    assert ours.agreement.remote_floor is None
    again = streams(ours.create_offer())
    assert again[:2] == refused
    assert again[2].startswith("m=audio 2000 RTP/AVP 104 ")


def test_a_restored_session_goes_on_with_new_ports():
    codecs = codec_set(srtp="required")
    peer, before = negotiator(codecs=codecs), negotiator(codecs=codecs)
    before.receive_offer(peer.create_offer(floor=""))
    answer = before.create_answer(floor="")
    stored = json.dumps(before.snapshot())
    assert re.search(rb"inline:(\S+)", answer)[1].decode() not in stored

    after = Negotiator(codecs, Side.FRMCS, HOST, 6000, 6002)
    after.restore(json.loads(stored))
    offer = after.create_offer(floor="")
    assert origin(offer) == (origin(answer)[0], origin(answer)[1] + 1)
    assert [line.split()[:4] for line in streams(offer)] == [
        ["m=audio", "6000", "RTP/SAVP", "96"],
        ["m=application", "6002", "udp", "MCPTT"],
    ]
    assert {line for line in lines(answer) if "rtpmap" in line} <= set(lines(offer))
    peer.receive_offer(offer)
    after.receive_answer(peer.create_answer(floor=""))
    assert after.agreement.keys.send != before.agreement.keys.send


@pytest.mark.parametrize("snapshot", [{}, {"version": 2}, {"version": 1, "origin": 3}])
def test_a_damaged_snapshot_is_refused(snapshot):
    with pytest.raises(ValueError, match="not a snapshot"):
        negotiator().restore(snapshot)


def test_a_seed_fixes_the_offer():
    def offer():
        random.seed(4)
        return negotiator().create_offer()

    assert offer() == offer()


RICH = sdp(
    "audio 4000 RTP/AVP 110 104 111 101",
    EVS,
    "a=fmtp:110 br=5.9-24.4;bw=nb-swb;evs-mode-switch=1;mode-set=0,2;cmr=1",
    AMR_WB,
    "a=fmtp:104 mode-set=0,1,2;octet-align=1",
    "a=rtpmap:111 opus/48000/2",
    "a=fmtp:111 maxaveragebitrate=9000",
    "a=rtpmap:101 telephone-event/16000",
    "a=ptime:40",
    "a=rtcp:4001",
    FLOOR,
)
TOKENS = re.split(rb"([ =:;,/\r\n-])", RICH)
JUNK = [b"", b"0", b"-1", b"65535", b"9" * 5000, "\u0663\u00b2".encode(), b"\r\n", b'"\\', b"::"]


@settings(max_examples=400)
@given(st.dictionaries(st.integers(0, len(TOKENS) - 1), st.sampled_from(JUNK), max_size=3))
def test_any_offer_is_answered_or_refused(changes):
    offer = b"".join(changes.get(index, token) for index, token in enumerate(TOKENS))
    ours = negotiator(codecs=CODECS.tuned(Side.FRMCS, order=["EVS"]))
    try:
        ours.receive_offer(offer)
    except NotAcceptable as refusal:
        assert refusal.text.isascii() and refusal.text.isprintable()
    else:
        assert b"m=audio 2000 " in ours.create_answer(floor="")
        assert ours.agreement.event_rate > 0


def test_the_answer_has_the_offers_time():
    offer = sdp("audio 4000 RTP/AVP 104", AMR_WB).replace(b"t=0 0", b"t=3034423619 0")
    assert "t=3034423619 0" in answer_to(offer)


@pytest.mark.parametrize("restarted", [False, True])
def test_a_number_that_the_peer_gave_to_a_codec_is_never_given_to_another(restarted):
    ours = negotiator()
    declined = ["a=rtpmap:96 G7221/16000", "a=rtpmap:97 speex/16000"]
    answer_to(sdp("audio 4000 RTP/AVP 96 97 104", AMR_WB, *declined), ours)
    if restarted:
        snapshot, ours = json.loads(json.dumps(ours.snapshot())), negotiator()
        ours.restore(snapshot)
    numbers = streams(ours.create_offer())[0].split()[3:]
    assert len(numbers) == 5 and not {"96", "97"} & set(numbers)


def test_the_parameters_of_the_packing_are_answered_as_they_were_offered():
    fmtp = "a=fmtp:104 octet-align=0;crc=0;robust-sorting=0"
    answer = answer_to(sdp("audio 4000 RTP/AVP 104", AMR_WB, fmtp))
    assert any(line.startswith(f"{fmtp};") for line in answer)


@pytest.mark.parametrize("capability", [1, 2])
def test_the_other_legs_limits_on_mode_changes_are_asked_of_a_peer_that_is_capable(capability):
    far = negotiator()
    limits = "mode-change-period=2;mode-change-neighbor=1"
    answer_to(sdp("audio 4000 RTP/AVP 104", AMR_WB, f"a=fmtp:104 {limits}"), far)
    offer = sdp("audio 4000 RTP/AVP 104", AMR_WB, f"a=fmtp:104 mode-change-capability={capability}")
    answer = " ".join(answer_to(offer, like=far))
    assert "mode-change-neighbor=1" in answer
    assert ("mode-change-period=2" in answer) is (capability == 2)
