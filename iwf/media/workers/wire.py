"""What crosses a worker's channel in every call, as plain tuples.

pickle would look up each class by its name, at both ends of every message.
"""

import functools
from typing import Any

from iwf.codecs.format import Format
from iwf.media.agreement import Agreement
from iwf.media.api import StreamStats
from iwf.media.rtp.stream import Checkpoint
from iwf.media.tuning import Tuning

Packed = tuple[Any, ...]

_format = functools.lru_cache(maxsize=256)(Format._make)
unpack_tuning = functools.lru_cache(maxsize=4)(Tuning._make)


def pack_agreement(agreement: Agreement) -> Packed:
    incoming = [(number, tuple(format)) for number, format in agreement.incoming]
    return agreement.remote, tuple(agreement.format), agreement[2], incoming, agreement[4:]


def unpack_agreement(packed: Packed) -> Agreement:
    remote, sent, payload_type, incoming, rest = packed
    received = tuple([(number, _format(format)) for number, format in incoming])
    return Agreement(remote, _format(sent), payload_type, received, *rest)


def pack_stats(stats: StreamStats) -> Packed:
    return tuple(vars(stats).values())


def pack_checkpoint(checkpoint: Checkpoint) -> Packed:
    return pack_stats(checkpoint.stats), checkpoint[1:]


def unpack_checkpoint(packed: Packed) -> Checkpoint:
    return Checkpoint(StreamStats(*packed[0]), *packed[1])
