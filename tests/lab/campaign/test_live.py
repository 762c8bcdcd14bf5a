"""The command on real sockets: against Kamailio, against SIPp, and against our IWF over TLS."""

import contextlib
import re
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
from lxml import etree

from iwf.config import load_config
from iwf.lab.process import free_ports, running_iwf, write_loopback_config
from tests.cluster.rig import beside_python
from tests.judges.sipp.player import Sipp
from tests.lab.campaign.rig import declare, write_system
from tests.server.admin.browser import chromium
from tests.support import judge

pytestmark = pytest.mark.interop

HERE = Path(__file__).parent
# None of the example's numbers or domains.
DECLARATION = """
version = 1
name = "Another maker's system"
[domains]
gsmr = "msc.bahn.example"
ims = "ims.bahn.example"
frmcs = "frmcs.bahn.example"
iwf = "gw.bahn.example"
[gsmr]
iwf = "udp:127.0.0.1:GSMR_PORT"
mgcf = "udp:127.0.0.1:MGCF_PORT"
[frmcs]
iwf = "udp:127.0.0.1:FRMCS_PORT"
mcptt_server = "udp:127.0.0.1:MCPTT_PORT"
codecs = ["PCMA"]
normal_priority = "mcpttq.3"
[psi]
iwf = "sip:gw@gw.bahn.example"
private_call = "sip:one-to-one@frmcs.bahn.example"
adhoc_call = "sip:groups@frmcs.bahn.example"
[gsmr_parties]
subscriber = "+4930555"
driver = "04927000710"
[frmcs_parties]
user_id = "sip:lok.7@frmcs.bahn.example"
user_number = "+4930100"
fa164 = "+4930222"
driver_alias = "sip:7.driver@frmcs.bahn.example"
[refused]
forbidden = "+4930999"
not_frmcs = "+4930777"
[priorities]
to_frmcs = { 2 = 200200, 4 = 200400 }
"""
CALLS = "call.to-frmcs,call.release,priority,user-data.to-gsmr,user-data.to-frmcs"
CALLS += ",call.to-gsmr.routed,call.to-gsmr.call*,call.to-gsmr.form,call.to-gsmr.speech"


@pytest.fixture
def site(tmp_path):
    ports = dict(zip(("GSMR", "FRMCS", "MGCF", "MCPTT"), free_ports(4), strict=True))
    for name, text in (
        ("system.toml", DECLARATION),
        ("k.cfg", (HERE / "kamailio.cfg").read_text()),
    ):
        (tmp_path / name).write_text(re.sub(r"(\w+)_PORT", lambda m: str(ports[m[1]]), text))
    return ports


def campaign(folder, *options):
    """The exit status, and each verdict with its reason as JUnit has them."""
    command = [sys.executable, "-m", "iwf", "lab", "campaign", "run", folder / "system.toml"]
    done = subprocess.run(
        [*command, "--junit", folder / "junit.xml", *options], capture_output=True, text=True
    )
    assert done.returncode in (0, 1) and not done.stderr, done.stderr
    verdicts = {}
    for case in etree.parse(folder / "junit.xml").iter("testcase"):
        verdict = case.xpath("string(.//property[@name='verdict']/@value)")
        verdicts.setdefault(verdict, {})[case.get("name")] = case.xpath("string(*/@message)")
    return done.returncode, verdicts


@contextlib.contextmanager
def kamailio(folder, port, *options):
    command = [beside_python("kamailio"), "-DD", "-f", folder / "k.cfg", "-Y", folder, *options]
    with (folder / "kamailio.log").open("wb") as log:
        process = subprocess.Popen(command, stdout=log, stderr=log)
    try:
        deadline = time.monotonic() + 30
        while f"0100007F:{port:04X}" not in Path("/proc/net/udp").read_text():
            running = process.poll() is None and time.monotonic() < deadline
            assert running, (folder / "kamailio.log").read_text()
            time.sleep(0.02)
        yield
    finally:
        process.terminate()
        process.wait()


def test_a_lawful_proxy_in_kamailio_passes(site, tmp_path):
    with kamailio(tmp_path, site["FRMCS"]):
        status, verdicts = campaign(tmp_path, "--only", CALLS)
    assert verdicts.get("fail") == verdicts.get("inconclusive") is None and status == 0
    assert len(verdicts["pass"]) == 26


def test_the_same_proxy_fails_exactly_where_it_is_made_wrong(site, tmp_path):
    only = "call.*.forbidden,call.*.calling-domain,call.*.called-fa164,user-data.to-frmcs"
    with kamailio(tmp_path, site["FRMCS"], "-A", "FAULTY"):
        status, verdicts = campaign(tmp_path, "--only", only, "--report", tmp_path / "report.html")
    assert status == 1 and len(verdicts["pass"]) == 2
    wanted = {
        "call.to-frmcs.forbidden": "answered 403 Forbidden",
        "call.to-frmcs.calling-domain": "@msc.bahn.example;user=phone, and should have the IWF",
        "call.to-gsmr.calling-domain": "tel:+4930100, which is no SIP URI",
        "user-data.to-frmcs": "User-to-User in the INVITE at IWF-1 is missing",
    }
    assert list(verdicts["fail"]) == list(wanted)
    assert all(words in verdicts["fail"][name] for name, words in wanted.items())

    with chromium() as browser:
        page = browser.new_page(viewport={"width": 390, "height": 800})
        page.goto((tmp_path / "report.html").as_uri())
        assert page.locator(".headline").inner_text().startswith("The system has failed.")
        failed = page.locator('[id="call.to-frmcs.forbidden"]')
        failed.get_by_text("from the system: 403 Forbidden").click()
        assert "Server: kamailio" in failed.inner_text()
        failed.get_by_role("link").click()
        assert page.locator(":target").is_visible()
        page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
        assert page.evaluate("document.documentElement.scrollWidth") <= 390


@pytest.mark.parametrize(
    ("keys", "failures"),
    [
        ({"focus": ";isfocus", "user": "lok.7"}, []),
        ({"focus": ";video", "user": "lok.8"}, ["mcx.call.focus", "mcx.call.connected"]),
    ],
)
def test_a_server_in_sipp(site, tmp_path, keys, failures):
    with Sipp(HERE / "mcptt-server.xml", tmp_path, port=site["MCPTT"], calls=2, **keys) as sipp:
        status, verdicts = campaign(tmp_path, "--part", "mcx", "--only", "mcx.call,mcx.alias.held")
        assert sipp.succeeded() == 2
    assert list(verdicts.get("fail", ())) == failures and status == bool(failures)
    assert len(verdicts["pass"]) == 5 - len(failures)


def test_a_socket_that_never_answers_is_inconclusive_and_a_taken_place_is_named(site, tmp_path):
    path = tmp_path / "system.toml"
    path.write_text(path.read_text() + "[timing]\npatience = 0.3\n")
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as mute:
        mute.bind(("127.0.0.1", site["GSMR"]))
        status, verdicts = campaign(tmp_path, "--only", "call.*.forbidden,call.*.not-in-frmcs")
        assert status == 1 and set(verdicts["inconclusive"].values()) == {
            "The system did not answer."
        }
        path.write_text(re.sub(r'(?m)^(iwf|mgcf)(?= = "udp)', _swap, path.read_text(), count=2))
        command = [sys.executable, "-m", "iwf", "lab", "campaign", "run", path]
        done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2 and f"cannot listen on udp:127.0.0.1:{site['GSMR']}" in done.stderr


def _swap(match):
    return "mgcf" if match[0] == "iwf" else "iwf"


def test_our_iwf_carries_a_rec_over_tls_with_digest_and_srtp(tmp_path):
    make = [judge("openssl"), "req", "-x509", "-newkey", "ec", "-pkeyopt"]
    make += ["ec_paramgen_curve:P-256", "-nodes", "-keyout", "lab.key", "-out", "lab.crt"]
    make += ["-subj", "/CN=lab", "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run(make, cwd=tmp_path, check=True, capture_output=True)
    tls = {"certificate": "lab.crt", "key": "lab.key", "ca": "lab.crt"}
    own, server = (f"tls:127.0.0.1:{port}" for port in free_ports(2))
    overrides = {
        "gsmr": {"digest": {"peer_username": "mgcf", "peer_password": "for-the-test"}},
        "frmcs": {"listen": [own], "mcptt_server": [server], "mcdata_server": [server], "tls": tls},
        "media": {"srtp": "required"},
    }
    config = write_system(tmp_path, overrides, write=write_loopback_config)
    account = {"username": "mgcf", "password": "for-the-test"}
    declare(load_config(config), tmp_path, gsmr=account, frmcs={"tls": tls})
    options = ["--allow-rec", "--report", tmp_path / "r.html", "--out", tmp_path / "c.pcapng"]
    with running_iwf(config, tmp_path / "log"):
        only = "rec.to-frmcs,call.to-gsmr.speech,*.content"
        status, verdicts = campaign(tmp_path, "--only", only, *options)
    assert (status, list(verdicts)) == (0, ["pass"]) and len(verdicts["pass"]) == 8
    report = (tmp_path / "r.html").read_text()
    assert "inline:(hidden)" in report and not re.search(r"inline:\w|response=&quot;\w", report)
    read = [judge("tshark"), "-r", tmp_path / "c.pcapng", "-Y", "tcp && sip.Method == MESSAGE"]
    assert subprocess.run(read, capture_output=True, check=True).stdout.count(b"\n") >= 4
