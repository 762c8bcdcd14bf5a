"""Tracks and their WAV, and what a recorder may answer."""

import io
import wave
from types import SimpleNamespace

import pytest
from lxml import etree

from iwf.base.clock import VirtualClock
from iwf.base.side import Side
from iwf.interworking.record import CallKind, CallRecord, Identities, Redirection
from iwf.media.rtp.frames import Frame
from iwf.media.rtp.track import Track
from iwf.media.workers.scribe import Scribe
from iwf.server.recording.metadata import metadata_of
from iwf.server.recording.offer import RecordingMedia
from iwf.server.recording.wav import Wav
from iwf.sip.errors import RequestError


def track(path, value, start, seconds):
    """Of a constant sample."""
    clock, pieces = VirtualClock(), []
    clock.advance(start)
    made = Track(clock, pieces.append)
    for number in range(50 * seconds):
        pcm = value.to_bytes(2, "little") * 160
        made.take(Frame(160 * number, 160, clock.now(), None, b"", False, pcm))
        clock.advance(0.02)
    made.flush()
    path.write_bytes(b"".join(pieces))
    return path


def each_second(wav):
    data = b"".join(wav)
    assert len(data) == wav.size
    with wave.open(io.BytesIO(data)) as file:
        samples = memoryview(file.readframes(file.getnframes())).cast("h")
    return list(zip(samples[8000::16000], samples[8001::16000], strict=True))


def test_areas_are_mixed_on_the_left_and_each_piece_is_at_its_time(tmp_path):
    paths = [
        track(tmp_path / "gsmr-1", 100, 5, 2),
        track(tmp_path / "gsmr-2", 20, 6, 10),
        track(tmp_path / "frmcs-1", 300, 15, 2),
        track(tmp_path / "frmcs-2", 8, 0, 1),  # an idle line
    ]
    assert each_second(Wav(paths)) == [(100, 0), (120, 0), *[(20, 0)] * 8, (20, 300), (0, 300)]


def test_a_damaged_piece_and_a_torn_end_cost_only_themselves(tmp_path):
    data = bytearray((path := track(tmp_path / "gsmr-1", 100, 0, 4)).read_bytes())
    data[25_000] ^= 1
    path.write_bytes(data[:-100])
    wav = Wav([path])
    assert (wav.damaged, [left for left, _ in each_second(wav)]) == (2, [100, 0, 100, 100])


def test_a_disk_that_fails_is_reported(tmp_path):
    (tmp_path / "audio").touch()
    scribe = Scribe()
    assert scribe.news() is None
    scribe.put((str(tmp_path / "audio/aa/call/gsmr.track"),), b"piece")
    scribe.close(10)
    assert scribe.news() == (f"{tmp_path}/audio: Not a directory; audio is lost",)


def session(*media):
    return "\r\n".join(["v=0", "o=- 1 1 IN IP4 127.0.0.1", "c=IN IP4 127.0.0.1", *media]).encode()


def media():
    agreed = []
    stream = SimpleNamespace(address="127.0.0.1", port=4000, configure=agreed.append)
    return RecordingMedia([stream, stream]), agreed


def test_a_recorder_may_pause_a_stream():
    made, agreed = media()
    made.receive_offer(session("m=audio 6000 RTP/AVP 18 0", "m=audio 6002 RTP/AVP 8", "a=inactive"))
    answer = made.create_answer()
    assert (answer.count(b"a=sendonly"), answer.count(b"a=inactive")) == (1, 1)
    assert [(each.codec, each.sends) for each in agreed] == [("PCMU", True), ("PCMA", False)]
    assert made.paused == ["frmcs"]


@pytest.mark.parametrize(
    "second", ["", "m=audio 0 RTP/AVP 8", "m=audio 2 RTP/AVP 18", "m=audio 2 RTP/AVP 8\nc=IN IP4 x"]
)
def test_an_answer_that_would_record_one_side_is_refused(second):
    made, agreed = media()
    with pytest.raises(RequestError, match="of no use"):
        made.receive_answer(session("m=audio 6000 RTP/AVP 8", second))
    assert agreed == []


def test_a_partys_text_stays_text_and_a_transfer_names_the_new_party():
    names = {Side.GSMR: Identities("sip:a b<@x", function="<&\x00>"), Side.FRMCS: Identities()}
    record = CallRecord("a" * 16, CallKind.PRIVATE, Side.GSMR, 4, 1.8e9, names)
    record.redirections.append(Redirection(1.8e9, "transfer", "sip:old@x", "sip:new@x", True))
    root = etree.fromstring(metadata_of(record).data)
    assert [each.get("aor") for each in root.iter("{*}nameID")] == ["sip:a%20b%3C@x", "sip:new@x"]
    assert root.findtext(".//{*}name") == "<&\ufffd>"
