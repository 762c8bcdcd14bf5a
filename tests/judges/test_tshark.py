"""tshark reads our floor messages, digits and user-to-user data, from calls on a virtual clock."""

import itertools
import subprocess

import pytest

from iwf.lab.frmcs import criteria_for
from iwf.lab.gsmr import pfn
from tests.interworking.rig import CONTROLLER, GCREP, MGCF, MULTITRAIN, WEST, WORDS, Rig
from tests.judges.tshark import Capture
from tests.support import judge

EPOCH = 1_800_000_000
REQUEST, RELEASE, QUEUE_POSITION_REQUEST, ACK = "0", "4", "8", "10"  # TS 24.380 8.2.2


def sent_by_iwf(lab, directory):
    """With all of the SIP, from which tshark learns what each port carries."""
    first, last = map(int, lab.site.config.settings.media.ports.split("-"))
    packets = [
        (EPOCH + time, data, source, destination)
        for time, data, source, destination in lab.packets
        if first <= source[1] <= last or b"SIP/2.0" in data
    ]
    return Capture.of(directory, packets)


def test_every_floor_message_that_we_send(tmp_path):
    lab = Rig()
    rec = lab.gsmr.raise_group(WEST, headers=[pfn("04321234501")])
    lab.wait(3)
    floor = lab.frmcs.groups[-1].floor
    floor.take("sip:desk.1@mcx.rail.example")
    rec.say(WORDS * 6)  # long enough in the queue to ask for its position
    lab.wait(5)
    floor.release("sip:desk.1@mcx.rail.example")
    lab.wait(10)
    # A single GSM-R user in an ad hoc call talks under their own name.
    lab.frmcs.new_group(criteria_for(MULTITRAIN, "West-Yard")).invite(CONTROLLER)
    lab.wait(1)
    lab.gsmr.incoming[-1].terminal.say(WORDS)
    lab.wait(0.5)

    fields = {
        "subtype": "rtcp.app.subtype",
        "priority": "rtcp.app_data.mcptt.priority",
        "user": "rtcp.app_data.mcptt.user_id",
        "alias": "rtcp.mcptt.func_alias",
        "indicator": "rtcp.app_data.mcptt.floor_ind",
        "source": "rtcp.app_data.mcptt.source",
        "acknowledges": "rtcp.app_data.mcptt.msg_type",
        "complaint": "_ws.expert.message",
        "length is right": "rtcp.length_check",
    }
    rows = sent_by_iwf(lab, tmp_path).rows('rtcp.app.name == "MCPT"', *fields.values())
    seen = [{name: row[field] for name, field in fields.items() if row[field]} for row in rows]
    assert {message.pop("length is right") for message in seen} <= {"1", "True"}
    normal_and_queueing = str(0x8000 | 0x0400)
    request = {"subtype": REQUEST, "priority": "5", "indicator": normal_and_queueing}
    expected = [
        {**request, "user": GCREP},
        {**request, "user": CONTROLLER, "priority": "15"},  # a dispatcher pre-empts
        {"subtype": RELEASE, "user": GCREP, "indicator": normal_and_queueing},
        {"subtype": RELEASE, "indicator": normal_and_queueing},  # granted, but nobody spoke
        {"subtype": QUEUE_POSITION_REQUEST, "user": GCREP},
        {"subtype": ACK, "source": "0", "acknowledges": "1"},
    ]
    assert [message for message in seen if message not in expected] == []
    assert [message for message in expected if message not in seen] == []


def test_dispatcher_digits_have_eirene_timing(tmp_path):
    lab = Rig()
    rec = lab.frmcs.raise_rec("West-Junction")
    lab.wait(2)
    rec.say(WORDS)
    lab.wait(4)
    # The simulated network would clear the call as soon as the last tone begins.
    lab.gsmr.group_calls[-1].dispatchers[0].terminal.on_digit = lambda digit: None
    rec.end()
    lab.wait(2)

    tones = sent_by_iwf(lab, tmp_path).tones()
    assert "".join(tone.digit for tone in tones) == "#**" + "###" + "#**" + "***"
    # EIRENE SRS 3.8: a tone lasts 70 +- 5 ms, and a gap at least 65 ms. A unit is 1/8 ms.
    assert all(65 * 8 <= tone.duration <= 75 * 8 for tone in tones)
    assert all(tone.end_packets == 3 for tone in tones)  # RFC 4733 2.5.1.4
    for tone, following in itertools.pairwise(tones):
        assert (following.timestamp - tone.timestamp) % 2**32 - tone.duration >= 65 * 8
        # A gateway that goes by arrival, not by timestamp, must find the gap too.
        assert following.began - tone.ended >= 0.065
    (bye, _), *_ = lab.timed(MGCF, "BYE")
    assert tones[-1].ended < EPOCH + bye


@pytest.mark.parametrize(
    ("alias", "number"),
    [
        ("sip:311.Leading%20driver@0081", "04320031101"),
        ("sip:123456.Chief%20conductor@2185", "041212345610"),
    ],
)
def test_functional_number_in_user_to_user(tmp_path, alias, number):
    lab = Rig()
    lab.frmcs.call(CONTROLLER, alias=alias)
    lab.frmcs.raise_rec("West-Junction", alias=alias)
    lab.wait(1)
    ours = f'sip.Method == "INVITE" && udp.dstport == {MGCF[1]}'
    headers = [row["sip.uui"] for row in sent_by_iwf(lab, tmp_path).rows(ours, "sip.uui")]
    assert len(headers) == 2
    assert {header.partition(";")[2] for header in headers} == {"encoding=hex;content=gsmr-uui"}

    payloads = [bytes.fromhex(header.partition(";")[0]) for header in headers]
    fields = ("gsm-r-uus1.elem_tag", "gsm-r-uus1.pfn.digits", "_ws.expert.message")
    rows = on_the_radio(payloads, tmp_path).rows("gsm-r-uus1", *fields)
    assert [tuple(row.values()) for row in rows] == [("5", number, "")] * 2


def on_the_radio(payloads, directory):
    """tshark decodes this data only in GSM's own signalling, so each goes into a SETUP."""
    setups = (bytes([0x03, 0x05, 0x7E, len(payload)]) + payload for payload in payloads)
    dump, path = "".join(f"0000 {setup.hex(' ')}\n" for setup in setups), directory / "dtap.pcap"
    subprocess.run(
        [judge("text2pcap"), "-q", "-l", "147", "-", path], input=dump.encode(), check=True
    )
    return Capture(path, "-o", 'uat:user_dlts:"User 0 (DLT=147)","gsm_a_dtap","0","","0",""')
