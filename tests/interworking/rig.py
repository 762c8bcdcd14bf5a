"""The virtual lab, with a record of what the IWF sent and a check that it left nothing behind."""

import atexit
import json
import shutil
import tempfile
from functools import cache

from iwf.config import load_config, write_example
from iwf.interworking.call import Observer
from iwf.lab.speech import speech_seconds, synthetic
from iwf.lab.virtual import VirtualLab
from iwf.sip.message import Request, parse

WEST, YARD, TUNNEL = "0435012345299", "0435012346299", "0415000200299"
DRIVERS, YARD_DRIVERS, BROADCAST = "0435012345200", "0435012346200", "0435112345203"
MULTITRAIN = "FRMCS_CT_MULTITRAIN_NORMAL"
GCREP, SWISS_GCREP = "sip:gcrep@at.iwf.rail.example", "sip:gcrep@ch.iwf.rail.example"
DESK, CONTROLLER = "+4318820001", "sip:04371234501@iwf.rail.example;user=gsmr"
WORDS = synthetic(1.0)
MGCF, MCPTT = ("127.0.0.1", 5070), ("127.0.0.1", 5080)
IWF_GSMR, IWF_FRMCS = ("127.0.0.1", 5060), ("127.0.0.1", 5062)


@cache
def _config(overrides, tables):
    directory = tempfile.mkdtemp(prefix="iwf-test-")
    atexit.register(shutil.rmtree, directory, ignore_errors=True)
    path = write_example(directory, json.loads(overrides))
    for name, text in tables:
        (path.parent / name).write_text(text)
    return load_config(path)


def config(tables=None, **overrides):
    return _config(json.dumps(overrides), tuple((tables or {}).items()))


def heard_once(pcm, said=WORDS):
    """Whether that is all of what was said, and no more."""
    return abs(speech_seconds(pcm) - speech_seconds(said)) <= 0.1


def silent(pcm):
    return speech_seconds(pcm) == 0


class Rig(VirtualLab, Observer):
    def __init__(self, tables=None, seed=0, **overrides):
        super().__init__(config(tables, **overrides), seed)
        self.records = []
        self.packets = []
        self.lose = lambda data, source, destination: False
        self.network.taps.append(lambda *packet: self.packets.append((self.clock.now(), *packet)))
        self.network.delays = lambda *packet: [] if self.lose(*packet) else [0.001]
        self.core.context.observers.append(self)

    @property
    def core(self):
        return self.iwf.core

    def recorded(self, record):
        self.records.append(record)

    def timed(self, destination, start):
        """When the IWF first sent each message that starts like that, and the message."""
        first = {}
        for time, data, _, to in self.packets:
            if to == destination and data.startswith(start.encode()):
                first.setdefault(data, time)
        return [(time, parse(data)) for data, time in first.items()]

    def sent(self, destination, start):
        """Without the requests within a dialog, if `start` is INVITE."""
        messages = [message for _, message in self.timed(destination, start)]
        if start == "INVITE":
            return [m for m in messages if isinstance(m, Request) and not m.to.tag]
        return messages

    def cut(self, *addresses):
        """Nothing gets to or from these any more."""
        self.lose = lambda data, source, to: source in addresses or to in addresses

    def leftovers(self):
        self.cut()
        self.hang_up()
        self.wait(200)
        core, groups = self.core, self.core.groups
        found = {
            "calls": len(core.calls),
            "admitted": len(core.context.admission),
            "links": len(groups.links.all),
            "VGCS calls": len(list(groups.links.vgcs_calls)),
            "alerts": len(groups.links.alerts),
            "lines": len(groups.lines),
            "ports": self.iwf.media.ports_in_use,
            "timers": self.clock.pending,
        }
        for side, endpoint in core.endpoints.items():
            found[f"{side} dialogs"] = len(endpoint.dialogs)
            found[f"{side} client transactions"] = len(endpoint.client_transactions)
            found[f"{side} server transactions"] = len(endpoint.transactions.open)
        return {name: count for name, count in found.items() if count}
