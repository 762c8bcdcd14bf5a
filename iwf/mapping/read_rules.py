"""Reads the rephrasing rules."""

from collections.abc import Iterator
from copy import copy
from pathlib import Path
from typing import Any

from iwf.base.document import Document
from iwf.base.settings import ConfigError, Problem, Section
from iwf.mapping.address import fold
from iwf.mapping.eirene import LAYOUTS, Layout
from iwf.mapping.numbers import is_digits
from iwf.mapping.rephrase import Rephraser, Rule
from iwf.mapping.settings import Domains
from iwf.mapping.spellings import Spelling, TrainSeries, VehicleNumber
from iwf.mapping.tables import Areas, Network

VERSION = 1
# Each kind of team has a table of its own, and they share call type 6 (FRS appendix F).
_TABLES_OF = {"team": ("team", "maintenance", "security")}


class _RuleTable(Section):
    alias: str
    functions: dict[str, Any]
    write: bool = True


class _TrainTable(_RuleTable):
    series: dict[str, Any] | None = None


class _VehicleTable(_RuleTable):
    evn: str | None = None
    write_evn: bool = False


class _RulesFile(Section):
    version: int
    short_code: _RuleTable | None = None
    train: _TrainTable | None = None
    engine: _VehicleTable | None = None
    coach: _VehicleTable | None = None
    group: _RuleTable | None = None
    broadcast: _RuleTable | None = None
    team: _RuleTable | None = None
    maintenance: _RuleTable | None = None
    security: _RuleTable | None = None
    controller: _RuleTable | None = None


def read_rules(path: Path, domains: Domains) -> list[Rule]:
    """Raises ConfigError."""
    document = Document(path, VERSION)
    tables = dict(document.validate(_RulesFile))
    problems: list[Problem] = []
    rules = []
    for layout in LAYOUTS:
        owners: dict[str, str] = {}
        for name in filter(tables.get, _TABLES_OF.get(layout.name, (layout.name,))):
            table = tables[name]
            labels = _labels(document, name, layout, table.functions, owners, problems)
            spelling = _spelling(document, layout, table, problems)
            template = table.alias.strip()
            try:
                rules.append(Rule(name, layout, template, labels, spelling, written=table.write))
            except ValueError as error:
                problems.append(document.problem((name, "alias"), f"{name}.alias: {error}"))
    problems += _clashes(document, rules, domains)
    if problems:
        raise ConfigError(problems)
    return rules


def _spelling(
    document: Document, layout: Layout, table: _RuleTable, problems: list[Problem]
) -> Spelling | None:
    part = layout.parts[0]
    try:
        if isinstance(table, _TrainTable) and table.series:
            listed = {k: v if isinstance(v, list) else [v] for k, v in table.series.items()}
            return TrainSeries(part, {k: list(map(str, v)) for k, v in listed.items()})
        if isinstance(table, _VehicleTable) and (table.evn is not None or table.write_evn):
            return VehicleNumber(part, table.evn or "", written=table.write_evn)
    except ValueError as error:
        key = "series" if isinstance(table, _TrainTable) else "evn"
        problems.append(document.problem((layout.name, key), f"{layout.name}.{key}: {error}"))
    return None


def _labels(
    document: Document,
    table: str,
    layout: Layout,
    functions: dict[str, Any],
    owners: dict[str, str],
    problems: list[Problem],
) -> dict[str, list[str]]:
    """`owners` says which table has each code of this call type."""
    width = next(part.shortest for part in layout.parts if part.name == "function")
    labels = {}
    codes: dict[str, str] = {}
    for code, value in functions.items():
        names = value if isinstance(value, list) else [value]
        if not is_digits(code) or len(code) != width:
            cause = f"a code here has {width} digits"
        elif layout.name == "short_code" and not code.startswith("1"):
            cause = "a short code starts with 1"
        elif owners.setdefault(code, table) != table:
            cause = f"this code is already in {owners[code]}.functions"
        elif not names or not all(isinstance(name, str) and fold(name) for name in names):
            cause = "should be a label in quotation marks, or a list of labels"
        elif taken := [name for name in names if codes.setdefault(fold(name), code) != code]:
            cause = f"{taken[0]!r} is already the label of {codes[fold(taken[0])]}"
        else:
            labels[code] = [" ".join(name.split()) for name in names]
            continue
        keys = (table, "functions", code)
        problems.append(document.problem(keys, f"{'.'.join(keys)}: {cause}"))
    return labels


def _clashes(document: Document, rules: list[Rule], domains: Domains) -> Iterator[Problem]:
    """Tries a number for each label, to find rules that would read each other's aliases."""
    network = Network("999", "9999", "", "")
    rules = [copy(rule) for rule in rules]
    for rule in rules:  # one that is only read must not be read as another's either
        rule.written = True
    rephraser = Rephraser(rules, domains, network.international_code, [network], Areas())
    for rule in rules:
        for code in rule.labels:
            parts = (code if p.name == "function" else "1" * p.shortest for p in rule.layout.parts)
            number = network.international_code + rule.layout.lead + "".join(parts)
            alias, reason = rephraser.to_alias(number, domains.frmcs)
            if alias is None:
                keys = (rule.name, "functions", code)
                cause = f"{'.'.join(keys)} is ambiguous: for a number such as {number}, {reason}"
                yield document.problem(keys, cause)
