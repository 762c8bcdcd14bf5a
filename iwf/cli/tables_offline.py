"""Answers `iwf tables` as the API would, from the files and the state directory."""

import json
from pathlib import Path

from iwf.base.settings import ConfigError
from iwf.cli.audit import note_locally
from iwf.cli.common import fail
from iwf.config.load import load_mapping
from iwf.config.versions import plans
from iwf.config.versions.files import Accepted, as_before, read_files, with_overlay
from iwf.config.versions.plans import Json
from iwf.config.versions.stored import stored_history
from iwf.config.versions.views import pages
from iwf.mapping import Mapper
from iwf.mapping.schema import TABLES


class Offline:
    """The methods raise ConfigError."""

    def __init__(self, config: Path) -> None:
        self._config = config
        with stored_history(config) as history:
            self._version = history.version() if history else 0
            self._accepted = history.accepted() if history else Accepted()

    def _in_force(self) -> Mapper:
        """The tables that a server last had, or the files if none has run."""
        return as_before(load_mapping(self._config), self._accepted)

    def _answer(self, body: Json) -> Json:
        return {"version": self._version, **body}

    def reload(self) -> Json:
        if not self._version:
            fail(
                "No server has run with this configuration, so there are no earlier tables. "
                "To compare two sets of files, run: iwf tables diff OLD.toml NEW.toml"
            )
        reading = read_files(self._config, load_mapping(self._config), self._accepted)
        if reading.problems and not reading.plan:
            raise ConfigError(list(reading.problems))
        return self._answer((reading.plan or plans.Plan(reading.mapper)).preview())

    def compared_with(self, other: Path) -> Json:
        """The other files get the same changes from the API, as they would at a reload."""
        mapper, conflicts = with_overlay(other, load_mapping(other), self._accepted.overlay)
        return self._answer(plans.described(self._in_force(), mapper).doubting(conflicts).preview())

    def change(self, body: bytes) -> Json:
        try:
            change = json.loads(body)
        except (ValueError, RecursionError) as error:
            fail(f"The change is not valid JSON: {error}")
        for option in ("reason", "start", "dry_run", "confirm") if isinstance(change, dict) else ():
            change.pop(option, None)
        plan = plans.plan_request(self._in_force(), plans.pack_request(change))
        return self._answer(plan.preview())

    def difference(self, old: int, new: int | None = None) -> Json:
        since = []
        with stored_history(self._config) as history:
            for version in (old, self._version if new is None else new):
                if not (history and version <= self._version and history.has_version(version)):
                    fail(f"The history has no version {version}.")
                since.append(history.edits_since(version))
        return self._answer(plans.plan_past(self._in_force(), *since))

    def history(self, version: int | None, limit: int, offset: int) -> Json:
        with stored_history(self._config) as history:
            if version is None:
                empty: Json = {"versions": [], "next_offset": None}
                return self._answer(history.versions(limit, offset) if history else empty)
            known = history is not None and version <= self._version
            found = history.one_version(version, limit, offset) if history and known else None
        return found or fail(f"The history has no version {version}.")

    def rows(self, table: str | None, search: str, offset: int, limit: int) -> Json:
        if table not in (None, *TABLES):
            fail(f"No table is called {table!r}; there are {', '.join(TABLES)}.")
        found = pages(self._in_force(), [table] if table else TABLES, search, offset, limit)
        return self._answer({"tables": found, "nodes": []})

    def export(self) -> bytes:
        note_locally(self._config, "iwf tables export", version=self._version)
        return plans.export_zip(self._in_force(), TABLES)
