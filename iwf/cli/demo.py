"""iwf demo"""

from pathlib import Path
from typing import Annotated

import typer

from iwf.cli.common import fail
from iwf.cli.lab import SwitchOption, chosen_switches, quiet_logs, show


def demo(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Where the capture, the audio and the report go.")
    ] = Path("demo-out"),
    scenario: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this one; see: iwf lab list")
    ] = None,
    switch: SwitchOption = None,
) -> None:
    """Run a real IWF between two simulated networks, and show what happens."""
    from iwf.base.settings import ConfigError
    from iwf.cli.lab_cases import Tally, chosen_scenarios
    from iwf.lab.demo import run_demo
    from iwf.lab.station import LabError

    scenarios, switches = chosen_scenarios(scenario or ()), chosen_switches(switch)
    tally = Tally(show, "scenarios", verbose=True, live=True)
    quiet_logs()
    try:
        left = run_demo(out, scenarios, show, tally.add, switches)
    except ConfigError as error:  # the file was ours, so only the causes are of use
        fail("\n".join(problem.cause for problem in error.problems))
    except (LabError, OSError) as error:
        fail(str(error))
    for files in left:
        typer.echo(f"\nCapture: {files.capture}")
        typer.echo(f"Report:  {files.report}")
    tally.conclude()
