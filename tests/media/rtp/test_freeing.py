"""A closed stream is freed at once, as a garbage collection would hold up every other stream."""

import gc
import weakref

import pytest

from iwf.base.side import Side
from tests.media.quality import human_speech
from tests.media.rig import Rig, codec_set

SPEECH = human_speech(1) + bytes(16000)


@pytest.fixture
def no_collections():
    gc.freeze()  # what other tests have left is not ours
    gc.disable()
    yield
    gc.set_debug(0)
    gc.garbage.clear()
    gc.unfreeze()
    gc.enable()


def left_by(rig, *legs):
    """The streams that outlive `close`, and the types of what only a collection would free."""
    streams = [weakref.ref(leg.stream._media) for leg in legs]
    rig.bridge.close()
    for leg in legs:
        del leg.stream
    alive = [stream() for stream in streams if stream()]
    gc.set_debug(gc.DEBUG_SAVEALL)
    gc.collect()
    kinds = {type(each) for each in gc.garbage}
    ours = ("iwf.", "pylibsrtp")
    return alive, {k for k in kinds if k.__module__.startswith(ours) or "_Array_" in k.__name__}


@pytest.mark.usefixtures("no_collections")
@pytest.mark.parametrize(
    ("codec", "srtp"),
    [*((name, "off") for name in ("PCMU", "AMR", "AMR-WB", "EVS", "opus")), ("AMR-WB", "required")],
)
def test_a_private_call_closed_amid_a_pause_and_digits(codec, srtp):
    rig = Rig(codec_set(["PCMA"], [codec, "AMR-WB"] if codec == "EVS" else [codec], srtp=srtp))
    gsmr, frmcs = rig.pair()
    gsmr.call(rig.codecs)
    if codec == "EVS":  # without the library we never offer it
        frmcs.raw("110", "a=rtpmap:110 EVS/16000", "a=fmtp:110 evs-mode-switch=1")
        rig.network.bind(frmcs.peer_address, lambda data, _: frmcs.inject(data))
    else:
        frmcs.call(rig.codecs).terminal.say(SPEECH)
    gsmr.terminal.say(SPEECH)
    gsmr.stream.expect_media(True)
    rig.run(1.6)
    gsmr.stream.send_digits("***")
    rig.run(0.1)
    assert frmcs.stats().packets_received > 40
    assert left_by(rig, gsmr, frmcs) == ([], set())


@pytest.mark.usefixtures("no_collections")
@pytest.mark.parametrize("seconds", [0.2, 1.4, 3], ids=["talking", "draining", "played"])
@pytest.mark.parametrize("talker", [0, 1])
def test_a_group_call_closed_at_any_stage_of_a_burst(talker, seconds):
    rig = Rig(relay_digits=False)
    legs = [
        rig.leg(side, floor=side is Side.FRMCS, detect_speech=True).call(rig.codecs)
        for side in (Side.GSMR, Side.FRMCS)
    ]
    legs[talker].terminal.say(SPEECH)
    rig.run(0.9)
    legs[1 - talker].stream.play_burst(legs[talker].stream)
    rig.run(seconds)
    assert legs[1 - talker].sent
    assert left_by(rig, *legs) == ([], set())
