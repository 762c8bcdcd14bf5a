"""The catalogue of test purposes."""

from collections.abc import Sequence
from fnmatch import fnmatchcase

from iwf.lab.campaign.declaration import Part
from iwf.lab.campaign.purposes import groups, identities, server, services
from iwf.lab.campaign.purposes.purpose import Purpose

_ALL = [*identities.CALLS, *services.PURPOSES, *identities.TEXTS, *groups.PURPOSES]
PURPOSES = {purpose.id: purpose for purpose in (*_ALL, *server.PURPOSES)}


def select(part: Part, patterns: Sequence[str] = ()) -> list[Purpose]:
    """A pattern is an ID, its first words or a glob. Raises ValueError if one matches nothing."""
    purposes = [purpose for purpose in PURPOSES.values() if purpose.part is part]
    chosen: set[str] = set()
    for pattern in patterns:
        globs = pattern.strip().lower(), f"{pattern.strip().lower().rstrip('.')}.*"
        found = {p.id for p in purposes if any(fnmatchcase(p.id, glob) for glob in globs)}
        if not found:
            raise ValueError(f"No purpose of the part {part} matches {pattern!r}")
        chosen |= found
    return [purpose for purpose in purposes if purpose.id in chosen or not patterns]
