"""What a command can learn from the state directory, whether or not a server runs."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from iwf.base.settings import ConfigError, Problem
from iwf.config.part import load_part
from iwf.config.settings import StateSettings
from iwf.config.versions.database import Database, DiskError
from iwf.config.versions.files import with_overlay
from iwf.config.versions.history import History, folder_of
from iwf.mapping import Mapper


@contextmanager
def stored_history(config: Path) -> Iterator[History | None]:
    """None if no server has kept one. It holds up the server's writes, so leave it soon.

    Raises ConfigError.
    """
    folder = folder_of(config, load_part(config, "state", StateSettings))
    try:
        if database := Database.to_read(folder):
            with closing(database):
                yield History(database)
        else:
            yield None
    except DiskError as error:
        raise ConfigError([Problem(config, None, f"state.directory: {error}")]) from None


def with_api_changes(config: Path, files: Mapper) -> tuple[Mapper, list[str]]:
    """The files with the rows that were changed through the API, and sentences that say so.

    Raises ConfigError if those rows do not fit the files, as a reload would be refused.
    """
    try:
        with stored_history(config) as history:
            counts = history.overlay_counts() if history else {}
            if history is None or not counts:
                return files, []
            overlay = history.overlay()
    except ConfigError as error:
        return files, [f"any changes made through the API are left out: {error.problems[0].cause}"]
    mapper, conflicts = with_overlay(config, files, overlay)
    rows = ", ".join(f"{count} in {table}" for table, count in counts.items())
    notes = [f"rows that were changed through the API count too: {rows}"]
    return mapper, notes + [f"a reload will need confirming: {each}" for each in conflicts]
