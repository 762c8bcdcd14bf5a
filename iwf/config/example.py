"""Writes a working configuration for the lab network, with all that it names.

Comments and optional settings come from the settings' models, so they cannot fall behind.
"""

import errno
import json
import os
import re
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from iwf.base.resources import shipped
from iwf.config.settings import VERSION, Settings

_LAB: dict[str, Any] = {
    "version": VERSION,
    "domains": {
        "gsmr": "mgcf.rail.example",
        "ims": "ims.rail.example",
        "frmcs": "mcx.rail.example",
        "iwf": "iwf.rail.example",
    },
    "gsmr": {
        "listen": ["udp:127.0.0.1:5060", "tcp:127.0.0.1:5060"],
        "mgcf": ["udp:127.0.0.1:5070"],
        "ip_sm_gw": ["udp:127.0.0.1:5072"],
        "codecs": ["PCMA", "PCMU"],
        "group_control": "dtmf",
        "message_format": "cpim",
        "borders": {"nl": {"domain": "mgcf.nl.rail.example", "prefixes": ["031", "+31"]}},
    },
    "frmcs": {
        "listen": ["udp:127.0.0.1:5062", "tcp:127.0.0.1:5062"],
        "mcptt_server": ["udp:127.0.0.1:5080"],
        "mcdata_server": ["udp:127.0.0.1:5082"],
        "codecs": ["AMR-WB", "EVS", "opus"],
        "psi": {
            "own": "sip:participating@iwf.rail.example",
            "private_call": "sip:private@mcx.rail.example",
            "adhoc_call": "sip:adhoc@mcx.rail.example",
            "sds": "sip:sds@mcx.rail.example",
        },
    },
    "media": {"address": "127.0.0.1", "ports": "20000-23999", "profiles": "codecs"},
    "mapping": {
        "home_network": "043",
        "country": "AT",
        "default_caller": "+4318800001",
        "networks": "networks.csv",
        "routes": "routes.csv",
        "subscribers": "subscribers.csv",
        "areas": "areas.csv",
        "polygons": "areas.geojson",
        "groups": "groups.csv",
        "controllers": "controllers.csv",
        "rules": "rules.toml",
        "priorities": "priorities.csv",
    },
    "admin": {"listen": "127.0.0.1:8080"},
    "state": {"directory": "state"},
}

_ANY_NAME = "NAME"
_EDITED = (".csv", ".geojson", ".toml")
_INTRODUCTION = """\
# The GSM-R <-> FRMCS interworking function, set up for a lab network on loopback.
# Paths are relative to this file. A setting that is commented out shows its default.
# After each change, run: iwf check --config iwf.toml
"""


def write_example(directory: Path | str, overrides: Mapping[str, Any] | None = None) -> Path:
    """Returns the path of iwf.toml. If any of the files exists, raises FileExistsError first.

    `overrides` is merged into the lab's values, table by table; None removes a key.
    """
    directory = Path(directory)
    lines = _table(Settings, _merged(_LAB, overrides or {}), ())
    files = {directory / "iwf.toml": "\n".join([_INTRODUCTION, *lines]).encode()}
    for folder, target in (
        (shipped("mapping"), directory),
        (shipped("codecs"), directory / "codecs"),
    ):
        sources = (path for path in sorted(folder.iterdir()) if path.suffix in _EDITED)
        files |= {target / source.name: source.read_bytes() for source in sources}
    for path in files:
        if os.path.lexists(path):
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), str(path))
    for folder in sorted({path.parent for path in files}):
        folder.mkdir(parents=True, exist_ok=True)
    for path, content in files.items():
        with path.open("xb") as file:
            file.write(content)
    return directory / "iwf.toml"


def _merged(values: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(values)
    for key, value in overrides.items():
        if isinstance(value, Mapping):
            earlier = merged.get(key)
            merged[key] = _merged(earlier if isinstance(earlier, Mapping) else {}, value)
        elif value is None:
            merged.pop(key, None)
        else:
            merged[key] = value
    return merged


def _table(model: type[BaseModel], values: dict[str, Any], keys: tuple[str, ...]) -> Iterator[str]:
    fields = {field.alias or name: field for name, field in model.model_fields.items()}
    tables = {
        name: inner
        for name, field in fields.items()
        if (inner := _model_of(field)) and isinstance(values.get(name, {}), dict)
    }
    named = {
        name: inner
        for name, field in fields.items()
        if (inner := _named_model_of(field)) and _is_tables(values.get(name, {}))
    }
    listed = {
        name: inner
        for name, field in fields.items()
        if (inner := _listed_model_of(field)) and name not in values
    }
    # What is set comes first. A key that the model lacks is written too, for loading to refuse.
    for name in dict.fromkeys([*values, *fields]):
        if name not in tables and name not in named and name not in listed:
            field = fields.get(name, FieldInfo())
            yield from _comment(field)
            yield f"{_key(name)} = {_toml(values[name])}" if name in values else _unset(name, field)
            yield ""
    for name, inner in tables.items():
        header = f"[{'.'.join((*keys, name))}]"
        # An empty table would turn on a feature that is off while its table is absent.
        off = name not in values and fields[name].default is None
        yield ""
        yield from _comment(fields[name])
        for line in (header, *_table(inner, values.get(name, {}), (*keys, name))):
            yield f"# {line}" if off and line.startswith("[") else line
    for name, inner in named.items():
        for own, table in (values.get(name) or {_ANY_NAME: {}}).items():
            place = (*keys, name, _key(own))
            yield ""
            yield from _comment(fields[name])
            for line in (f"[{'.'.join(place)}]", *_table(inner, table, place)):
                yield f"# {line}" if not values.get(name) and line.startswith("[") else line
    for name, inner in listed.items():
        yield ""
        yield from _comment(fields[name])
        yield f"# [[{'.'.join((*keys, name))}]]"
        yield from _table(inner, {}, (*keys, name))


def _is_tables(value: Any) -> bool:
    return isinstance(value, dict) and all(isinstance(each, dict) for each in value.values())


def described_settings(
    model: type[BaseModel] = Settings, name: str = "", meaning: str = ""
) -> Iterator[tuple[str, str, list[tuple[str, str, str]]]]:
    """Each table's name and meaning, and its keys with their defaults in Markdown and meanings."""
    fields = {field.alias or key: field for key, field in model.model_fields.items()}
    plain = {
        key: field
        for key, field in fields.items()
        if not (_model_of(field) or _named_model_of(field) or _listed_model_of(field))
    }
    yield name, meaning, [(key, _default(each), _meaning(each)) for key, each in plain.items()]
    for key, field in fields.items():
        if inner := _model_of(field) or _listed_model_of(field):
            yield from described_settings(inner, f"{name}.{key}".lstrip("."), _meaning(field))
        elif inner := _named_model_of(field):
            yield from described_settings(inner, f"{name}.{key}.{_ANY_NAME}", _meaning(field))


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    default = field.get_default(call_default_factory=True)
    return "not set" if default is None else f"`{_toml(default)}`"


def _model_of(field: FieldInfo) -> type[BaseModel] | None:
    kinds = get_args(field.annotation) if field.default is None else (field.annotation,)
    return next((k for k in kinds if isinstance(k, type) and issubclass(k, BaseModel)), None)


def _named_model_of(field: FieldInfo) -> type[BaseModel] | None:
    """Of a table of tables, which the operator names."""
    kind = get_args(field.annotation)[1] if get_origin(field.annotation) is dict else None
    return kind if isinstance(kind, type) and issubclass(kind, BaseModel) else None


def _listed_model_of(field: FieldInfo) -> type[BaseModel] | None:
    """Of an array of tables."""
    kind = get_args(field.annotation)[0] if get_origin(field.annotation) is list else None
    return kind if isinstance(kind, type) and issubclass(kind, BaseModel) else None


def _meaning(field: FieldInfo) -> str:
    text = field.description or ""
    if get_origin(field.annotation) is Literal:
        choices = [_toml(choice) for choice in get_args(field.annotation)]
        if not any(choice in text for choice in choices):
            text += f" One of {', '.join(choices)}."
    return text.strip()


def _comment(field: FieldInfo) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(_meaning(field), 98, break_on_hyphens=False)]


def _unset(name: str, field: FieldInfo) -> str:
    default = None if field.is_required() else field.get_default(call_default_factory=True)
    if default is not None:
        return f"# {name} = {_toml(default)}"
    example = _toml(field.examples[0]) if field.examples else "..."
    return f"# {name} = {example}  # not set by default"


def _key(name: str) -> str:
    return name if re.fullmatch("[A-Za-z0-9_-]+", name) else _toml(name)


def _toml(value: Any) -> str:
    value = to_jsonable_python(value, exclude_none=True, fallback=str)
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(k)} = {_toml(v)}" for k, v in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False)  # JSON's scalars are TOML's too
