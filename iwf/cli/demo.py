"""iwf demo"""

from pathlib import Path
from typing import Annotated

import typer

from iwf.cli.common import fail
from iwf.cli.lab import SwitchOption, chosen_scenarios, chosen_switches, conclude, quiet_logs, show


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
    from iwf.lab.demo import CAPTURE, REPORT, run_demo
    from iwf.lab.station import LabError

    scenarios, switches = chosen_scenarios(scenario), chosen_switches(switch)
    quiet_logs()
    try:
        failed = run_demo(out, scenarios, show, switches)
    except ConfigError as error:  # the file was ours, so only the causes are of use
        fail("\n".join(problem.cause for problem in error.problems))
    except (LabError, OSError) as error:
        fail(str(error))
    typer.echo(f"\nCapture: {out / CAPTURE}")
    typer.echo(f"Report:  {out / REPORT}")
    conclude(scenarios, failed)
