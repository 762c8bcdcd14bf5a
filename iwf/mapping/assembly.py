"""Checks each table against the others, and puts them together as a Mapper.

Files and changes both pass through here, so they are held to the same rules.
"""

from collections.abc import Collection, Container, Iterable, Mapping, Sequence
from dataclasses import replace

from iwf.mapping import read_tables, unused
from iwf.mapping.borders import Borders
from iwf.mapping.canonical import canonical, row_key
from iwf.mapping.cells import NumberReader
from iwf.mapping.directory import Directory
from iwf.mapping.mapper import Mapper
from iwf.mapping.numbers import DialPlan
from iwf.mapping.read_controllers import read_controllers
from iwf.mapping.read_groups import read_groups
from iwf.mapping.read_routes import read_routes
from iwf.mapping.read_subscribers import Places, SubscriberReader
from iwf.mapping.rephrase import Rephraser, Rule
from iwf.mapping.routes import Route, Routes
from iwf.mapping.schema import Cells
from iwf.mapping.settings import Domains, MappingSettings
from iwf.mapping.sheet import Findings, Row, Sheet
from iwf.mapping.sorted_lines import SortedLines
from iwf.mapping.subscribers import Subscribers
from iwf.mapping.tables import Areas, Priorities, Tables


class Assembly:
    """Its steps replace `tables`, and change nothing that an earlier mapper holds."""

    def __init__(
        self, domains: Domains, settings: MappingSettings, borders: Borders, findings: Findings
    ) -> None:
        self.tables = Tables((), Routes(), Subscribers(), Areas(), {}, Priorities())
        self.numbers = NumberReader(DialPlan(settings.home_network, settings.country, ()), ())
        self.directory = Directory(self.plan, self.tables, {})
        self.known: Container[str] | None = None  # the networks' codes, if all could be read
        self.routes_read: list[tuple[Row, Route]] = []
        self.subscribers_added: list[str] = []
        self.places = Places()
        self._domains, self._settings, self._borders = domains, settings, borders
        self._findings = findings

    @classmethod
    def after(cls, mapper: Mapper, findings: Findings) -> "Assembly":
        assembly = cls(mapper.domains, mapper.settings, mapper.borders, findings)
        assembly.tables, assembly.directory = mapper.tables, mapper.directory
        assembly.numbers = NumberReader(mapper.plan, mapper.tables.routes.by_prefix)
        assembly.known = {network.international_code for network in mapper.networks}
        return assembly

    @property
    def plan(self) -> DialPlan:
        return self.numbers.plan

    @property
    def codes(self) -> list[str]:
        """Of the networks, beginning with the home network's."""
        others = (network.international_code for network in self.tables.networks)
        return list(dict.fromkeys([self.plan.home_network, *others]))

    def plan_for(self, networks: Sheet, prefixes: Collection[str]) -> None:
        codes, home = read_tables.written_codes(networks), self.plan.home_network
        known = {code for code in codes if code}
        # One bad row in networks should not come back as an error for each of that network's areas.
        self.known = known if networks.readable and None not in codes else None
        if self.known is not None and home not in known:
            networks.problem(None, f"has no row for the home network, {home}")
        # A network that only the routes name is known too, though its numbers cannot be rephrased.
        starts = {prefix[:3] for prefix in prefixes}
        routed = {code for code in starts if code[0] == "0" and len(code) == 3 and code.isdigit()}
        plan = DialPlan(home, self._settings.country, known | routed, self.plan.widths)
        self.numbers = NumberReader(plan, prefixes)

    def read_areas(self, sheet: Sheet) -> None:
        self.tables = replace(self.tables, areas=read_tables.read_areas(sheet, self.known))
        self._keep("areas", sheet)

    def read_networks(self, sheet: Sheet) -> None:
        networks, widths = read_tables.read_networks(sheet, self.numbers, self.tables.areas)
        plan = DialPlan(
            self.plan.home_network, self._settings.country, self.plan.known_codes, widths
        )
        self.numbers = NumberReader(plan, self.numbers.prefixes)
        self.tables = replace(self.tables, networks=networks)
        self._keep("networks", sheet)

    def read_subscribers(self, sheet: Sheet, present: Subscribers | None = None) -> None:
        reader = SubscriberReader(self.numbers, self.tables.networks)
        subscribers = reader.read(sheet) if present is None else reader.add(sheet, present)
        self.tables = replace(self.tables, subscribers=subscribers)
        self.places, self.subscribers_added = reader.places, reader.added

    def use_subscribers(
        self, by_number: SortedLines, by_id: SortedLines, lines: dict[str, int]
    ) -> None:
        """Those that `read_subscribers` gave at an earlier time."""
        organisations = SubscriberReader(self.numbers, self.tables.networks).organisations
        self.tables = replace(self.tables, subscribers=Subscribers(by_number, by_id, organisations))
        self.places.asked = lines

    def read_routes(self, sheet: Sheet, routes: Routes) -> None:
        """Adds them to `routes`, which must be the caller's own."""
        self.routes_read = read_routes(sheet, self.plan, self.tables.subscribers, routes)
        self.tables = replace(self.tables, routes=routes)
        self.numbers = NumberReader(self.plan, routes.by_prefix)

    def read_groups(self, sheet: Sheet) -> None:
        groups = read_groups(sheet, self.plan.home_network, self.known)
        self.tables = replace(self.tables, groups=groups)
        self._keep("groups", sheet)

    def read_priorities(self, sheet: Sheet) -> None:
        self.tables = replace(self.tables, priorities=read_tables.read_priorities(sheet))
        self._keep("priorities", sheet)

    def read_controllers(self, sheet: Sheet) -> None:
        self.directory = read_controllers(sheet, self.numbers, self.tables)
        self._keep("controllers", sheet)

    def _keep(self, table: str, sheet: Sheet) -> None:
        rows = (canonical(table, row.cells, self.numbers) for row in sheet.rows)
        self.keep(table, {row_key(table, row): row for row in rows})

    def keep(self, table: str, rows: Mapping[str, Cells]) -> None:
        self.tables = replace(self.tables, rows={**self.tables.rows, table: rows})

    def review(self, sheets: Mapping[str, Sheet], touched: Iterable[str] | None = None) -> None:
        """Raises ConfigError. After a change, `touched` are the subscribers to warn of."""
        self._findings.raise_problems()
        for sheet in sheets.values():
            sheet.note_restored()
        tables, plan, domains = self.tables, self.plan, self._domains
        if "networks" in sheets:
            unused.warn_of_unplaced_recs(sheets["networks"], tables)
        if self.routes_read:
            unused.note_routes(sheets["routes"], self.routes_read, plan, tables)
        if "subscribers" in sheets:
            unused.note_subscribers(
                sheets["subscribers"], self.places, touched, domains, plan, tables
            )

    def mapper(self, rules: Sequence[Rule]) -> Mapper:
        tables, plan, domains = self.tables, self.plan, self._domains
        rephraser = Rephraser(
            rules,
            domains,
            plan.home_network,
            tables.networks,
            tables.areas,
            self._borders.partners,
            plan.widths,
        )
        notes, directory = self._findings.notes, self.directory.over(plan, tables)
        return Mapper(
            domains, self._settings, plan, tables, rephraser, notes, self._borders, directory
        )
