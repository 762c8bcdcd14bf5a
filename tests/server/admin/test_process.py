"""An admin process that hangs, and clients that do."""

import os
import signal
import socket

import pytest

from tests.server.rig import serving, until

pytestmark = pytest.mark.interop


@pytest.fixture(scope="module")
def iwf(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("admin")) as iwf:
        yield iwf


def admins(iwf):
    return [pid for pid, command in iwf.children().items() if "server.admin" in command]


def test_a_stopped_admin_process_is_replaced_and_the_request_that_waited_is_answered(iwf):
    iwf.get("/readyz")
    (old,) = admins(iwf)
    os.kill(old, signal.SIGSTOP)
    assert iwf.get("/readyz")["ready"]
    (new,) = admins(iwf)
    assert new != old and "it stopped answering" in iwf.log("alarm")[0]["why"]
    until(lambda: not iwf.get("status")["alarms"])


def test_half_sent_requests_time_out(iwf):
    whole = b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n"
    put = b"PUT /api/v1/trace HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\n{"
    iwf.get("/readyz")
    before, clients = admins(iwf), []
    for data in (b"", whole[:20], whole + whole[:20], put):
        clients.append(socket.create_connection(iwf.address, timeout=30))
        clients[-1].sendall(data)
    answers = []
    for client in clients:
        with client, client.makefile("rb") as file:
            answers.append([part[:3] for part in file.read().split(b"HTTP/1.1 ")[1:]])
    assert answers[:2] == [[], [b"408"]] and answers[2][0] == b"200" and answers[3] == [b"408"]
    assert admins(iwf) == before and not iwf.log("admin process error")
