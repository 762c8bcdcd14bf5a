"""Writes the reference pages that follow from the code. `make docs` runs it."""

import inspect
from pathlib import Path

import typer

from iwf.cli import app
from iwf.config.example import described_settings
from iwf.interworking.group import procedure
from iwf.interworking.group.endings import CONSEQUENCES, End
from iwf.lab.switches import Switches
from iwf.server.admin.metrics import FAMILIES

FOLDER = Path(__file__).parent.parent / "docs" / "reference"
_MADE = "<!-- scripts/write_reference.py writes this page. Change the code, and run make docs. -->"


def table(head, rows):
    def line(cells):
        return f"| {' | '.join(str(cell).replace('|', '&#124;') for cell in cells)} |"

    return "\n".join([line(head), f"|{'---|' * len(head)}", *map(line, rows)])


def code(text):
    return f"`{text}`" if text else ""


def prose(text):
    return " ".join(text.split()).replace("<", "&lt;")


def settings():
    yield "# Settings"
    yield (
        "These are all the keys of `iwf.toml`. Paths are relative to that file, and times are in "
        "seconds unless a key says otherwise. An unknown key is an error that names the nearest "
        "known one. A running server takes most changes by a [reload](../guides/run.md#reload)."
    )
    for name, meaning, keys in described_settings():
        yield f"## [{name}]" if name else "## At the top of the file"
        yield prose(meaning)
        rows = [(code(key), default, prose(text)) for key, default, text in keys]
        yield table(("Key", "Default", "Meaning"), rows) if rows else ""


def _commands(command, name):
    if not hasattr(command, "commands"):
        yield name, command
    for word, inner in getattr(command, "commands", {}).items():
        yield from _commands(inner, f"{name} {word}")


def _parameter(parameter):
    if parameter.param_type_name == "argument":
        name = (parameter.metavar or parameter.name).upper()
    else:
        name = ", ".join([*parameter.opts, *parameter.secondary_opts])
    plain = parameter.default in (None, False, (), []) or callable(parameter.default)
    default = "required" if parameter.required else "" if plain else code(parameter.default)
    return code(name), default, prose(parameter.help or "")


def commands():
    yield "# Commands"
    yield (
        "Every command exits with 0 on success, with 1 on a negative result such as a refused "
        "address or a failed scenario, and with 2 on bad usage or input."
    )
    for name, command in _commands(typer.main.get_command(app), "iwf"):
        yield f"## {name}"
        yield from map(prose, inspect.cleandoc(command.help).split("\n\n"))
        if command.params:
            yield table(("Argument", "Default", "Meaning"), map(_parameter, command.params))
    yield "## Switches of the simulated networks"
    yield "Each `--switch NAME=VALUE` makes a simulated network behave as some real ones may."
    rows = [(code(name), code(default), text) for name, default, text in Switches.described()]
    yield table(("Switch", "Default", "Meaning"), rows)


def metrics():
    yield "# Metrics"
    yield (
        "The server gives these at `/metrics`, in Prometheus's format. The `process_` metrics "
        "beside them are those of the signalling process. [Monitoring](monitoring.md) has the "
        "alert rules."
    )
    rows = [
        (
            code(f"iwf_{family.name}{'_total' * (family.kind == 'counter')}"),
            family.kind,
            ", ".join(map(code, family.labels.split())),
            family.help,
        )
        for family in FAMILIES
    ]
    yield table(("Metric", "Type", "Labels", "Meaning"), rows)


def _states(row):
    return ["ANY"] if row.states == procedure.LIVE else [state.name for state in row.states]


def _conditions(row):
    return " and ".join(condition.value for condition in row.when)


def _diagram(rows):
    events = {}
    for row in rows:
        for state in _states(row) if row.to else ():
            label = f"{row.event.value}, if {_conditions(row)}" if row.when else row.event.value
            events.setdefault((state, row.to.name), {})[label] = None
    arrows = (f"    {a} --> {b}: {'<br>or '.join(why)}" for (a, b), why in events.items())
    return "\n".join(["```mermaid", "stateDiagram-v2", *arrows, "```"])


def _row(row):
    then = row.do.value if row.do else "", row.to.name if row.to else ""
    return ", ".join(_states(row)), row.event.value, _conditions(row), *then, row.clause


def rec_procedure():
    yield "# The procedure of an emergency call"
    yield (
        "This is the table that the IWF follows for a railway emergency call, with the clause "
        "behind each row. [Group calls](group-calls.md) tells the same story in words. For an "
        "event, the first row that fits applies, and an event with no row changes nothing. ANY "
        "stands for every state but RELEASING and ENDED."
    )
    yield "## States"
    yield table(("State", "Meaning"), [(state.name, state.value) for state in procedure.State])
    for title, rows in {
        "A call that begins in GSM-R": procedure.FROM_GSMR,
        "A call that begins in FRMCS": procedure.FROM_FRMCS,
        "The end": (*procedure.ENDING, *procedure.RELEASING),
        "After a restart": procedure.RESTART,
        "Faults": procedure.FAULTS,
    }.items():
        yield f"## {title}"
        yield _diagram(rows)
        yield table(("In", "When", "If", "The IWF does", "Next", "Basis"), map(_row, rows))
    yield "## What each end does"
    yield (
        "Kill, release and cancel end the call or the alert for everyone. When the IWF leaves, "
        "it goes on for the others. A call or an alert is ours if the IWF raised it."
    )
    head = "End", "VGCS calls", "Our call", "Their call", "Our alert", "Their alert"
    rows = [(end.value, *(each.value for each in CONSEQUENCES[end][:5])) for end in End]
    yield table(head, rows)


def pages():
    for write in (settings, commands, metrics, rec_procedure):
        text = "\n\n".join(filter(None, [_MADE, *write()]))
        yield FOLDER / f"{write.__name__.replace('_', '-')}.md", f"{text}\n"


if __name__ == "__main__":
    for path, text in pages():
        path.write_text(text)
