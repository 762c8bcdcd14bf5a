"""The virtual lab as a secured system. Each pairing is computed once for all tests."""

import atexit
import shutil
import tempfile
from functools import cache
from pathlib import Path

from iwf.keys.derive import guk_id
from iwf.lab import secured_setup
from iwf.sip.multipart import parts_of
from tests.interworking.rig import MCPTT, Rig

GROUP = secured_setup.KEY_GROUP
MC_GROUP = secured_setup.MC_GROUP


@cache
def keys():
    """The folder with the keys, and the [security] table that names them from anywhere."""
    folder = Path(tempfile.mkdtemp(prefix="iwf-keys-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    table = secured_setup.prepare(folder)["security"]
    table["own_kms"]["secret_file"] = str(folder / table["own_kms"]["secret_file"])
    table |= {"kms": [{"directory": str(folder / "kms")}], "spk_file": str(folder / "spk.toml")}
    del table["group_key_directory"]
    return folder, table


def arguments(**security):
    folder, table = keys()
    beside = {"lab-kms.toml": (folder / "lab-kms.toml").read_text()}
    return {"tables": beside, "security": table | security}


class SecuredRig(Rig):
    def __init__(self, **security):
        super().__init__(**arguments(**security))
        self.secured, self.texts = self.frmcs.secured, []
        self.gms = self.secured.gms

    @property
    def security(self):
        return self.core.context.rules.security

    def message_recorded(self, record):
        self.texts.append(record)

    def to_frmcs(self, start):
        """The parts of each such message of ours, as they were on the wire."""
        return [{p.media_type: p.data for p in parts_of(m)} for m in self.sent(MCPTT, start)]

    def speech_to(self, leg):
        return [data for _, data, _, to in self.packets if to[1] == leg.terminal.port]

    def floor_with(self, leg):
        port = leg.terminal.floor_port
        return [data for _, data, *ends in self.packets if port in (ends[0][1], ends[1][1])]

    def leftovers(self):
        self.core.groups.memberships.stop()
        return super().leftovers()


def mki(key, talker):
    return key.key_id.to_bytes(4) + guk_id(key.secret, key.key_id, talker).to_bytes(4)
