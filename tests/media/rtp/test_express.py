"""Neither the express way nor its compiled form changes anything on the wire."""

import random
from unittest import mock

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from iwf.base.side import Side
from iwf.media.rtp.sender import Sender
from iwf.media.sdp.negotiation import Direction
from tests.media.lending import lending
from tests.media.quality import human_speech
from tests.media.rig import Rig, codec_set

CODECS = codec_set(["PCMA", "AMR-WB"], ["AMR-WB", "PCMU", "opus"])
PEERS = [
    CODECS,
    CODECS.tuned(Side.GSMR, comfort_noise=False).tuned(Side.FRMCS, order=["opus"]),
    CODECS.tuned(Side.GSMR, ptime=30).tuned(Side.FRMCS, ptime=40),
    codec_set(["AMR-WB"], ["PCMU"]),
    CODECS.tuned(Side.FRMCS, amr_wb={"packing": "octet-aligned", "dtx": False}),
]
ACTIONS = (
    "say say say pause dial play play stop digits hold resume change ssrc impair delay mend ask"
)
FATES = {  # the delay of each copy of a packet
    "impair": [[0.001]] * 6 + [[], [0.03], [0.09], [0.001, 0.02]],
    "delay": [[0.1]],
    "mend": [[0.001]],
}
STEPS = st.tuples(
    st.sampled_from(ACTIONS.split()),
    st.integers(0, 2),
    st.integers(0, 4),
    st.sampled_from([0.013, 0.1, 0.3, 0.7]),
)


def wire_of(steps):
    rig, chance = Rig(CODECS), random.Random(2)
    legs = [*rig.call(), rig.leg(Side.GSMR).call(CODECS)]
    counts = [[] for _ in legs]
    for leg, counted in zip(legs, counts, strict=True):
        leg.stream.watch(counted.append)
        leg.terminal.say(human_speech(1))
    for action, first, second, wait in steps:
        leg = legs[first]
        if action in ("play", "stop"):
            leg.stream.play(legs[second % 3].stream if action == "play" else None)
        elif action in ("say", "pause"):
            leg.terminal.say(human_speech(0.6) if action == "say" else bytes(12800))
        elif action == "dial":
            leg.terminal.dial("1")
        elif action == "digits":
            leg.stream.send_digits("#")
        elif action in ("hold", "resume"):
            direction = Direction.INACTIVE if action == "hold" else Direction.SENDRECV
            leg.answer(leg.peer.create_offer(direction=direction))
        elif action == "change":
            leg.call(PEERS[second]).terminal.say(human_speech(1))
        elif action == "ask":
            leg.terminal._stream.sender.mode_request = 2 * second
        elif action == "ssrc":
            leg.stream.set_ssrc(second)
        else:
            rig.network.delays = lambda *_, fates=FATES[action]: chance.choice(fates)
        rig.run(wait)
    rig.run(1)
    stats = [leg.stats() for leg in legs]
    rig.close()
    rig.run(0)
    spoken = [round(sum(count.came_in for count in each), 3) for each in counts]
    return rig.wire, stats, spoken


@pytest.mark.interop
@settings(max_examples=40)
@given(st.lists(STEPS, min_size=4, max_size=14))
@example([("mend", 0, 0, 0.3), ("change", 0, 2, 0.7)])  # another packet time, in mid-speech
@example([("mend", 0, 0, 0.3), ("dial", 1, 0, 0.3), ("digits", 0, 0, 0.7)])
@example([("change", 0, 1, 0), *[("pause", 1, 0, 0), ("say", 1, 0, 0.89)] * 2, ("delay", 0, 0, 2)])
def test_every_packet_is_the_same_and_leaves_at_the_same_time(lane_folder, steps):
    with mock.patch.object(Sender, "_send_express", lambda *_: False):
        expected = wire_of(steps)
    pure = wire_of(steps)
    assert pure[:2] == expected[:2]
    with lending(lane_folder):
        assert wire_of(steps) == pure


def test_nearly_every_frame_of_a_private_call_takes_it():
    rig = Rig()
    legs = rig.call()
    for leg in legs:
        leg.terminal.say(human_speech(2))
    with mock.patch.object(Sender, "send", autospec=True, side_effect=Sender.send) as send:
        rig.run(2.1)
    from_terminals = 200
    assert min(len(leg.sent) for leg in legs) > 90
    assert send.call_count - from_terminals < 20


def line(seed):
    """Speech, and pauses with every kind of noise that the encoder's DTX tells apart."""
    chance, pieces = np.random.default_rng(seed), []
    for noise in chance.permutation([0, 3, 20, 50, 60, 120, 240, 400]):
        pieces.append(human_speech(0.4, chance.uniform(0, 20)))
        pause = chance.normal(0, noise, 160 * chance.choice([3, 9, 30, 45]))
        pieces.append(pause.astype("<i2").tobytes())
    return b"".join(pieces)


@pytest.mark.parametrize(
    ("law", "packing", "mode"),
    [
        pytest.param("PCMA", "bandwidth-efficient", 2),
        *(
            pytest.param(law, packing, mode, marks=pytest.mark.interop)
            for mode in range(9)
            for law, packing in (("PCMU", "bandwidth-efficient"), ("PCMA", "octet-aligned"))
            if mode % 4 == 0 or packing != "octet-aligned"
        ),
    ],
)
def test_the_compiled_path_gives_the_same_bytes(lane_folder, law, packing, mode):
    codecs = codec_set([law], ["AMR-WB"])
    codecs = codecs.tuned(Side.FRMCS, amr_wb={"packing": packing, "mode_set": [mode]})

    def call():
        rig = Rig(codecs)
        for seed, leg in enumerate(rig.call()):
            leg.terminal.say(line(2 * mode + seed))
        rig.run(6.5)
        rig.close()
        return rig.wire

    with lending(lane_folder) as carried:
        compiled = call()
    assert compiled == call()
    assert carried[True] > 200 and carried[False] > 130  # frames to AMR-WB, and from it
