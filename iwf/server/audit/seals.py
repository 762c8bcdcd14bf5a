"""The audit log's formats.

Each line is sealed with an HMAC under a key of its own, and the next key is a hash of that one
(Schneier and Kelsey, "Secure Audit Logs to Support Computer Forensics"). The writer keeps only the
next key, in the head file. So whoever takes over the host can neither seal an earlier line again,
nor make a head that fits a shorter log, unless the first key was left there.
"""

import hmac
import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

VERSION = 1
HEAD = "head.json"
HEAD_SIZE = 512  # one sector, written in place, so that no earlier key stays behind
BEGUN_AGAIN, DELETED, DAMAGED = "audit log begun again", "old lines deleted", "audit log damaged"
_SEAL_KEY = b',"seal":"'
_TAIL = len(_SEAL_KEY) + 32 + len(b'"}\n')


class Place(NamedTuple):
    directory: Path
    key_file: Path
    keep_days: float = 0.0

    def files(self) -> list[Path]:
        return sorted(self.directory.glob("audit-????-??.jsonl"))


def next_key(key: bytes) -> bytes:
    return hmac.digest(key, b"next key", "sha256")


def _seal(key: bytes, content: bytes) -> str:
    return hmac.digest(key, content, "sha256")[:16].hex()


def sealed(key: bytes, fields: dict[str, Any]) -> tuple[bytes, str]:
    """The line, in ASCII so that no text can break it in two, and its seal."""
    content = json.dumps(fields, separators=(",", ":"), default=str).encode()[:-1]
    seal = _seal(key, content)
    return content + _SEAL_KEY + seal.encode() + b'"}\n', seal


def fits(key: bytes, line: bytes) -> bool:
    content = line[:-_TAIL]
    return line == content + _SEAL_KEY + _seal(key, content).encode() + b'"}\n'


def entry_of(line: bytes) -> dict[str, Any] | None:
    """None unless it has a line's number and a seal."""
    try:
        entry = json.loads(line)
    except (ValueError, RecursionError):
        return None
    if isinstance(entry, dict) and type(entry.get("line")) is int and entry["line"] > 0:
        return entry if isinstance(entry.get("seal"), str) else None
    return None


@dataclass(frozen=True)
class Head:
    """Where the log ends, and the key for the line after that."""

    line: int
    seal: str
    key: str
    file: str
    size: int

    @classmethod
    def parse(cls, data: bytes) -> "Head | None":
        """Raises ValueError for a later version, which must not be written over."""
        try:
            fields = json.loads(data)
            version = fields.pop("version")
            if not (type(version) is int and version > VERSION):
                head = cls(**fields)
                kinds = [type(value) for value in asdict(head).values()]
                sound = kinds == [int, str, str, str, int] and len(bytes.fromhex(head.key)) == 32
                return (
                    head
                    if sound and min(head.line, head.size) >= 0 and "/" not in head.file
                    else None
                )
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
            return None
        raise ValueError(f"version {version} is newer than this program reads; upgrade iwf")

    def __bytes__(self) -> bytes:
        return (
            json.dumps({"version": VERSION, **asdict(self)}).encode().ljust(HEAD_SIZE - 1) + b"\n"
        )


def key_line(first: int, key: bytes) -> bytes:
    return json.dumps({"version": VERSION, "first_line": first, "key": key.hex()}).encode() + b"\n"


def read_keys(path: Path) -> list[tuple[int, bytes]]:
    """One for each time that the log was begun. Raises OSError and ValueError."""
    keys = []
    try:
        for line in filter(str.strip, path.read_text("utf-8-sig").splitlines()):
            fields = json.loads(line)
            if fields["version"] != VERSION:
                raise ValueError
            keys.append((int(fields["first_line"]), bytes.fromhex(fields["key"])))
    except (ValueError, TypeError, KeyError):
        keys = []
    if not keys:
        raise ValueError(f"{path} is not the key of an audit log, in version {VERSION}")
    return keys
