"""Cases on real sockets, and what keeps them from raising a real emergency call."""

import base64
import socket
import subprocess
import sys

import pytest

from iwf.config import load_config
from iwf.lab.cases.addressing import could_raise_rec
from iwf.lab.gateway.certificates import write_certificates
from iwf.lab.process import free_ports, running_iwf
from iwf.sip.transport import Hop
from tests.lab.railway import write_railway

CASES = """\
version = 1
[[case]]
name = "there"
from = "gsmr"
kind = "rec"
called = "0465070010299"
steps = [{ do = "speak", seconds = 0.4 }, { do = "speak", by = "called", seconds = 0.4 }]
expect = { areas = ["Malmö C"], encrypted = true }
[[case]]
name = "back"
from = "frmcs"
kind = "rec"
areas = ["Hallsberg"]
steps = [{ do = "speak", seconds = 0.4 }, "hang_up"]
expect = { encrypted = true }
[[case]]
name = "text"
from = "frmcs"
kind = "text"
called = "+4670212345"
text = "Hej"
"""


def run(*arguments):
    command = [sys.executable, "-m", "iwf", "lab", "run", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120)


@pytest.mark.parametrize(
    ("keys", "could"),
    [
        ('from = "gsmr"\nkind = "rec"\ncalled = "0465070010299"', True),
        ('from = "frmcs"\nkind = "group"\ncall_type = "frmcs_ct_rec"', True),
        ('from = "frmcs"\nkind = "private"\ncalled = "0465070010299"', True),
        ('from = "frmcs"\nkind = "private"\ncalled = "sip:9000465070010599@gw.bana.test"', True),
        ('from = "gsmr"\nkind = "private"\ncalled = "+4610550000"\ncaller = "5070010299"', True),
        ('from = "gsmr"\nkind = "group"\ncalled = "0465070010210"', False),
        ('from = "frmcs"\nkind = "private"\ncalled = "+4670212345"\npriority = 0', False),
    ],
)
def test_which_cases_could_raise_a_rec(railway, case, keys, could):
    assert could_raise_rec(railway.mapper, case(keys).case) is could


@pytest.mark.interop
@pytest.mark.parametrize("options", [["--side", "gsmr"], ["--live"]])
def test_no_rec_goes_towards_a_peer_that_is_not_ours(tmp_path, options):
    """The equipment is the far side, or else the second of two servers."""
    (port,) = free_ports(1)
    with (
        socket.socket(type=socket.SOCK_DGRAM) as equipment,
        socket.socket(type=socket.SOCK_DGRAM) as iwf,
    ):
        equipment.bind(("127.0.0.1", 0))
        place = f"udp:127.0.0.1:{equipment.getsockname()[1]}"
        servers = [place] if "--side" in options else [f"udp:127.0.0.1:{port}", place]
        config = write_railway(tmp_path, frmcs={"mcptt_server": servers})
        iwf.bind(Hop.parse(load_config(config).settings.gsmr.listen[0])[1:])
        (cases := tmp_path / "cases.toml").write_text(CASES)
        command = [sys.executable, "-m", "iwf", "lab", "run", "-c", config, cases, *options]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as lab:
            equipment.settimeout(60)
            request, source = equipment.recvfrom(65_535)
            equipment.sendto(b"SIP/2.0 200 OK\r\nServer: a maker\r\n\r\n", source)
            refusal = lab.stderr.read()
        iwf.setblocking(False)
        with pytest.raises(BlockingIOError):
            iwf.recv(65_535)
    assert lab.returncode == 2 and request.startswith(b"OPTIONS ")
    assert "'there'" in refusal and place in refusal and "--allow-rec" in refusal


@pytest.mark.interop
def test_over_tls_with_digest_and_srtp(tmp_path):
    write_certificates(tmp_path / "pki", {"iwf": ["gw.bana.test"], "lab": ["127.0.0.1"]})
    keys = [base64.b64encode(bytes([n]) * 28).decode() for n in (1, 2)]
    (tmp_path / "keys.toml").write_text(
        f'version = 1\nsuite = "AEAD_AES_128_GCM"\nsend = "{keys[0]}"\nreceive = "{keys[1]}"\n'
    )
    tls = {"certificate": "pki/iwf.crt", "key": "pki/iwf.key", "ca": "pki/ca.crt"}
    digest = {"peer_username": "peer", "peer_password": "of the test"}
    sides = {
        side: {"listen": [f"tls:127.0.0.1:{port}"], "tls": tls, "digest": digest}
        for side, port in zip(("gsmr", "frmcs"), free_ports(2), strict=True)
    }
    media = {"srtp": "required", "srtp_keys": "keys.toml"}
    config = write_railway(tmp_path, transport="tls", media=media, **sides)
    (cases := tmp_path / "cases.toml").write_text(CASES)
    with running_iwf(config, tmp_path / "log"):
        trusted = run("-c", config, cases, "--live", "--tls", tmp_path / "pki")
        misnamed = run("-c", config, cases, "--live")
    assert trusted.stdout.endswith("3 of 3 cases passed.\n"), trusted.stdout + trusted.stderr
    assert misnamed.returncode == 2 and "--tls" in misnamed.stderr
