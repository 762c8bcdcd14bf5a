"""What the API answers about the tables, which `iwf tables` also makes where no server runs."""

from collections.abc import Iterable

from iwf.config.versions.plans import Json
from iwf.mapping import Mapper
from iwf.mapping.listing import list_rows
from iwf.mapping.schema import TABLES


def pages(mapper: Mapper, tables: Iterable[str], search: str, offset: int, limit: int) -> Json:
    found = {}
    for table in tables:
        page = list_rows(mapper, table, search, offset, limit)
        after = offset + len(page.rows)
        found[table] = {
            "columns": list(page.columns),
            "key": list(TABLES[table].key),
            "total": page.total,
            "next_offset": after if after < page.total else None,
            "rows": list(page.rows),
        }
    return found
