"""Messages that arrive in a run are read ahead, which must change nothing but their cost."""

import pytest
from structlog.testing import capture_logs

from iwf.base.side import Side
from iwf.server.overload import Overload
from iwf.server.read_ahead import ReadAhead
from iwf.sip.transport import Hop
from tests.interworking.rig import CONTROLLER, DESK, MCPTT, MGCF, WEST

STRANGER = Hop("udp", "203.0.113.9", 5060)


def divert(lab, side, receive):
    lab.iwf.transports[side].close()
    lab.iwf.transports[side].start(receive)


class Runs:
    """Delivers what has reached a side in the last 10 ms as one run, as a busy server does."""

    def __init__(self, lab, side, overload, *, ahead=True, change=lambda run: run):
        self._lab, self._run = lab, []
        self._reader = ReadAhead(lab.core, side, lab.core.receiver(side, overload.intake(side)))
        self._ahead, self._change = ahead, change
        divert(lab, side, self._arrived)

    def _arrived(self, data, source):
        if not self._run:
            self._lab.clock.call_later(0.01, self._deliver)
        self._run.append((data, source))

    def _deliver(self):
        run, self._run = self._change(self._run), []
        if self._ahead:
            self._reader.read(run)
        for data, source in run:
            self._reader.receive(data, source)


def busy(lab, **options):
    overload = Overload(lab.core, lab.clock)
    for side in Side:
        Runs(lab, side, overload, **options)
    lab.frmcs.on_call = lab.gsmr.on_call = lambda call: call.answer()
    return lab


def spoil(run):
    """Repeats each message, also from a stranger, and adds one that lacks its beginning."""
    return [
        each
        for data, source in run
        for each in ((data, STRANGER), (data[60:], source), (data, source), (data, source))
    ]


@pytest.mark.parametrize("change", [lambda run: run, spoil])
def test_the_peers_see_the_same_with_and_without(make_lab, change):
    def seen(ahead):
        lab = busy(make_lab(), ahead=ahead, change=change)
        with capture_logs() as logs:
            calls = [lab.gsmr.call(number) for number in (DESK, DESK, "+4317700009", DESK)]
            calls += [lab.frmcs.call(CONTROLLER) for _ in range(3)]
            rec = lab.gsmr.raise_group(WEST)
            lab.wait(1)
            assert [call.status for call in calls] == [200, 200, 404, 200, 200, 200, 200]
            assert rec.dispatchers
            for call in calls:
                call.hang_up()
            lab.wait(1)
        sent = [(m.start_line, m.cseq) for peer in (MGCF, MCPTT) for m in lab.sent(peer, "")]
        return sent, [entry["event"] for entry in logs]

    sent, events = seen(ahead=True)
    assert (sent, events) == seen(ahead=False)
    assert ("not a configured peer" in events) == (change is spoil)
