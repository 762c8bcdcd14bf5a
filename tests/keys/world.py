"""An IWF that is its own KMS, and the lab's MCPTT server with users who have keys."""

import atexit
import shutil
import tempfile
import tomllib
from functools import cache
from pathlib import Path

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from iwf.keys import exchange
from iwf.keys.derive import Key, Purpose
from iwf.keys.pck import call_keys
from iwf.lab.frmcs import CAB
from iwf.lab.kms import lab_security
from iwf.mcx.wire import resource_lists
from iwf.mcx.wire.mcpttinfo import McpttInfo
from iwf.sip.multipart import parts_of
from tests.interworking.rig import CONTROLLER


@cache
def _made():
    folder = Path(tempfile.mkdtemp(prefix="iwf-keys-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    kms, tables = lab_security(folder)
    return kms, tomllib.loads(tables)["security"]


def kms():
    return _made()[0]


def security(private_calls="require", **more):
    return _made()[1] | {"private_calls": private_calls} | more


@cache
def message(now, caller=CAB, called=CONTROLLER, purpose=Purpose.PCK, serial=0):
    """A key and its I_MESSAGE. Tests share them, as each takes a while."""
    key = Key.new(purpose)
    return key, exchange.make_message(kms().ring, key, caller, called, now)


def call(network, key, data, called=CONTROLLER, caller=CAB, priority=None):
    leg = network.new_call(network.focus(f"private-{network.station.endpoint.new_id()}"))
    leg.negotiator.protection.use(call_keys(key, True), None, data)
    network.invite(leg, McpttInfo("private", called, caller, priority=priority))
    return leg


def answer_protected(network):
    """From now on its users open each call's I_MESSAGE. Returns a list of what they find."""
    opened, new_call = [], network.new_call

    def awaiting_keys(*arguments):
        leg = new_call(*arguments)
        leg.negotiator.protection.awaits_keys = True
        return leg

    def pick_up(leg):
        if data := leg.negotiator.offered_mikey:
            parts = parts_of(leg.invite)
            found = exchange.open_message(
                kms().ring,
                data,
                initiator=McpttInfo.read(parts).calling_user_id,
                responders=resource_lists.read(parts),
                now=network.clock.wall(),
                max_age=5,
            )
            opened.append(found)
            leg.use_keys(call_keys(found.key, False), None)
        network.pick_up(leg)

    network.new_call, network.on_call, network.secured = awaiting_keys, pick_up, None
    return opened


def by_rfc_7714(master, packet, roc=0):
    """The payload of an SRTP packet without its MKI, worked out with no SRTP library."""

    def session(label, length):  # RFC 3711 4.3.1
        block = bytearray(master[16:] + bytes(4))
        block[7] ^= label
        stream = Cipher(algorithms.AES(master[:16]), modes.CTR(bytes(block))).encryptor()
        return stream.update(bytes(length))

    iv = int.from_bytes(packet[8:12] + roc.to_bytes(4) + packet[2:4]) ^ int.from_bytes(
        session(2, 12)
    )
    return AESGCM(session(0, 16)).decrypt(iv.to_bytes(12), packet[12:], packet[:12])
