"""The configuration, the Compose file, and the parts with sockets that need no privilege."""

import asyncio
import json
import random
import re
import ssl
import sys
import tomllib
from types import SimpleNamespace
from typing import get_args

import pytest
from h2.connection import H2Connection
from typer.testing import CliRunner

from fuzz.gateway import SEEDS, TARGETS
from fuzz.mutation import mutate
from iwf.base.clock import VirtualClock
from iwf.cli.gateway import gateway
from iwf.gateway.guesses import Notification
from iwf.gateway.host import http2
from iwf.gateway.host.admin import Admin
from iwf.gateway.host.config import load_gateway
from iwf.gateway.host.outside import CommandTransport, follow_gpsd
from iwf.gateway.identity import pkce_challenge
from iwf.gateway.plane.packets import Drop
from iwf.gateway.position import GpsdPosition
from iwf.gateway.routes import ROUTES
from iwf.gateway.settings import GatewaySettings
from iwf.gateway.world import WebRequest, WebResponse
from iwf.lab.gateway.example import BENCH, TRAIN, example_texts, write_example
from iwf.lab.process import free_ports
from iwf.sip.settings import SideSettings
from tests.deploy.compose import load, sh
from tests.support import ROOT


def iwf(*words):
    return CliRunner().invoke(gateway, list(map(str, words)))


async def until(condition):
    async with asyncio.timeout(20):
        while not condition():
            await asyncio.sleep(0.01)


def test_init_writes_what_check_accepts_and_overwrites_nothing(tmp_path):
    assert iwf("init", tmp_path).exit_code == 0
    assert [
        iwf("check", "-c", tmp_path / f"{name}.toml").exit_code for name in ("onboard", "trackside")
    ] == [0, 0]
    assert (tmp_path / "onboard.toml").stat().st_mode & 0o077 == 0
    assert "already exists" in iwf("init", tmp_path).output
    assert "is for: iwf gateway onboard" in iwf("trackside", "-c", tmp_path / "onboard.toml").output


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("next_hop =", "nexthop =", "did you mean user_plane.next_hop"),
        ("receive = true", "recieve = true", "unknown key applications.etcs-train-1.recieve"),
        ('"10.72.0.0/16"', '"10.71.0.0/16"', "overlaps the real 10.71.3.0/24"),
        ('"10.72.0.0/16"', '"10.72.0.1/16"', "host bits"),
        (', "fd72::/64"', "", "one prefix for each IP version"),
        ('"10.71.3.0/24"', '"0.0.0.0/0"', "would take the route to 127.0.0.3"),
        ('home = "home"', 'home = "away"', "no domain 'away'"),
        (
            'token_endpoint = "https://127.0.0.3',
            'token_endpoint = "http://idms.example',
            "passwords",
        ),
        ('coupling = "tight"', "", "has a user"),
        ("receive = true", 'type = "II"', "lists its domains"),
        ("tls/onboard.key", "tls/domain.key", "not the key of"),
        ('["tls:127.0.0.3:5063"]', '["udp:127.0.0.3:5063"]', "no address like"),
        ("[remotes.depot]", '[remotes."a b"]\ntarget = "depot"\n[remotes.depot]', "not a SIP URI"),
    ],
)
def test_check_names_the_line_and_the_cause(tmp_path, old, new, said):
    write_example(tmp_path)
    path = tmp_path / "onboard.toml"
    path.write_text(path.read_text().replace(old, new))
    result = iwf("check", "-c", path)
    assert result.exit_code == 2 and said in result.output
    assert result.output.partition("onboard.toml:")[2][0].isdigit()


def test_the_compose_profile_has_the_addresses_of_the_configurations():
    path = ROOT / "deploy/gateway/compose.yml"
    assert sh(
        sys.executable, "-m", "check_jsonschema", "--builtin-schema", "compose-spec", path
    ).startswith("ok")
    services, texts = load(path)["services"], example_texts(BENCH)
    assert services["gateway-domain"]["networks"]["gateway-core"]["ipv4_address"] == BENCH.domain
    for name, application in (("onboard", "train"), ("trackside", "rbc")):
        table, service = tomllib.loads(texts[f"{name}.toml"]), services[f"gateway-{name}"]
        plane, (lan, core) = table["user_plane"], service["networks"].values()
        assert [*lan.values()] == plane["next_hop"] and core["ipv4_address"] == plane["address"]
        assert table["admin"]["listen"] in service["healthcheck"]["test"][-1]
        for prefix, hop in zip(plane["virtual"], plane["next_hop"], strict=True):
            assert (
                f"ip route add {prefix} via {hop}\n"
                in services[f"gateway-{application}"]["command"][-1]
            )


def test_a_slow_reader_is_cut_off_and_another_gets_everything(tmp_path, logs):
    write_example(tmp_path)
    streams, lost, (port,) = [], [], free_ports(1)
    tls = ssl.create_default_context(cafile=tmp_path / "tls/ca.crt")
    tls.load_cert_chain(tmp_path / f"tls/{TRAIN}.crt", tmp_path / f"tls/{TRAIN}.key")
    tls.set_alpn_protocols(["h2"])

    def handle(call, reply):
        assert call.names == {TRAIN}
        streams.append(reply.stream(lambda stream, why: lost.append((streams.index(stream), why))))

    async def listen():
        reader, writer = await asyncio.open_connection("127.0.0.1", port, ssl=tls)
        (h2 := H2Connection()).initiate_connection()
        h2.send_headers(
            1, {":method": "GET", ":scheme": "https", ":authority": "a", ":path": "/"}.items(), True
        )
        writer.write(h2.data_to_send())
        count = len(streams)
        await until(lambda: len(streams) > count)
        return reader, writer, h2

    async def scenario():
        server = http2.Http2Server(handle, load_gateway(tmp_path / "onboard.toml").api_tls, 10)
        server.start(("127.0.0.1", port))
        slow, (reader, writer, h2), got = await listen(), await listen(), 0
        for sent in range(1, 41):
            for stream in streams:
                stream.send(bytes(50_000))
            while got < sent * 50_000:
                for event in h2.receive_data(await reader.read(65_536)):
                    got += (size := len(getattr(event, "data", b"")))
                    h2.acknowledge_received_data(size, 1)
                writer.write(h2.data_to_send())
        assert lost == [(0, "the application does not read its events")]
        writer.close(), slow[1].close()
        await until(lambda: len(lost) == 2)
        await server.stop()

    asyncio.run(scenario())


def test_gpsd_is_asked_to_watch_and_is_followed(logs):
    position, asked = GpsdPosition(VirtualClock()), []

    async def gpsd(reader, writer):
        writer.write(b'{"class":"VERSION","release":"3.22"}\r\n')
        asked.append(await reader.readline())
        writer.write(b'{"class":"TPV","mode":2,"lat":47.5,"lon":7.5}\r\n')
        writer.close()

    async def scenario():
        async with await asyncio.start_server(gpsd, "127.0.0.1", 0) as server:
            task = asyncio.create_task(follow_gpsd(server.sockets[0].getsockname(), position))
            await until(lambda: logs)
            task.cancel()

    asyncio.run(scenario())
    assert position.fix() == (47.5, 7.5, None) and asked[0].startswith(b"?WATCH=")
    assert logs[0]["why"] == "it has closed the connection"


def test_the_attach_command_gets_the_plmn_and_its_failure_is_told(tmp_path):
    async def attach(*command):
        CommandTransport(command, tmp_path).attach(
            "00102", (outcome := asyncio.Future()).set_result
        )
        return await outcome

    assert asyncio.run(attach("touch")) is None and (tmp_path / "00102").exists()
    assert asyncio.run(attach("sh", "-c", "echo no $0 >&2; exit 3")) == "exit status 3: no 00102"
    assert "No such file" in asyncio.run(attach("./absent"))


@pytest.mark.parametrize(
    ("token", "path", "headers", "status"),
    [
        ("secret", "/readyz", {}, 200),
        ("secret", "/api/v1/status", {}, 401),
        ("secret", "/api/v1/status", {"authorization": "Bearer secret"}, 200),
        (None, "/api/v1/status", {"host": "page.example"}, 403),
        (None, "/api/v1/status", {"origin": "http://page.example"}, 403),
    ],
)
def test_who_may_use_the_admin_port(rig, token, path, headers, status):
    plane = SimpleNamespace(running=SimpleNamespace(is_set=lambda: True))
    assert (
        Admin(rig.train.gateway.core, plane, token).handle(WebRequest("GET", path, headers)).status
        == status
    )


def test_pkce_by_the_example_of_rfc_7636():
    assert (
        pkce_challenge("dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk")
        == "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM"
    )


@pytest.mark.parametrize(
    ("path", "response", "why"),
    [
        ("/authorize", WebResponse(200, b'<form action="https://other.example/">'), "another host"),
        ("/authorize", WebResponse(302, b"", (("location", "/authorize"),)), "without end"),
        (
            "/login",
            WebResponse(302, b"", (("location", "http://localhost/mc?code=1&state=x"),)),
            "refused",
        ),
        (
            "/token",
            WebResponse(200, json.dumps({"id_token": "a.e30.c"}).encode()),
            "lack 'access_token'",
        ),
        ("/token", WebResponse(200, b"<html>"), "cannot be read"),
    ],
)
def test_an_identity_server_that_misbehaves(make_rig, logs, path, response, why):
    rig = make_rig()
    handle = rig.domain.identity.handle
    rig.domain.identity.handle = lambda request: (
        response if path in request.url else handle(request)
    )
    assert not rig.train.bind().only("fsdAvlNotif")["fsdAVL"]
    assert why in next(entry["why"] for entry in logs if entry.get("user") == TRAIN)


@pytest.mark.parametrize("name", TARGETS)
def test_a_sample_of_each_fuzz_target(logs, name):
    rng = random.Random(name)
    for seed in SEEDS[name] * 5:
        TARGETS[name](seed[:1] + mutate(seed[1:], rng))


def test_the_reference_names_every_setting_and_endpoint():
    def keys(model):
        for name, field in model.model_fields.items():
            yield name
            for kind in (field.annotation, *get_args(field.annotation)):
                if getattr(kind, "__module__", "") == "iwf.gateway.settings":
                    yield from keys(kind)

    text = (ROOT / "docs/reference/gateways.md").read_text()
    words = set(re.findall(r"\w+", " ".join(re.findall("`(.*?)`", text))))
    assert set(keys(GatewaySettings)) - set(SideSettings.model_fields) - words == set()
    assert {*Drop, *Notification.model_fields} - words == set()
    assert [route.path for route in ROUTES if f"`{route.method} {route.path}`" not in text] == []
