import socket
import threading

import pytest

from iwf.server.transport import resolver
from tests.server.wire import complete_call, free_port, on_a_loop, outcome, running, until


@pytest.mark.parametrize("transport", ["udp", "tcp"])
@on_a_loop
async def test_peers_named_localhost(transport):
    one, two = free_port(), free_port()
    async with (
        running(f"{transport}:127.0.0.1:{one}", f"{transport}:localhost:{two}") as a,
        running(f"{transport}:127.0.0.1:{two}", f"{transport}:localhost:{one}") as b,
    ):
        await complete_call(a, b)


@on_a_loop
async def test_a_name_appears_moves_and_stops_resolving():
    answers, asked = [], []

    def lookup(name, family):
        asked.append((name, family, threading.current_thread() is threading.main_thread()))
        if not answers:
            raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
        return list(answers)

    own, port = f"udp:127.0.0.1:{free_port()}", free_port()
    async with (
        running(own, f"udp:mgcf.example:{port}", lookup, sip={"resolve_interval": 0.02}) as a,
        running(f"udp:127.0.0.2:{port}", own) as b,
        running(f"udp:127.0.0.3:{port}", own) as c,
    ):
        assert (await outcome(a)).cause.why.endswith("the name mgcf.example is not resolved")
        for host, peer in (("127.0.0.2", b), ("127.0.0.3", c)):
            answers[:] = [host]
            await until(lambda host=host: a.peers.trusts(host))
            await complete_call(a, peer)
        answers.clear()
        count = len(asked)
        await until(lambda: len(asked) > count + 2)
        await complete_call(a, c)
    assert set(asked) == {("mgcf.example", socket.AF_INET, False)}


@on_a_loop
async def test_a_hung_name_server_holds_up_nothing(monkeypatch):
    monkeypatch.setattr(resolver, "_FIRST_WAIT", 0.05)
    released = threading.Event()
    one, two = f"udp:127.0.0.1:{free_port()}", f"udp:127.0.0.1:{free_port()}"
    async with (
        running(one, ["udp:mgcf.example:5060", two], lambda *_: released.wait() and []) as a,
        running(two, one) as b,
    ):
        await complete_call(a, b)
    released.set()
