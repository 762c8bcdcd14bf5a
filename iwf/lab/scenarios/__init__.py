"""The scenarios of `iwf demo` and `iwf lab run`: the case files in this folder.

They name roles instead of numbers, so they run on any configuration that has what they need.
"""

from pathlib import Path

from iwf.lab.cases.read import Scenario, read_cases

FOLDER = Path(__file__).parent
ALL_SCENARIOS = {
    scenario.name: scenario
    for path in sorted(FOLDER.glob("*.toml"))
    for scenario in read_cases(path, shipped=True)
}
# Those that the example configuration can play as it is.
SCENARIOS = {name: each for name, each in ALL_SCENARIOS.items() if not each.case.setup}

__all__ = ["ALL_SCENARIOS", "FOLDER", "SCENARIOS", "Scenario"]
