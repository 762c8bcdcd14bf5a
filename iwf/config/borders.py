"""What the borders of the configuration mean for the mapper, and what can be wrong with them."""

from collections.abc import Iterator, Mapping

from iwf.base.document import Document
from iwf.base.settings import Problem
from iwf.base.side import Side
from iwf.config.settings import Settings
from iwf.gsmr.settings import NeighbourSettings
from iwf.mapping import Mapper
from iwf.mapping.address import Address
from iwf.mapping.borders import Borders
from iwf.mcx.settings import PartnerSettings


def borders_of(settings: Settings) -> Borders:
    neighbours, partners = settings.gsmr.borders, settings.frmcs.borders
    domains = frozenset(partner.domain for partner in partners.values())
    return Borders(_by_prefix(neighbours), _by_prefix(partners), domains)


def _by_prefix(borders: Mapping[str, NeighbourSettings | PartnerSettings]) -> dict[str, str]:
    return {prefix: border.domain for border in borders.values() for prefix in border.prefixes}


def border_problems(document: Document, settings: Settings, mapper: Mapper) -> Iterator[Problem]:
    """Each domain, prefix and GCRep leads to one network, or its calls would go astray."""
    for side in Side:
        owners = {value: f"domains.{key}" for key, value in settings.domains}
        if side is Side.FRMCS and (home := mapper.network(mapper.home_network)):
            owners[home.organisation_code.lower()] = "the home network"
        for name, border in settings.side(side).borders.items():
            for key, value in _claims(border):
                keys = (str(side), "borders", name, key)
                where = ".".join(keys)
                same = Address.parse(value).key if key == "gcreps" else value
                if owners.setdefault(same, where) != where:
                    yield document.problem(keys, f"{where}: {value} belongs to {owners[same]}")
                elif key == "gcreps" and not mapper.gcrep_by_id(value):
                    yield document.problem(keys, f"{where}: {value} has no row in networks")


def _claims(border: NeighbourSettings | PartnerSettings) -> Iterator[tuple[str, str]]:
    yield "domain", border.domain
    for key in ("prefixes", "other_domains", "gcreps"):
        yield from ((key, value) for value in getattr(border, key, ()))


def border_notes(settings: Settings, mapper: Mapper) -> Iterator[str]:
    """For `iwf check`: aliases that a partner's prefixes suggest, but that would not reach it."""
    organisations = {row.international_code: row.organisation_code for row in mapper.networks}
    organisations.pop(mapper.home_network, None)
    partners = settings.frmcs.borders
    claimed = {domain for partner in partners.values() for domain in partner.other_domains}
    for name, partner in partners.items():
        for code in dict.fromkeys(prefix[:3] for prefix in partner.prefixes):
            if (found := organisations.get(code)) and found.lower() not in claimed:
                yield (
                    f"frmcs.borders.{name} has numbers of network {code}, but aliases at @{found}"
                    f' go to the home system; add "{found}" to its other_domains'
                )
