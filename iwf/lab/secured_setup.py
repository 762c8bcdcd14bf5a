"""The keys and settings with which the lab and an IWF form a secured system."""

import time
from pathlib import Path
from typing import Any

from iwf.config import Config
from iwf.keys import exchange, group_documents, wolfssl
from iwf.keys.derive import Key, Purpose, kdf
from iwf.keys.fault import KeyFault
from iwf.keys.files import create_master, read_ring
from iwf.keys.group_files import write_spk_file
from iwf.keys.parameters import KeyParameters
from iwf.keys.ring import Keyring, Master
from iwf.keys.settings import SERVICES, OwnKmsSettings, SecuritySettings
from iwf.lab.kms import IWF_KMS_URI, URI, LabKms
from iwf.lab.station import LabError

GMS, KEY_GROUP = "sip:gms@mcx.rail.example", "sip:rec-keys@mcx.rail.example"
# Of the example's tables.
MC_GROUP, _GCREP = "sip:track-workers@mcx.rail.example", "sip:gcrep@at.iwf.rail.example"
_LAB_KMS = OwnKmsSettings(uri=URI, secret_file=Path("lab-kms.toml"))
_IWF_KMS = OwnKmsSettings(uri=IWF_KMS_URI, secret_file=Path("own-kms.toml"))
_LAB_ONLY = 0xF1  # an FC that TS 33.220 gives to nothing


def _master(kms: OwnKmsSettings, folder: Path) -> Master | None:
    return read_ring(SecuritySettings(own_kms=kms), folder, []).master


def ring_beside(config: Config) -> Keyring | None:
    """That of the lab's KMS, if its secrets lie beside the configuration."""
    if not config.settings.security.in_use:
        return None
    master, theirs = _master(_LAB_KMS, config.path.parent), config.keys.ring.master
    trusted = {theirs.certificate.uri: theirs.certificate} if theirs else {}
    return Keyring(trusted, master=master) if master else None


def first_gmk(ring: Keyring, group: str) -> tuple[Key, KeyParameters]:
    """It follows from the KMS's secret, so that every run of the lab has the same."""
    assert ring.master is not None
    secret, draws = ring.master.secret, iter(range(3))

    def draw(size: int) -> bytes:
        return kdf(secret, _LAB_ONLY, group.encode(), bytes([next(draws)]))[:size]

    return Key.new(Purpose.GMK, draw), KeyParameters(activation=1, groups=(group,))


def prepare(folder: Path) -> dict[str, dict[str, Any]]:
    """Writes the keys, and returns the tables that require every protection. Raises LabError."""
    try:
        masters = [
            create_master(kms, folder) and _master(kms, folder) for kms in (_LAB_KMS, _IWF_KMS)
        ]
    except KeyFault as fault:
        raise LabError(str(fault)) from None
    ours, theirs = masters
    if not (ours and theirs):
        raise LabError(f"{folder} has a KMS's secrets already")
    kms, now = LabKms(master=ours), time.time()
    kms.trust(theirs.certificate)
    kms.write(folder / "kms")
    write_spk_file(folder / "spk.toml", Key.new(Purpose.SPK))
    (folder / "group-keys").mkdir()
    for group in (KEY_GROUP, MC_GROUP):  # as files too, since the lab starts after the IWF
        key, parameters = first_gmk(kms.ring, group)
        i_message = exchange.make_message(kms.ring, key, GMS, _GCREP, now, parameters=parameters)
        document = group_documents.write_document(group, [i_message])
        (folder / "group-keys" / f"{key.key_id:08x}.xml").write_bytes(document)
    return {
        "security": {
            **dict.fromkeys(SERVICES, "require"),
            "spk_file": "spk.toml",
            "rec_without_key": "silent",
            "preconfigured_groups": [KEY_GROUP],
            "gms_identity": GMS,
            "gms_psi": GMS,
            "group_key_directory": "group-keys",
            "sign_messages": True,
            "kms": [{"directory": "kms"}],
            "own_kms": {"uri": _IWF_KMS.uri, "secret_file": str(_IWF_KMS.secret_file)},
        }
    }


def lacking() -> str | None:
    try:
        wolfssl.checked_version()
    except KeyFault as fault:
        return str(fault)
    return None


def settled(log: str) -> bool:
    """Whether the IWF has opened both keys that `prepare` has written."""
    return log.count('"group key received"') >= 2


def present(config: Config) -> bool:
    return ring_beside(config) is not None
