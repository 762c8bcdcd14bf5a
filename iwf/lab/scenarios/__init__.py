"""The scenarios of `iwf demo` and `iwf lab run`. They use the example configuration's numbers.

Most need only their origin to be simulated here. What they expect of the far side, they check
if the lab plays that too.
"""

from iwf.lab.scenarios import borders, calls, groups, redirection, routing, texts
from iwf.lab.scenarios.registry import SCENARIOS, Scenario

__all__ = ["SCENARIOS", "Scenario", "borders", "calls", "groups", "redirection", "routing", "texts"]
