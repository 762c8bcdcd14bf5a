"""iwf evidence"""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from iwf.cli.audit import note_locally
from iwf.cli.common import DEFAULT_CONFIG, NEGATIVE_RESULT, ConfigOption, fail, reporting_problems

if TYPE_CHECKING:
    from iwf.server.evidence.case import Places


def evidence(
    id_: Annotated[str, typer.Argument(metavar="ID", help="As in the records and the log.")],
    out: Annotated[Path, typer.Option(metavar="ZIP", help="A new file to write.")],
    config: ConfigOption = DEFAULT_CONFIG,
    state: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="DIR", help="A state directory, instead of --config's. Repeat it for each node."
        ),
    ] = None,
) -> None:
    """Gather a call's record, timeline, SIP messages and audio for an investigator."""
    from iwf.server.evidence.archive import write_archive
    from iwf.server.evidence.case import Case, Places

    for folder in state or ():
        if not folder.is_dir():
            fail(f"{folder} is not a directory")
    nodes = [Places(each / "records", each / "timelines", each / "audio") for each in state or ()]
    nodes = nodes or [_configured(config)]
    try:
        case = Case.gather(id_.strip().lower(), nodes)
        if case.empty:
            looked = ", ".join(str(folder) for node in nodes for folder in node)
            hint = "Find a call's ID with: iwf records --search TEXT"
            typer.echo(f"Nothing about {id_!r} is in {looked}. {hint}", err=True)
            raise typer.Exit(NEGATIVE_RESULT)
        with open(out, "xb", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
            try:
                names = write_archive(case, file)
                file.flush()
            except BaseException:  # half a case must not pass for a whole one
                out.unlink()
                raise
    except OSError as error:
        fail(f"{error.filename or out}: {error.strerror}")
    if not state:
        note_locally(config, "iwf evidence", id=id_.strip().lower(), out=str(out.absolute()))
    typer.echo(f"Wrote {out}: {', '.join(names)}.")
    parts = {"record": case.records, "timeline": case.timeline, "audio": case.audio.samples}
    if missing := [name for name, found in parts.items() if not found]:
        typer.echo(f"The call has no {' and no '.join(missing)} here; see index.html.", err=True)


def _configured(config: Path) -> "Places":
    from iwf.config import StateSettings
    from iwf.config.operations import RecordSettings, TimelineSettings
    from iwf.config.part import load_part
    from iwf.config.recording import RecordingSettings
    from iwf.server.evidence.case import Places

    with reporting_problems(config):
        state = load_part(config, "state", StateSettings).directory
        return Places(
            config.parent / load_part(config, "records", RecordSettings).place(state),
            config.parent / load_part(config, "timeline", TimelineSettings).place(state),
            config.parent / load_part(config, "recording", RecordingSettings).place(state),
        )
