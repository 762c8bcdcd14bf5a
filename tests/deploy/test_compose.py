"""docker-compose.yml and the Dockerfile, as far as they can be checked without running them."""

import ipaddress
import re
import sys

from iwf.base.side import Side
from iwf.config import load_config
from iwf.sip.transport import Hop
from tests.deploy.compose import builds, grace_period, instructions, load, sh
from tests.support import ROOT


def test_the_files_follow_the_compose_schema():
    files = [ROOT / "docker-compose.yml", *ROOT.glob("deploy/lab/*.yml")]
    output = sh(
        sys.executable, "-m", "check_jsonschema", "--builtin-schema", "compose-spec", *files
    )
    assert len(files) >= 3 and output.startswith("ok")


def test_the_configuration_has_the_addresses_of_the_services():
    compose, settings = load(), load_config(ROOT / "deploy/lab/iwf.toml").settings
    for side in Side:
        iwf, simulator, runner = (
            compose["services"][name]["networks"][side]["ipv4_address"]
            for name in ("iwf", side, "runner")
        )
        own = settings.side(side)
        assert {Hop.parse(text).host for text in own.listen} == {iwf} == {own.advertise}
        assert settings.media.bind_address(side) == iwf == settings.media.advertised_address(side)
        assert {hop.host for hops in own.peer_lists().values() for hop in hops} == {simulator}
        assert own.allow == [f"{runner}/32"]
        subnet = ipaddress.ip_network(compose["networks"][side]["ipam"]["config"][0]["subnet"])
        assert all(ipaddress.ip_address(host) in subnet for host in (iwf, simulator, runner))
        assert list(compose["services"][side]["networks"]) == [side]


def test_the_build_context_holds_what_the_dockerfile_copies():
    lines = (ROOT / ".dockerignore").read_text().splitlines()
    copies = [rest.split() for name, rest in instructions() if name == "COPY" and rest[0] != "-"]
    copied = {re.sub("^iwf/.*", "iwf", source) for copy in copies for source in copy[:-1]}
    assert "*" in lines and copied == {line[1:] for line in lines if line.startswith("!")}


def test_each_image_is_built_once_by_a_service_that_starts_with_its_users():
    services = load()["services"].values()
    assert sorted(name for name, _ in builds(load())) == sorted({s["image"] for s in services})
    for builder in (service for service in services if "build" in service):
        for user in (service for service in services if service["image"] == builder["image"]):
            assert builder.get("profiles") in (None, user.get("profiles"))
            assert user["pull_policy"] == "never"  # a registry may have a stranger's of that name


def test_every_iwf_has_the_time_to_drain():
    servers = [s for s in load()["services"].values() if s.get("command", [""])[0] == "serve"]
    assert len(servers) == 3
    for service in servers:
        name = service["command"][-1] if "--config" in service["command"] else "iwf.toml"
        path = ROOT / service["working_dir"].removeprefix("/lab/") / name
        assert grace_period(service) >= load_config(path).settings.calls.drain_timeout + 20
