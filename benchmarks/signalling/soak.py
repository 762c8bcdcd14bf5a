"""One server under a steady load of private calls, speech, RECs and texts, for long."""

import json
import math
from collections import Counter

from benchmarks.signalling import overload, traffic
from benchmarks.signalling.servers import Iwf

_TEXTS_A_SECOND = 5
_TALKERS = 10


def run(rate, minutes):
    """Yields what was seen in each stretch, the texts sent and failed, and the server's memory."""
    stretches = math.ceil(60 * minutes / overload.STRETCH)
    seconds = 60 * minutes / stretches
    texts = round(_TEXTS_A_SECOND * seconds)
    with (
        Iwf.start() as server,
        overload.peers(server),
        traffic.play(server, "mcdata", port=server.mcdata, calls=traffic.FOR_EVER),
    ):
        for _ in range(stretches):
            rows = [traffic.call_row(4, 0)[:2] for _ in range(texts)]
            options = ("-r", _TEXTS_A_SECOND, "-recv_timeout", "8s")
            with traffic.play(
                server, "text", *options, rows=rows, to=server.port, calls=texts
            ) as sender:
                seen = overload.stretch(server, rate, seconds, _TALKERS)
                failed = texts - sender.succeeded()
            yield seen, texts, failed, server.memory(), _errors(server)


def _errors(server):
    """In its log so far, by their event."""
    with server.log.open("rb") as lines:
        return Counter(json.loads(line)["event"] for line in lines if b'"level":"error"' in line)
