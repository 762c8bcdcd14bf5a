"""The line of every key and list item in a TOML text, as tomllib keeps no positions."""

import re
import tomllib
from collections import Counter
from functools import cache

Keys = tuple[str | int, ...]

_TOKEN = re.compile(
    r'''"""(?:\\.|[^\\])*?"{3,5}|"(?:\\.|[^"\\])*"'''
    r"""|'''.*?'{3,5}|'[^']*'|#[^\n]*|[\[\]{},=\n]|[^\s\[\]{},=#"']+""",
    re.DOTALL,
)


@cache
def _names(dotted: str) -> Keys:
    table, names = tomllib.loads(f"{dotted} = 0"), list[str]()
    while isinstance(table, dict):
        ((name, table),) = table.items()
        names += name.split(".")  # a switch may be written "frmcs.echo"
    return tuple(names)


def lines_of(text: str) -> dict[Keys, int]:
    """`text` is valid TOML. A path has the index of each list item, as pydantic's errors do."""
    found: dict[Keys, int] = {}
    tables: Counter[Keys] = Counter()  # how many each [[array]] has so far
    # What is open: a table with None, or a list with the index of its current item.
    stack: list[tuple[Keys, int | None]] = [((), None)]
    value: Keys | None = None  # the path of the key whose value is being read
    pending, line = "", 1

    def note(path: Keys) -> None:
        for end in range(1, len(path) + 1):
            found.setdefault(path[:end], line)

    for token in _TOKEN.findall(text):
        path, index = stack[-1]
        if token[0] == "#":
            continue
        if token == "\n":
            if pending:  # a table's header
                names, path = _names(pending.strip("[]")), ()
                for position, name in enumerate(names, 1):
                    path += (name,)
                    if position == len(names) and pending.startswith("[["):
                        tables[path] += 1
                    path += (tables[path] - 1,) if tables[path] else ()
                note(path)
                stack, pending = [(path, None)], ""
            value = value if len(stack) > 1 else None
        elif token == "," and len(stack) > 1:
            stack[-1], value = (path, None if index is None else index + 1), None
        elif token in "]}" and len(stack) > 1:
            value = stack.pop()[0]
        elif token == "=":
            note(value := path + _names(pending))
            pending = ""
        elif index is None and value is None:
            pending += token
        else:
            note(here := value or path if index is None else (*path, index))
            if token in "[{":
                stack.append((here, 0 if token == "[" else None))
                value = None
        line += token.count("\n")
    return found
