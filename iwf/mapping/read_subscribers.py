"""Reads the subscribers, which may be half a million rows.

No row becomes an object unless it has to be tidied or refused. Duplicates show when the rows are
sorted.
"""

import re
from array import array
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, compress, count
from operator import itemgetter, not_

from iwf.mapping import cells
from iwf.mapping.eirene import LAYOUTS, national_pattern
from iwf.mapping.result import Kind
from iwf.mapping.sheet import Row, Sheet
from iwf.mapping.sorted_lines import SortedLines, key_of
from iwf.mapping.subscribers import Subscribers, id_key, id_lines_of, kind_of, pack, unpack
from iwf.mapping.tables import Network
from iwf.mapping.trains import USUAL_WIDTH, WIDEST, padded

# What `cells.uri` would return unchanged.
_LABEL = r"[a-z0-9][a-z0-9-]{0,62}+(?<!-)"
_PLAIN_ID = rf"sip:(?:[A-Za-z0-9._+-]{{1,99}}+(?:%20)?+){{1,9}}+@{_LABEL}(?:\.{_LABEL}){{0,9}}+"


class Places:
    """The line on which each packed row stood."""

    def __init__(self) -> None:
        self.hashes, self.lines = array("q"), array("I")
        self.asked: dict[str, int] = {}  # all that an index keeps

    def note(self, lines: Iterable[int], packed: Iterable[str]) -> None:
        self.lines.extend(lines)
        self.hashes.extend(map(hash, packed))

    def of(self, packed: Iterable[str]) -> list[tuple[int, str]]:
        wanted = {hash(line): line for line in packed}
        if not (wanted and self.lines):
            return sorted((self.asked[row], row) for row in wanted.values() if row in self.asked)
        pairs = zip(self.lines, self.hashes, strict=True)
        found = sorted((line, wanted[each]) for line, each in pairs if each in wanted)
        self.asked |= {row: line for line, row in found}
        return found


class SubscriberReader:
    def __init__(self, numbers: cells.NumberReader, networks: Sequence[Network]) -> None:
        self.places = Places()
        self.added: list[str] = []
        self._numbers = numbers
        self.organisations = frozenset(row.organisation_code.lower() for row in networks)
        self._gcrep_numbers = {padded(row.gcrep_number) for row in networks}
        self._gcrep_ids = {id_key(row.gcrep_mcptt_id) for row in networks}

    def read(self, sheet: Sheet) -> Subscribers:
        lines = self._packed(sheet)
        lines.sort()
        by_number = SortedLines(lines)
        lines.clear()
        lines += chain.from_iterable(map(id_lines_of, by_number.blocks))
        lines.sort()
        by_id, repeated = SortedLines(lines), by_number.repeated()
        lines.clear()
        if repeated_ids := by_id.repeated():
            repeated |= {line.partition("\t")[2] for line in by_id if key_of(line) in repeated_ids}
        subscribers = Subscribers(by_number, by_id, self.organisations)
        if repeated:
            involved = (line for line in by_number if key_of(line) in repeated)
            _report_clashes(sheet, self.places.of(involved), Subscribers())
        for line, packed in self.places.of(gcreps := dict(self.gcreps_among(subscribers))):
            sheet.problem(line, gcreps[packed])
        return subscribers

    def add(self, sheet: Sheet, present: Subscribers) -> Subscribers:
        """The rows of a change."""
        rows = [(row.line, packed) for row in sheet.rows if (packed := self._checked(row))]
        added = [packed for _, packed in rows]
        self.places.note((line for line, _ in rows), added)
        _report_clashes(sheet, rows, present)
        self.added = added
        subscribers = replace(present.changed((), added), organisations=self.organisations)
        gcreps = dict(self.gcreps_among(subscribers))
        for line, packed in self.places.of(gcreps):
            sheet.problem(line, gcreps.pop(packed, "is a GCRep in networks"))
        for cause in gcreps.values():
            sheet.problem(None, f"the subscriber {cause}")
        return subscribers

    def gcreps_among(self, subscribers: Subscribers) -> Iterator[tuple[str, str]]:
        for number in self._gcrep_numbers:
            if line := subscribers.by_number.get(number):
                yield line, f"{number} is a GCRep in networks"
        for key in self._gcrep_ids:
            if line := subscribers.line_of(key):
                uri, _, _, mcdata_id = unpack(line)
                yield line, f"{uri if id_key(uri) == key else mcdata_id} is a GCRep in networks"

    def _packed(self, sheet: Sheet) -> list[str]:
        """Rows that are already as we would write them pass in batches, with no Python for each."""
        lines: list[str] = []
        present = [
            name for name in ("number", "mc_id", "kind", "mcdata_id") if name in sheet.header
        ]
        pick = itemgetter(*map(sheet.position, present))
        is_plain = self._plain_row(present).fullmatch
        is_plain_id = re.compile(rf"\+?[0-9][0-9 /-]*+\t{_PLAIN_ID}\t*+").fullmatch
        width = len(sheet.header)
        for places, rows in sheet.batches():
            even = rows if set(map(len, rows)) == {width} else [_evened(r, width) for r in rows]
            texts = list(map("\t".join, map(pick, even)))
            plain = list(map(is_plain, texts))
            packed, kept = list(compress(texts, plain)), list(compress(places, plain))
            if len(present) > 2:
                packed = [text.rstrip("\t") for text in packed]
            for at in compress(count(), map(not_, plain)) if len(packed) < len(rows) else ():
                place, row, text = places[at], rows[at], texts[at]
                line = self._with_other_number(sheet, place, text) if is_plain_id(text) else None
                if line is None and (untidy := sheet.row(place, row)):
                    line = self._checked(untidy)
                if line:
                    packed.append(line)
                    kept.append(place)
            self.places.note(kept, packed)
            lines += packed
        return lines

    def _plain_row(self, columns: Sequence[str]) -> re.Pattern[str]:
        """Of the cells joined by tabs, if that is the packed row and nothing can be wrong in it."""
        others = national_pattern([each.name for each in LAYOUTS if each.name != "train"])
        train = f"2(?:[0-9]{{{USUAL_WIDTH}}}|[1-9][0-9]{{{USUAL_WIDTH},{WIDEST - 1}}})[0-9]{{2}}"
        codes = "|".join(sorted(self._numbers.plan.known_codes))
        number = rf"(?:\+[1-9][0-9]{{2,14}}+|(?:{codes})(?:{train}|{others}))"
        kind = r"\t(?:fa|mc_id|)" if "kind" in columns else ""
        no_mcdata_id = r"\t" if "mcdata_id" in columns else ""
        return re.compile(rf"{number}\t{_PLAIN_ID}{kind}{no_mcdata_id}")

    def _with_other_number(self, sheet: Sheet, place: int, text: str) -> str | None:
        written, uri = text.split("\t")[:2]
        try:
            number, restored = self._numbers.read(written.rstrip())
        except ValueError:
            return None
        if restored:
            sheet.restored(place, written, number)
        return pack(uri, number)

    def _checked(self, row: Row) -> str | None:
        uri = row.read("mc_id", cells.uri, "")
        number = cells.number_in(row, "number", self._numbers)
        kind = row.read("kind", cells.subscriber_kind, "") if row.cells["kind"] else ""
        mcdata_id = row.read("mcdata_id", cells.uri, "") if row.cells["mcdata_id"] else ""
        if row.ok and mcdata_id and kind_of(uri, kind, self.organisations) is not Kind.MC_ID:
            row.fail(f"{uri} is an alias, and only a user has an mcdata_id")
        return pack(uri, number, kind, mcdata_id) if row.ok else None


def _evened(row: list[str], width: int) -> list[str]:
    """With as many cells as the header. If there is something beyond it, they are all empty."""
    return [""] * width if any(row[width:]) else (row + [""] * width)[:width]


def _report_clashes(sheet: Sheet, rows: Collection[tuple[int, str]], present: Subscribers) -> None:
    first_with: dict[str, tuple[int, str]] = {}
    for place, packed in rows:
        uri, number, _, mcdata_id = unpack(packed)
        claims = {id_key(uri): uri, key_of(packed): number}
        claims |= {id_key(mcdata_id): mcdata_id} if mcdata_id else {}
        causes = []
        for key, what in claims.items():
            first, other = first_with.setdefault(key, (place, packed))
            if held := present.line_of(key) or present.by_number.get(key):
                holder = ",".join(unpack(held)[:2])
                causes.append(f"conflicts with the row {holder}, which also has {what}")
            elif first != place:
                verb = "duplicates" if other.casefold() == packed.casefold() else "conflicts with"
                causes.append(f"{verb} {sheet.place(first)}, which also has {what}")
        if causes:
            sheet.problem(place, causes[0])
