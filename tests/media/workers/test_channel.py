"""The line between the server and a worker, and what crosses it."""

import os
import pickle
import socket

import pytest

from iwf.codecs.format import Format
from iwf.media.agreement import Agreement, Keys, MasterKey
from iwf.media.api import StreamStats
from iwf.media.rtp.stream import Checkpoint
from iwf.media.rtp.transport import SrtpState
from iwf.media.tuning import Tuning
from iwf.media.workers import wire
from iwf.media.workers.channel import Channel

KEY, OTHER_KEY = (MasterKey("AEAD_AES_128_GCM", bytes([n]) * 28, b"\1") for n in (1, 2))


@pytest.fixture
def line():
    one, other = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    with one, other:
        yield Channel(one), Channel(other)


@pytest.mark.parametrize("padding", [0, 3000, 65507], ids=["small", "split", "one at a time"])
def test_descriptors_stay_with_their_messages_also_when_the_line_is_full(line, padding):
    ours, theirs = line
    files = [os.memfd_create(str(number)) for number in range(7)]
    inodes = [os.fstat(each).st_ino for each in files]
    expected, received = [], []
    for number in range(200):
        chosen = [(number + step) % 7 for step in range(number % 4)]
        ours.send((number, len(chosen), bytes(padding)), [files[index] for index in chosen])
        expected.append((number, [inodes[index] for index in chosen]))
    ours.flush()
    assert bool(ours.backlog) == bool(padding)
    for _ in expected:
        for messages, descriptors in theirs.receive():
            files += descriptors
            for number, count, _ in messages:
                received.append((number, [os.fstat(each).st_ino for each in descriptors[:count]]))
                del descriptors[:count]
            assert not descriptors
        ours.flush()
    for each in files:
        os.close(each)
    assert received == expected


def test_what_is_sent_to_an_end_that_is_gone_is_dropped(line):
    ours, theirs = line
    theirs.socket.close()
    for number in range(100):
        ours.send((number,), [ours.socket.fileno()])
    ours.flush()
    assert not ours.backlog
    with pytest.raises(EOFError):
        next(ours.receive())


def test_after_a_reset_one_reading_takes_everything_and_finds_the_end(line):
    ours, theirs = line
    ours.send(("never read",))
    ours.flush()
    for number in range(30):
        theirs.send((number,))
        theirs.flush()
    theirs.socket.close()
    received = []
    with pytest.raises(EOFError):
        received.extend(messages for messages, _ in ours.receive())
    assert received == [[(number,)] for number in range(30)]


def crossed(packed):
    return pickle.loads(pickle.dumps(packed))


def test_an_agreement_crosses_unchanged():
    amr = Format("AMR-WB", dtx=True, modes=(0, 1, 2), outside_mode_set=(8,), mode=2)
    evs = Format("EVS", io_mode=True, primary_types=(3, 4), bandwidths=(0, 1), library="evs.so")
    plain = Agreement(None, Format("PCMA"), 8, ())
    full = Agreement(
        ("::1", 4000), amr, 97, ((97, amr), (98, evs)), False, True, 40, 101, 0xFFF, 16000,
        ((101, 16000),), True, ("::1", 4001), ("::1", 4002), Keys(KEY, OTHER_KEY),
        Keys(OTHER_KEY, KEY),
    )  # fmt: skip
    for agreement in (plain, full):
        # A named tuple equals a bare one, but its text differs.
        unpacked = wire.unpack_agreement(crossed(wire.pack_agreement(agreement)))
        assert (unpacked, repr(unpacked)) == (agreement, repr(agreement))


@pytest.mark.parametrize("srtp", [None, SrtpState(9, KEY, {7: 70000})])
def test_a_checkpoint_and_its_counts_cross_unchanged(srtp):
    checkpoint = Checkpoint(StreamStats("AMR", 1, 2, 3, 4, 5.5), 6.5, 7, {7: 8}, 9, srtp)
    unpacked = wire.unpack_checkpoint(crossed(wire.pack_checkpoint(checkpoint)))
    assert unpacked._asdict() == checkpoint._asdict()


def test_tuning_crosses_unchanged():
    tuning = Tuning("port", 1.0, 2.0, -3.0, 4.0, 5.0, False)
    assert wire.unpack_tuning(crossed(tuple(tuning)))._asdict() == tuning._asdict()
