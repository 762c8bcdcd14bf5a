"""Reads a versioned TOML file, and puts a line number to whatever is wrong in it."""

import difflib
import re
import tomllib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from iwf.base.settings import ConfigError, Problem
from iwf.base.textfile import read_text

Model = TypeVar("Model", bound=BaseModel)
Keys = tuple[str, ...]

_NAME = r"""(?:[A-Za-z0-9_-]+|"[^"]*"|'[^']*')"""
_DOTTED = rf"{_NAME}(?:\s*\.\s*{_NAME})*"
_TABLE = re.compile(rf"\s*\[\[?\s*({_DOTTED})\s*\]\]?\s*(?:#.*)?")
_KEY = re.compile(rf"\s*({_DOTTED})\s*=")
_EXPECTED = {
    "string_type": "text in quotation marks",
    "int_type": "a whole number",
    "int_parsing": "a whole number",
    "int_from_float": "a whole number",
    "float_type": "a number",
    "float_parsing": "a number",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
    "list_type": "a list in square brackets",
    "tuple_type": "a list in square brackets",
    "dict_type": "a table",
    "model_type": "a table",
}


class Document:
    def __init__(self, path: Path, version: int) -> None:
        """Raises ConfigError unless the file is TOML in that version of its format."""
        self.path = path
        text, _ = read_text(path)
        lines = text.split("\n")
        try:
            self.data: dict[str, Any] = tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            raise ConfigError([self._syntax_problem(str(error), lines)]) from None
        self._lines = _key_lines(lines)
        found = self.data.get("version")
        if found is None:
            cause = f"version is missing; put `version = {version}` before the first table"
        elif type(found) is not int or found < 1:
            cause = f"version {found!r} is not a format's number; write `version = {version}`"
        elif found > version:
            cause = f"version {found} is newer than this program reads ({version}); upgrade iwf"
        else:
            return
        raise ConfigError([Problem(path, self._lines.get(("version",), 1), cause)])

    def problem(self, keys: Sequence[str], cause: str) -> Problem:
        """At the line of that key, or else of the nearest table around it."""
        known = (self._lines.get(tuple(keys[:end])) for end in range(len(keys), 0, -1))
        return Problem(self.path, next(filter(None, known), None), cause)

    def validate(self, model: type[Model]) -> Model:
        try:
            return model.model_validate(self.data)
        except ValidationError as error:
            problems = dict.fromkeys(self._problems(model, error.errors()))
            raise ConfigError(sorted(problems, key=lambda problem: problem.line or 0)) from None

    def _problems(self, model: type[BaseModel], errors: list[ErrorDetails]) -> Iterator[Problem]:
        known = list(_known_keys(model))
        suggestions = {
            keys: _nearest(keys, known)
            for keys in (_keys(error) for error in errors if error["type"] == "extra_forbidden")
        }
        for error in errors:
            keys = _keys(error)
            name = ".".join(keys)
            if error["type"] == "extra_forbidden":
                nearest = suggestions[keys]
                hint = f"; did you mean {'.'.join(nearest)}?" if nearest else ""
                yield self.problem(keys, f"unknown key {name}{hint}")
            elif error["type"] == "missing":
                if keys not in suggestions.values():  # else it is there, misspelt
                    yield self.problem(keys, f"{name} is missing")
            else:
                yield self.problem(keys, f"{name}: {_cause(error)}" if name else _cause(error))

    def _syntax_problem(self, message: str, lines: list[str]) -> Problem:
        match = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", message)
        cause, line = (match[1], int(match[2])) if match else (message, len(lines))
        text = lines[line - 1].strip()
        if re.search("[\u201c\u201d\u201e\u2018\u2019]", text.partition("#")[0]):
            cause = 'typographic quotation marks; use straight ones (")'
        elif re.search("[\u00a0\u200b]", text):
            cause = "a no-break or invisible space; use a plain one"
        elif re.match(r"[^#=]*=\s*0[0-9]", text):
            cause = "a number cannot start with 0; put it in quotation marks"
        elif "\\" in text:
            cause += "; write / in a path"
        elif cause.startswith("Cannot overwrite"):
            cause = "this key is set twice"
        return Problem(self.path, line, f"not valid TOML: {cause}: {text[:80]!r}")


def _split(dotted: str) -> Keys:
    return tuple(name.strip("\"'") for name in re.findall(_NAME, dotted))


def _key_lines(lines: list[str]) -> dict[Keys, int]:
    """Where each table and key first appears; tomllib keeps no positions."""
    found: dict[Keys, int] = {}
    table: Keys = ()
    for number, line in enumerate(lines, 1):
        if match := _TABLE.fullmatch(line):
            keys = table = _split(match[1])
        elif match := _KEY.match(line):
            keys = table + _split(match[1])
        else:
            continue
        for end in range(1, len(keys) + 1):
            found.setdefault(keys[:end], number)
    return found


def _keys(error: ErrorDetails) -> Keys:
    return tuple(key for key in error["loc"] if isinstance(key, str))


def _known_keys(model: type[BaseModel]) -> Iterator[Keys]:
    for name, field in model.model_fields.items():
        name = field.alias or name
        yield (name,)
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                yield from ((name, *keys) for keys in _known_keys(kind))


def _nearest(keys: Keys, known: list[Keys]) -> Keys | None:
    """A like key in the same table, or the same key in another."""
    siblings = [other[-1] for other in known if other[:-1] == keys[:-1]]
    name = keys[-1].lower().replace("-", "_")
    elsewhere = next((other for other in known if other[-1] == name), None)
    close = difflib.get_close_matches(name, siblings, 1, 0.8 if elsewhere else 0.6)
    return (*keys[:-1], close[0]) if close else elsewhere


def _cause(error: ErrorDetails) -> str:
    if error["type"] in ("value_error", "assertion_error"):
        return error["msg"].partition(", ")[2]
    if expected := _EXPECTED.get(error["type"]):
        return f"should be {expected}, not {error['input']!r:.60}"
    message = re.sub(
        r"^(Input|String|Tuple|List|Value) | after validation, not \d+", "", error["msg"]
    )
    return f"{message}, not {error['input']!r:.60}"
