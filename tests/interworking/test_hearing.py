"""Whatever keeps speech from crossing is named within 2 s, and nothing else is."""

import pytest

from iwf.lab.speech import synthetic
from iwf.server.observe.records import call_record, call_so_far
from tests.interworking.rig import CONTROLLER, DESK, DRIVERS, WEST, WORDS, YARD

LONG = synthetic(1.0) * 4


def live(lab):
    (call,) = lab.core.calls.values()
    return call_so_far(call.record)


def standing(lab):
    return [(f["area"], f["why"]) for f in live(lab)["faults"] if f["until"] is None]


def ended(lab):
    lab.hang_up()
    lab.wait(6)
    return call_record(lab.records[0])


def figures(record):
    return {(s["from"], s["area"]): (s["in_s"], s["out_s"]) for s in record["speech"]}


def send_as(lab, leg, payload_type, host=None):
    """Three seconds of RTP to the leg's far end: from its own port, or from another host."""
    place, target = (host or "127.0.0.1", leg.terminal.port), leg.negotiator.agreement.remote
    leg.terminal.close()
    socket = lab.network.bind(place, lambda data, source: None)
    for number in range(150):
        packet = bytes([0x80, payload_type, 0, number]) + (160 * number).to_bytes(4) + b"ssrc"
        lab.clock.call_later(number / 50, lambda p=packet: socket.send(p + b"\x2a" * 160, target))


def private_call(lab):
    call = lab.gsmr.call(DESK)
    lab.wait(3)
    assert call.up
    return call, lab.frmcs.incoming[0]


def test_speech_both_ways_is_counted_and_is_no_fault(lab, rec):
    group, vgcs = rec
    vgcs.say(LONG)
    lab.wait(7)
    group.say(WORDS)
    lab.wait(4)
    record = ended(lab)
    assert (record["outcome"], record["heard"], record["faults"]) == ("completed", True, [])
    assert record["area_names"] == ["West-Junction"]
    (a, b), (c, d) = figures(record).values()
    assert 2.5 < a == b <= 4.1 and 0.6 < c == d <= 1.1


def test_a_rec_in_which_nobody_spoke_is_no_fault(lab, rec):
    rec[1].say(bytes([40, 0, 216, 255]) * 20_000)  # an idle line's noise
    lab.wait(8)
    record = ended(lab)
    assert (record["outcome"], record["heard"], record["speech"]) == ("completed", None, [])


@pytest.mark.parametrize(
    ("switch", "why"), [("denies", "denied with cause 5"), ("deaf", "answered")]
)
def test_speech_without_the_floor(lab, rec, switch, why):
    group, vgcs = rec
    setattr(group.floor, switch, True)
    vgcs.say(LONG)
    lab.wait(2)
    assert [why in text for _, text in standing(lab)] == [True]
    assert live(lab)["heard"] is False
    lab.wait(3)
    record = ended(lab)
    assert (record["outcome"], record["heard"]) == ("unheard", False)
    assert why in record["cause"]["text"] and "West-Junction" in record["cause"]["text"]
    assert figures(record)["gsmr", "West-Junction"][1] == 0


@pytest.mark.parametrize(("delay", "faults"), [(1.0, 0), (2.5, 1)])
def test_a_wait_for_the_floor_loses_nothing_and_only_a_long_one_is_named(lab, rec, delay, faults):
    group, vgcs = rec
    group.floor.grant_delay = delay
    vgcs.say(LONG)
    lab.wait(9)
    assert standing(lab) == []
    record = ended(lab)
    assert (record["outcome"], record["heard"], len(record["faults"])) == (
        "completed",
        True,
        faults,
    )


def test_speech_that_still_waits_at_the_end_is_lost(lab, rec):
    group, vgcs = rec
    group.floor.grant_delay = 1.3
    vgcs.say(WORDS)
    lab.wait(1.1)
    record = ended(lab)
    assert record["outcome"] == "unheard" and "floor" in record["faults"][0]["why"]


@pytest.mark.parametrize("speaks", [False, True])
def test_an_area_that_is_refused_throughout(lab, speaks):
    lab.gsmr.barred[YARD] = 403
    group = lab.frmcs.raise_rec("West-Junction", "West-Yard")
    lab.wait(2)
    ((area, why),) = standing(lab)
    assert area == lab.core.context.rules.mapper.area_name(lab.gsmr.mapper.group_call(YARD))
    assert "Q.850 21" in why
    if speaks:
        group.say(WORDS)
    lab.wait(3)
    record = ended(lab)
    assert (record["outcome"], record["heard"]) == ("unheard", False if speaks else None)
    assert record["cause"]["text"].startswith(f"{area}: the area has not been reached (Q.850 21")
    if speaks:
        assert [out > 0 for _, out in figures(record).values()].count(True) == 1


def test_a_leg_that_is_repaired_is_named_and_the_rec_is_completed(lab, rec):
    lab.gsmr.barred[WEST] = 503
    rec[1].dispatchers[0].hang_up(("Reason", "Q.850;cause=41"))
    lab.wait(2)
    assert "the leg to the area is lost" in standing(lab)[0][1]
    lab.gsmr.barred.clear()
    lab.wait(10)
    assert standing(lab) == []
    assert ended(lab)["outcome"] == "completed"


def test_a_rec_whose_legs_both_stay_lost_is_dropped_and_says_so(lab, rec):
    lab.gsmr.barred[WEST], lab.frmcs.refuse_calls = 503, 503
    for leg in (*rec[0].members, *rec[1].dispatchers):
        leg.hang_up(("Reason", "Q.850;cause=41"))
    lab.wait(700)
    record = call_record(lab.records[0])
    assert record["outcome"] == "dropped" and record["cause"]["text"].count("is lost") == 2


def test_a_rec_that_both_networks_forget_is_not_completed(lab, rec):
    group, vgcs = rec
    group.vanish()
    vgcs.dispatchers[0].vanish()
    vgcs.over = True
    lab.wait(600)
    assert call_record(lab.records[0])["outcome"] in ("dropped", "unheard")


def test_a_hold_in_a_rec_is_named_before_anybody_speaks(lab, rec):
    group, vgcs = rec
    for leg, side in ((vgcs.dispatchers[0], "GSM-R"), (group.members[0], "FRMCS")):
        leg.hold(True)
        lab.wait(2)
        assert [why for _, why in standing(lab)] == [f"{side} has put the call on hold"]
        if side == "GSM-R":
            group.say(WORDS)
        lab.wait(3)
        leg.hold(False)
        lab.wait(2)
        assert standing(lab) == []
    record = ended(lab)
    assert record["outcome"] == "unheard" and "GSM-R has put" in record["cause"]["text"]


@pytest.mark.parametrize("kind", ["rec", "private"])
@pytest.mark.parametrize(
    ("payload_type", "host", "why"),
    [(8, "127.0.0.9", "comes from 127.0.0.9"), (18, None, "payload type 18")],
)
def test_packets_that_are_dropped(lab, kind, payload_type, host, why):
    if kind == "rec":
        vgcs = lab.gsmr.raise_group(WEST)
        lab.wait(3)
    send_as(lab, vgcs.dispatchers[0] if kind == "rec" else private_call(lab)[0], payload_type, host)
    lab.wait(2)
    assert [why in text for _, text in standing(lab)] == [True]
    lab.wait(4)
    assert standing(lab) == []
    record = ended(lab)
    assert (record["outcome"], record["heard"]) == ("unheard", False)
    assert why in record["cause"]["text"]


def test_a_stranger_beside_a_peer_that_is_heard_is_no_fault(lab):
    call, _ = private_call(lab)
    stranger = lab.network.bind(("127.0.0.9", 4000), lambda data, source: None)
    call.terminal.say(LONG)
    for _ in range(150):
        stranger.send(b"\x80\x08" + bytes(170), call.negotiator.agreement.remote)
        lab.wait(0.02)
    record = ended(lab)
    assert (record["outcome"], record["heard"], record["faults"]) == ("completed", True, [])


@pytest.mark.parametrize("codec", ["PCMA", "AMR-WB"])
def test_a_private_call_is_measured_transcoded_or_not_and_a_hold_is_no_fault(make_lab, codec):
    lab = make_lab(gsmr={"codecs": [codec]})
    ends = private_call(lab)
    assert live(lab)["heard"] is None
    for end in ends:
        end.terminal.say(LONG)
    lab.wait(5)
    ends[0].hold(True)
    lab.wait(1)
    ends[1].terminal.say(WORDS)
    lab.wait(3)
    record = ended(lab)
    assert (record["outcome"], record["heard"], record["faults"]) == ("completed", True, [])
    assert [1.5 < came == went < 4.3 for came, went in figures(record).values()] == [True, True]


def test_an_ad_hoc_call_to_one_user_needs_the_floor_too(lab):
    group = lab.frmcs.new_group('FRMCS_CallType="FRMCS_CT_DRIVER_CONTROLLER"')
    group.invite(CONTROLLER)
    lab.wait(4)
    group.floor.denies = True
    lab.gsmr.incoming[0].terminal.say(LONG)
    lab.wait(2)
    assert standing(lab) == [(None, "the floor was denied with cause 5")]
    assert ended(lab)["outcome"] == "unheard"


def test_a_group_call_that_rings_is_no_fault(lab):
    lab.switches.frmcs.answer_delay = 4
    lab.gsmr.raise_group(DRIVERS, level=3)
    lab.wait(6)
    record = ended(lab)
    assert (record["outcome"], record["faults"]) == ("completed", [])


@pytest.mark.parametrize("lasts", [0.5, 5])
def test_a_rec_that_frmcs_refuses_has_its_cause(lab, lasts):
    lab.frmcs.refuse_calls = 403
    lab.gsmr.raise_group(WEST)
    lab.wait(lasts)
    record = ended(lab)
    assert (record["outcome"], record["cause"]["q850"]) == ("failed", 21)
    assert "Q.850 21" in record["cause"]["text"] and "refused" in record["cause"]["text"]
