"""Reads the digest passwords that the configuration keeps in files of their own."""

from pydantic import SecretStr

from iwf.base.document import Document
from iwf.base.settings import Problem
from iwf.base.side import Side
from iwf.config.settings import Settings
from iwf.sip.settings import SideSettings


def with_passwords(document: Document, settings: Settings, problems: list[Problem]) -> Settings:
    """No problem quotes a password."""
    tables: dict[tuple[str, ...], SideSettings] = {(str(s),): settings.side(s) for s in Side}
    if siprec := settings.recording.siprec:
        tables["recording", "siprec"] = siprec
    for names, table in tables.items():
        found = {}
        for key in ("password", "peer_password"):
            if (name := getattr(table.digest, f"{key}_file")) is None:
                continue
            path, why = document.path.parent / name, "it is not one line of UTF-8 text"
            try:
                (password,) = path.read_text("utf-8-sig").strip("\r\n").splitlines()
                found[key] = SecretStr(password)
            except (OSError, ValueError) as error:
                why = error.strerror or why if isinstance(error, OSError) else why
                place = (*names, "digest", f"{key}_file")
                problems.append(document.problem(place, f"{'.'.join(place)}: {path}: {why}"))
        if found:
            table = table.model_copy(update={"digest": table.digest.model_copy(update=found)})
            whole = settings.recording.model_copy(update={"siprec": table}) if names[1:] else table
            settings = settings.model_copy(update={names[0]: whole})
    return settings
