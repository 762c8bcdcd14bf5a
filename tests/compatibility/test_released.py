"""Installs the released version. What was written against it, or by it, must still work."""

import asyncio
import contextlib
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from iwf.lab.live import live_lab
from iwf.lab.process import running_iwf
from iwf.server.observe.record_files import COLUMNS
from tests.compatibility import surface
from tests.interworking.rig import CONTROLLER, DESK, WEST, WORDS, YARD
from tests.server.rig import Iwf, iwf_command
from tests.server.test_served_calls import heard, until
from tests.support import ROOT

pytestmark = [pytest.mark.interop, pytest.mark.timeout(600)]
RELEASED = "add231a"


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    """A folder with its source, and with it installed in `site`. It shares our dependencies."""
    folder = tmp_path_factory.mktemp("release")
    run("git", "archive", "--prefix=source/", "-o", folder / "source.tar", RELEASED, cwd=ROOT)
    run("tar", "xf", "source.tar", cwd=folder)
    pip = sys.executable, "-m", "pip", "install", "--no-deps", "--target", "site"
    run(*pip, folder / "source", cwd=folder)
    return folder


def in_release(release, *arguments):
    environment = os.environ | {"PYTHONPATH": str(release / "site")}
    return run(sys.executable, "-P", *arguments, env=environment, cwd=release)


def test_commands_options_settings_and_exported_names(release):
    printed = json.loads(in_release(release, surface.__file__))
    assert Path(printed["from"]).is_relative_to(release)
    old, new = set(printed["surface"]), set(surface.surface())
    assert len(old) > 400
    assert {item for item in old - new if not item.startswith("required: ")} == set()
    required = (item.removeprefix("required: ") for item in new - old if "required: " in item)
    assert [item for item in required if item.partition("(")[0] in old] == []


def test_its_captures_are_inspected_and_replayed_as_it_did(release, tmp_path):
    captures = release / "source" / "captures"
    inspect = "inspect", captures / "rec-from-frmcs.pcapng", "--json"
    old = json.loads(in_release(release, "-m", "iwf", *inspect))
    new = json.loads(iwf_command(*inspect).stdout)
    assert keys(old) <= keys(new) and len(old["messages"]) == len(new["messages"])
    in_release(release, "-m", "iwf", "init", tmp_path / "site")
    replayed = iwf_command("replay", captures, "--config", tmp_path / "site/iwf.toml")
    # One result was wrong: the BYE at a REC's end in GSM-R only left the call.
    assert re.findall(r"([\w-]+)\.pcapng.*differ", replayed.stdout) == ["rec-from-gsmr"], replayed


def keys(value, path=""):
    if isinstance(value, dict):
        return {path}.union(*(keys(inner, f"{path}/{key}") for key, inner in value.items()))
    return {path}.union(*(keys(inner, path) for inner in value)) if type(value) is list else {path}


def routes_and_metrics(iwf):
    api = iwf.get("openapi.json")
    found = keys(
        {name: each.get("properties") for name, each in api["components"]["schemas"].items()}
    )
    found = {path for path in found if path.count("/") <= 2}
    for path, methods in api["paths"].items():
        for method, route in methods.items():
            parameters = [each["name"] for each in route.get("parameters", ())]
            found |= {f"{method} {path} {name}" for name in ["", *parameters]}
    for line in iwf.request("GET", "/metrics").text.splitlines():
        if line.startswith(("# TYPE", "iwf_call_setup_seconds_bucket")):
            found.add(line if line[0] == "#" else line.split()[0])
        elif line.startswith("iwf_"):
            found.add(re.sub(r'="[^"]*"| .*', "", line))
    return found


def test_its_configuration_store_records_routes_and_metrics(release, tmp_path, monkeypatch):
    write = "from iwf.lab.process import *; write_loopback_config(Path(sys.argv[1]))"
    in_release(release, "-c", write, tmp_path)
    path = tmp_path / "iwf.toml"
    assert iwf_command("check", "--config", path).returncode == 0

    async def upgrade(stack):
        with monkeypatch.context() as patch:
            patch.setenv("PYTHONPATH", str(release / "site"))
            patch.chdir(tmp_path)
            old = Iwf(path, stack.enter_context(running_iwf(path, tmp_path / "old.log")))
        async with live_lab(old.config) as lab:
            ended, call = lab.gsmr.call(DESK), lab.frmcs.call(CONTROLLER)
            lab.gsmr.raise_group(WEST)
            await until(lab, "a REC", lambda: lab.frmcs.groups and lab.frmcs.groups[0].members)
            lab.frmcs.raise_rec("West-Yard")
            await until(lab, "set-up", lambda: ended.up and call.up and lab.gsmr.running(YARD))
            ended.hang_up()
            await asyncio.sleep(1.5)
            offered = await asyncio.to_thread(routes_and_metrics, old)
            assert 'alarm="areas"' not in old.request("GET", "/metrics").text  # it is the old one
            old.process.kill()
            old.process.wait()

            started = running_iwf(path, tmp_path / "log")
            new = Iwf(path, await asyncio.to_thread(stack.enter_context, started))
            groups, vgcs_calls = list(lab.frmcs.groups), list(lab.gsmr.group_calls)
            legs = [call, lab.gsmr.incoming[0], *(group.members[0] for group in groups)]
            legs += [vgcs.dispatchers[0] for vgcs in vgcs_calls]
            await until(lab, "the re-INVITEs", lambda: all(leg.requests for leg in legs))
            await asyncio.sleep(0.5)
            for talker in (legs[0].terminal, legs[1].terminal, *vgcs_calls, *groups):
                talker.say(WORDS)
            await until(lab, "speech", lambda: all(map(heard, legs)))
            vgcs_calls[0].end()
            groups[1].end()
            await until(lab, "the ends", lambda: not groups[0].alerting and vgcs_calls[1].killed)
            call.hang_up()
            await asyncio.sleep(0.5)
            assert offered - await asyncio.to_thread(routes_and_metrics, new) == set()

    with contextlib.ExitStack() as stack:
        asyncio.run(upgrade(stack))
    old_file = min((tmp_path / "state/records").iterdir())
    [old_record] = map(json.loads, old_file.read_text().splitlines())
    printed = iwf_command("records", "--config", path, "--json").stdout
    records = list(map(json.loads, printed.splitlines()))
    assert records[0] == old_record and len(records) == 4
    assert any(keys(old_record) <= keys(record) for record in records[1:])
    columns = in_release(release, "-m", "iwf", "records", "--config", path).split()[0].split(",")
    assert list(COLUMNS[: len(columns)]) == columns
