"""Kamailio's smsops module is the service centre, so no SMS here is coded by us at both ends."""

import os
import re
import signal
import socket
import subprocess
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace
from uuid import uuid4

import pytest

from iwf.base.side import Side
from tests.cluster.rig import beside_python
from tests.interworking.messaging.served import port
from tests.interworking.messaging.world import DESK, DESK_IN_GSMR, MOBILE, MOBILE_IN_FRMCS
from tests.server.rig import networks, serving, until

pytestmark = pytest.mark.interop


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("smsc")
    with ExitStack() as stack:
        gsmr = {"message_format": "sms", "sms": {"service_centre": "+4317700000"}}
        iwf = stack.enter_context(serving(folder / "iwf", {"gsmr": gsmr}))
        settings = iwf.config.settings.gsmr
        own = port(settings.ip_sm_gw)
        command = [
            *(beside_python("kamailio"), "-DD", "-f", Path(__file__).with_name("smsc.cfg")),
            *("-l", f"udp:127.0.0.1:{own}", "-Y", folder, "-m", "16"),
            *("-A", f'IWF="sip:127.0.0.1:{port(settings.listen)}"'),
        ]
        log = stack.enter_context((folder / "log").open("wb"))
        smsc = subprocess.Popen(command, stdout=log, stderr=log, start_new_session=True)
        stack.callback(smsc.wait)
        stack.callback(os.killpg, smsc.pid, signal.SIGKILL)
        frmcs = stack.enter_context(networks(iwf.config, sides=[Side.FRMCS]))
        until(lambda: f"0100007F:{own:04X}" in Path("/proc/net/udp").read_text())
        said = lambda: (folder / "log").read_text(errors="replace")  # noqa: E731
        yield SimpleNamespace(frmcs=frmcs, port=own, said=said)
        print(said())


@pytest.mark.parametrize(("coding", "text"), [(0, "Train 88: stop at signal 4."), (8, "Zürich Ω")])
def test_what_it_delivers_reaches_frmcs_and_it_reads_our_acknowledgement(site, coding, text):
    inbox, before = site.frmcs.lab.mcdata.inbox, site.said().count("ANSWER 2 77")
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        sender.bind(("127.0.0.1", 0))
        request = (
            f"MESSAGE {DESK_IN_GSMR} SIP/2.0\r\nFrom: <{MOBILE}>;tag=1\r\nTo: <{DESK_IN_GSMR}>\r\n"
            f"Via: SIP/2.0/UDP 127.0.0.1:{sender.getsockname()[1]};branch=z9hG4bK{uuid4().hex}\r\n"
            f"Call-ID: {uuid4().hex}\r\nCSeq: 1 MESSAGE\r\nCoding: {coding}\r\n"
            f"Content-Type: text/plain\r\nContent-Length: {len(text.encode())}\r\n\r\n{text}"
        )
        sender.sendto(request.encode(), ("127.0.0.1", site.port))
        until(lambda: site.said().count("ANSWER 2 77") > before)
    assert (inbox[-1].sender, inbox[-1].recipient, inbox[-1].text) == (MOBILE_IN_FRMCS, DESK, text)


@pytest.mark.parametrize("text", ["Line 1 is clear.", "Łódź Ω", "Stop at km 12. " * 14])
def test_it_reads_what_we_submit_and_we_read_its_acknowledgement(site, text):
    start = len(site.said())
    sent = site.frmcs.do(site.frmcs.lab.mcdata.send, MOBILE_IN_FRMCS, text)
    assert until(lambda: sent.status) == 200
    parts = re.findall(r"SMS to \+?4317712345 part \S+ <(.*)>", site.said()[start:])
    assert ("".join(parts), len(parts)) == (text, 1 + len(text) // 160)
