"""Kamailio's configuration alone, between scripted nodes and peers."""

import contextlib
import itertools
import socket

import pytest

from iwf.base.side import Side
from iwf.sip.message import Request, Response, parse
from tests.cluster.rig import KAMAILIO, inside

pytestmark = pytest.mark.interop

PROXY = (KAMAILIO[Side.GSMR], 5060)
NODES, PEERS, STRANGER = "192.0.2.70", "192.0.2.71", "192.0.2.72"
_numbers = itertools.count()


class Party:
    def __init__(self, stack, namespace, host):
        with inside(namespace):
            self._socket = stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
        self._socket.bind((host, 0))
        self.address = "{}:{}".format(*self._socket.getsockname())
        self.uri = f"sip:{self.address}"
        self._seen = set()

    def send(self, method, uri="sip:04320031101@ims.rail.example", *headers, tag=""):
        number = next(_numbers)
        own = [
            ("Via", f"SIP/2.0/UDP {self.address};branch=z9hG4bK{number}"),
            ("From", "<sip:a@rail.example>;tag=1"),
            ("To", f"<sip:b@rail.example>{tag}"),
            ("Call-ID", f"call-{number}"),
            ("CSeq", f"1 {method}"),
            ("Contact", f"<{self.uri}>"),
        ]
        self._socket.sendto(bytes(request := Request(method, uri, [*own, *headers])), PROXY)
        return request

    def cancel(self, invite):
        headers = [(n, "1 CANCEL" if n == "CSeq" else v) for n, v in invite.headers]
        self._socket.sendto(bytes(Request("CANCEL", invite.uri, headers)), PROXY)

    def answer(self, request, status, *headers):
        names = ("Via", "Record-Route", "From", "Call-ID", "CSeq")
        own = [(name, value) for name in names for value in request.lines(name)]
        own.append(("To", "<sip:b@rail.example>;tag=2"))
        self._socket.sendto(bytes(Response(status, "", [*own, *headers])), PROXY)

    def receive(self, patience=10):
        """The next message but for 100, ACK and retransmissions; None if there is none."""
        self._socket.settimeout(patience)
        with contextlib.suppress(TimeoutError):
            while True:
                data = self._socket.recv(65535)
                if data not in self._seen and not data.startswith((b"SIP/2.0 100", b"ACK")):
                    self._seen.add(data)
                    return parse(data)
        return None

    def is_left_alone(self):
        return self.receive(0.2) is None


class Stage:
    def __init__(self, stack, cluster):
        self._kamailio = cluster.kamailio
        hosts = {host: cluster.project.host(host, gsmr=host) for host in (NODES, PEERS, STRANGER)}
        self.nodes = [Party(stack, hosts[NODES], NODES) for _ in range(3)]
        self.mgcf, self.spare, self.gateway = (Party(stack, hosts[PEERS], PEERS) for _ in range(3))
        self.stranger = Party(stack, hosts[STRANGER], STRANGER)
        lines = [f"10 {node.uri}" for node in self.nodes]
        lines += [f"11 {self.spare.uri} 0 1", f"11 {self.mgcf.uri} 0 2", f"12 {self.gateway.uri}"]
        cluster.kamailio.start("\n".join([*lines, ""]))

    def next_node(self):
        """Whichever gets a request, and that request."""
        for node in itertools.islice(itertools.cycle(self.nodes), 1000):
            if (request := node.receive(0.01)) and request.method != "OPTIONS":
                return node, request
        raise AssertionError("no node got a request")

    def is_up(self, party):
        return self._kamailio.flags()[party.uri] == "A"


@pytest.fixture
def stage(started):
    with contextlib.ExitStack() as stack:
        yield Stage(stack, started)


def test_only_configured_peers_are_served(stage):
    for method in ("INVITE", "MESSAGE", "OPTIONS"):
        stage.stranger.send(method)
        assert stage.stranger.receive().status == 403
    stage.mgcf.send("OPTIONS")
    assert stage.mgcf.receive().status == 200
    assert all(node.is_left_alone() for node in stage.nodes)


def test_a_redirect_is_followed_with_a_header_that_no_peer_can_set(stage):
    route = ("Route", f"<{stage.stranger.uri};lr>")
    stage.mgcf.send("INVITE", "tel:+4318820001", ("iwf-redirected", "yes"), route)
    first, request = stage.next_node()
    assert request.uri == "tel:+4318820001"
    assert request.get("IWF-Redirected") is request.get("Route") is None
    owner = next(node for node in stage.nodes if node is not first)

    first.answer(request, 302, ("Contact", f"<{owner.uri};transport=udp>"))

    request = owner.receive()
    assert request.lines("IWF-Redirected") == [owner.uri]
    assert len(request.lines("Record-Route")) == 1
    other, request = stage.next_node()  # as the owner is silent
    assert other is not owner and request.lines("IWF-Redirected") == [owner.uri]
    heir = next(node for node in stage.nodes if node not in (owner, other))
    other.answer(request, 302, ("Contact", f"<{heir.uri}>"))
    request = heir.receive()
    assert request.lines("IWF-Redirected") == ["yes"]
    heir.answer(request, 486)
    assert stage.mgcf.receive().status == 486 and not stage.is_up(owner)


def test_a_redirect_leads_only_to_nodes_and_never_reaches_the_peer(stage):
    stage.mgcf.send("INVITE")
    for _ in range(2 + len(stage.nodes)):
        node, request = stage.next_node()
        node.answer(request, 302, ("Contact", f"<{stage.stranger.uri}>"))
    assert stage.mgcf.receive().status == 500 and stage.stranger.is_left_alone()


@pytest.mark.parametrize(
    ("method", "status", "headers", "stays_up"),
    [
        ("MESSAGE", 481, [], True),
        ("INVITE", 503, [("Retry-After", "5")], False),
        ("INVITE", 503, [("Reason", "Q.850;cause=42")], True),
    ],
)
def test_each_node_is_tried_once(stage, method, status, headers, stays_up):
    stage.mgcf.send(method)
    tried = []
    for _ in stage.nodes:
        node, request = stage.next_node()
        tried.append(node)
        node.answer(request, status, *headers)
    response = stage.mgcf.receive()
    assert response.status == status and all(response.get(n) == v for n, v in headers)
    assert len(set(tried)) == 3 and all(stage.is_up(node) == stays_up for node in tried)


def test_a_node_that_answers_too_late_gets_a_cancel(stage):
    invite = stage.mgcf.send("INVITE")
    slow, late = stage.next_node()
    node, request = stage.next_node()
    node.answer(request, 180)

    slow.answer(late, 100)

    while (message := slow.receive()).method == "OPTIONS":
        pass
    assert message.method == "CANCEL" and stage.mgcf.receive().status == 180
    stage.mgcf.cancel(invite)
    assert node.receive().method == "CANCEL"


def test_a_nodes_requests_go_to_the_preferred_peer_that_answers(stage):
    node = stage.nodes[0]
    node.send("MESSAGE")
    stage.gateway.answer(stage.gateway.receive(), 202)
    assert node.receive().status == 202

    node.send("INVITE")
    assert stage.mgcf.receive().method == "INVITE"
    stage.spare.answer(stage.spare.receive(), 300, ("Contact", "<sip:private@mcx.rail.example>"))

    response = node.receive()
    assert (response.status, response.get("Contact")) == (300, "<sip:private@mcx.rail.example>")
    assert not stage.is_up(stage.mgcf)
    node.send("BYE", "sip:msc.invalid", ("Route", response.get("Record-Route")), tag=";tag=2")
    assert stage.spare.receive().method == "BYE"


def test_requests_within_a_call_pass_only_between_nodes_and_peers(stage):
    stage.mgcf.send("INVITE")
    node, invite = stage.next_node()
    node.answer(invite, 200)
    route = ("Route", stage.mgcf.receive().get("Record-Route"))
    successor = next(other for other in stage.nodes if other is not node)

    for target in (stage.stranger, stage.spare):
        stage.mgcf.send("BYE", target.uri, route, tag=";tag=2")
        assert stage.mgcf.receive().status == 403
    successor.send("INFO", stage.stranger.uri, route, tag=";tag=2")
    stage.mgcf.answer(stage.mgcf.receive(), 200)
    assert successor.receive().status == 200 and stage.stranger.is_left_alone()

    stage.mgcf.send("UPDATE", f"sip:iwf@{successor.address}", route, tag=";tag=2")
    assert successor.receive().method == "UPDATE"
    response = stage.mgcf.receive()  # the node is silent, and a 408 would end the call
    assert (response.status, response.get("Retry-After")) == (500, "1")
