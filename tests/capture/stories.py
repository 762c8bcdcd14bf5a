"""Captures of calls that go wrong, made with the real core between the simulated networks."""

import contextlib
import re

from iwf.base.side import Side
from iwf.capture.writer import PcapngWriter
from iwf.config import load_config
from iwf.lab.gsmr import pfn
from iwf.lab.replay import in_memory
from iwf.lab.speech import phrase
from iwf.lab.virtual import VirtualLab
from iwf.mcx.wire.floor_message import Kind
from iwf.sip.message import parse
from iwf.sip.server_transaction import make_response
from iwf.sip.transport import Hop

REC, YARD_REC, DRIVERS = "0435012345299", "0435012346299", "0435012345200"
DRIVER = [pfn("04321234501")]
WORDS = {side: phrase(side, recorded=False) for side in Side}


@contextlib.contextmanager
def recording(path, config):
    lab = VirtualLab(in_memory(load_config(config)), 5)
    with path.open("wb") as file:
        writer = PcapngWriter(file)
        lab.network.taps.append(lambda *datagram: writer.write(lab.clock.wall(), *datagram))
        yield lab
        lab.wait(1)


def rec(lab, seconds=2):
    vgcs = lab.gsmr.raise_group(REC, headers=DRIVER)
    lab.wait(0.1)
    vgcs.say(WORDS[Side.GSMR])
    lab.wait(seconds)
    vgcs.end()
    lab.wait(0.5)


def refused_rec(lab):
    lab.frmcs.refuse_calls = 503
    rec(lab, 4)
    lab.frmcs.refuse_calls = None


def rec_without_floor(lab):
    vgcs = lab.gsmr.raise_group(REC, headers=DRIVER)
    lab.wait(0.1)
    lab.frmcs.groups[-1].floor.denies = True
    lab.frmcs.groups[-1].floor.take("sip:desk.1@mcx.rail.example")
    lab.wait(0.1)
    vgcs.say(WORDS[Side.GSMR])
    lab.wait(2)
    vgcs.end()
    lab.wait(0.5)


def rec_with_a_barred_area(lab):
    lab.gsmr.barred[YARD_REC] = 503
    group = lab.frmcs.raise_rec("West-Junction", "West-Yard")
    lab.wait(0.2)
    group.say(WORDS[Side.FRMCS])
    lab.wait(2)
    group.end()
    lab.wait(1)
    lab.gsmr.barred.clear()


def rec_with_an_unknown_area(lab):
    group = lab.frmcs.raise_rec("West-Junction", "Nowhere")
    lab.wait(0.5)
    group.end()


def contest(lab):
    """GSM-R talks, loses the floor to a desk, is queued behind it, and is denied in the end."""
    vgcs = lab.gsmr.raise_group(DRIVERS, level=3, headers=DRIVER)
    lab.wait(0.2)
    group = lab.frmcs.groups[-1]
    vgcs.say(WORDS[Side.GSMR] * 3)
    lab.wait(0.8)
    group.say(WORDS[Side.FRMCS])
    lab.wait(5)
    group.floor.denies = True
    vgcs.say(WORDS[Side.GSMR])
    lab.wait(1.5)
    assert Kind.REQUEST in [message.kind for message in group.floor.received]
    vgcs.end()
    lab.wait(0.5)


def private_call(lab, seconds=1):
    call = lab.gsmr.call("04320031101", headers=DRIVER)
    lab.wait(0.3)
    call.terminal.say(WORDS[Side.GSMR] * seconds)
    lab.frmcs.incoming[-1].terminal.say(WORDS[Side.FRMCS] * seconds)
    lab.wait(seconds + 0.4)
    call.hang_up()
    lab.wait(0.2)


def retry_after_420(lab):
    """The MGCF knows no 100rel."""
    address = lab.gsmr.station.place[1:]
    deliver = lab.network.receivers[address]

    def mgcf(data, source):
        if not re.search(rb"(?s)^INVITE .*\nRequire: [^\r]*100rel", data):
            return deliver(data, source)
        response = make_response(parse(data), Hop("udp", *source), 420, "no")
        response.add("Unsupported", "100rel")
        return lab.network.send(bytes(response), address, source)

    lab.network.receivers[address] = mgcf
    call = lab.frmcs.call("sip:04371234501@iwf.rail.example;user=gsmr")
    lab.wait(1)
    call.hang_up()
