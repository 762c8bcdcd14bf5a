"""The certificates and the key sets that we hold, and which of them serves an identity."""

import base64
import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Literal

from iwf.keys import wolfssl
from iwf.keys.derive import uid
from iwf.keys.fault import KeyFault
from iwf.keys.mikey import NTP_EPOCH

UidForm = Literal["binary", "base64", "hex"]


def date_of(time: float) -> str:
    if not 0 <= time < 2**37:
        return "a time out of range"
    return datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%d %H:%M:%S UTC")


def shown(text: str) -> str:
    """A peer's text, fit for a log line or a terminal."""
    return "".join(c if c.isprintable() else "?" for c in text[:200])


@dataclass(frozen=True)
class Certificate:
    """A KMS's public keys (TS 33.180 D.3.2)."""

    uri: str
    period: int  # seconds
    offset: int
    z: bytes = field(repr=False)
    kpak: bytes = field(repr=False)
    valid_from: float | None = None
    valid_to: float | None = None
    revoked: bool = False
    domains: tuple[str, ...] = ()  # of the identities that it may vouch for; none is any
    uid_form: UidForm = "binary"

    def period_at(self, time: float) -> int:
        return max(0, int(time + NTP_EPOCH - self.offset) // self.period)

    def start_of(self, period: int) -> int:
        return period * self.period + self.offset - NTP_EPOCH

    def uid(self, identity: str, period: int) -> bytes:
        return uid(identity, self.uri, self.period, self.offset, period)

    def identifier(self, uid: bytes) -> bytes:
        """The UID as this KMS puts it into SAKKE and ECCSI."""
        if self.uid_form == "base64":
            return base64.b64encode(uid)
        return uid.hex().encode() if self.uid_form == "hex" else uid

    def serves(self, identity: str) -> bool:
        host = identity.partition(";")[0].rpartition("@")[2].lower()
        return not self.domains or any(host == d or host.endswith(f".{d}") for d in self.domains)

    def fault_at(self, time: float) -> str | None:
        if self.revoked:
            return f"the certificate of KMS {self.uri} is revoked"
        if self.valid_from is not None and time < self.valid_from:
            return f"the certificate of KMS {self.uri} is valid from {date_of(self.valid_from)}"
        if self.valid_to is not None and time > self.valid_to:
            return f"the certificate of KMS {self.uri} ran out on {date_of(self.valid_to)}"
        return None


@dataclass(frozen=True)
class KeySet:
    """One identity's secrets for one key period (D.3.3)."""

    kms_uri: str
    identity: str
    period: int
    rsk: bytes = field(repr=False)
    ssk: bytes = field(repr=False)
    pvt: bytes = field(repr=False)
    valid_to: float | None = None
    revoked: bool = False


@dataclass(frozen=True)
class Master:
    """A KMS whose secrets we hold, so that we can make any identity's key set."""

    certificate: Certificate
    secret: bytes = field(repr=False)
    ksak: bytes = field(repr=False)

    @classmethod
    def new(cls, uri: str, period: int, offset: int = 0) -> "Master":
        wolfssl.checked_version()
        (secret, z), (ksak, kpak) = wolfssl.new_master("Sakke"), wolfssl.new_master("Eccsi")
        return cls(Certificate(uri, period, offset, z, kpak), secret, ksak)


@functools.lru_cache(1024)
def _rsk(master: Master, identifier: bytes) -> bytes:
    return wolfssl.make_rsk(master.secret, master.certificate.z, identifier)


@functools.lru_cache(1024)
def _pair(master: Master, identifier: bytes) -> tuple[bytes, bytes]:
    return wolfssl.make_pair(master.ksak, master.certificate.kpak, identifier)


@dataclass(frozen=True)
class Identity:
    """Someone in one key period. Only one of our own has a `source` of secrets."""

    certificate: Certificate
    uid: bytes
    uri: str | None = None
    source: KeySet | Master | None = None

    @property
    def identifier(self) -> bytes:
        return self.certificate.identifier(self.uid)

    def rsk(self) -> bytes:
        """Slow for a Master, as `pair` is."""
        assert self.source is not None
        source = self.source
        return source.rsk if isinstance(source, KeySet) else _rsk(source, self.identifier)

    def pair(self) -> tuple[bytes, bytes]:
        """The SSK and the PVT."""
        assert self.source is not None
        if isinstance(self.source, KeySet):
            return self.source.ssk, self.source.pvt
        return _pair(self.source, self.identifier)


@dataclass(frozen=True)
class Keyring:
    """It does no cryptography but hashing, so the signalling loop may ask it."""

    certificates: Mapping[str, Certificate] = field(default_factory=dict)  # of others, by URI
    sets: Mapping[bytes, KeySet] = field(default_factory=dict)  # by UID
    master: Master | None = None

    def all_certificates(self) -> Iterator[Certificate]:
        yield from self.certificates.values()
        if self.master and self.master.certificate.uri not in self.certificates:
            yield self.master.certificate

    def certificate(self, uri: str, time: float) -> Certificate:
        """Raises KeyFault, as all that follow do."""
        found = next((each for each in self.all_certificates() if each.uri == uri), None)
        if found is None:
            raise KeyFault(f"we hold no certificate of KMS {shown(uri)}")
        if fault := found.fault_at(time):
            raise KeyFault(fault)
        return found

    def kms_of(self, identity: str, time: float) -> Certificate:
        """The first that names the identity's domain, or else the first that names none."""
        serving = [each for each in self.certificates.values() if each.serves(identity)]
        if not self.certificates and self.master:
            serving = [self.master.certificate]
        if not serving:
            raise KeyFault(f"we hold no certificate of a KMS for {shown(identity)}")
        best = min(serving, key=lambda each: (not each.domains, bool(each.fault_at(time))))
        return self.certificate(best.uri, time)

    def other(self, identity: str, time: float) -> Identity:
        certificate = self.kms_of(identity, time)
        uid = certificate.uid(identity, certificate.period_at(time))
        return Identity(certificate, uid, identity)

    def own(self, identity: str, time: float) -> Identity:
        """A key set that a KMS gave us comes before one that we could make."""
        faults = []
        for certificate in self.all_certificates():
            uid = certificate.uid(identity, certificate.period_at(time))
            if uid in self.sets or self._is_ours(certificate):
                try:
                    return self.holder(self.certificate(certificate.uri, time), uid, identity, time)
                except KeyFault as fault:
                    faults.append(fault)
        raise faults[0] if faults else _no_set(identity, time)

    def holder(self, kms: Certificate, uid: bytes, identity: str | None, time: float) -> Identity:
        """Our identity with that UID."""
        if (found := self.sets.get(uid)) and found.kms_uri == kms.uri:
            if found.revoked:
                raise KeyFault(f"the key set of {found.identity} is revoked")
            if found.valid_to is not None and time > found.valid_to:
                ended = date_of(found.valid_to)
                raise KeyFault(f"the key set of {found.identity} ran out on {ended}")
            return Identity(kms, uid, found.identity, found)
        if self._is_ours(kms):
            return Identity(kms, uid, identity, self.master)
        raise _no_set(identity or f"UID {uid.hex()}", time)

    def _is_ours(self, certificate: Certificate) -> bool:
        return self.master is not None and self.master.certificate.uri == certificate.uri


def _no_set(identity: str, time: float) -> KeyFault:
    return KeyFault(f"we hold no key set of {shown(identity)} for {date_of(time)}")
