"""Loads the configuration file with the tables, profiles and libraries that it names."""

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from iwf.base.document import Document
from iwf.base.settings import ConfigError, Problem, Section
from iwf.base.side import Side
from iwf.config.borders import border_problems, borders_of
from iwf.config.operations import AdminSettings
from iwf.config.passwords import with_passwords
from iwf.config.policies import policy_problems
from iwf.config.settings import VERSION, Settings
from iwf.keys.files import KeyFiles, read_keys
from iwf.keys.settings import SecuritySettings
from iwf.mapping import Domains, Mapper, MappingSettings, load_mapper
from iwf.mapping.borders import NO_BORDERS
from iwf.mapping.read_workbook import is_workbook
from iwf.mapping.schema import LARGE_TABLES
from iwf.media.sdp.profiles import CodecSet, load_codecs
from iwf.media.settings import MediaSettings
from iwf.sip.transport import Hop

S = TypeVar("S", bound=Section)

# Lets the tables be checked while [domains] is at fault. A mapper made with it is never used.
_ANY_DOMAINS = Domains(gsmr="g.invalid", ims="i.invalid", frmcs="f.invalid", iwf="w.invalid")
_PACKING = 3  # a workbook takes as long to read as so many times its size in CSV
_READ_AT_ONCE = 100_000  # bytes of tables that delay a start by about a tenth of a second


@dataclass(frozen=True)
class Config:
    path: Path  # absolute; the paths in `settings` are relative to its folder
    settings: Settings
    mapper: Mapper
    codecs: CodecSet
    admin_token: str | None = field(default=None, repr=False)
    keys: KeyFiles = field(default_factory=KeyFiles, repr=False)


def load_config(path: Path | str) -> Config:
    """Raises ConfigError with every problem: a fault in one part does not hide the others."""
    return _load(Document(Path(path), VERSION), lean=False)


def load_for_start(path: Path) -> Config:
    """Has a lean mapper if the tables are large: stored calls are silent until we run.

    Raises ConfigError, as `load_config` does.
    """
    document = Document(path, VERSION)
    if table_size(document, LARGE_TABLES) > _READ_AT_ONCE:
        with contextlib.suppress(ConfigError):  # the other tables may mend it, or add to it
            return _load(document, lean=True)
    return _load(document, lean=False)


def table_size(document: Document, names: Iterable[str] | None = None) -> int:
    """The bytes in those files of [mapping], or in all."""
    mapping, size = document.data.get("mapping"), 0
    if not isinstance(mapping, dict):
        return 0
    for name in names or mapping:
        with contextlib.suppress(OSError, TypeError, ValueError, KeyError):  # it names no file
            path = document.path.parent / mapping[name]
            size += path.stat().st_size * (_PACKING if is_workbook(path) else 1)
    return size


def _load(document: Document, *, lean: bool) -> Config:
    problems: list[Problem] = []
    settings = _settings(document, problems)
    mapper = _mapper(document, settings, problems, lean=lean)
    codecs = _codecs(document, settings, problems)
    token = _admin_token(document, problems)
    security = _section(SecuritySettings, document.data.get("security", {})) or SecuritySettings()
    keys = read_keys(security, document.path.absolute().parent, problems)
    problems += policy_problems(document, settings, keys.provisioned) if settings else []
    if problems or settings is None or mapper is None or codecs is None:
        raise ConfigError(problems)
    return Config(document.path.absolute(), settings, mapper, codecs, token, keys)


def load_mapping(path: Path | str) -> Mapper:
    """Only the mapper, for a machine that may lack the codec libraries. Raises ConfigError."""
    return load_settings_and_mapping(Path(path))[1]


def load_settings_and_mapping(path: Path) -> tuple[Settings, Mapper]:
    document = Document(path, VERSION)
    problems: list[Problem] = []
    settings = _settings(document, problems)
    mapper = _mapper(document, settings, problems)
    if settings is None or mapper is None:
        raise ConfigError(problems)
    return settings, mapper


def _settings(document: Document, problems: list[Problem]) -> Settings | None:
    try:
        settings = document.validate(Settings)
    except ConfigError as error:
        problems += error.problems
        return None
    clashes = list(_listener_clashes(document, settings))
    problems += clashes
    return None if clashes else with_passwords(document, settings, problems)


def _listener_clashes(document: Document, settings: Settings) -> Iterator[Problem]:
    """The listener that a request came to says which side sent it (TS 103 792 6.3.3.1.0)."""
    listeners = [
        *(("gsmr", Hop.parse(text)) for text in settings.gsmr.listen),
        *(("frmcs", Hop.parse(text)) for text in settings.frmcs.listen),
        ("admin", Hop("tcp", *settings.admin.address)),
    ]
    for (first_table, first), (table, second) in combinations(listeners, 2):
        if _same_socket(first, second):
            cause = f"{table}.listen: {second} is taken by {first} in {first_table}.listen"
            yield document.problem((table, "listen"), cause)


def _same_socket(one: Hop, other: Hop) -> bool:
    hosts = {one.host, other.host}
    any_address = "::" if all(":" in host for host in hosts) else "0.0.0.0"
    same_version = (":" in one.host) == (":" in other.host)
    return (
        one.port == other.port != 0
        and (one.transport == "udp") == (other.transport == "udp")
        and (len(hosts) == 1 or (same_version and any_address in hosts))
    )


def _section(model: type[S], table: Any) -> S | None:
    """One table, if its known keys are in order. `_settings` reports what is not."""
    if not isinstance(table, dict):
        return None
    try:
        return model.model_validate({k: v for k, v in table.items() if k in model.model_fields})
    except ValidationError:
        return None


def _mapper(
    document: Document, settings: Settings | None, problems: list[Problem], *, lean: bool = False
) -> Mapper | None:
    domains = _section(Domains, document.data.get("domains")) or _ANY_DOMAINS
    mapping = _section(MappingSettings, document.data.get("mapping"))
    if mapping is None:
        return None
    borders = NO_BORDERS
    if settings:  # a later change to the networks is held to the borders too
        partners = settings.frmcs.borders.values()
        gcreps = tuple(gcrep for partner in partners for gcrep in partner.gcreps)
        borders = replace(borders_of(settings), gcreps=gcreps)
    base = document.path.parent
    index = base / settings.state.directory if settings else None
    try:
        mapper = load_mapper(domains, mapping, base, lean=lean, borders=borders, index=index)
    except ConfigError as error:
        problems += error.problems
        return None
    faults = list(border_problems(document, settings, mapper)) if settings else []
    problems += faults
    return None if faults else mapper


def _admin_token(document: Document, problems: list[Problem]) -> str | None:
    admin = _section(AdminSettings, document.data.get("admin"))
    try:
        return admin.read_token(document.path.parent) if admin else None
    except ValueError as error:
        problems.append(document.problem(("admin", "token_file"), f"admin.token_file: {error}"))
        return None


def _codecs(
    document: Document, settings: Settings | None, problems: list[Problem]
) -> CodecSet | None:
    names: dict[Side, Sequence[str]]
    if settings:
        names = {Side.GSMR: settings.gsmr.codecs, Side.FRMCS: settings.frmcs.codecs}
    else:
        names = {side: found for side in Side if (found := _codec_names(document, side))}
    media = _section(MediaSettings, document.data.get("media", {}))
    base = document.path.parent
    try:
        return load_codecs(media, names, base) if media else None
    except ConfigError as error:
        for problem in error.problems:
            if problem.file == base:  # a problem of this file, whose cause starts with the key
                problem = document.problem(
                    problem.cause.partition(":")[0].split("."), problem.cause
                )
            problems.append(problem)
        return None


def _codec_names(document: Document, side: Side) -> tuple[str, ...]:
    table = document.data.get(side)
    names = table.get("codecs") if isinstance(table, dict) else None
    return tuple(name for name in names if isinstance(name, str)) if isinstance(names, list) else ()
