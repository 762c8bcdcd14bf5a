"""HTML in which text stays text: only what `tag` returns is taken as markup."""

import html
from collections.abc import Iterable
from itertools import zip_longest

from iwf.capture.listing import printable


class Markup(str):
    pass


def escape(text: object) -> Markup:
    if isinstance(text, Markup):
        return text
    return Markup(html.escape("\n".join(map(printable, str(text).split("\n")))))


def join(children: Iterable[object]) -> Markup:
    return Markup("".join(escape(child) for child in children if child is not None))


def tag(name: str, /, *children: object, **attributes: object) -> Markup:
    """`name` may carry classes, as in "div.rung.floor". An attribute that is None is left out."""
    name, *classes = name.split(".")
    attributes["class"] = " ".join(filter(None, classes)) or None
    text = "".join(
        f' {key.replace("_", "-")}="{escape(value)}"'
        for key, value in attributes.items()
        if value is not None
    )
    if name in ("input", "meta"):
        return Markup(f"<{name}{text}>")
    return Markup(f"<{name}{text}>{join(children)}</{name}>")


def note(text: str) -> Markup:
    return tag("p.note", text)


def table(heads: Iterable[str], rows: Iterable[Iterable[object]], kind: str) -> Markup:
    """Each cell carries its head, for a screen that is too narrow for columns."""
    names = list(heads)
    head = tag("tr", *(tag("th", text, scope="col") for text in names))
    cells = (zip_longest(row, names) for row in rows)
    body = (tag("tr", *(tag("td", c, data_label=name or None) for c, name in row)) for row in cells)
    return tag("div.scroll", tag(f"table.{kind}", tag("thead", head), tag("tbody", *body)))
