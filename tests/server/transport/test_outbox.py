import asyncio
from types import SimpleNamespace

import pytest

from iwf.server.transport import outbox
from iwf.sip.transport import Hop
from tests.server.wire import on_a_loop

UDP, TCP, TLS = (Hop(transport, "127.0.0.1", 5060) for transport in ("udp", "tcp", "tls"))


class Desk:
    """An outbox on a clock that stands still."""

    def __init__(self):
        self.time, self.sent = 1000.0, []
        self.outbox = outbox.Outbox(self.send)

    def send(self, data, hop, failed):
        if data == b"!":
            raise ValueError("cannot be sent")
        self.sent.append((data, hop, failed))

    def put(self, text, hop=UDP):
        for letter in text:
            self.outbox.put(letter.encode(), hop)

    @property
    def text(self):
        return b"".join(data for data, _, _ in self.sent).decode()

    def rush(self):
        self.put("." * outbox._BUSY)
        self.time += 1.1 * outbox._WINDOW
        self.sent.clear()


@pytest.fixture
def desk(monkeypatch):
    desk = Desk()
    monkeypatch.setattr(outbox, "time", SimpleNamespace(monotonic=lambda: desk.time))
    return desk


@on_a_loop
async def test_nothing_waits_under_light_load(desk):
    for count in range(1, 200):
        desk.put("a")
        desk.time += 2 * outbox._WINDOW / outbox._BUSY
        assert len(desk.sent) == count


@on_a_loop
async def test_in_a_rush_datagrams_leave_in_order_when_the_turn_is_over(desk):
    desk.rush()
    desk.outbox.put(b"a", UDP, print)
    desk.put("bc")
    assert desk.sent == []
    await asyncio.sleep(0)
    assert desk.sent == [(b"a", UDP, print), (b"b", UDP, None), (b"c", UDP, None)]


@on_a_loop
async def test_a_long_turn_does_not_hold_them_back(desk):
    desk.rush()
    desk.put("ab")
    desk.time += 1.1 * outbox._LONGEST_WAIT
    desk.put("c")
    assert desk.text == "abc"


@on_a_loop
async def test_the_end_of_a_rush_lets_nothing_overtake(desk):
    desk.rush()
    desk.put("a")
    desk.time += 1
    desk.put("bc")
    assert desk.text == "abc"


@on_a_loop
async def test_a_rush_that_is_long_past_holds_nothing_back(desk):
    desk.rush()
    desk.time += 1
    desk.put("a")
    assert desk.text == "a"


@pytest.mark.parametrize("hop", [TCP, TLS])
@on_a_loop
async def test_nothing_waits_for_a_connection(desk, hop):
    desk.rush()
    desk.put("a", hop)
    desk.put("b")
    desk.put("c", hop)
    assert desk.text == "ac"


@on_a_loop
async def test_a_send_that_raises_is_reported_and_the_rest_still_go(desk):
    reports = []
    asyncio.get_running_loop().set_exception_handler(lambda _, r: reports.append(r["exception"]))
    desk.rush()
    desk.put("a!b")
    for _ in range(2):
        await asyncio.sleep(0)
    assert desk.text == "ab" and [type(error) for error in reports] == [ValueError]
