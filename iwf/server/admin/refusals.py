"""Keeps refused attempts from filling the audit log, or from hiding one another in it.

Each source has its own allowance of lines for a day, and what goes beyond it is counted. Strangers
share a further limit, which no known person's lines count against.
"""

from collections import Counter
from typing import Any

LINES_A_SOURCE, LINES_FOR_STRANGERS = 200, 2000
SUMMARY_EVERY = 300.0
_ADDRESSES_COUNTED, _ADDRESSES_NAMED = 10_000, 30
_OTHERS = "others"


class Refusals:
    def __init__(self) -> None:
        self._day = -1
        self._by_person: Counter[str] = Counter()
        self._by_address: Counter[str] = Counter()
        self._strangers = 0
        self._people: dict[str, Counter[str]] = {}
        self._addresses: Counter[str] = Counter()
        self._attempts: Counter[str] = Counter()

    def admit(self, now: float, person: str | None, address: str, attempt: str) -> bool:
        """Whether it gets a line. `attempt` is one of a few texts, and none of the client's."""
        if (day := int(now // 86_400)) != self._day:
            self._day, self._strangers = day, 0
            self._by_person.clear()
            self._by_address.clear()
        if person is not None:
            self._by_person[person] += 1
            if self._by_person[person] <= LINES_A_SOURCE:
                return True
            self._people.setdefault(person, Counter())[attempt] += 1
        elif self._strangers < LINES_FOR_STRANGERS and self._by_address[address] < LINES_A_SOURCE:
            self._strangers += 1
            self._by_address[address] += 1
            return True
        else:
            room = address in self._addresses or len(self._addresses) < _ADDRESSES_COUNTED
            self._addresses[address if room else _OTHERS] += 1
            self._attempts[attempt] += 1
        return False

    def summary(self) -> dict[str, Any] | None:
        """Of those that got no line since the last one."""
        strangers = self._addresses.total()
        count = strangers + sum(each.total() for each in self._people.values())
        if not count:
            return None
        self._addresses.pop(_OTHERS, None)
        ranked = self._addresses.most_common()
        half = _ADDRESSES_NAMED // 2  # the quietest too, which a flood would otherwise hide
        named = dict(ranked[:half] + ranked[half:][-half:])
        if rest := strangers - sum(named.values()):
            named[_OTHERS] = rest
        summary = {
            "event": "refusals counted",
            "count": count,
            "people": self._people,
            "addresses": named,
            "attempts": self._attempts,
        }
        self._people, self._addresses, self._attempts = {}, Counter(), Counter()
        return summary
