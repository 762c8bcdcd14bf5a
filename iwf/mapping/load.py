"""Makes a Mapper from the operator's files."""

from dataclasses import replace
from pathlib import Path

from iwf.base.resources import shipped
from iwf.base.settings import ConfigError
from iwf.base.textfile import code_page_of, read_text
from iwf.mapping.assembly import Assembly
from iwf.mapping.borders import NO_BORDERS, Borders
from iwf.mapping.header import Headings
from iwf.mapping.index import Compiled, digest, read_index, source_key, write_index
from iwf.mapping.mapper import Mapper
from iwf.mapping.read_csv import csv_sheet
from iwf.mapping.read_routes import written_prefixes
from iwf.mapping.read_rules import read_rules
from iwf.mapping.read_workbook import Workbooks, is_workbook
from iwf.mapping.routes import Routes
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
    index: Path | None = None,
) -> Mapper:
    """File names are relative to `base`. Raises ConfigError with every problem found.

    With `lean`, the routes and the subscribers are left out; see `Mapper.lean`. In the folder
    `index`, a large table of subscribers is kept in compiled form.
    """
    findings = Findings()
    files = _Files(settings, base, findings, lean)
    sheets = {name: files.sheet(name) for name in TABLES if name != "subscribers"}
    assembly = Assembly(domains, settings, borders, findings)
    assembly.plan_for(sheets["networks"], set(written_prefixes(sheets["routes"])))
    assembly.read_areas(sheets["areas"])
    assembly.read_networks(sheets["networks"])
    subscribers = _Subscribers(files, assembly, index)
    sheets["subscribers"] = subscribers.read()
    assembly.read_routes(sheets["routes"], Routes())
    assembly.read_groups(sheets["groups"])
    assembly.read_priorities(sheets["priorities"])
    if settings.polygons and not findings.problems:  # its names are those of the tables
        from iwf.mapping.polygons import read_polygons  # shapely loads numpy, which takes a while

        path, areas = base / settings.polygons, assembly.tables.areas
        polygons = read_polygons(path, areas, assembly.codes, code_page(settings), findings)
        assembly.tables = replace(assembly.tables, polygons=polygons)
    assembly.read_controllers(sheets["controllers"])
    assembly.tables = replace(assembly.tables, lean=lean)
    rules_file = base / settings.rules if settings.rules else shipped("mapping") / "rules.toml"
    try:
        rules = read_rules(rules_file, domains)
    except ConfigError as error:
        findings.problems += error.problems
        rules = []
    assembly.review(sheets)
    subscribers.keep()
    return assembly.mapper(rules)


class _Files:
    def __init__(
        self, settings: MappingSettings, base: Path, findings: Findings, lean: bool
    ) -> None:
        self.settings, self.findings = settings, findings
        named = {name: base / file for name in TABLES if (file := getattr(settings, name))}
        self._workbooks = Workbooks(findings, named)
        paths = {"priorities": shipped("mapping") / "priorities.csv"} | named
        self.paths = {n: path for n, path in paths.items() if not (lean and n in LEFT_OUT_IF_LEAN)}

    def sheet(self, name: str) -> Sheet:
        """It has no rows if there is no file, or one that cannot be read."""
        settings, path = self.settings, self.paths.get(name)
        empty = Sheet(path or Path(), TABLES[name], self.findings)
        if path is None:
            return empty
        renamed = settings.columns.get(name) if getattr(settings, name) else None
        headings = Headings(TABLES[name], renamed)
        try:
            if is_workbook(path):
                return self._workbooks.sheet(path, name, settings.sheets.get(name), headings)
            return text_sheet(path, headings, code_page(settings), self.findings)
        except ConfigError as error:
            empty.refuse(error)
            return empty

    def close(self) -> None:
        self._workbooks.close()


class _Subscribers:
    """Takes them from the index if that fits their file, and else renews it."""

    def __init__(self, files: _Files, assembly: Assembly, folder: Path | None) -> None:
        self._files, self._assembly, self._folder = files, assembly, folder
        self._path = files.paths.get("subscribers")
        self._fresh: tuple[str, Compiled] | None = None

    def _key(self) -> str | None:
        if self._folder is None or self._path is None:
            return None
        plan, networks = self._assembly.plan, self._assembly.tables.networks
        context = [self._files.settings.model_dump_json(), *sorted(plan.known_codes)]
        context += (repr(replace(network, default_areas=())) for network in networks)
        return source_key(self._path, context)

    def _with_routes(self, key: str) -> str:
        """The routes count only if they had to say whether a number has lost its plus."""
        return digest([key, *sorted(self._assembly.numbers.prefixes)])

    def read(self) -> Sheet:
        assembly, findings, name = self._assembly, self._files.findings, str(self._path)
        key = self._key()
        if key and self._folder:
            keys = key, self._with_routes(key)
            if compiled := read_index(self._folder, keys, findings.notes):
                assembly.use_subscribers(compiled.by_number, compiled.by_id, compiled.lines)
                findings.notes += (name + note for note in compiled.notes)
                return Sheet(Path(name + compiled.sheet), TABLES["subscribers"], findings)
        noted = len(findings.notes)
        sheet = self._files.sheet("subscribers")
        self._files.close()
        assembly.read_subscribers(sheet)
        sheet.note_restored()
        if key and key == self._key():  # it has not changed while it was read
            notes = [note.removeprefix(name) for note in findings.notes[noted:]]
            read, place = assembly.tables.subscribers, str(sheet.path).removeprefix(name)
            key = self._with_routes(key) if assembly.numbers.asked_routes else key
            self._fresh = key, Compiled(read.by_number, read.by_id, place, notes, {})
        return sheet

    def keep(self) -> None:
        """Once all tables have passed."""
        if self._fresh and self._folder:
            key, compiled = self._fresh
            compiled = compiled._replace(lines=self._assembly.places.asked)
            write_index(self._folder, key, compiled, self._files.findings.notes)


def text_sheet(path: Path, headings: Headings, page: str, findings: Findings) -> Sheet:
    text, assumed = read_text(path, page)
    if assumed:
        findings.notes.append(f"{path}: not Unicode, so read as {page} (see mapping.encoding)")
    return csv_sheet(path, text, headings, findings)


def code_page(settings: MappingSettings) -> str:
    return settings.encoding or code_page_of(settings.country)
