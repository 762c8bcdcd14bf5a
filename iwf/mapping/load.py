"""Makes a Mapper from the operator's files."""

from dataclasses import replace
from pathlib import Path

from iwf.base.resources import shipped
from iwf.base.settings import ConfigError
from iwf.base.textfile import code_page_of, read_text
from iwf.mapping.assembly import Assembly
from iwf.mapping.borders import NO_BORDERS, Borders
from iwf.mapping.header import Headings
from iwf.mapping.mapper import Mapper
from iwf.mapping.read_csv import csv_sheet
from iwf.mapping.read_rules import read_rules
from iwf.mapping.read_workbook import Workbooks, is_workbook
from iwf.mapping.schema import LEFT_OUT_IF_LEAN, TABLES
from iwf.mapping.settings import Domains, MappingSettings
from iwf.mapping.sheet import Findings, Sheet


def load_mapper(
    domains: Domains,
    settings: MappingSettings,
    base: Path,
    *,
    lean: bool = False,
    borders: Borders = NO_BORDERS,
) -> Mapper:
    """File names are relative to `base`. Raises ConfigError with every problem found.

    With `lean`, the routes and the subscribers are left out; see `Mapper.lean`.
    """
    findings = Findings()
    sheets = _sheets(settings, base, findings, lean)
    assembly = Assembly(domains, settings, borders, findings)
    assembly.read_all(sheets)
    if settings.polygons and not findings.problems:  # its names are those of the tables
        from iwf.mapping.polygons import read_polygons  # shapely loads numpy, which takes a while

        path, areas = base / settings.polygons, assembly.tables.areas
        polygons = read_polygons(path, areas, assembly.codes, _code_page(settings), findings)
        assembly.tables = replace(assembly.tables, polygons=polygons)
    assembly.read_controllers(sheets["controllers"])
    assembly.tables = replace(assembly.tables, lean=lean)
    rules_file = base / settings.rules if settings.rules else shipped("mapping") / "rules.toml"
    try:
        rules = read_rules(rules_file, domains)
    except ConfigError as error:
        findings.problems += error.problems
        rules = []
    return assembly.finish(rules, sheets)


def _sheets(
    settings: MappingSettings, base: Path, findings: Findings, lean: bool
) -> dict[str, Sheet]:
    paths = {name: base / file for name in TABLES if (file := getattr(settings, name))}
    workbooks, sheets = Workbooks(findings, paths), {}
    paths.setdefault("priorities", shipped("mapping") / "priorities.csv")
    for name, schema in TABLES.items():
        sheets[name] = Sheet(paths.get(name, Path()), schema, findings)
        if name not in paths or (lean and name in LEFT_OUT_IF_LEAN):
            continue
        path = paths[name]
        headings = Headings(schema, settings.columns.get(name) if getattr(settings, name) else None)
        try:
            if is_workbook(path):
                sheets[name] = workbooks.sheet(path, name, settings.sheets.get(name), headings)
            else:
                sheets[name] = text_sheet(path, headings, _code_page(settings), findings)
        except ConfigError as error:
            sheets[name].refuse(error)
    return sheets


def text_sheet(path: Path, headings: Headings, code_page: str, findings: Findings) -> Sheet:
    text, assumed = read_text(path, code_page)
    if assumed:
        findings.notes.append(f"{path}: not Unicode, so read as {code_page} (see mapping.encoding)")
    return csv_sheet(path, text, headings, findings)


def _code_page(settings: MappingSettings) -> str:
    return settings.encoding or code_page_of(settings.country)
