"""Makes a Mapper from the operator's files."""

from dataclasses import replace
from pathlib import Path

from iwf.base.resources import shipped
from iwf.base.settings import ConfigError
from iwf.base.textfile import code_page_of
from iwf.mapping import read_controllers, read_groups, read_tables
from iwf.mapping.borders import NO_BORDERS, Borders
from iwf.mapping.cells import NumberReader
from iwf.mapping.mapper import Mapper
from iwf.mapping.numbers import DialPlan
from iwf.mapping.read_routes import read_routes, written_prefixes
from iwf.mapping.read_rules import read_rules
from iwf.mapping.rephrase import Rephraser
from iwf.mapping.settings import Domains, MappingSettings
from iwf.mapping.sheet import WARNING, Findings, Sheet
from iwf.mapping.tables import Tables

# The columns that each table must have, and those that it may have.
_COLUMNS = {
    "networks": (
        "international_code organisation_code gcrep_mcptt_id gcrep_number",
        "default_area",
    ),
    "routes": ("prefix home present_as", ""),
    "subscribers": ("mc_id number", "kind mcdata_id"),
    "areas": ("international_code kind number name", ""),
    "groups": read_groups.COLUMNS,
    "controllers": read_controllers.COLUMNS,
    "priorities": ("emlpp requested_priority direction", ""),
}
LARGE_TABLES = ("routes", "subscribers")  # they grow with the users, and no group call needs them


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
    if lean:
        settings = settings.model_copy(update=dict.fromkeys([*LARGE_TABLES, "controllers"]))
    sheets = {name: _sheet(name, settings, base, findings) for name in _COLUMNS}
    plan, tables = _read_tables(sheets, settings)
    if settings.polygons and not findings.problems:  # its names are those of the tables
        tables = _with_polygons(tables, base / settings.polygons, settings, findings)
    directory = read_controllers.read_controllers(sheets["controllers"], plan, tables)
    rules_file = base / settings.rules if settings.rules else shipped("mapping") / "rules.toml"
    try:
        rules = read_rules(rules_file, domains)
    except ConfigError as error:
        findings.problems += error.problems
    if findings.problems:
        raise ConfigError(sorted(findings.problems, key=lambda p: (p.file, p.line or 0)))
    for sheet in sheets.values():
        sheet.note_restored()
    _warn_of_unplaced_recs(sheets["networks"], tables)
    rephraser = Rephraser(
        rules, domains, settings.home_network, tables.networks, tables.areas, borders.partners
    )
    tables = replace(tables, lean=lean)
    return Mapper(domains, settings, plan, tables, rephraser, findings.notes, borders, directory)


def _sheet(name: str, settings: MappingSettings, base: Path, findings: Findings) -> Sheet:
    file_name: str | None = getattr(settings, name)
    path = base / file_name if file_name else None
    if path is None and name == "priorities":
        path = shipped("mapping") / "priorities.csv"
    required, optional = _COLUMNS[name]
    return Sheet(path, required.split(), optional.split(), _code_page(settings), findings)


def _code_page(settings: MappingSettings) -> str:
    return settings.encoding or code_page_of(settings.country)


def _with_polygons(
    tables: Tables, path: Path, settings: MappingSettings, findings: Findings
) -> Tables:
    from iwf.mapping.polygons import read_polygons  # shapely loads numpy, which takes a while

    codes = [settings.home_network, *(network.international_code for network in tables.networks)]
    networks = list(dict.fromkeys(codes))
    polygons = read_polygons(path, tables.areas, networks, _code_page(settings), findings)
    return replace(tables, polygons=polygons)


def _warn_of_unplaced_recs(sheet: Sheet, tables: Tables) -> None:
    """A driver's REC names no area (FIS 4.3.6.2.1ii), and need not say where the train is."""
    for row, network in zip(sheet.rows, tables.networks, strict=True):
        if network.default_areas:
            continue
        if tables.polygons and network.international_code in tables.polygons.networks:
            when = "unless it gives a location within a polygon; give it a default_area"
        else:
            when = "because it has no default_area and its network has no polygons"
        refused = f"GCRep {network.gcrep_mcptt_id} will refuse a driver's REC, which names no area,"
        sheet.note(row.line, f"{WARNING}{refused} {when}")


def _read_tables(sheets: dict[str, Sheet], settings: MappingSettings) -> tuple[DialPlan, Tables]:
    codes = read_tables.written_codes(sheets["networks"])
    # One bad row in networks should not come back as an error for each of that network's areas.
    all_codes_read = sheets["networks"].readable and None not in codes
    known = {code for code in codes if code}
    if all_codes_read and settings.home_network not in known:
        cause = f"has no row for the home network, {settings.home_network}"
        sheets["networks"].problem(None, cause)

    prefixes = written_prefixes(sheets["routes"])
    # A network that only the routes name is known too, though its numbers cannot be rephrased.
    routed = {prefix[:3] for prefix in prefixes if prefix.startswith("0") and len(prefix) >= 3}
    plan = DialPlan(settings.home_network, settings.country, known | routed)
    numbers = NumberReader(plan, (prefix.removeprefix("+") for prefix in prefixes))

    areas = read_tables.read_areas(sheets["areas"], known if all_codes_read else None)
    networks = read_tables.read_networks(sheets["networks"], numbers, areas)
    subscribers = read_tables.read_subscribers(sheets["subscribers"], numbers, networks)
    return plan, Tables(
        networks,
        read_routes(sheets["routes"], plan, subscribers),
        subscribers,
        areas,
        read_groups.read_groups(
            sheets["groups"], settings.home_network, known if all_codes_read else None
        ),
        read_tables.read_priorities(sheets["priorities"]),
    )
