"""The KMS of the lab's MC system."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from iwf.base.settings import Problem
from iwf.keys import documents
from iwf.keys.files import create_master, read_ring, write_secret
from iwf.keys.ring import Certificate, Keyring, KeySet, Master
from iwf.keys.settings import OwnKmsSettings, SecuritySettings

URI, IWF_KMS_URI = "kms.frmcs.lab.example", "kms.gsmr.lab.example"
_USER = "sip:iwf@lab.example"
_PERIOD = 30 * 86_400


def _kept(kms: OwnKmsSettings, folder: Path) -> Master:
    problems: list[Problem] = []
    create_master(kms, folder)
    if master := read_ring(SecuritySettings(own_kms=kms), folder, problems).master:
        return master
    raise OSError(str(problems[0]))


class LabKms:
    """Its `ring` can sign and open for any identity. Raises KeyFault without wolfSSL."""

    def __init__(self, uri: str = URI, period: int = _PERIOD, master: Master | None = None) -> None:
        self.master = master or Master.new(uri, period)
        self.certificate = self.master.certificate
        self.ring = Keyring(master=self.master)

    @classmethod
    def kept_in(cls, folder: Path) -> "LabKms":
        """The same in each run. Raises OSError."""
        return cls(master=_kept(OwnKmsSettings(uri=URI, secret_file=Path("lab-kms.toml")), folder))

    def trust(self, certificate: Certificate) -> None:
        """Imports an external KMS's certificate, and addresses messages to that KMS's users."""
        certificates = {**self.ring.certificates, certificate.uri: certificate}
        self.ring = replace(self.ring, certificates=certificates)

    def key_set(self, identity: str, time: float) -> KeySet:
        own = self.ring.own(identity, time)
        period = self.certificate.period_at(time)
        return KeySet(self.certificate.uri, identity, period, own.rsk(), *own.pair())

    def init_response(self, user: str = _USER, now: float = 0.0) -> bytes:
        return documents.write_init(self.certificate, user, now)

    def keyprov_response(self, identities: Iterable[str], now: float) -> bytes:
        sets = [self.key_set(identity, now) for identity in identities]
        return documents.write_keyprov(self.certificate, _USER, now, sets)

    def write(self, folder: Path, identities: Iterable[str] = (), now: float = 0.0) -> None:
        """The files for a [[security.kms]] table, with the key sets of the period at `now`."""
        write_secret(folder / "init.xml", self.init_response(now=now))
        if identities := list(identities):
            name = f"keyprov-{self.certificate.period_at(now)}.xml"
            write_secret(folder / name, self.keyprov_response(identities, now))


def lab_security(folder: Path) -> tuple[LabKms, str]:
    """A KMS, and the tables with which an IWF that is its own KMS and this one trust each other."""
    folder, kms = folder.absolute(), LabKms()
    kms.write(folder / "kms")
    own = OwnKmsSettings(uri=IWF_KMS_URI, secret_file=folder / "own-kms.toml")
    kms.trust(_kept(own, folder).certificate)
    return kms, (
        f"[security.own_kms]\nuri = '{own.uri}'\nsecret_file = '{own.secret_file}'\n\n"
        f"[[security.kms]]\ndirectory = '{folder / 'kms'}'\n"
    )
