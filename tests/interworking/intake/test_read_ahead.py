"""Messages that arrive in a run are read ahead, which must change nothing but their cost."""

import uuid

import pytest
from structlog.testing import capture_logs

from iwf.base.memo import LONGEST_RECENT, RECENT, recent
from iwf.base.side import Side
from iwf.interworking.intake.overload import Overload
from iwf.mcx.wire.mcpttinfo import McpttInfo
from iwf.sip import endpoint as endpoints
from iwf.sip import xml
from iwf.sip.multipart import Content
from iwf.sip.sdp import SessionDescription
from iwf.sip.transport import Hop
from tests.interworking.rig import CONTROLLER, DESK, MCPTT, MGCF, WEST

STRANGER = Hop("udp", "203.0.113.9", 5060)


def divert(lab, side, receive):
    lab.iwf.transports[side].close()
    lab.iwf.transports[side].start(receive)


class Runs:
    """Delivers what has reached a side in the last 10 ms as one run, as a busy server does."""

    def __init__(self, lab, side, *, ahead=True, change=lambda run: run):
        self._lab, self._endpoint, self._run = lab, lab.core.endpoints[side], []
        self._ahead, self._change = ahead, change
        divert(lab, side, self._arrived)

    def _arrived(self, data, source):
        if not self._run:
            self._lab.clock.call_later(0.01, self._deliver)
        self._run.append((data, source))

    def _deliver(self):
        run, self._run = self._change(self._run), []
        if self._ahead:
            self._endpoint.read_ahead(run)
        for data, source in run:
            self._endpoint.receive(data, source)


def busy(lab, **options):
    Overload(lab.core)
    for side in Side:
        Runs(lab, side, **options)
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


@pytest.fixture
def steps(monkeypatch):
    """The parsers that have run, in order."""
    steps = []

    def note(owner, name, step):
        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given: (steps.append(step), real(*given))[1])

    note(endpoints, "parse", "sip")
    note(SessionDescription, "parse", "sdp")
    note(xml, "parse", "xml")
    return steps


def answers_to_three_calls(lab):
    """With bodies that differ, and that no other test has left in a cache."""
    held = []
    divert(lab, Side.FRMCS, lambda *message: held.append(message))

    def answer(call):
        info = McpttInfo(client_id=f"urn:uuid:{uuid.uuid4()}")
        call.answer(Content(parts=[info.part()]))

    lab.frmcs.on_call = answer
    for _ in range(3):
        lab.gsmr.call(DESK)
    lab.wait(0.1)
    return [
        (data.replace(b"s=-", b"s=%d" % number), source)
        for number, (data, source) in enumerate(held)
        if data.startswith(b"SIP/2.0 200")
    ]


def test_each_step_is_taken_for_the_whole_run_and_not_again(lab, steps):
    run, endpoint = answers_to_three_calls(lab), lab.core.endpoints[Side.FRMCS]
    steps.clear()
    endpoint.read_ahead(run)
    assert steps == ["sip"] * 3 + ["sdp"] * 3 + ["xml"] * 3
    steps.clear()
    for message in run:
        endpoint.receive(*message)
    assert steps == []
    assert all(call.record.answered for call in lab.core.calls.values())


def test_nothing_of_a_stranger_is_read_ahead_nor_the_body_of_a_stray_response(lab, steps):
    run, endpoint = answers_to_three_calls(lab), lab.core.endpoints[Side.FRMCS]
    steps.clear()
    endpoint.read_ahead([(data, STRANGER) for data, _ in run])
    assert steps == []
    endpoint.read_ahead([(data.replace(b"z9hG4bK", b"z9hG4bX"), source) for data, source in run])
    assert steps == ["sip"] * 3


@pytest.mark.parametrize(("size", "kept"), [(LONGEST_RECENT, RECENT), (LONGEST_RECENT + 1, 1)])
def test_only_so_many_bodies_are_kept(size, kept):
    reads = []
    read = recent(reads.append)
    bodies = [bytes([number]) * size for number in range(kept + 1)]
    for body in [*bodies, *bodies[1:], bodies[0]]:
        read(body)
    assert reads == [*bodies, bodies[0]]
