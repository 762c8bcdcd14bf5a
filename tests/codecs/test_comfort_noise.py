"""The noise that is replayed in an AMR pause, against a decoder that is given every frame."""

import random
from array import array

import pytest

from iwf.codecs.amr_library import AmrDecoder, AmrEncoder, AmrWbDecoder, AmrWbEncoder
from iwf.codecs.amr_payload import NO_DATA, header
from iwf.codecs.base import audioop
from iwf.codecs.format import Format
from iwf.codecs.registry import create_codec
from tests.media.quality import human_speech

EMPTY = header(NO_DATA)
SPEECH = human_speech(1)

pytestmark = pytest.mark.parametrize("name", ["AMR", "AMR-WB", "EVS"])


def hiss(seconds, level):
    source = random.Random(level)
    return array("h", (round(source.gauss(0, level)) for _ in range(8000 * seconds))).tobytes()


def encoded(name, pcm):
    """None where nothing is sent."""
    encoder = (AmrEncoder if name == "AMR" else AmrWbEncoder)(True)
    frames = [encoder.encode(pcm[at : at + 320], 2) for at in range(0, len(pcm), 320)]
    encoder.close()
    return [frame if len(frame) > 1 else None for frame in frames]


def cut_off(name):
    """Speech that ends at its loudest."""
    last = max(range(20, 50), key=lambda n: audioop.rms(SPEECH[320 * n : 320 * n + 320], 2))
    return encoded(name, SPEECH)[: last + 1]


def pause(name, level):
    """From a SID_UPDATE on."""
    frames = encoded(name, hiss(3, level))[50:]
    return frames[next(n for n, frame in enumerate(frames) if frame) :]


def levels(name, frames):
    """Of each frame: as we play it, and as the plain decoder does."""
    codec = create_codec(Format(name, modes=(2,), io_mode=name == "EVS"))
    decoder = AmrDecoder() if name == "AMR" else AmrWbDecoder()
    ours = [audioop.rms(codec.decode(f) if f else codec.comfort_noise(), 2) for f in frames]
    plain = [audioop.rms(decoder.decode(frame or EMPTY), 2) for frame in frames]
    codec.close()
    decoder.close()
    return ours, plain


def loudest_at_the_end(name, frames):
    ours, plain = levels(name, frames)
    return max(ours[-40:]), pytest.approx(max(plain[-40:]), rel=0.4, abs=4)


@pytest.mark.parametrize("level", [0, 100])
@pytest.mark.parametrize(
    "gap", [[], [EMPTY] * 3, [EMPTY, *[None] * 20]], ids=["SID", "NO_DATA", "late SID"]
)
def test_speech_that_is_cut_off_is_not_replayed_as_noise(name, gap, level):
    ours, plain = loudest_at_the_end(name, cut_off(name) + gap + pause(name, level))
    assert ours == plain


@pytest.mark.parametrize("rest", [EMPTY, None])
def test_no_data_after_speech_fades_out(name, rest):
    ours, _ = levels(name, [*cut_off(name), EMPTY, *[rest] * 50])
    assert max(ours[-35:]) < 4


@pytest.mark.parametrize("before", [[], [EMPTY] * 20], ids=["SID", "NO_DATA"])
def test_a_stream_may_start_in_a_pause(name, before):
    ours, plain = loudest_at_the_end(name, before + pause(name, 100))
    assert ours == plain


@pytest.mark.parametrize(("first", "second"), [(100, 20), (20, 100), (100, 0)])
def test_noise_follows_another_talker_within_a_pause(name, first, second):
    ours, plain = loudest_at_the_end(name, pause(name, first) + pause(name, second))
    assert ours == plain


def test_speech_starts_at_its_level_after_sids_that_were_not_decoded(name):
    frames = encoded(name, audioop.add((SPEECH + bytes(32000)) * 3, hiss(9, 30), 2))
    pairs = zip(*levels(name, frames), frames, strict=True)
    ratios = [ours / plain for ours, plain, frame in pairs if frame and plain > 200]
    assert frames.count(None) > 150
    assert 0.8 < min(ratios) <= max(ratios) < 1.25


def sent(name, pcm, dtx=True):
    codec = create_codec(Format(name, dtx, modes=(2,), mode=2, io_mode=name == "EVS"))
    frames = [codec.encode(pcm[at : at + 320]) or None for at in range(0, len(pcm), 320)]
    codec.close()
    return frames


@pytest.mark.parametrize("level", [0, 15, 50])
def test_a_faint_pause_is_described_after_the_hangover_as_the_encoder_would(name, level):
    sound = SPEECH[:9600] + hiss(2, level)
    frames = sent(name, sound)
    sizes = [len(frame or b"") for frame in frames[30:]]
    assert min(sizes[:7]) > 6
    settled = sizes.index(6, 40) if name == "AMR" else 8
    assert sizes[settled : settled + 32] == [6, 0, 0, 0, 0, 0, 0, 0] * 4  # TS 26.193 5.1.2.1
    ours, theirs = (levels(name, each)[1][-40:] for each in (frames, encoded(name, sound)))
    assert sum(ours) / 40 == pytest.approx(sum(theirs) / 40, rel=0.3, abs=4)


def test_speech_after_a_faint_pause_is_sent_from_its_first_frame(name):
    loud = cut_off(name)
    frames = sent(name, hiss(1, 30) + SPEECH[320 * (len(loud) - 1) :])
    assert frames[49] is None or len(frames[49]) == 6
    assert len(frames[50]) > 6


def test_without_dtx_a_faint_pause_is_sent_as_speech(name):
    assert min(map(len, sent(name, hiss(1, 30), dtx=False))) > 6


def test_the_end_of_speech_that_is_cut_off_is_not_repeated_in_the_gap(name):
    loud = len(cut_off(name))
    heard = levels(name, sent(name, SPEECH[: 320 * loud] + hiss(1, 30)))[1]
    assert heard[loud - 1] > 2000
    assert max(heard[loud + 3 : loud + 7]) < 100


@pytest.mark.parametrize("level", [30, 150])
def test_a_word_after_a_pause_sounds_as_if_the_encoder_had_heard_the_pause(name, level):
    start = 320 * (len(cut_off(name)) - 1)
    sound = (SPEECH[:start] + hiss(2, level) + SPEECH[start : start + 3200]) * 2
    ours, theirs = (
        levels(name, each)[1][-10:-5] for each in (sent(name, sound), encoded(name, sound))
    )
    assert ours == pytest.approx(theirs, rel=0.2)
