"""Finds the secrets that others can read, and the certificates that are about to expire.

Settings are known by their names, so that a new table's files are looked at too.
"""

import re
import stat
import warnings
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import BaseModel, SecretStr

SOON = timedelta(days=30)
_SECRET_FILE = re.compile(
    r"(.*[._])?(keys?|(password|token|secret|key|spk)_file|kms\.[0-9]+\.directory)"
)
_CERTIFICATE_FILE = re.compile(r"(.*[._])?(certificate|ca|ca_file)")


class Expiry(NamedTuple):
    setting: str
    path: Path
    subject: str
    time: datetime


def _values(value: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, BaseModel | dict):
        for key, inner in dict(value).items():
            yield from _values(inner, f"{name}.{key}".lstrip("."))
    elif isinstance(value, list | tuple):
        for number, inner in enumerate(value, 1):
            yield from _values(inner, f"{name}.{number}" if isinstance(inner, BaseModel) else name)
    else:
        yield name, value


def _files(settings: BaseModel, base: Path, kind: re.Pattern[str]) -> dict[str, Path]:
    return {
        name: base / value
        for name, value in _values(settings)
        if isinstance(value, Path) and kind.fullmatch(name)
    }


def certificate_files(settings: BaseModel, base: Path) -> dict[str, Path]:
    return _files(settings, base, _CERTIFICATE_FILE)


def expiries(files: dict[str, Path]) -> Iterator[Expiry]:
    """The first in each file. A certificate that stands beside its renewal does not count."""
    for setting, path in files.items():
        from cryptography import x509

        latest: dict[str, datetime] = {}
        try:
            with warnings.catch_warnings(action="ignore"):  # of old authorities' serial numbers
                for each in x509.load_pem_x509_certificates(path.read_bytes()):
                    subject, until = each.subject.rfc4514_string(), each.not_valid_after_utc
                    latest[subject] = max(until, latest.get(subject, until))
        except (OSError, ValueError):
            continue  # whatever loads the file says what is wrong with it
        yield Expiry(setting, path, *min(latest.items(), key=lambda item: item[1]))


def expiry_warnings(settings: BaseModel, base: Path) -> Iterator[tuple[Path, str]]:
    now = datetime.now(UTC)
    for setting, path, subject, time in expiries(certificate_files(settings, base)):
        if time - now <= SOON:
            days = (time - now).days
            left = f"in {days} day{'s' * (days != 1)}" if days else "within a day"
            when = f"expires {left}, on" if time > now else "expired on"
            yield path, f"{setting}: the certificate {subject!r} {when} {time:%Y-%m-%d %H:%M} UTC"


def secret_warnings(
    settings: BaseModel, config: Path, more: dict[str, Path]
) -> Iterator[tuple[Path, str]]:
    """Others are those who neither own a file nor are in its group."""
    files = _files(settings, config.parent, _SECRET_FILE) | more
    for name, path in certificate_files(settings, config.parent).items():
        if _holds_key(path):
            files[name] = path
    in_files = {f"{name}_file" for name in dict(_values(settings))} & set(files)
    for name, value in _values(settings):
        if isinstance(value, SecretStr) and f"{name}_file" not in in_files:
            without_password = name.endswith(".url") and "@" not in value.get_secret_value()
            if not without_password:
                files[name] = config
    held: dict[Path, list[str]] = {}
    for name, path in files.items():
        held.setdefault(path, []).append(name)
    for path, names in held.items():
        for file, may in _open_to_others(path):
            yield file, f"every user may {may} this secret ({', '.join(names)}); run chmod o= on it"


def _holds_key(path: Path) -> bool:
    try:
        return b"PRIVATE KEY-----" in path.read_bytes()
    except OSError:
        return False


def _open_to_others(path: Path) -> Iterator[tuple[Path, str]]:
    try:
        mode = path.stat().st_mode
        if stat.S_ISDIR(mode) and mode & stat.S_IXOTH:
            for inner in sorted(path.iterdir()):
                if inner.is_file():
                    yield from _open_to_others(inner)
    except OSError:
        return
    rights = (("read", stat.S_IROTH), ("change", stat.S_IWOTH))
    if stat.S_ISREG(mode) and (may := [word for word, bit in rights if mode & bit]):
        yield path, " and ".join(may)
