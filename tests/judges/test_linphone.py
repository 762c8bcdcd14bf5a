"""Linphone is the GSM-R side: it calls and writes to FRMCS, and is called and written to.

It binds its media to every interface, so all runs in a network namespace that has only loopback.
"""

import os
import socketserver
import subprocess
import threading
import wave
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from iwf.base.side import Side
from iwf.lab.frmcs import CAB
from iwf.lab.speech import speech_seconds
from iwf.sip.multipart import Content, Part
from tests.cluster.rig import inside
from tests.deploy.compose import sh
from tests.interworking.messaging.world import DESK
from tests.media.quality import human_speech
from tests.server.rig import networks, serving, until
from tests.support import judge

pytestmark = pytest.mark.interop

NUMBER = "+4317700001"
IN_FRMCS = f"sip:{NUMBER}@iwf.rail.example;user=phone"
DESK_IN_GSMR = "sip:+4318820001@ims.rail.example"
IWF, PHONE, REGISTRAR = 5060, 5070, 5090
SPEECH = human_speech(3)
CONFIG = """
[sip]
sip_port={port}
sip_tcp_port=0
sip_tls_port=0
bind_address=127.0.0.1
use_ipv6=0
default_proxy=0
[proxy_0]
reg_proxy=<sip:127.0.0.1:{registrar};transport=udp>
reg_route=<sip:127.0.0.1:{iwf};transport=udp;lr>
reg_identity=sip:{number}@mgcf.rail.example
reg_sendregister=1
publish=0
[rtp]
bind_address=127.0.0.1
[net]
firewall_policy=0
[sound]
echocancellation=0
[video]
enabled=0
"""


class Registrar(socketserver.BaseRequestHandler):
    """Linphone sends reports only while it is registered."""

    def handle(self):
        request, udp = self.request
        if request.startswith(b"REGISTER"):
            udp.sendto(b"SIP/2.0 200 OK\r\n" + request.partition(b"\r\n")[2], self.client_address)


class Linphone:
    def __init__(self, folder, stack):
        self.folder = folder
        (folder / ".local/share/linphone").mkdir(parents=True)
        (folder / "rc").write_text(
            CONFIG.format(port=PHONE, iwf=IWF, registrar=REGISTRAR, number=NUMBER)
        )
        with wave.open(str(folder / "said.wav"), "wb") as file:
            file.setparams((1, 2, 8000, 0, "NONE", ""))
            file.writeframes(SPEECH * 4)
        log = stack.enter_context((folder / "log").open("wb"))
        self._process = subprocess.Popen(
            [judge("linphonec"), "-c", folder / "rc", "-d", "6", "-l", folder / "debug"],
            env={"HOME": str(folder), "PATH": os.environ["PATH"], "LC_ALL": "C.UTF-8"},
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
        )
        stack.callback(self._process.communicate)
        stack.callback(self._process.kill)
        self._read = 0
        self.type("soundcard use files", "Using wav files")
        self.type(f"play {folder / 'said.wav'}")

    def type(self, command, shown=None):
        self._process.stdin.write(f"{command}\n".encode())
        self._process.stdin.flush()
        if shown:
            self.shows(shown)

    def shows(self, words):
        """Waits for them, after what was last waited for."""
        log = self.folder / "log"
        try:
            self._read = until(lambda: log.read_bytes().find(words.encode(), self._read) + 1)
        except AssertionError:
            pytest.fail(f"linphonec did not show {words!r}:\n{log.read_text(errors='replace')}")

    def heard(self):
        path = self.folder / "heard.wav"
        pcm = path.read_bytes()[44:] if path.exists() else b""
        return pcm[: len(pcm) // 2 * 2]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder, namespace = tmp_path_factory.mktemp("linphone"), f"iwf{os.getpid()}-linphone"
    with ExitStack() as stack:
        sh(judge("ip"), "netns", "add", namespace)
        stack.callback(sh, "ip", "netns", "delete", namespace)
        sh("ip", "-n", namespace, "link", "set", "lo", "up")
        # Without a default route it thinks itself offline. This one leads nowhere.
        sh("ip", "-n", namespace, "address", "add", "192.0.2.1/32", "dev", "lo")
        sh("ip", "-n", namespace, "route", "add", "default", "dev", "lo")
        stack.enter_context(inside(namespace))
        registrar = stack.enter_context(socketserver.UDPServer(("127.0.0.1", REGISTRAR), Registrar))
        threading.Thread(target=registrar.serve_forever, args=[0.05]).start()
        stack.callback(registrar.shutdown)
        peer = [f"udp:127.0.0.1:{PHONE}"]
        gsmr = {"listen": [f"udp:127.0.0.1:{IWF}"], "mgcf": peer, "ip_sm_gw": peer}
        iwf = stack.enter_context(serving(folder / "iwf", {"gsmr": gsmr}))
        frmcs = stack.enter_context(networks(iwf.config, sides=[Side.FRMCS]))
        yield SimpleNamespace(do=frmcs.do, lab=frmcs.lab, phone=Linphone(folder, stack))


def converse(site, call):
    """Each hears two seconds of the other's speech."""
    until(lambda: call.up)
    site.do(call.terminal.say, SPEECH * 4)
    until(lambda: speech_seconds(bytes(call.terminal.heard)) > 2)
    until(lambda: speech_seconds(site.phone.heard()) > 2)


def test_it_calls_frmcs_holds_and_hangs_up(site):
    phone = site.phone
    phone.type(f"record {phone.folder / 'heard.wav'}")
    phone.type(f"call {DESK_IN_GSMR}", "connected")
    call = site.lab.frmcs.incoming[-1]
    converse(site, call)
    phone.type("pause", "is now paused")
    until(lambda: any(b"a=sendonly" in r.body or b"a=inactive" in r.body for r in call.requests))
    phone.type("resume", "Media streams established")
    until(lambda: b"a=sendrecv" in call.requests[-1].body)
    phone.type("terminate", "ended")
    until(lambda: call.over)


def test_frmcs_calls_it_writes_within_the_call_and_hangs_up(site):
    phone = site.phone
    (phone.folder / "heard.wav").unlink(missing_ok=True)
    phone.type(f"record {phone.folder / 'heard.wav'}")
    call = site.do(site.lab.frmcs.call, IN_FRMCS)
    phone.shows("Receiving new incoming call from")
    phone.type("answer")
    converse(site, call)
    site.do(call.session.dialog.send, "MESSAGE", Content((), [Part("text/plain", b"Km 12")]))
    phone.shows("Km 12")
    site.do(call.hang_up)
    phone.shows("ended")


def test_it_writes_to_frmcs(site):
    site.phone.type(f"chat {DESK_IN_GSMR} Zug 88 hält")
    text = until(lambda: site.lab.mcdata.inbox)[-1]
    assert (text.sender, text.recipient, text.text) == (IN_FRMCS, DESK, "Zug 88 hält")


def test_frmcs_writes_to_it_and_gets_its_delivery_report(site):
    sent = site.do(site.lab.mcdata.send, IN_FRMCS, "Gleis 1 ist frei – Ω", CAB)
    site.phone.shows("Gleis 1 ist frei – Ω")
    assert until(lambda: sent.status) == 200
    assert until(lambda: sent.reports)[0] == "delivered"
