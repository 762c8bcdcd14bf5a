"""The campaign on the virtual clock: against our IWF, and against the simulated MCX server."""

import json
import random
import tempfile
from functools import cache
from pathlib import Path

from iwf.base.clock import VirtualClock
from iwf.base.net import VirtualNetwork
from iwf.base.side import Side
from iwf.config import load_config, write_example
from iwf.lab.campaign import from_config, template
from iwf.lab.campaign.bench import Bench
from iwf.lab.campaign.declaration import Part, load
from iwf.lab.campaign.purposes import select
from iwf.lab.campaign.results import Campaign, judge
from iwf.lab.campaign.runner import Runner
from iwf.lab.campaign.script import play
from iwf.lab.lab import Lab
from iwf.lab.virtual import VirtualIwf, start_stations, virtual_site
from iwf.sip.memory import DatagramTransport

UNHELD = "sip:999.Nobody@0081"
# What the example configuration has no instance of.
_ROWS = {
    "subscribers.csv": "sip:radio.7@iwf.rail.example,+4317700007\n",
    "groups.csv": "50,561,LAB_CT_MAINTENANCE,3,,,\n50,570,LAB_CT_BANKING,3,,,\n",
}


def write_system(folder, overrides=None, *, write=write_example, shipped_rules=False):
    """Writes the example with more rows and with aliases in the FRMCS domain, as 6.3.3.2.1 asks."""
    path = write(folder, overrides)
    for name, rows in _ROWS.items():
        (folder / name).write_text((folder / name).read_text() + rows)
    if not shipped_rules:
        rules = folder / "rules.toml"
        rules.write_text(rules.read_text().replace('@{oc}"', '.{oc}@{domain}"'))
    return path


def declare(config, folder, part=Part.IWF, **changes):
    values = from_config.values_of(config)
    groups = values["groups"]
    banking = {"number": groups["drivers"]["number"][:-3] + "570", "call_type": "LAB_CT_BANKING"}
    groups["banking"] = groups["drivers"] | banking
    values["frmcs_parties"]["unheld_alias"] = UNHELD
    for table, keys in changes.items():
        values[table] = values.get(table, {}) | keys
    path = folder / "system.toml"
    path.write_text(template.write(values))
    return load(path, part)


@cache
def _described(options):
    part, overrides, shipped_rules, changes = json.loads(options)
    with tempfile.TemporaryDirectory() as name:
        config = load_config(write_system(Path(name), overrides, shipped_rules=shipped_rules))
        return config, declare(config, Path(name), Part(part), **changes)


class Rig:
    def __init__(self, part=Part.IWF, overrides=None, shipped_rules=False, absent=False, **changes):
        random.seed(0)
        config, self.declared = _described(json.dumps([part, overrides, shipped_rules, changes]))
        self.part, self.clock = part, VirtualClock()
        self.network = network = VirtualNetwork(self.clock)
        self.bench = Bench(
            self.declared, part, self.clock, network, lambda s, _: DatagramTransport(network, s)
        )
        for station in self.bench.stations:
            station.transport.start(station.receive)
        if part is Part.MCX:
            self.lab = Lab(
                virtual_site(config, self.clock, network, random.Random(0)), [Side.FRMCS]
            )
            start_stations(self.lab)
            holder_of = self.lab.frmcs.holder_of
            self.lab.frmcs.holder_of = lambda alias: None if alias == UNHELD else holder_of(alias)
            self.bench.ask = self._operate
        elif not absent:
            self.iwf = VirtualIwf(config, self.clock, network, random.Random(0))

    def _operate(self, request):
        if request.startswith("Make a private call"):
            self.lab.frmcs.call(request.split()[-1].rstrip("."), priority=100201)
        elif request.startswith("Raise a REC"):
            self.lab.frmcs.raise_rec(*self.declared.groups.rec.area_names)
        else:
            self.lab.hang_up()

    def run(self, *patterns, allow_rec=True, meanwhile=lambda runner: None):
        purposes, ended = select(self.part, patterns), []
        runner, began = Runner(self.bench, purposes, allow_rec=allow_rec), self.clock.wall()
        play(self.clock, runner.script(), ended.append)
        while not ended:
            self.clock.advance(0.1)
            meanwhile(runner)
        assert ended == [None]
        self.played = runner.played
        results = [judge(purpose, self.declared, runner.played) for purpose in purposes]
        traces = [trace for played in runner.played.values() for trace in played.traces]
        return Campaign(self.declared, self.part, began, results, traces, self.bench.packets)


@cache
def recorded(part):
    """One whole campaign, which the tests share."""
    team = {"shunting_team": "0436123455001", "shunting_group": "sip:team.1@mcx.rail.example"}
    rig = Rig(part, frmcs_parties=team, timing={"operator": 10})
    return rig, rig.run()


def not_passed(campaign):
    return {
        r.purpose.id: f"{r.verdict}: {r.reason}" for r in campaign.results if r.verdict != "pass"
    }
