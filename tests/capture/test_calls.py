"""Which legs make a call, whether it was heard, and what became of its identities."""

import io
from dataclasses import replace

import pytest

from iwf.capture.replay.audio import Sound, leg_sound
from iwf.capture.replay.floor import floor_spans
from iwf.capture.replay.hearing import State, hearing_of
from iwf.capture.replay.identities import identities_of
from iwf.capture.replay.roles import Named
from iwf.capture.replay.transcript import Transcript
from iwf.codecs.base import audioop
from iwf.config import load_config, write_example
from iwf.lab.frmcs import criteria_for
from iwf.mcx.wire.floor_message import Field, FloorMessage, Indicator, Kind, u16
from tests.capture import stories
from tests.capture.tools import CAPTURES, edit, traffic_of


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    return load_config(write_example(tmp_path_factory.mktemp("etc")))


@pytest.fixture
def read(example, tmp_path):
    def read(source, config=example):
        traffic = traffic_of(CAPTURES / f"{source}.pcapng") if isinstance(source, str) else source
        return Transcript(traffic, config, Named(), tmp_path)

    return read


def told(story, config, tmp_path):
    with stories.recording(path := tmp_path / "story.pcapng", config) as lab:
        story(lab)
    return traffic_of(path)


def verdicts(transcript):
    return [hearing_of(call, transcript) for call in transcript.calls]


@pytest.mark.parametrize(
    ("story", "state", "why"),
    [
        (stories.refused_rec, State.UNHEARD, "FRMCS refused it 3 times with 503"),
        (stories.rec_without_floor, State.UNHEARD, "the floor was denied"),
        (stories.rec_with_a_barred_area, State.PARTLY, "GSM-R in West-Yard refused it"),
        (stories.rec_with_an_unknown_area, State.PARTLY, "The IWF did not call Nowhere."),
    ],
)
def test_a_rec_that_fails_says_why(read, example, tmp_path, story, state, why):
    traffic = told(story, example.path, tmp_path)
    (verdict,) = verdicts(read(traffic))
    assert verdict.state is state and why in verdict.why
    assert [each.state for each in verdicts(read(traffic, None))] == [state]


@pytest.mark.parametrize(
    ("name", "states"),
    [
        ("rec-from-gsmr", [State.HEARD]),
        ("group-from-frmcs", [State.HEARD]),
        ("transfer", [State.HEARD]),
        ("forwarding-loop", [State.UNHEARD]),
        ("sms-from-gsmr", [State.DELIVERED]),
        ("binary-from-frmcs", [State.UNDELIVERED]),
        ("confirmation", [State.DELIVERED]),
        ("across-the-border", [State.SILENT, State.DELIVERED]),
    ],
)
def test_all_legs_of_a_call_are_one_entry_with_or_without_tables(read, name, states):
    for transcript in (read(name), read(name, None)):
        assert [each.state for each in verdicts(transcript)] == states


def test_connected_is_not_heard(read):
    """Speech that the IWF keeps to itself, or sends while GSM-R has it muted."""
    traffic = traffic_of(CAPTURES / "rec-from-frmcs.pcapng")
    to_gsmr = [c for c in traffic if c.source[0] == "192.0.2.1" and c.data[0] == 0x80]
    speech = {c.packet for c in to_gsmr if c.data[1] & 0x7F == 8}
    (verdict,) = verdicts(read([c for c in traffic if c.packet not in speech]))
    assert verdict.state is State.PARTLY and "from FRMCS did not go out to GSM-R" in verdict.why

    tones = [c for c in to_gsmr if c.packet not in speech and len(c.data) == 16]
    unmute = list(dict.fromkeys(c.data[4:8] for c in tones))[1:3]
    stars = {c.packet for c in tones if c.data[4:8] in unmute}  # ### becomes #**
    muted = [
        c._replace(data=c.data[:12] + b"\x0a" + c.data[13:]) if c.packet in stars else c
        for c in traffic
    ]
    (verdict,) = verdicts(read(muted))
    assert verdict.state is State.PARTLY and "the dispatcher was muted" in verdict.why


def test_control_tones_within_the_speech_are_not_speech(read):
    """Without telephone events, an unmute would otherwise stand in for speech that was lost."""
    traffic, number = [], 0
    tone = audioop.lin2alaw(b"\x00\x20\x00\xe0" * 80, 2)
    for captured in traffic_of(CAPTURES / "prearranged-from-frmcs.pcapng"):
        if captured.source[0] == "192.0.2.1" and captured.data[:1] == b"\x80":
            if captured.data[1] & 0x7F != 8:
                continue
            number += 1
            captured = captured._replace(
                data=captured.data[:12] + (tone if number % 7 < 4 else b"\xd5" * 160)
            )
        traffic.append(captured)
    assert [each.state for each in verdicts(read(traffic))] == [State.UNHEARD]


def test_calls_at_the_same_time_keep_their_own_legs(read, example, tmp_path):
    def story(lab):
        lab.gsmr.call("+4318990001")
        lab.wait(0.1)
        for train in ("00311", "00312", "00311"):
            lab.gsmr.call(f"0432{train}01")
        lab.gsmr.raise_group(stories.REC)
        lab.frmcs.raise_rec("West-Yard")
        lab.wait(1)

    traffic = told(story, example.path, tmp_path)
    for calls in (read(traffic).calls, read(traffic, None).calls):
        assert [len(call.carriers) for call in calls] == [1, 3, 3, 3, 2, 2]
        for call, train in zip(calls[1:], ("311", "312", "311"), strict=False):
            assert all(f"sip:{train}.".encode() in leg.opener.data for leg in call.legs[1:])
        assert [call.title(None) for call in calls[4:]] == [
            "REC from GSM-R in West-Junction",
            "REC from FRMCS in West-Yard",
        ]


def test_a_rec_right_after_another_in_its_area_is_a_call_of_its_own(read, example, tmp_path):
    def story(lab):
        stories.rec(lab, 0.2)
        group = lab.frmcs.new_group(criteria_for("FRMCS_CT_REC", "West-Junction"))
        group.alert(lab.frmcs.gcrep)
        lab.wait(0.2)  # in which the IWF calls GSM-R
        group.invite(lab.frmcs.gcrep)
        lab.wait(0.2)

    traffic = told(story, example.path, tmp_path)
    for transcript in (read(traffic), read(traffic, None)):
        assert [len(call.carriers) for call in transcript.calls] == [2, 2]


def test_a_rec_raised_on_both_sides_at_once_is_one_call(read, example, tmp_path):
    def story(lab):
        lab.frmcs.raise_rec("West-Junction")
        stories.rec(lab)

    traffic = told(story, example.path, tmp_path)
    for transcript in (read(traffic), read(traffic, None)):
        assert [each.state for each in verdicts(transcript)] == [State.HEARD]


def test_streams_are_mixed_at_their_times_but_for_a_jump_of_the_clock(read):
    leg = read("private-from-gsmr").legs[0]
    (stream,) = (alone := leg_sound(leg, from_iwf=False)).streams
    soon = Sound.of([stream, replace(stream, time=stream.time + 10.5)])
    soon.write_wav(mix := io.BytesIO())
    pcm = stream.wav.read_bytes()[44:]
    assert mix.getvalue()[44:] == pcm.ljust(168_000, b"\0") + pcm
    late = Sound.of([stream, replace(stream, time=stream.time + 3e8)])
    assert late.samples == pytest.approx(2 * alone.samples + 600 * 8000, abs=1)


def rows(transcript):
    return [row for call in transcript.calls for row in identities_of(call, transcript.mapper)]


@pytest.mark.parametrize(
    "name",
    [
        *("forwarded-in-frmcs", "forwarded-in-gsmr", "forwarding-loop", "transfer"),
        *("transfer-to-gsmr", "text-from-gsmr", "controller-by-location", "confirmation"),
    ],
)
def test_identities_show_only_what_the_packets_do(read, name):
    found = rows(read(name))
    assert len(found) >= 3
    for row in found:
        assert "refused" not in row.after and "These tables" not in row.rule
        assert "answered in GSM-R" not in row.rule or "@mgcf" in row.before


def test_a_rec_from_frmcs_shows_its_caller_and_priority(read):
    found = {row.role: row[1:3] for row in rows(read("rec-from-frmcs"))}
    assert found["Caller, to GSM-R"][0] == "sip:cab.4711@mcx.rail.example"
    assert found["Priority, to GSM-R"] == ("101100", "eMLPP 0")


def test_a_rule_is_given_only_for_what_it_explains(read, config):
    edit(config.with_name("subscribers.csv"), "+4318814711", "+4318819999")
    found = {row.role: row for row in rows(read("private-from-frmcs", load_config(config)))}
    assert found["Caller, to GSM-R"].after.startswith("sip:+4318814711@")
    assert found["Caller, to GSM-R"].rule.startswith("These tables give sip:+4318819999@")


def test_two_talkers_at_once_each_keep_their_span(read):
    traffic = traffic_of(CAPTURES / "rec-from-frmcs.pcapng")
    taken = next(c for c in traffic if b"MCPT" in c.data and c.data[0] & 15 == Kind.TAKEN)
    fields = {Field.GRANTED_PARTY: b"sip:desk.9@mcx", Field.INDICATOR: u16(Indicator.MULTI_TALKER)}
    second = taken._replace(time=taken.time + 0.3, data=bytes(FloorMessage(Kind.TAKEN, 1, fields)))
    transcript = read(sorted([*traffic, second], key=lambda captured: captured.time))
    first, other = [s for leg in transcript.legs for s in floor_spans(leg) if s.state == "talks"]
    assert other.who == "desk.9" and first.start < other.start < first.end == other.end


def test_the_receipt_of_an_alert_needs_no_criteria(read):
    assert read("rec-from-gsmr").findings == []
