"""How the files and the overlay combine, at a start and at a reload alike."""

import contextlib
import hashlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from iwf.base.settings import ConfigError, Problem
from iwf.config.load import Config, load_config
from iwf.config.versions.edits import (
    NO_EDITS,
    Edit,
    edits_between,
    pack_edits,
    replay,
    row_words,
    unpack_edits,
)
from iwf.config.versions.plans import Plan, copy_of, described, with_copies
from iwf.mapping import Mapper
from iwf.mapping.change import find_row
from iwf.mapping.listing import fingerprint
from iwf.mapping.schema import LEFT_OUT_IF_LEAN, TABLES, Cells

InForce = Callable[[], Mapper | None]  # a child process fetches the tables only if it needs them
Conflict = tuple[Edit, Cells | None]  # with the row that the files now have

_REST = "settings"  # stands beside the tables for all else that decides a route
_CONFLICTS_SHOWN = 20


@dataclass(frozen=True)
class Accepted:
    """The files that were last put in force, and the overlay on them."""

    fingerprints: Mapping[str, str] = field(default_factory=dict)  # empty before the first start
    copies: Mapping[str, bytes] = field(default_factory=dict)  # each table as compressed CSV
    overlay: bytes = NO_EDITS


@dataclass(frozen=True)
class Reading:
    """What the files would make of the tables."""

    mapper: Mapper  # to put in force: the earlier tables, if there are problems
    notes: tuple[str, ...] = ()  # on the files
    plan: Plan | None = None  # None if the files are as they were, or cannot be combined
    problems: tuple[Problem, ...] = ()
    accepted: Accepted | None = None  # to store, with the copies that have changed
    released: bytes = NO_EDITS  # the rows that leave the overlay
    orphaned: bytes | None = None  # those that leave it unasked, as no tables hold them any more


def digest_of(fingerprints: Mapping[str, str]) -> str:
    return hashlib.sha256(repr(sorted(fingerprints.items())).encode()).hexdigest()[:12]


def load_with_overlay(
    path: Path, accepted: Accepted, confirmed: bool, in_force: InForce
) -> tuple[Config, Reading]:
    """The configuration has the reading's mapper. Raises ConfigError for a file at fault."""
    config = load_config(path)
    reading = read_files(config.path, config.mapper, accepted, in_force, confirmed=confirmed)
    return replace(config, mapper=reading.mapper), reading


def read_files(
    path: Path,
    files: Mapper,
    accepted: Accepted,
    in_force: InForce = lambda: None,
    *,
    confirmed: bool = False,
) -> Reading:
    """Nothing is in force at a start, when the earlier tables have to be made from their copies."""
    fingerprints = {table: fingerprint(files, table) for table in TABLES}
    fingerprints[_REST] = _fingerprint_of_rest(path, files)
    changed = [name for name, now in fingerprints.items() if now != accepted.fingerprints.get(name)]
    overlay = list(unpack_edits(accepted.overlay))
    kept, conflicts = _carry_over(files, overlay)
    mapper = files
    misfits: tuple[Problem, ...] = ()
    try:
        mapper = replay(files, kept)
    except ConfigError as error:
        misfits = _misfits(path, error)
    if not (changed or misfits):
        return Reading(mapper, files.notes)
    running = in_force()
    with contextlib.suppress(ConfigError):  # a new setting may make the earlier rows invalid
        running = running or _as_before(files, changed, accepted, overlay)
    if running and misfits:
        return Reading(running, problems=misfits)
    plan = replace(described(running or mapper, mapper), notes=files.notes[:100])
    if running:
        plan = plan.doubting(_conflict_words(conflicts))
    if running and plan.doubts and not confirmed:
        problems = tuple(Problem(path, None, doubt) for doubt in plan.doubts)
        return Reading(running, (), replace(plan, mapper=running), problems)
    lost = overlay if misfits else [] if running else [edit for edit, _ in conflicts]
    new_overlay = edits_between(files, mapper)
    stays = {edit.place for edit in new_overlay}
    copies = {table: copy_of(files, table) for table in changed if table in TABLES}
    return Reading(
        mapper,
        files.notes,
        plan.with_edits_from(running or mapper),
        accepted=Accepted(fingerprints, copies, pack_edits(new_overlay)),
        released=pack_edits(edit for edit in overlay if edit.place not in stays),
        orphaned=pack_edits(lost) if lost else None,
    )


def as_before(files: Mapper, accepted: Accepted) -> Mapper:
    """The tables that were last in force, whatever the files now say. Raises ConfigError.

    A lean mapper stays lean, and gets the tables that group calls need.
    """
    tables = [table for table in accepted.copies if not (files.lean and table in LEFT_OUT_IF_LEAN)]
    changed = [t for t in tables if fingerprint(files, t) != accepted.fingerprints.get(t)]
    overlay = [edit for edit in unpack_edits(accepted.overlay) if edit.table in tables]
    return _as_before(files, changed, accepted, overlay)


def with_overlay(path: Path, files: Mapper, overlay: bytes) -> tuple[Mapper, list[str]]:
    """These files as they would be in force, and their conflicts. Raises ConfigError."""
    kept, conflicts = _carry_over(files, unpack_edits(overlay))
    try:
        return replay(files, kept), _conflict_words(conflicts)
    except ConfigError as error:
        raise ConfigError(list(_misfits(path, error))) from None


def _as_before(
    files: Mapper, changed: Iterable[str], accepted: Accepted, overlay: list[Edit]
) -> Mapper:
    copies = {table: accepted.copies[table] for table in changed if table in accepted.copies}
    return replay(with_copies(files, copies), overlay)


def _carry_over(files: Mapper, overlay: Iterable[Edit]) -> tuple[list[Edit], list[Conflict]]:
    """The overlay's rows that the files have left alone, and those that they now contradict."""
    kept, conflicts = [], []
    for edit in overlay:
        row = find_row(files, edit.table, edit.row)
        if row == edit.before:
            kept.append(edit)
        elif edit.after not in (row, edit.before):
            conflicts.append((edit, row))
    return kept, conflicts


def _conflict_words(conflicts: list[Conflict]) -> list[str]:
    words = [
        f"in {edit.table}, the files would replace {row_words(edit.after)}, which was set through "
        f"the API, by {row_words(row)}"
        for edit, row in conflicts[:_CONFLICTS_SHOWN]
    ]
    if more := conflicts[_CONFLICTS_SHOWN:]:
        words.append(f"the files would replace {len(more)} more rows that were set through the API")
    return words


def _misfits(path: Path, error: ConfigError) -> tuple[Problem, ...]:
    why = "a row that was set through the API does not fit these files, so change one of the two"
    return tuple(
        Problem(path, None, f"{why}: in {problem.file.name.rpartition('.')[2]}, {problem.cause}")
        for problem in error.problems
    )


def _fingerprint_of_rest(path: Path, files: Mapper) -> str:
    """File names are left out, because they may differ between nodes that route alike."""
    mapping = files.settings
    values = mapping.home_network, mapping.country, mapping.default_caller
    digest = hashlib.sha256(repr([*files.domains, *values, mapping.functional_numbers]).encode())
    for name in filter(None, (mapping.polygons, mapping.rules)):
        with contextlib.suppress(OSError):  # it was read a moment ago
            digest.update((path.parent / name).read_bytes())
    return digest.hexdigest()
