"""The list of scenarios, and what they share."""

from collections.abc import Callable
from dataclasses import dataclass

from iwf.base.side import Side
from iwf.lab.call import LabCall
from iwf.lab.lab import Heard, Lab
from iwf.lab.script import Script, Until, expect
from iwf.lab.speech import duration, speech_seconds
from iwf.mapping.tables import Position

LEADING_DRIVER = "04320031101"  # of train 311, in FRMCS
GSMR_DRIVER = "04321234501"  # of train 12345
REC_AREA = "0435012345299"
YARD_REC, IN_THE_YARD = "0435012346299", Position(48.2, 16.2)
DRIVERS_GROUP = "0435012345200"
_ENOUGH = 0.4  # of a phrase's speech, to count as heard


@dataclass(frozen=True)
class Scenario:
    name: str
    title: str
    origin: Side
    script: Callable[[Lab], Script]
    both: bool = False  # the lab has to play the far side too

    def runs_with(self, side: Side | None) -> bool:
        """Whether it is enough that the lab plays `side`; None stands for both."""
        return side is None or (side is self.origin and not self.both)


SCENARIOS: dict[str, Scenario] = {}


def scenario(
    name: str, origin: Side, *, both: bool = False
) -> Callable[[Callable[[Lab], Script]], Callable[[Lab], Script]]:
    """The function's docstring is the scenario's title."""

    def register(script: Callable[[Lab], Script]) -> Callable[[Lab], Script]:
        SCENARIOS[name] = Scenario(name, script.__doc__ or name, origin, script, both)
        return script

    return register


def answered(call: LabCall) -> Script:
    yield Until("the call is answered", lambda: call.status)
    expect(call.up, f"the call is answered, but it got {call.status}")


def hears(lab: Lab, side: Side, heard: Callable[[], bytes]) -> Script:
    """Waits until `side` has heard the other side's phrase to its end, and keeps the audio."""
    phrase = lab.phrases[side.other]
    wanted = speech_seconds(phrase) * _ENOUGH
    yield Until(f"{side.label} hears speech", lambda: speech_seconds(heard()) >= wanted)
    yield duration(phrase) * (1 - _ENOUGH) + 0.1
    lab.heard.append(Heard(side, heard()))
