"""The subscribers in memory, packed as lines of text."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import NamedTuple

from iwf.mapping.address import Address
from iwf.mapping.result import Kind
from iwf.mapping.sorted_lines import SortedLines, key_of, lines_in
from iwf.mapping.trains import padded

_NUMERIC_ALIASES = {"user=phone": Kind.FA164, "user=gsmr": Kind.FA_EIRENE}


class Subscriber(NamedTuple):
    uri: str
    kind: Kind
    number: str
    mcdata_id: str | None = None  # where it is not the MCPTT ID


def pack(uri: str, number: str, kind: str = "", mcdata_id: str = "") -> str:
    """The number's key comes first. The number itself comes last, if it has other padding."""
    key = padded(number)
    return "\t".join((key, uri, kind, mcdata_id, "" if key == number else number)).rstrip("\t")


def unpack(line: str) -> tuple[str, str, str, str]:
    """The arguments of `pack`."""
    key, uri, kind, mcdata_id, number, *_ = f"{line}\t\t\t".split("\t")
    return uri, number or key, kind, mcdata_id


def id_key(uri: str) -> str:
    """Of a URI as `cells.uri` writes it."""
    if "%" in uri or ";" in uri:
        return _printable(Address.parse(uri).key)
    return uri.partition(":")[2].lower()


def _printable(key: str) -> str:
    return key if key.isprintable() else ascii(key)


def id_lines(line: str) -> list[str]:
    """The entries of a row in the index of identities."""
    number, uri, *rest = line.split("\t")
    keys = [id_key(uri)]
    if len(rest) > 1 and rest[1] and (key := id_key(rest[1])) != keys[0]:
        keys.append(key)
    return [f"{key}\t{number}" for key in keys]


def id_lines_of(block: str) -> Iterable[str]:
    """As `id_lines` for each row, but at once where the block has only plain IDs and numbers."""
    plain = block.replace("%20", " ").lower().replace("\tsip:", "\n")
    if "\t" in plain or "%" in plain or ";" in plain:
        return chain.from_iterable(map(id_lines, lines_in(block)))
    cells = plain.split("\n")
    return map("\t".join, zip(cells[2::2], cells[1::2], strict=False))


def kind_of(uri: str, stated: str, organisations: Collection[str]) -> Kind:
    host, _, parameter = uri.rpartition("@")[2].partition(";")
    if parameter:
        return _NUMERIC_ALIASES[parameter]
    is_alias = stated == "fa" if stated else host in organisations or host.isdigit()
    return Kind.FA if is_alias else Kind.MC_ID


@dataclass(frozen=True)
class Subscribers:
    by_number: SortedLines = field(default_factory=SortedLines)
    by_id: SortedLines = field(default_factory=SortedLines)
    organisations: frozenset[str] = frozenset()  # an ID at one of these codes is an alias

    def __len__(self) -> int:
        return len(self.by_number)

    def numbered(self, number: str) -> Subscriber | None:
        return self._subscriber(self.by_number.get(padded(number)))

    def identified(self, address: Address) -> Subscriber | None:
        return self._subscriber(self.line_of(_printable(address.key)))

    def line_of(self, key: str) -> str | None:
        """The row that has an `id_key`, as its MCPTT ID or its MCData ID."""
        entry = self.by_id.get(key)
        return entry and self.by_number.get(entry.partition("\t")[2])

    def line_with_mc_id(self, uri: str) -> str | None:
        line = self.line_of(key := id_key(uri))
        return line if line and id_key(unpack(line)[0]) == key else None

    def _subscriber(self, line: str | None) -> Subscriber | None:
        if line is None:
            return None
        uri, number, kind, mcdata_id = unpack(line)
        return Subscriber(uri, kind_of(uri, kind, self.organisations), number, mcdata_id or None)

    def changed(self, removed: Iterable[str], added: Iterable[str]) -> "Subscribers":
        numbers: dict[str, str | None] = {}
        ids: dict[str, str | None] = {}
        for line in removed:
            numbers[key_of(line)] = None
            ids |= dict.fromkeys(map(key_of, id_lines(line)))
        for line in added:
            numbers[key_of(line)] = line
            ids |= {key_of(entry): entry for entry in id_lines(line)}
        return replace(
            self, by_number=self.by_number.changed(numbers), by_id=self.by_id.changed(ids)
        )
