"""Reads one table of the configuration, for commands that must work while the rest is broken."""

from pathlib import Path
from typing import TypeVar

from pydantic import create_model

from iwf.base.document import Document
from iwf.base.settings import Section
from iwf.config.settings import VERSION

S = TypeVar("S", bound=Section)


def load_part(path: Path, name: str, model: type[S]) -> S:
    """For a table whose settings all have defaults. Raises ConfigError."""
    whole = create_model("Part", **{name: (model, model())})  # type: ignore[call-overload]
    part: S = getattr(Document(path, VERSION).validate(whole), name)
    return part
