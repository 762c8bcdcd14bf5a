"""The Dockerfile's steps in a debootstrap root, and the services in network namespaces."""

import os
import re
import shutil
import subprocess

import pytest

from iwf.lab.scenarios import SCENARIOS
from tests.deploy.compose import Project, build, builds, load, sh
from tests.server.rig import until
from tests.support import ROOT, judge

pytestmark = [pytest.mark.interop, pytest.mark.timeout(1800)]


@pytest.fixture(scope="module")
def images(tmp_path_factory):
    """By their names."""
    assert os.geteuid() == 0, "debootstrap and network namespaces need root"
    root = tmp_path_factory.mktemp("images")
    yield {name: build(root / name, ROOT / context) for name, context in builds(load())}
    sh("rm", "-rf", "--one-file-system", root)


@pytest.fixture
def project(images, tmp_path):
    """On a copy of the files that the services mount, which a test may edit."""
    for folder in ("deploy/lab", "deploy/cluster", "mapping"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    project = Project(load(), images, tmp_path, tmp_path)
    yield project
    project.down()


def test_the_scenarios_cross_two_separate_networks(project):
    def inside(name, *command):
        return subprocess.run(project.command(name, command), capture_output=True, text=True)

    assert not any(map(project.healthy, ("iwf", "gsmr", "frmcs")))
    project.up()

    result = project.run("runner")

    assert result.returncode == 0, result.stdout + result.stderr + project.log("iwf")
    passed = sum(map(int, re.findall(r"(\d+) of \1 scenarios passed", result.stdout)))
    assert passed == sum(scenario.runs_with(scenario.origin) for scenario in SCENARIOS.values())
    assert "GSM-R heard" in result.stdout and "FRMCS heard" in result.stdout
    assert "INVITE ad hoc REC" in project.log("frmcs") and "(kill)" in project.log("gsmr")
    assert "Network is unreachable" in inside("gsmr", "iwf", "lab", "ping", "frmcs").stdout
    assert inside("iwf", "id", "-un").stdout == "iwf\n"
    checked = inside("iwf", "iwf", "check").stdout
    assert "in /opt/iwf/codecs (rebuilt for speed): libvo-amrwbenc.so.0," in checked
    assert "The compiled frame path is loaded." in checked
    assert inside("iwf", "ls", "/var/lib/iwf").stdout
    assert project.run("runner", "msc").returncode == 2
    assert [project.stop(name) for name in ("iwf", "gsmr", "frmcs")] == [0, 0, 0]


def test_equipment_behind_nat_in_the_place_of_the_gsmr_simulator(project, tmp_path):
    """The equipment has no route to the IWF's own address, so only the advertised one works."""
    config = tmp_path / "deploy/lab/iwf.toml"
    text = config.read_text().replace('advertise = "192.0.2.10"', 'advertise = "203.0.113.10"')
    config.write_text(text.replace("udp:192.0.2.20:", "udp:203.0.113.20:"))
    project.add_network("lan")
    project.compose["services"]["gsmr"]["networks"] = {"lan": {"ipv4_address": "203.0.113.20"}}
    router = project.host("router", gsmr="192.0.2.1", lan="203.0.113.10")
    rules = """table ip nat {
        chain in { type nat hook prerouting priority -100; iifname lan dnat to 192.0.2.10; }
        chain out { type nat hook postrouting priority 100; oifname lan snat to 203.0.113.10; }
    }"""
    sh("ip", "netns", "exec", router, judge("nft"), "-f", "-", input=rules)
    sh("ip", "netns", "exec", router, "sh", "-c", "echo 1 > /proc/sys/net/ipv4/ip_forward")
    sh("ip", "-n", project.namespace("iwf"), "route", "add", "default", "via", "192.0.2.1")
    project.up("iwf", "gsmr")

    refused = project.run("runner", "frmcs", "rec-from-frmcs")
    result = project.run("runner", "frmcs", "private-from-frmcs", "rec-from-frmcs", "--allow-rec")

    assert refused.returncode == 2 and "--allow-rec" in refused.stderr
    assert result.returncode == 0, result.stdout + result.stderr + project.log("iwf")
    until(lambda: "digits *** (kill)" in project.log("gsmr"))  # they outlast the runner


def test_the_cluster_profile(project):
    services = project.compose["services"]
    names = [name for name in services if services[name].get("profiles") == ["cluster"]]
    project.up("kamailio", "redis")
    project.up(*(name for name in names if name not in ("kamailio", "redis")))
    logs = lambda: "".join(map(project.log, names))  # noqa: E731

    before = project.run("cluster-runner", "gsmr", "rec-from-gsmr", "sms-from-gsmr")
    assert project.stop("node1") == 0
    after = project.run("cluster-runner", "frmcs", "private-from-frmcs", "text-from-frmcs")

    for result in (before, after):
        assert "2 of 2 scenarios passed" in result.stdout, result.stdout + result.stderr + logs()
    assert "store out of order" not in logs() and "ERROR" not in project.log("kamailio")
    assert [project.stop(name) for name in ("node2", "kamailio", "redis")] == [0, 0, 0]
