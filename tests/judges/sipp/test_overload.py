"""The benchmark's traffic against a real server, in a burst that no machine can serve at once."""

import pytest

from benchmarks.signalling import traffic
from benchmarks.signalling.servers import Iwf
from iwf.lab.process import free_ports


class ImpatientIwf(Iwf):
    calls = Iwf.calls | {"overload_wait": 0.01}
    media_ports = 1000


@pytest.mark.interop
def test_the_lowest_calls_are_shed_and_recs_get_through():
    with (
        ImpatientIwf.start() as server,
        traffic.mcptt_server(server),
        traffic.play(server, "mgcf", port=server.mgcf, calls=2) as mgcf,
        traffic.caller(server, 5000, 600) as flood,
    ):
        keys = {"rows": [[70_000], [70_001]], "floor_port": free_ports(2)[0], "calls": 2}
        with traffic.play(
            server, "rec-from-frmcs", "-d", 1000, to=server.frmcs_port, **keys
        ) as recs:
            assert (recs.succeeded(), mgcf.succeeded()) == (2, 2), recs.complaints
        outcome = traffic.Outcome.of(flood, 600)
    assert outcome.failed == 0
    assert outcome.answered[2] / 60 > outcome.answered[4] / 420
    assert outcome.shed[4] > 0
