"""Reads the keys that the configuration names. No problem quotes a key."""

import contextlib
import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import cast, get_args

from iwf.base.settings import Problem
from iwf.keys import documents, wolfssl
from iwf.keys.fault import KeyFault
from iwf.keys.group_files import Provisioned, read_provisioned
from iwf.keys.ring import Certificate, Keyring, KeySet, Master, UidForm
from iwf.keys.settings import KmsSettings, OwnKmsSettings, SecuritySettings

_RESPONSE = re.compile(rb"<(\w+:)?(Signed)?Kms(Response|Certificate)\b")
_SECRET_VERSION = 1
_SECRET_FIELDS = {
    "sakke_secret": wolfssl.SAKKE_SECRET,
    "sakke_public": wolfssl.SAKKE_POINT,
    "eccsi_secret": wolfssl.ECCSI_SECRET,
    "eccsi_public": wolfssl.ECCSI_POINT,
}


@dataclass(frozen=True)
class KeyFiles:
    settings: SecuritySettings = field(default_factory=SecuritySettings)
    base: Path = Path()  # of the paths in the settings
    ring: Keyring = field(default_factory=Keyring)
    provisioned: Provisioned = field(default_factory=Provisioned)


def read_keys(settings: SecuritySettings, base: Path, problems: list[Problem]) -> KeyFiles:
    """Keys that are absent are no problem, since all else works without them."""
    ring = read_ring(settings, base, problems)
    return KeyFiles(settings, base, ring, read_provisioned(settings, base, ring, problems))


def read_ring(
    settings: SecuritySettings,
    base: Path,
    problems: list[Problem],
    unwritten: Mapping[Path, bytes] | None = None,
) -> Keyring:
    """`unwritten` has the responses that could not be kept as files."""
    certificates: dict[str, Certificate] = {}
    sets: list[tuple[Path, KeySet]] = []
    for kms in settings.kms:
        responses = list(_responses(kms, base, problems, unwritten or {}))
        given = [each for _, response in responses for each in response.sets]
        for path, response in responses:
            sets += [(path, each) for each in response.sets]
            for found in response.certificates:
                domains = tuple(kms.domains) or found.domains
                found = replace(
                    found, domains=domains, uid_form=kms.uid_form or _form(found, given)
                )
                known = certificates.setdefault(found.uri, found)
                if _keys_of(known) != _keys_of(found):
                    why = f"another file has a different certificate of KMS {found.uri}"
                    problems.append(Problem(path, None, why))
                elif found.revoked or not (known.revoked or _ends(found) <= _ends(known)):
                    certificates[found.uri] = found
    by_uid: dict[bytes, KeySet] = {}
    for path, each in sets:
        if certificate := certificates.get(each.kms_uri):
            uid = certificate.uid(each.identity, each.period)
            by_uid[uid] = by_uid[uid] if uid in by_uid and by_uid[uid].revoked else each
        else:
            why = f"no file has the certificate of KMS {each.kms_uri}; add its init response"
            if (problem := Problem(path, None, why)) not in problems:
                problems.append(problem)
    own = settings.own_kms
    master = _read_master(own, base / own.secret_file, problems) if own else None
    if (
        master
        and certificates.get(master.certificate.uri, master.certificate).z != master.certificate.z
    ):
        why = f"security.own_kms.uri: another KMS is named {master.certificate.uri}"
        problems.append(Problem(base, None, why))
    elif master:
        certificates.pop(master.certificate.uri, None)  # our own export
    return Keyring(certificates, by_uid, master)


def _form(kms: Certificate, sets: list[KeySet]) -> UidForm:
    """The one in which a key set is valid."""
    if sample := next((each for each in sets if each.kms_uri == kms.uri), None):
        uid = kms.uid(sample.identity, sample.period)
        with contextlib.suppress(KeyFault):  # which `iwf check` and the alarm report
            for form in get_args(UidForm):
                identifier = replace(kms, uid_form=form).identifier(uid)
                if wolfssl.is_pair(kms.kpak, identifier, sample.ssk, sample.pvt):
                    return cast(UidForm, form)
    return "binary"


def _keys_of(kms: Certificate) -> object:
    return kms.z, kms.kpak, kms.period, kms.offset


def _ends(kms: Certificate) -> float:
    return float("inf") if kms.valid_to is None else kms.valid_to


def response_files(folder: Path) -> list[Path]:
    """Raises OSError, unless the folder is only absent."""
    try:
        names = os.listdir(folder)
    except FileNotFoundError:
        return []
    return sorted(folder / n for n in names if n.lower().endswith(".xml") and n[0] != ".")


def _responses(
    kms: KmsSettings, base: Path, problems: list[Problem], unwritten: Mapping[Path, bytes]
) -> Iterable[tuple[Path, documents.Response]]:
    place = folder = base / kms.directory
    try:
        paths = {*response_files(folder), *(path for path in unwritten if path.parent == folder)}
        place = base / (kms.transport_key_file or "")
        transport_key = read_transport_key(kms, base)
    except (OSError, KeyFault) as error:
        problems.append(Problem(place, None, cause_of(error)))
        return
    for path in sorted(paths):
        try:
            yield path, documents.read(unwritten.get(path) or path.read_bytes(), transport_key)
        except (OSError, KeyFault) as error:
            problems.append(Problem(path, None, cause_of(error)))


def cause_of(error: Exception) -> str:
    return (error.strerror if isinstance(error, OSError) else None) or str(error)


def read_transport_key(kms: KmsSettings, base: Path) -> bytes | None:
    """Raises OSError and KeyFault."""
    if kms.transport_key_file is None:
        return None
    try:
        key = bytes.fromhex((base / kms.transport_key_file).read_text("utf-8-sig"))
    except ValueError:
        key = b""
    if len(key) not in (16, 32):
        raise KeyFault("the transport key is not 16 or 32 bytes in hexadecimal")
    return key


def _read_master(own: OwnKmsSettings, path: Path, problems: list[Problem]) -> Master | None:
    why = "it is not a file of KMS secrets in version 1; restore it from a backup"
    try:
        table = tomllib.loads(path.read_text("utf-8-sig"))
        values = {name: bytes.fromhex(table[name]) for name in _SECRET_FIELDS}
        lengths = {name: len(value) for name, value in values.items()}
        if table["version"] == _SECRET_VERSION and lengths == _SECRET_FIELDS:
            secret, z, ksak, kpak = values.values()
            certificate = Certificate(own.uri, own.period, own.offset, z, kpak)
            named = replace(certificate, domains=tuple(own.domains), uid_form=own.uid_form)
            return Master(named, secret, ksak)
    except FileNotFoundError:
        return None
    except OSError as error:
        why = cause_of(error)
    except (ValueError, KeyError, TypeError):
        pass
    problems.append(Problem(path, None, why))
    return None


def create_master(own: OwnKmsSettings, base: Path) -> bool:
    """False if the file is there already, which is never replaced. Raises OSError and KeyFault."""
    if (path := base / own.secret_file).exists():
        return False
    master = Master.new(own.uri, own.period, own.offset)
    values = (master.secret, master.certificate.z, master.ksak, master.certificate.kpak)
    lines = [f'{n} = "{v.hex()}"\n' for n, v in zip(_SECRET_FIELDS, values, strict=True)]
    head = "# Whoever has this file can listen to, and speak for, every GSM-R identity.\n"
    try:
        write_secret(
            path, f"{head}version = {_SECRET_VERSION}\n{''.join(lines)}".encode(), new=True
        )
    except FileExistsError:
        return False
    return True


def write_secret(path: Path, data: bytes, *, new: bool = False) -> None:
    """All of it or none, for the owner alone. Raises OSError."""
    path.parent.mkdir(0o750, parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.urandom(4).hex()}")
    try:
        with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        (os.link if new else os.replace)(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def read_folder(folder: Path, problems: list[Problem]) -> Keyring:
    """For a command that is given a folder, and no configuration."""
    settings = SecuritySettings(kms=[KmsSettings(directory=folder)])
    others = {}
    with contextlib.suppress(OSError):  # responses that were saved under any other name
        for path in folder.iterdir():
            if path.suffix.lower() != ".xml" and path.is_file() and path.stat().st_size < 1 << 24:
                others[path] = path.read_bytes()
    responses = {p: data for p, data in others.items() if _RESPONSE.search(data, 0, 1000)}
    ring = read_ring(settings, Path(), problems, responses)
    if not (ring.certificates or problems):
        why = "it has no KMS's init response" if folder.is_dir() else "no such folder"
        problems.append(Problem(folder, None, why))
    return ring
