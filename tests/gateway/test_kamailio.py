"""Kamailio's own registrar and digest check judge the MC client's REGISTER."""

import asyncio
import subprocess

import pytest

from iwf.gateway.core import Gateway
from iwf.gateway.settings import GatewaySettings
from iwf.gateway.world import World
from iwf.lab.gateway.example import TRAIN
from iwf.lab.gateway.identity import IdentityServer
from iwf.lab.gateway.settings import DomainSettings, Faults
from iwf.lab.gateway.virtual import example_tables
from iwf.lab.process import free_ports
from iwf.server.transport.loop import LoopClock
from iwf.server.transport.sockets import SipSockets
from iwf.sip.endpoint import Endpoint
from iwf.sip.peers import Peers
from iwf.sip.settings import SipSettings
from tests.cluster.rig import beside_python

pytestmark = pytest.mark.interop

# A PUBLISH is accepted only from a user whom Kamailio has in its location table.
CONFIG = """#!KAMAILIO
log_stderror=yes
children=1
tcp_children=1
auto_aliases=no
listen={transport}:127.0.0.1:{port}
{modules}
modparam("auth", "algorithm", "{algorithm}")
modparam("auth", "nonce_count", 1)
modparam("registrar", "min_expires", 900)
modparam("registrar", "min_expires_mode", 1)
request_route {{
    if (!sanity_check("17895", "7")) exit;
    if (!pv_auth_check("home.example", "{password}", "0", "0")) {{
        auth_challenge("home.example", "1");
        exit;
    }}
    if ($rm == "REGISTER") {{
        save("location");
        xlog("L_ERR", "saved $tu for $hdr(Expires)\\n");
    }} else if (registered("location", "$fu")) {{
        append_to_reply("SIP-ETag: 1\\r\\n");
        sl_send_reply("200", "OK");
    }} else sl_send_reply("403", "Not registered");
}}
"""
MODULES = "tm", "sl", "pv", "xlog", "sanity", "textops", "usrloc", "registrar", "auth"


async def register(tables):
    """Returns why the MC user is not ready, or None. It deregisters afterwards."""
    loop, sip = asyncio.get_running_loop(), SipSettings()
    settings, clock = GatewaySettings(**tables["onboard"]), LoopClock(loop)
    identity = IdentityServer(clock, DomainSettings(**tables["domain"]).users, Faults)

    class Web:
        def fetch(self, request, done):
            loop.call_soon(done, identity.handle(request))

    sockets = SipSockets(settings.client, peers := Peers(settings.peer_lists()), sip)
    gateway = Gateway(
        World(settings, Endpoint(clock, sockets, peers, sip, "test"), None, Web(), None)
    )
    await sockets.start(gateway.receive)
    gateway.start()
    ((_, client),) = gateway.clients()
    for _ in range(200):
        client.when_ready((outcome := loop.create_future()).set_result)
        if "cannot reach" not in ((why := await outcome) or ""):  # it is still starting
            break
        await asyncio.sleep(0.05)
    gateway.shut_down((stopped := asyncio.Event()).set)
    await stopped.wait()
    await sockets.stop()
    return why


@pytest.mark.parametrize(
    ("transport", "algorithm", "right"),
    [("udp", "MD5", True), ("tcp", "SHA-256", True), ("tcp", "MD5", False)],
)
def test_kamailio_accepts_our_register_with_digest(tmp_path, logs, transport, algorithm, right):
    tables, (port, ours) = example_tables(), free_ports(2)
    onboard, password = tables["onboard"], tables["domain"]["users"][TRAIN]["sip_password"]
    onboard["client"] = {"listen": [f"{transport}:127.0.0.1:{ours}"]}
    onboard["domains"] = {
        "home": onboard["domains"]["home"] | {"servers": [f"{transport}:127.0.0.1:{port}"]}
    }
    onboard["applications"][TRAIN]["startup"] = True
    del onboard["admin"]
    modules = "\n".join(f'loadmodule "{name}.so"' for name in MODULES)
    config, log = tmp_path / "kamailio.cfg", tmp_path / "kamailio.log"
    config.write_text(
        CONFIG.format(
            transport=transport,
            port=port,
            modules=modules,
            algorithm=algorithm,
            password=password if right else "other",
        )
    )
    command = [beside_python("kamailio"), "-f", config, "-DD", "-E", "-Y", tmp_path, "-m", "16"]
    with (
        log.open("w") as output,
        subprocess.Popen(command, stdout=output, stderr=output) as kamailio,
    ):
        try:
            why = asyncio.run(register(tables))
        finally:
            kamailio.terminate()
    saved = [
        line.partition("saved ")[2] for line in log.read_text().splitlines() if "saved " in line
    ]
    if right:
        assert why is None, log.read_text()
        assert saved == [f"sip:{TRAIN}@home.example for {seconds}" for seconds in (600, 900, 0)]
    else:
        assert (why, saved) == ("REGISTER failed: 401 Unauthorized", [])
