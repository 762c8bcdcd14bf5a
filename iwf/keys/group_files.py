"""Reads the keys that the operator provides: those between servers, and group key documents."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from iwf.base.document import Document
from iwf.base.settings import ConfigError, Problem, Section
from iwf.keys import group_documents
from iwf.keys.derive import Key, Purpose
from iwf.keys.fault import KeyFault
from iwf.keys.group_documents import Transport
from iwf.keys.mikey import IMessage
from iwf.keys.settings import SecuritySettings
from iwf.sip.borders import HOME

_QUOTED_INPUT = re.compile(r"(: |, not )['\"\[{0-9].*|[0-9A-Fa-f]{12,}", re.DOTALL)


@dataclass(frozen=True)
class Spk:
    key: Key
    own_identity: str | None = None
    peer_identities: tuple[str, ...] = ()


@dataclass(frozen=True)
class Provisioned:
    spks: Mapping[str, tuple[Spk, ...]] = field(default_factory=dict)  # by border; the first sends
    group_keys: tuple[Transport, ...] = ()
    notes: tuple[str, ...] = ()


class _SpkTable(Section):
    id: str
    key: str = Field(repr=False)
    rand: str = Field(repr=False)
    border: str = HOME
    own_identity: str | None = Field(None, min_length=1, max_length=1000)
    peer_identities: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not re.fullmatch(f"{Purpose.SPK:x}[0-9a-fA-F]{{7}}", self.id):
            raise ValueError("id needs 8 hexadecimal digits, of which the first is 3, an SPK's tag")
        for name in ("key", "rand"):
            if not re.fullmatch("[0-9a-fA-F]{32}", getattr(self, name)):
                raise ValueError(
                    f"{name} needs 32 hexadecimal digits, as from openssl rand -hex 16"
                )
        return self

    @property
    def spk(self) -> Spk:
        key = Key(int(self.id, 16), bytes.fromhex(self.key), bytes.fromhex(self.rand))
        return Spk(key, self.own_identity, self.peer_identities)


class _SpkFile(Section):
    version: Literal[1]
    spk: list[_SpkTable] = Field(min_length=1)


def write_spk_file(path: Path, key: Key) -> None:
    path.touch(0o600)
    values = {"id": f"{key.key_id:08x}", "key": key.secret.hex(), "rand": key.rand.hex()}
    path.write_text(
        "version = 1\n\n[[spk]]\n" + "".join(f'{k} = "{v}"\n' for k, v in values.items())
    )


def read_provisioned(
    settings: SecuritySettings, base: Path, ring: object, problems: list[Problem]
) -> Provisioned:
    spks = _read_spks(base / settings.spk_file, problems) if settings.spk_file else {}
    found, notes = _read_documents(settings, base, problems), []
    for border, keys in spks.items():
        names = ", ".join(f"{each.key.key_id:08x}" for each in keys)
        notes.append(f"SPK for {border or 'the home system'}: {names}.")
    if settings.group_calls != "off":
        sources = [f"{len(found)} in files"] if settings.group_key_directory else []
        sources += [f"by subscription at {settings.gms_psi}"] if settings.gms_psi else []
        notes.append(f"Group keys: {', and '.join(sources)}.")
        notes.append(f"A REC without its key {_WITHOUT_KEY[settings.rec_without_key]}.")
    return Provisioned(spks, found, tuple(notes))


_WITHOUT_KEY = {
    "clear": "goes on in the clear where it can, with an alarm",
    "silent": "is connected without speech until the key comes, with an alarm",
    "refuse": "has no voice call in FRMCS until the key comes, with an alarm",
    None: "has no rule yet",
}


def _read_spks(path: Path, problems: list[Problem]) -> dict[str, tuple[Spk, ...]]:
    try:
        tables = Document(path, 1).validate(_SpkFile).spk
    except ConfigError as error:  # whose causes quote the file, and reach the log
        problems += [
            Problem(p.file, p.line, _QUOTED_INPUT.sub("", p.cause)) for p in error.problems
        ]
        return {}
    found: dict[str, tuple[Spk, ...]] = {}
    for table in tables:
        earlier = found.get(table.border, ())
        if any(each.key.key_id == table.spk.key.key_id for each in earlier):
            problems.append(Problem(path, None, f"two keys have the id {table.id}"))
        found[table.border] = (*earlier, table.spk)
    return found


def _read_documents(
    settings: SecuritySettings, base: Path, problems: list[Problem]
) -> tuple[Transport, ...]:
    """They are opened by the running server, which has the identity keys that it has fetched."""
    if settings.group_key_directory is None:
        return ()
    folder, found = base / settings.group_key_directory, []
    try:
        paths = sorted(path for path in folder.iterdir() if path.suffix.lower() == ".xml")
    except OSError as error:
        problems.append(Problem(folder, None, f"cannot read the group keys: {error.strerror}"))
        return ()
    for path in paths:
        try:
            transports = group_documents.read(path.read_bytes())
            if not transports:
                raise KeyFault("the document has no GKTP among its GMK-GKTPs")
            for transport in transports:
                IMessage.parse(transport.i_message)
            found += transports
        except (KeyFault, OSError) as error:
            problems.append(Problem(path, None, getattr(error, "strerror", None) or str(error)))
    return tuple(found)
