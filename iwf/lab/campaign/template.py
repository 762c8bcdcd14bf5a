"""Writes a declaration with a comment on each key."""

import json
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import BaseModel
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from iwf.lab.campaign.declaration import Declaration
from iwf.sip.settings import TlsSettings

_INTRODUCTION = """\
# What the conformance campaign has to know of the system under test, and of its network.
# To test an IWF, the campaign stands at the addresses of the MGCF, the IP-SM-GW and the servers.
# To test an MCX server, it stands at frmcs.iwf. An address is udp:, tcp: or tls:, host and port.
# A purpose whose keys are not set is "not applicable". Paths are relative to this file.
"""


def write(values: Mapping[str, Any]) -> str:
    return "\n".join([_INTRODUCTION, *_table(Declaration, values, ())]).rstrip() + "\n"


def _table(
    model: type[BaseModel], values: Mapping[str, Any], path: tuple[str, ...]
) -> Iterator[str]:
    tables = {
        name: inner for name, f in model.model_fields.items() if (inner := _model_of(name, f))
    }
    for name, field in model.model_fields.items():
        if name not in tables:
            yield from _comment(field)
            given = values.get(name) not in (None, "", [], {})
            yield f"{name} = {_toml(values[name])}" if given else f"# {name} = {_unset(field)}"
    for name, inner in tables.items():
        yield ""
        yield from _comment(model.model_fields[name])
        yield f"{'' if name in values else '# '}[{'.'.join((*path, name))}]"
        yield from _table(inner, values.get(name, {}), (*path, name))


def _model_of(name: str, field: FieldInfo) -> type[BaseModel] | None:
    kind = TlsSettings if name == "tls" else field.annotation
    return kind if isinstance(kind, type) and issubclass(kind, BaseModel) else None


def _comment(field: FieldInfo) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(field.description or "", 98)]


def _unset(field: FieldInfo) -> str:
    default = None if field.is_required() else field.get_default()
    return _toml(field.examples[0] if field.examples else "" if default is None else default)


def _toml(value: Any) -> str:
    value = to_jsonable_python(value)
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{k} = {_toml(v)}' for k, v in value.items())} }}".replace("  ", "")
    return json.dumps(value, ensure_ascii=False)  # JSON's scalars and lists are TOML's too
