"""Whatever signalling asks of a bridge, in whatever order, its promises hold."""

from itertools import pairwise

from hypothesis import given, settings
from hypothesis import strategies as st

from iwf.base.side import Side
from iwf.media.api import BurstPlayed, DigitsSent, SpeechEnded, SpeechStarted
from iwf.media.rtp.packet import difference
from iwf.media.sdp.negotiation import Direction
from tests.media.quality import human_speech
from tests.media.rig import Rig, codec_set

CODECS = codec_set(["PCMA", "AMR"], ["AMR", "PCMU"])
PEERS = [CODECS, CODECS.tuned(Side.GSMR, order=["AMR"], ptime=40), codec_set(["AMR"], ["PCMU"])]
ACTIONS = "say say dial play play play_burst play_burst stop digits hold resume change close"
STEPS = st.tuples(
    st.sampled_from(ACTIONS.split()),
    st.integers(0, 2),
    st.integers(0, 2),
    st.sampled_from([0, 0.013, 0.15, 0.5, 1.2]),
)


@settings(max_examples=60)
@given(st.lists(STEPS, min_size=8, max_size=25))
def test_any_order_of_commands(steps):
    rig = Rig(CODECS)
    sides = (Side.GSMR, Side.GSMR, Side.FRMCS)
    legs = [rig.leg(side, detect_speech=True).call(CODECS) for side in sides]
    digits, bursts, closed = dict.fromkeys(legs, 0), {}, {}
    for action, first, second, wait in steps:
        leg, other = legs[first], legs[second]
        if action in ("play", "stop"):
            bursts.pop(leg, None)
            leg.stream.play(other.stream if action == "play" else None)
        elif action == "play_burst":
            bursts[leg] = len(leg.events)
            leg.stream.play_burst(other.stream)
        elif action == "say":
            leg.terminal.say(human_speech(0.4))
        elif action == "dial":
            leg.terminal.dial("1")
        elif action == "digits":
            digits[leg] += 1
            leg.stream.send_digits("#")
        elif action in ("hold", "resume"):
            direction = Direction.INACTIVE if action == "hold" else Direction.SENDRECV
            leg.answer(leg.peer.create_offer(direction=direction))
        elif action == "change":
            leg.call(PEERS[second])
        else:
            leg.stream.close()
            closed.setdefault(leg, len(leg.events))
        rig.run(wait)
    rig.run(20)

    for leg in legs:
        if leg in closed:
            assert len(leg.events) == closed[leg]
            continue
        assert leg.events.count(DigitsSent()) == digits[leg]
        talk = [event for event in leg.events if isinstance(event, SpeechStarted | SpeechEnded)]
        assert talk == [SpeechStarted(), SpeechEnded()] * (len(talk) // 2)
        assert leg not in bursts or BurstPlayed() in leg.events[bursts[leg] :]
        audio = [packet for packet in leg.sent if len(packet.payload) != 4]
        assert all(difference(b.timestamp, a.timestamp) > 0 for a, b in pairwise(audio))
    rig.close()
    rig.run(0.1)
    assert (rig.clock.pending, rig.network.receivers) == (0, {})
