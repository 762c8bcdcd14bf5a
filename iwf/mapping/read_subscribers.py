"""Reads the subscribers, which may be half a million rows.

No row becomes an object unless it has to be tidied or refused. Duplicates show when the rows are
sorted.
"""

import re
from array import array
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

from iwf.mapping import cells
from iwf.mapping.address import is_host
from iwf.mapping.result import Kind
from iwf.mapping.sheet import Row, Sheet
from iwf.mapping.sorted_lines import SortedLines, key_of
from iwf.mapping.subscribers import Subscribers, id_key, id_lines, kind_of, pack, unpack
from iwf.mapping.tables import Network
from iwf.mapping.trains import padded

# What `cells.uri` would return unchanged, if its host is one.
_PLAIN_ID = re.compile(r"sip:(?:[A-Za-z0-9._+-]+%20)*[A-Za-z0-9._+-]+@([a-z0-9.-]*[a-z0-9])")
_PLAIN_NUMBER = re.compile(r"\+[1-9][0-9]{2,14}")
_DIGITS = re.compile(r"\+?[0-9][0-9 /-]*[0-9]")
_LONGEST_PLAIN = 200


class Places:
    """The line on which each packed row stood."""

    def __init__(self) -> None:
        self.hashes, self.lines = array("q"), array("I")

    def of(self, packed: Iterable[str]) -> list[tuple[int, str]]:
        wanted = {hash(line): line for line in packed}
        pairs = zip(self.lines, self.hashes, strict=True) if wanted else ()
        return [(line, wanted[each]) for line, each in pairs if each in wanted]


class SubscriberReader:
    def __init__(self, numbers: cells.NumberReader, networks: Sequence[Network]) -> None:
        self.places = Places()
        self.added: list[str] = []
        self._numbers = numbers
        self._organisations = frozenset(row.organisation_code.lower() for row in networks)
        self._gcrep_numbers = {padded(row.gcrep_number) for row in networks}
        self._gcrep_ids = {id_key(row.gcrep_mcptt_id) for row in networks}

    def read(self, sheet: Sheet) -> Subscribers:
        lines = self._packed(sheet)
        lines.sort()
        by_number, repeated = SortedLines(lines), _repeated(lines)
        lines.clear()
        lines += (entry for line in by_number for entry in id_lines(line))
        lines.sort()
        by_id, repeated_ids = SortedLines(lines), _repeated(lines)
        if repeated_ids:
            repeated |= {line.partition("\t")[2] for line in lines if key_of(line) in repeated_ids}
        lines.clear()
        subscribers = Subscribers(by_number, by_id, self._organisations)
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
        self.places.lines.extend(line for line, _ in rows)
        self.places.hashes.extend(map(hash, added))
        _report_clashes(sheet, rows, present)
        self.added = added
        subscribers = replace(present.changed((), added), organisations=self._organisations)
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
        lines: list[str] = []
        hosts: set[str] = set()
        id_at, number_at = sheet.position("mc_id"), sheet.position("number")
        more = [sheet.position(name) for name in ("kind", "mcdata_id") if name in sheet.header]
        width, places = len(sheet.header), self.places
        for place, record in sheet.records():
            packed = None
            if len(record) == width and not (more and any(record[at] for at in more)):
                uri, number = record[id_at], record[number_at]
                plain = len(uri) < _LONGEST_PLAIN and _PLAIN_ID.fullmatch(uri)
                if plain and plain[1] not in hosts and is_host(plain[1]):
                    hosts.add(plain[1])
                if plain and plain[1] in hosts:
                    if _PLAIN_NUMBER.fullmatch(number):
                        packed = f"{number}\t{uri}"
                    else:
                        packed = self._with_other_number(sheet, place, uri, number)
            if packed is None and (row := sheet.row(place, record)):
                packed = self._checked(row)
            if packed:
                lines.append(packed)
                places.hashes.append(hash(packed))
                places.lines.append(place)
        return lines

    def _with_other_number(self, sheet: Sheet, place: int, uri: str, text: str) -> str | None:
        if not _DIGITS.fullmatch(text):
            return None
        try:
            number, restored = self._numbers.read(text)
        except ValueError:
            return None
        if restored:
            sheet.restored(place, text, number)
        return pack(uri, number)

    def _checked(self, row: Row) -> str | None:
        uri = row.read("mc_id", cells.uri, "")
        number = cells.number_in(row, "number", self._numbers)
        kind = row.read("kind", cells.subscriber_kind, "") if row.cells["kind"] else ""
        mcdata_id = row.read("mcdata_id", cells.uri, "") if row.cells["mcdata_id"] else ""
        if row.ok and mcdata_id and kind_of(uri, kind, self._organisations) is not Kind.MC_ID:
            row.fail(f"{uri} is an alias, and only a user has an mcdata_id")
        return pack(uri, number, kind, mcdata_id) if row.ok else None


def _repeated(lines: Sequence[str]) -> set[str]:
    return {key for key, following in pairwise(map(key_of, lines)) if key == following}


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
