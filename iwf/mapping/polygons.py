"""Where the group call areas lie (FIS 4.3.4.1.8), read from a GeoJSON file (RFC 7946)."""

import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import shapely
from shapely.geometry import shape
from shapely.geometry.base import BaseGeometry

from iwf.base.settings import ConfigError, Problem
from iwf.base.textfile import read_text
from iwf.mapping import cells
from iwf.mapping.sheet import Findings, keyword
from iwf.mapping.tables import AreaKey, Areas, Position

VERSION = 1
_WGS84 = re.compile(r"CRS84|EPSG:+(4326|4258)\b")  # ETRS89 differs by less than a metre


class _Outline(NamedTuple):
    feature: int
    code: str | None
    number: str | None
    name: str
    geometry: BaseGeometry


class Polygons:
    def __init__(
        self,
        path: Path,
        outlines: Sequence[_Outline],
        areas: Areas,
        networks: Sequence[str],
        findings: Findings,
    ) -> None:
        """`networks` begins with the home network's code."""
        self._path, self._outlines = path, outlines
        self._areas: list[AreaKey] = []
        shapes = []
        for outline in outlines:
            found = _areas(outline, areas, networks)
            if not found:
                cause = f"has the name {outline.name!r:.110}, which is no group area in areas"
                findings.problems.append(Problem(path, None, f"feature {outline.feature} {cause}"))
            for area in found:
                self._areas.append(area)
                shapes.append(outline.geometry)
                if area[0] not in networks:
                    cause = f"has no effect: {area[0]} has no row in networks"
                    findings.notes.append(f"{path}: feature {outline.feature} {cause}")
        self._tree = shapely.STRtree(shapes)
        self._distinct = frozenset(self._areas)
        self.networks = frozenset(code for code, _ in self._areas)

    def __len__(self) -> int:
        return len(self._areas)

    def __contains__(self, area: AreaKey) -> bool:
        return area in self._distinct

    def __iter__(self) -> Iterator[AreaKey]:
        return iter(self._areas)

    def inside(self, area: AreaKey) -> Position | None:
        if area not in self:
            return None
        point = self._tree.geometries[self._areas.index(area)].representative_point()
        return Position(point.y, point.x)

    def named_by(self, areas: Areas, networks: Sequence[str], findings: Findings) -> "Polygons":
        return Polygons(self._path, self._outlines, areas, networks, findings)

    def holding(self, position: Position) -> list[AreaKey]:
        """A position on a border is in both areas."""
        point = shapely.Point(position.longitude, position.latitude)
        found = sorted(self._tree.query(point, predicate="intersects"))
        return list(dict.fromkeys(self._areas[index] for index in found))


def read_polygons(
    path: Path, areas: Areas, networks: Sequence[str], code_page: str, findings: Findings
) -> Polygons:
    """What is wrong goes to `findings`. `networks` begins with the home network's code."""
    outlines = []
    try:
        features = _features(path, code_page)
    except ConfigError as error:
        findings.problems += error.problems
        features = []
    for number, feature in enumerate(features, 1):
        try:
            outlines.append(_outline(number, feature))
        except ValueError as error:
            findings.problems.append(Problem(path, None, f"feature {number} {error}"))
    return Polygons(path, outlines, areas, networks, findings)


def _features(path: Path, code_page: str) -> list[Any]:
    def refusal(cause: str, line: int | None = None) -> ConfigError:
        return ConfigError([Problem(path, line, cause)])

    try:
        document = json.loads(read_text(path, code_page)[0])
    except json.JSONDecodeError as error:
        raise refusal(f"is not JSON: {error.msg}", error.lineno) from None
    except (RecursionError, ValueError):
        raise refusal("is nested too deeply, or has a number that is too long") from None
    kind = document.get("type") if isinstance(document, dict) else None
    if kind != "Feature" and not (kind and isinstance(document.get("features"), list)):
        raise refusal("is not a GeoJSON FeatureCollection")
    if (version := document.get("version", VERSION)) not in (VERSION, str(VERSION)):
        raise refusal(f"has version {version!r:.20}, and this program reads version {VERSION}")
    if (crs := document.get("crs")) and not _WGS84.search(str(crs)):
        raise refusal("is not in longitude and latitude; export it as WGS 84 (EPSG:4326)")
    return [document] if kind == "Feature" else list(document["features"])


def _geometry(feature: Any) -> BaseGeometry:
    given = feature.get("geometry") if isinstance(feature, dict) else None
    kind = given.get("type") if isinstance(given, dict) else None
    if given is None or kind not in ("Polygon", "MultiPolygon"):
        raise ValueError(f"has the geometry {kind or 'null'!s:.30}; it needs a Polygon")
    try:
        geometry = shape(given)
    except (ValueError, TypeError, LookupError, OverflowError, shapely.errors.ShapelyError):
        raise ValueError("has coordinates that are not rings of [longitude, latitude]") from None
    west, south, east, north = geometry.bounds
    if not (-180 <= west <= east <= 180 and -90 <= south <= north <= 90):
        raise ValueError("is empty or not in degrees; export it as WGS 84 (EPSG:4326)")
    if not geometry.is_valid:
        raise ValueError(f"is not a valid polygon: {shapely.is_valid_reason(geometry)}")
    return geometry


def _outline(position: int, feature: Any) -> _Outline:
    """The properties are named as the columns of the table of areas."""
    geometry = _geometry(feature)
    given = feature.get("properties")
    properties = {
        keyword(name): str(value).strip()
        for name, value in (given.items() if isinstance(given, dict) else ())
        if value is not None
    }
    code, number, name = map(properties.get, ("international_code", "number", "name"))
    try:
        code = code and cells.international_code(code)
    except ValueError as error:
        raise ValueError(f"has the international_code {code!r:.30}, which {error}") from None
    try:
        number = number and cells.fixed_digits(number, 5)
    except ValueError as error:
        raise ValueError(f"has the number {number!r:.30}, which {error}") from None
    if not (number or name):
        raise ValueError("needs the property number or name, to say which area it is")
    return _Outline(position, code, number, name or "", geometry)


def _areas(outline: _Outline, areas: Areas, networks: Sequence[str]) -> list[AreaKey]:
    codes, name = [outline.code] if outline.code else networks, outline.name
    if outline.number:
        return [(codes[0], outline.number)]
    if name.isdigit() and (digits := areas.numbers(codes[0], "group", name)):
        return [(codes[0], digits[0])]
    return [(code, area) for code in codes for area in areas.numbers(code, "group", name)]
