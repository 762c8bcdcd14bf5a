"""What the commands share: the --config option, exit statuses and error reports."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

if TYPE_CHECKING:
    from iwf.config import Config

NEGATIVE_RESULT = 1
BAD_INPUT = 2

DEFAULT_CONFIG = Path("iwf.toml")
ConfigOption = Annotated[
    Path, typer.Option("--config", "-c", metavar="FILE", help="The configuration file.")
]


def fail(message: str) -> NoReturn:
    typer.echo(message, err=True)
    raise typer.Exit(BAD_INPUT)


@contextmanager
def reporting_problems(config: Path) -> Iterator[None]:
    """Turns a ConfigError into a line for each problem, and exit status 2."""
    from iwf.base.settings import ConfigError

    try:
        yield
    except ConfigError as error:
        if not config.is_file():
            fail(f"{error}\nName a configuration file with --config, or write one: iwf init DIR")
        count = len(error.problems)
        fail(f"{error}\n{count} problem{'s' if count > 1 else ''} found.")


def load_or_fail(config: Path) -> "Config":
    from iwf.config import load_config

    with reporting_problems(config):
        return load_config(config)
