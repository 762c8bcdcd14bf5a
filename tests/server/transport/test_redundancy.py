"""Fail-over, heartbeats and TLS, through a real `iwf serve`."""

import contextlib
import socket
import ssl
import subprocess
import threading

import pytest

from iwf.base.side import Side
from iwf.lab.process import free_ports
from iwf.server.observe.record_files import parse_time
from iwf.sip.transport import Hop
from tests.server.rig import networks, serving, until
from tests.server.wire import options
from tests.support import judge


def states(iwf, role):
    return [peer["state"] for peer in iwf.get("peers") if peer["role"] == role]


@pytest.fixture
def redundant(tmp_path):
    """Makes a server whose first peer on each side is silent."""
    peers = [f"udp:127.0.0.1:{port}" for port in free_ports(4)]
    places = {Side.GSMR: Hop.parse(peers[1]), Side.FRMCS: Hop.parse(peers[3])}
    with contextlib.ExitStack() as stack:

        def make(**sip):
            tables = {"gsmr": {"mgcf": peers[:2]}, "frmcs": {"mcptt_server": peers[2:]}}
            iwf = stack.enter_context(serving(tmp_path, tables | {"sip": sip}))
            iwf.get("/readyz")
            return iwf, stack.enter_context(networks(iwf.config, places=places))

        yield make


def linking_time(iwf):
    """On the server's clock, until its only link has both sides."""
    [link] = until(lambda: [link for link in iwf.get("links") if link["answered"]])
    return parse_time(link["answered"]) - parse_time(link["started"])


@pytest.mark.parametrize("origin", [Side.GSMR, pytest.param(Side.FRMCS, marks=pytest.mark.interop)])
def test_a_rec_is_linked_within_a_second_when_the_first_peer_is_dead(redundant, origin):
    iwf, lab = redundant(heartbeat_interval=0)  # so nothing has warned the server
    if origin is Side.GSMR:
        lab.rec()
    else:
        lab.do(lab.lab.frmcs.raise_rec, "West-Junction")
    assert 0.5 < linking_time(iwf) < 1
    assert states(iwf, "mcptt_server" if origin is Side.GSMR else "mgcf") == ["down", "up"]


@pytest.mark.interop
def test_heartbeats_find_the_dead_peer_before_a_call_does(redundant):
    iwf, lab = redundant(heartbeat_interval=0.2, t1=0.1)
    until(lambda: states(iwf, "mcptt_server") == states(iwf, "mgcf") == ["down", "up"])
    lab.rec()
    dead = iwf.config.settings.frmcs.mcptt_server[0]
    assert dead not in [r["peer"] for r in iwf.get(f"ladders/{iwf.get('links')[0]['id']}")]
    assert iwf.metric(f'iwf_peer_up{{peer="{dead}",role="mcptt_server",side="frmcs"}}') == 0


def certificate(folder, name):
    key = ("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-keyout", f"{name}.key")
    names = ("-subj", f"/CN={name}", "-addext", "subjectAltName=IP:127.0.0.1")
    command = [judge("openssl"), "req", "-x509", "-nodes", *key, *names, "-out", f"{name}.crt"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)


def context(folder, name, protocol):
    context = ssl.SSLContext(protocol)
    context.load_cert_chain(folder / f"{name}.crt", folder / f"{name}.key")
    context.load_verify_locations(folder / "iwf.crt")
    return context


@pytest.mark.interop
def test_tls_refuses_an_unknown_certificate_until_a_reload_trusts_it(tmp_path):
    for name in ("iwf", "known", "unknown"):
        certificate(tmp_path, name)
    ours, theirs = free_ports(2)
    peer = [f"tls:127.0.0.1:{theirs}"]
    frmcs = {"listen": [f"tls:127.0.0.1:{ours}"], "mcptt_server": peer, "mcdata_server": peer}
    frmcs["tls"] = {"certificate": "iwf.crt", "key": "iwf.key", "ca": "known.crt"}

    def answer_to(name):
        client = context(tmp_path, name, ssl.PROTOCOL_TLS_CLIENT)
        with (
            contextlib.suppress(ssl.SSLError, ConnectionError),
            socket.create_connection(("127.0.0.1", ours), 20) as plain,
            client.wrap_socket(plain, server_hostname="127.0.0.1") as secure,
        ):
            secure.sendall(options("TLS", name))
            return secure.recv(11)
        return b""

    def pose_as_peer(listener):
        server = context(tmp_path, "unknown", ssl.PROTOCOL_TLS_SERVER)
        with contextlib.suppress(OSError):
            server.wrap_socket(listener.accept()[0], server_side=True).close()

    with socket.create_server(("127.0.0.1", theirs)) as listener:
        threading.Thread(target=pose_as_peer, args=[listener], daemon=True).start()
        overrides = {"frmcs": frmcs, "sip": {"heartbeat_peers": "all", "heartbeat_interval": 600}}
        with serving(tmp_path, overrides) as iwf:
            until(lambda: states(iwf, "mcptt_server") == ["down"])
            assert "its certificate is refused" in iwf.get("peers")[-1]["why"]
            assert (answer_to("known"), answer_to("unknown")) == (b"SIP/2.0 200", b"")
            assert "certificate" in until(lambda: iwf.log("connection refused"))[0]["why"]

            iwf.edit("iwf.toml", '"known.crt"', '"absent.crt"')
            assert "absent.crt: No such file" in iwf.post("reload").text
            iwf.edit("iwf.toml", '"absent.crt"', '"unknown.crt"')
            assert iwf.post("reload").status == 200
            assert (answer_to("known"), answer_to("unknown")) == (b"", b"SIP/2.0 200")
