"""Reads the digest passwords that the configuration keeps in files of their own."""

from typing import TypeVar, cast

from pydantic import SecretStr

from iwf.base.document import Document
from iwf.base.settings import Problem
from iwf.base.side import Side
from iwf.config.settings import Settings
from iwf.sip.settings import BorderSettings, SideSettings

Table = TypeVar("Table", bound=SideSettings | BorderSettings)


def with_passwords(document: Document, settings: Settings, problems: list[Problem]) -> Settings:
    """No problem quotes a password."""
    for side in Side:
        table = _read(document, (str(side),), settings.side(side), problems)
        borders = {
            name: _read(document, (str(side), "borders", name), border, problems)
            for name, border in table.borders.items()
        }
        table = table.model_copy(update={"borders": borders}) if borders else table
        settings = settings.model_copy(update={str(side): table})
    if siprec := settings.recording.siprec:
        siprec = _read(document, ("recording", "siprec"), siprec, problems)
        recording = settings.recording.model_copy(update={"siprec": siprec})
        settings = settings.model_copy(update={"recording": recording})
    return settings


def _read(
    document: Document, keys: tuple[str, ...], table: Table, problems: list[Problem]
) -> Table:
    digest, found = table.digest, {}
    for key in ("password", "peer_password"):
        if (name := getattr(digest, f"{key}_file", None)) is None:
            continue
        path, why = document.path.parent / name, "it is not one line of UTF-8 text"
        try:
            (password,) = path.read_text("utf-8-sig").strip("\r\n").splitlines()
            found[key] = SecretStr(password)
        except (OSError, ValueError) as error:
            why = error.strerror or why if isinstance(error, OSError) else why
            place = (*keys, "digest", f"{key}_file")
            problems.append(document.problem(place, f"{'.'.join(place)}: {path}: {why}"))
    if not (digest and found):
        return table
    return cast(Table, table.model_copy(update={"digest": digest.model_copy(update=found)}))
