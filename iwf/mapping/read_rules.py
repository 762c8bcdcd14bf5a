"""Reads the rephrasing rules."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from iwf.base.document import Document
from iwf.base.settings import ConfigError, Problem, Section
from iwf.mapping.address import fold
from iwf.mapping.eirene import LAYOUTS, Layout
from iwf.mapping.numbers import is_digits
from iwf.mapping.rephrase import Rephraser, Rule
from iwf.mapping.settings import Domains
from iwf.mapping.tables import Areas, Network

VERSION = 1


class _RuleTable(Section):
    alias: str
    functions: dict[str, Any]


class _RulesFile(Section):
    version: int
    short_code: _RuleTable | None = None
    train: _RuleTable | None = None
    engine: _RuleTable | None = None
    coach: _RuleTable | None = None
    group: _RuleTable | None = None
    broadcast: _RuleTable | None = None
    team: _RuleTable | None = None
    controller: _RuleTable | None = None


def read_rules(path: Path, domains: Domains) -> list[Rule]:
    """Raises ConfigError."""
    document = Document(path, VERSION)
    tables = dict(document.validate(_RulesFile))
    problems: list[Problem] = []
    rules = []
    for layout in LAYOUTS:
        if table := tables.get(layout.name):
            labels = _labels(document, layout, table.functions, problems)
            try:
                rules.append(Rule(layout, table.alias.strip(), labels))
            except ValueError as error:
                cause = f"{layout.name}.alias: {error}"
                problems.append(document.problem((layout.name, "alias"), cause))
    problems += _clashes(document, rules, domains)
    if problems:
        raise ConfigError(problems)
    return rules


def _labels(
    document: Document, layout: Layout, functions: dict[str, Any], problems: list[Problem]
) -> dict[str, list[str]]:
    width = next(part.shortest for part in layout.parts if part.name == "function")
    labels = {}
    codes: dict[str, str] = {}
    for code, value in functions.items():
        names = value if isinstance(value, list) else [value]
        if not is_digits(code) or len(code) != width:
            cause = f"a code here has {width} digits"
        elif layout.name == "short_code" and not code.startswith("1"):
            cause = "a short code starts with 1"
        elif not names or not all(isinstance(name, str) and fold(name) for name in names):
            cause = "should be a label in quotation marks, or a list of labels"
        elif taken := [name for name in names if codes.setdefault(fold(name), code) != code]:
            cause = f"{taken[0]!r} is already the label of {codes[fold(taken[0])]}"
        else:
            labels[code] = [" ".join(name.split()) for name in names]
            continue
        keys = (layout.name, "functions", code)
        problems.append(document.problem(keys, f"{'.'.join(keys)}: {cause}"))
    return labels


def _clashes(document: Document, rules: list[Rule], domains: Domains) -> Iterator[Problem]:
    """Tries a number for each label, to find rules that would read each other's aliases."""
    network = Network("999", "9999", "", "")
    rephraser = Rephraser(rules, domains, network.international_code, [network], Areas())
    for rule in rules:
        for code in rule.labels:
            parts = (code if p.name == "function" else "1" * p.shortest for p in rule.layout.parts)
            number = network.international_code + rule.layout.lead + "".join(parts)
            alias, reason = rephraser.to_alias(number, domains.frmcs)
            if alias is None:
                keys = (rule.layout.name, "functions", code)
                cause = f"{'.'.join(keys)} is ambiguous: for a number such as {number}, {reason}"
                yield document.problem(keys, cause)
