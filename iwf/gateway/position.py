"""Positions: a scripted journey, and what gpsd reports."""

import json
import math
from collections.abc import Sequence
from itertools import pairwise

from iwf.base.clock import Clock
from iwf.gateway.settings import Waypoint
from iwf.gateway.world import Fix

_EARTH = 6_371_000  # metres
_STALE = 5.0  # seconds


def metres_between(one: Fix, other: Fix) -> float:
    north = math.radians(other.latitude - one.latitude)
    east = math.radians(other.longitude - one.longitude)
    narrowing = math.cos(math.radians(one.latitude)) * math.cos(math.radians(other.latitude))
    haversine = math.sin(north / 2) ** 2 + narrowing * math.sin(east / 2) ** 2
    return 2 * _EARTH * math.asin(math.sqrt(min(1.0, haversine)))


class ScriptedPosition:
    """Moves evenly from one waypoint to the next, and stays at the last."""

    def __init__(self, clock: Clock, track: Sequence[Waypoint]) -> None:
        self._clock, self._began = clock, clock.now()
        self._track = sorted((p.after, Fix(p.latitude, p.longitude, 0.0)) for p in track)

    def fix(self) -> Fix | None:
        now = self._clock.now() - self._began
        for (start, one), (end, other) in pairwise(self._track):
            if start <= now < end:
                part = (now - start) / (end - start)
                latitude = one.latitude + part * (other.latitude - one.latitude)
                longitude = one.longitude + part * (other.longitude - one.longitude)
                return Fix(latitude, longitude, metres_between(one, other) / (end - start))
        return self._track[-1][1] if now >= self._track[0][0] else None


class GpsdPosition:
    """Takes the lines of gpsd's JSON protocol. A fix that is not repeated lapses."""

    WATCH = b'?WATCH={"enable":true,"json":true};\n'

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._fix: Fix | None = None
        self._time = 0.0

    def read(self, line: bytes) -> None:
        """Raises ValueError."""
        try:
            report = json.loads(line)
            if report["class"] != "TPV":
                return
            self._fix, self._time = None, self._clock.now()
            if report.get("mode", 0) < 2 or "lat" not in report:
                return
            speed = float(report["speed"]) if "speed" in report else None
            fix = Fix(float(report["lat"]), float(report["lon"]), speed)
        except (KeyError, TypeError, OverflowError, RecursionError):
            raise ValueError("it is no gpsd report") from None
        if not (
            abs(fix.latitude) <= 90 and abs(fix.longitude) <= 180 and math.isfinite(speed or 0)
        ):
            raise ValueError("it is no place on earth")
        self._fix = fix

    def fix(self) -> Fix | None:
        return self._fix if self._clock.now() - self._time < _STALE else None
