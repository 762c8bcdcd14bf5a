"""Reads a case file, and says at which line each thing is wrong."""

import difflib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel
from pydantic_core import ErrorDetails

from iwf.base.document import Document
from iwf.base.settings import ConfigError, Problem
from iwf.base.side import Side
from iwf.base.textfile import read_text
from iwf.lab.cases.checks import faults_in
from iwf.lab.cases.model import ROLE, VERSION, Case, CaseFile
from iwf.lab.cases.play import play_case
from iwf.lab.cases.positions import Keys, lines_of
from iwf.lab.cast import Cast
from iwf.lab.lab import Lab
from iwf.lab.script import Script

_LITERAL = ("name", "title", "text", "text_has")  # users' own words, in which ${ } is no role


class _CaseDocument(Document):
    """Knows the lines within lists too, which a file of cases is made of."""

    @cached_property
    def _positions(self) -> dict[Keys, int]:
        return lines_of(read_text(self.path)[0] + "\n")

    def line(self, keys: Sequence[str | int]) -> int | None:
        # One table may stand where a list is meant, and then has no index.
        path: Keys = ()
        for key in keys:
            if (*path, key) in self._positions:
                path += (key,)
            elif key != 0:
                break
        return self._positions.get(path)

    def _problems(self, model: type[BaseModel], errors: list[ErrorDetails]) -> Iterator[Problem]:
        unknown = (error["loc"] for error in errors if error["type"] == "extra_forbidden")
        missing = [error["loc"] for error in errors if error["type"] == "missing"]
        meant = {keys: _nearest(keys, missing) for keys in unknown}
        misspelt = {(*keys[:-1], nearest) for keys, nearest in meant.items()}
        for error in errors:
            keys = error["loc"]
            if keys in meant:
                hint = f"; did you mean {meant[keys]}?" if meant[keys] else _known(keys)
                cause = f"unknown key {keys[-1]}{hint}"
            elif error["type"] == "missing" and keys in misspelt:
                continue
            else:
                inner = error | {"loc": keys[2:] if keys[0] == "case" and keys[2:] else keys}
                cause = next(super()._problems(model, [inner])).cause
            yield Problem(self.path, self.line(keys), cause)


def _tables_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for inner in get_args(annotation):
        yield from _tables_in(inner)


def _keys_of(model: type[BaseModel]) -> dict[str, type[BaseModel] | None]:
    fields = model.model_fields.items()
    return {f.alias or name: next(_tables_in(f.annotation), None) for name, f in fields}


def _table_at(keys: Keys) -> dict[str, type[BaseModel] | None]:
    table = _keys_of(CaseFile)
    for key in keys:
        if isinstance(key, str) and (inner := table.get(key)):
            table = _keys_of(inner)
    return table


def _nearest(keys: Keys, missing: Sequence[Keys]) -> str | None:
    """A like key that its table lacks, or may have, or that a table within it may have."""
    table, name = _table_at(keys[:-1]), str(keys[-1]).lower().replace("-", "_")
    inside = {
        k: f"{key}.{k}" for key, inner in reversed(table.items()) if inner for k in _keys_of(inner)
    }
    lacking = [str(each[-1]) for each in missing if each[:-1] == keys[:-1]]
    close = difflib.get_close_matches(name, lacking, 1)
    close += difflib.get_close_matches(name, table, 1, 0.8 if name in inside else 0.6)
    within = difflib.get_close_matches(name, inside, 1, 0.75)
    return close[0] if close else inside[within[0]] if within else None


def _known(keys: Keys) -> str:
    return f"; the keys here are {', '.join(_table_at(keys[:-1]))}"


@dataclass(frozen=True, eq=False)
class Scenario:
    """One case of a file, ready to be played."""

    case: Case
    switches: dict[tuple[Side, str], object]  # the file's, and then the case's own
    shipped: bool
    _document: _CaseDocument
    _index: int

    @property
    def name(self) -> str:
        return self.case.name

    @property
    def title(self) -> str:
        return self.case.title or self.case.name

    @property
    def origin(self) -> Side:
        return self.case.origin

    @property
    def path(self) -> Path:
        return self._document.path

    @property
    def line(self) -> int | None:
        return self._document.line(("case", self._index))

    def runs_with(self, side: Side | None) -> bool:
        """Whether it is enough that the lab plays `side`; None stands for both."""
        return side is None or (
            all(switched is side for switched, _ in self.switches)
            and all(
                call.origin is side
                and not (call.answers or call.alias_holder or call.expect.reached == side)
                and all(step.do == "speak" or call.by_caller(step) for step in call.plan)
                and not any(step.do == "transfer" for step in call.plan)
                for call in self.case.calls
            )
        )

    def cast_by(self, cast: Cast) -> Case:
        """The case with each role filled. Raises LackingError."""
        tables = self._document.data["case"]
        written = tables[self._index] if isinstance(tables, list) else tables
        filled = _filled(written, cast)
        return self.case if filled == written else Case.model_validate(filled)

    def script(self, lab: Lab, notes: list[str] | None = None) -> Script:
        """What is measured, and what could not be checked, is added to `notes`."""
        notes = [] if notes is None else notes
        yield from play_case(lab, self.cast_by(lab.site.cast), self.switches, notes)


def _filled(value: Any, cast: Cast) -> Any:
    if isinstance(value, dict):
        return {k: each if k in _LITERAL else _filled(each, cast) for k, each in value.items()}
    if isinstance(value, list):
        return [_filled(each, cast) for each in value]
    return ROLE.sub(lambda role: cast[role[1]], value) if isinstance(value, str) else value


def _anchor_files(value: Any, folder: Path) -> None:
    """A recording is named from the folder of its case."""
    if isinstance(value, dict) and isinstance(value.get("audio"), str):
        value["audio"] = folder / value["audio"]
    if isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            _anchor_files(each, folder)


def read_cases(path: Path, *, shipped: bool = False) -> list[Scenario]:
    """Raises ConfigError with every problem."""
    try:
        document = _CaseDocument(path, VERSION)
    except RecursionError:
        raise ConfigError([Problem(path, None, "is nested too deeply")]) from None
    _anchor_files(document.data, path.absolute().parent)
    file = document.validate(CaseFile)
    faults: list[tuple[Keys, str]] = [] if file.case else [((), "it has no [[case]]")]
    first: dict[str, int] = {}
    for index, case in enumerate(file.case):
        faults += [(("case", index, *keys), cause) for keys, cause in faults_in(case)]
        if first.setdefault(case.name, index) != index:
            line = document.line(("case", first[case.name]))
            faults.append((("case", index, "name"), f"the case in line {line} has the same name"))
    if faults:
        raise ConfigError([Problem(path, document.line(keys), cause) for keys, cause in faults])
    return [
        Scenario(case, _set_in(file) | _set_in(case), shipped, document, index)
        for index, case in enumerate(file.case)
    ]


def _set_in(table: CaseFile | Case) -> dict[tuple[Side, str], object]:
    given = table.switches.model_dump(exclude_unset=True) if table.switches else {}
    return {(Side(side), key): value for side in given for key, value in given[side].items()}
