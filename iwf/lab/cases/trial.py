"""What a call and a text have in common while they are played: waiting, watching and judging."""

from collections.abc import Callable, Generator, Iterable, Sequence
from typing import Generic, TypeVar

from iwf.base.side import Side
from iwf.gsmr.position import with_position
from iwf.lab.cases.addressing import in_gsmr
from iwf.lab.cases.facts import Facts, differences
from iwf.lab.cases.model import Call, position_of
from iwf.lab.gsmr import pfn, user_to_user
from iwf.lab.lab import Lab
from iwf.lab.script import POLL, ScenarioError, Script
from iwf.lab.text import Received
from iwf.sip.message import Header

T = TypeVar("T")
Wait = Generator[float, None, float]
# The expectations that are not among the facts of a set-up.
_JUDGED_APART = ("outcome", "within", "unknown_areas", "areas", "text", "text_has", "reports")


class Arrivals(Generic[T]):
    """What has been added to some lists since now. A network keeps only its latest calls."""

    def __init__(self, lists: Iterable[Sequence[T]]) -> None:
        self._lists = [(each, each[-1] if each else None) for each in lists]

    def __call__(self) -> list[T]:
        found: list[T] = []
        for each, last in self._lists:
            start = len(found)
            for item in reversed(each):
                if item is last:
                    break
                found.insert(start, item)
        return found


class Trial:
    def __init__(self, lab: Lab, call: Call, notes: list[str]) -> None:
        self.lab = lab
        self.call = call
        self.notes = notes
        self.mapper = lab.site.config.mapper
        self.began = lab.clock.now()
        self.sees_far_side = lab.plays(call.origin.other)
        self.texts: dict[Side, Arrivals[Received]] = {
            side: Arrivals(server.inbox for server in lab.text_servers(side)) for side in Side
        }

    def until(self, complaint: Callable[[], str | None], within: float | None = None) -> Wait:
        """Returns the seconds that it took until there was nothing to complain of."""
        start, limit = self.lab.clock.now(), within or self.call.timeout
        while cause := complaint():
            if self.lab.clock.now() - start >= limit:
                raise ScenarioError(f"after {limit:g} s, {cause}")
            yield POLL
        return self.lab.clock.now() - start

    def judge(self, facts: Facts, took: float) -> None:
        """Raises ScenarioError with every difference."""
        expect = self.call.expect
        self.notes.append(f"{self.call.outcome.replace('heard', 'set up')} after {took:.3f} s")
        faults = list(differences(self.mapper, expect, facts))
        if expect.within and took > expect.within:
            faults.append(f"expected it within {expect.within:g} s, but it took {took:.2f} s")
        unseen = [key for key in expect.given if key not in (*facts, *_JUDGED_APART)]
        if unseen and self.sees_far_side:
            faults.append(f"nothing arrived that would show {', '.join(unseen)}")
        elif not self.sees_far_side:
            self.unchecked(*unseen, *(key for key in ("areas", "text") if key in expect.given))
        if faults:
            raise ScenarioError("; ".join(faults))

    def unchecked(self, *what: str) -> None:
        if what:
            far = self.call.origin.other.label
            self.notes.append(f"not checked, as the lab does not play {far}: {', '.join(what)}")

    def await_text(self) -> Script:
        """For one that a call brings about, such as the alarm of a driver safety device."""
        words = self.call.expect.text_has

        def complaint() -> str | None:
            got = [each.text for arrivals in self.texts.values() for each in arrivals()]
            found = any(words in text for text in got if words)
            return None if found else f"no text has {words!r}; there are {got or 'none'}"

        if words and self.sees_far_side:
            yield from self.until(complaint)
        elif words:
            self.unchecked("text_has")

    def headers(self) -> list[Header]:
        """Of the request that begins it."""
        call = self.call
        data = [user_to_user(call.user_data)[1]] if call.user_data else []
        if call.origin is Side.GSMR:
            if call.alias:  # its element goes first
                element, _, parameters = pfn(in_gsmr(call.alias))[1].partition(";")
                data = [f"{element}{(call.user_data or '')[2:]};{parameters}"]
            if call.position:
                placed = list(with_position(data, position_of(call.position)))
                if placed == data:
                    raise ScenarioError("user_data has no room for the position, or has one")
                data = placed
        return [*(("User-to-User", value) for value in data), *call.headers.items()]
